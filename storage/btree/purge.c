#include "storage/btree/purge.h"

#include "common/statistics.h"
#include "common/task.h"
#include "storage/btree/evidence.h"
#include "storage/btree/grow.h"
#include "storage/transaction/horizon.h"
#include "storage/transaction/state.h"

#define SAMPLES 8U
#define GROUP_SIZE 128

struct purge {
	const struct btree *tree;
	struct snapshot horizon;
	struct arena *arena;
	bool examined[NODE_MAX_ENTRIES];
	bool dead[NODE_MAX_ENTRIES];
	unsigned dead_count;
	struct node_image leaf; /* as it was at the start */
};

/* Entries whose rows lie in one block. */
struct group {
	size_t count;
	unsigned indexes[GROUP_SIZE];
	struct entry entries[GROUP_SIZE];
};

static struct error *examine(struct purge *purge, const struct group *group)
{
	struct evidence evidence[GROUP_SIZE];
	struct error *error = evidence_gather(purge->tree, &purge->horizon, group->entries,
					      group->count, purge->arena, evidence);

	/* What cannot be proved dead stays. */
	if (error_is(error, "72000")) {
		error_free(error);
		return NULL;
	}
	TRY(error);
	for (size_t i = 0; i < group->count; i++) {
		bool dead = !evidence[i].visible && !evidence[i].some_newer;

		purge->dead[group->indexes[i]] = dead;
		purge->dead_count += dead;
	}
	return NULL;
}

/*
 * Examines every `step`th entry of a range, a block of the table at a time: a busy block may have
 * much undo since the horizon, and some of it on other instances.
 */
static struct error *find_dead(struct purge *purge, unsigned first, unsigned end, unsigned step)
{
	const struct btree_node *leaf = &purge->leaf.node;
	struct group group;

	for (unsigned i = first; i < end; i += step) {
		if (purge->examined[i])
			continue;
		block_address block = node_entry(leaf, i).row.block;

		group.count = 0;
		for (unsigned j = i; j < end && group.count < GROUP_SIZE; j += step) {
			if (purge->examined[j] || node_entry(leaf, j).row.block != block)
				continue;
			purge->examined[j] = true;
			group.indexes[group.count] = j;
			group.entries[group.count++] = node_entry(leaf, j);
		}
		TRY(examine(purge, &group));
		task_yield_if_long();
	}
	return NULL;
}

static bool was_found_dead(const struct purge *purge, struct entry entry)
{
	struct position position = position_of(entry);
	unsigned index = node_search(&purge->leaf.node, &position);

	return node_has_at(&purge->leaf.node, index, &position) && purge->dead[index];
}

static struct error *drop_dead(struct purge *purge, struct engine *engine, bool *dropped_any)
{
	struct block_ref ref = btree_ref(purge->tree, purge->leaf.node.header.address);
	struct node_image kept;
	struct change *change;
	struct buffer *buffer;

	TRY(change_open(engine, 1, ref, PIN_WRITE, &change, &buffer));
	const struct btree_node *node = buffer_data(buffer);

	*dropped_any = !node_is_gone(node) && node->revision == purge->leaf.node.revision;
	if (*dropped_any) {
		node_image_begin(&kept, node);
		kept.node.dropped_scn = MAX(node->dropped_scn, purge->horizon.scn);
		for (unsigned i = 0; i < node->count; i++)
			if (!was_found_dead(purge, node_entry(node, i)))
				node_image_append(&kept, node_entry(node, i));
		node_image_copy_right(&kept, node);
		node_image_write(&kept, change, buffer);
		stat_add(STAT_INDEX_ENTRIES_DROPPED, purge->dead_count);
	}
	change_close(change, buffer);
	return NULL;
}

struct error *purge_leaf(const struct btree *tree, struct transaction *transaction,
			 block_address leaf, enum purge_scope scope, const struct slice *key,
			 struct arena *arena, bool *dropped_any)
{
	struct engine *engine = transaction->engine;
	struct purge purge = {tree, {horizon_get(engine), transaction}, arena};
	const struct btree_node *node = &purge.leaf.node;

	*dropped_any = false;
	TRY(node_copy(engine, tree, leaf, &purge.leaf));
	if (node->level || purge.horizon.scn == SCN_NONE)
		return NULL;
	if (scope == PURGE_KEY) {
		struct position end = {*key, {UINT32_MAX, UINT16_MAX}};

		TRY(find_dead(&purge, node_search(node, &(struct position){*key}),
			      node_search(node, &end), 1));
	} else {
		unsigned samples = scope == PURGE_IF_SAMPLE_DEAD ? SAMPLES : 1;

		TRY(find_dead(&purge, 0, node->count, node->count / samples + 1));
		if (purge.dead_count)
			TRY(find_dead(&purge, 0, node->count, 1));
	}
	return purge.dead_count ? drop_dead(&purge, engine, dropped_any) : NULL;
}

static void drop_entry(struct node_edit *edit, unsigned index, scn_t horizon)
{
	const struct btree_node *node = edit->node;
	struct node_image kept;

	node_image_begin(&kept, node);
	kept.node.dropped_scn = MAX(node->dropped_scn, horizon);
	for (unsigned i = 0; i < node->count; i++)
		if (i != index)
			node_image_append(&kept, node_entry(node, i));
	node_image_copy_right(&kept, node);
	node_image_write(&kept, edit->change, edit->buffer);
	stat_add(STAT_INDEX_ENTRIES_DROPPED, 1);
}

/* The transaction has locked the row, so the evidence stays true whatever happens to the leaf. */
struct error *purge_revived(const struct btree *tree, struct transaction *transaction,
			    struct entry entry, struct arena *arena)
{
	struct engine *engine = transaction->engine;
	struct snapshot horizon = {horizon_get(engine), transaction};
	struct position position = position_of(entry);
	struct evidence evidence;
	struct node_edit edit;

	if (horizon.scn == SCN_NONE)
		return NULL;
	struct error *error = evidence_gather(tree, &horizon, &entry, 1, arena, &evidence);

	if (error_is(error, "72000")) {
		error_free(error);
		return NULL;
	}
	if (error || evidence.visible || evidence.some_between)
		return error;
	TRY(path_edit(engine, tree, &position, 0, &edit));
	unsigned index = node_search(edit.node, &position);

	if (node_has_at(edit.node, index, &position))
		drop_entry(&edit, index, horizon.scn);
	return grow_finish_edit(engine, tree, &edit);
}
