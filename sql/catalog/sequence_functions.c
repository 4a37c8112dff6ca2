/* nextval, currval, lastval and setval. */
#include "sql/catalog/fixed.h"
#include "sql/dictionary/sequence.h"

/* The first argument is the sequence's id, or its name as text. */
static struct error *sequence_argument(const struct call *call, uint32_t *id)
{
	struct value argument = call->arguments[0];
	const struct entry *entry = NULL;

	if (call->resolved->argument_types[0] != TYPE_TEXT) {
		*id = (uint32_t)argument.integer;
		return NULL;
	}
	TRY(find_relation_by_text(session_of(call)->edition, slice_of(argument.data, argument.size),
				  &entry));
	*id = entry->id;
	return NULL;
}

/* Whoever may insert into a table may draw from the sequences of its columns. */
static struct error *check_access(struct sql_session *session, uint32_t id, unsigned privileges)
{
	const struct object *sequence =
		session->role ? edition_find_object(session->edition, id) : NULL;
	size_t column;

	if (!sequence)
		return session->role ? error_new("42P01", "there is no sequence with OID %u", id)
				     : NULL;

	struct error *error = require_privilege(session, sequence, privileges);
	const struct object *table = error && (privileges & PRIVILEGE_USAGE)
					     ? sequence_owner(session->edition, id, &column)
					     : NULL;
	if (!table || !(user_privileges(session->edition, session->user, table) & PRIVILEGE_INSERT))
		return error;
	error_free(error);
	return require_same_user(session);
}

static struct drawn_value *find_drawn(const struct drawn_values *drawn, uint32_t id)
{
	for (size_t i = 0; i < drawn->count; i++) {
		if (drawn->values[i].sequence == id)
			return &drawn->values[i];
	}
	return NULL;
}

static void remember(struct drawn_values *drawn, uint32_t id, int64_t value)
{
	struct drawn_value *known = find_drawn(drawn, id);

	if (!known) {
		drawn->values = xrealloc(drawn->values, (drawn->count + 1) * sizeof(*known));
		known = &drawn->values[drawn->count++];
	}
	*known = (struct drawn_value){id, value};
}

static struct error *next_value(const struct call *call, struct value *result)
{
	struct sql_session *session = session_of(call);
	uint32_t id;

	*result = value_integer(0);
	TRY(sequence_argument(call, &id));
	TRY(session_check_writable(session, "nextval()"));
	TRY(check_access(session, id, PRIVILEGE_USAGE | PRIVILEGE_UPDATE));
	TRY(sequence_next(session->sql->sequences, session->sid, id, &result->integer));
	remember(&session->drawn, id, result->integer);
	session->drawn.last_sequence = id;
	return NULL;
}

static struct error *current_value(const struct call *call, struct value *result)
{
	struct sql_session *session = session_of(call);
	struct object *sequence;
	uint32_t id;

	TRY(sequence_argument(call, &id));
	TRY(sequence_find(session->edition, id, &sequence));
	const struct drawn_value *drawn = find_drawn(&session->drawn, id);
	if (!drawn)
		return error_new("55000",
				 "currval of sequence \"%s\" is not yet defined in this session",
				 sequence->relation.name);
	*result = value_integer(drawn->value);
	return NULL;
}

static struct error *last_value(const struct call *call, struct value *result)
{
	const struct drawn_values *drawn = &session_of(call)->drawn;
	const struct drawn_value *last = find_drawn(drawn, drawn->last_sequence);

	if (!last)
		return error_new("55000", "lastval is not yet defined in this session");
	*result = value_integer(last->value);
	return NULL;
}

static struct error *set_value(const struct call *call, struct value *result)
{
	struct sql_session *session = session_of(call);
	bool is_called = call->resolved->count == 2 || value_is_true(call->arguments[2]);
	uint32_t id;

	*result = call->arguments[1];
	TRY(sequence_argument(call, &id));
	TRY(session_check_writable(session, "setval()"));
	TRY(check_access(session, id, PRIVILEGE_UPDATE));
	TRY(sequence_set(session->sql->sequences, session->sid, id, result->integer, is_called));
	if (is_called)
		remember(&session->drawn, id, result->integer);
	return NULL;
}

/* clang-format off */
#define NAMED_BY(type) \
	{"nextval", TYPE_INT8, {type}, next_value, VOLATILE}, \
	{"currval", TYPE_INT8, {type}, current_value, VOLATILE}, \
	{"setval", TYPE_INT8, {type, TYPE_INT8}, set_value, VOLATILE}, \
	{"setval", TYPE_INT8, {type, TYPE_INT8, TYPE_BOOL}, set_value, VOLATILE}

static const struct function functions[] = {
	NAMED_BY(TYPE_TEXT),
	NAMED_BY(TYPE_REGCLASS),
	NAMED_BY(TYPE_OID),
	{"lastval", TYPE_INT8, {0}, last_value, VOLATILE},
};
/* clang-format on */

struct function_table sequence_functions(void)
{
	return (struct function_table){functions, ARRAY_SIZE(functions)};
}
