/* Index scans: each entry is checked against its row, as the snapshot sees that. */
#include "common/statistics.h"
#include "common/task.h"
#include "storage/btree/cursor.h"
#include "storage/btree/evidence.h"
#include "storage/heap/chain.h"
#include "storage/transaction/state.h"

/* A block is read once for all its rows when so many more entries name it. */
#define WORTH_WHOLE_BLOCK 3

struct btree_scan {
	const struct btree *tree;
	struct snapshot snapshot;
	enum read_intent intent;
	block_address block; /* the last block of the table that was read whole; 0 for none */
	struct versions versions;
	struct arena *memory; /* its rows */
	struct cursor cursor;
};

struct btree_scan *btree_scan_open(const struct btree *tree, const struct snapshot *snapshot,
				   const struct btree_range *range, struct arena *arena)
{
	struct btree_scan *scan = arena_alloc(arena, sizeof(*scan));

	scan->tree = tree;
	scan->snapshot = *snapshot;
	scan->block = 0;
	scan->memory = arena_child(arena);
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

static struct error *read_whole_block(struct btree_scan *scan, block_address block)
{
	struct version_request request = {.block.ref = heap_ref(&scan->tree->heap, block)};

	scan->block = 0;
	arena_reset(scan->memory);
	TRY(versions_read(&scan->snapshot, &request, scan->memory, &scan->versions));
	scan->block = block;
	return NULL;
}

static struct error *fetch(struct btree_scan *scan, struct row_address address, struct arena *arena,
			   struct row *row)
{
	const struct heap *heap = &scan->tree->heap;

	if (address.block != scan->block) {
		if (scan->intent != READ_ONLY ||
		    !cursor_stays_in(&scan->cursor, address.block, WORTH_WHOLE_BLOCK))
			return heap_fetch(heap, &scan->snapshot, address, scan->intent, arena, row);
		TRY(read_whole_block(scan, address.block));
	}
	struct row_version version = versions_row(&scan->versions, address.slot);

	stat_add(STAT_TABLE_FETCH_BY_ROWID, 1);
	*row = (struct row){.address = address};
	if (!version_is_row(version))
		return NULL;
	version.data.data = arena_memdup(arena, version.data.data, version.data.size);
	return chain_read(heap, &scan->snapshot, version, arena, &row->data);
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
		TRY(fetch(scan, entry.row, arena, row));
		if (row->data.data)
			TRY(row_has_key(scan->tree, row->data, entry.key, arena, &has_key));
		if (has_key)
			return NULL;
		arena_release(arena, mark);
		task_yield_if_long();
	}
}
