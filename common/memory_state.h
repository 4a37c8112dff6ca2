/* The insides of memory.h, for memory.c and its views. */
#pragma once

#include "common/memory.h"
#include "common/scheduler.h"
#include "common/sga_heap.h"

/* Pieces of the first bins, up to 16 KiB, are cached by the workers. */
#define CACHED_BINS 57

/* In the order in which they are tried. */
enum place {
	IN_SHARED_POOL,
	IN_LARGE_POOL,
	IN_PROCESS,
	PLACE_COUNT
};

/* The owner of a piece. */
struct account {
	struct memory *memory;
	enum place place;
	enum memory_use use;
	counter freed_elsewhere; /* bytes, by threads that are not this runtime's workers */
};

struct piece_cache {
	size_t size;
	struct piece *bins[CACHED_BINS];
};

/* Only its worker writes it. A piece may be freed on another, so only the sums mean something. */
struct worker_memory {
	_Alignas(CACHE_LINE) struct piece_cache caches[IN_PROCESS];
	counter held[PLACE_COUNT][MEMORY_USE_COUNT];
};

struct memory {
	struct account accounts[PLACE_COUNT][MEMORY_USE_COUNT];
	size_t cache_limits[IN_PROCESS];
	size_t allowed_overflow; /* up to which it is nobody's overdraft */
	bool (*age_out)(void *context);
	void *aging_context;
	unsigned worker_count;

	_Alignas(CACHE_LINE) _Atomic size_t overflow;
	struct sga_heap heaps[IN_PROCESS];
	struct worker_memory workers[];
};

/* In bytes, with the headers. */
int64_t memory_held(const struct memory *memory, enum place place, enum memory_use use);
