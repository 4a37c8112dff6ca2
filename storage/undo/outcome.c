#include "storage/undo/outcome.h"

#include "cgs/cgs.h"
#include "common/hash.h"
#include "storage/undo/rollback_segment.h"
#include "storage/undo/server.h"
#include "storage/undo/table.h"

#define CACHED_OUTCOMES 8192

struct cached_outcome {
	struct latch latch;
	struct xid xid;
	struct outcome outcome;
};

struct outcomes {
	_Atomic block_address headers[MAX_ROLLBACK_SEGMENTS]; /* as learned from the root block */
	struct cached_outcome cache[CACHED_OUTCOMES];	      /* ends only; they never change */
};

static struct cached_outcome *cache_entry(struct engine *engine, struct xid xid)
{
	return &engine->outcomes->cache[hash_integer(xid_number(xid)) % CACHED_OUTCOMES];
}

void outcome_remember(struct engine *engine, struct xid xid, struct outcome ended)
{
	struct cached_outcome *entry = cache_entry(engine, xid);

	latch_acquire(&entry->latch);
	entry->xid = xid;
	entry->outcome = ended;
	latch_release(&entry->latch);
}

bool outcome_peek(struct engine *engine, struct xid xid, scn_t snapshot, struct outcome *outcome)
{
	if (!xid_is_valid(xid))
		return false;
	if (slot_peek(engine, xid, snapshot, outcome))
		return true;
	struct cached_outcome *entry = cache_entry(engine, xid);

	latch_acquire(&entry->latch);
	bool found = xid_equal(entry->xid, xid);

	*outcome = entry->outcome;
	latch_release(&entry->latch);
	return found && outcome_serves(*outcome, snapshot);
}

struct error *undo_table_ref(struct engine *engine, uint16_t segment, struct block_ref *ref)
{
	_Atomic block_address *header = &engine->outcomes->headers[segment - 1];

	if (!*header) {
		struct root_block root;

		TRY(root_read(engine, &root));
		if (!root.rollback_segments[segment - 1])
			return error_new("XX001", "rollback segment %u does not exist", segment);
		*header = root.rollback_segments[segment - 1];
	}
	*ref = undo_ref(segment, *header + 1);
	return NULL;
}

bool undo_is_local(const struct engine *engine, struct xid xid)
{
	instance_id home = undo_home(xid.segment);

	return home == engine->self || !instance_set_has(cgs_members(engine->cgs), home);
}

struct outcomes *outcomes_create(void)
{
	struct outcomes *outcomes = NEW(struct outcomes);

	for (size_t i = 0; i < CACHED_OUTCOMES; i++)
		latch_init(&outcomes->cache[i].latch, LATCH_OUTCOME_CACHE);
	return outcomes;
}

void outcomes_destroy(struct outcomes *outcomes)
{
	free(outcomes);
}

/* Whether the home could not read its disk, and this instance should try its own path to it. */
static bool home_could_not_read(struct error *error)
{
	if (!error_is(error, "58030"))
		return false;
	error_free(error);
	return true;
}

static struct error *look_up(struct engine *engine, struct undo_question question,
			     struct outcome *outcome)
{
	struct xid xid = question.xid;

	TRY(xid_check(xid));
	bool local = undo_is_local(engine, xid);
	struct error *error = local ? NULL : undo_ask_outcome(engine, &question, outcome);

	if (local || home_could_not_read(error))
		error = table_read_outcome(engine, xid, question.snapshot, outcome);
	TRY(error);
	if (outcome->ended)
		outcome_remember(engine, xid, *outcome);
	return NULL;
}

struct error *outcome_find_once(struct engine *engine, struct xid xid, scn_t snapshot,
				struct outcome *outcome)
{
	if (outcome_peek(engine, xid, snapshot, outcome))
		return NULL;
	return look_up(engine, (struct undo_question){xid, snapshot}, outcome);
}

struct error *outcome_find_with_undo(struct engine *engine, struct undo_question question,
				     struct outcome *outcome)
{
	struct error *error;

	do
		error = look_up(engine, question, outcome);
	while (engine_outlast_reconfiguration(engine, &error));
	return error;
}

struct error *outcome_find(struct engine *engine, struct xid xid, scn_t snapshot,
			   struct outcome *outcome)
{
	struct error *error;

	do
		error = outcome_find_once(engine, xid, snapshot, outcome);
	while (engine_outlast_reconfiguration(engine, &error));
	return error;
}

struct error *undo_fetch_once(struct engine *engine, struct xid xid, struct undo_address address,
			      struct undo_copy *copy)
{
	TRY(xid_check(xid));
	bool local = undo_is_local(engine, xid);
	struct error *error = local ? NULL : undo_ask_record(engine, xid, address, copy);

	return local || home_could_not_read(error) ? table_read_undo(engine, xid, address, copy)
						   : error;
}

struct error *undo_fetch(struct engine *engine, struct xid xid, struct undo_address address,
			 struct undo_copy *copy)
{
	struct error *error;

	do
		error = undo_fetch_once(engine, xid, address, copy);
	while (engine_outlast_reconfiguration(engine, &error));
	return error;
}

bool undo_run_next(struct undo_run *run, struct undo_copy *copy)
{
	size_t size = undo_stored_size(run->rest);

	if (!size)
		return false;
	memcpy(copy, run->rest.data, size);
	run->rest = slice_of(run->rest.data + size, run->rest.size - size);
	return true;
}
