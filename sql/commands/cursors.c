/* SQL's names for prepared statements and portals: PREPARE, EXECUTE, DECLARE, FETCH and so on. */
#include "sql/binder/type_name.h"
#include "sql/commands/commands.h"
#include "sql/parser/lexer.h"

/* The grammar's bits for the options of DECLARE. */
enum {
	CURSOR_BINARY = 0x1,
	CURSOR_SCROLL = 0x2,
	CURSOR_HOLD = 0x20,
};

/* What follows AS in PREPARE name [(types)] AS statement. The word is reserved. */
static struct slice text_after_as(struct slice text)
{
	struct token token = token_next(text, 0);

	while (token.kind != TOKEN_END && !token_is_word(text, token, "as"))
		token = token_next(text, token.end);
	token = token_next(text, token.end);
	return slice_of(text.data + token.start, text.size - token.start);
}

struct error *run_prepare(struct sql_session *session, struct portal *portal,
			  const PgQuery__Node *node)
{
	const PgQuery__PrepareStmt *statement = node->prepare_stmt;
	type_oid *types = ARENA_ARRAY(&portal->arena, type_oid, statement->n_argtypes);
	const struct prepared_request request = {text_after_as(portal->prepared->text), types,
						 statement->n_argtypes};
	int32_t typmod;

	for (size_t i = 0; i < statement->n_argtypes; i++)
		TRY(bind_type_name(statement->argtypes[i]->type_name, &types[i], &typmod));
	struct error *error = prepared_create_named(session, statement->name, &request);
	return error ? error_position(error, 0) : NULL;
}

struct error *rebind_to_prepared(struct sql_session *session, struct portal *portal,
				 const PgQuery__ExecuteStmt *execute)
{
	struct prepared *prepared;
	const type_oid *types;

	TRY(prepared_find(session, execute->name, &prepared));
	TRY(prepared_revalidate(session, prepared));
	if (!prepared->compiled->plan)
		return error_unsupported("EXECUTE of a utility statement");
	size_t count = prepared_parameters(prepared, &types);
	if (execute->n_params != count)
		return error_detail(
			error_new("42601",
				  "wrong number of parameters for prepared statement \"%s\"",
				  execute->name),
			"Expected %zu parameters but got %zu.", count, execute->n_params);

	struct value *values = ARENA_ARRAY(&portal->arena, struct value, count);
	for (size_t i = 0; i < count; i++)
		TRY(evaluate_constant(session,
				      &(struct expression_request){.node = execute->params[i],
								   .clause = "EXECUTE parameters",
								   .type = types[i],
								   .typmod = TYPMOD_NONE},
				      &portal->arena, &values[i]));
	session_set_activity(session, prepared->text, prepared->sql_id);
	prepared->references++;
	prepared_release(session, portal->prepared);
	portal->prepared = prepared;
	portal->parameters = values;
	return NULL;
}

struct error *run_deallocate(struct sql_session *session, struct portal *portal,
			     const PgQuery__Node *node)
{
	const char *name = node->deallocate_stmt->name;
	struct prepared *prepared;

	if (!*name) {
		portal->command = "DEALLOCATE ALL";
		prepared_forget_named(session);
		return NULL;
	}
	TRY(prepared_find(session, name, &prepared));
	prepared_forget(session, name);
	return NULL;
}

static struct error *check_cursor(struct sql_session *session, const struct plan *plan, int options)
{
	if (options & (CURSOR_BINARY | CURSOR_SCROLL))
		return error_unsupported(options & CURSOR_BINARY ? "a BINARY cursor"
								 : "a SCROLL cursor");
	if ((options & CURSOR_HOLD) && plan->writes)
		return error_unsupported("DECLARE CURSOR WITH HOLD ... FOR UPDATE");
	return options & CURSOR_HOLD ? NULL : require_block(session, "DECLARE CURSOR");
}

struct error *run_declare(struct sql_session *session, struct portal *portal,
			  const PgQuery__Node *node)
{
	const PgQuery__DeclareCursorStmt *statement = node->declare_cursor_stmt;
	const struct plan *plan = portal->compiled->plan;
	struct portal *cursor = NULL;

	TRY(check_cursor(session, plan, statement->options));
	TRY(portal_create(session, statement->portalname, portal->prepared, &cursor));
	cursor->is_cursor = true;
	cursor->is_holdable = statement->options & CURSOR_HOLD;
	cursor->parameters = ARENA_ARRAY(&cursor->arena, struct value, plan->parameter_count);
	for (size_t i = 0; i < plan->parameter_count; i++)
		cursor->parameters[i] = value_copy(&cursor->arena, portal->parameters[i]);
	struct error *error = portal_start(session, cursor);
	if (!error)
		error = run_put_aside(&cursor->run);
	if (error)
		portal_close(session, cursor);
	return error;
}

struct error *cursor_find(struct sql_session *session, const char *name, struct portal **cursor)
{
	*cursor = portal_find(session, name);
	if (!*cursor)
		return error_new("34000", "cursor \"%s\" does not exist", name);
	if (*cursor == session->running)
		return error_new("24000", "portal \"%s\" is the one that is running", name);
	return NULL;
}

/* A portal of the extended protocol serves as a cursor too, if it is a query's. */
static struct error *open_for_fetch(struct sql_session *session, const char *name,
				    struct portal **cursor)
{
	TRY(cursor_find(session, name, cursor));

	const struct compiled *compiled = (*cursor)->prepared->compiled;
	if ((*cursor)->is_cursor)
		return NULL;
	if (compiled->utility || !compiled->plan || compiled->plan->command != PLAN_SELECT)
		return error_unsupported("FETCH from a portal that is not a query's");

	struct error *error =
		(*cursor)->state == PORTAL_READY ? portal_start(session, *cursor) : NULL;

	if (!error)
		error = run_put_aside(&(*cursor)->run);
	if (error)
		portal_fail(*cursor);
	return error;
}

struct error *run_fetch(struct sql_session *session, struct portal *portal,
			const PgQuery__Node *node)
{
	const PgQuery__FetchStmt *statement = node->fetch_stmt;
	const struct value *row;
	struct portal *cursor;

	TRY(open_for_fetch(session, statement->portalname, &cursor));
	if (statement->direction == PG_QUERY__FETCH_DIRECTION__FETCH_BACKWARD ||
	    statement->how_many <= 0)
		return error_new("55000", "cursor can only scan forward");
	if (statement->direction != PG_QUERY__FETCH_DIRECTION__FETCH_FORWARD)
		return error_unsupported("FETCH to an absolute or relative position");
	portal->is_counted = true;
	portal->fetch.cursor = statement->portalname;
	portal->fetch.serial = cursor->serial;
	portal->fetch.left = (uint64_t)statement->how_many;
	if (!statement->ismove)
		return command_describe(session, node, &portal->arena, &portal->result);

	portal->command = "MOVE";
	do
		TRY(portal_next(session, portal, &row));
	while (row);
	portal->fetch.left = 0;
	return NULL;
}

struct error *run_close_cursor(struct sql_session *session, struct portal *portal,
			       const PgQuery__Node *node)
{
	const char *name = node->close_portal_stmt->portalname;
	struct portal *cursor;

	if (!*name) {
		portal->command = "CLOSE CURSOR ALL";
		portals_close_newer(session, 0);
		return NULL;
	}
	TRY(cursor_find(session, name, &cursor));
	portal_close(session, cursor);
	return NULL;
}
