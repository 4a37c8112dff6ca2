#include "storage/transaction/keeper.h"

#include "cgs/cgs.h"
#include "common/log.h"
#include "common/task.h"
#include "dlm/enqueue.h"
#include "storage/smon.h"
#include "storage/transaction/dead.h"
#include "storage/undo/table.h"

struct kept {
	struct list link;
	struct xid xid;
	struct lock_group locks;
	struct rollback_segment *segment; /* NULL if only the locks are kept */
	struct ring_lease lease;
	bool is_dead; /* its rollback has failed, and it has no locks */
};

struct keeper {
	struct engine *engine;
	struct latch latch;
	struct list kept;
	unsigned searches; /* that are running */
	struct wait_queue search_ended;
};

static struct kept *new_kept(struct engine *engine, struct xid xid)
{
	struct kept *kept = NEW(struct kept);

	kept->xid = xid;
	lock_group_init(&kept->locks, engine->dlm, LOCK_GROUP_TRANSACTION, 0);
	kept->locks.id = xid_number(xid);
	return kept;
}

static void free_kept(struct kept *kept)
{
	enqueue_release_all(&kept->locks);
	bytes_destroy(&kept->lease.extents);
	free(kept);
}

static void keep(struct keeper *keeper, struct kept *kept)
{
	latch_acquire(&keeper->latch);
	list_push_back(&keeper->kept, &kept->link);
	latch_release(&keeper->latch);
}

static struct kept *take_slot_and_undo(struct transaction *transaction)
{
	struct kept *kept = new_kept(transaction->engine, transaction->xid);

	kept->segment = transaction->segment;
	kept->lease = transaction->lease;
	transaction->lease = (struct ring_lease){0};
	return kept;
}

void keeper_take_dead(struct transaction *transaction)
{
	struct kept *kept = take_slot_and_undo(transaction);

	kept->is_dead = true;
	keep(transaction->engine->keeper, kept);
}

void keeper_take(struct transaction *transaction)
{
	struct kept *kept = take_slot_and_undo(transaction);

	enqueue_move_all(transaction->locks, &kept->locks);
	keep(transaction->engine->keeper, kept);
}

static struct error *lease_undo(struct engine *engine, struct kept *kept)
{
	struct transaction_slot slot;
	struct undo_address address;
	struct undo_copy copy;

	TRY(table_read_slot(engine, kept->xid, &slot));
	TRY(table_newest_undo(engine, kept->xid, &slot, &address));
	ring_lease_block(&kept->segment->ring, &kept->lease, slot.newest_block);
	for (; address.block; address = copy.record.previous) {
		ring_lease_block(&kept->segment->ring, &kept->lease, address.block);
		TRY(table_read_undo(engine, kept->xid, address, &copy));
		task_yield_if_long();
	}
	return NULL;
}

struct error *keeper_open(struct engine *engine)
{
	struct rollback_segment *segment;

	for (unsigned i = 0; (segment = rollback_segment_at(engine, i)); i++) {
		for (uint16_t slot = 0; slot < TRANSACTION_SLOTS; slot++) {
			if (segment->slots[slot].phase == SLOT_ENDED)
				continue;
			struct kept *kept =
				new_kept(engine, (struct xid){segment->number, slot,
							      segment->slots[slot].sequence});

			kept->segment = segment;
			struct error *error = lease_undo(engine, kept);

			keep(engine->keeper, kept);
			TRY(error);
		}
	}
	return NULL;
}

static struct kept *take_out(struct keeper *keeper, struct xid xid)
{
	struct kept *found = NULL;

	latch_acquire(&keeper->latch);
	LIST_FOR_EACH(kept, &keeper->kept, struct kept, link)
		if (xid_equal(kept->xid, xid))
			found = kept;
	if (found)
		list_remove(&found->link);
	latch_release(&keeper->latch);
	return found;
}

/*
 * A drop takes a transaction that has its TX lock for alive, and so for one that still locks its
 * tables. The test of that lock returns only when its master has heard of the release.
 */
