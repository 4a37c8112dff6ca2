/* Arithmetic on dates, times, timestamps and intervals. */
#include <math.h>

#include "sql/functions/arithmetic.h"
#include "sql/functions/builtin.h"

/* Variants of the additions. */
enum {
	SUBTRACTS = 1,
	IS_SWAPPED = 2
};

static struct value augend(const struct call *call)
{
	return argument(call, call_variant(call) == IS_SWAPPED);
}

static struct value addend(const struct call *call)
{
	return argument(call, call_variant(call) != IS_SWAPPED);
}

static int sign_of(const struct call *call)
{
	return call_variant(call) == SUBTRACTS ? -1 : 1;
}

/* A day that the new month lacks becomes its last. */
static int64_t add_months(int64_t date, int64_t months)
{
	struct civil_date civil = civil_from_date(date);

	months += civil.month - 1;
	civil.year += floor_divide(months, 12);
	civil.month = (int)floor_modulo(months, 12) + 1;
	civil.day = MIN(civil.day, days_in_month(civil.year, civil.month));
	return date_from_civil(civil);
}

static struct error *move_on_calendar(const struct time_zone *zone, int64_t months, int64_t days,
				      struct value *timestamp)
{
	if (months == 0 && days == 0)
		return NULL;

	int64_t local = timestamp_to_local(zone, timestamp->integer);

	TRY(timestamp_make(add_months(timestamp_date(local), months) + days, timestamp_time(local),
			   timestamp));
	return timestamp_from_local(zone, timestamp->integer, timestamp);
}

struct error *timestamp_add(const struct time_zone *zone, int64_t timestamp,
			    struct interval interval, int sign, struct value *result)
{
	*result = value_integer(timestamp);
	if (!timestamp_is_finite(timestamp))
		return NULL;
	TRY(move_on_calendar(zone, (int64_t)sign * interval.months, 0, result));
	TRY(move_on_calendar(zone, 0, (int64_t)sign * interval.days, result));
	return timestamp_make(0, result->integer + (int128_t)sign * interval.microseconds, result);
}

FUNCTION(add_to_timestamp)
{
	return timestamp_add(zone_for(call->context, result_type(call)), augend(call).integer,
			     interval_load(addend(call)), sign_of(call), result);
}

FUNCTION(add_days)
{
	if (!date_is_finite(augend(call).integer))
		return give(result, augend(call));
	return date_make(augend(call).integer + sign_of(call) * addend(call).integer, result);
}

FUNCTION(add_to_date)
{
	TRY(timestamp_from_date(augend(call).integer, result));
	return timestamp_add(NULL, result->integer, interval_load(addend(call)), sign_of(call),
			     result);
}

FUNCTION(date_with_time)
{
	if (!date_is_finite(augend(call).integer))
		return timestamp_from_date(augend(call).integer, result);
	return timestamp_make(augend(call).integer, addend(call).integer, result);
}

FUNCTION(add_to_time)
{
	int64_t change = interval_load(addend(call)).microseconds % MICROS_PER_DAY;

	return give(result,
		    value_integer(timestamp_time(augend(call).integer + sign_of(call) * change)));
}

static struct error *combine(struct arena *arena, struct interval left, struct interval right,
			     int64_t sign, struct value *result)
{
	return interval_make(arena, left.months + sign * right.months,
			     left.days + sign * right.days,
			     left.microseconds + (int128_t)sign * right.microseconds, result);
}

FUNCTION(add_intervals)
{
	return combine(call_arena(call), interval_load(augend(call)), interval_load(addend(call)),
		       sign_of(call), result);
}

FUNCTION(negate_interval)
{
	return combine(call_arena(call), (struct interval){0}, interval_load(argument(call, 0)), -1,
		       result);
}

static double to_whole_microseconds(double number)
{
	return rint(number * MICROS_PER_SECOND) / MICROS_PER_SECOND;
}

/* Fractions of months become days, and fractions of days time; nothing moves upwards but those. */
struct error *interval_scale(struct arena *arena, struct interval interval, double factor,
			     bool divides, struct value *result)
{
	if (divides && factor == 0)
		return division_by_zero();

	double months = divides ? interval.months / factor : interval.months * factor;
	double days = divides ? interval.days / factor : interval.days * factor;
	double time = divides ? (double)interval.microseconds / factor
			      : (double)interval.microseconds * factor;
	double extra_days = to_whole_microseconds((months - trunc(months)) * DAYS_PER_MONTH);
	double seconds = to_whole_microseconds(
		(days - trunc(days) + extra_days - trunc(extra_days)) * SECONDS_PER_DAY);

	days = trunc(days) + trunc(extra_days) + trunc(seconds / SECONDS_PER_DAY);
	time = rint(time + fmod(seconds, SECONDS_PER_DAY) * MICROS_PER_SECOND);
	if (!(fabs(months) < 0x1p62 && fabs(days) < 0x1p62 && fabs(time) < 0x1p64))
		return out_of_range(TYPE_INTERVAL);
	return interval_make(arena, (int64_t)months, (int64_t)days, (int128_t)time, result);
}

