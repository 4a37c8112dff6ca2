/* Locks, updates or deletes the row in one slot, in place. */
#include "common/statistics.h"
#include "storage/heap/itl.h"
#include "storage/heap/store.h"

/* Inserts come back to a block when this much of it is free. */
#define REUSE_THRESHOLD (BLOCK_SIZE / 4)

struct attempt {
	const struct heap *heap;
	struct transaction *transaction;
	const struct store_write *write;
	struct arena *arena;
	struct store_result *result;
	struct undo_record record; /* for the write as asked */
	struct slice old_bytes;
	struct page_edit edit;
	struct buffer *undo;
	struct xid blocker; /* set if the attempt must be made again, after that one's end */
	/* Set in its place if the transaction list is full: any one of these must end. */
	struct xid *occupants;
	size_t occupant_count;
};

/* An update's undo keeps only the stretch of the row that differs. */
static void describe_undo(struct attempt *attempt)
{
	const struct store_write *write = attempt->write;
	struct slice old = write->expected.data;
	struct slice new = write->replacement.data;
	size_t shared = write->action == ROW_UPDATE ? MIN(old.size, new.size) : 0;
	size_t prefix = 0;
	size_t suffix = 0;

	if (write->action == ROW_LOCK || !write->expected.flags) {
		attempt->record.kind = UNDO_LOCK;
		return;
	}
	while (prefix < shared && old.data[prefix] == new.data[prefix])
		prefix++;
	while (prefix + suffix < shared &&
	       old.data[old.size - 1 - suffix] == new.data[new.size - 1 - suffix])
		suffix++;
	attempt->record.kind = write->action == ROW_UPDATE ? UNDO_UPDATE : UNDO_DELETE;
	attempt->record.prefix = prefix;
	attempt->record.suffix = suffix;
	attempt->old_bytes = slice_of(old.data + prefix, old.size - prefix - suffix);
}

static struct row_slot current_slot(const struct attempt *attempt)
{
	return page_slot(attempt->edit.page, attempt->write->address.slot);
}

/* One that was open during this statement is waited for, or skipped, with no further question. */
static bool was_found_open(const struct attempt *attempt, struct xid holder)
{
	struct outcome outcome;

	return holder.segment && xid_equal(holder, attempt->transaction->found_open) &&
	       !(outcome_peek(attempt->transaction->engine, holder, SCN_INFINITE, &outcome) &&
		 outcome.ended);
}

/* Leaves the row with no lock or the transaction's own, or names a blocker. */
static struct error *check_row_lock(struct attempt *attempt)
{
	struct row_slot slot = current_slot(attempt);

	if (!page_slot_is_sound(attempt->edit.page, slot))
		return corrupt_block(attempt->edit.ref, "a row lies out of bounds");
	if (!slot.lock)
		return NULL;
	const struct itl_entry *entry = &attempt->edit.page->itl[slot.lock - 1];

	attempt->result->was_own = xid_equal(entry->xid, attempt->transaction->xid);
	if (attempt->result->was_own)
		return NULL;
	if (entry->state != ITL_OPEN || !was_found_open(attempt, entry->xid))
		TRY(itl_settle(attempt->transaction->engine, &attempt->edit, slot.lock - 1U));
	if (entry->state == ITL_OPEN)
		attempt->blocker = entry->xid;
	return NULL;
}

static bool matches(const struct attempt *attempt)
{
	const struct store_write *write = attempt->write;
	const struct heap_page *page = attempt->edit.page;
	struct row_slot slot = current_slot(attempt);

	if (write->unchanged_since && !slot.lock && page->cleaned_scn > write->unchanged_since)
		return false;
	return slot.flags == write->expected.flags &&
	       slice_equal(page_row(page, slot), write->expected.data);
}

static void replace_row(struct attempt *attempt, struct row_slot *slot)
{
	struct page_edit *edit = &attempt->edit;
	struct row_version row = attempt->write->replacement;
	size_t from = attempt->record.prefix;
	size_t to = row.data.size - (row.data.size == slot->size ? attempt->record.suffix : 0);

	if (row.data.size > slot->capacity) {
		slot->capacity = row.data.size;
		slot->offset = page_allocate(edit, row.data.size);
		from = 0;
	}
	if (to > from)
		change_put(edit->change, edit->buffer, slot->offset + from, row.data.data + from,
			   to - from);
	slot->size = row.data.size;
	slot->flags = row.flags;
}

/* A row that shrinks counts only if it takes its block over the threshold. */
static void note_room(struct attempt *attempt, size_t shrinkage)
{
	block_address block = attempt->edit.ref.address;

	if (transaction_just_noted_room(attempt->transaction, block))
		return;
	size_t room = page_eventual_free_space(attempt->edit.page);

	if (room >= REUSE_THRESHOLD && (!shrinkage || room < REUSE_THRESHOLD + shrinkage))
		transaction_note_room(attempt->transaction, attempt->heap->segment, block);
}

static struct error *apply(struct attempt *attempt, int itl, bool lock_only)
{
	struct row_slot slot = current_slot(attempt);
	struct undo_record record =
		lock_only ? (struct undo_record){.kind = UNDO_LOCK} : attempt->record;
	struct buffer *undo;

