#include "sql/commands/commands.h"

#include <ctype.h>

#include "sql/ddl/ddl.h"
#include "sql/parser/lexer.h"

/* LISTEN is not supported, so there is never anything to stop listening to. */
static struct error *run_unlisten(struct sql_session *session, struct portal *portal,
				  const PgQuery__Node *statement)
{
	return NULL;
}

#define NODE(kind) PG_QUERY__NODE__NODE_##kind

/* A body may replace the tag. */
static const struct {
	PgQuery__Node__NodeCase kind;
	const char *tag;
	command_body *body;
} commands[] = {
	{NODE(TRANSACTION_STMT), "BEGIN", run_transaction_control},
	{NODE(VARIABLE_SET_STMT), "SET", run_set},
	{NODE(VARIABLE_SHOW_STMT), "SHOW", run_show},
	{NODE(LOCK_STMT), "LOCK TABLE", run_lock_table},
	{NODE(PREPARE_STMT), "PREPARE", run_prepare},
	{NODE(DEALLOCATE_STMT), "DEALLOCATE", run_deallocate},
	{NODE(DECLARE_CURSOR_STMT), "DECLARE CURSOR", run_declare},
	{NODE(FETCH_STMT), "FETCH", run_fetch},
	{NODE(CLOSE_PORTAL_STMT), "CLOSE CURSOR", run_close_cursor},
	{NODE(DISCARD_STMT), "DISCARD", run_discard},
	{NODE(UNLISTEN_STMT), "UNLISTEN", run_unlisten},
	{NODE(ALTER_SYSTEM_STMT), "ALTER SYSTEM", run_alter_system},
	{NODE(CHECK_POINT_STMT), "CHECKPOINT", run_checkpoint},
	{NODE(COPY_STMT), "COPY", run_copy},
	{NODE(VACUUM_STMT), "VACUUM", run_vacuum},
};

/* Names the statement by its leading keywords. */
static struct error *error_unknown_command(struct portal *portal)
{
	static const char *const verbs[] = {"create",  "alter",	       "drop", "or",
					    "replace", "materialized", "set",  NULL};
	struct slice text = portal->prepared->text;
	struct token token = token_next(text, 0);
	const char *words = "";

	for (; token.kind == TOKEN_WORD; token = token_next(text, token.end)) {
		char *word = arena_strndup(&portal->arena, (const char *)text.data + token.start,
					   token.end - token.start);

		for (char *at = word; *at; at++)
			*at = (char)toupper((unsigned char)*at);
		words = arena_printf(&portal->arena, "%s%s%s", words, *words ? " " : "", word);
		if (!token_is_any_word(text, token, verbs))
			break;
	}
	return error_unsupported(*words ? words : "this statement");
}

struct error *command_run(struct sql_session *session, struct portal *portal,
			  const PgQuery__Node *statement)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		if (commands[i].kind == statement->node_case) {
			portal->command = commands[i].tag;
			return commands[i].body(session, portal, statement);
		}
	}
	const struct ddl_kind *ddl = ddl_kind_of(statement);
	if (!ddl)
		return error_unknown_command(portal);
	portal->command = ddl->tag;
	portal->is_counted = ddl->counts_rows;
	return ddl_run(session, ddl, statement, &portal->row_count);
}

/* The columns are copied, as what they belong to may be closed or compiled again. */
static void keep_columns(struct arena *arena, struct sql_description *description)
{
	struct sql_column *columns =
		ARENA_ARRAY(arena, struct sql_column, description->column_count);

	for (size_t i = 0; i < description->column_count; i++) {
		columns[i] = description->columns[i];
		columns[i].name = arena_strdup(arena, columns[i].name);
	}
	description->columns = columns;
}

struct error *command_describe(struct sql_session *session, const PgQuery__Node *statement,
			       struct arena *arena, struct sql_description *description)
{
	if (NODE_IS(statement, VARIABLE_SHOW_STMT))
		return describe_show(session, statement->variable_show_stmt->name, arena,
				     description);
	if (NODE_IS(statement, FETCH_STMT) && !statement->fetch_stmt->ismove) {
		const struct portal *cursor =
			portal_find(session, statement->fetch_stmt->portalname);

		if (cursor && cursor->prepared->compiled->plan) {
			TRY(portal_describe(session, cursor, arena, description));
			keep_columns(arena, description);
		}
	} else if (NODE_IS(statement, EXECUTE_STMT)) {
		struct prepared *prepared;

		TRY(prepared_find(session, statement->execute_stmt->name, &prepared));
		if (prepared->compiled->plan)
			TRY(prepared_describe(session, prepared, arena, description));
	}
	return NULL;
}

struct error *require_block(const struct sql_session *session, const char *command)
{
	if (session->transaction.status == SQL_IDLE && !session->in_batch)
		return error_new("25P01", "%s can only be used in transaction blocks", command);
	return NULL;
}

struct error *forbid_block(const struct sql_session *session, const char *command)
{
	if (session->transaction.status != SQL_IDLE || session->in_batch)
		return error_new("25001", "%s cannot run inside a transaction block", command);
	return NULL;
}
