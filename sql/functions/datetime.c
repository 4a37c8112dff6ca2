/* The current time, dates and times built from numbers, and AT TIME ZONE. */
#include <math.h>

#include "common/clock.h"
#include "sql/functions/arithmetic.h"
#include "sql/functions/builtin.h"

FUNCTION(transaction_time)
{
	int64_t now = call->context->transaction_time;

	if (result_type(call) != TYPE_TIMESTAMPTZ)
		now = timestamp_to_local(call->context->time_zone, now);
	if (result_type(call) == TYPE_DATE)
		now = timestamp_date(now);
	return give(result,
		    value_integer(result_type(call) == TYPE_TIME ? timestamp_time(now) : now));
}

FUNCTION(statement_time)
{
	return give(result, value_integer(call->context->statement_time));
}

FUNCTION(clock_time)
{
	return give(result, value_integer(timestamp_from_unix(time_wall())));
}

FUNCTION(is_finite)
{
	type_oid type = argument_type(call, 0);

	if (type == TYPE_DATE)
		return give(result, value_boolean(date_is_finite(integer_argument(call, 0))));
	return give(result, value_boolean(type == TYPE_INTERVAL ||
					  timestamp_is_finite(integer_argument(call, 0))));
}

/* From the first three arguments. The year before 1 is -1. */
FUNCTION(make_date)
{
	int64_t year = integer_argument(call, 0);
	struct civil_date civil = {year + (year < 0), (int)integer_argument(call, 1),
				   (int)integer_argument(call, 2)};

	if (year == 0 || civil.month < 1 || civil.month > 12 || civil.day < 1 ||
	    civil.day > days_in_month(civil.year, civil.month))
		return error_new("22008", "date field value out of range: %d-%02d-%02d", (int)year,
				 civil.month, civil.day);
	return date_make(date_from_civil(civil), result);
}

static struct error *time_from_arguments(const struct call *call, size_t first, int64_t *time)
{
	int64_t hour = integer_argument(call, first);
	int64_t minute = integer_argument(call, first + 1);
	double second = real_argument(call, first + 2);

	if (hour >= 0 && hour <= 24 && minute >= 0 && minute < 60 && second >= 0 && second <= 60) {
		*time = (hour * 60 + minute) * MICROS_PER_MINUTE +
			llrint(second * MICROS_PER_SECOND);
		if (*time <= MICROS_PER_DAY)
			return NULL;
	}
	return error_new("22008", "time field value out of range: %d:%02d:%02g", (int)hour,
			 (int)minute, second);
}

FUNCTION(make_time)
{
	*result = value_integer(0);
	return time_from_arguments(call, 0, &result->integer);
}

FUNCTION(make_timestamp)
{
	const struct time_zone *zone = zone_for(call->context, result_type(call));
	int64_t time = 0;

	TRY(make_date(call, result));
	TRY(time_from_arguments(call, 3, &time));
	TRY(timestamp_make(result->integer, time, result));
	if (argument_count(call) > 6) {
		/* As in a literal, where +02 is east of Greenwich. */
		const char *text = arena_printf(
			call_arena(call), "%s %s",
			value_to_string(call_arena(call),
					value_to_text(call->context, TYPE_TIMESTAMP, *result)),
			value_to_string(call_arena(call), argument(call, 6)));

		return value_from_text(call->context, TYPE_TIMESTAMPTZ, TYPMOD_NONE, text,
				       strlen(text), result);
	}
	return timestamp_from_local(zone, result->integer, result);
}

FUNCTION(make_interval)
{
	double seconds = rint(real_argument(call, 6) * MICROS_PER_SECOND);
	int128_t minutes = integer_argument(call, 4) * 60 + integer_argument(call, 5);

	if (!(fabs(seconds) < 0x1p64))
		return out_of_range(TYPE_INTERVAL);
	return interval_make(call_arena(call),
			     integer_argument(call, 0) * 12 + integer_argument(call, 1),
			     integer_argument(call, 2) * 7 + integer_argument(call, 3),
			     minutes * MICROS_PER_MINUTE + (int128_t)seconds, result);
}

FUNCTION(from_epoch)
{
	double seconds = real_argument(call, 0) - (double)DAYS_FROM_1970 * SECONDS_PER_DAY;

	if (isinf(seconds))
		return give(result, value_integer(seconds < 0 ? INT64_MIN : INT64_MAX));
	if (!(fabs(seconds) < 0x1p62))
		return out_of_range(TYPE_TIMESTAMP);
	return timestamp_make(0, (int128_t)rint(seconds * MICROS_PER_SECOND), result);
}

