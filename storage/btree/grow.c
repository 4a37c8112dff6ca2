#include "storage/btree/grow.h"

#include "common/statistics.h"
#include "common/task.h"
#include "storage/space/allocator.h"

bool grow_place(struct node_edit *edit, struct entry entry)
{
	const struct btree_node *node = edit->node;
	struct position position = position_of(entry);
	unsigned index = node_search(node, &position);

	if (node_has_at(node, index, &position)) {
		if (!node->level)
			CHANGE_SET(edit->change, edit->buffer, node->revision, node->revision + 1);
		return true;
	}
	if (!node_has_room(node, entry))
		return false;
	node_insert(edit->change, edit->buffer, index, entry);
	return true;
}

/*
 * Enters a child in its parent, given a link to it that was seen at `seen`. If the parent has lost
 * a child since, it may have been this one, so the entry is left to the next writer that misses it.
 */
static struct error *enter_child(struct engine *engine, const struct btree *tree, unsigned level,
				 struct entry entry, scn_t seen)
{
	struct position position = position_of(entry);
	struct node_edit edit;

	for (;;) {
		TRY(path_edit(engine, tree, &position, level, &edit));
		block_address address = edit.node->header.address;
		bool done = edit.node->dropped_scn > seen || grow_place(&edit, entry);

		TRY(grow_finish_edit(engine, tree, &edit));
		if (done)
			return NULL;
		TRY(grow_split(engine, tree, address, entry));
	}
}

struct error *grow_finish_edit(struct engine *engine, const struct btree *tree,
			       struct node_edit *edit)
{
	unsigned level = edit->node->level;

	change_close(edit->change, edit->buffer);
	if (!edit->missing.entry.child)
		return NULL;
	return enter_child(engine, tree, level + 1, edit->missing.entry, edit->missing_scn);
}

static bool starts_new_key(const struct btree_node *node, unsigned index)
{
	return !slice_equal(node_entry(node, index - 1).key, node_entry(node, index).key);
}

/* The first entry of the right half. Rising keys leave full nodes behind them. */
static unsigned choose_split(const struct btree_node *node, struct entry incoming)
{
	struct position position = position_of(incoming);
	unsigned last = node->count - 1U;
	unsigned split = 1;

	if (!node->right && node_search(node, &position) == node->count)
		split = last;
	for (size_t left = 0; split < last && left < BLOCK_SIZE / 2; split++)
		left += entry_encode(node_entry(node, split), node->level, NULL) + sizeof(uint16_t);
	/* A key that lies in one leaf is cheaper to keep unique. */
	for (unsigned distance = 0; distance <= node->count / 4U; distance++) {
		if (split > distance && starts_new_key(node, split - distance))
			return split - distance;
		if (split + distance <= last && starts_new_key(node, split + distance))
			return split + distance;
	}
	return split;
}

struct split {
	struct change *change;
	struct buffer *old;
	struct buffer *fresh[2]; /* the right half; for the root, the left half too */
	block_address addresses[2];
	unsigned fresh_count;
	scn_t scn;
	struct held_entry separator; /* its child is 0 until the node is split */
};

static void divide(struct split *split, struct entry incoming)
{
	const struct btree_node *node = buffer_data(split->old);
	unsigned first_right = choose_split(node, incoming);
	struct entry separator = entry_copy(node_entry(node, first_right), split->separator.key);
	struct node_image left;
	struct node_image right;

	if (!node->level && starts_new_key(node, first_right))
		separator.row = (struct row_address){0};
	separator.child = split->addresses[0];
	split->separator.entry = separator;
	node_image_begin(&left, node);
	node_image_begin(&right, node);
	for (unsigned i = 0; i < node->count; i++)
		node_image_append(i < first_right ? &left : &right, node_entry(node, i));
	node_image_copy_right(&right, node);
	node_image_set_right(&left, separator, separator.child);
	stat_add(node->level ? STAT_BRANCH_SPLITS : STAT_LEAF_SPLITS, 1);

	node_image_write(&right, split->change, split->fresh[0]);
	if (split->fresh_count == 1) {
		node_image_write(&left, split->change, split->old);
		return;
	}
	struct node_image *root = &right;

	node_image_write(&left, split->change, split->fresh[1]);
	node_image_begin(root, node);
	root->node.level++;
	node_image_append(root, (struct entry){.child = split->addresses[1]});
	node_image_append(root, separator);
	node_image_write(root, split->change, split->old);
}

/* Nobody else can reach the new blocks, so they can be pinned while the old one is waited for. */
static struct error *split_pinned(struct engine *engine, const struct btree *tree,
				  block_address address, struct entry incoming, struct split *split,
				  unsigned *level)
{
	unsigned pinned = 0;
	struct error *error = NULL;

	TRY(change_begin(engine->blocks, 3, &split->change));
	while (!error && pinned < split->fresh_count) {
		error = buffer_get(engine->blocks, btree_ref(tree, split->addresses[pinned]),
				   PIN_NEW, &split->fresh[pinned]);
		pinned += !error;
	}
	if (!error)
		error = buffer_get(engine->blocks, btree_ref(tree, address), PIN_WRITE,
				   &split->old);
	if (!error) {
		const struct btree_node *node = buffer_data(split->old);

		*level = node->level;
		if (!node_is_gone(node) && !node_has_room(node, incoming))
			divide(split, incoming);
	}
	for (unsigned i = 0; !split->separator.entry.child && i < pinned; i++)
		change_format(split->change, split->fresh[i], BLOCK_EMPTY);
	split->scn = change_commit(split->change);
	if (!error)
		buffer_release(split->old);
	while (pinned)
		buffer_release(split->fresh[--pinned]);
	return error;
}

struct error *grow_split(struct engine *engine, const struct btree *tree, block_address address,
			 struct entry incoming)
{
	struct block_source source = {.segment = tree->segment};
	struct split split = {.fresh_count = address == btree_root(tree) ? 2 : 1};
	struct error *error = NULL;
	unsigned taken = 0;
	unsigned level = 0;

	while (!error && taken < split.fresh_count) {
		error = allocator_take(engine, source, &split.addresses[taken]);
		taken += !error;
	}
	if (!error)
		error = split_pinned(engine, tree, address, incoming, &split, &level);
	if (!split.separator.entry.child) {
		for (unsigned i = 0; i < taken; i++)
			allocator_note_room(engine, tree->segment, split.addresses[i], SCN_NONE);
		return error;
	}
	if (address == btree_root(tree))
		return NULL;
	return enter_child(engine, tree, level + 1, split.separator.entry, split.scn);
}

struct error *grow_load(struct engine *engine, const struct btree *tree,
			const struct entry *entries, size_t count)
{
	struct node_edit edit;

	for (size_t done = 0; done < count;) {
		struct position position = position_of(entries[done]);
		bool full = false;

		TRY(path_edit(engine, tree, &position, 0, &edit));
		block_address address = edit.node->header.address;

		while (!full && done < count) {
			position = position_of(entries[done]);
			if (node_is_left_of(edit.node, &position))
				break;
			full = !grow_place(&edit, entries[done]);
			done += !full;
		}
		TRY(grow_finish_edit(engine, tree, &edit));
		if (full)
			TRY(grow_split(engine, tree, address, entries[done]));
		task_yield_if_long();
	}
	return NULL;
}
