/*
 * Inserts one entry, and keeps keys unique.
 *
 * A unique insert checks the rows of the key's other entries with nothing pinned, and then goes
 * ahead only if those entries are unchanged under X. A key with so many dead entries that it spans
 * leaves has no one block to prove that; its inserters take turns under an IK lock instead.
 *
 * A new row can revive a dead entry, and so look like the key's holder before it has been checked.
 * Two of those would wait for each other, so an inserter drops such an entry before it waits.
 */
#include "common/hash.h"
#include "dlm/enqueue.h"
#include "storage/btree/cursor.h"
#include "storage/btree/evidence.h"
#include "storage/btree/grow.h"
#include "storage/btree/merge.h"
#include "storage/btree/purge.h"
#include "storage/transaction/state.h"

/* Every lookup of a key visits its dead entries, so they go before the leaf is full. */
#define PURGE_KEY_EVERY 8

/* While this is the same, so are a key's entries. */
struct key_state {
	block_address leaf;
	uint32_t revision;
	unsigned rivals; /* entries of the key, for other rows */
	bool spans_leaves;
	bool has_own_entry;
};

struct insertion {
	const struct btree *tree;
	struct transaction *transaction;
	struct engine *engine;
	struct entry entry;
	struct arena *arena;
	struct row_address conflict;
	struct xid blocker;
	bool has_stepped_back;
};

static bool is_own_row(const struct insertion *insertion, struct entry entry)
{
	return entry.row.block == insertion->entry.row.block &&
	       entry.row.slot == insertion->entry.row.slot;
}

static struct key_state read_key_state(const struct insertion *insertion,
				       const struct btree_node *leaf)
{
	struct slice key = insertion->entry.key;
	struct key_state state = {leaf->header.address, leaf->revision};

	state.spans_leaves = leaf->right && slice_equal(node_high_key(leaf).key, key);
	for (unsigned i = node_search(leaf, &(struct position){key});
	     i < leaf->count && slice_equal(node_entry(leaf, i).key, key); i++) {
		if (is_own_row(insertion, node_entry(leaf, i)))
			state.has_own_entry = true;
		else
			state.rivals++;
	}
	return state;
}

static struct error *make_room(struct insertion *insertion, block_address leaf)
{
	bool purged;

	TRY(purge_leaf(insertion->tree, insertion->transaction, leaf, PURGE_IF_SAMPLE_DEAD, NULL,
		       insertion->arena, &purged));
	if (purged)
		return NULL;
	TRY(merge_some_leaves(insertion->tree, insertion->transaction, insertion->arena));
	return grow_split(insertion->engine, insertion->tree, leaf, insertion->entry);
}

static struct error *insert_plain(struct insertion *insertion)
{
	struct position position = position_of(insertion->entry);
	struct node_edit edit;

	for (;;) {
		TRY(path_edit(insertion->engine, insertion->tree, &position, 0, &edit));
		block_address leaf = edit.node->header.address;
		bool placed = grow_place(&edit, insertion->entry);

		TRY(grow_finish_edit(insertion->engine, insertion->tree, &edit));
		if (placed)
			return NULL;
		TRY(make_room(insertion, leaf));
	}
}

/* Sets `conflict` if a row has the key for certain, or `blocker` if that is still undecided. */
static struct error *check_rivals(struct insertion *insertion)
{
	struct cursor cursor;
	struct evidence evidence;
	struct entry rival;

	insertion->blocker = (struct xid){0};
	cursor_start_at_key(&cursor, insertion->engine, insertion->tree, insertion->entry.key);
	for (;;) {
		TRY(cursor_next(&cursor, &rival));
		if (!rival.row.block)
			return NULL;
		if (is_own_row(insertion, rival))
			continue;
		struct snapshot now = snapshot_take(insertion->transaction);

		TRY(evidence_gather(insertion->tree, &now, &rival, 1, insertion->arena, &evidence));
		if (evidence.visible && evidence.all_newer) {
			insertion->conflict = rival.row;
			return NULL;
		}
		if (evidence.visible || evidence.some_newer) {
			insertion->blocker = evidence.writer;
			return NULL;
		}
	}
}

static bool may_go_ahead(const struct insertion *insertion)
{
	return !insertion->conflict.block && !insertion->blocker.segment;
}

static struct error *insert_under_key_lock(struct insertion *insertion)
{
	struct slice key = insertion->entry.key;
	struct lock_group *locks = insertion->transaction->locks;
	struct resource_name lock = RESOURCE("IK", insertion->tree->segment.object,
					     (uint32_t)hash_bytes(key.data, key.size));

	TRY(enqueue_acquire(locks, lock, LOCK_EX, NULL));
	struct error *error = check_rivals(insertion);

	if (!error && may_go_ahead(insertion))
		error = insert_plain(insertion);
	enqueue_release(locks, lock);
	return error;
}

static bool is_cleared(struct key_state state, struct key_state checked)
{
	return !state.spans_leaves && (!state.rivals || (state.leaf == checked.leaf &&
							 state.revision == checked.revision &&
							 state.rivals == checked.rivals));
}

/* The rivals are to be checked again afterwards, in either case. */
static struct error *give_way(struct insertion *insertion, struct key_state state)
{
	if (insertion->has_stepped_back || !(state.has_own_entry || state.spans_leaves))
		return transaction_wait_for(insertion->transaction, insertion->blocker, false);
	insertion->has_stepped_back = true;
	return purge_revived(insertion->tree, insertion->transaction, insertion->entry,
			     insertion->arena);
}

static struct error *insert_unique(struct insertion *insertion)
{
	const struct btree *tree = insertion->tree;
	struct position start = {insertion->entry.key};
	struct key_state checked = {0};
	struct node_edit edit;
	bool purged;

	while (!insertion->conflict.block) {
		TRY(path_edit(insertion->engine, tree, &start, 0, &edit));
		struct key_state state = read_key_state(insertion, edit.node);
		bool cleared = is_cleared(state, checked);
		bool placed = cleared && grow_place(&edit, insertion->entry);

		TRY(grow_finish_edit(insertion->engine, tree, &edit));
		if (placed && (state.rivals + 1) % PURGE_KEY_EVERY == 0)
			return purge_leaf(tree, insertion->transaction, state.leaf, PURGE_KEY,
					  &start.key, insertion->arena, &purged);
		if (placed)
			return NULL;
		if (cleared) {
			TRY(make_room(insertion, state.leaf));
			continue;
		}
		TRY(state.spans_leaves ? insert_under_key_lock(insertion)
				       : check_rivals(insertion));
		if (state.spans_leaves && may_go_ahead(insertion))
			return NULL;
		checked = may_go_ahead(insertion) ? state : (struct key_state){0};
		if (insertion->blocker.segment)
			TRY(give_way(insertion, state));
	}
	return NULL;
}

struct error *btree_insert(const struct btree *tree, struct transaction *transaction,
			   struct index_key key, struct row_address address, struct arena *arena,
			   struct row_address *conflict)
{
	struct insertion insertion = {
		tree, transaction, transaction->engine, {key.bytes, address}, arena};

	*conflict = (struct row_address){0};
	if (!key.bytes.data)
		return NULL;
	TRY(key_check_size(key.bytes));
	/* Holds the horizon back, so that no node that this call has heard of is used again. */
	(void)snapshot_take(transaction);
	TRY(tree->unique && !key.may_repeat ? insert_unique(&insertion) : insert_plain(&insertion));
	*conflict = insertion.conflict;
	return NULL;
}
