/* An entry is only a hint. This asks the table what is true of it. */
#pragma once

#include "storage/btree/node.h"

MUST_USE struct error *row_has_key(const struct btree *tree, struct slice row, struct slice key,
				   struct arena *arena, bool *has_key);

/* Which versions of the entry's row have its key. */
struct evidence {
	bool visible;	   /* the one that the snapshot sees */
	bool some_newer;   /* at least one that it does not see; a long row counts, unread */
	bool some_between; /* the same, with the newest version left out */
	bool all_newer;	   /* every one that it does not see, for certain; true if there is none */
	struct xid writer; /* of the newest unseen version; no XID if there is none */
};

/* For entries whose rows lie in one block, which is rewound once. `arena` is for scratch. */
MUST_USE struct error *evidence_gather(const struct btree *tree, const struct snapshot *snapshot,
				       const struct entry *entries, size_t count,
				       struct arena *arena, struct evidence *evidence);
