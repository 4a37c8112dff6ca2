#include "storage/btree/merge.h"

#include "common/clock.h"
#include "common/statistics.h"
#include "storage/btree/purge.h"
#include "storage/space/allocator.h"
#include "storage/transaction/state.h"

#define PICKS 2
#define LONGEST_RUN 8 /* dead leaves tend to lie together */
#define SPARSE_SIZE (BLOCK_SIZE / 4)
#define MERGED_SIZE (BLOCK_SIZE * 3 / 4)

enum role {
	PARENT,
	LEFT,
	VICTIM,
	ROLES
};

struct merge {
	struct engine *engine;
	const struct btree *tree;
	block_address addresses[ROLES];
	struct buffer *pins[ROLES];
	const struct btree_node *nodes[ROLES];
};

static size_t used_size(const struct btree_node *node)
{
	return BLOCK_SIZE - node->entries_start + node->count * sizeof(node->offsets[0]);
}

/* The left node loses its high key. */
static size_t merged_size(const struct btree_node *left, const struct btree_node *victim)
{
	return used_size(left) - entry_encode(node_high_key(left), left->level, NULL) +
	       used_size(victim);
}

/* The victim's entry in the parent, if the three are still as a merge needs them; otherwise 0. */
static unsigned find_victim(const struct merge *merge)
{
	const struct btree_node *parent = merge->nodes[PARENT];
	const struct btree_node *left = merge->nodes[LEFT];
	const struct btree_node *victim = merge->nodes[VICTIM];

	if (node_is_gone(left) || node_is_gone(victim) || parent->level != victim->level + 1 ||
	    !victim->right || left->right != merge->addresses[VICTIM])
		return 0;
	size_t most = victim->count ? MERGED_SIZE : BLOCK_SIZE - sizeof(*left);

	/* A unique key that spans leaves must go on doing so: its inserters rely on that. */
	if (merged_size(left, victim) > most ||
	    (merge->tree->unique && !left->level && node_high_key(left).row.block))
		return 0;
	for (unsigned i = 1; i < parent->count; i++)
		if (node_entry(parent, i).child == merge->addresses[VICTIM])
			return i;
	return 0;
}

static void join(const struct merge *merge, struct change *change, unsigned victim_index)
{
	const struct btree_node *parent = merge->nodes[PARENT];
	const struct btree_node *victim = merge->nodes[VICTIM];
	struct node_image image;

	node_image_begin(&image, merge->nodes[LEFT]);
	for (enum role role = LEFT; role <= VICTIM; role++)
		for (unsigned i = 0; i < merge->nodes[role]->count; i++)
			node_image_append(&image, node_entry(merge->nodes[role], i));
	node_image_copy_right(&image, victim);
	image.node.dropped_scn = MAX(image.node.dropped_scn, victim->dropped_scn);
	node_image_write(&image, change, merge->pins[LEFT]);
	change_format(change, merge->pins[VICTIM], BLOCK_EMPTY);

	node_image_begin(&image, parent);
	for (unsigned i = 0; i < parent->count; i++)
		if (i != victim_index)
			node_image_append(&image, node_entry(parent, i));
	node_image_copy_right(&image, parent);
	image.node.dropped_scn = scn_next();
	node_image_write(&image, change, merge->pins[PARENT]);
	stat_add(parent->level > 1 ? STAT_BRANCH_MERGES : STAT_LEAF_MERGES, 1);
}

/* Only merges pin several reachable nodes, and all do it by rising address. */
static struct error *pin_all(struct merge *merge)
{
	for (unsigned done = 0; done < ROLES; done++) {
		enum role next = ROLES;

		for (enum role role = PARENT; role < ROLES; role++)
			if (!merge->nodes[role] &&
			    (next == ROLES || merge->addresses[role] < merge->addresses[next]))
				next = role;
		ASSERT(next != ROLES);
		TRY(buffer_get(merge->engine->blocks,
			       btree_ref(merge->tree, merge->addresses[next]), PIN_WRITE,
			       &merge->pins[next]));
		merge->nodes[next] = buffer_data(merge->pins[next]);
	}
	return NULL;
}

