/* The functions that tell of the server and the session, or act on sessions. */
#include "common/task.h"
#include "sql/catalog/fixed.h"
#include "sql/setting_table.h"
#include "sql/types/array.h"

/* Clients look for "PostgreSQL" and a number. */
static struct error *version(const struct call *call, struct value *result)
{
	*result =
		value_string("PostgreSQL " POSTGRESQL_VERSION " (paraserv " PARASERV_VERSION
			     ", a shared-disk cluster that speaks PostgreSQL's protocol and SQL)");
	return NULL;
}

static struct error *user(const struct call *call, struct value *result)
{
	*result = value_string(session_of(call)->user);
	return NULL;
}

static struct error *database(const struct call *call, struct value *result)
{
	*result = value_string(DATABASE_NAME);
	return NULL;
}

static struct error *schema(const struct call *call, struct value *result)
{
	*result = value_string(USER_SCHEMA);
	return NULL;
}

static struct error *searched_schemas(const struct call *call, struct value *result)
{
	const struct value all[] = {value_string(SYSTEM_SCHEMA), value_string(USER_SCHEMA)};
	size_t first = value_is_true(call->arguments[0]) ? 0 : ARRAY_SIZE(all) - 1;

	return array_build(call->context->arena, TYPE_NAME, all + first, ARRAY_SIZE(all) - first,
			   result);
}

static struct error *session_id(const struct call *call, struct value *result)
{
	*result = value_integer(session_of(call)->sid);
	return NULL;
}

/* A session exists only on an instance that is open. */
static struct error *is_in_recovery(const struct call *call, struct value *result)
{
	*result = value_boolean(false);
	return NULL;
}

static struct error *current_setting(const struct call *call, struct value *result)
{
	struct arena *arena = call->context->arena;
	struct shown_setting shown = {0};
	struct error *error = setting_show(
		session_of(call), value_to_string(arena, call->arguments[0]), arena, &shown);

	*result = value_string(shown.value);
	if (call->resolved->count == 1 || !value_is_true(call->arguments[1]))
		return error;
	error_free(error);
	return NULL;
}

static struct error *set_config(const struct call *call, struct value *result)
{
	struct sql_session *session = session_of(call);
	struct arena *arena = call->context->arena;
	const struct value *arguments = call->arguments;
	struct shown_setting shown;

	if (arguments[0].is_null)
		return error_new("22004", "SET requires parameter name");

	const char *name = value_to_string(arena, arguments[0]);
	TRY(setting_change(session, name,
			   arguments[1].is_null ? NULL : value_to_string(arena, arguments[1]),
			   value_is_true(arguments[2])));
	TRY(setting_show(session, name, arena, &shown));
	*result = value_string(shown.value);
	return NULL;
}

static struct error *sleep_for(const struct call *call, struct value *result)
{
	double seconds = MIN(call->arguments[0].real, 1e9);

	*result = value_string("");
	if (call->arguments[0].real > 0)
		wait_sleep(
			&(struct wait){.event = WAIT_USER_SLEEP,
				       .deadline = deadline_after((nanoseconds)(seconds * SECOND)),
				       .interruptible = true});
	return task_check_interrupt();
}

static struct error *signal_backend(const struct call *call, struct value *result)
{
	struct sql_session *session = session_of(call);
	uint32_t sid = (uint32_t)call->arguments[0].integer;
	bool found;

	TRY(session_signal(session, sid, 0, call->resolved->function->variant, &found));
	if (!found)
		session_warning(session, error_new("01000", "there is no session %u", sid));
	*result = value_boolean(found);
	return NULL;
}

/* clang-format off */
static const struct function functions[] = {
	{"version", TYPE_TEXT, {0}, version},
	{"current_user", TYPE_NAME, {0}, user, STABLE},
	{"session_user", TYPE_NAME, {0}, user, STABLE},
	{"current_database", TYPE_NAME, {0}, database},
	{"current_schema", TYPE_NAME, {0}, schema},
	{"current_schemas", TYPE_NAME_ARRAY, {TYPE_BOOL}, searched_schemas},
	{"pg_backend_pid", TYPE_INT4, {0}, session_id, STABLE},
	{"pg_is_in_recovery", TYPE_BOOL, {0}, is_in_recovery},
	{"current_setting", TYPE_TEXT, {TYPE_TEXT}, current_setting, STABLE},
	{"current_setting", TYPE_TEXT, {TYPE_TEXT, TYPE_BOOL}, current_setting, STABLE},
	{"set_config", TYPE_TEXT, {TYPE_TEXT, TYPE_TEXT, TYPE_BOOL}, set_config, VOLATILE,
	 .accepts_null = true},
	{"pg_sleep", TYPE_VOID, {TYPE_FLOAT8}, sleep_for, VOLATILE},
	{"pg_cancel_backend", TYPE_BOOL, {TYPE_INT8}, signal_backend, VOLATILE, .variant = false},
	{"pg_terminate_backend", TYPE_BOOL, {TYPE_INT8}, signal_backend, VOLATILE, .variant = true},
};
/* clang-format on */

struct function_table session_functions(void)
{
	return (struct function_table){functions, ARRAY_SIZE(functions)};
}
