/* has_table_privilege and its kin. Without a user as their first argument, they ask for oneself. */
#include "sql/catalog/fixed.h"
#include "sql/functions/builtin.h"
#include "sql/types/text.h"

static struct value from_end(const struct call *call, size_t place)
{
	return argument(call, argument_count(call) - place);
}

static struct error *find_user(const struct call *call, const char **user)
{
	const struct sql_session *session = session_of(call);

	*user = argument_count(call) == 3 ? value_to_string(call_arena(call), argument(call, 0))
					  : session->user;
	if (user_exists(session->edition, *user))
		return NULL;
	return error_new("42704", "role \"%s\" does not exist", *user);
}

/* Sets a bit for each name in the last argument, by its place among `names`. */
static struct error *read_privileges(const struct call *call, const char *const *names,
				     size_t count, unsigned *privileges)
{
	char *rest =
		arena_strndup(call_arena(call), from_end(call, 1).text, from_end(call, 1).size);

	for (*privileges = 0; rest;) {
		struct value word = text_trim(value_string(strsep(&rest, ",")));
		size_t bit = 0;

		while (bit < count && !text_is_word(word, names[bit]))
			bit++;
		if (bit == count)
			return error_new("22023", "unrecognized privilege type: \"%.*s\"",
					 TEXT_EXCERPT(word));
		*privileges |= 1U << bit;
	}
	return NULL;
}

FUNCTION(has_table_privilege)
{
	const struct edition *edition = session_of(call)->edition;
	const struct entry *entry = edition_find_id(edition, (uint32_t)from_end(call, 2).integer);
	const char *names[PRIVILEGE_COUNT], *user;
	unsigned wanted;

	for (unsigned bit = 0; bit < PRIVILEGE_COUNT; bit++)
		names[bit] = privilege_name(bit);
	TRY(find_user(call, &user));
	TRY(read_privileges(call, names, PRIVILEGE_COUNT, &wanted));
	if (!entry)
		return give(result, value_null());
	return give(result, value_boolean(user_privileges(edition, user, entry->object) & wanted));
}

/* All may use every schema, and create in the users' one. */
FUNCTION(has_schema_privilege)
{
	static const char *const names[] = {"usage", "create"};
	const char *schema = value_to_string(call_arena(call), from_end(call, 2)), *user;
	unsigned wanted;

	TRY(find_user(call, &user));
	TRY(read_privileges(call, names, ARRAY_SIZE(names), &wanted));
	if (!schema_id(schema))
		return error_new("3F000", "schema \"%s\" does not exist", schema);
	return give(result, value_boolean((wanted & 1) || schema_id(schema) == USER_SCHEMA_ID));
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
	const char *user;
	unsigned wanted;

	TRY(find_user(call, &user));
	TRY(check_database_name(from_end(call, 2)));
	TRY(read_privileges(call, names, ARRAY_SIZE(names), &wanted));
	return give(result, value_boolean(wanted & 1));
}

#define WITH_AND_WITHOUT_USER(name, body, type)                                                    \
	{name, TYPE_BOOL, {type, TYPE_TEXT}, body, STABLE},                                        \
	{                                                                                          \
		name, TYPE_BOOL, {TYPE_NAME, type, TYPE_TEXT}, body, STABLE                        \
	}

static const struct function functions[] = {
	WITH_AND_WITHOUT_USER("has_table_privilege", has_table_privilege, TYPE_REGCLASS),
	WITH_AND_WITHOUT_USER("has_sequence_privilege", has_table_privilege, TYPE_REGCLASS),
	WITH_AND_WITHOUT_USER("has_schema_privilege", has_schema_privilege, TYPE_TEXT),
	WITH_AND_WITHOUT_USER("has_database_privilege", has_database_privilege, TYPE_TEXT),
};

struct function_table privilege_functions(void)
{
	return (struct function_table){functions, ARRAY_SIZE(functions)};
}
