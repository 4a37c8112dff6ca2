/*
 * CHECKPOINT, ALTER SYSTEM, and the functions that do the same. PostgreSQL's grammar has only
 * ALTER SYSTEM SET, so the other forms are handed to it as settings, under names that no setting
 * has.
 */
#include "common/log.h"
#include "common/runtime.h"
#include "sql/cache/library_cache.h"
#include "sql/commands/commands.h"
#include "sql/parser/lexer.h"
#include "storage/engine.h"

/* Reads a positive number, and the comma after it. */
static bool read_number(const char **text, uint32_t *number)
{
	char *end;
	long long value = strtoll(*text, &end, 10);

	*number = (uint32_t)value;
	end += strspn(end, " ");
	*text = end + (*end == ',');
	return value > 0 && value <= UINT32_MAX && (*end == ',' || *end == '\0');
}

/* A sid is unique in the cluster, so the instance adds nothing. */
static struct error *kill_session(struct sql_session *session, const char *text)
{
	uint32_t sid, serial;
	bool found;

	if (!read_number(&text, &sid) || !read_number(&text, &serial) ||
	    (*text && text[strspn(text, " ")] != '@'))
		return error_hint(
			error_new("22023", "invalid session identifier"),
			"Write 'sid,serial#' or 'sid,serial#,@inst_id', from gv$session.");
	TRY(session_signal(session, sid, serial, true, &found));
	return found ? NULL
		     : error_new("42704", "there is no session %u with serial# %u", sid, serial);
}

static struct error *checkpoint(struct sql_session *session, const char *argument)
{
	return blocks_checkpoint(engine_blocks(session->sql->engine));
}

static struct error *flush_buffers(struct sql_session *session, const char *argument)
{
	blocks_flush_cache(engine_blocks(session->sql->engine));
	return NULL;
}

static struct error *flush_plans(struct sql_session *session, const char *argument)
{
	library_cache_flush(session->sql->library);
	return NULL;
}

static const struct action {
	const char *name;
	const char *words[3];
	struct error *(*body)(struct sql_session *session, const char *argument);
	bool has_argument; /* a string, which IMMEDIATE may follow */
} actions[] = {
	{"kill session", {"kill", "session"}, kill_session, true},
	{"run checkpoint", {"checkpoint"}, checkpoint},
	{"switch logfile", {"switch", "logfile"}, checkpoint},
	{"flush buffer cache", {"flush", "buffer_cache"}, flush_buffers},
	{"flush shared pool", {"flush", "shared_pool"}, flush_plans},
};

/* Moves `token` past the words, if they come next. The list ends with NULL. */
static bool skip_words(struct slice text, struct token *token, const char *const *words)
{
	struct token next = *token;

	for (; *words; words++, next = token_next(text, next.end)) {
		if (!token_is_word(text, next, *words))
			return false;
	}
	*token = next;
	return true;
}

struct slice translate_alter_system(struct arena *arena, struct slice text)
{
	struct token token = token_next(text, 0);
	const struct action *action = actions;
	struct slice argument = slice_of_text("''");

	if (!skip_words(text, &token, (const char *const[]){"alter", "system", NULL}))
		return text;
	while (!skip_words(text, &token, action->words)) {
		if (++action == actions + ARRAY_SIZE(actions))
			return text;
	}
	if (action->has_argument) {
		if (token.kind != TOKEN_STRING)
			return text;
		argument = slice_of(text.data + token.start, token.end - token.start);
		token = token_next(text, token.end);
		skip_words(text, &token, (const char *const[]){"immediate", NULL});
	}
	if (token_is_symbol(text, token, ';'))
		token = token_next(text, token.end);
	if (token.kind != TOKEN_END)
		return text;
	return slice_of_text(arena_printf(arena, "alter system set \"%s\" = %.*s", action->name,
					  (int)argument.size, argument.data));
}

static struct error *require_system_rights(struct sql_session *session)
{
	TRY(session_refresh(session));
	return require_administrator(session, "change the system");
}

static void log_change(struct sql_session *session, const struct parameter_definition *parameter)
{
	char text[PARAMETER_TEXT_SIZE];

	runtime_format_parameter(parameter, text);
	log_info("session %u has set %s to %s", session->sid, parameter->name, text);
}

