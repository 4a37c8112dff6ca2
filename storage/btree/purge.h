/*
 * Drops a leaf's dead entries: those whose key no version of the row has had since the horizon.
 * The rows are read with the leaf unpinned. Whoever gives one its key again then inserts the entry,
 * and so either raises the leaf's revision, which stops the purge, or comes after it.
 */
#pragma once

#include "storage/btree/path.h"

/*
 * Looks at the entries of one key or, for NULL, at all; then a few are sampled first, and a leaf
 * that seems alive is left alone. `arena` is for scratch.
 */
MUST_USE struct error *purge_leaf(const struct btree *tree, struct transaction *transaction,
				  block_address leaf, const struct slice *key, struct arena *arena,
				  bool *dropped_any);
