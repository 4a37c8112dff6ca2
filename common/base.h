/* What every file needs: assertions, small macros, allocation and byte slices. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define MUST_USE __attribute__((warn_unused_result))
#define UNUSED __attribute__((unused))
#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))
#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)

/* Assertions are for our own bugs and stay on in every build. Bad input gets an error. */
_Noreturn void assertion_failed(const char *condition, const char *file, int line);
#define ASSERT(condition)                                                                          \
	(LIKELY(condition) ? (void)0 : assertion_failed(#condition, __FILE__, __LINE__))
#define UNREACHABLE() assertion_failed("unreachable", __FILE__, __LINE__)

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
	((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* These may evaluate an argument twice, so that they serve in constant expressions. */
#ifndef MIN
#define MIN(a, b) (((a) < (b)) ? (a) : (b))
#define MAX(a, b) (((a) > (b)) ? (a) : (b))
#endif
#define DIVIDE_UP(value, unit) (((value) + (unit)-1) / (unit))
#define ROUND_UP(value, unit) (DIVIDE_UP(value, unit) * (unit))

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)
#define CACHE_LINE 64

/* Allocation aborts when memory is exhausted, and never returns NULL. Release with free(). */
#define ALLOCATOR __attribute__((malloc, returns_nonnull, warn_unused_result))
ALLOCATOR void *xmalloc(size_t size);
ALLOCATOR void *xcalloc(size_t count, size_t size);
MUST_USE __attribute__((returns_nonnull)) void *xrealloc(void *memory, size_t size);
ALLOCATOR void *xaligned(size_t alignment, size_t size); /* zeroed */
ALLOCATOR void *xmemdup(const void *data, size_t size);
ALLOCATOR char *xstrdup(const char *text);
ALLOCATOR char *xstrndup(const char *text, size_t size);
ALLOCATOR PRINTF_LIKE(1, 2) char *xasprintf(const char *format, ...);
#define NEW(type) ((type *)xcalloc(1, sizeof(type)))

/* Copies as much of `text` as fits, and always terminates it. */
void text_copy(char *destination, size_t capacity, const char *text);

/* Bytes that someone else owns. `data` may be NULL when `size` is 0. */
struct slice {
	const uint8_t *data;
	size_t size;
};

static inline struct slice slice_of(const void *data, size_t size)
{
	return (struct slice){data, size};
}

static inline struct slice slice_of_text(const char *text)
{
	return slice_of(text, strlen(text));
}

/* The order of memcmp; a prefix sorts first. */
static inline int slice_compare(struct slice a, struct slice b)
{
	size_t shared = MIN(a.size, b.size);
	int order = shared ? memcmp(a.data, b.data, shared) : 0;

	return order ? order : (a.size > b.size) - (a.size < b.size);
}

static inline bool slice_equal(struct slice a, struct slice b)
{
	return a.size == b.size && slice_compare(a, b) == 0;
}
