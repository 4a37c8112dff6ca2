/* Index scans: each entry is checked against its row, as the snapshot sees that. */
#include "common/task.h"
#include "storage/btree/cursor.h"
#include "storage/btree/evidence.h"
#include "storage/transaction/state.h"

struct btree_scan {
	const struct btree *tree;
	struct snapshot snapshot;
	enum read_intent intent;
	struct cursor cursor;
};

struct btree_scan *btree_scan_open(const struct btree *tree, const struct snapshot *snapshot,
				   const struct btree_range *range, struct arena *arena)
{
	struct btree_scan *scan = arena_alloc(arena, sizeof(*scan));

	scan->tree = tree;
	scan->snapshot = *snapshot;
	btree_scan_restart(scan, range);
	return scan;
}

void btree_scan_restart(struct btree_scan *scan, const struct btree_range *range)
{
	struct position low = {.key = range->low.prefix,
			       .after_prefix = range->low.exclusive && range->low.prefix.size};
	struct position high = {.key = range->high.prefix,
				.after_prefix = !range->high.exclusive || !range->high.prefix.size};

	scan->intent = range->intent;
	cursor_start(&scan->cursor, scan->snapshot.transaction->engine, scan->tree,
		     scan->snapshot.scn, low, high, range->backward);
}

struct error *btree_scan_next(struct btree_scan *scan, struct arena *arena, struct row *row)
{
	for (;;) {
		struct arena_mark mark = arena_mark(arena);
		struct entry entry;
		bool has_key = false;

		TRY(cursor_next(&scan->cursor, &entry));
		if (!entry.row.block) {
			*row = (struct row){0};
			return NULL;
		}
		TRY(heap_fetch(&scan->tree->heap, &scan->snapshot, entry.row, scan->intent, arena,
			       row));
		if (row->data.data)
			TRY(row_has_key(scan->tree, row->data, entry.key, arena, &has_key));
		if (has_key)
			return NULL;
		arena_release(arena, mark);
		task_yield_if_long();
	}
}
