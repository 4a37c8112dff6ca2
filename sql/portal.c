#include "sql/portal.h"

#include "common/memory.h"
#include "sql/commands/commands.h"

#define MAX_PORTALS 10000
#define MAX_HELD_SIZE (256 * MIB)

struct portal *portal_find(struct sql_session *session, const char *name)
{
	LIST_FOR_EACH(portal, &session->portals, struct portal, link) {
		if (strcmp(portal->name, name) == 0)
			return portal;
	}
	return NULL;
}

struct error *portal_create(struct sql_session *session, const char *name,
			    struct prepared *prepared, struct portal **created)
{
	struct portal *portal = portal_find(session, name);

	if (portal && *name)
		return error_new("42P03", "cursor \"%s\" already exists", name);
	if (portal)
		portal_close(session, portal);
	if (*name && session->portal_count >= MAX_PORTALS)
		return error_new("54000", "a session can have at most %d cursors", MAX_PORTALS);
	portal = session->spare_portal ? session->spare_portal : NEW(struct portal);
	session->spare_portal = NULL;
	portal->name = *name ? arena_strdup(&portal->arena, name) : "";
	portal->serial = ++session->portals_made;
	portal->prepared = prepared;
	prepared->references++;
	list_push_front(&session->portals, &portal->link);
	session->portal_count++;
	*created = portal;
	return NULL;
}

void portal_close(struct sql_session *session, struct portal *portal)
{
	bool was_reading = portal->run.execution != NULL;

	list_remove(&portal->link);
	session->portal_count--;
	run_close(&portal->run);
	compiled_release(portal->compiled);
	prepared_release(session, portal->prepared);
	if (was_reading && !session->running)
		session_end_reading(session);
	if (session->spare_portal) {
		arena_destroy(&portal->arena);
		free(portal);
		return;
	}
	arena_reset(&portal->arena);
	*portal = (struct portal){.arena = portal->arena};
	session->spare_portal = portal;
}

void portal_fail(struct portal *portal)
{
	run_close(&portal->run);
	portal->state = PORTAL_FAILED;
}

/* Describing */

static void describe_plan(const struct plan *plan, struct sql_description *description)
{
	*description = (struct sql_description){.returns_rows = plan->returns_rows,
						.columns = plan->columns,
						.column_count = plan->column_count};
}

struct error *prepared_describe(struct sql_session *session, const struct prepared *prepared,
				struct arena *arena, struct sql_description *description)
{
	const struct compiled *compiled = prepared->compiled;

	*description = (struct sql_description){0};
	if (compiled->utility)
		return command_describe(session, compiled->utility, arena, description);
	if (compiled->plan)
		describe_plan(compiled->plan, description);
	return NULL;
}

struct error *portal_describe(struct sql_session *session, const struct portal *portal,
			      struct arena *arena, struct sql_description *description)
{
	if (!portal->compiled)
		return prepared_describe(session, portal->prepared, arena, description);
	*description = portal->result;
	return NULL;
}

/* Running */

/* Locks first and validates then: only under the locks does a definition stay current. */
static struct error *lock_current_plan(struct sql_session *session, struct prepared *prepared)
{
	for (;;) {
		const struct resolver *resolver = &prepared->compiled->resolver;

		TRY(require_noted_privileges(session, resolver));
		TRY(lock_dependencies(session, resolver));
		TRY(session_refresh_for(session, resolver));
		if (LIKELY(resolver_is_current(resolver)))
			return NULL;
		TRY(prepared_revalidate(session, prepared));
	}
}

static struct error *start_plan(struct sql_session *session, struct portal *portal)
{
	struct prepared *prepared = portal->prepared;

	TRY(lock_current_plan(session, prepared));
	portal->compiled = compiled_retain(prepared->compiled);

	const struct plan *plan = portal->compiled->plan;
	describe_plan(plan, &portal->result);
	portal->command = plan->command == PLAN_INSERT ? "INSERT 0" : plan_command_name(plan);
	portal->is_counted = plan->command != PLAN_EXPLAIN;
	return run_open(&portal->run, session,
			&(struct run_request){
				.compiled = portal->compiled,
				.arena = &portal->arena,
				.parameters = portal->parameters,
				.shape = prepared->is_shaped ? &prepared->shape : NULL,
			});
}

struct error *portal_start(struct sql_session *session, struct portal *portal)
{
	const PgQuery__Node *utility = portal->prepared->compiled->utility;

	if (utility && NODE_IS(utility, EXECUTE_STMT))
		TRY(rebind_to_prepared(session, portal, utility->execute_stmt));

