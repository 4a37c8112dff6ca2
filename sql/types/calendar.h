/*
 * The proleptic Gregorian calendar and time zones. Dates are days and timestamps microseconds, from
 * 2000-01-01; the extremes of their integers stand for -infinity and infinity.
 */
#pragma once

#include "sql/types/codec.h"

#define SECOND_DIGITS 6
#define MICROS_PER_SECOND INT64_C(1000000)
#define MICROS_PER_MINUTE (60 * MICROS_PER_SECOND)
#define MICROS_PER_HOUR (60 * MICROS_PER_MINUTE)
#define MICROS_PER_DAY (24 * MICROS_PER_HOUR)
#define SECONDS_PER_DAY 86400
#define DAYS_FROM_1970 10957
#define JULIAN_DAY_OF_2000 2451545

/* The year before 1 is 0, which prints as 1 BC. */
struct civil_date {
	int64_t year;
	int month;
	int day;
};

extern const char *const month_names[12];
extern const char *const weekday_names[7]; /* from Sunday */

int days_in_month(int64_t year, int month);
int64_t date_from_civil(struct civil_date civil);
struct civil_date civil_from_date(int64_t date);
/* 0 is Sunday. */
int date_weekday(int64_t date);
int days_since_monday(int64_t date);
/* The week of ISO 8601, and the year that it belongs to. */
int date_iso_week(int64_t date, int64_t *iso_year);

static inline bool date_is_finite(int64_t date)
{
	return date != INT32_MIN && date != INT32_MAX;
}

static inline bool timestamp_is_finite(int64_t timestamp)
{
	return timestamp != INT64_MIN && timestamp != INT64_MAX;
}

/* These two want a finite timestamp. */
static inline int64_t timestamp_date(int64_t timestamp)
{
	return floor_divide(timestamp, MICROS_PER_DAY);
}

static inline int64_t timestamp_time(int64_t timestamp)
{
	return floor_modulo(timestamp, MICROS_PER_DAY);
}

/* These fail with 22008 outside the type's range. `time` may be negative or more than a day. */
MUST_USE struct error *date_make(int64_t date, struct value *result);
MUST_USE struct error *timestamp_make(int64_t date, int128_t time, struct value *result);
MUST_USE struct error *timestamp_from_date(int64_t date, struct value *result);

/* Rounds to `digits` decimals of a second, a tie away from zero. */
int128_t round_microseconds(int64_t microseconds, int digits);

/* What a zone's clocks show at some moment. */
struct zone_period {
	int32_t offset; /* seconds east of Greenwich */
	const char *abbreviation;
};

/* A NULL zone is UTC. Infinite timestamps pass through the conversions. */
struct zone_period zone_period_at(const struct time_zone *zone, int64_t timestamptz);
int64_t timestamp_to_local(const struct time_zone *zone, int64_t timestamptz);
/* A skipped time is read with the offset before the change, a repeated one with that after it. */
MUST_USE struct error *timestamp_from_local(const struct time_zone *zone, int64_t local,
					    struct value *result);

/* As time_zone_find, for a zone named within a value: there "CET" is a fixed offset. */
MUST_USE struct error *time_zone_find_in_value(const struct call_context *context,
					       struct value name, const struct time_zone **zone);

/* The text input of date, time, timestamp and timestamptz. */
codec_reader datetime_from_text;

/* Reads the digits after a decimal point, and moves past them. */
double scan_fraction(const char **cursor);

/* "HH:MM:SS" or "HH:MM:SS.fff". */
void append_clock(struct bytes *out, uint64_t microseconds);
/* "+HH", with minutes and seconds if there are any. */
void append_zone_offset(struct bytes *out, int32_t offset);