FUNCTION(at_named_zone)
{
	const struct time_zone *zone = NULL;

	if (!timestamp_is_finite(integer_argument(call, 1)))
		return give(result, argument(call, 1));
	TRY(time_zone_find_in_value(call->context, argument(call, 0), &zone));
	if (result_type(call) == TYPE_TIMESTAMPTZ)
		return timestamp_from_local(zone, integer_argument(call, 1), result);
	return timestamp_make(0, timestamp_to_local(zone, integer_argument(call, 1)), result);
}

FUNCTION(at_offset)
{
	struct interval offset = interval_load(argument(call, 0));

	if (timestamp_is_finite(integer_argument(call, 1)) && (offset.months || offset.days))
		return error_new("22023", "an interval time zone must not include months or days");
	offset.microseconds -= offset.microseconds % MICROS_PER_SECOND;
	return timestamp_add(NULL, integer_argument(call, 1), offset,
			     result_type(call) == TYPE_TIMESTAMPTZ ? -1 : 1, result);
}

#define SIX_INTEGERS TYPE_INT4, TYPE_INT4, TYPE_INT4, TYPE_INT4, TYPE_INT4, TYPE_INT4
#define DATE_AND_TIME TYPE_INT4, TYPE_INT4, TYPE_INT4, TYPE_INT4, TYPE_INT4, TYPE_FLOAT8

static const char *const field_names[] = {"year", "month", "mday",    "hour",
					  "min",  "sec",   "timezone"};
static const char *const date_names[] = {"year", "month", "day"};
static const char *const part_names[] = {"years", "months", "weeks", "days",
					 "hours", "mins",   "secs"};
static const char *const zeroes[] = {"0", "0", "0", "0", "0", "0", "0"};

static const struct function rows[] = {
	{"now", TYPE_TIMESTAMPTZ, {0}, transaction_time, STABLE},
	{"transaction_timestamp", TYPE_TIMESTAMPTZ, {0}, transaction_time, STABLE},
	{"current_timestamp", TYPE_TIMESTAMPTZ, {0}, transaction_time, STABLE},
	{"localtimestamp", TYPE_TIMESTAMP, {0}, transaction_time, STABLE},
	{"current_date", TYPE_DATE, {0}, transaction_time, STABLE},
	{"localtime", TYPE_TIME, {0}, transaction_time, STABLE},
	{"statement_timestamp", TYPE_TIMESTAMPTZ, {0}, statement_time, STABLE},
	{"clock_timestamp", TYPE_TIMESTAMPTZ, {0}, clock_time, VOLATILE},
	{"isfinite", TYPE_BOOL, {TYPE_DATE}, is_finite},
	{"isfinite", TYPE_BOOL, {TYPE_TIMESTAMP}, is_finite},
	{"isfinite", TYPE_BOOL, {TYPE_TIMESTAMPTZ}, is_finite},
	{"isfinite", TYPE_BOOL, {TYPE_INTERVAL}, is_finite},
	{"make_date", TYPE_DATE, {TYPE_INT4, TYPE_INT4, TYPE_INT4}, make_date, .names = date_names},
	{"make_time",
	 TYPE_TIME,
	 {TYPE_INT4, TYPE_INT4, TYPE_FLOAT8},
	 make_time,
	 .names = field_names + 3},
	{"make_timestamp", TYPE_TIMESTAMP, {DATE_AND_TIME}, make_timestamp, .names = field_names},
	{"make_timestamptz",
	 TYPE_TIMESTAMPTZ,
	 {DATE_AND_TIME},
	 make_timestamp,
	 STABLE,
	 .names = field_names},
	{"make_timestamptz",
	 TYPE_TIMESTAMPTZ,
	 {DATE_AND_TIME, TYPE_TEXT},
	 make_timestamp,
	 STABLE,
	 .names = field_names},
	{"make_interval",
	 TYPE_INTERVAL,
	 {SIX_INTEGERS, TYPE_FLOAT8},
	 make_interval,
	 .names = part_names,
	 .defaults = zeroes},
	{"to_timestamp", TYPE_TIMESTAMPTZ, {TYPE_FLOAT8}, from_epoch},
	{"timezone", TYPE_TIMESTAMP, {TYPE_TEXT, TYPE_TIMESTAMPTZ}, at_named_zone},
	{"timezone", TYPE_TIMESTAMPTZ, {TYPE_TEXT, TYPE_TIMESTAMP}, at_named_zone},
	{"timezone", TYPE_TIMESTAMP, {TYPE_INTERVAL, TYPE_TIMESTAMPTZ}, at_offset},
	{"timezone", TYPE_TIMESTAMPTZ, {TYPE_INTERVAL, TYPE_TIMESTAMP}, at_offset},
};

FUNCTION_TABLE(datetime_functions, rows);
