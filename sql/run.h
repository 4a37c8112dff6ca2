/* One run of a plan whose tables are locked: its snapshot, and its restarts. */
#pragma once

#include "sql/executor/executor.h"
#include "sql/foreign_keys.h"
#include "sql/session.h"

/* Zeroed, it is closed. It must not move while it is open. */
struct run {
	struct sql_session *session;
	struct call_context context;
	struct execution_request request;
	struct execution *execution;
	struct arena_mark memory; /* of the request's arena, before the execution */
	savepoint start;
	const struct resolver *resolver;
	struct key_events keys;
	bool sees_latest;
	bool has_begun;
	bool is_published;
};

struct run_request {
	const struct compiled *compiled;
	struct arena *arena; /* what is allocated from here on is the run's */
	const struct value *parameters;
	const struct shape *shape;
	bool sees_latest; /* whatever the isolation level */
};

/* Takes the snapshot. Close the run even if this fails. */
MUST_USE struct error *run_open(struct run *run, struct sql_session *session,
				const struct run_request *request);

/* Ends a load, whose rows have gone to the run's execution. */
MUST_USE struct error *run_finish_load(struct run *run);

/* The next row, which lasts until the next call, or NULL at the end. */
MUST_USE struct error *run_next(struct run *run, const struct value **row);

/* Call it if the run is to outlast its statement, so that it sees no later commit. */
MUST_USE struct error *run_put_aside(struct run *run);

/* Harmless if it is closed. */
void run_close(struct run *run);

/* "SELECT", "INSERT" and so on. */
const char *plan_command_name(const struct plan *plan);

/* Computes an expression that names no column, as a value of `type` in `arena`. */
MUST_USE struct error *evaluate_constant(struct sql_session *session,
					 const struct expression_request *expression,
					 struct arena *arena, struct value *value);
