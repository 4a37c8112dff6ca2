/* Adds entries to a level of the tree, and splits the nodes that are full. */
#pragma once

#include "storage/btree/path.h"

/*
 * Puts the entry into the pinned node, or vouches again for the one that is there, which stops a
 * purge that took it for dead. Returns false if the node has no room.
 */
bool grow_place(struct node_edit *edit, struct entry entry);

/* Closes the edit, and enters in the parent a split that is under way or that a crash cut short. */
MUST_USE struct error *grow_finish_edit(struct engine *engine, const struct btree *tree,
					struct node_edit *edit);

/* Splits a node that had no room for the entry, unless it has some by now. */
MUST_USE struct error *grow_split(struct engine *engine, const struct btree *tree,
				  block_address address, struct entry incoming);

/* Adds leaf entries that are in order, as many under one pin as the leaf takes. */
MUST_USE struct error *grow_load(struct engine *engine, const struct btree *tree,
				 const struct entry *entries, size_t count);
