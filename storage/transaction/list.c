/* The instance's transactions as a whole: their lives, their snapshots and v$transaction. */
#include "common/view.h"
#include "dlm/enqueue.h"
#include "storage/transaction/horizon.h"
#include "storage/transaction/state.h"

struct transaction_list {
	struct latch latch;
	struct list transactions;
};

static const struct view_column transaction_columns[] = {
	{"sid", VIEW_INTEGER},	     {"xidusn", VIEW_INTEGER},	  {"xidslot", VIEW_INTEGER},
	{"xidsqn", VIEW_INTEGER},    {"status", VIEW_TEXT},	  {"start_scn", VIEW_INTEGER},
	{"used_ublk", VIEW_INTEGER}, {"used_urec", VIEW_INTEGER},
};

static void scan_transactions(void *context, struct view_sink *sink)
{
	struct transaction_list *list = context;

	latch_acquire(&list->latch);
	LIST_FOR_EACH(transaction, &list->transactions, struct transaction, link) {
		struct transaction_progress *progress = &transaction->progress;
		struct xid xid = atomic_load(&progress->xid);

		if (xid.segment)
			VIEW_EMIT(sink, view_integer(transaction->sid), view_integer(xid.segment),
				  view_integer(xid.slot), view_integer(xid.sequence),
				  view_text("ACTIVE"), view_integer((int64_t)progress->start_scn),
				  view_integer(progress->undo_blocks),
				  view_integer(progress->undo_records));
	}
	latch_release(&list->latch);
}

/* A transaction's own instance masters its TX lock, so taking it costs no message. */
static instance_id tx_home(void *context, struct resource_name name)
{
	return undo_home(name.id1 >> 16);
}

struct transaction_list *transaction_list_create(struct engine *engine)
{
	struct transaction_list *list = NEW(struct transaction_list);

	latch_init(&list->latch, LATCH_TRANSACTION_LIST);
	list_init(&list->transactions);
	enqueue_register_type(engine->dlm, &(struct enqueue_type){.type = {'T', 'X'},
								  .wait_event = WAIT_TX_LOCK,
								  .home = tx_home});
	view_register(&(struct view){"v$transaction", VIEW_COLUMNS(transaction_columns),
				     scan_transactions, list});
	return list;
}

void transaction_list_destroy(struct transaction_list *list)
{
	ASSERT(list_is_empty(&list->transactions));
	free(list);
}

struct transaction *transaction_create(struct engine *engine, struct lock_group *locks,
				       uint32_t sid)
{
	struct transaction_list *list = engine->transactions;
	struct transaction *transaction = NEW(struct transaction);

	transaction->engine = engine;
	transaction->locks = locks;
	transaction->sid = sid;
	transaction->oldest_snapshot = SCN_INFINITE;
	latch_acquire(&list->latch);
	list_push_back(&list->transactions, &transaction->link);
	latch_release(&list->latch);
	return transaction;
}

void transaction_destroy(struct transaction *transaction)
{
	struct transaction_list *list = transaction->engine->transactions;

	ASSERT(!transaction->segment);
	latch_acquire(&list->latch);
	list_remove(&transaction->link);
	latch_release(&list->latch);
	bytes_destroy(&transaction->lease.extents);
	bytes_destroy(&transaction->changed);
	bytes_destroy(&transaction->emptied);
	bytes_destroy(&transaction->filled);
	free(transaction);
}

/* The clock is read first. A snapshot that this scan misses reads it later, and so is no older. */
struct oldest transaction_list_oldest(struct engine *engine)
{
	struct transaction_list *list = engine->transactions;
	struct oldest oldest = {scn_current(), horizon_get(engine)};

	latch_acquire(&list->latch);
	LIST_FOR_EACH(transaction, &list->transactions, struct transaction, link) {
		scn_t snapshot = transaction->oldest_snapshot;
		scn_t horizon = transaction->oldest_horizon;

		if (snapshot != SCN_INFINITE)
			oldest = (struct oldest){MIN(oldest.snapshot, snapshot),
						 MIN(oldest.horizon, horizon)};
	}
	latch_release(&list->latch);
	return oldest;
}

struct snapshot snapshot_take(struct transaction *transaction)
{
	if (transaction->oldest_snapshot == SCN_INFINITE) {
		atomic_store_explicit(&transaction->oldest_horizon,
				      horizon_get(transaction->engine), memory_order_relaxed);
		transaction->oldest_snapshot = scn_current();
	}
	transaction->found_open = transaction->skipped = (struct xid){0};
	scn_t now = scn_current();

	return (struct snapshot){now, transaction, transaction->changes, false, now};
}

struct error *snapshot_publish(const struct snapshot *snapshot)
{
	return blocks_wait_acknowledged(snapshot->transaction->engine->blocks, snapshot->scn);
}

struct snapshot snapshot_repeat(struct transaction *transaction, scn_t scn)
{
	transaction->found_open = transaction->skipped = (struct xid){0};
	return (struct snapshot){scn, transaction, transaction->changes, true,
				 transaction->changes ? scn_current() : scn};
}

void transaction_release_snapshots(struct transaction *transaction)
{
	atomic_store_explicit(&transaction->oldest_snapshot, SCN_INFINITE, memory_order_release);
}
