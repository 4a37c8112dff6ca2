/* The entries that an index must have, worked out from its table. */
#pragma once

#include "storage/btree/node.h"

/* The entry's key lasts only for the call. */
typedef struct error *entry_visitor(void *context, struct entry entry);

/* Visits the entry of each row that the snapshot sees, in the table's order. May wait. */
MUST_USE struct error *visit_table_entries(const struct btree *tree,
					   const struct snapshot *snapshot, entry_visitor *visit,
					   void *context);
