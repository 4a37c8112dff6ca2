/*
 * One SQL value, passed by value. It does not know its type; whoever holds it does.
 *
 * `integer` holds boolean (0 or 1), "char", the integers, oid and the reg* types, date (days) and
 * time and the timestamps (microseconds); dates and timestamps count from 2000-01-01. `real` holds
 * both floating-point types. Every other type is a flat run of `size` bytes at `data`, unaligned,
 * not terminated and not owned. `size` is 0 for the first two groups, so a value can be copied or
 * spilled without its type.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct arena;

/* No operation builds a larger value; it fails with 54000 instead. */
#define VALUE_MAX_SIZE ((size_t)256 << 20)

struct value {
	union {
		int64_t integer;
		double real;
		const uint8_t *data;
		const char *text;
	};
	uint32_t size;
	bool is_null;
};

static inline struct value value_null(void)
{
	return (struct value){.is_null = true};
}

static inline struct value value_integer(int64_t integer)
{
	return (struct value){.integer = integer};
}

static inline struct value value_boolean(bool truth)
{
	return (struct value){.integer = truth};
}

static inline struct value value_real(double real)
{
	return (struct value){.real = real};
}

/* Every empty string points here, so that they are all identical. */
extern const char value_empty[1];

/* Refers to the bytes without copying them. */
static inline struct value value_bytes(const void *data, size_t size)
{
	return (struct value){.text = size > 0 ? (const char *)data : value_empty,
			      .size = (uint32_t)size};
}

/* Refers to a C string without copying it. NULL gives SQL's NULL. */
static inline struct value value_string(const char *string)
{
	return string ? value_bytes(string, strlen(string)) : value_null();
}

static inline bool value_is_true(struct value value)
{
	return !value.is_null && value.integer != 0;
}

/* The same value, with its bytes (if it has any) in `arena`. */
struct value value_copy(struct arena *arena, struct value value);

/* A terminated copy of a string value that is not NULL. */
char *value_to_string(struct arena *arena, struct value value);

/* Whether two values of one type have the same representation; NULL is identical to NULL. */
bool value_identical(struct value left, struct value right);
