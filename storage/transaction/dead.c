#include "storage/transaction/dead.h"

#include "common/log.h"
#include "common/statistics.h"
#include "dlm/enqueue.h"
#include "storage/transaction/state.h"
#include "storage/undo/table.h"

void dead_transactions_register(struct engine *engine)
{
	enqueue_register_type(engine->dlm, &(struct enqueue_type){
						   .type = {'T', 'D'},
						   .wait_event = WAIT_TRANSACTION_RECOVERY,
					   });
}

static struct error *roll_back_if_open(struct engine *engine, struct xid xid)
{
	struct transaction_slot slot;
	struct undo_address newest;
	struct block_ref table;
	scn_t end_scn;

	TRY(table_read_slot(engine, xid, &slot));
	if (slot.state != TRANSACTION_OPEN || slot.sequence != xid.sequence)
		return NULL;
	TRY(table_newest_undo(engine, xid, &slot, &newest));
	TRY(undo_roll_back(engine, xid, &newest, 0, true));
	TRY(undo_table_ref(engine, xid.segment, &table));
	TRY(table_end_transaction(engine, table, xid, &end_scn));
	stat_add(STAT_DEAD_TRANSACTIONS_ROLLED_BACK, 1);
	log_info("rolled back transaction %u.%u.%u of instance %u", xid.segment, xid.slot,
		 xid.sequence, undo_home(xid.segment));
	return NULL;
}

struct error *dead_transaction_roll_back(struct engine *engine, struct xid xid)
{
	struct lock_group locks;

	lock_group_init(&locks, engine->dlm, LOCK_GROUP_INSTANCE, 0);
	TRY(enqueue_acquire(&locks, xid_resource("TD", xid), LOCK_EX, NULL));
	struct error *error = roll_back_if_open(engine, xid);

	enqueue_release_all(&locks);
	return error;
}

/* Most likely it has just ended, and its home can say so without giving up its blocks. */
struct error *transaction_finish_if_dead(struct engine *engine, struct xid xid)
{
	struct outcome outcome;

	TRY(outcome_find(engine, xid, SCN_INFINITE, &outcome));
	return outcome.ended ? NULL : dead_transaction_roll_back(engine, xid);
}

static struct error *finish_if_unlocked(struct engine *engine, struct xid xid)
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
	return transaction_finish_if_dead(engine, xid);
}

static struct error *sweep_segment(struct engine *engine, uint16_t segment)
{
	struct transaction_table table;

	TRY(table_copy(engine, segment, &table));
	for (uint16_t i = 0; i < TRANSACTION_SLOTS; i++)
		if (table.slots[i].state == TRANSACTION_OPEN)
			TRY(finish_if_unlocked(engine,
					       (struct xid){segment, i, table.slots[i].sequence}));
	return NULL;
}

struct error *dead_transactions_sweep(struct engine *engine, instance_set homes)
{
	struct root_block root;

	TRY(root_read(engine, &root));
	for (uint16_t segment = 1; segment <= MAX_ROLLBACK_SEGMENTS; segment++)
		if (root.rollback_segments[segment - 1] &&
		    instance_set_has(homes, undo_home(segment)))
			TRY(sweep_segment(engine, segment));
	return NULL;
}

struct error *dead_transactions_drain(struct engine *engine)
{
	return dead_transactions_sweep(engine, ~(instance_set)0);
}