/* `value` is that of the only argument, or NULL. */
static struct error *set_parameter(struct sql_session *session, const PgQuery__VariableSetStmt *set,
				   const char *value)
{
	if (set->kind == PG_QUERY__VARIABLE_SET_KIND__VAR_RESET_ALL)
		return error_unsupported("ALTER SYSTEM RESET ALL");
	if (set->kind == PG_QUERY__VARIABLE_SET_KIND__VAR_SET_CURRENT)
		return error_unsupported("ALTER SYSTEM SET FROM CURRENT");
	if (set->n_args > 0 && !value)
		return error_new("22023", "ALTER SYSTEM SET %s takes one value", set->name);
	if (!parameter_find(set->name) && setting_exists(session, set->name))
		return error_hint(error_new("0A000",
					    "\"%s\" is a setting of sessions, and has no value for "
					    "the instance",
					    set->name),
				  "Use SET, or an option of the connection.");
	TRY(runtime_change_parameter(set->name, value));
	log_change(session, parameter_find(set->name));
	return NULL;
}

struct error *run_alter_system(struct sql_session *session, struct portal *portal,
			       const PgQuery__Node *node)
{
	const PgQuery__VariableSetStmt *set = node->alter_system_stmt->setstmt;
	const char *argument =
		set->n_args == 1 ? constant_text(&portal->arena, set->args[0]) : NULL;

	TRY(require_system_rights(session));
	for (size_t i = 0; argument && i < ARRAY_SIZE(actions); i++) {
		if (strcmp(set->name, actions[i].name) == 0)
			return actions[i].body(session, argument);
	}
	return set_parameter(session, set, argument);
}

struct error *run_checkpoint(struct sql_session *session, struct portal *portal,
			     const PgQuery__Node *node)
{
	TRY(require_system_rights(session));
	return checkpoint(session, NULL);
}

/* Functions */

enum {
	CALL_CHECKPOINT,
	CALL_FLUSH_BUFFERS,
	CALL_FLUSH_PLANS,
};

static struct error *call_action(const struct call *call, struct value *result)
{
	struct sql_session *session = call->context->session;

	*result = value_string("");
	TRY(require_system_rights(session));
	switch (call->resolved->function->variant) {
	case CALL_FLUSH_BUFFERS:
		return flush_buffers(session, NULL);
	case CALL_FLUSH_PLANS:
		return flush_plans(session, NULL);
	default:
		return checkpoint(session, NULL);
	}
}

static struct error *keep_plans(const struct call *call, struct value *result)
{
	struct sql_session *session = call->context->session;
	const char *sql_id = value_to_string(call->context->arena, call->arguments[0]);

	*result = value_string("");
	TRY(require_system_rights(session));
	if (library_cache_keep(session->sql->library, sql_id, call->resolved->function->variant))
		return NULL;
	return error_hint(error_new("42704",
				    "no statement in the library cache has the sql_id \"%s\"",
				    sql_id),
			  "v$sql lists them.");
}

#define DBMS_SYSTEM .schema = "dbms_system", .volatility = VOLATILITY_VOLATILE
#define DBMS_SHARED_POOL .schema = "dbms_shared_pool", .volatility = VOLATILITY_VOLATILE

/* clang-format off */
static const struct function functions[] = {
	{"checkpoint", TYPE_VOID, {0}, call_action, DBMS_SYSTEM, .variant = CALL_CHECKPOINT},
	{"switch_logfile", TYPE_VOID, {0}, call_action, DBMS_SYSTEM, .variant = CALL_CHECKPOINT},
	{"flush_buffer_cache", TYPE_VOID, {0}, call_action, DBMS_SYSTEM,
	 .variant = CALL_FLUSH_BUFFERS},
	{"flush_shared_pool", TYPE_VOID, {0}, call_action, DBMS_SYSTEM,
	 .variant = CALL_FLUSH_PLANS},
	{"keep", TYPE_VOID, {TYPE_TEXT}, keep_plans, DBMS_SHARED_POOL, .variant = true},
	{"unkeep", TYPE_VOID, {TYPE_TEXT}, keep_plans, DBMS_SHARED_POOL, .variant = false},
};
/* clang-format on */

struct function_table system_functions(void)
{
	return (struct function_table){functions, ARRAY_SIZE(functions)};
}
