/* Walks the entries of a range, a leaf at a time, with nothing pinned between calls. */
#pragma once

#include "storage/btree/path.h"

struct cursor {
	struct engine *engine;
	const struct btree *tree;
	scn_t snapshot;
	struct position low, high; /* from `low` up to, and without, `high` */
	bool backward;
	bool more_leaves;
	block_address next_leaf; /* going forward; 0 before the first */
	struct held_entry edge;	 /* where the last leaf ended or, going backward, began */
	unsigned given, count;
	uint16_t offsets[NODE_MAX_ENTRIES];
	uint8_t entries[BLOCK_SIZE];
};

/* A leaf that has dropped entries since `snapshot` gives 72000. The keys must outlive the walk. */
void cursor_start(struct cursor *cursor, struct engine *engine, const struct btree *tree,
		  scn_t snapshot, struct position low, struct position high, bool backward);

/* All entries of one key. */
void cursor_start_at_key(struct cursor *cursor, struct engine *engine, const struct btree *tree,
			 struct slice key);

/* Whether the next `count` entries are at hand, and all name rows of this block. */
bool cursor_stays_in(const struct cursor *cursor, block_address block, unsigned count);

/* The entry's key lasts until the next call. At the end, its row's block is 0. */
MUST_USE struct error *cursor_next(struct cursor *cursor, struct entry *entry);
