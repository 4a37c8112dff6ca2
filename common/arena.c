#include "common/arena.h"

#include <sanitizer/asan_interface.h>
#include <stdalign.h>

#include "common/bytes.h"
#include "common/memory.h"

#define ALIGNMENT alignof(max_align_t)
#define FIRST_CHUNK (4 * KIB - 64) /* with its headers, a page */
#define LARGEST_CHUNK (256 * KIB)  /* unless one piece needs more */

struct arena_chunk {
	struct arena_chunk *older;
	size_t capacity;
	bool borrowed;
	alignas(max_align_t) uint8_t data[];
};

struct arena_child {
	struct arena_child *older;
	struct arena arena;
};

/* The owner of a borrowed buffer may reuse it without telling us, so it is never poisoned. */
static void poison_from(struct arena_chunk *chunk, size_t offset)
{
	if (!chunk->borrowed)
		ASAN_POISON_MEMORY_REGION(chunk->data + offset, chunk->capacity - offset);
}

static void push_chunk(struct arena *arena, struct arena_chunk *chunk)
{
	chunk->older = arena->chunk;
	arena->chunk = chunk;
	arena->used = 0;
	arena->size += chunk->capacity;
}

void arena_init_buffer(struct arena *arena, void *buffer, size_t size)
{
	size_t padding = -(uintptr_t)buffer % ALIGNMENT;
	size_t overhead = ALIGNMENT + sizeof(struct arena_chunk);

	*arena = (struct arena){0};
	if (size <= overhead)
		return;
	struct arena_chunk *chunk = (void *)((uint8_t *)buffer + padding);
	chunk->capacity = (size - overhead) / ALIGNMENT * ALIGNMENT;
	chunk->borrowed = true;
	push_chunk(arena, chunk);
}

static void add_chunk(struct arena *arena, size_t least)
{
	struct arena_chunk *chunk = arena->spare;

	if (chunk && chunk->capacity >= least) {
		arena->spare = NULL;
	} else {
		size_t capacity = MIN(MAX(arena->size + least, FIRST_CHUNK), LARGEST_CHUNK);

		capacity = MAX(capacity, least);
		chunk = memory_allocate(arena->use ? arena->use : MEMORY_SESSIONS,
					sizeof(*chunk) + capacity);
		chunk->capacity = capacity;
		chunk->borrowed = false;
		poison_from(chunk, 0);
	}
	push_chunk(arena, chunk);
}

void *arena_alloc(struct arena *arena, size_t size)
{
	ASSERT(size < SIZE_MAX / 2);
	size_t rounded = ROUND_UP(size, ALIGNMENT);

	if (UNLIKELY(!arena->chunk || rounded > arena->chunk->capacity - arena->used))
		add_chunk(arena, rounded);
	void *memory = arena->chunk->data + arena->used;
	arena->used += rounded;
	ASAN_UNPOISON_MEMORY_REGION(memory, size);
	return memory;
}

void *arena_calloc(struct arena *arena, size_t count, size_t size)
{
	size_t total;
	bool overflow = __builtin_mul_overflow(count, size, &total);

	ASSERT(!overflow);
	return memset(arena_alloc(arena, total), 0, total);
}

void *arena_memdup(struct arena *arena, const void *data, size_t size)
{
	void *copy = arena_alloc(arena, size);

	if (size)
		memcpy(copy, data, size);
	return copy;
}

char *arena_strdup(struct arena *arena, const char *text)
{
	return arena_memdup(arena, text, strlen(text) + 1);
}

char *arena_strndup(struct arena *arena, const char *text, size_t size)
{
	return arena_grow(arena, text, size, size + 1);
}

char *arena_printf(struct arena *arena, const char *format, ...)
{
	char buffer[256];
	struct bytes text = bytes_over(buffer, sizeof(buffer));
	va_list arguments;

	va_start(arguments, format);
	bytes_vprintf(&text, format, arguments);
	va_end(arguments);
	char *copy = arena_strndup(arena, (const char *)text.data, text.size);
	bytes_destroy(&text);
	return copy;
}

void *arena_grow(struct arena *arena, const void *memory, size_t size, size_t new_size)
{
	ASSERT(size <= new_size);
	uint8_t *copy = arena_alloc(arena, new_size);

	if (size)
		memcpy(copy, memory, size);
	memset(copy + size, 0, new_size - size);
	return copy;
}

struct arena *arena_child(struct arena *parent)
{
	struct arena_child *child = ARENA_NEW(parent, struct arena_child);

	child->arena.use = parent->use;
	child->older = parent->children;
	parent->children = child;
	return &child->arena;
}

static void destroy_children(struct arena *arena, const struct arena_child *kept)
{
	for (; arena->children != kept; arena->children = arena->children->older)
		arena_destroy(&arena->children->arena);
}

struct arena_mark arena_mark(const struct arena *arena)
{
	return (struct arena_mark){arena->chunk, arena->used, arena->children};
}

/* Keeps the largest ordinary chunk as the spare, so that a reused arena settles on one chunk. */
static void pop_chunk(struct arena *arena)
{
	struct arena_chunk *chunk = arena->chunk;

	arena->chunk = chunk->older;
	arena->size -= chunk->capacity;
	if (chunk->borrowed)
		return;
	if (chunk->capacity > LARGEST_CHUNK ||
	    (arena->spare && arena->spare->capacity >= chunk->capacity)) {
		memory_free(chunk);
		return;
	}
	memory_free(arena->spare);
	poison_from(chunk, 0);
	arena->spare = chunk;
}

void arena_release(struct arena *arena, struct arena_mark mark)
{
	destroy_children(arena, mark.children);
	while (arena->chunk != mark.chunk)
		pop_chunk(arena);
	arena->used = mark.used;
	if (arena->chunk)
		poison_from(arena->chunk, arena->used);
}

void arena_reset(struct arena *arena)
{
	destroy_children(arena, NULL);
	while (arena->chunk && !arena->chunk->borrowed)
		pop_chunk(arena);
	arena->used = 0;
}

void arena_destroy(struct arena *arena)
{
	arena_reset(arena);
	memory_free(arena->spare);
	*arena = (struct arena){.use = arena->use};
}