static void give_up_locks(struct kept *kept)
{
	struct resource_name own = xid_resource("TX", kept->xid);

	if (enqueue_release(&kept->locks, own))
		error_free(enqueue_await(&kept->locks, own, LOCK_PR,
					 &(struct enqueue_wait){.no_wait = true}));
	enqueue_release_all(&kept->locks);
}

/* If this fails the transaction is left dead, like one whose session could not roll it back. */
static struct error *roll_back(struct engine *engine, struct xid xid)
{
	struct error *error = dead_transaction_roll_back(engine, xid);
	struct list dead;

	list_init(&dead);
	for (struct kept *kept; error && (kept = take_out(engine->keeper, xid));)
		list_push_back(&dead, &kept->link);
	LIST_FOR_EACH_SAFE(kept, &dead, struct kept, link) {
		list_remove(&kept->link);
		give_up_locks(kept);
		kept->is_dead = true;
		keep(engine->keeper, kept);
	}
	return error;
}

static struct error *review(struct engine *engine, struct xid xid)
{
	struct transaction_table table;
	struct outcome outcome;

	TRY(table_copy(engine, xid.segment, &table));
	struct transaction_slot slot = table.slots[xid.slot];

	if (slot.sequence == xid.sequence && slot.state == TRANSACTION_PREPARED)
		return NULL;
	/* Open again means that its rollback has begun. */
	if (slot.sequence == xid.sequence && slot.state == TRANSACTION_OPEN)
		TRY(roll_back(engine, xid));
	TRY(outcome_find(engine, xid, SCN_INFINITE, &outcome));
	for (struct kept *kept; (kept = take_out(engine->keeper, xid)); free_kept(kept)) {
		if (!kept->segment)
			continue;
		slot_release(kept->segment, xid, outcome.scn);
		ring_release(&kept->segment->ring, &kept->lease, outcome.scn);
	}
	return NULL;
}

static struct error *review_all(struct engine *engine, bool dead)
{
	struct keeper *keeper = engine->keeper;
	struct bytes xids = {0};
	struct error *error = NULL;

	latch_acquire(&keeper->latch);
	LIST_FOR_EACH(kept, &keeper->kept, struct kept, link)
		if (kept->is_dead == dead)
			bytes_append(&xids, &kept->xid, sizeof(kept->xid));
	latch_release(&keeper->latch);
	for (size_t i = 0; may_go_on(error) && i < xids.size / sizeof(struct xid); i++)
		error = error_first(review(engine, ((const struct xid *)xids.data)[i]), error);
	bytes_destroy(&xids);
	return error;
}

struct error *keeper_review(struct engine *engine)
{
	return review_all(engine, false);
}

struct error *keeper_finish_dead(struct engine *engine)
{
	return review_all(engine, true);
}

/* The transaction is decided, so our failing disk is no concern of the caller's. */
static struct error *serve_review(void *context, const struct cgs_message *request,
				  struct bytes *reply)
{
	struct engine *engine = context;
	struct error *error = keeper_review(engine);

	if (error)
		smon_request_review(engine->smon);
	if (!error_is(error, "58030"))
		return error;
	error_free(error);
	return NULL;
}

struct error *keeper_review_everywhere(struct engine *engine)
{
	return engine_call_all(engine, CGS_SERVICE_TRANSACTIONS, slice_of(NULL, 0));
}

/*
 * A reconfiguration's hook must end when it is abandoned, and a wait for a block does not. So a
 * task of its own reads the records, and is left behind if need be.
 */
struct search {
	struct keeper *keeper;
	struct bytes records;
	struct error *error;
	bool ended;
	bool abandoned;
};

static void free_search(struct search *search)
{
	error_free(search->error);
	bytes_destroy(&search->records);
	free(search);
}

