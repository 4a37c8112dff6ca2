/* Ends transactions: commit, rollback, and waiting for another's end. */
#include "common/runtime.h"
#include "common/statistics.h"
#include "common/task.h"
#include "dlm/enqueue.h"
#include "storage/heap/revert.h"
#include "storage/space/allocator.h"
#include "storage/transaction/dead.h"
#include "storage/transaction/keeper.h"
#include "storage/transaction/reports.h"
#include "storage/transaction/rollback.h"
#include "storage/transaction/state.h"
#include "storage/undo/table.h"

#define LEAST_CLEANOUTS 64

struct emptied_block {
	struct segment segment;
	block_address block;
};

savepoint transaction_savepoint(const struct transaction *transaction)
{
	return transaction->changes;
}

void transaction_set_lock_timeout(struct transaction *transaction, uint64_t milliseconds)
{
	transaction->lock_timeout_ms = milliseconds;
}

bool transaction_just_noted_room(const struct transaction *transaction, block_address block)
{
	const struct bytes *emptied = &transaction->emptied;

	return emptied->size &&
	       ((const struct emptied_block *)(emptied->data + emptied->size))[-1].block == block;
}

void transaction_note_room(struct transaction *transaction, struct segment segment,
			   block_address block)
{
	struct emptied_block emptied = {segment, block};

	bytes_append(&transaction->emptied, &emptied, sizeof(emptied));
}

void transaction_note_filled(struct transaction *transaction, struct segment segment,
			     block_address block)
{
	struct emptied_block filled = {segment, block};

	bytes_append(&transaction->filled, &filled, sizeof(filled));
}

bool transaction_may_clean_out_more(const struct transaction *transaction)
{
	size_t count = transaction->changed.size / sizeof(struct changed_block);

	return count < LEAST_CLEANOUTS ||
	       count < (size_t)current_parameters()->db_block_buffers / 10;
}

static void clear_notes(struct bytes *notes)
{
	if (notes->capacity > 4 * KIB)
		bytes_destroy(notes);
	notes->size = 0;
}

void transaction_forget(struct transaction *transaction)
{
	enqueue_release(transaction->locks, xid_resource("TX", transaction->xid));
	atomic_store_explicit(&transaction->progress.xid, (struct xid){0}, memory_order_relaxed);
	transaction->xid = (struct xid){0};
	transaction->segment = NULL;
	transaction->lease.cursor = (struct undo_cursor){0};
	transaction->lease.extents.size = 0;
	transaction->newest_undo = (struct undo_address){0};
	transaction->changes = 0;
	clear_notes(&transaction->changed);
	clear_notes(&transaction->emptied);
	clear_notes(&transaction->filled);
}

/* Returns whether another instance waits to hear of the end. */
static bool free_resources(struct transaction *transaction, scn_t end_scn)
{
	const struct emptied_block *emptied = (struct emptied_block *)transaction->emptied.data;

	for (size_t i = 0; i < transaction->emptied.size / sizeof(*emptied); i++)
		allocator_note_room(transaction->engine, emptied[i].segment, emptied[i].block,
				    end_scn);
	bool asked = slot_release(transaction->segment, transaction->xid, end_scn);

	ring_release(&transaction->segment->ring, &transaction->lease, end_scn);
	return asked;
}

/* Returns false if some block has gone, and still shows the transaction as open. */
static bool mark_blocks(const struct transaction *transaction, scn_t scn)
{
	const struct changed_block *changed = (struct changed_block *)transaction->changed.data;
	bool all = transaction_may_clean_out_more(transaction);

	for (size_t i = 0; i < transaction->changed.size / sizeof(*changed); i++)
		all &= heap_mark_committed(transaction->engine, changed[i].ref, changed[i].itl,
					   transaction->xid, scn);
	return all;
}

static struct error *end_slot(struct transaction *transaction, scn_t *end_scn)
{
	slot_mark_ending(transaction->segment, transaction->xid);
	return table_end_transaction(transaction->engine, transaction->segment->table,
				     transaction->xid, end_scn);
}

struct error *transaction_commit(struct transaction *transaction)
{
	struct engine *engine = transaction->engine;
	scn_t scn;

	if (!transaction->segment)
		return NULL;
	struct error *error = end_slot(transaction, &scn);

	if (error)
		return error_first(error, transaction_rollback(transaction));
	error = blocks_wait_committed(engine->blocks, scn);
	if (error) {
		transaction_forget(transaction);
		return error;
	}
	bool all_marked = mark_blocks(transaction, scn);

	/* The report travels ahead of the grants to those who wait for the TX lock. */
	if (free_resources(transaction, scn) || !all_marked)
		report_end(engine, transaction->xid, scn);
	transaction_forget(transaction);
	stat_add(STAT_USER_COMMITS, 1);
	return NULL;
}

static void note_filled_as_emptied(struct transaction *transaction)
{
	bytes_append(&transaction->emptied, transaction->filled.data, transaction->filled.size);
	transaction->filled.size = 0;
}

struct error *transaction_rollback_to(struct transaction *transaction, savepoint point)
{
	if (!transaction->segment || point >= transaction->changes)
		return NULL;
	note_filled_as_emptied(transaction);
	return rollback_to_savepoint(transaction->engine, transaction->xid,
				     &transaction->newest_undo, point);
}

struct error *transaction_rollback(struct transaction *transaction)
{
	struct error *error = NULL;
	scn_t scn = SCN_NONE;

	if (!transaction->segment)
		return NULL;
	note_filled_as_emptied(transaction);
	if (transaction->changes)
		error = rollback_all(transaction->engine,
				     (struct rollback){transaction->xid, transaction->newest_undo});
	if (!error)
		error = end_slot(transaction, &scn);
	if (error) {
		/* It is now dead. Its slot and its undo stay taken until SMON has finished it. */
		slot_mark_ending(transaction->segment, transaction->xid);
		keeper_take_dead(transaction);
		transaction_forget(transaction);
		return error;
	}
	free_resources(transaction, scn);
	transaction_forget(transaction);
	stat_add(STAT_USER_ROLLBACKS, 1);
	return NULL;
}

struct error *transaction_wait_for(struct transaction *transaction, struct xid other, bool no_wait)
{
	struct enqueue_wait wait = {no_wait, transaction->lock_timeout_ms * 1000};

	TRY(task_check_interrupt());
	TRY(enqueue_await(transaction->locks, xid_resource("TX", other), LOCK_EX, &wait));
	return transaction_finish_if_dead(transaction->engine, other);
}

struct error *transaction_wait_for_any(struct transaction *transaction, const struct xid *others,
				       size_t count, bool no_wait)
{
	struct enqueue_wait wait = {no_wait, transaction->lock_timeout_ms * 1000};
	size_t first;

	TRY(task_check_interrupt());
	struct resource_name *names = xcalloc(count, sizeof(*names));

	for (size_t i = 0; i < count; i++)
		names[i] = xid_resource("TX", others[i]);
	struct error *error =
		enqueue_await_any(transaction->locks, names, count, LOCK_PR, &wait, &first);

	free(names);
	return error ? error : transaction_finish_if_dead(transaction->engine, others[first]);
}
