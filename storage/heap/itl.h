/*
 * A writer's dealings with a block's transaction list. These may ask another instance about an
 * outcome while the block is pinned, which is far cheaper than to lose the block meanwhile. So they
 * may fail with CGS_RECONFIGURED: release the block, outlast the reconfiguration and start again.
 */
#pragma once

#include "storage/heap/page.h"
#include "storage/transaction/state.h"

#define NO_ITL (-1)

/* Cleans the entry out if its transaction has ended. Otherwise it stays ITL_OPEN. */
MUST_USE struct error *itl_settle(struct engine *engine, struct page_edit *edit, unsigned index);

/* Widens the gap to `size` bytes if it can, by cleanout and compaction. Moves the rows. */
MUST_USE struct error *itl_make_room(struct transaction *transaction, struct page_edit *edit,
				     size_t size, bool *enough);

/* The transaction's own entry, or one that it may take; NO_ITL if all are open and no more fit. */
MUST_USE struct error *itl_claim(const struct heap *heap, struct transaction *transaction,
				 struct page_edit *edit, int *index);

/*
 * Logs the undo of a change to the block, and makes entry `record.itl` the transaction's. The
 * caller then changes the rows, closes the change and releases `undo`.
 */
MUST_USE struct error *itl_log_undo(struct transaction *transaction, struct page_edit *edit,
				    struct undo_record record, struct slice bytes,
				    struct buffer **undo);
