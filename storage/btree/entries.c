#include "storage/btree/entries.h"

static struct error *visit_rows(const struct btree *tree, struct heap_scan *scan,
				struct arena *keys, entry_visitor *visit, void *context)
{
	struct index_key key;
	struct row row;

	for (;;) {
		TRY(heap_scan_next(scan, &row));
		if (!row.data.data)
			return NULL;
		arena_reset(keys);
		TRY(tree->key_of(tree->context, row.data, keys, &key));
		if (key.bytes.data)
			TRY(visit(context, (struct entry){key.bytes, row.address}));
	}
}

struct error *visit_table_entries(const struct btree *tree, const struct snapshot *snapshot,
				  entry_visitor *visit, void *context)
{
	struct arena memory = {0}, keys = {0};
	struct heap_scan *scan;
	struct error *error = heap_scan_open(&tree->heap, snapshot, &memory, &scan);

	if (!error)
		error = visit_rows(tree, scan, &keys, visit, context);
	arena_destroy(&memory);
	arena_destroy(&keys);
	return error;
}
