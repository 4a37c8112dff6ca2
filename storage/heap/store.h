/* Changes to single slots, with their undo. These know nothing of long rows or of isolation. */
#pragma once

#include "storage/heap/version.h"

/* The rows at the end that did not go in, and the room of the block that is being filled. */
struct store_rest {
	size_t count, room;
};

/*
 * Each row is within heap_inline_limit. Stops at a row that is better cut up, because it is too
 * long for the blocks that have room. A link never is.
 */
MUST_USE struct error *store_insert(const struct heap *heap, struct transaction *transaction,
				    struct row *rows, size_t count, uint8_t flags,
				    struct store_rest *rest);

struct store_write {
	enum row_action action;
	enum row_wait wait;
	struct row_address address;
	struct row_version expected; /* with no flags, nothing matches, so the row is only locked */
	struct row_version replacement; /* for ROW_UPDATE; within heap_inline_limit */
	scn_t unchanged_since; /* if set, a match also needs proof of that from the block */
};

enum store_outcome {
	STORE_DONE,
	STORE_MISMATCH, /* the row is locked instead; see `found` */
	STORE_NO_ROOM,	/* the same, though it matched */
	STORE_NO_ROW,
	STORE_SKIPPED,
};

struct store_result {
	enum store_outcome outcome;
	bool was_own;		  /* the transaction had the row's lock before */
	struct row_version found; /* in the arena */
};

/* Waits for the row's lock, and for an entry in the block's transaction list. */
MUST_USE struct error *store_write(const struct heap *heap, struct transaction *transaction,
				   const struct store_write *write, struct arena *arena,
				   struct store_result *result);
