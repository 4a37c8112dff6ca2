#include "storage/btree/cursor.h"

#include "common/task.h"

void cursor_start(struct cursor *cursor, struct engine *engine, const struct btree *tree,
		  scn_t snapshot, struct position low, struct position high, bool backward)
{
	cursor->engine = engine;
	cursor->tree = tree;
	cursor->snapshot = snapshot;
	cursor->low = low;
	cursor->high = high;
	cursor->backward = backward;
	cursor->more_leaves = true;
	cursor->next_leaf = 0;
	cursor->given = cursor->count = 0;
}

void cursor_start_at_key(struct cursor *cursor, struct engine *engine, const struct btree *tree,
			 struct slice key)
{
	cursor_start(cursor, engine, tree, SCN_INFINITE, (struct position){key},
		     (struct position){key, {UINT32_MAX, UINT16_MAX}}, false);
}

static void copy_range(struct cursor *cursor, const struct btree_node *leaf)
{
	size_t size = 0;

	cursor->given = cursor->count = 0;
	for (unsigned i = node_search(leaf, &cursor->low); i < leaf->count; i++) {
		struct entry entry = node_entry(leaf, i);

		if (entry_compare(entry, &cursor->high) >= 0)
			break;
		cursor->offsets[cursor->count++] = size;
		size += entry_encode(entry, 0, cursor->entries + size);
	}
}

/* Entries that a later split moves right were copied already, or came after the snapshot. */
static struct error *read_forward(struct cursor *cursor, struct block_reading *reading)
{
	if (cursor->next_leaf) {
		TRY(node_read(cursor->engine, cursor->tree, cursor->next_leaf, reading));
		if (node_is_gone(reading->block)) {
			block_reading_release(reading);
			cursor->next_leaf = 0;
		}
	}
	if (!cursor->next_leaf)
		TRY(path_read_leaf(cursor->engine, cursor->tree, &cursor->low, reading));
	const struct btree_node *leaf = reading->block;

	copy_range(cursor, leaf);
	cursor->next_leaf = leaf->right;
	cursor->more_leaves = leaf->right && entry_compare(node_high_key(leaf), &cursor->high) < 0;
	if (cursor->more_leaves) {
		cursor->edge.entry = entry_copy(node_high_key(leaf), cursor->edge.key);
		cursor->low = position_of(cursor->edge.entry);
	}
	return NULL;
}

/* Leaves have no left link, so each is found from the root. */
static struct error *read_backward(struct cursor *cursor, struct block_reading *reading)
{
	struct held_entry low;

	TRY(path_read_leaf_before(cursor->engine, cursor->tree, &cursor->high, reading, &low));
	copy_range(cursor, reading->block);
	cursor->more_leaves = entry_compare(low.entry, &cursor->low) > 0;
	cursor->edge.entry = entry_copy(low.entry, cursor->edge.key);
	cursor->high = position_of(cursor->edge.entry);
	return NULL;
}

static struct error *read_leaf(struct cursor *cursor)
{
	struct block_reading reading;

	task_yield_if_long();
	TRY(task_check_interrupt());
	TRY(cursor->backward ? read_backward(cursor, &reading) : read_forward(cursor, &reading));
	scn_t dropped_scn = ((const struct btree_node *)reading.block)->dropped_scn;

	block_reading_release(&reading);
	if (dropped_scn <= cursor->snapshot)
		return NULL;
	struct error *error = error_new("72000", "snapshot too old");

	error_detail(error, "Index object %u lacks entries for rows as they were at the snapshot.",
		     cursor->tree->segment.object);
	return error_hint(error,
			  "The index is newer than the transaction. Run the transaction again.");
}

static struct entry entry_at(const struct cursor *cursor, unsigned turn)
{
	unsigned index = cursor->backward ? cursor->count - 1 - turn : turn;

	return entry_decode(cursor->entries + cursor->offsets[index], 0);
}

bool cursor_stays_in(const struct cursor *cursor, block_address block, unsigned count)
{
	for (unsigned turn = cursor->given; turn < cursor->given + count; turn++)
		if (turn == cursor->count || entry_at(cursor, turn).row.block != block)
			return false;
	return true;
}

struct error *cursor_next(struct cursor *cursor, struct entry *entry)
{
	while (cursor->given == cursor->count) {
		if (!cursor->more_leaves) {
			*entry = (struct entry){0};
			return NULL;
		}
		TRY(read_leaf(cursor));
	}
	*entry = entry_at(cursor, cursor->given++);
	return NULL;
}
