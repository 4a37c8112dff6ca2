/* Calendar arithmetic, and the output and binary forms of dates, times and timestamps. */
#include "sql/types/calendar.h"

#define DAYS_PER_400_YEARS 146097
#define FIRST_DATE (-JULIAN_DAY_OF_2000)      /* 4714-11-24 BC */
#define END_DATE INT64_C(2145031949)	      /* 5874898-01-01 */
#define END_TIMESTAMP_DATE INT64_C(106751983) /* 294277-01-01 */

const char *const month_names[12] = {"January",	  "February", "March",	  "April",
				     "May",	  "June",     "July",	  "August",
				     "September", "October",  "November", "December"};
const char *const weekday_names[7] = {"Sunday",	  "Monday", "Tuesday", "Wednesday",
				      "Thursday", "Friday", "Saturday"};

static bool is_leap_year(int64_t year)
{
	return year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
}

int days_in_month(int64_t year, int month)
{
	static const uint8_t days[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};

	return days[month - 1] + (month == 2 && is_leap_year(year));
}

static int64_t first_day_of(int64_t year)
{
	int64_t years = year - 2000;

	return 365 * years + floor_divide(years + 3, 4) - floor_divide(years + 99, 100) +
	       floor_divide(years + 399, 400);
}

int64_t date_from_civil(struct civil_date civil)
{
	static const int before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334};

	return first_day_of(civil.year) + before[civil.month - 1] +
	       (civil.month > 2 && is_leap_year(civil.year)) + civil.day - 1;
}

struct civil_date civil_from_date(int64_t date)
{
	/* The average length of a year gives the right one, or a neighbour. */
	struct civil_date civil = {2001 + floor_divide(date * 400, DAYS_PER_400_YEARS), 1, 1};

	while (first_day_of(civil.year) > date)
		civil.year--;
	civil.day += (int)(date - first_day_of(civil.year));
	for (; civil.day > days_in_month(civil.year, civil.month); civil.month++)
		civil.day -= days_in_month(civil.year, civil.month);
	return civil;
}

int date_weekday(int64_t date)
{
	return (int)floor_modulo(date + 6, 7);
}

int days_since_monday(int64_t date)
{
	return (date_weekday(date) + 6) % 7;
}

int date_iso_week(int64_t date, int64_t *iso_year)
{
	int64_t thursday = date - days_since_monday(date) + 3;

	*iso_year = civil_from_date(thursday).year;
	return (int)((thursday - first_day_of(*iso_year)) / 7 + 1);
}

struct error *date_make(int64_t date, struct value *result)
{
	*result = value_integer(date);
	return date >= FIRST_DATE && date < END_DATE ? NULL : out_of_range(TYPE_DATE);
}

struct error *timestamp_make(int64_t date, int128_t time, struct value *result)
{
	int128_t timestamp = (int128_t)date * MICROS_PER_DAY + time;

	*result = value_integer((int64_t)timestamp);
	if (timestamp < (int128_t)FIRST_DATE * MICROS_PER_DAY ||
	    timestamp >= (int128_t)END_TIMESTAMP_DATE * MICROS_PER_DAY)
		return out_of_range(TYPE_TIMESTAMP);
	return NULL;
}

struct error *timestamp_from_date(int64_t date, struct value *result)
{
	if (date_is_finite(date))
		return timestamp_make(date, 0, result);
	*result = value_integer(date < 0 ? INT64_MIN : INT64_MAX);
	return NULL;
}

int128_t round_microseconds(int64_t microseconds, int digits)
{
	int64_t unit = 1;

	for (; digits < SECOND_DIGITS; digits++)
		unit *= 10;
	return ((int128_t)microseconds + (microseconds < 0 ? -unit : unit) / 2) / unit * unit;
}

static void append_seconds(struct bytes *out, int64_t microseconds)
{
	append_decimal(out, microseconds / MICROS_PER_SECOND, 2);
	if (microseconds % MICROS_PER_SECOND == 0)
		return;
	bytes_append_byte(out, '.');
	append_decimal(out, microseconds % MICROS_PER_SECOND, SECOND_DIGITS);
	while (out->data[out->size - 1] == '0')
		out->size--;
}

