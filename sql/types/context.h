/*
 * What conversions and functions may know about the statement that calls them.
 *
 * A session fills one in for each statement. It may be copied, to give the copy another arena. It
 * is used by one task at a time.
 */
#pragma once

#include <stdint.h>

#include "common/base.h"

struct arena;
struct error;
struct time_zone;

/* A session's compiled regular expressions and loaded time zones. */
struct call_cache;

/* The dictionary's side of regclass, regnamespace and regproc; `type` says which is meant. */
struct object_names {
	struct error *(*find)(void *session, uint32_t type, const char *name, uint32_t *object);
	/* NULL for an object that does not exist, which then prints as its number. */
	const char *(*name)(void *session, uint32_t type, uint32_t object, struct arena *arena);
};

struct call_context {
	struct arena *arena;			 /* where results are built */
	int64_t transaction_time;		 /* a timestamptz: now() */
	int64_t statement_time;			 /* a timestamptz: statement_timestamp() */
	const struct time_zone *time_zone;	 /* NULL is UTC */
	struct call_cache *cache;		 /* needed for regular expressions and zone names */
	const struct object_names *object_names; /* may be NULL */
	/*
	 * Long computations call this now and then, to yield and to notice a cancel. May be NULL.
	 */
	struct error *(*check_interrupts)(void *session);
	void *session; /* for the session's own functions and the hooks above */
};

struct call_cache *call_cache_create(void);
void call_cache_destroy(struct call_cache *cache);

/*
 * Finds a zone as SET TIME ZONE names it ("Europe/Oslo", "UTC", "-7", "GMT+2"), in any case, or
 * fails with 22023. The zone lives as long as the cache.
 */
MUST_USE struct error *time_zone_find(struct call_cache *cache, const char *name,
				      const struct time_zone **zone);
const char *time_zone_name(const struct time_zone *zone);

/* A timestamptz from microseconds since 1970. */
static inline int64_t timestamp_from_unix(int64_t microseconds)
{
	return microseconds - INT64_C(946684800000000);
}
