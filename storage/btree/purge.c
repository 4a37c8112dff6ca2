#include "storage/btree/purge.h"

#include "common/statistics.h"
#include "storage/btree/evidence.h"
#include "storage/transaction/horizon.h"
#include "storage/transaction/state.h"

#define SAMPLES 8U

struct purge {
	const struct btree *tree;
	struct snapshot horizon;
	struct arena *arena;
	bool dead[NODE_MAX_ENTRIES];
	unsigned dead_count;
	struct node_image leaf; /* as it was at the start */
};

/* Examines every `step`th entry of a range. */
static struct error *find_dead(struct purge *purge, unsigned first, unsigned end, unsigned step)
{
	struct evidence evidence;

	for (unsigned i = first; i < end; i += step) {
		if (purge->dead[i])
			continue;
		struct error *error =
			evidence_gather(purge->tree, &purge->horizon,
					node_entry(&purge->leaf.node, i), purge->arena, &evidence);

		/* What cannot be proved dead stays. */
		if (error_is(error, "72000")) {
			error_free(error);
			continue;
		}
		TRY(error);
		purge->dead[i] = !evidence.visible && !evidence.some_newer;
		purge->dead_count += purge->dead[i];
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
		image_begin(&kept, node);
		kept.node.dropped_scn = MAX(node->dropped_scn, purge->horizon.scn);
		for (unsigned i = 0; i < node->count; i++)
			if (!was_found_dead(purge, node_entry(node, i)))
				image_append(&kept, node_entry(node, i));
		if (node->right)
			image_set_right(&kept, node_high_key(node), node->right);
		image_write(&kept, change, buffer);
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