void append_clock(struct bytes *out, uint64_t microseconds)
{
	append_decimal(out, (int64_t)(microseconds / MICROS_PER_HOUR), 2);
	bytes_append_byte(out, ':');
	append_decimal(out, (int64_t)(microseconds / MICROS_PER_MINUTE % 60), 2);
	bytes_append_byte(out, ':');
	append_seconds(out, (int64_t)(microseconds % MICROS_PER_MINUTE));
}

void append_zone_offset(struct bytes *out, int32_t offset)
{
	int32_t seconds = abs(offset);

	bytes_append_byte(out, offset < 0 ? '-' : '+');
	append_decimal(out, seconds / 3600, 2);
	if (seconds % 3600 != 0)
		bytes_printf(out, ":%02d", seconds / 60 % 60);
	if (seconds % 60 != 0)
		bytes_printf(out, ":%02d", seconds % 60);
}

/* Returns the era, which goes after everything else. */
static const char *append_date(struct bytes *out, int64_t date)
{
	struct civil_date civil = civil_from_date(date);

	append_decimal(out, civil.year > 0 ? civil.year : 1 - civil.year, 4);
	bytes_append_byte(out, '-');
	append_decimal(out, civil.month, 2);
	bytes_append_byte(out, '-');
	append_decimal(out, civil.day, 2);
	return civil.year > 0 ? "" : " BC";
}

static void date_write_text(const struct conversion *how, struct value value, struct bytes *out)
{
	if (date_is_finite(value.integer))
		bytes_append_text(out, append_date(out, value.integer));
	else
		bytes_append_text(out, value.integer < 0 ? "-infinity" : "infinity");
}

static void time_write_text(const struct conversion *how, struct value value, struct bytes *out)
{
	append_clock(out, (uint64_t)value.integer);
}

static void timestamp_write_text(const struct conversion *how, struct value value,
				 struct bytes *out)
{
	if (!timestamp_is_finite(value.integer)) {
		bytes_append_text(out, value.integer < 0 ? "-infinity" : "infinity");
		return;
	}

	bool has_zone = how->type->oid == TYPE_TIMESTAMPTZ;
	int32_t offset =
		has_zone ? zone_period_at(how->context->time_zone, value.integer).offset : 0;
	int64_t local = value.integer + offset * MICROS_PER_SECOND;
	const char *era = append_date(out, timestamp_date(local));

	bytes_append_byte(out, ' ');
	append_clock(out, (uint64_t)timestamp_time(local));
	if (has_zone)
		append_zone_offset(out, offset);
	bytes_append_text(out, era);
}

static struct error *datetime_from_binary(const struct conversion *how, struct value input,
					  struct value *result)
{
	TRY(read_big_endian(how, input, result));

	int64_t count = result->integer;

	if (how->type->oid == TYPE_DATE)
		return date_is_finite(count) ? date_make(count, result) : NULL;
	if (how->type->oid == TYPE_TIME)
		return count >= 0 && count <= MICROS_PER_DAY ? NULL : out_of_range(TYPE_TIME);
	return timestamp_is_finite(count) ? timestamp_make(0, count, result) : NULL;
}

static struct error *round_to_precision(const struct conversion *how, struct value value,
					struct value *result)
{
	*result = value;
	if (timestamp_is_finite(value.integer))
		result->integer = (int64_t)round_microseconds(value.integer, how->typmod);
	return NULL;
}

const struct type_codec date_codec = {datetime_from_text, datetime_from_binary, date_write_text,
				      write_big_endian};
const struct type_codec time_codec = {datetime_from_text, datetime_from_binary, time_write_text,
				      write_big_endian, round_to_precision};
const struct type_codec timestamp_codec = {datetime_from_text, datetime_from_binary,
					   timestamp_write_text, write_big_endian,
					   round_to_precision};
