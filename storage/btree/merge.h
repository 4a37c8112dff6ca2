/*
 * Takes leaves that get no more inserts out of the tree. Before each split a few leaves are picked
 * at random; those that are dead or sparse are merged into their left neighbours. So an index stays
 * within a constant factor of its live entries, with no vacuum.
 *
 * A merged leaf becomes an empty block, and whoever reaches it starts again from the root. It is
 * used again only when the horizon has passed, and so everyone who could know its address has
 * ended.
 */
#pragma once

#include "storage/btree/path.h"

/* `arena` is for scratch. */
MUST_USE struct error *merge_some_leaves(const struct btree *tree, struct transaction *transaction,
					 struct arena *arena);
