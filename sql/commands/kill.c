/* ALTER SYSTEM KILL SESSION 'sid,serial#[,@instance]' [IMMEDIATE], which PostgreSQL's grammar
 * lacks. */
#include "sql/commands/commands.h"
#include "sql/parser/lexer.h"

/* No setting has this name. */
#define KILL_SESSION "kill session"

struct slice translate_kill_session(struct arena *arena, struct slice text)
{
	static const char *const words[] = {"alter", "system", "kill", "session"};
	struct token token = token_next(text, 0);

	for (size_t i = 0; i < ARRAY_SIZE(words); i++, token = token_next(text, token.end)) {
		if (!token_is_word(text, token, words[i]))
			return text;
	}

	struct token rest = token_next(text, token.end);
	if (token_is_word(text, rest, "immediate"))
		rest = token_next(text, rest.end);
	if (token_is_symbol(text, rest, ';'))
		rest = token_next(text, rest.end);
	if (token.kind != TOKEN_STRING || rest.kind != TOKEN_END)
		return text;
	return slice_of_text(arena_printf(arena, "alter system set \"" KILL_SESSION "\" = %.*s",
					  (int)(token.end - token.start), text.data + token.start));
}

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

struct error *run_alter_system(struct sql_session *session, struct portal *portal,
			       const PgQuery__Node *node)
{
	const PgQuery__VariableSetStmt *set = node->alter_system_stmt->setstmt;
	uint32_t sid, serial;
	bool found;

	if (strcmp(set->name, KILL_SESSION) != 0 || set->n_args != 1)
		return error_hint(error_unsupported("ALTER SYSTEM SET"),
				  "Set parameters in paraserv.conf.");

	/* A sid is unique in the cluster, so the instance adds nothing. */
	const char *text = constant_text(&portal->arena, set->args[0]);
	if (!text || !read_number(&text, &sid) || !read_number(&text, &serial) ||
	    (*text && text[strspn(text, " ")] != '@'))
		return error_hint(
			error_new("22023", "invalid session identifier"),
			"Write 'sid,serial#' or 'sid,serial#,@inst_id', from gv$session.");
	TRY(session_signal(session, sid, serial, true, &found));
	return found ? NULL
		     : error_new("42704", "there is no session %u with serial# %u", sid, serial);
}
