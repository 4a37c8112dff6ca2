/*
 * What became of a transaction, and its undo, wherever it ran. Questions go to the home of its
 * rollback segment, which answers from its cache, so that undo is never pinged.
 */
#pragma once

#include "storage/undo/format.h"

/*
 * "Not ended" promises an end after this instance's SCN at the time of asking, and so serves only
 * snapshots that were taken before. An end is durable, and known to every member's clock.
 */
struct outcome {
	bool ended;
	bool exact; /* otherwise `scn` is an upper bound */
	scn_t scn;
};

/* Whether an end tells a snapshot all that it needs. A bound above the snapshot decides nothing. */
static inline bool outcome_serves(struct outcome outcome, scn_t snapshot)
{
	return outcome.exact || outcome.scn <= snapshot;
}

struct outcomes *outcomes_create(void);
void outcomes_destroy(struct outcomes *outcomes);

void outcome_remember(struct engine *engine, struct xid xid, struct outcome ended);

/* Finds an outcome that serves the snapshot in memory, if it can. Never waits. */
bool outcome_peek(struct engine *engine, struct xid xid, scn_t snapshot, struct outcome *outcome);

/* Finds one in any case, or fails with 72000. Writers ask with SCN_INFINITE. */
MUST_USE struct error *outcome_find(struct engine *engine, struct xid xid, scn_t snapshot,
				    struct outcome *outcome);

/* The same for a caller that has a data block pinned: it may fail with CGS_RECONFIGURED. */
MUST_USE struct error *outcome_find_once(struct engine *engine, struct xid xid, scn_t snapshot,
					 struct outcome *outcome);

/*
 * Some of the records that led to one entry of a block's transaction list, newest first. Each is
 * the one that the `replaced` entry of the one before names.
 */
struct undo_run {
	struct arena *arena;
	struct slice rest;
};

/* Takes the next record, if there is one. */
bool undo_run_next(struct undo_run *run, struct undo_copy *copy);

struct undo_question {
	struct xid xid;
	scn_t snapshot;
	struct undo_address address; /* of the first record for `run` */
	struct undo_run *run;	     /* NULL for the outcome alone */
};

/*
 * As outcome_find, but always asks. If that takes a message and the snapshot does not see the
 * transaction, the answer may bring the undo that a reader would ask for next.
 */
MUST_USE struct error *outcome_find_with_undo(struct engine *engine, struct undo_question question,
					      struct outcome *outcome);

/* Reads one of the transaction's records, or fails with 72000. */
MUST_USE struct error *undo_fetch(struct engine *engine, struct xid xid,
				  struct undo_address address, struct undo_copy *copy);

/* The same, but may fail with CGS_RECONFIGURED. */
MUST_USE struct error *undo_fetch_once(struct engine *engine, struct xid xid,
				       struct undo_address address, struct undo_copy *copy);

/* Whether questions about the transaction need no message. */
bool undo_is_local(const struct engine *engine, struct xid xid);

/* Where a segment's transaction table is. */
MUST_USE struct error *undo_table_ref(struct engine *engine, uint16_t segment,
				      struct block_ref *ref);
