/* Finding time zones by name, and converting between their clocks and UTC. */
#include <math.h>

#include "sql/types/call_cache.h"
#include "sql/types/text.h"
#include "sql/types/zone_rules.h"

#define MAX_NAME_SIZE 255
#define MAX_ZONES 1000 /* in one session; tzdata has about 600 */

struct time_zone {
	const char *name;
	struct zone_rules rules;
	const char *spelling; /* as it was asked for */
	struct time_zone *next;
};

#define FIXED(name, minutes)                                                                       \
	{                                                                                          \
		name,                                                                              \
		{                                                                                  \
			.standard = {(minutes)*60, name }                                          \
		}                                                                                  \
	}

static const struct time_zone abbreviations[] = {
	FIXED("UTC", 0),    FIXED("GMT", 0),	 FIXED("Z", 0),	      FIXED("ZULU", 0),
	FIXED("WET", 0),    FIXED("BST", 60),	 FIXED("CET", 60),    FIXED("MET", 60),
	FIXED("CEST", 120), FIXED("EET", 120),	 FIXED("SAST", 120),  FIXED("EEST", 180),
	FIXED("MSK", 180),  FIXED("HKT", 480),	 FIXED("AWST", 480),  FIXED("JST", 540),
	FIXED("KST", 540),  FIXED("ACST", 570),	 FIXED("AEST", 600),  FIXED("AEDT", 660),
	FIXED("NZST", 720), FIXED("NZDT", 780),	 FIXED("NST", -210),  FIXED("AST", -240),
	FIXED("ADT", -180), FIXED("EST", -300),	 FIXED("EDT", -240),  FIXED("CST", -360),
	FIXED("CDT", -300), FIXED("MST", -420),	 FIXED("MDT", -360),  FIXED("PST", -480),
	FIXED("PDT", -420), FIXED("AKST", -540), FIXED("AKDT", -480), FIXED("HST", -600),
};

static struct error *unknown_zone(struct value name)
{
	return error_new("22023", "time zone \"%.*s\" not recognized", TEXT_EXCERPT(name));
}

/* A plain number is hours east; the POSIX string that means the same counts them west. */
static char *name_for_hours(struct arena *arena, const char *name)
{
	SCOPED_BYTES east = {0};
	char *end = NULL;
	double hours = strtod(name, &end);

	if (end == name || *end || !(fabs(hours) < 168))
		return NULL;
	append_zone_offset(&east, (int32_t)(hours * 3600));
	return arena_printf(arena, "<%s>%c%s", bytes_text(&east), hours < 0 ? '+' : '-',
			    bytes_text(&east) + 1);
}

static bool load_zone(struct arena *arena, char *name, struct time_zone *zone)
{
	zone->name = name;
	if (zone_rules_load(arena, name, &zone->rules))
		return true;
	zone->rules = (struct zone_rules){0};
	for (char *c = name; *c; c++)
		*c = (char)to_upper((uint8_t)*c);
	return zone_rules_parse(arena, name, &zone->rules);
}

static struct error *find_zone(struct call_cache *cache, const char *name,
			       const struct time_zone **found)
{
	if (!cache || strlen(name) > MAX_NAME_SIZE)
		return unknown_zone(value_string(name));
	for (*found = cache->zones; *found; *found = (*found)->next) {
		if (strcasecmp((*found)->spelling, name) == 0)
			return NULL;
	}
	if (cache->zone_count == MAX_ZONES)
		return error_new("54000", "a session can use at most %d time zones", MAX_ZONES);

	struct arena_mark mark = arena_mark(&cache->arena);
	struct time_zone *zone = ARENA_NEW(&cache->arena, struct time_zone);

	if (!load_zone(&cache->arena, arena_strdup(&cache->arena, name), zone)) {
		arena_release(&cache->arena, mark);
		return unknown_zone(value_string(name));
	}
	zone->spelling = arena_strdup(&cache->arena, name);
	zone->next = cache->zones;
	cache->zones = zone;
	cache->zone_count++;
	*found = zone;
	return NULL;
}

struct error *time_zone_find(struct call_cache *cache, const char *name,
			     const struct time_zone **zone)
{
	if (strcasecmp(name, "utc") == 0) {
		*zone = &abbreviations[0];
		return NULL;
	}

	struct arena scratch = {0};
	const char *fixed = name_for_hours(&scratch, name);
	struct error *error = find_zone(cache, fixed ? fixed : name, zone);

	arena_destroy(&scratch);
	return error;
}

struct error *time_zone_find_in_value(const struct call_context *context, struct value name,
				      const struct time_zone **zone)
{
	for (size_t i = 0; i < ARRAY_SIZE(abbreviations); i++) {
		if (text_is_word(name, abbreviations[i].name)) {
			*zone = &abbreviations[i];
			return NULL;
		}
	}
	return find_zone(context->cache, value_to_string(context->arena, name), zone);
}

const char *time_zone_name(const struct time_zone *zone)
{
	return zone ? zone->name : "UTC";
}

struct zone_period zone_period_at(const struct time_zone *zone, int64_t timestamptz)
{
	if (!zone)
		return abbreviations[0].rules.standard;
	return zone_rules_period(&zone->rules, floor_divide(timestamptz, MICROS_PER_SECOND) +
						       (int64_t)DAYS_FROM_1970 * SECONDS_PER_DAY);
}

static int64_t offset_at(const struct time_zone *zone, int64_t timestamptz)
{
	return zone_period_at(zone, timestamptz).offset * MICROS_PER_SECOND;
}

int64_t timestamp_to_local(const struct time_zone *zone, int64_t timestamptz)
{
	return timestamp_is_finite(timestamptz) ? timestamptz + offset_at(zone, timestamptz)
						: timestamptz;
}

struct error *timestamp_from_local(const struct time_zone *zone, int64_t local,
				   struct value *result)
{
	if (!timestamp_is_finite(local)) {
		*result = value_integer(local);
		return NULL;
	}
	TRY(timestamp_make(0, local, result));

	int64_t offset = offset_at(zone, local + MICROS_PER_DAY);

	if (offset_at(zone, local - offset) != offset)
		offset = offset_at(zone, local - MICROS_PER_DAY);
	return timestamp_make(0, (int128_t)local - offset, result);
}
