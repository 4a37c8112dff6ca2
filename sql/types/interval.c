/* The representation, modifiers and output of intervals, and the units of time. */
#include "sql/types/interval.h"

#include <inttypes.h>

#include "sql/types/text.h"

#define INTERVAL_SIZE 16
#define MINUTE_FIELD (1 << 11)
#define SECOND_FIELD (1 << 12)
#define ALL_FIELDS 0x7FFF
#define FULL_PRECISION 0xFFFF

/* The bits of the parser's mask, from the largest field down. */
static const struct {
	int bit;
	enum time_unit unit;
	const char *name;
} mask_fields[] = {
	{1 << 2, UNIT_YEAR, "year"},
	{1 << 1, UNIT_MONTH, "month"},
	{1 << 3, UNIT_DAY, "day"},
	{1 << 10, UNIT_HOUR, "hour"},
	{MINUTE_FIELD, UNIT_MINUTE, "minute"},
	{SECOND_FIELD, UNIT_SECOND, "second"},
};

/* Each spelling stands between spaces. */
static const char *const unit_spellings[] = {
	[UNIT_MICROSECOND] = " microseconds microsecond useconds usecond usecs usec us ",
	[UNIT_MILLISECOND] = " milliseconds millisecond mseconds msecond msecs msec ms ",
	[UNIT_SECOND] = " seconds second secs sec s ",
	[UNIT_MINUTE] = " minutes minute mins min m ",
	[UNIT_HOUR] = " hours hour hrs hr h ",
	[UNIT_DAY] = " days day d ",
	[UNIT_WEEK] = " weeks week w ",
	[UNIT_MONTH] = " months month mons mon ",
	[UNIT_QUARTER] = " quarter qtr ",
	[UNIT_YEAR] = " years year yrs yr y ",
	[UNIT_DECADE] = " decades decade decs dec ",
	[UNIT_CENTURY] = " centuries century cent c ",
	[UNIT_MILLENNIUM] = " millenniums millennium millennia mils mil ",
	[UNIT_EPOCH] = " epoch ",
	[UNIT_DOW] = " dow ",
	[UNIT_ISODOW] = " isodow ",
	[UNIT_DOY] = " doy ",
	[UNIT_ISOYEAR] = " isoyear ",
	[UNIT_JULIAN] = " julian ",
	[UNIT_TIMEZONE] = " timezone ",
	[UNIT_TIMEZONE_HOUR] = " timezone_hour ",
	[UNIT_TIMEZONE_MINUTE] = " timezone_minute ",
};

enum time_unit time_unit_find(struct value word)
{
	char wanted[24] = " ";

	if (word.size + 3 > sizeof(wanted) || memchr(word.data, ' ', word.size))
		return UNIT_NONE;
	for (size_t i = 0; i < word.size; i++)
		wanted[i + 1] = (char)to_lower(word.data[i]);
	wanted[word.size + 1] = ' ';
	for (size_t unit = UNIT_MICROSECOND; unit < ARRAY_SIZE(unit_spellings); unit++) {
		if (strstr(unit_spellings[unit], wanted))
			return (enum time_unit)unit;
	}
	return UNIT_NONE;
}

int64_t time_unit_microseconds(enum time_unit unit)
{
	static const int64_t lengths[] = {
		1, 1000, MICROS_PER_SECOND, MICROS_PER_MINUTE, MICROS_PER_HOUR, MICROS_PER_DAY};

	return lengths[unit - UNIT_MICROSECOND];
}

int time_unit_months(enum time_unit unit)
{
	static const int lengths[] = {1, 3, 12, 120, 1200, 12000};

	return lengths[unit - UNIT_MONTH];
}

struct interval interval_load(struct value value)
{
	return (struct interval){(int64_t)load_le64(value.data), (int32_t)load_le32(value.data + 8),
				 (int32_t)load_le32(value.data + 12)};
}

struct error *interval_make(struct arena *arena, int64_t months, int64_t days,
			    int128_t microseconds, struct value *result)
{
	if (months != (int32_t)months || days != (int32_t)days ||
	    microseconds != (int64_t)microseconds)
		return out_of_range(TYPE_INTERVAL);

	uint8_t *data = arena_alloc(arena, INTERVAL_SIZE);

	store_le64(data, (uint64_t)microseconds);
	store_le32(data + 8, (uint32_t)days);
	store_le32(data + 12, (uint32_t)months);
	*result = value_bytes(data, INTERVAL_SIZE);
	return NULL;
}

