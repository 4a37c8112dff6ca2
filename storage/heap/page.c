#include "storage/heap/page.h"

#define DEFAULT_INITRANS 2

unsigned heap_max_transactions(const struct heap *heap)
{
	return heap->maxtrans ? MIN(heap->maxtrans, HEAP_MAX_TRANSACTIONS) : HEAP_MAX_TRANSACTIONS;
}

static unsigned initial_transactions(const struct heap *heap)
{
	unsigned wanted = heap->initrans ? heap->initrans : DEFAULT_INITRANS;

	return MIN(wanted, heap_max_transactions(heap));
}

size_t heap_inline_limit(const struct heap *heap)
{
	size_t overhead = sizeof(struct heap_page) + sizeof(struct row_slot) + PAGE_RESERVE +
			  initial_transactions(heap) * sizeof(struct itl_entry);

	return MIN(BLOCK_SIZE - overhead, UNDO_MAX_BYTES);
}

static size_t directory_end(const struct heap_page *page)
{
	return sizeof(*page) + page->itl_count * sizeof(struct itl_entry) +
	       page->slot_count * sizeof(struct row_slot);
}

struct error *page_validate(const struct heap_page *page, struct block_ref ref)
{
	if (page->header.kind == BLOCK_EMPTY && !page->slot_count && !page->itl_count)
		return NULL;
	if (page->header.kind != BLOCK_HEAP || page->itl_count > HEAP_MAX_TRANSACTIONS ||
	    page->rows_start > BLOCK_SIZE || directory_end(page) > page->rows_start)
		return corrupt_block(ref, "not a table block");
	return NULL;
}

bool page_slot_is_sound(const struct heap_page *page, struct row_slot slot)
{
	bool is_link = slot.flags & (ROW_CHAINED | ROW_PIECE);

	return slot.lock <= page->itl_count && slot.size <= slot.capacity &&
	       slot.offset + slot.capacity <= BLOCK_SIZE &&
	       (!is_link || slot.size >= sizeof(struct row_link));
}

size_t page_gap(const struct heap_page *page)
{
	return page->rows_start - directory_end(page);
}

static size_t needed_capacity(struct row_slot slot)
{
	if (!slot.flags)
		return 0;
	return slot.lock ? slot.capacity : row_capacity(slot.size);
}

size_t page_free_space(const struct heap_page *page)
{
	size_t used = directory_end(page);

	for (uint16_t i = 0; i < page->slot_count; i++)
		used += needed_capacity(page_slots(page)[i]);
	return BLOCK_SIZE - used;
}

size_t page_eventual_free_space(const struct heap_page *page)
{
	size_t used = directory_end(page);
	size_t trailing = 0;

	for (uint16_t i = 0; i < page->slot_count; i++) {
		bool is_live = row_is_live(page_slots(page)[i].flags);

		used += is_live ? row_capacity(page_slots(page)[i].size) : 0;
		trailing = is_live ? 0 : trailing + 1;
	}
	return BLOCK_SIZE - used + trailing * sizeof(struct row_slot);
}

struct error *page_edit_open(struct engine *engine, struct block_ref ref, struct page_edit *edit)
{
	TRY(change_open(engine, 2, ref, PIN_WRITE, &edit->change, &edit->buffer));
	edit->page = buffer_data(edit->buffer);
	edit->ref = ref;
	struct error *error = page_validate(edit->page, ref);

	if (error)
		change_close(edit->change, edit->buffer);
	return error;
}

void page_hint_ended(struct buffer *buffer, unsigned index, scn_t scn, bool exact)
{
	const struct heap_page *page = buffer_data(buffer);
	struct itl_entry entry = page->itl[index];

	entry.state = ITL_ENDED;
	entry.scn = scn;
	entry.exact = exact;
	buffer_hint(buffer, offsetof(struct heap_page, itl) + index * sizeof(entry), &entry,
		    sizeof(entry));
}

#define PAGE_SET(edit, member, value) CHANGE_SET((edit)->change, (edit)->buffer, member, value)

