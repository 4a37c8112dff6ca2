/* Builds an index: the table's entries are sorted in runs of bounded size, and added in order. */
#include "common/task.h"
#include "storage/btree/cursor.h"
#include "storage/btree/grow.h"
#include "storage/space/allocator.h"
#include "storage/transaction/state.h"

#define RUN_MEMORY (32 * MIB)

struct build {
	struct engine *engine;
	const struct btree *tree;
	const struct snapshot *snapshot;
	struct arena scan;
	struct arena scratch;
	struct arena keys;
	struct bytes run; /* of struct entry */
};

static struct error *create_root(struct build *build)
{
	const struct btree *tree = build->tree;
	struct segment_layout table;
	struct node_image root;
	struct change *change;
	struct buffer *buffer;
	block_address address;

	TRY(segment_layout(build->engine, tree->heap.segment, &build->scratch, &table));
	TRY(allocator_take(build->engine, (struct block_source){tree->segment}, &address));
	ASSERT(address == btree_root(tree));
	image_begin(&root, NULL);
	root.node.dropped_scn = table.used_blocks > 1 ? build->snapshot->scn : SCN_NONE;
	TRY(change_open(build->engine, 1, btree_ref(tree, address), PIN_NEW, &change, &buffer));
	image_write(&root, change, buffer);
	change_close(change, buffer);
	return NULL;
}

static int compare_entries(const void *left, const void *right)
{
	struct position position = position_of(*(const struct entry *)right);

	task_yield_if_long();
	return entry_compare(*(const struct entry *)left, &position);
}

static struct error *add_run(struct build *build)
{
	struct entry *entries = (struct entry *)build->run.data;
	size_t count = build->run.size / sizeof(*entries);
	size_t sorted = 1;

	while (sorted < count && compare_entries(&entries[sorted - 1], &entries[sorted]) < 0)
		sorted++;
	if (sorted < count)
		qsort(entries, count, sizeof(*entries), compare_entries);
	TRY(grow_load(build->engine, build->tree, entries, count));
	build->run.size = 0;
	arena_reset(&build->keys);
	return NULL;
}

static struct error *add_rows(struct build *build)
{
	const struct btree *tree = build->tree;
	struct heap_scan *scan;
	struct index_key key;
	struct row row;

	TRY(heap_scan_open(&tree->heap, build->snapshot, &build->scan, &scan));
	for (;;) {
		TRY(heap_scan_next(scan, &row));
		if (!row.data.data)
			return add_run(build);
		arena_reset(&build->scratch);
		TRY(tree->key_of(tree->context, row.data, &build->scratch, &key));
		if (!key.bytes.data)
			continue;
		TRY(key_check_size(key.bytes));
		struct entry entry = {key.bytes, row.address};

		entry.key.data = arena_memdup(&build->keys, key.bytes.data, key.bytes.size);
		bytes_append(&build->run, &entry, sizeof(entry));
		if (build->run.size + build->keys.size >= RUN_MEMORY)
			TRY(add_run(build));
	}
}

/* Every entry of a new index is alive, so equal neighbours are duplicates. */
static struct error *find_duplicate(struct build *build, struct arena *arena, struct row *duplicate)
{
	const struct btree *tree = build->tree;
	struct held_entry previous = {0};
	struct index_key key = {0};
	struct cursor cursor;
	struct entry entry;

	cursor_start(&cursor, build->engine, tree, SCN_INFINITE, (struct position){0},
		     (struct position){.after_prefix = true}, false);
	for (;;) {
		TRY(cursor_next(&cursor, &entry));
		if (!entry.row.block)
			return NULL;
		if (!previous.entry.row.block || !slice_equal(previous.entry.key, entry.key)) {
			previous.entry = entry_copy(entry, previous.key);
			key.may_repeat = false;
		} else if (!key.may_repeat) {
			struct arena_mark mark = arena_mark(arena);
			struct row row;

			TRY(heap_fetch(&tree->heap, build->snapshot, entry.row, READ_ONLY, arena,
				       &row));
			TRY(tree->key_of(tree->context, row.data, arena, &key));
			if (!key.may_repeat) {
				*duplicate = row;
				return NULL;
			}
			arena_release(arena, mark);
		}
	}
}

struct error *btree_build(const struct btree *tree, const struct snapshot *snapshot,
			  struct arena *arena, struct row *duplicate)
{
	struct build build = {snapshot->transaction->engine, tree, snapshot};
	struct error *error = create_root(&build);

	*duplicate = (struct row){0};
	if (!error)
		error = add_rows(&build);
	if (!error && tree->unique)
		error = find_duplicate(&build, arena, duplicate);
	arena_destroy(&build.scan);
	arena_destroy(&build.scratch);
	arena_destroy(&build.keys);
	bytes_destroy(&build.run);
	return error;
}
