/* extract, date_part and date_trunc: the functions that name a unit of time. */
#include <math.h>

#include "sql/functions/arithmetic.h"
#include "sql/functions/builtin.h"
#include "sql/types/text.h"

/* digits / 10^scale. A negative scale means that the type has no such field. */
struct field {
	int128_t digits;
	int scale;
};

static const struct field no_field = {0, -1};

static struct error *find_unit(const struct call *call, enum time_unit *unit)
{
	*unit = time_unit_find(argument(call, 0));
	if (*unit != UNIT_NONE)
		return NULL;
	return error_new("22023", "unit \"%.*s\" not recognized for type %s",
			 TEXT_EXCERPT(argument(call, 0)), type_name(argument_type(call, 1)));
}

static struct error *unsupported_unit(const struct call *call)
{
	return error_new("0A000", "unit \"%.*s\" not supported for type %s",
			 TEXT_EXCERPT(argument(call, 0)), type_name(argument_type(call, 1)));
}

static struct field time_field(enum time_unit unit, int64_t time)
{
	if (unit <= UNIT_SECOND)
		return (struct field){time % MICROS_PER_MINUTE, 3 * (int)(unit - UNIT_MICROSECOND)};
	if (unit == UNIT_MINUTE)
		return (struct field){time / MICROS_PER_MINUTE % 60};
	if (unit == UNIT_HOUR)
		return (struct field){time / MICROS_PER_HOUR};
	return unit == UNIT_EPOCH ? (struct field){time, SECOND_DIGITS} : no_field;
}

/* Numbers periods of so many years from 1, and backwards from -1: there is no 0. */
static int64_t ordinal(int64_t year, int64_t years)
{
	int64_t number = floor_divide(year - 1, years);

	return number >= 0 ? number + 1 : number;
}

static struct field date_field(enum time_unit unit, int64_t date)
{
	struct civil_date civil = civil_from_date(date);
	int64_t iso_year = 0;
	int week = date_iso_week(date, &iso_year);

	switch (unit) {
	case UNIT_DAY:
		return (struct field){civil.day};
	case UNIT_WEEK:
		return (struct field){week};
	case UNIT_MONTH:
		return (struct field){civil.month};
	case UNIT_QUARTER:
		return (struct field){(civil.month + 2) / 3};
	case UNIT_DECADE:
		return (struct field){floor_divide(civil.year, 10)};
	case UNIT_YEAR:
	case UNIT_CENTURY:
	case UNIT_MILLENNIUM:
		return (struct field){ordinal(civil.year, time_unit_months(unit) / 12)};
	case UNIT_EPOCH:
		return (struct field){(int128_t)(date + DAYS_FROM_1970) * SECONDS_PER_DAY};
	case UNIT_DOW:
		return (struct field){date_weekday(date)};
	case UNIT_ISODOW:
		return (struct field){days_since_monday(date) + 1};
	case UNIT_DOY:
		return (struct field){date -
				      date_from_civil((struct civil_date){civil.year, 1, 1}) + 1};
	case UNIT_ISOYEAR:
		return (struct field){ordinal(iso_year, 1)};
	case UNIT_JULIAN:
		return (struct field){date + JULIAN_DAY_OF_2000};
	default:
		return no_field;
	}
}

static struct field timestamp_field(const struct call *call, enum time_unit unit, int64_t timestamp)
{
	int64_t local =
		timestamp_to_local(zone_for(call->context, argument_type(call, 1)), timestamp);
	int64_t offset = (local - timestamp) / MICROS_PER_SECOND;

	if (unit == UNIT_EPOCH)
		return (struct field){timestamp + (int128_t)DAYS_FROM_1970 * MICROS_PER_DAY,
				      SECOND_DIGITS};
	if (unit < UNIT_DAY)
		return time_field(unit, timestamp_time(local));
	if (unit < UNIT_TIMEZONE)
		return date_field(unit, timestamp_date(local));
	if (argument_type(call, 1) != TYPE_TIMESTAMPTZ)
		return no_field;
	if (unit == UNIT_TIMEZONE)
		return (struct field){offset};
	return (struct field){unit == UNIT_TIMEZONE_HOUR ? offset / 3600 : offset / 60 % 60};
}