FUNCTION(multiply_interval)
{
	return interval_scale(call_arena(call), interval_load(augend(call)), addend(call).real,
			      false, result);
}

FUNCTION(divide_interval)
{
	return interval_scale(call_arena(call), interval_load(argument(call, 0)),
			      real_argument(call, 1), true, result);
}

FUNCTION(days_between)
{
	if (!date_is_finite(integer_argument(call, 0)) ||
	    !date_is_finite(integer_argument(call, 1)))
		return error_new("22008", "cannot subtract infinite dates");
	return give(result, value_integer(integer_argument(call, 0) - integer_argument(call, 1)));
}

FUNCTION(time_between)
{
	return interval_make(call_arena(call), 0, 0,
			     integer_argument(call, 0) - integer_argument(call, 1), result);
}

FUNCTION(timestamps_apart)
{
	int128_t span = (int128_t)integer_argument(call, 0) - integer_argument(call, 1);

	if (!timestamp_is_finite(integer_argument(call, 0)) ||
	    !timestamp_is_finite(integer_argument(call, 1)))
		return error_new("22008", "cannot subtract infinite timestamps");
	return interval_make(call_arena(call), 0, (int64_t)(span / MICROS_PER_DAY),
			     span % MICROS_PER_DAY, result);
}

/* Subtracts field by field. With one argument, from the start of today. */
FUNCTION(age)
{
	const struct call_context *context = call->context;
	const struct time_zone *zone = zone_for(context, argument_type(call, 0));
	int64_t now = timestamp_to_local(context->time_zone, context->transaction_time);
	int64_t from = timestamp_to_local(zone, integer_argument(call, argument_count(call) - 1));
	int64_t to = argument_count(call) == 1
			     ? now - timestamp_time(now)
			     : timestamp_to_local(zone, integer_argument(call, 0));

	if (!timestamp_is_finite(from) || !timestamp_is_finite(to))
		return out_of_range(TYPE_TIMESTAMP);

	int64_t sign = to < from ? -1 : 1;
	struct civil_date early = civil_from_date(timestamp_date(MIN(from, to)));
	struct civil_date late = civil_from_date(timestamp_date(MAX(from, to)));
	int64_t time = sign * (timestamp_time(to) - timestamp_time(from));
	int64_t days = late.day - early.day - (time < 0);
	int64_t months = (late.year - early.year) * 12 + late.month - early.month - (days < 0);

	if (days < 0)
		days += days_in_month(early.year, early.month);
	return interval_make(call_arena(call), sign * months, sign * days,
			     (int128_t)sign * timestamp_time(time), result);
}

enum {
	JUSTIFIES_HOURS = 1,
	JUSTIFIES_DAYS = 2
};

FUNCTION(justify)
{
	struct interval interval = interval_load(argument(call, 0));
	int128_t months = interval.months;
	int128_t days = interval.days;
	int128_t time = interval.microseconds;

	if (call_variant(call) & JUSTIFIES_DAYS)
		days += months * DAYS_PER_MONTH;
	if (call_variant(call) & JUSTIFIES_HOURS) {
		time += days * MICROS_PER_DAY;
		days = time / MICROS_PER_DAY;
		time %= MICROS_PER_DAY;
	}
	if (call_variant(call) & JUSTIFIES_DAYS) {
		months = days / DAYS_PER_MONTH;
		days %= DAYS_PER_MONTH;
	}
	return interval_make(call_arena(call), (int64_t)months, (int64_t)days, time, result);
}

FUNCTION(date_bin)
{
	struct interval interval = interval_load(argument(call, 0));
	int128_t stride = interval_span(interval);
	int64_t timestamp = integer_argument(call, 1);

	if (!timestamp_is_finite(timestamp))
		return give(result, argument(call, 1));
	if (!timestamp_is_finite(integer_argument(call, 2)))
		return error_new("22008", "origin out of range");
	if (interval.months != 0)
		return error_new("0A000", "timestamps cannot be binned into intervals containing "
					  "months or years");
	if (stride <= 0)
		return error_new("22008", "stride must be greater than zero");

	int128_t excess = ((int128_t)timestamp - integer_argument(call, 2)) % stride;

	return timestamp_make(0, timestamp - (excess < 0 ? excess + stride : excess), result);
}

