/* Puts new rows into the block that this instance is filling. Inserts never wait for a lock. */
#include "common/task.h"
#include "storage/heap/itl.h"
#include "storage/heap/store.h"
#include "storage/transaction/horizon.h"

struct insertion {
	const struct heap *heap;
	struct transaction *transaction;
	struct row *rows;
	size_t count;
	uint8_t flags;
};

/* A slot is used again only when no snapshot can see the row that it held. */
static uint16_t first_slot(const struct engine *engine, const struct heap_page *page)
{
	uint16_t slot = 0;

	if (!page->free_slots || page->vacated_scn > horizon_get(engine))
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
	size_t wanted = space_for(page, page->slot_count, insertion->rows[0].data) +
			reserve_of(insertion->heap, page->free_slots == page->slot_count);

	/* Even if it is not enough for a new slot, the row may fit an old one. */
	TRY(itl_make_room(transaction, edit, wanted - sizeof(struct row_slot), &enough));
	struct undo_record record = {.kind = UNDO_INSERT, .itl = itl};

	record.slot = first_slot(transaction->engine, page);
	record.slot_count = enough ? count_fitting(insertion, page, record.slot) : 0;
	if (!record.slot_count)
		return NULL;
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
			   struct row *rows, size_t count, uint8_t flags)
{
	struct insertion insertion = {heap, transaction, rows, count, flags};
	struct engine *engine = transaction->engine;
	block_address block = 0;
	bool full = false;

	while (insertion.count) {
		TRY(undo_reserve(transaction, 0));
		TRY(allocator_insert_target(engine, heap_source(heap), full ? block : 0, &block));
		struct error *error = fill_block(&insertion, block, &full);

		if (!engine_outlast_reconfiguration(engine, &error))
			TRY(error);
		task_yield_if_long();
	}
	return NULL;
}
