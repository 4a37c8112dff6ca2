/* A transaction as the engine's own modules see it: logging undo, and waiting for another. */
#pragma once

#include "common/list.h"
#include "dlm/lock.h"
#include "storage/transaction/horizon.h"
#include "storage/undo/rollback_segment.h"

struct changed_block {
	struct block_ref ref;
	uint8_t itl;
};

/* What v$transaction shows. Other tasks read it. */
struct transaction_progress {
	_Atomic struct xid xid;
	_Atomic scn_t start_scn;
	_Atomic uint32_t undo_blocks;
	_Atomic uint32_t undo_records;
};

struct transaction {
	struct engine *engine;
	struct lock_group *locks;
	uint32_t sid;
	uint64_t lock_timeout_ms;
	struct list link;
	_Atomic scn_t oldest_snapshot; /* SCN_INFINITE with none */
	_Atomic scn_t oldest_horizon;  /* the horizon when that was taken */
	savepoint changes;	       /* never lowered by a rollback to a savepoint */

	/* Other transactions that were in a write's way. A new snapshot forgets both. */
	struct xid found_open; /* the last that was found not to have ended */
	struct xid skipped;    /* the last that was alive too: SKIP LOCKED need not ask again */

	/* These describe the open transaction. */
	struct xid xid;
	struct rollback_segment *segment; /* NULL with none open */
	struct ring_lease lease;
	struct undo_address newest_undo;
	struct bytes changed; /* of struct changed_block: those that its commit cleans out */
	struct bytes emptied; /* blocks that will have room when it ends */
	struct bytes filled;  /* and those that will if it rolls back */
	struct transaction_progress progress;
};

static inline struct resource_name xid_resource(const char *type, struct xid xid)
{
	return RESOURCE(type, (uint32_t)xid.segment << 16 | xid.slot, xid.sequence);
}

/* Registers the TX lock type and v$transaction. */
struct transaction_list *transaction_list_create(struct engine *engine);
void transaction_list_destroy(struct transaction_list *list);

struct oldest transaction_list_oldest(struct engine *engine);

/*
 * Begins the transaction if need be, and makes room for an undo record with this many bytes after
 * it. Call it with no change open and nothing pinned.
 */
MUST_USE struct error *undo_reserve(struct transaction *transaction, size_t bytes);

/*
 * Adds a reserved record to the change, filling in what the transaction knows. Gives the entry that
 * the data block must now hold for it. The caller releases `pin` after the change's commit.
 */
MUST_USE struct error *undo_append(struct transaction *transaction, struct change *change,
				   struct undo_record record, struct slice bytes,
				   struct buffer **pin, struct itl_entry *entry);

/* Logs a reserved UNDO_PREPARE record, and marks the slot as prepared. */
MUST_USE struct error *undo_log_prepare(struct transaction *transaction, struct slice bytes,
					scn_t *scn);

/* Lets go of the open transaction, whether or not its slot has ended. Its waiters wake here. */
void transaction_forget(struct transaction *transaction);

/* A commit cleans out up to a tenth of the cache. The rest wait for their next writer. */
bool transaction_may_clean_out_more(const struct transaction *transaction);

/* Notes a block that inserts should try again once the transaction has ended. */
void transaction_note_room(struct transaction *transaction, struct segment segment,
			   block_address block);
/* The same, for the case that it rolls back. */
void transaction_note_filled(struct transaction *transaction, struct segment segment,
			     block_address block);
bool transaction_just_noted_room(const struct transaction *transaction, block_address block);

/* Waits until another transaction has ended; rolls it back if it is dead. Hold no pin. */
MUST_USE struct error *transaction_wait_for(struct transaction *transaction, struct xid other,
					    bool no_wait);
/* The same for whichever of several ends first. */
MUST_USE struct error *transaction_wait_for_any(struct transaction *transaction,
						const struct xid *others, size_t count,
						bool no_wait);
