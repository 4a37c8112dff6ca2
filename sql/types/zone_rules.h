/* A time zone's rules, and the two forms that they are read from: TZif files and POSIX strings. */
#pragma once

#include "sql/types/calendar.h"

/* When in the year the clocks change: on a weekday of a month's week, where week 5 is the last. */
struct yearly_change {
	int month, week, weekday;
	int32_t local_time; /* seconds */
};

struct zone_change {
	int64_t moment; /* seconds since 1970 */
	struct zone_period period;
};

struct zone_rules {
	/* History. The first entry reaches back for ever. */
	const struct zone_change *changes;
	size_t change_count;

	/* The rule after the last of them. */
	struct zone_period standard, summer;
	bool has_summer;
	struct yearly_change summer_start, summer_end;
};

/* "CET-1CEST,M3.5.0,M10.5.0/3", or just "UTC+3". False if it is no such string. */
bool zone_rules_parse(struct arena *arena, const char *text, struct zone_rules *rules);

/* From the system's tzdata, by a name in any case, which is corrected. False if there is none. */
bool zone_rules_load(struct arena *arena, char *name, struct zone_rules *rules);

struct zone_period zone_rules_period(const struct zone_rules *rules, int64_t seconds_since_1970);