void page_format(struct page_edit *edit, const struct heap *heap)
{
	change_format(edit->change, edit->buffer, BLOCK_HEAP);
	PAGE_SET(edit, edit->page->rows_start, BLOCK_SIZE);
	PAGE_SET(edit, edit->page->itl_count, initial_transactions(heap));
}

void page_set_slot(struct page_edit *edit, uint16_t slot, struct row_slot value)
{
	const struct heap_page *page = edit->page;

	ASSERT(slot <= page->slot_count);
	if (slot == page->slot_count) {
		ASSERT(value.flags && page_gap(page) >= sizeof(value));
		PAGE_SET(edit, page->slot_count, slot + 1);
	} else if (!page_slots(page)[slot].flags != !value.flags) {
		PAGE_SET(edit, page->free_slots, page->free_slots + (value.flags ? -1 : 1));
	}
	PAGE_SET(edit, page_slots(page)[slot], value);
}

void page_trim_directory(struct page_edit *edit)
{
	const struct heap_page *page = edit->page;
	uint16_t count = page->slot_count;

	while (count && !page_slots(page)[count - 1].flags)
		count--;
	if (count == page->slot_count)
		return;
	PAGE_SET(edit, page->free_slots, page->free_slots - (page->slot_count - count));
	PAGE_SET(edit, page->slot_count, count);
}

void page_set_itl(struct page_edit *edit, unsigned index, struct itl_entry entry)
{
	PAGE_SET(edit, edit->page->itl[index], entry);
}

void page_add_itl(struct page_edit *edit)
{
	const struct heap_page *page = edit->page;
	size_t directory = sizeof(*page) + page->itl_count * sizeof(struct itl_entry);

	ASSERT(page_gap(page) >= sizeof(struct itl_entry));
	if (page->slot_count)
		change_move(edit->change, edit->buffer, directory + sizeof(struct itl_entry),
			    directory, page->slot_count * sizeof(struct row_slot));
	page_set_itl(edit, page->itl_count, (struct itl_entry){0});
	PAGE_SET(edit, page->itl_count, page->itl_count + 1);
}

uint16_t page_allocate(struct page_edit *edit, size_t size)
{
	ASSERT(page_gap(edit->page) >= size);
	PAGE_SET(edit, edit->page->rows_start, edit->page->rows_start - size);
	return edit->page->rows_start;
}

void page_compact(struct page_edit *edit)
{
	const struct heap_page *page = edit->page;
	_Alignas(struct heap_page) uint8_t image[BLOCK_SIZE] = {0};
	struct heap_page *packed = (struct heap_page *)image;

	memcpy(image, page, directory_end(page));
	struct row_slot *slots = (struct row_slot *)&packed->itl[packed->itl_count];

	packed->rows_start = BLOCK_SIZE;
	for (uint16_t i = 0; i < page->slot_count; i++) {
		if (!slots[i].flags)
			continue;
		slots[i].capacity = needed_capacity(slots[i]);
		packed->rows_start -= slots[i].capacity;
		memcpy(image + packed->rows_start, page_row(page, slots[i]).data, slots[i].size);
		slots[i].offset = packed->rows_start;
	}
	change_put(edit->change, edit->buffer, sizeof(page->header), image + sizeof(page->header),
		   BLOCK_SIZE - sizeof(page->header));
}

void page_clean_out(struct page_edit *edit, unsigned index)
{
	const struct heap_page *page = edit->page;
	const struct row_slot *slots = page_slots(page);
	struct itl_entry entry = page->itl[index];
	bool vacated = false;

	ASSERT(entry.state == ITL_ENDED);
	for (uint16_t i = 0; i < page->slot_count; i++) {
		if (slots[i].lock != index + 1)
			continue;
		if (slots[i].flags & ROW_DELETED) {
			page_set_slot(edit, i, (struct row_slot){0});
			vacated = true;
		} else {
			PAGE_SET(edit, slots[i].lock, 0);
		}
	}
	entry.state = ITL_CLEAN;
	page_set_itl(edit, index, entry);
	if (entry.scn > page->cleaned_scn)
		PAGE_SET(edit, page->cleaned_scn, entry.scn);
	if (vacated && entry.scn > page->vacated_scn)
		PAGE_SET(edit, page->vacated_scn, entry.scn);
}
