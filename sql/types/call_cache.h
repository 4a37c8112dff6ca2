/* The inside of a call_cache. It belongs to one session, and so needs no latch. */
#pragma once

#include "common/arena.h"
#include "sql/types/context.h"

struct call_cache {
	struct arena arena; /* holds the zones */
	struct time_zone *zones;
	size_t zone_count;

	/* Made when the first regular expression is used. */
	struct regex_cache *regexes;
	void (*destroy_regexes)(struct regex_cache *regexes);
};
