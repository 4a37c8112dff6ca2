/*
 * has_table_privilege and its kin. Without a user as their first argument, they ask for oneself.
 * The object is given by its name, which must exist, or by its id, which gives NULL if it does not.
 */
#include "sql/catalog/fixed.h"
#include "sql/functions/builtin.h"
#include "sql/types/text.h"

#define GRANT_OPTION " with grant option"
#define TABLE_PRIVILEGES ((1U << PRIVILEGE_COUNT) - 1 - PRIVILEGE_USAGE)
#define SEQUENCE_PRIVILEGES (PRIVILEGE_SELECT | PRIVILEGE_UPDATE | PRIVILEGE_USAGE)

/* Each privilege is a bit, by its place among the names. */
struct question {
	const char *user;
	unsigned to_use, to_grant;
	struct value object;
	bool is_by_name;
};

static struct error *read_privilege(struct value word, const char *const *names, size_t count,
				    struct question *question)
{
	size_t size = word.size - MIN(word.size, strlen(GRANT_OPTION));
	bool grants = size > 0 &&
		      text_is_word(value_bytes(word.data + size, word.size - size), GRANT_OPTION);

	for (size_t bit = 0; bit < count; bit++) {
		if (names[bit] &&
		    text_is_word(value_bytes(word.data, grants ? size : word.size), names[bit])) {
			*(grants ? &question->to_grant : &question->to_use) |= 1U << bit;
			return NULL;
		}
	}
	return error_new("22023", "unrecognized privilege type: \"%.*s\"", TEXT_EXCERPT(word));
}

static struct error *read_question(const struct call *call, const char *const *names, size_t count,
				   struct question *question)
{
	const struct sql_session *session = session_of(call);
	size_t last = argument_count(call) - 1;
	char *rest = arena_strndup(call_arena(call), argument(call, last).text,
				   argument(call, last).size);

	*question = (struct question){
		.user = last == 2 ? value_to_string(call_arena(call), argument(call, 0))
				  : session->user,
		.object = argument(call, last - 1),
		.is_by_name = argument_type(call, last - 1) == TYPE_TEXT,
	};
	if (!user_exists(session->edition, question->user) && strcmp(question->user, "public") != 0)
		return error_new("42704", "role \"%s\" does not exist", question->user);
	while (rest)
		TRY(read_privilege(text_trim(value_string(strsep(&rest, ","))), names, count,
				   question));
	return NULL;
}

/* There are no grant options: only an owner or an administrator grants. `owner` may be NULL. */
static struct value answer(const struct call *call, const struct question *question, unsigned held,
			   const char *owner)
{
	bool may_grant = user_is_administrator(session_of(call)->edition, question->user) ||
			 (owner && strcmp(owner, question->user) == 0);

	return value_boolean(held & (question->to_use | (may_grant ? question->to_grant : 0)));
}

/* The variant is the privileges that may be asked about. */
FUNCTION(has_relation_privilege)
{
	const struct edition *edition = session_of(call)->edition;
	const char *names[PRIVILEGE_COUNT];
	const struct entry *entry = NULL;
	struct question question;

	for (unsigned bit = 0; bit < PRIVILEGE_COUNT; bit++)
		names[bit] = (unsigned)call_variant(call) >> bit & 1 ? privilege_name(bit) : NULL;
	TRY(read_question(call, names, PRIVILEGE_COUNT, &question));
	if (question.is_by_name)
		TRY(find_relation_by_text(edition, value_slice(question.object), &entry));
	else
		entry = edition_find_id(edition, (uint32_t)question.object.integer);
	if (!entry)
		return give(result, value_null());

	const struct object *object = entry->object;

	if (call_variant(call) == SEQUENCE_PRIVILEGES && object->relation.kind != RELATION_SEQUENCE)
		return error_new("42809", "\"%s\" is not a sequence", object->relation.name);
	return give(result, answer(call, &question, user_privileges(edition, question.user, object),
				   object->definition ? object->definition->owner : NULL));
}

/* All may use every schema, and create in the users' one. */
FUNCTION(has_schema_privilege)
{
	static const char *const names[] = {"usage", "create"};
	const struct schema *schema;
	struct question question;

	TRY(read_question(call, names, ARRAY_SIZE(names), &question));
	for (size_t i = 0; (schema = schema_at(i)); i++) {
		if (question.is_by_name
			    ? slice_equal(value_slice(question.object), slice_of_text(schema->name))
			    : question.object.integer == schema->id)
			return give(result, answer(call, &question,
						   schema->id == USER_SCHEMA_ID ? ~0U : 1, NULL));
	}
	if (question.is_by_name)
		return error_new("3F000", "schema \"%.*s\" does not exist",
				 TEXT_EXCERPT(question.object));
	return give(result, value_null());
}

struct error *check_database_name(struct value name)
{
	if (slice_equal(value_slice(name), slice_of_text(DATABASE_NAME)))
		return NULL;
	return error_new("3D000", "database \"%.*s\" does not exist", TEXT_EXCERPT(name));
}

/* All may connect, and nobody can create a schema or a temporary table. */
FUNCTION(has_database_privilege)
{
	static const char *const names[] = {"connect", "create", "temporary", "temp"};
	struct question question;

	TRY(read_question(call, names, ARRAY_SIZE(names), &question));
	if (question.is_by_name)
		TRY(check_database_name(question.object));
	else if (question.object.integer != DATABASE_ID)
		return give(result, value_null());
	return give(result, answer(call, &question, 1, NULL));
}

/* clang-format off */
#define ALL_FORMS(name, ...)                                                                       \
	{name, TYPE_BOOL, {TYPE_TEXT, TYPE_TEXT}, __VA_ARGS__, STABLE},                            \
	{name, TYPE_BOOL, {TYPE_OID, TYPE_TEXT}, __VA_ARGS__, STABLE},                             \
	{name, TYPE_BOOL, {TYPE_NAME, TYPE_TEXT, TYPE_TEXT}, __VA_ARGS__, STABLE},                 \
	{name, TYPE_BOOL, {TYPE_NAME, TYPE_OID, TYPE_TEXT}, __VA_ARGS__, STABLE}
/* clang-format on */

static const struct function functions[] = {
	ALL_FORMS("has_table_privilege", has_relation_privilege, .variant = TABLE_PRIVILEGES),
	ALL_FORMS("has_sequence_privilege", has_relation_privilege, .variant = SEQUENCE_PRIVILEGES),
	ALL_FORMS("has_schema_privilege", has_schema_privilege),
	ALL_FORMS("has_database_privilege", has_database_privilege),
};

struct function_table privilege_functions(void)
{
	return (struct function_table){functions, ARRAY_SIZE(functions)};
}
