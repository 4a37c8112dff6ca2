/*
 * A portal is a prepared statement with values for its parameters, on its way through its rows.
 * Simple queries, the extended protocol and SQL's cursors all run through one. It ends with its
 * transaction, unless it is a cursor WITH HOLD.
 */
#pragma once

#include "sql/prepared.h"
#include "sql/run.h"

enum portal_state {
	PORTAL_READY,
	PORTAL_STARTED,
	PORTAL_FAILED, /* by an error, or because its transaction's work has ended under it */
};

/* Rows in a portal's own memory, one after another. */
struct stored_rows {
	struct value *values;
	size_t count;
	size_t next;
};

struct portal {
	struct list link;
	struct arena arena;
	const char *name;
	uint64_t serial; /* in order of creation */
	enum portal_state state;
	struct prepared *prepared;
	struct compiled *compiled; /* what is running, once it has started */
	struct value *parameters;
	const enum sql_format *formats; /* as in Bind */
	size_t format_count;

	bool is_cursor; /* it runs the query of a DECLARE, not the DECLARE */
	bool is_holdable;
	bool is_held; /* it has outlived its transaction */

	/* Where its rows come from: one of these three. */
	struct run run;
	struct stored_rows stored;
	struct {
		const char *cursor;
		uint64_t serial; /* the cursor's, whose name may be used again */
		uint64_t left;
	} fetch;

	struct sql_description result; /* once it has started; the columns are in text format */
	uint64_t row_count;	       /* for the tag */
	const char *command;
	bool is_counted; /* the tag ends with `row_count` */
};

/* Fails with 42P03 if the name is taken; the unnamed portal is replaced. Shares `prepared`. */
MUST_USE struct error *portal_create(struct sql_session *session, const char *name,
				     struct prepared *prepared, struct portal **portal);
void portal_close(struct sql_session *session, struct portal *portal);

/* NULL if there is none. */
struct portal *portal_find(struct sql_session *session, const char *name);

/* Takes locks and a snapshot for a plan, or carries out a utility statement. */
MUST_USE struct error *portal_start(struct sql_session *session, struct portal *portal);

/* The next row of a started portal, or NULL at the end. An error is the end of the portal. */
MUST_USE struct error *portal_next(struct sql_session *session, struct portal *portal,
				   const struct value **row);

/* What it returns. Memory comes from `arena`. */
MUST_USE struct error *portal_describe(struct sql_session *session, const struct portal *portal,
				       struct arena *arena, struct sql_description *description);
MUST_USE struct error *prepared_describe(struct sql_session *session,
					 const struct prepared *prepared, struct arena *arena,
					 struct sql_description *description);

/* Gives up its execution, after which it can only be closed. */
void portal_fail(struct portal *portal);

static inline enum sql_format format_at(const enum sql_format *formats, size_t count, size_t index)
{
	return count == 0 ? SQL_FORMAT_TEXT : formats[count == 1 ? 0 : index];
}

/* For the transaction. None of these closes the running portal. */

/* Stores the remaining rows of cursors WITH HOLD, and stops every other execution. */
MUST_USE struct error *portals_prepare_commit(struct sql_session *session);
void portals_stop_all(struct sql_session *session);
void portals_end_transaction(struct sql_session *session, bool committed);
/* Closes those made after the first `serial`. */
void portals_close_newer(struct sql_session *session, uint64_t serial);
void portals_destroy(struct sql_session *session);
