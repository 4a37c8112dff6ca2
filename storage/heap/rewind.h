/* Takes rows back to a snapshot, by applying the undo of each change that it must not see. */
#pragma once

#include "storage/heap/version.h"

struct rewind {
	/* Set by the caller. */
	struct engine *engine;
	struct arena *arena;
	struct block_ref ref;
	scn_t scn;
	struct xid own;
	savepoint own_changes;
	bool repeatable;
	bool want_newer;
	bool local_only; /* give up, and set `incomplete`, rather than ask another instance */

	struct versions versions;
	bool incomplete;
	struct xid found_open; /* the last transaction that was asked about, and had not ended */

	/* Private. */
	uint16_t first_slot;
	/* The block was cleaned of a transaction that ended after the snapshot. */
	bool cleaned_after;
	struct rewind_chain *chains;
	unsigned chain_count;
};

/* Copies all that is needed from the block, which can then be released. Never waits. */
MUST_USE struct error *rewind_capture(struct rewind *rewind, const struct heap_page *page,
				      bool one_slot, uint16_t slot);

MUST_USE struct error *rewind_run(struct rewind *rewind);
