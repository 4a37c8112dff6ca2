#include "sql/run.h"

#include "common/memory.h"
#include "common/statistics.h"
#include "common/task.h"
#include "sql/prepared.h"

const char *plan_command_name(const struct plan *plan)
{
	switch (plan->command) {
	case PLAN_INSERT:
		return "INSERT";
	case PLAN_UPDATE:
		return "UPDATE";
	case PLAN_DELETE:
		return "DELETE";
	case PLAN_EXPLAIN:
		return "EXPLAIN";
	case PLAN_LOAD:
		return "COPY";
	default:
		return "SELECT";
	}
}

/* A foreign key is added under locks on both tables, so the edition has all that matter here. */
static void watch_keys(struct run *run)
{
	struct edition *edition = run->session->edition;

	run->request.row_written = NULL;
	if (!run->request.plan->writes || edition->foreign_keys.count == 0)
		return;
	run->keys = (struct key_events){run->session, edition_retain(edition), run->resolver};
	run->request.row_written = key_events_observe;
	run->request.observer = &run->keys;
}

static struct error *open_execution(struct run *run, bool lock_only)
{
	struct execution *execution;

	run->request.lock_only = lock_only;
	if (run->sees_latest)
		run->request.snapshot = snapshot_take(run->session->transaction.work);
	else
		TRY(session_snapshot(run->session, &run->request.snapshot));
	watch_keys(run);
	run->start = run->request.snapshot.own_changes;
	TRY(execution_open(&run->request, &execution));
	run->execution = execution;
	run->session->open_executions++;
	return NULL;
}

struct error *run_open(struct run *run, struct sql_session *session,
		       const struct run_request *request)
{
	const struct plan *plan = request->compiled->plan;

	if (plan->writes)
		TRY(session_check_writable(session, plan->command == PLAN_SELECT
							    ? "SELECT FOR UPDATE"
							    : plan_command_name(plan)));
	*run = (struct run){
		.session = session,
		.context = session->context,
		.request = {.plan = plan,
			    .arena = request->arena,
			    .context = &run->context,
			    .parameters = request->parameters,
			    .shape = request->shape},
		.memory = arena_mark(request->arena),
		.resolver = &request->compiled->resolver,
		.sees_latest = request->sees_latest,
	};
	return open_execution(run, false);
}

struct error *run_finish_load(struct run *run)
{
	TRY(execution_load_finish(run->execution));
	return key_events_settle(&run->keys);
}

struct error *run_put_aside(struct run *run)
{
	if (!run->execution || run->is_published || run->request.snapshot.repeatable)
		return NULL;
	run->is_published = true;
	return snapshot_publish(&run->request.snapshot);
}

void run_close(struct run *run)
{
	if (run->keys.edition)
		key_events_clear(&run->keys);
	if (!run->execution)
		return;
	execution_close(run->execution);
	run->execution = NULL;
	run->session->open_executions--;
}

static struct error *reopen(struct run *run, bool lock_only)
{
	run_close(run);
	arena_release(run->request.arena, run->memory);
	return open_execution(run, lock_only);
}

/*
 * Undoes the attempt and locks the rows that a new one would change. The new attempt starts after
 * those locks, so a further restart keeps them, and the statement cannot starve.
 */
static struct error *restart(struct run *run)
{
	const struct value *none;

	stat_add(STAT_STATEMENT_RESTARTS, 1);
	run_close(run);
	TRY(transaction_rollback_to(run->session->transaction.work, run->start));
	TRY(task_check_interrupt());
	TRY(reopen(run, true));
	TRY(execution_next(run->execution, &none));
	return reopen(run, false);
}

struct error *run_next(struct run *run, const struct value **row)
{
	TRY(execution_next(run->execution, row));
	while (!run->has_begun && execution_needs_restart(run->execution)) {
		TRY(restart(run));
		TRY(execution_next(run->execution, row));
	}
	run->has_begun = true;
	TRY(memory_check());
	return key_events_settle(&run->keys);
}

static struct error *evaluate(struct sql_session *session, struct compiled *compiled,
			      const struct expression_request *expression, struct arena *arena,
			      struct value *value)
{
	struct execution *execution;

	TRY(session_refresh(session));
	struct plan_request request = session_plan_request(session, compiled);
	TRY(plan_expression(&request, expression, &compiled->plan));
	TRY(execution_open(&(struct execution_request){.plan = compiled->plan,
						       .arena = &compiled->arena,
						       .context = &session->context},
			   &execution));
	struct error *error = execution_evaluate(execution, NULL, value);
	if (!error)
		*value = value_copy(arena, *value);
	execution_close(execution);
	return error;
}

struct error *evaluate_constant(struct sql_session *session,
				const struct expression_request *expression, struct arena *arena,
				struct value *value)
{
	struct compiled *compiled = compiled_create();
	struct error *error = evaluate(session, compiled, expression, arena, value);

	compiled_release(compiled);
	return error;
}