static struct error *try_merge(struct merge merge, bool *merged)
{
	struct change *change;

	TRY(change_begin(merge.engine->blocks, ROLES, &change));
	struct error *error = pin_all(&merge);
	unsigned victim_index = error ? 0 : find_victim(&merge);

	if (victim_index)
		join(&merge, change, victim_index);
	scn_t scn = change_commit(change);

	for (enum role role = PARENT; role < ROLES; role++)
		if (merge.nodes[role])
			buffer_release(merge.pins[role]);
	*merged = victim_index != 0;
	if (*merged)
		allocator_note_retired(merge.engine, merge.tree->segment, merge.addresses[VICTIM],
				       scn);
	return error;
}

/* A branch always keeps one child, and with long keys that alone is above SPARSE_SIZE. */
static bool is_sparse(const struct btree_node *node)
{
	return !node_is_gone(node) && node->right &&
	       (node->count == (node->level ? 1 : 0) || used_size(node) <= SPARSE_SIZE);
}

/* Looks before it pins, since the upper levels are in every instance's cache. */
static struct error *merge_branch(struct merge merge, const struct btree_node *victim)
{
	struct block_reading reading;
	bool merged;

	TRY(node_read(merge.engine, merge.tree, merge.addresses[LEFT], &reading));
	const struct btree_node *left = reading.block;
	bool fits = !node_is_gone(left) && left->right == merge.addresses[VICTIM] &&
		    merged_size(left, victim) <= MERGED_SIZE;

	block_reading_release(&reading);
	return fits ? try_merge(merge, &merged) : NULL;
}

/*
 * Copies a random node of level 1, or the root if that is a leaf, and merges the sparse branches
 * on the way there. A node's first child can go only after the node itself has.
 */
static struct error *pick_parent(struct engine *engine, const struct btree *tree,
				 struct node_image *image)
{
	const struct btree_node *node = &image->node;

	TRY(node_copy(engine, tree, btree_root(tree), image));
	while (node->level > 1) {
		unsigned index = random_below(node->count);
		struct merge merge = {engine, tree};

		merge.addresses[PARENT] = node->header.address;
		merge.addresses[LEFT] = index ? node_entry(node, index - 1).child : 0;
		merge.addresses[VICTIM] = node_entry(node, index).child;
		TRY(node_copy(engine, tree, merge.addresses[VICTIM], image));
		if (index && is_sparse(node))
			TRY(merge_branch(merge, node));
	}
	return NULL;
}

static struct error *purge_and_weigh(const struct btree *tree, struct transaction *transaction,
				     block_address leaf, struct arena *arena, bool *sparse)
{
	struct block_reading reading;
	bool purged;

	TRY(purge_leaf(tree, transaction, leaf, PURGE_IF_FIRST_DEAD, NULL, arena, &purged));
	TRY(node_read(transaction->engine, tree, leaf, &reading));
	*sparse = is_sparse(reading.block);
	block_reading_release(&reading);
	return NULL;
}

struct error *merge_some_leaves(const struct btree *tree, struct transaction *transaction,
				struct arena *arena)
{
	struct merge merge = {transaction->engine, tree};
	struct node_image parent;

	for (unsigned pick = 0; pick < PICKS; pick++) {
		TRY(pick_parent(merge.engine, tree, &parent));
		if (parent.node.level != 1 || parent.node.count < 2)
			continue;
		unsigned first = 1 + random_below(parent.node.count - 1U);
		bool merged = true;

		merge.addresses[PARENT] = parent.node.header.address;
		merge.addresses[LEFT] = node_entry(&parent.node, first - 1).child;
		for (unsigned i = first; merged && i < MIN(parent.node.count, first + LONGEST_RUN);
		     i++) {
			bool sparse;

			merge.addresses[VICTIM] = node_entry(&parent.node, i).child;
			TRY(purge_and_weigh(tree, transaction, merge.addresses[VICTIM], arena,
					    &sparse));
			if (!sparse)
				break;
			if (i == first)
				TRY(purge_and_weigh(tree, transaction, merge.addresses[LEFT], arena,
						    &sparse));
			TRY(try_merge(merge, &merged));
		}
	}
	return NULL;
}
