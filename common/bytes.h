/* A growable buffer, and integers in a fixed byte order at any alignment. */
#pragma once

#include <endian.h>
#include <stdarg.h>

#include "common/base.h"

/* Zeroed, it is empty. Set `size` to 0 to reuse it. Growth may move `data`. */
struct bytes {
	uint8_t *data;
	size_t size;
	size_t capacity;
	bool borrowed; /* `data` is the caller's, not the heap's */
	bool pooled;   /* `data` is from the SGA, and not for free() */
	uint8_t use;   /* an enum memory_use. Once set, it grows in the SGA, also after
			  bytes_destroy() */
};

/* An empty buffer over the caller's memory. It moves to the heap only if it outgrows that. */
static inline struct bytes bytes_over(void *memory, size_t capacity)
{
	return (struct bytes){.data = memory, .capacity = capacity, .borrowed = true};
}

/* Frees the memory, and leaves an empty buffer. */
void bytes_destroy(struct bytes *bytes);
/* Makes room for `more` bytes after `size`, and returns where they start. */
__attribute__((returns_nonnull)) uint8_t *bytes_reserve(struct bytes *bytes, size_t more);
/* The same, and adds them to `size`. */
__attribute__((returns_nonnull)) uint8_t *bytes_extend(struct bytes *bytes, size_t more);
void bytes_append(struct bytes *bytes, const void *data, size_t size);
void bytes_append_byte(struct bytes *bytes, uint8_t byte);
/* These append no terminator. */
void bytes_append_text(struct bytes *bytes, const char *text);
PRINTF_LIKE(2, 3) void bytes_printf(struct bytes *bytes, const char *format, ...);
PRINTF_LIKE(2, 0) void bytes_vprintf(struct bytes *bytes, const char *format, va_list arguments);
/* Drops the first `count` bytes. */
void bytes_consume(struct bytes *bytes, size_t count);
/* The contents as a C string, valid until the next change. `size` does not count the NUL. */
__attribute__((returns_nonnull)) char *bytes_text(struct bytes *bytes);

static inline struct slice bytes_slice(const struct bytes *bytes)
{
	return slice_of(bytes->data, bytes->size);
}

/* Defines load_le32(from), store_le32(to, value), bytes_append_le32(bytes, value) and the like. */
#define DEFINE_BYTE_ORDER(order, bits)                                                             \
	static inline uint##bits##_t load_##order##bits(const void *from)                          \
	{                                                                                          \
		uint##bits##_t value;                                                              \
		memcpy(&value, from, sizeof(value));                                               \
		return order##bits##toh(value);                                                    \
	}                                                                                          \
	static inline void store_##order##bits(void *to, uint##bits##_t value)                     \
	{                                                                                          \
		value = hto##order##bits(value);                                                   \
		memcpy(to, &value, sizeof(value));                                                 \
	}                                                                                          \
	static inline void bytes_append_##order##bits(struct bytes *bytes, uint##bits##_t value)   \
	{                                                                                          \
		store_##order##bits(bytes_extend(bytes, sizeof(value)), value);                    \
	}

DEFINE_BYTE_ORDER(le, 16)
DEFINE_BYTE_ORDER(le, 32)
DEFINE_BYTE_ORDER(le, 64)
DEFINE_BYTE_ORDER(be, 16)
DEFINE_BYTE_ORDER(be, 32)
DEFINE_BYTE_ORDER(be, 64)