static struct field interval_field(enum time_unit unit, struct interval interval)
{
	/* Here a year has 365.25 days, not twelve months of 30. */
	int128_t extra_time = (int128_t)(interval.months / 12) * (21 * MICROS_PER_DAY / 4);

	if (unit < UNIT_DAY)
		return time_field(unit, interval.microseconds);
	if (unit == UNIT_DAY)
		return (struct field){interval.days};
	if (unit == UNIT_MONTH)
		return (struct field){interval.months % 12};
	if (unit == UNIT_QUARTER)
		return (struct field){interval.months % 12 / 3 + 1};
	if (unit >= UNIT_YEAR && unit <= UNIT_MILLENNIUM)
		return (struct field){interval.months / time_unit_months(unit)};
	if (unit == UNIT_EPOCH)
		return (struct field){interval_span(interval) + extra_time, SECOND_DIGITS};
	return no_field;
}

static bool is_infinite(type_oid type, struct value value)
{
	return type == TYPE_DATE ? !date_is_finite(value.integer)
				 : type != TYPE_INTERVAL && !timestamp_is_finite(value.integer);
}

/* A field that only grows is infinite too; one that goes round has no value. */
static struct value field_of_infinity(enum time_unit unit, int64_t sign)
{
	if ((unit >= UNIT_YEAR && unit <= UNIT_EPOCH) || unit == UNIT_ISOYEAR ||
	    unit == UNIT_JULIAN)
		return numeric_of_kind(sign < 0 ? NUMERIC_MINUS_INFINITY : NUMERIC_INFINITY);
	return value_null();
}

static struct error *add_fraction_of_day(const struct call *call, struct value *days)
{
	struct arena *arena = call_arena(call);
	int64_t local = timestamp_to_local(zone_for(call->context, argument_type(call, 1)),
					   integer_argument(call, 1));
	struct value fraction;

	TRY(numeric_divide(arena, numeric_from_integer(arena, timestamp_time(local), 0),
			   numeric_from_integer(arena, MICROS_PER_DAY, 0), &fraction));
	return numeric_add(arena, *days, fraction, days);
}

FUNCTION(extract)
{
	type_oid type = argument_type(call, 1);
	bool is_finite = !is_infinite(type, argument(call, 1));
	int64_t moment = is_finite ? integer_argument(call, 1) : 0;
	enum time_unit unit = UNIT_NONE;
	struct field field;

	TRY(find_unit(call, &unit));
	if (type == TYPE_INTERVAL)
		field = interval_field(unit, interval_load(argument(call, 1)));
	else if (type == TYPE_TIME)
		field = time_field(unit, moment);
	else if (type == TYPE_DATE)
		field = date_field(unit, moment);
	else
		field = timestamp_field(call, unit, moment);
	if (field.scale < 0 && (is_finite || type == TYPE_DATE))
		return unsupported_unit(call);
	if (!is_finite)
		return give(result, field_of_infinity(unit, integer_argument(call, 1)));
	*result = numeric_from_integer(call_arena(call), field.digits, field.scale);
	return unit == UNIT_JULIAN && type != TYPE_DATE ? add_fraction_of_day(call, result) : NULL;
}

FUNCTION(date_part)
{
	enum time_unit unit = time_unit_find(argument(call, 0));
	int64_t microseconds = 0;

	TRY(extract(call, result));
	if (result->is_null)
		return NULL;
	if ((unit != UNIT_SECOND && unit != UNIT_MILLISECOND) ||
	    !numeric_small_digits(*result, &microseconds))
		return give(result, value_real(numeric_to_double(*result)));

	/*
	 * PostgreSQL divides the whole seconds and the rest apart, which shows in the last digit.
	 */
	double length = (double)time_unit_microseconds(unit);
	int64_t rest = microseconds % MICROS_PER_SECOND;

	return give(result,
		    value_real((double)(microseconds - rest) / length + (double)rest / length));
}

/* Of a date, as of its midnight. */
FUNCTION(date_part_of_date)
{
	static const type_oid types[] = {TYPE_TEXT, TYPE_TIMESTAMP};
	struct resolved_function resolved = *call->resolved;
	struct value arguments[] = {argument(call, 0), value_null()};

	resolved.argument_types = types;
	TRY(timestamp_from_date(integer_argument(call, 1), &arguments[1]));
	return date_part(&(struct call){call->context, &resolved, arguments}, result);
}

