/*
 * Runs a plan. An execution belongs to one session, and may be put aside between rows for as long
 * as its arena, its snapshot and its plan live. Any call that returns an error may wait.
 *
 * A statement that writes does all its work in the first execution_next, so nothing has been
 * returned when it asks for a restart. The caller then closes it, rolls back to the statement's
 * savepoint, runs it with `lock_only` and a new snapshot, and runs it again with another. The
 * lock-only run locks every row that the statement would change, returns no rows, and never asks
 * for a restart. The run after it may, though rarely.
 */
#pragma once

#include "sql/planner/plan.h"
#include "storage/transaction/transaction.h"

struct execution;

/*
 * Told of a row once it and its index entries are written. `old` has no data for an insert, and
 * `new` none for a delete; both last for the call only. Nothing is pinned, so it may wait.
 */
typedef struct error *row_observer(void *observer, const struct relation *table, struct slice old,
				   struct slice new);

/* It is copied. What it points to must last until execution_close. */
struct execution_request {
	const struct plan *plan;
	struct arena *arena; /* holds the execution; reset it only after execution_close */
	const struct call_context *context; /* `session` is the sql_session; `arena` is not used */
	struct snapshot snapshot;	    /* not needed by a PLAN_EXPRESSION */
	const struct value *parameters;	    /* one for each of the plan's parameter_types */
	const struct shape *shape;	    /* if the plan was made with one */
	bool lock_only;
	row_observer *row_written; /* may be NULL */
	void *observer;
};

/* Does not wait. Fails if a literal is not valid for its type, and leaves nothing to close. */
MUST_USE struct error *execution_open(const struct execution_request *request,
				      struct execution **execution);

/*
 * The next row, which lasts until the next call, or NULL at the end. A plan that returns no rows
 * is run by one call. After an error, only execution_close may follow.
 */
MUST_USE struct error *execution_next(struct execution *execution, const struct value **row);

/* Whether it ended early because a row that it was to write changed in a way that matters. */
bool execution_needs_restart(const struct execution *execution);

/* For the command tag: the rows written, or else those returned so far. */
uint64_t execution_row_count(const struct execution *execution);

void execution_close(struct execution *execution);

/*
 * For a PLAN_EXPRESSION. `row` has a value for every column of its relation, or is NULL if there
 * is none. The result lasts until the next call.
 */
MUST_USE struct error *execution_evaluate(struct execution *execution, const struct value *row,
					  struct value *result);

/*
 * For a PLAN_LOAD. `values` have their columns' types and typmods already, and are not kept.
 * Defaults, NOT NULL and CHECK apply at once. Rows are stored in batches, so a duplicate key may
 * show in a later call, or in execution_load_finish.
 */
MUST_USE struct error *execution_load(struct execution *execution, const struct value *values);
MUST_USE struct error *execution_load_finish(struct execution *execution);
