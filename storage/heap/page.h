/*
 * A heap block: header, transaction list, row directory, free space, and the rows from the end.
 *
 * A row keeps all the space that it has had until its transaction is cleaned out, even when it is
 * deleted or shrinks. So a rollback never needs space.
 */
#pragma once

#include "storage/heap/heap.h"
#include "storage/space/allocator.h"
#include "storage/undo/format.h"

enum row_flags {
	ROW_PRESENT = 1, /* a slot with no flag is free */
	ROW_DELETED = 2,
	ROW_CHAINED = 4, /* the slot holds a `struct row_link` to the row's pieces */
	ROW_PIECE = 8,	 /* a link to the next piece, and a part of such a row */
};

struct row_slot {
	uint16_t offset;
	uint16_t size;
	uint16_t capacity;
	uint8_t lock; /* 0, or one more than the index of a transaction list entry */
	uint8_t flags;
};

struct __attribute__((packed)) row_link {
	block_address block;
	uint16_t slot;
	uint32_t size; /* of all the data from there on */
};

struct heap_page {
	struct block_header header;
	scn_t cleaned_scn; /* rows with no lock byte were last changed no later than this */
	scn_t vacated_scn; /* and the free slots' rows were deleted no later than this */
	uint16_t slot_count;
	uint16_t rows_start;
	uint16_t free_slots;
	uint8_t itl_count;
	uint8_t reserved;
	struct itl_entry itl[];
};

_Static_assert(sizeof(struct heap_page) == 48, "part of the image format");

/* Inserts leave this much, so that a full block can still lengthen its transaction list. */
#define PAGE_RESERVE (2 * sizeof(struct itl_entry))

static inline const struct row_slot *page_slots(const struct heap_page *page)
{
	return (const struct row_slot *)&page->itl[page->itl_count];
}

static inline struct slice page_row(const struct heap_page *page, struct row_slot slot)
{
	return slice_of((const uint8_t *)page + slot.offset, slot.size);
}

/* The slot; a free one if the block has none of that number. */
static inline struct row_slot page_slot(const struct heap_page *page, uint16_t slot)
{
	return slot < page->slot_count ? page_slots(page)[slot] : (struct row_slot){0};
}

/* Any row can turn into a link in place. */
static inline size_t row_capacity(size_t size)
{
	return MAX(size, sizeof(struct row_link));
}

static inline bool row_is_live(uint8_t flags)
{
	return (flags & (ROW_PRESENT | ROW_DELETED)) == ROW_PRESENT;
}

static inline struct block_source heap_source(const struct heap *heap)
{
	return (struct block_source){heap->segment, heap->gc_locks, heap->gc_group};
}

static inline struct block_ref heap_ref(const struct heap *heap, block_address block)
{
	return block_source_ref(heap_source(heap), block);
}

unsigned heap_max_transactions(const struct heap *heap);

/* The longest row that is stored in one slot. */
size_t heap_inline_limit(const struct heap *heap);

/* Checks the header's bounds. An empty block passes, as a page with no slot. */
MUST_USE struct error *page_validate(const struct heap_page *page, struct block_ref ref);
bool page_slot_is_sound(const struct heap_page *page, struct row_slot slot);

/* Bytes between the directory and the rows. */
size_t page_gap(const struct heap_page *page);
/* What the gap would be after compaction, now or once deleted rows are gone and trimmed. */
size_t page_free_space(const struct heap_page *page);
size_t page_eventual_free_space(const struct heap_page *page);

/* A page that is pinned for writing, with its open change. */
struct page_edit {
	struct change *change;
	struct buffer *buffer;
	const struct heap_page *page;
	struct block_ref ref;
};

/* After an error nothing is held. */
MUST_USE struct error *page_edit_open(struct engine *engine, struct block_ref ref,
				      struct page_edit *edit);

/* Says in an open entry, as a hint, that its transaction has ended. Needs PIN_WRITE. */
void page_hint_ended(struct buffer *buffer, unsigned index, scn_t scn, bool exact);

void page_format(struct page_edit *edit, const struct heap *heap);
void page_set_slot(struct page_edit *edit, uint16_t slot, struct row_slot value);
/* Takes the free slots at the end out of the directory. No snapshot may see their rows. */
void page_trim_directory(struct page_edit *edit);
void page_set_itl(struct page_edit *edit, unsigned index, struct itl_entry entry);
/* These take from the gap, which must suffice. */
void page_add_itl(struct page_edit *edit);
uint16_t page_allocate(struct page_edit *edit, size_t size);
/* Moves the rows together, so that all free space lies in the gap. */
void page_compact(struct page_edit *edit);
/* Clears an ended transaction's lock bytes, and frees the slots of the rows that it deleted. */
void page_clean_out(struct page_edit *edit, unsigned index);