static void run_search(void *argument)
{
	struct search *search = argument;
	struct keeper *keeper = search->keeper;

	search->error = prepare_records_read(keeper->engine, &search->records);
	latch_acquire(&keeper->latch);
	search->ended = true;
	if (search->abandoned)
		free_search(search);
	keeper->searches--;
	wake_all(&keeper->search_ended);
	latch_release(&keeper->latch);
}

static void on_incarnation_end(void *context, incarnation_t ended)
{
	struct keeper *keeper = context;

	latch_acquire(&keeper->latch);
	wake_all(&keeper->search_ended);
	latch_release(&keeper->latch);
}

/* NULL if the incarnation ended first. */
static struct search *search_within(struct keeper *keeper, incarnation_t incarnation)
{
	struct search *search = NEW(struct search);

	search->keeper = keeper;
	latch_acquire(&keeper->latch);
	keeper->searches++;
	latch_release(&keeper->latch);
	task_spawn(&(struct task_options){.name = "RECO", .detached = true}, run_search, search);
	latch_acquire(&keeper->latch);
	while (!search->ended && !cgs_is_over(keeper->engine->cgs, incarnation))
		wait_on(&keeper->search_ended, &keeper->latch, WAIT_TRANSACTION_RECOVERY);
	bool ended = search->ended;

	search->abandoned = !ended;
	latch_release(&keeper->latch);
	return ended ? search : NULL;
}

static struct error *retake_locks(struct keeper *keeper, const struct prepare_record *record)
{
	const struct enqueue_wait wait = {.no_wait = true, .recovery = true};
	struct kept *kept = new_kept(keeper->engine, record->transaction.xid);
	struct error *error =
		enqueue_acquire(&kept->locks, xid_resource("TX", kept->xid), LOCK_EX, &wait);

	for (uint32_t i = 0; !error && i < record->lock_count; i++) {
		struct stored_lock lock = record->locks[i];

		error = enqueue_acquire(&kept->locks, RESOURCE(lock.type, lock.id1, lock.id2),
					lock.mode, &wait);
	}
	if (!error) {
		log_info("adopted prepared transaction \"%s\"", record->transaction.gid);
		keep(keeper, kept);
		return NULL;
	}
	free_kept(kept);
	if (!error_is(error, "55P03"))
		return error;
	error_free(error); /* its keeper lives */
	return NULL;
}

static struct error *adopt(void *context, const struct cgs_reconfiguration *change)
{
	struct keeper *keeper = context;

	if (change->recoverer != keeper->engine->self ||
	    !(change->cold_start || change->dead || change->leavers))
		return NULL;
	struct search *search = search_within(keeper, change->incarnation);

	if (!search)
		return cgs_check(keeper->engine->cgs, change->incarnation);
	const struct prepare_record *records = (const struct prepare_record *)search->records.data;
	struct error *error = search->error;

	search->error = NULL;
	for (size_t i = 0; !error && i < search->records.size / sizeof(*records); i++)
		error = retake_locks(keeper, &records[i]);
	free_search(search);
	return error;
}

struct keeper *keeper_create(struct engine *engine)
{
	struct keeper *keeper = NEW(struct keeper);

	keeper->engine = engine;
	latch_init(&keeper->latch, LATCH_TRANSACTION_LIST);
	list_init(&keeper->kept);
	cgs_on_call(engine->cgs, CGS_SERVICE_TRANSACTIONS, serve_review, engine);
	cgs_on_step(engine->cgs, CGS_STEP_ADOPT, adopt, keeper);
	cgs_on_end(engine->cgs, on_incarnation_end, keeper);
	return keeper;
}

void keeper_destroy(struct keeper *keeper)
{
	latch_acquire(&keeper->latch);
	while (keeper->searches)
		wait_on(&keeper->search_ended, &keeper->latch, WAIT_TRANSACTION_RECOVERY);
	latch_release(&keeper->latch);
	LIST_FOR_EACH_SAFE(kept, &keeper->kept, struct kept, link)
		free_kept(kept);
	free(keeper);
}
