/*
 * V$ views. A layer registers a name, typed columns and a function that emits the rows. The SQL
 * layer makes a relation of each, and its GV$ twin.
 */
#pragma once

#include "common/error.h"

enum view_type {
	VIEW_INTEGER,
	VIEW_TEXT,
	VIEW_BOOLEAN,
	VIEW_TIMESTAMP, /* microseconds since 1970 UTC, as time_wall() gives */
};

struct view_column {
	const char *name; /* in lower case */
	enum view_type type;
};

/* Any column may be null. */
struct view_value {
	bool is_null;
	union {
		int64_t integer; /* timestamps too */
		const char *text;
		bool boolean;
	};
};

#define VIEW_NULL ((struct view_value){.is_null = true})

static inline struct view_value view_integer(int64_t integer)
{
	return (struct view_value){.integer = integer};
}

/* NULL gives a null. */
static inline struct view_value view_text(const char *text)
{
	return (struct view_value){.is_null = text == NULL, .text = text};
}

static inline struct view_value view_boolean(bool boolean)
{
	return (struct view_value){.boolean = boolean};
}

static inline struct view_value view_timestamp(int64_t microseconds)
{
	return view_integer(microseconds);
}

/* Receives the rows. It copies what it keeps and never waits, so emit under a latch if you like. */
struct view_sink {
	void (*emit)(struct view_sink *sink, const struct view_value *values, size_t count);
};

/* VIEW_EMIT(sink, view_text(name), view_integer(value)) */
#define VIEW_EMIT(sink, ...)                                                                       \
	do {                                                                                       \
		const struct view_value emitted[] = {__VA_ARGS__};                                 \
		(sink)->emit(sink, emitted, ARRAY_SIZE(emitted));                                  \
	} while (0)

struct view {
	const char *name; /* "v$lock" */
	const struct view_column *columns;
	size_t column_count;
	/* Runs in the task that asks. */
	void (*scan)(void *context, struct view_sink *sink);
	void *context;
};

/* For an initialiser: {.name = "v$lock", VIEW_COLUMNS(lock_columns), .scan = ...} */
#define VIEW_COLUMNS(array) .columns = (array), .column_count = ARRAY_SIZE(array)

/* Copies `*view`, but not its name or columns. The copy lasts as long as the current runtime. */
void view_register(const struct view *view);
/* NULL if there is none. */
const struct view *view_find(const char *name);
/* In the order of registration; NULL past the last. */
const struct view *view_at(size_t index);
