/* Verifies an index: each level from left to right, and then the entries against the table. */
#include "common/task.h"
#include "storage/btree/entries.h"
#include "storage/btree/path.h"
#include "storage/transaction/state.h"

struct checker {
	struct engine *engine;
	const struct btree *tree;
	const struct snapshot *snapshot;
	struct arena scan;
	struct arena scratch;
};

static struct error *copy_node(struct checker *checker, block_address address,
			       struct node_image *image)
{
	task_yield_if_long();
	return node_copy(checker->engine, checker->tree, address, image);
}

static bool entry_is_inside(const struct node_image *image, uint16_t offset)
{
	size_t header = entry_encode((struct entry){0}, image->node.level, NULL);

	return offset >= image->node.entries_start && offset + header <= BLOCK_SIZE &&
	       load_le16(image->bytes + offset) <= MIN(BTREE_MAX_KEY, BLOCK_SIZE - offset - header);
}

static const char *find_fault(const struct node_image *image, unsigned level, struct entry low)
{
	const struct btree_node *node = &image->node;
	struct position previous = position_of(low);

	if (node_is_gone(node))
		return "it is empty, but still in its index";
	if (node->level != level)
		return "it lies at the wrong level";
	for (unsigned i = 0; i < node->count + (node->right ? 1U : 0U); i++) {
		uint16_t offset = i < node->count ? node->offsets[i] : node->high_key;

		if (!entry_is_inside(image, offset))
			return "an entry lies out of bounds";
		struct entry entry = entry_decode(image->bytes + offset, level);
		int order = entry_compare(entry, &previous);

		if (order < 0 || (order == 0 && (i || !node->count)))
			return "its entries are out of order";
		previous = position_of(entry);
	}
	return NULL;
}

/* Walks the level above in step: it must name some of this level's nodes, each with its low key. */
struct parents {
	unsigned next;
	bool ended;
	struct node_image image;
};

static struct error *match_parent(struct checker *checker, struct parents *parents,
				  block_address child, struct entry low)
{
	const struct btree_node *node = &parents->image.node;
	struct position position = position_of(low);

	if (parents->ended || node_entry(node, parents->next).child != child)
		return NULL;
	if (!node_has_at(node, parents->next, &position))
		return corrupt_block(btree_ref(checker->tree, child),
				     "its parent has the wrong key");
	if (++parents->next < node->count)
		return NULL;
	parents->next = 0;
	parents->ended = !node->right;
	return parents->ended ? NULL : copy_node(checker, node->right, &parents->image);
}

static struct error *check_level(struct checker *checker, block_address first, unsigned level,
				 struct parents *parents)
{
	struct held_entry low = {0};
	struct node_image image;

	for (block_address address = first; address; address = image.node.right) {
		TRY(copy_node(checker, address, &image));
		const char *fault = find_fault(&image, level, low.entry);

		if (fault)
			return corrupt_block(btree_ref(checker->tree, address), fault);
		TRY(match_parent(checker, parents, address, low.entry));
		if (image.node.right)
			low.entry = entry_copy(node_high_key(&image.node), low.key);
	}
	if (!parents->ended)
		return corrupt_block(btree_ref(checker->tree, parents->image.node.header.address),
				     "a child is missing from its level");
	return NULL;
}

static struct error *check_structure(struct checker *checker)
{
	struct parents parents = {.ended = true};
	block_address first = btree_root(checker->tree);

	TRY(copy_node(checker, first, &parents.image));
	for (unsigned level = parents.image.node.level;; level--) {
		TRY(check_level(checker, first, level, &parents));
		if (!level)
			return NULL;
		TRY(copy_node(checker, first, &parents.image));
		parents.ended = false;
		first = node_entry(&parents.image.node, 0).child;
	}
}

static struct error *check_entry(void *context, struct entry entry)
{
	struct checker *checker = context;
	struct position position = position_of(entry);
	struct block_reading reading;

	TRY(path_read_leaf(checker->engine, checker->tree, &position, &reading));
	const struct btree_node *leaf = reading.block;
	bool found = node_has_at(leaf, node_search(leaf, &position), &position);
	struct block_ref ref = btree_ref(checker->tree, leaf->header.address);

	block_reading_release(&reading);
	if (found)
		return NULL;
	return error_detail(corrupt_block(ref, "a row has no entry"), "It is row %u of block %u.",
			    entry.row.slot, entry.row.block);
}

static struct error *check_uniqueness(struct checker *checker)
{
	const struct btree *tree = checker->tree;
	struct btree_scan *scan =
		btree_scan_open(tree, checker->snapshot, &(struct btree_range){0}, &checker->scan);
	struct held_entry previous = {0};
	struct index_key key;
	struct row row;

	for (;;) {
		arena_reset(&checker->scratch);
		TRY(btree_scan_next(scan, &checker->scratch, &row));
		if (!row.data.data)
			return NULL;
		TRY(tree->key_of(tree->context, row.data, &checker->scratch, &key));
		if (!key.may_repeat && previous.entry.row.block &&
		    slice_equal(previous.entry.key, key.bytes))
			return error_new(
				"XX001",
				"unique index object %u is corrupt: rows in blocks %u and %u "
				"have the same key",
				tree->segment.object, previous.entry.row.block, row.address.block);
		previous.entry = entry_copy((struct entry){key.bytes, row.address}, previous.key);
	}
}

struct error *btree_check(const struct btree *tree, const struct snapshot *snapshot)
{
	struct checker checker = {snapshot->transaction->engine, tree, snapshot};
	struct error *error = check_structure(&checker);

	if (!error)
		error = visit_table_entries(tree, snapshot, check_entry, &checker);
	if (!error && tree->unique)
		error = check_uniqueness(&checker);
	arena_destroy(&checker.scan);
	arena_destroy(&checker.scratch);
	return error;
}
