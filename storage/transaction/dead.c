#include "storage/transaction/dead.h"

#include "common/log.h"
#include "common/statistics.h"
#include "dlm/enqueue.h"
#include "storage/transaction/rollback.h"
#include "storage/transaction/state.h"
#include "storage/undo/table.h"

void dead_transactions_register(struct engine *engine)
{
	enqueue_register_type(engine->dlm, &(struct enqueue_type){
						   .type = {'T', 'D'},
						   .wait_event = WAIT_TRANSACTION_RECOVERY,
					   });
}

static struct error *roll_back_if_open(struct engine *engine, struct xid xid,
				       struct segment_set doomed)
{
	struct rollback rollback = {.xid = xid, .interruptible = true, .doomed = doomed};
	struct transaction_slot slot;
	struct block_ref table;
	scn_t end_scn;

	TRY(table_read_slot(engine, xid, &slot));
	if (slot.state != TRANSACTION_OPEN || slot.sequence != xid.sequence)
		return NULL;
	TRY(table_newest_undo(engine, xid, &slot, &rollback.newest));
	TRY(rollback_all(engine, rollback));
	TRY(undo_table_ref(engine, xid.segment, &table));
	TRY(table_end_transaction(engine, table, xid, &end_scn));
	stat_add(STAT_DEAD_TRANSACTIONS_ROLLED_BACK, 1);
	log_info("rolled back transaction %u.%u.%u of instance %u", xid.segment, xid.slot,
		 xid.sequence, undo_home(xid.segment));
	return NULL;
}

static struct error *roll_back(struct engine *engine, struct xid xid, struct segment_set doomed)
{
	struct lock_group locks;

	lock_group_init(&locks, engine->dlm, LOCK_GROUP_INSTANCE, 0);
	TRY(enqueue_acquire(&locks, xid_resource("TD", xid), LOCK_EX, NULL));
	struct error *error = roll_back_if_open(engine, xid, doomed);

	enqueue_release_all(&locks);
	return error;
}

struct error *dead_transaction_roll_back(struct engine *engine, struct xid xid)
{
	return roll_back(engine, xid, NO_SEGMENTS);
}

/* Most likely it has just ended, and its home can say so without giving up its blocks. */
static struct error *finish_if_dead(struct engine *engine, struct xid xid,
				    struct segment_set doomed)
{
	struct outcome outcome;

	TRY(outcome_find(engine, xid, SCN_INFINITE, &outcome));
	return outcome.ended ? NULL : roll_back(engine, xid, doomed);
}

struct error *transaction_finish_if_dead(struct engine *engine, struct xid xid)
{
	return finish_if_dead(engine, xid, NO_SEGMENTS);
}

static struct error *finish_if_unlocked(struct engine *engine, struct xid xid,
					struct segment_set doomed)
{
	struct lock_group locks;

	lock_group_init(&locks, engine->dlm, LOCK_GROUP_INSTANCE, 0);
	struct error *error = enqueue_await(&locks, xid_resource("TX", xid), LOCK_PR,
					    &(struct enqueue_wait){.no_wait = true});

	if (error_is(error, "55P03")) {
		error_free(error);
		return NULL;
	}
	TRY(error);
	return finish_if_dead(engine, xid, doomed);
}

static struct error *sweep_segment(struct engine *engine, uint16_t segment,
				   struct segment_set doomed)
{
	struct transaction_table table;
	struct error *error = NULL;

	TRY(table_copy(engine, segment, &table));
	for (uint16_t i = 0; may_go_on(error) && i < TRANSACTION_SLOTS; i++) {
		struct xid xid = {segment, i, table.slots[i].sequence};

		if (table.slots[i].state == TRANSACTION_OPEN)
			error = error_first(finish_if_unlocked(engine, xid, doomed), error);
	}
	return error;
}

static struct error *sweep(struct engine *engine, instance_set homes, struct segment_set doomed)
{
	struct root_block root;
	struct error *error = NULL;

	TRY(root_read(engine, &root));
	for (uint16_t segment = 1; may_go_on(error) && segment <= MAX_ROLLBACK_SEGMENTS; segment++)
		if (root.rollback_segments[segment - 1] &&
		    instance_set_has(homes, undo_home(segment)))
			error = error_first(sweep_segment(engine, segment, doomed), error);
	return error;
}

struct error *dead_transactions_sweep(struct engine *engine, instance_set homes)
{
	return sweep(engine, homes, NO_SEGMENTS);
}

struct error *dead_transactions_drain(struct engine *engine, struct segment_set doomed)
{
	return sweep(engine, ~(instance_set)0, doomed);
}
