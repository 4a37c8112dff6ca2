/* Puts new rows into the block that this instance is filling. Inserts never wait for a lock. */
#include "common/task.h"
#include "storage/heap/itl.h"
#include "storage/heap/store.h"
#include "storage/transaction/horizon.h"

/* A directory does not grow while it has so many free slots that are not to be used yet. */
#define MOST_IDLE_SLOTS (BLOCK_SIZE / 8 / sizeof(struct row_slot))

/* A block that cannot take a piece of this size is full. */
#define LEAST_PIECE (BLOCK_SIZE / 8)
/* A row is better cut into pieces than left to use up every block that has some room. */
#define MOST_MISFITS 4

struct insertion {
	const struct heap *heap;
	struct transaction *transaction;
	struct row *rows;
	size_t count;
	uint8_t flags;
	/* Of the last block, if it was not full but the next row was too long; else 0. */
	size_t room;
};

/* A slot is used again only when no snapshot can see the row that it held. */
static bool has_slot_to_reuse(const struct engine *engine, const struct heap_page *page)
{
	return page->free_slots && page->vacated_scn <= horizon_get(engine);
}

static uint16_t first_slot(const struct engine *engine, const struct heap_page *page)
{
	uint16_t slot = 0;

	if (!has_slot_to_reuse(engine, page))
		return page->slot_count;
	while (slot < page->slot_count && page_slots(page)[slot].flags)
		slot++;
	return slot;
}

static size_t space_for(const struct heap_page *page, unsigned slot, struct slice row)
{
	return row_capacity(row.size) + (slot >= page->slot_count ? sizeof(struct row_slot) : 0);
}

/* What inserts leave for updates. A block's first row may take it. */
static size_t reserve_of(const struct heap *heap, bool first_row)
{
	size_t percent = heap->fillfactor && !first_row ? 100 - MIN(heap->fillfactor, 100) : 0;

	return MAX(percent * BLOCK_SIZE / 100, PAGE_RESERVE);
}

/* How many of the rows fit into adjacent free slots, from `slot` on. */
static uint16_t count_fitting(const struct insertion *insertion, const struct heap_page *page,
			      uint16_t slot)
{
	bool is_empty = page->free_slots == page->slot_count;
	size_t space = 0;
	uint16_t count = 0;

	for (; count < insertion->count && !page_slot(page, slot + count).flags; count++) {
		space += space_for(page, slot + count, insertion->rows[count].data);
		if (space + reserve_of(insertion->heap, is_empty && !count) > page_gap(page))
			break;
	}
	return count;
}

static void place_rows(struct insertion *insertion, struct page_edit *edit,
		       const struct undo_record *record)
{
	for (uint16_t i = 0; i < record->slot_count; i++) {
		struct row *row = &insertion->rows[i];
		struct row_slot slot = {.size = row->data.size,
					.capacity = row_capacity(row->data.size),
					.lock = record->itl + 1,
					.flags = insertion->flags};

		slot.offset = page_allocate(edit, slot.capacity);
		if (slot.size)
			change_put(edit->change, edit->buffer, slot.offset, row->data.data,
				   slot.size);
		page_set_slot(edit, record->slot + i, slot);
		row->address = (struct row_address){edit->ref.address, record->slot + i};
	}
	insertion->rows += record->slot_count;
	insertion->count -= record->slot_count;
}

static size_t room_short_of(const struct heap *heap, const struct heap_page *page, struct slice row)
{
	size_t overhead = reserve_of(heap, false) + sizeof(struct row_slot);
	size_t room = MAX(page_eventual_free_space(page), overhead) - overhead;

	return room >= LEAST_PIECE && room < row.size ? room : 0;
}

static struct error *make_room(struct insertion *insertion, struct page_edit *edit, bool *enough)
{
	const struct heap_page *page = edit->page;
	size_t wanted = space_for(page, page->slot_count, insertion->rows[0].data) +
			reserve_of(insertion->heap, page->free_slots == page->slot_count);

	/* Even if it is not enough for a new slot, the row may fit an old one. */
	wanted -= sizeof(struct row_slot);
	TRY(itl_make_room(insertion->transaction, edit, wanted, enough));
	if (!has_slot_to_reuse(insertion->transaction->engine, page))
		return NULL;
	page_trim_directory(edit);
	return *enough ? NULL : itl_make_room(insertion->transaction, edit, wanted, enough);
}

/* Sets `undo` if any row went in. */
static struct error *fill_page(struct insertion *insertion, struct page_edit *edit,
			       struct buffer **undo)
{
	struct transaction *transaction = insertion->transaction;
	const struct heap_page *page = edit->page;
	bool enough;
	int itl;

	if (page->header.kind == BLOCK_EMPTY)
		page_format(edit, insertion->heap);
	TRY(itl_claim(insertion->heap, transaction, edit, &itl));
	if (itl == NO_ITL)
		return NULL;
	TRY(make_room(insertion, edit, &enough));
	struct undo_record record = {.kind = UNDO_INSERT, .itl = itl};

	record.slot = first_slot(transaction->engine, page);
	if (record.slot == page->slot_count && page->free_slots >= MOST_IDLE_SLOTS) {
		allocator_note_room(transaction->engine, insertion->heap->segment,
				    edit->ref.address, page->vacated_scn);
		return NULL;
	}
	record.slot_count = enough ? count_fitting(insertion, page, record.slot) : 0;
	if (!record.slot_count) {
		insertion->room = room_short_of(insertion->heap, page, insertion->rows[0].data);
		return NULL;
	}
	if (!xid_equal(page->itl[itl].xid, transaction->xid))
		transaction_note_filled(transaction, insertion->heap->segment, edit->ref.address);
	TRY(itl_log_undo(transaction, edit, record, slice_of(NULL, 0), undo));
	place_rows(insertion, edit, &record);
	return NULL;
}

static struct error *fill_block(struct insertion *insertion, block_address block, bool *full)
{
	struct page_edit edit;
	struct buffer *undo = NULL;
	size_t before = insertion->count;

	insertion->room = 0;
	TRY(page_edit_open(insertion->transaction->engine, heap_ref(insertion->heap, block),
			   &edit));
	struct error *error = fill_page(insertion, &edit, &undo);

	change_close(edit.change, edit.buffer);
	if (insertion->count < before)
		buffer_release(undo);
	*full = !error && insertion->count == before;
	return error;
}

struct error *store_insert(const struct heap *heap, struct transaction *transaction,
			   struct row *rows, size_t count, uint8_t flags, struct store_rest *rest)
{
	struct insertion insertion = {heap, transaction, rows, count, flags};
	struct engine *engine = transaction->engine;
	block_address block = 0;
	bool full = false;
	unsigned misfits = 0;

	while (insertion.count) {
		TRY(undo_reserve(transaction, 0));
		TRY(allocator_insert_target(engine, heap_source(heap), full ? block : 0, &block));
		struct error *error = fill_block(&insertion, block, &full);

		if (!engine_outlast_reconfiguration(engine, &error))
			TRY(error);
		misfits = full ? misfits + (insertion.room > 0) : 0;
		if (insertion.room && (flags & ROW_PIECE || misfits == MOST_MISFITS))
			break;
		/* The first may be the block that the rows before this one have filled. */
		if (insertion.room && misfits > 1)
			allocator_note_room(engine, heap->segment, block, SCN_NONE);
		task_yield_if_long();
	}
	*rest = (struct store_rest){insertion.count, insertion.room};
	return NULL;
}
