/*
 * Memory that is allocated piece by piece and freed at once, from the SGA's pools.
 * An arena belongs to one task.
 */
#pragma once

#include "common/base.h"

struct arena_child;
struct arena_chunk;

/* Zeroed, it is an empty arena. */
struct arena {
	struct arena_chunk *chunk; /* the newest */
	size_t used;		   /* of that chunk */
	size_t size;		   /* of all chunks in use, for callers that bound their memory */
	struct arena_chunk *spare; /* so that a mark and release per row allocates nothing */
	struct arena_child *children; /* the newest */
	uint8_t use; /* an enum memory_use; unset, it is a session's. It outlasts arena_destroy() */
};

struct arena_mark {
	struct arena_chunk *chunk;
	size_t used;
	struct arena_child *children;
};

/* An arena that uses the caller's buffer first. The buffer must outlive it. */
void arena_init_buffer(struct arena *arena, void *buffer, size_t size);

/* Aligned for any type, and never NULL. Only arena_alloc() leaves the memory unset. */
ALLOCATOR void *arena_alloc(struct arena *arena, size_t size);
ALLOCATOR void *arena_calloc(struct arena *arena, size_t count, size_t size);
ALLOCATOR void *arena_memdup(struct arena *arena, const void *data, size_t size);
ALLOCATOR char *arena_strdup(struct arena *arena, const char *text);
/* Copies exactly `size` bytes and terminates them. */
ALLOCATOR char *arena_strndup(struct arena *arena, const char *text, size_t size);
ALLOCATOR PRINTF_LIKE(2, 3) char *arena_printf(struct arena *arena, const char *format, ...);
/* A copy of `memory` (which may be NULL) in a larger piece, whose rest is zeroed. */
ALLOCATOR void *arena_grow(struct arena *arena, const void *memory, size_t size, size_t new_size);
#define ARENA_NEW(arena, type) ((type *)arena_calloc(arena, 1, sizeof(type)))
#define ARENA_ARRAY(arena, type, count) ((type *)arena_calloc(arena, count, sizeof(type)))

/* An arena that can be reset by itself, and is destroyed when its parent frees it. */
struct arena *arena_child(struct arena *parent);

/* arena_release() frees what was allocated since the mark. */
struct arena_mark arena_mark(const struct arena *arena);
void arena_release(struct arena *arena, struct arena_mark mark);
/* Frees every piece, and keeps one chunk for the next use. */
void arena_reset(struct arena *arena);
/* Frees all memory, and leaves an empty arena. */
void arena_destroy(struct arena *arena);