	struct compiled *compiled = portal->prepared->compiled;
	portal->state = PORTAL_STARTED;
	if (compiled->plan && (!compiled->utility || portal->is_cursor))
		return start_plan(session, portal);
	portal->compiled = compiled_retain(compiled);
	if (!compiled->utility)
		return NULL;
	TRY(command_describe(session, compiled->utility, &portal->arena, &portal->result));
	return command_run(session, portal, compiled->utility);
}

static struct error *next_of_run(struct portal *portal, const struct value **row)
{
	TRY(run_next(&portal->run, row));
	if (*row)
		return NULL;
	if (portal->compiled->plan->command != PLAN_SELECT)
		portal->row_count = execution_row_count(portal->run.execution);
	run_close(&portal->run);
	return NULL;
}

static struct error *next_of_cursor(struct sql_session *session, struct portal *portal,
				    const struct value **row)
{
	struct portal *cursor;

	TRY(cursor_find(session, portal->fetch.cursor, &cursor));
	if (cursor->serial != portal->fetch.serial)
		return error_new("34000", "cursor \"%s\" was closed", portal->fetch.cursor);
	portal->fetch.left--;
	return portal_next(session, cursor, row);
}

struct error *portal_next(struct sql_session *session, struct portal *portal,
			  const struct value **row)
{
	struct stored_rows *stored = &portal->stored;
	struct error *error = NULL;

	*row = NULL;
	if (portal->state == PORTAL_FAILED)
		return error_new("55000", "portal \"%s\" cannot be run", portal->name);
	if (portal->run.execution)
		error = next_of_run(portal, row);
	else if (portal->fetch.left > 0)
		error = next_of_cursor(session, portal, row);
	else if (stored->next < stored->count)
		*row = &stored->values[stored->next++ * portal->result.column_count];
	if (error)
		portal_fail(portal);
	else if (*row)
		portal->row_count++;
	return error;
}

/* The transaction's end */

static struct error *store_remaining_rows(struct portal *portal)
{
	size_t width = portal->result.column_count;
	struct bytes rows = {0};
	const struct value *row;
	struct error *error;
	size_t count = 0;
	struct arena copies = {0};

	while (!(error = run_next(&portal->run, &row)) && row) {
		for (size_t i = 0; i < width; i++) {
			struct value copy = value_copy(&copies, row[i]);

			bytes_append(&rows, &copy, sizeof(copy));
		}
		count++;
		if (rows.size + copies.size > MAX_HELD_SIZE) {
			error = error_new("54000",
					  "cursor \"%s\" has more than %zu MiB left to hold",
					  portal->name, MAX_HELD_SIZE / MIB);
			break;
		}
	}
	run_close(&portal->run);

	/* The execution's memory is no longer needed, and the copies take its place. */
	portal->name = arena_strdup(&copies, portal->name);
	portal->parameters = NULL;
	portal->formats = NULL;
	portal->format_count = 0;
	portal->stored = (struct stored_rows){arena_alloc(&copies, rows.size), count};
	if (rows.size > 0)
		memcpy(portal->stored.values, rows.data, rows.size);
	bytes_destroy(&rows);
	arena_destroy(&portal->arena);
	portal->arena = copies;
	return error ? error : memory_check_lasting();
}

struct error *portals_prepare_commit(struct sql_session *session)
{
	if (LIKELY(session->open_executions == 0))
		return NULL;
	LIST_FOR_EACH(portal, &session->portals, struct portal, link) {
		if (portal->is_holdable && portal->run.execution)
			TRY(store_remaining_rows(portal));
	}
	portals_stop_all(session);
	return NULL;
}

void portals_stop_all(struct sql_session *session)
{
	LIST_FOR_EACH(portal, &session->portals, struct portal, link) {
		if (portal->run.execution)
			portal_fail(portal);
	}
}

void portals_end_transaction(struct sql_session *session, bool committed)
{
	LIST_FOR_EACH_SAFE(portal, &session->portals, struct portal, link) {
		if (portal->is_holdable && committed)
			portal->is_held = true;
		if (!portal->is_held && portal != session->running)
			portal_close(session, portal);
	}
}

void portals_close_newer(struct sql_session *session, uint64_t serial)
{
	LIST_FOR_EACH_SAFE(portal, &session->portals, struct portal, link) {
		if (portal->serial > serial && portal != session->running)
			portal_close(session, portal);
	}
}

void portals_destroy(struct sql_session *session)
{
	portals_close_newer(session, 0);
	if (session->spare_portal)
		arena_destroy(&session->spare_portal->arena);
	free(session->spare_portal);
	session->spare_portal = NULL;
}