static int64_t truncate_date(enum time_unit unit, int64_t date)
{
	if (unit <= UNIT_WEEK)
		return unit == UNIT_DAY ? date : date - days_since_monday(date);

	struct civil_date civil = civil_from_date(date);
	int64_t months = civil.year * 12 + civil.month - 1;

	/* Centuries and millennia start with their year 1. */
	months -= floor_modulo(months - (unit >= UNIT_CENTURY ? 12 : 0), time_unit_months(unit));
	return date_from_civil((struct civil_date){floor_divide(months, 12),
						   (int)floor_modulo(months, 12) + 1, 1});
}

FUNCTION(truncate_timestamp)
{
	const struct time_zone *zone = zone_for(call->context, result_type(call));
	int64_t timestamp = integer_argument(call, 1);
	enum time_unit unit = UNIT_NONE;

	if (!timestamp_is_finite(timestamp))
		return give(result, argument(call, 1));
	if (argument_count(call) > 2)
		TRY(time_zone_find_in_value(call->context, argument(call, 2), &zone));
	TRY(find_unit(call, &unit));
	if (unit > UNIT_MILLENNIUM)
		return unsupported_unit(call);

	int64_t local = timestamp_to_local(zone, timestamp);

	if (unit < UNIT_DAY)
		return timestamp_make(
			0, timestamp - floor_modulo(local, time_unit_microseconds(unit)), result);
	TRY(timestamp_make(truncate_date(unit, timestamp_date(local)), 0, result));
	return timestamp_from_local(zone, result->integer, result);
}

FUNCTION(truncate_interval)
{
	struct interval interval = interval_load(argument(call, 1));
	enum time_unit unit = UNIT_NONE;

	TRY(find_unit(call, &unit));
	if (unit == UNIT_WEEK || unit > UNIT_MILLENNIUM)
		return unsupported_unit(call);
	if (unit >= UNIT_MONTH)
		interval = (struct interval){.months = interval.months -
						       interval.months % time_unit_months(unit)};
	else if (unit == UNIT_DAY)
		interval.microseconds = 0;
	else
		interval.microseconds -= interval.microseconds % time_unit_microseconds(unit);
	return interval_make(call_arena(call), interval.months, interval.days,
			     interval.microseconds, result);
}

static const struct function rows[] = {
	{"extract", TYPE_NUMERIC, {TYPE_TEXT, TYPE_DATE}, extract},
	{"extract", TYPE_NUMERIC, {TYPE_TEXT, TYPE_TIME}, extract},
	{"extract", TYPE_NUMERIC, {TYPE_TEXT, TYPE_TIMESTAMP}, extract},
	{"extract", TYPE_NUMERIC, {TYPE_TEXT, TYPE_TIMESTAMPTZ}, extract, STABLE},
	{"extract", TYPE_NUMERIC, {TYPE_TEXT, TYPE_INTERVAL}, extract},
	{"date_part", TYPE_FLOAT8, {TYPE_TEXT, TYPE_DATE}, date_part_of_date},
	{"date_part", TYPE_FLOAT8, {TYPE_TEXT, TYPE_TIME}, date_part},
	{"date_part", TYPE_FLOAT8, {TYPE_TEXT, TYPE_TIMESTAMP}, date_part},
	{"date_part", TYPE_FLOAT8, {TYPE_TEXT, TYPE_TIMESTAMPTZ}, date_part, STABLE},
	{"date_part", TYPE_FLOAT8, {TYPE_TEXT, TYPE_INTERVAL}, date_part},
	{"date_trunc", TYPE_TIMESTAMP, {TYPE_TEXT, TYPE_TIMESTAMP}, truncate_timestamp},
	{"date_trunc", TYPE_TIMESTAMPTZ, {TYPE_TEXT, TYPE_TIMESTAMPTZ}, truncate_timestamp, STABLE},
	{"date_trunc",
	 TYPE_TIMESTAMPTZ,
	 {TYPE_TEXT, TYPE_TIMESTAMPTZ, TYPE_TEXT},
	 truncate_timestamp,
	 STABLE},
	{"date_trunc", TYPE_INTERVAL, {TYPE_TEXT, TYPE_INTERVAL}, truncate_interval},
};

FUNCTION_TABLE(datetime_field_functions, rows);
