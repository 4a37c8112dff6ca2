/* Begins a transaction, and writes its undo. */
#include "common/statistics.h"
#include "dlm/enqueue.h"
#include "storage/transaction/state.h"

static void count(_Atomic uint32_t *counter)
{
	atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + 1,
			      memory_order_relaxed);
}

static struct error *pin_undo_block(struct transaction *transaction, struct undo_cursor cursor,
				    struct buffer **buffer)
{
	return buffer_get(transaction->engine->blocks,
			  undo_ref(transaction->xid.segment, cursor.block),
			  cursor.used ? PIN_WRITE : PIN_NEW, buffer);
}

static void write_record(struct transaction *transaction, struct change *change,
			 struct buffer *buffer, struct undo_record record, struct slice bytes)
{
	const struct undo_block *block = buffer_data(buffer);
	struct undo_cursor *cursor = &transaction->lease.cursor;
	size_t size = sizeof(record) + bytes.size;

	ASSERT(block->used == cursor->used && block->sequence == cursor->sequence);
	ASSERT(cursor->used + size <= BLOCK_SIZE);
	record.xid = transaction->xid;
	record.previous = transaction->newest_undo;
	record.size = bytes.size;
	change_put(change, buffer, cursor->used, &record, sizeof(record));
	if (bytes.size)
		change_put(change, buffer, cursor->used + sizeof(record), bytes.data, bytes.size);
	transaction->newest_undo =
		(struct undo_address){cursor->block, cursor->sequence, cursor->used};
	cursor->used += size;
	CHANGE_SET(change, buffer, block->used, cursor->used);
	CHANGE_SET(change, buffer, block->newest, transaction->newest_undo);

	count(&transaction->progress.undo_records);
	atomic_fetch_add_explicit(&transaction->segment->bytes_written, size, memory_order_relaxed);
	stat_add(STAT_UNDO_SIZE, (int64_t)size);
}

/* Takes over the slot, whose old contents go into the transaction's first record. */
static void open_slot(struct transaction *transaction, struct change *change, struct buffer *undo,
		      struct transaction_slot *slot)
{
	struct undo_record begin = {.kind = UNDO_BEGIN};

	ASSERT(slot->state == TRANSACTION_ENDED && slot->sequence + 1 == transaction->xid.sequence);
	begin.slot_previous_end_scn = slot->previous_end_scn;
	begin.slot_begin = slot->begin;
	write_record(transaction, change, undo, begin, slice_of(NULL, 0));
	*slot = (struct transaction_slot){
		.sequence = transaction->xid.sequence,
		.begin = transaction->newest_undo,
		.state = TRANSACTION_OPEN,
		.previous_end_scn = slot->end_scn,
	};
}

/* Moves on to another undo block, and has the slot point to it. The first also opens the slot. */
static struct error *enter_block(struct transaction *transaction)
{
	struct engine *engine = transaction->engine;
	struct undo_cursor cursor;
	struct change *change;
	struct buffer *table;
	struct buffer *undo;

	TRY(ring_take_block(engine, &transaction->segment->ring, &transaction->lease, &cursor));
	TRY(change_open(engine, 2, transaction->segment->table, PIN_WRITE, &change, &table));
	struct error *error = pin_undo_block(transaction, cursor, &undo);

	if (error) {
		change_close(change, table);
		return error;
	}
	if (!cursor.used) {
		const struct undo_block *block = buffer_data(undo);

		cursor.used = sizeof(*block);
		change_format(change, undo, BLOCK_UNDO);
		CHANGE_SET(change, undo, block->sequence, cursor.sequence);
		CHANGE_SET(change, undo, block->used, cursor.used);
		CHANGE_SET(change, undo, block->newest, transaction->newest_undo);
	}
	const struct transaction_table *slots = buffer_data(table);
	struct transaction_slot slot = slots->slots[transaction->xid.slot];
	bool first = !transaction->lease.cursor.block;

