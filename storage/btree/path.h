/*
 * Finds nodes. Only one is pinned at a time, and branches are read without taking them from a
 * writer.
 */
#pragma once

#include "storage/btree/node.h"

/* The root never moves. */
static inline block_address btree_root(const struct btree *tree)
{
	return tree->segment.header + 1;
}

static inline struct block_ref btree_ref(const struct btree *tree, block_address address)
{
	return (struct block_ref){.address = address, .object = tree->segment.object};
}

MUST_USE struct error *node_read(struct engine *engine, const struct btree *tree,
				 block_address address, struct block_reading *reading);

MUST_USE struct error *node_copy(struct engine *engine, const struct btree *tree,
				 block_address address, struct node_image *image);

/* An entry that outlives the pin of its node. */
struct held_entry {
	struct entry entry;
	uint8_t key[BTREE_MAX_KEY];
};

/* Reads the leaf in which an entry at the position belongs. */
MUST_USE struct error *path_read_leaf(struct engine *engine, const struct btree *tree,
				      const struct position *position,
				      struct block_reading *reading);

/* Reads the last leaf that begins before the position, and gives where it begins. */
MUST_USE struct error *path_read_leaf_before(struct engine *engine, const struct btree *tree,
					     const struct position *position,
					     struct block_reading *reading, struct held_entry *low);

/* A node that is pinned for writing, with its open change. */
struct node_edit {
	struct change *change;
	struct buffer *buffer;
	const struct btree_node *node;
	/* The entry that the parent lacks, if it did not know the node; else its child is 0. */
	struct held_entry missing;
	scn_t missing_scn; /* when that link was seen */
};

/* Pins the node of this level in which an entry at the position belongs. */
MUST_USE struct error *path_edit(struct engine *engine, const struct btree *tree,
				 const struct position *position, unsigned level,
				 struct node_edit *edit);
