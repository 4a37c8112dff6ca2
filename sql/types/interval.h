/* Intervals. Months, days and time are kept apart, since months and days vary in length. */
#pragma once

#include "sql/types/calendar.h"

/* What a month counts as, when intervals are compared or divided. */
#define DAYS_PER_MONTH 30

struct interval {
	int64_t microseconds;
	int32_t days;
	int32_t months;
};

struct interval interval_load(struct value value);
/* Fails with 22008 if a part is too large. */
MUST_USE struct error *interval_make(struct arena *arena, int64_t months, int64_t days,
				     int128_t microseconds, struct value *result);
/* Its length in microseconds, which decides its order. */
int128_t interval_span(struct interval interval);

/* The modifiers are the parser's mask of fields (DAY TO SECOND) and, optionally, a precision. */
MUST_USE struct error *interval_make_typmod(const int32_t *modifiers, size_t count,
					    int32_t *typmod);
const char *interval_format_type(struct arena *arena, int32_t typmod);

/* In the order of their length. Those after UNIT_MILLENNIUM can only be extracted. */
enum time_unit {
	UNIT_NONE,
	UNIT_MICROSECOND,
	UNIT_MILLISECOND,
	UNIT_SECOND,
	UNIT_MINUTE,
	UNIT_HOUR,
	UNIT_DAY,
	UNIT_WEEK,
	UNIT_MONTH,
	UNIT_QUARTER,
	UNIT_YEAR,
	UNIT_DECADE,
	UNIT_CENTURY,
	UNIT_MILLENNIUM,
	UNIT_EPOCH,
	UNIT_DOW,
	UNIT_ISODOW,
	UNIT_DOY,
	UNIT_ISOYEAR,
	UNIT_JULIAN,
	UNIT_TIMEZONE,
	UNIT_TIMEZONE_HOUR,
	UNIT_TIMEZONE_MINUTE,
};

/* By any of its spellings; UNIT_NONE if there is none such. */
enum time_unit time_unit_find(struct value word);
/* For the units up to UNIT_DAY, and for those from UNIT_MONTH to UNIT_MILLENNIUM. */
int64_t time_unit_microseconds(enum time_unit unit);
int time_unit_months(enum time_unit unit);

/* The smallest field that a typmod keeps: UNIT_SECOND if it keeps all. */
enum time_unit interval_last_unit(int32_t typmod);
bool interval_is_minute_to_second(int32_t typmod);

codec_reader interval_from_text;