	transaction->lease.cursor = cursor;
	if (first)
		open_slot(transaction, change, undo, &slot);
	slot.newest_block = cursor.block;
	slot.newest_sequence = cursor.sequence;
	CHANGE_SET(change, table, slots->slots[transaction->xid.slot], slot);
	change_close(change, table);
	buffer_release(undo);
	count(&transaction->progress.undo_blocks);
	return NULL;
}

/* The TX lock comes before the slot opens and goes after it ends: open but unlocked means dead. */
static struct error *begin(struct transaction *transaction)
{
	struct transaction_progress *progress = &transaction->progress;
	struct rollback_segment *segment;
	struct xid xid;

	TRY(slot_claim(transaction->engine, &segment, &xid));
	struct resource_name lock = xid_resource("TX", xid);

	transaction->xid = xid;
	transaction->segment = segment;
	transaction->locks->id = xid_number(xid);
	atomic_store_explicit(&progress->undo_blocks, 0, memory_order_relaxed);
	atomic_store_explicit(&progress->undo_records, 0, memory_order_relaxed);
	struct error *error = enqueue_acquire(transaction->locks, lock, LOCK_EX, NULL);

	if (!error)
		error = enter_block(transaction);
	if (error) {
		enqueue_release(transaction->locks, lock);
		ring_release(&segment->ring, &transaction->lease, SCN_NONE);
		slot_unclaim(segment, xid);
		transaction->xid = (struct xid){0};
		transaction->segment = NULL;
		return error;
	}
	atomic_store_explicit(&progress->start_scn, scn_current(), memory_order_relaxed);
	atomic_store_explicit(&progress->xid, xid, memory_order_release);
	return NULL;
}

struct error *undo_reserve(struct transaction *transaction, size_t bytes)
{
	ASSERT(bytes <= UNDO_MAX_BYTES);
	if (transaction->changes == UINT32_MAX)
		return error_new("54000", "a transaction can make at most %u changes", UINT32_MAX);
	if (!transaction->segment)
		TRY(begin(transaction));
	if (transaction->lease.cursor.used + sizeof(struct undo_record) + bytes > BLOCK_SIZE)
		return enter_block(transaction);
	return NULL;
}

struct error *undo_append(struct transaction *transaction, struct change *change,
			  struct undo_record record, struct slice bytes, struct buffer **pin,
			  struct itl_entry *entry)
{
	TRY(pin_undo_block(transaction, transaction->lease.cursor, pin));
	record.change = ++transaction->changes;
	write_record(transaction, change, *pin, record, bytes);
	*entry = (struct itl_entry){
		.xid = transaction->xid,
		.change = record.change,
		.undo = transaction->newest_undo,
		.state = ITL_OPEN,
	};
	if (!xid_equal(record.replaced.xid, transaction->xid) &&
	    transaction_may_clean_out_more(transaction))
		bytes_append(&transaction->changed,
			     &(struct changed_block){record.block, record.itl},
			     sizeof(struct changed_block));
	return NULL;
}

struct error *undo_log_prepare(struct transaction *transaction, struct slice bytes, scn_t *scn)
{
	struct undo_record record = {.kind = UNDO_PREPARE, .change = ++transaction->changes};
	struct change *change;
	struct buffer *table;
	struct buffer *undo;

	TRY(change_open(transaction->engine, 2, transaction->segment->table, PIN_WRITE, &change,
			&table));
	const struct transaction_table *slots = buffer_data(table);
	const struct transaction_slot *slot = &slots->slots[transaction->xid.slot];
	struct error *error = pin_undo_block(transaction, transaction->lease.cursor, &undo);

	if (!error) {
		write_record(transaction, change, undo, record, bytes);
		CHANGE_SET(change, table, slot->state, TRANSACTION_PREPARED);
		CHANGE_SET(change, table, slot->prepare_offset, transaction->newest_undo.offset);
	}
	*scn = change_close(change, table);
	if (!error)
		buffer_release(undo);
	return error;
}
