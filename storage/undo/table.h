/*
 * Reads and ends the transactions of any rollback segment through this instance's own cache. That
 * is always right, but takes the segment's lock element from its home; see outcome.h for the way
 * that does not.
 */
#pragma once

#include "storage/undo/outcome.h"

MUST_USE struct error *table_read_slot(struct engine *engine, struct xid xid,
				       struct transaction_slot *slot);

/* Marks an open or prepared transaction as ended. The SCN of its end is that of the change. */
MUST_USE struct error *table_end_transaction(struct engine *engine, struct block_ref table,
					     struct xid xid, scn_t *end_scn);

/* Makes a prepared transaction an open one. */
MUST_USE struct error *table_reopen_transaction(struct engine *engine, struct block_ref table,
						struct xid xid, scn_t *scn);

/* A segment's table as it is now. This one leaves the lock element where it is. */
MUST_USE struct error *table_copy(struct engine *engine, uint16_t segment,
				  struct transaction_table *table);

/* As outcome_find and undo_fetch. */
MUST_USE struct error *table_read_outcome(struct engine *engine, struct xid xid, scn_t snapshot,
					  struct outcome *outcome);
MUST_USE struct error *table_read_undo(struct engine *engine, struct xid xid,
				       struct undo_address address, struct undo_copy *copy);

/* The newest record of a transaction that is open and writes no more. */
MUST_USE struct error *table_newest_undo(struct engine *engine, struct xid xid,
					 const struct transaction_slot *slot,
					 struct undo_address *address);
