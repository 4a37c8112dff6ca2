/*
 * Drops a leaf's dead entries: those whose key no version of the row has had since the horizon.
 * The rows are read with the leaf unpinned. Whoever gives one its key again then inserts the entry,
 * and so either raises the leaf's revision, which stops the purge, or comes after it.
 */
#pragma once

#include "storage/btree/path.h"

/* Which entries to examine. A leaf that seems alive is left alone. */
enum purge_scope {
	PURGE_KEY,
	PURGE_IF_FIRST_DEAD,
	PURGE_IF_SAMPLE_DEAD,
};

/* `key` is for PURGE_KEY, and `arena` for scratch. */
MUST_USE struct error *purge_leaf(const struct btree *tree, struct transaction *transaction,
				  block_address leaf, enum purge_scope scope,
				  const struct slice *key, struct arena *arena, bool *dropped_any);

/*
 * Drops an entry that was dead until the transaction's latest change gave its row the key again.
 * The caller is inserting that very entry, and has yet to.
 */
MUST_USE struct error *purge_revived(const struct btree *tree, struct transaction *transaction,
				     struct entry entry, struct arena *arena);