int128_t interval_span(struct interval interval)
{
	return ((int128_t)interval.months * DAYS_PER_MONTH + interval.days) * MICROS_PER_DAY +
	       interval.microseconds;
}

struct error *interval_make_typmod(const int32_t *modifiers, size_t count, int32_t *typmod)
{
	if (modifiers[0] <= 0 || modifiers[0] > ALL_FIELDS || (count > 1 && modifiers[1] < 0))
		return error_new("22023", "invalid INTERVAL type modifier");
	if (count > 1)
		*typmod = modifiers[0] << 16 | MIN(modifiers[1], SECOND_DIGITS);
	else if (modifiers[0] != ALL_FIELDS)
		*typmod = modifiers[0] << 16 | FULL_PRECISION;
	return NULL;
}

enum time_unit interval_last_unit(int32_t typmod)
{
	for (size_t i = ARRAY_SIZE(mask_fields); i > 0 && typmod >= 0; i--) {
		if (typmod >> 16 & mask_fields[i - 1].bit)
			return mask_fields[i - 1].unit;
	}
	return UNIT_SECOND;
}

bool interval_is_minute_to_second(int32_t typmod)
{
	return typmod >> 16 == (MINUTE_FIELD | SECOND_FIELD);
}

const char *interval_format_type(struct arena *arena, int32_t typmod)
{
	SCOPED_BYTES name = {0};
	bool has_first = false;

	bytes_append_text(&name, "interval");
	for (size_t i = 0; i < ARRAY_SIZE(mask_fields) && typmod >> 16 != ALL_FIELDS; i++) {
		if (!(typmod >> 16 & mask_fields[i].bit) ||
		    (has_first && mask_fields[i].unit != interval_last_unit(typmod)))
			continue;
		bytes_printf(&name, "%s %s", has_first ? " to" : "", mask_fields[i].name);
		has_first = true;
	}
	if ((typmod & FULL_PRECISION) != FULL_PRECISION)
		bytes_printf(&name, "(%d)", typmod & FULL_PRECISION);
	return arena_strdup(arena, bytes_text(&name));
}

static struct error *interval_apply_typmod(const struct conversion *how, struct value value,
					   struct value *result)
{
	struct interval interval = interval_load(value);
	enum time_unit last = interval_last_unit(how->typmod);

	if (last == UNIT_YEAR)
		interval.months -= interval.months % 12;
	if (last > UNIT_DAY)
		interval.days = 0;
	if (last >= UNIT_DAY)
		interval.microseconds = 0;
	else if (last > UNIT_SECOND)
		interval.microseconds -= interval.microseconds % time_unit_microseconds(last);
	return interval_make(
		how->context->arena, interval.months, interval.days,
		round_microseconds(interval.microseconds, how->typmod & FULL_PRECISION), result);
}

/* A positive part gets a plus sign when it follows a negative one. */
static void interval_write_text(const struct conversion *how, struct value value, struct bytes *out)
{
	static const char *const names[] = {"year", "mon", "day"};
	struct interval interval = interval_load(value);
	int32_t parts[] = {interval.months / 12, interval.months % 12, interval.days};
	int64_t time = interval.microseconds;
	int32_t previous = 0;

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		if (parts[i] == 0)
			continue;
		bytes_printf(out, "%s%s%" PRId32 " %s%s", previous ? " " : "",
			     previous < 0 && parts[i] > 0 ? "+" : "", parts[i], names[i],
			     parts[i] == 1 ? "" : "s");
		previous = parts[i];
	}
	if (time == 0 && previous)
		return;
	if (previous)
		bytes_append_byte(out, ' ');
	if (time < 0 || previous < 0)
		bytes_append_byte(out, time < 0 ? '-' : '+');
	append_clock(out, time < 0 ? -(uint64_t)time : (uint64_t)time);
}

static struct error *interval_from_binary(const struct conversion *how, struct value input,
					  struct value *result)
{
	return interval_make(how->context->arena, (int32_t)load_be32(input.data + 12),
			     (int32_t)load_be32(input.data + 8), (int64_t)load_be64(input.data),
			     result);
}

static void interval_write_binary(const struct conversion *how, struct value value,
				  struct bytes *out)
{
	struct interval interval = interval_load(value);

	bytes_append_be64(out, (uint64_t)interval.microseconds);
	bytes_append_be32(out, (uint32_t)interval.days);
	bytes_append_be32(out, (uint32_t)interval.months);
}

const struct type_codec interval_codec = {interval_from_text, interval_from_binary,
					  interval_write_text, interval_write_binary,
					  interval_apply_typmod};
