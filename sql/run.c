#include "sql/run.h"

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

static struct error *open_execution(struct run *run, bool lock_only)
{
	struct execution *execution;

	run->request.lock_only = lock_only;
	TRY(session_snapshot(run->session, &run->request.snapshot));
	run->start = run->request.snapshot.own_changes;
	TRY(execution_open(&run->request, &execution));
	run->execution = execution;
	run->session->open_executions++;
	return NULL;
}

struct error *run_open(struct run *run, struct sql_session *session,
		       const struct execution_request *request)
{
	const struct plan *plan = request->plan;

	if (plan->writes)
		TRY(session_check_writable(session, plan->command == PLAN_SELECT
							    ? "SELECT FOR UPDATE"
							    : plan_command_name(plan)));
	*run = (struct run){
		.session = session,
		.context = session->context,
		.request = *request,
		.memory = arena_mark(request->arena),
	};
	run->request.context = &run->context;
	return open_execution(run, false);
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
	return NULL;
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
