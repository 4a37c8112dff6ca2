#include "storage/btree/path.h"

struct error *node_read(struct engine *engine, const struct btree *tree, block_address address,
			struct block_reading *reading)
{
	struct block_request request = {.ref = btree_ref(tree, address)};

	TRY(block_read(engine->blocks, &request, reading));
	struct error *error = node_validate(reading->block, request.ref);

	if (error)
		block_reading_release(reading);
	return error;
}

struct error *node_copy(struct engine *engine, const struct btree *tree, block_address address,
			struct node_image *image)
{
	struct block_reading reading;

	TRY(node_read(engine, tree, address, &reading));
	memcpy(image, reading.block, BLOCK_SIZE);
	block_reading_release(&reading);
	return NULL;
}

/* A node's links go in the same change as the node, so a fresh search cannot meet it again. */
static struct error *note_gone(const struct btree *tree, block_address address, block_address *gone)
{
	if (address == *gone)
		return corrupt_block(btree_ref(tree, address),
				     "it is empty, but still in its index");
	*gone = address;
	return NULL;
}

/* The entry of a branch whose child holds the position, or what lies just before it. */
static struct entry choose_child(const struct btree_node *node, const struct position *position,
				 bool before)
{
	unsigned index = node_search(node, position);

	if (index && (before || !node_has_at(node, index, position)))
		index--;
	return node_entry(node, index);
}

/* The way on from a node: down or right. It has no child when the node is the leaf sought. */
static struct entry next_step(const struct btree_node *node, const struct position *position,
			      bool before)
{
	if (node->right) {
		struct entry high = node_high_key(node);
		int order = entry_compare(high, position);

		high.child = node->right;
		if (order < 0 || (order == 0 && !before))
			return high;
	}
	return node->level ? choose_child(node, position, before) : (struct entry){0};
}

static struct error *descend(struct engine *engine, const struct btree *tree,
			     const struct position *position, struct block_reading *reading,
			     struct held_entry *low)
{
	block_address gone = 0;

	for (struct entry step = {.child = btree_root(tree)};;) {
		block_address address = step.child;

		TRY(node_read(engine, tree, address, reading));
		bool is_gone = node_is_gone(reading->block);

		step = is_gone ? (struct entry){.child = btree_root(tree)}
			       : next_step(reading->block, position, low != NULL);
		if (!step.child)
			return NULL;
		if (low)
			low->entry = entry_copy(step, low->key);
		block_reading_release(reading);
		if (is_gone)
			TRY(note_gone(tree, address, &gone));
	}
}

struct error *path_read_leaf(struct engine *engine, const struct btree *tree,
			     const struct position *position, struct block_reading *reading)
{
	return descend(engine, tree, position, reading, NULL);
}

struct error *path_read_leaf_before(struct engine *engine, const struct btree *tree,
				    const struct position *position, struct block_reading *reading,
				    struct held_entry *low)
{
	low->entry = (struct entry){0};
	return descend(engine, tree, position, reading, low);
}

/* Finds a node of the level, at or left of the position. Unless it is the root, it is not read. */
static struct error *locate(struct engine *engine, const struct btree *tree,
			    const struct position *position, unsigned level, block_address *address)
{
	struct block_reading reading;
	block_address gone = 0;

	*address = btree_root(tree);
	for (bool found = false; !found;) {
		TRY(node_read(engine, tree, *address, &reading));
		const struct btree_node *node = reading.block;

		if (node_is_gone(node)) {
			block_reading_release(&reading);
			TRY(note_gone(tree, *address, &gone));
			*address = btree_root(tree);
			continue;
		}
		bool too_low = node->level < level;

		found = node->level == level ||
			(node->level == level + 1 && !node_is_left_of(node, position));
		if (node->level > level)
			*address = next_step(node, position, false).child;
		block_reading_release(&reading);
		if (too_low)
			return corrupt_block(btree_ref(tree, *address),
					     "it lies at the wrong level");
	}
	return NULL;
}

struct error *path_edit(struct engine *engine, const struct btree *tree,
			const struct position *position, unsigned level, struct node_edit *edit)
{
	block_address address = 0;
	block_address gone = 0;

	edit->missing.entry.child = 0;
	for (;;) {
		if (!address)
			TRY(locate(engine, tree, position, level, &address));
		struct block_ref ref = btree_ref(tree, address);

		TRY(change_open(engine, 1, ref, PIN_WRITE, &edit->change, &edit->buffer));
		const struct btree_node *node = edit->node = buffer_data(edit->buffer);
		struct error *error = node_validate(node, ref);

		if (!error && node_is_gone(node)) {
			error = note_gone(tree, address, &gone);
			address = 0;
		} else if (!error && node->level != level) {
			/* Only the root changes its level, when it splits. */
			if (address != btree_root(tree))
				error = corrupt_block(ref, "it lies at the wrong level");
			address = 0;
		} else if (!error) {
			if (!node_is_left_of(node, position))
				return NULL;
			edit->missing.entry = entry_copy(node_high_key(node), edit->missing.key);
			address = edit->missing.entry.child = node->right;
			edit->missing_scn = scn_current();
		}
		change_close(edit->change, edit->buffer);
		TRY(error);
	}
}