	if (record.kind == UNDO_LOCK && slot.lock)
		return NULL;
	record.itl = itl;
	record.slot = attempt->write->address.slot;
	record.slot_count = 1;
	record.row_flags = slot.flags;
	record.row_lock = slot.lock;
	TRY(itl_log_undo(attempt->transaction, &attempt->edit, record,
			 lock_only ? slice_of(NULL, 0) : attempt->old_bytes, &undo));
	attempt->undo = undo;
	size_t old_size = slot.size;

	if (record.kind == UNDO_UPDATE)
		replace_row(attempt, &slot);
	else if (record.kind == UNDO_DELETE)
		slot.flags |= ROW_DELETED;
	slot.lock = itl + 1;
	page_set_slot(&attempt->edit, record.slot, slot);
	if (record.kind == UNDO_DELETE || slot.size < old_size)
		note_room(attempt, old_size - slot.size);
	return NULL;
}

static struct error *decide(struct attempt *attempt)
{
	const struct store_write *write = attempt->write;
	size_t size = write->replacement.data.size;
	bool enough = true;

	if (!matches(attempt)) {
		struct row_slot slot = current_slot(attempt);
		struct slice row = page_row(attempt->edit.page, slot);
		uint8_t *copy = arena_alloc(attempt->arena, row.size + 1);

		attempt->result->outcome = STORE_MISMATCH;
		attempt->result->found = (struct row_version){
			{memcpy(copy, row.data, row.size), row.size}, slot.flags};
		return NULL;
	}
	if (write->action == ROW_UPDATE && size > current_slot(attempt).capacity)
		TRY(itl_make_room(attempt->transaction, &attempt->edit, size, &enough));
	attempt->result->outcome = enough ? STORE_DONE : STORE_NO_ROOM;
	attempt->result->found = write->expected;
	return NULL;
}

static struct error *attempt_pinned(struct attempt *attempt)
{
	const struct heap_page *page = attempt->edit.page;
	int itl;

	TRY(check_row_lock(attempt));
	if (attempt->blocker.segment)
		return NULL;
	uint8_t flags = current_slot(attempt).flags;

	if (!row_is_live(flags) ||
	    (flags & ROW_PIECE) != (attempt->write->expected.flags & ROW_PIECE)) {
		attempt->result->outcome = STORE_NO_ROW;
		return NULL;
	}
	TRY(itl_claim(attempt->heap, attempt->transaction, &attempt->edit, &itl));
	if (itl == NO_ITL) {
		stat_add(STAT_ITL_WAITS, 1);
		attempt->occupants = ARENA_ARRAY(attempt->arena, struct xid, page->itl_count);
		for (unsigned i = 0; i < page->itl_count; i++)
			attempt->occupants[attempt->occupant_count++] = page->itl[i].xid;
		return NULL;
	}
	TRY(decide(attempt));
	return apply(attempt, itl, attempt->result->outcome != STORE_DONE);
}

static struct error *attempt_once(struct attempt *attempt)
{
	*attempt->result = (struct store_result){0};
	attempt->blocker = (struct xid){0};
	attempt->occupant_count = 0;
	attempt->undo = NULL;
	TRY(page_edit_open(attempt->transaction->engine,
			   heap_ref(attempt->heap, attempt->write->address.block), &attempt->edit));
	struct error *error = attempt_pinned(attempt);

	change_close(attempt->edit.change, attempt->edit.buffer);
	if (attempt->undo)
		buffer_release(attempt->undo);
	return error;
}

static struct error *wait_for_turn(const struct attempt *attempt)
{
	bool no_wait = attempt->write->wait != ROW_WAIT;

	if (attempt->blocker.segment)
		return transaction_wait_for(attempt->transaction, attempt->blocker, no_wait);
	return transaction_wait_for_any(attempt->transaction, attempt->occupants,
					attempt->occupant_count, no_wait);
}

struct error *store_write(const struct heap *heap, struct transaction *transaction,
			  const struct store_write *write, struct arena *arena,
			  struct store_result *result)
{
	struct attempt attempt = {heap, transaction, write, arena, result};

	describe_undo(&attempt);
	TRY(undo_reserve(transaction, attempt.old_bytes.size));
	for (;;) {
		struct error *error = attempt_once(&attempt);

		if (engine_outlast_reconfiguration(transaction->engine, &error))
			continue;
		if (error || (!attempt.blocker.segment && !attempt.occupant_count))
			return error;
		bool known = write->wait == ROW_SKIP && attempt.blocker.segment &&
			     xid_equal(attempt.blocker, transaction->skipped);

		error = known ? NULL : wait_for_turn(&attempt);
		if (known || (write->wait == ROW_SKIP && error_is(error, "55P03"))) {
			error_free(error);
			transaction->found_open = transaction->skipped = attempt.blocker;
			result->outcome = STORE_SKIPPED;
			return NULL;
		}
		transaction->found_open = (struct xid){0};
		TRY(error);
	}
}
