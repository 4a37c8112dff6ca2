/*
 * The ring of extents in which a rollback segment keeps its undo. The head uses them in order, and
 * never skips one. If an open transaction has undo in the next, or a snapshot could need what is
 * there, a new extent is spliced in. A ring that cannot grow overwrites what only snapshots need,
 * and is full when its head reaches an open transaction's undo.
 *
 * The order lives in memory alone: after a start, the free extents come first in any order.
 */
#pragma once

#include "common/list.h"
#include "common/wait.h"
#include "storage/space/segment.h"
#include "storage/undo/format.h"

#define RING_SPARE_BLOCKS 32

struct ring_extent {
	struct list link;
	struct extent blocks;
	uint32_t users;	  /* open transactions with undo here */
	scn_t newest_end; /* of the others */
};

/* A place to write undo. */
struct undo_cursor {
	struct ring_extent *extent;
	block_address block;
	uint32_t sequence;
	uint16_t used; /* 0: the block is yet to be formatted */
};

struct ring_statistics {
	uint32_t extents, blocks, head_extent, head_block;
	uint64_t wraps, extends, shrinks;
};

struct ring {
	struct segment segment;
	struct mutex advancing; /* held to move the head to another extent */
	struct latch latch;	/* guards the rest */
	struct list extents;
	struct ring_extent *head;
	/* Part-filled blocks that ended transactions have left in the head's extent. */
	struct undo_cursor spare[RING_SPARE_BLOCKS];
	unsigned spare_count;
	bool found_no_room;	 /* since the head last moved, the image has refused it an extent */
	atomic_bool is_cornered; /* it can neither grow nor enter its next extent; needs no latch */
	struct ring_statistics statistics;
};

/* What one transaction holds of a ring. Zeroed, it holds nothing. */
struct ring_lease {
	struct undo_cursor cursor;
	struct bytes extents; /* of struct ring_extent *; one can appear twice */
};

MUST_USE struct error *ring_open(struct engine *engine, struct ring *ring, struct segment segment);
void ring_destroy(struct ring *ring);

/*
 * Finds the transaction a block that no other is using: a new one, or for its first records perhaps
 * a part-filled one. Fails with 53100 if the ring is full and cannot grow.
 */
MUST_USE struct error *ring_take_block(struct engine *engine, struct ring *ring,
				       struct ring_lease *lease, struct undo_cursor *cursor);

/* Protects a block that was written before this instance started. Before any block is taken. */
void ring_lease_block(struct ring *ring, struct ring_lease *lease, block_address block);

/* Ends the lease of a transaction that ended at `scn`. */
void ring_release(struct ring *ring, struct ring_lease *lease, scn_t scn);

/*
 * Frees the extents that nobody has needed since `scn`, while the ring is larger than
 * rollback_optimal_size. Nobody may have the address of undo as old as that.
 */
MUST_USE struct error *ring_shrink(struct engine *engine, struct ring *ring, scn_t scn);

struct ring_statistics ring_statistics(struct ring *ring);
