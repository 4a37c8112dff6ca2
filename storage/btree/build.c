/*
 * Builds an index. Entries are added in order, a batch at a time, so that each leaf is written
 * once: as they come for as long as the table has them in order, and the rest after a sort.
 */
#include "common/runtime.h"
#include "common/task.h"
#include "storage/btree/cursor.h"
#include "storage/btree/entries.h"
#include "storage/btree/grow.h"
#include "storage/space/allocator.h"
#include "storage/temporary/sorter.h"
#include "storage/transaction/state.h"

#define BATCH_MEMORY (256 * KIB)

struct build {
	struct engine *engine;
	const struct btree *tree;
	const struct snapshot *snapshot;
	struct arena scratch;
	struct arena keys;
	struct bytes batch; /* of struct entry */
	struct bytes last_key;
	bool is_sorting;
	struct sorter sorter;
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
	node_image_begin(&root, NULL);
	root.node.dropped_scn = table.used_blocks > 1 ? build->snapshot->scn : SCN_NONE;
	TRY(change_open(build->engine, 1, btree_ref(tree, address), PIN_NEW, &change, &buffer));
	node_image_write(&root, change, buffer);
	change_close(change, buffer);
	return NULL;
}

static int compare_entries(const void *left, const void *right)
{
	struct position position = position_of(*(const struct entry *)right);

	return entry_compare(*(const struct entry *)left, &position);
}

static struct error *add_batch(struct build *build)
{
	struct entry *entries = (struct entry *)build->batch.data;
	size_t count = build->batch.size / sizeof(*entries);
	size_t sorted = 1;

	/* Equal keys come in the order of the table's extents, and not always of addresses. */
	while (sorted < count && compare_entries(&entries[sorted - 1], &entries[sorted]) < 0)
		sorted++;
	if (sorted < count)
		qsort(entries, count, sizeof(*entries), compare_entries);
	TRY(grow_load(build->engine, build->tree, entries, count));
	build->batch.size = 0;
	arena_reset(&build->keys);
	return task_check_interrupt();
}

static struct error *add_in_order(struct build *build, struct slice key, struct row_address address)
{
	struct entry entry = {slice_of(arena_memdup(&build->keys, key.data, key.size), key.size),
			      address};

	bytes_append(&build->batch, &entry, sizeof(entry));
	return build->batch.size + build->keys.size >= BATCH_MEMORY ? add_batch(build) : NULL;
}

static struct error *add_entry(struct build *build, struct slice key, struct row_address address)
{
	if (!build->is_sorting && slice_compare(bytes_slice(&build->last_key), key) <= 0) {
		build->last_key.size = 0;
		bytes_append(&build->last_key, key.data, key.size);
		return add_in_order(build, key, address);
	}
	if (!build->is_sorting) {
		build->is_sorting = true;
		sorter_begin(&build->sorter, current_parameters()->work_mem, 0);
		/* What is still in the batch would otherwise have to make room for the rest. */
		for (size_t at = 0; at < build->batch.size; at += sizeof(struct entry)) {
			const struct entry *entry = (const void *)(build->batch.data + at);

			TRY(add_entry(build, entry->key, entry->row));
		}
		build->batch.size = 0;
		arena_reset(&build->keys);
	}

	uint8_t row[sizeof(address.block) + sizeof(address.slot)];

	store_le32(row, address.block);
	store_le16(row + sizeof(address.block), address.slot);
	return sorter_add(&build->sorter, (struct record){key, slice_of(row, sizeof(row))});
}

static struct error *add_sorted(struct build *build)
{
	struct record record;
	bool found;

	TRY(sorter_finish(&build->sorter));
	for (;;) {
		TRY(sorter_next(&build->sorter, &record, &found));
		if (!found)
			return NULL;

		struct row_address address = {load_le32(record.row.data),
					      load_le16(record.row.data + sizeof(address.block))};

		TRY(add_in_order(build, record.key, address));
	}
}

static struct error *add_row(void *build, struct entry entry)
{
	TRY(key_check_size(entry.key));
	return add_entry(build, entry.key, entry.row);
}

static struct error *add_rows(struct build *build)
{
	TRY(visit_table_entries(build->tree, build->snapshot, add_row, build));
	if (build->is_sorting)
		TRY(add_sorted(build));
	return add_batch(build);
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
	arena_destroy(&build.scratch);
	arena_destroy(&build.keys);
	bytes_destroy(&build.batch);
	bytes_destroy(&build.last_key);
	sorter_destroy(&build.sorter);
	return error;
}
