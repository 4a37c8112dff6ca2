/*
 * An allocator over one area of the SGA. Free pieces merge with their neighbours and wait in bins
 * by size, so each call takes constant time. The smallest bin that fits is used first, which leaves
 * the far end of the area untouched until it is needed. No choice depends on an address.
 */
#pragma once

#include "common/latch.h"

#define PIECE_UNIT 32
#define PIECE_HEADER 16
#define SGA_HEAP_BINS 256
#define LARGEST_SGA_HEAP (32 * GIB)

/* AddressSanitizer is told that headers and free pieces are out of bounds, but for this code. */
#define TOUCHES_PIECES __attribute__((no_sanitize_address))

struct piece {
	void *owner;	/* the caller's, while it has the piece */
	uint32_t units; /* with this header */
	/* Neighbours change these two, under the heap's latch. */
	uint32_t units_before : 31;
	uint32_t is_free : 1;
	/* The contents begin here. */
	struct piece *next, *previous;
};

struct sga_heap {
	struct latch latch;
	uint8_t *memory;
	size_t size;
	_Atomic size_t used;
	uint64_t filled[SGA_HEAP_BINS / 64]; /* a bit for each bin that is not empty */
	struct piece *bins[SGA_HEAP_BINS];
};

/* There are eight bins for each power of two. */
static inline unsigned bin_shift(uint32_t units)
{
	return units < 16 ? 0 : 28 - __builtin_clz(units);
}

static inline unsigned bin_of(uint32_t units)
{
	return 8 * bin_shift(units) + (units >> bin_shift(units));
}

/* Rounds up to the least size of a bin. */
static inline uint32_t bin_round(uint32_t units)
{
	uint32_t mask = (1u << bin_shift(units)) - 1;

	return (units + mask) & ~mask;
}

void sga_heap_init(struct sga_heap *heap, enum latch_class class, void *memory, size_t size);
/* A piece of exactly that size, or NULL. */
struct piece *sga_heap_take(struct sga_heap *heap, uint32_t units);
/* Gives back a chain of pieces, linked by `next`. */
void sga_heap_give(struct sga_heap *heap, struct piece *pieces);
