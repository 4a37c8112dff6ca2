/* No two free pieces are adjacent. The last unit is a piece that is never free. */
#include "common/sga_heap.h"

#include <sanitizer/asan_interface.h>

_Static_assert(sizeof(struct piece) == PIECE_UNIT && offsetof(struct piece, next) == PIECE_HEADER,
	       "pieces are counted in units by pointer arithmetic");

TOUCHES_PIECES static void file_piece(struct sga_heap *heap, struct piece *piece, uint32_t units)
{
	unsigned bin = bin_of(units);

	ASAN_POISON_MEMORY_REGION(piece, PIECE_UNIT);
	piece->units = units;
	piece->is_free = true;
	piece[units].units_before = units;
	piece->previous = NULL;
	piece->next = heap->bins[bin];
	if (piece->next)
		piece->next->previous = piece;
	heap->bins[bin] = piece;
	heap->filled[bin / 64] |= 1ull << bin % 64;
}

TOUCHES_PIECES static void unfile_piece(struct sga_heap *heap, struct piece *piece)
{
	unsigned bin = bin_of(piece->units);

	if (piece->next)
		piece->next->previous = piece->previous;
	*(piece->previous ? &piece->previous->next : &heap->bins[bin]) = piece->next;
	if (!heap->bins[bin])
		heap->filled[bin / 64] &= ~(1ull << bin % 64);
	piece->is_free = false;
}

void sga_heap_init(struct sga_heap *heap, enum latch_class class, void *memory, size_t size)
{
	ASSERT(size % PIECE_UNIT == 0 && size > PIECE_UNIT && size <= LARGEST_SGA_HEAP);
	*heap = (struct sga_heap){.memory = memory, .size = size};
	latch_init(&heap->latch, class);
	file_piece(heap, memory, size / PIECE_UNIT - 1);
}

TOUCHES_PIECES static struct piece *find_fit(struct sga_heap *heap, uint32_t units)
{
	struct piece *near = heap->bins[bin_of(units)];

	if (near && near->units >= units)
		return near;
	for (unsigned bin = bin_of(units) + 1; bin < SGA_HEAP_BINS; bin = ROUND_UP(bin + 1, 64)) {
		uint64_t filled = heap->filled[bin / 64] >> bin % 64;

		if (filled)
			return heap->bins[bin + __builtin_ctzll(filled)];
	}
	return NULL;
}

static void count_use(struct sga_heap *heap, int64_t units)
{
	size_t used = atomic_load_explicit(&heap->used, memory_order_relaxed);

	atomic_store_explicit(&heap->used, used + units * PIECE_UNIT, memory_order_relaxed);
}

TOUCHES_PIECES struct piece *sga_heap_take(struct sga_heap *heap, uint32_t units)
{
	latch_acquire(&heap->latch);
	struct piece *piece = find_fit(heap, units);

	if (piece) {
		unfile_piece(heap, piece);
		if (piece->units > units)
			file_piece(heap, piece + units, piece->units - units);
		piece->units = units;
		piece[units].units_before = units;
		count_use(heap, units);
	}
	latch_release(&heap->latch);
	return piece;
}

TOUCHES_PIECES static void merge_and_file(struct sga_heap *heap, struct piece *piece)
{
	uint32_t units = piece->units;
	struct piece *before = piece - piece->units_before, *after = piece + units;

	ASSERT(!piece->is_free && after->units_before == units);
	count_use(heap, -(int64_t)units);
	if (after->is_free) {
		unfile_piece(heap, after);
		units += after->units;
	}
	if (before->is_free) {
		unfile_piece(heap, before);
		units += before->units;
		piece = before;
	}
	file_piece(heap, piece, units);
}

TOUCHES_PIECES void sga_heap_give(struct sga_heap *heap, struct piece *pieces)
{
	latch_acquire(&heap->latch);
	for (struct piece *next; pieces; pieces = next) {
		next = pieces->next;
		merge_and_file(heap, pieces);
	}
	latch_release(&heap->latch);
}