/* Two periods, each given by its ends in any order. One with a NULL end is known only to start. */
FUNCTION(overlaps)
{
	struct value starts[2];
	struct value ends[2];

	for (size_t i = 0; i < 2; i++) {
		bool is_reversed = value_compare(argument_type(call, 0), argument(call, 2 * i),
						 argument(call, 2 * i + 1)) > 0;

		starts[i] = argument(call, 2 * i + is_reversed);
		ends[i] = argument(call, 2 * i + !is_reversed);
	}
	if (starts[0].is_null || starts[1].is_null)
		return give(result, value_null());

	size_t first = starts[1].integer < starts[0].integer;

	if (ends[first].is_null)
		return give(result, value_null());
	if (starts[0].integer != starts[1].integer && starts[!first].integer < ends[first].integer)
		return give(result, value_boolean(true));
	return give(result, ends[!first].is_null
				    ? value_null()
				    : value_boolean(starts[0].integer == starts[1].integer));
}

/* clang-format off */
#define EITHER_WAY(name, result, left, right, ...)                                                 \
	{name, result, {left, right}, __VA_ARGS__},                                                \
	{name, result, {right, left}, __VA_ARGS__, .variant = IS_SWAPPED}
#define ADDITIONS(result, left, right, ...)                                                        \
	EITHER_WAY("+", result, left, right, __VA_ARGS__),                                         \
	{"-", result, {left, right}, __VA_ARGS__, .variant = SUBTRACTS}
#define ROWS_FOR(type, constancy)                                                                  \
	ADDITIONS(type, type, TYPE_INTERVAL, add_to_timestamp, .volatility = (constancy)),         \
	{"-", TYPE_INTERVAL, {type, type}, timestamps_apart},                                      \
	{"age", TYPE_INTERVAL, {type, type}, age, .volatility = (constancy)},                      \
	{"age", TYPE_INTERVAL, {type}, age, STABLE},                                               \
	{"date_bin", type, {TYPE_INTERVAL, type, type}, date_bin}
/* clang-format on */

static const struct function rows[] = {
	ROWS_FOR(TYPE_TIMESTAMP, VOLATILITY_IMMUTABLE),
	ROWS_FOR(TYPE_TIMESTAMPTZ, VOLATILITY_STABLE),
	ADDITIONS(TYPE_DATE, TYPE_DATE, TYPE_INT4, add_days),
	ADDITIONS(TYPE_TIMESTAMP, TYPE_DATE, TYPE_INTERVAL, add_to_date),
	ADDITIONS(TYPE_TIME, TYPE_TIME, TYPE_INTERVAL, add_to_time),
	EITHER_WAY("+", TYPE_TIMESTAMP, TYPE_DATE, TYPE_TIME, date_with_time),
	EITHER_WAY("*", TYPE_INTERVAL, TYPE_INTERVAL, TYPE_FLOAT8, multiply_interval),
	{"/", TYPE_INTERVAL, {TYPE_INTERVAL, TYPE_FLOAT8}, divide_interval},
	{"+", TYPE_INTERVAL, {TYPE_INTERVAL, TYPE_INTERVAL}, add_intervals},
	{"-", TYPE_INTERVAL, {TYPE_INTERVAL, TYPE_INTERVAL}, add_intervals, .variant = SUBTRACTS},
	{"-", TYPE_INTERVAL, {TYPE_INTERVAL}, negate_interval},
	{"-", TYPE_INT4, {TYPE_DATE, TYPE_DATE}, days_between},
	{"-", TYPE_INTERVAL, {TYPE_TIME, TYPE_TIME}, time_between},
	{"overlaps",
	 TYPE_BOOL,
	 {TYPE_TIME, TYPE_TIME, TYPE_TIME, TYPE_TIME},
	 overlaps,
	 .accepts_null = true},
	{"overlaps",
	 TYPE_BOOL,
	 {TYPE_TIMESTAMP, TYPE_TIMESTAMP, TYPE_TIMESTAMP, TYPE_TIMESTAMP},
	 overlaps,
	 .accepts_null = true},
	{"overlaps",
	 TYPE_BOOL,
	 {TYPE_TIMESTAMPTZ, TYPE_TIMESTAMPTZ, TYPE_TIMESTAMPTZ, TYPE_TIMESTAMPTZ},
	 overlaps,
	 .accepts_null = true},
	{"justify_hours", TYPE_INTERVAL, {TYPE_INTERVAL}, justify, .variant = JUSTIFIES_HOURS},
	{"justify_days", TYPE_INTERVAL, {TYPE_INTERVAL}, justify, .variant = JUSTIFIES_DAYS},
	{"justify_interval",
	 TYPE_INTERVAL,
	 {TYPE_INTERVAL},
	 justify,
	 .variant = JUSTIFIES_HOURS | JUSTIFIES_DAYS},
};

FUNCTION_TABLE(datetime_arithmetic_functions, rows);
