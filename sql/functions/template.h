/* The templates of to_char, to_date and to_timestamp, such as "YYYY-MM-DD HH24:MI". */
#pragma once

#include "sql/types/calendar.h"

enum template_part {
	YEAR,
	MONTH,
	DAY,
	DAY_OF_YEAR,
	HOUR,
	HOUR_OF_12,
	MINUTE,
	SECOND,
	SECOND_OF_DAY,
	FRACTION,
	ZONE_HOUR,
	ZONE_MINUTE,
	WEEKDAY,
	QUARTER,
	/* These are words. */
	MONTH_NAME,
	WEEKDAY_NAME,
	MERIDIEM,
	ERA,
	/* These can only be written. */
	ISO_YEAR,
	ISO_WEEK,
	ISO_WEEKDAY,
	WEEK_OF_YEAR,
	WEEK_OF_MONTH,
	CENTURY,
	JULIAN_DAY,
	ZONE_NAME,
	ZONE_OFFSET,
	UNSUPPORTED,
	PART_COUNT,
};

struct template_pattern {
	const char *name;
	enum template_part part;
	int width;
};

/* A pattern, or one byte of literal text. */
struct template_item {
	const struct template_pattern *pattern;
	const char *spelling;
	bool is_unpadded;    /* FM */
	const char *ordinal; /* TH */
};

struct template_reader {
	const char *at;
	bool in_quotes;
};

/* False at the end of the template. */
bool template_next(struct template_reader *reader, struct template_item *item);
NEW_ERROR struct error *template_unsupported(const struct template_item *item);
/* The words that a pattern stands for, from 0; NULL past the last. */
const char *template_word(const struct template_pattern *pattern, int64_t index);

static inline bool part_is_word(enum template_part part)
{
	return part >= MONTH_NAME && part <= ERA;
}

static inline int64_t power_of_ten(int exponent)
{
	return exponent > 0 ? 10 * power_of_ten(exponent - 1) : 1;
}
