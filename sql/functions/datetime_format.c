/* to_char for timestamps and intervals. */
#include "sql/functions/arithmetic.h"
#include "sql/functions/builtin.h"
#include "sql/functions/template.h"
#include "sql/types/text.h"

static void split_timestamp(int64_t local, int32_t offset, int64_t *parts)
{
	int64_t date = timestamp_date(local);
	int64_t seconds = timestamp_time(local) / MICROS_PER_SECOND;
	struct civil_date civil = civil_from_date(date);
	int64_t days = date - date_from_civil((struct civil_date){civil.year, 1, 1});
	int64_t iso_year = 0;

	parts[YEAR] = civil.year > 0 ? civil.year : 1 - civil.year;
	parts[ERA] = civil.year <= 0;
	parts[CENTURY] = (parts[YEAR] + 99) / 100 * (civil.year > 0 ? 1 : -1);
	parts[QUARTER] = (civil.month + 2) / 3;
	parts[MONTH] = civil.month;
	parts[MONTH_NAME] = civil.month - 1;
	parts[DAY] = civil.day;
	parts[DAY_OF_YEAR] = days + 1;
	parts[WEEK_OF_YEAR] = days / 7 + 1;
	parts[WEEK_OF_MONTH] = (civil.day + 6) / 7;
	parts[WEEKDAY_NAME] = date_weekday(date);
	parts[WEEKDAY] = date_weekday(date) + 1;
	parts[ISO_WEEKDAY] = days_since_monday(date) + 1;
	parts[ISO_WEEK] = date_iso_week(date, &iso_year);
	parts[ISO_YEAR] = iso_year > 0 ? iso_year : 1 - iso_year;
	parts[JULIAN_DAY] = date + JULIAN_DAY_OF_2000;
	parts[HOUR] = seconds / 3600;
	parts[HOUR_OF_12] = (parts[HOUR] + 11) % 12 + 1;
	parts[MERIDIEM] = parts[HOUR] >= 12;
	parts[MINUTE] = seconds / 60 % 60;
	parts[SECOND] = seconds % 60;
	parts[SECOND_OF_DAY] = seconds;
	parts[FRACTION] = timestamp_time(local) % MICROS_PER_SECOND;
	parts[ZONE_HOUR] = abs(offset) / 3600;
	parts[ZONE_MINUTE] = abs(offset) / 60 % 60;
}

/* In the case in which `model` starts. */
static void write_word(struct bytes *out, const char *word, size_t size, const char *model)
{
	for (size_t i = 0; i < size; i++) {
		uint8_t letter = (uint8_t)model[i > 0 && is_letter(model[1])];

		bytes_append_byte(out, letter == to_upper(letter) ? to_upper((uint8_t)word[i])
								  : to_lower((uint8_t)word[i]));
	}
}

static void write_number(const struct template_item *item, int64_t number, struct bytes *out)
{
	static const char *const ordinals[] = {"th", "st", "nd", "rd"};
	enum template_part part = item->pattern->part;
	int width = item->pattern->width;
	bool is_always_padded = part >= FRACTION && part <= ZONE_MINUTE;

	if ((part == YEAR || part == ISO_YEAR) && width < 4)
		number %= power_of_ten(width);
	if (part == FRACTION)
		number /= power_of_ten(SECOND_DIGITS - width);
	append_decimal(out, number, item->is_unpadded && !is_always_padded ? 0 : width);
	number = llabs(number);
	if (item->ordinal)
		write_word(out,
			   ordinals[number % 10 < 4 && number / 10 % 10 != 1 ? number % 10 : 0], 2,
			   item->ordinal);
}

static void write_item(const struct template_item *item, const int64_t *parts,
		       struct zone_period period, struct bytes *out)
{
	enum template_part part = item->pattern->part;

	if (part_is_word(part)) {
		const char *word = template_word(item->pattern, parts[part]);
		int size = MIN((int)strlen(word), item->pattern->width);

		write_word(out, word, (size_t)size, item->spelling);
		bytes_printf(out, "%*s", item->is_unpadded ? 0 : item->pattern->width - size, "");
	} else if (part == ZONE_NAME) {
		write_word(out, period.abbreviation, strlen(period.abbreviation), item->spelling);
	} else if (part == ZONE_OFFSET) {
		append_zone_offset(out, period.offset / 60 * 60);
	} else {
		if (part == ZONE_HOUR)
			bytes_append_byte(out, period.offset < 0 ? '-' : '+');
		write_number(item, parts[part], out);
	}
}

FUNCTION(to_char)
{
	SCOPED_BYTES out = {0};
	struct template_reader reader = {value_to_string(call_arena(call), argument(call, 1))};
	struct zone_period period = {0, ""};
	int64_t timestamp = integer_argument(call, 0);
	int64_t parts[PART_COUNT] = {0};
	struct template_item item;

	if (!timestamp_is_finite(timestamp) || !*reader.at)
		return give(result, value_null());
	if (argument_type(call, 0) == TYPE_TIMESTAMPTZ)
		period = zone_period_at(call->context->time_zone, timestamp);
	split_timestamp(timestamp + period.offset * MICROS_PER_SECOND, period.offset, parts);
	while (template_next(&reader, &item)) {
		if (!item.pattern)
			bytes_append_byte(&out, (uint8_t)*item.spelling);
		else if (item.pattern->part == UNSUPPORTED)
			return template_unsupported(&item);
		else
			write_item(&item, parts, period, &out);
	}
	return give_buffer(call, &out, result);
}

/* An interval has no calendar, so only AM and the patterns up to FRACTION apply. */
FUNCTION(interval_to_char)
{
	SCOPED_BYTES out = {0};
	struct template_reader reader = {value_to_string(call_arena(call), argument(call, 1))};
	struct interval interval = interval_load(argument(call, 0));
	int64_t seconds = interval.microseconds / MICROS_PER_SECOND;
	int64_t parts[PART_COUNT] = {
		[YEAR] = interval.months / 12,
		[MONTH] = interval.months % 12,
		[DAY] = interval.days,
		[DAY_OF_YEAR] = (int64_t)interval.months * DAYS_PER_MONTH + interval.days,
		[HOUR] = seconds / 3600,
		[HOUR_OF_12] = seconds / 3600 % 12 ? seconds / 3600 % 12 : 12,
		[MERIDIEM] = seconds / 3600 % 24 >= 12,
		[MINUTE] = seconds / 60 % 60,
		[SECOND] = seconds % 60,
		[SECOND_OF_DAY] = seconds,
		[FRACTION] = interval.microseconds % MICROS_PER_SECOND,
	};
	struct template_item item;

	if (!*reader.at)
		return give(result, value_null());
	while (template_next(&reader, &item)) {
		if (!item.pattern)
			bytes_append_byte(&out, (uint8_t)*item.spelling);
		else if (item.pattern->part > FRACTION && item.pattern->part != MERIDIEM)
			return template_unsupported(&item);
		else
			write_item(&item, parts, (struct zone_period){0, ""}, &out);
	}
	return give_buffer(call, &out, result);
}

static const struct function rows[] = {
	{"to_char", TYPE_TEXT, {TYPE_TIMESTAMP, TYPE_TEXT}, to_char},
	{"to_char", TYPE_TEXT, {TYPE_TIMESTAMPTZ, TYPE_TEXT}, to_char, STABLE},
	{"to_char", TYPE_TEXT, {TYPE_INTERVAL, TYPE_TEXT}, interval_to_char},
};

FUNCTION_TABLE(datetime_format_functions, rows);
