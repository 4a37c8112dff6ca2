/* to_date and to_timestamp, which read a text by a template. */
#include "sql/functions/arithmetic.h"
#include "sql/functions/builtin.h"
#include "sql/functions/template.h"
#include "sql/types/text.h"

struct parsed {
	const char *at;
	int64_t parts[PART_COUNT];
	bool has[PART_COUNT];
	bool is_west;
};

static struct error *invalid_value(const struct template_item *item, const char *text)
{
	return error_new("22007", "invalid value \"%.*s\" for \"%s\"",
			 (int)text_clip(value_string(text), 9).size, text, item->pattern->name);
}

static struct error *read_word(struct parsed *parsed, const struct template_item *item)
{
	for (int index = 0; template_word(item->pattern, index); index++) {
		const char *word = template_word(item->pattern, index);
		size_t size = MIN(strlen(word), (size_t)item->pattern->width);

		if (strncasecmp(parsed->at, word, size) == 0) {
			parsed->at += size;
			parsed->parts[item->pattern->part] = index;
			return NULL;
		}
	}
	return invalid_value(item, parsed->at);
}

/* A number that another follows directly has the pattern's width; any other takes all digits. */
static struct error *read_number(struct parsed *parsed, const struct template_item *item,
				 bool is_bounded)
{
	enum template_part part = item->pattern->part;
	int64_t number = 0;
	int digits = 0;

	if (part == ZONE_HOUR && (*parsed->at == '+' || *parsed->at == '-'))
		parsed->is_west = *parsed->at++ == '-';
	for (; is_digit(parsed->at[digits]) && !(is_bounded && digits == item->pattern->width);
	     digits++)
		number = MIN(number * 10 + (parsed->at[digits] - '0'), INT32_MAX);
	if (digits == 0 || (is_bounded && digits < item->pattern->width))
		return invalid_value(item, parsed->at);
	parsed->at += digits;
	if (item->ordinal && is_letter(parsed->at[0]) && is_letter(parsed->at[1]))
		parsed->at += 2;
	if (part == FRACTION)
		number *= power_of_ten(SECOND_DIGITS - MIN(digits, item->pattern->width));
	/* A short year is the nearest one to 2020. */
	if (part == YEAR && item->pattern->width < 4 && digits < 4)
		number += number < 70 ? 2000 : number < 100 ? 1900 : number < 520 ? 2000 : 1000;
	parsed->parts[part] = number;
	return NULL;
}

/* A separator in the template stands for any separator or none; other text for any character. */
static void skip_literal(struct parsed *parsed, const struct template_item *item,
			 const struct template_item *next)
{
	bool wants_separator = !is_letter(*item->spelling) && !is_digit(*item->spelling) &&
			       (int8_t)*item->spelling > 0;
	bool is_sign = next->pattern && next->pattern->part == ZONE_HOUR && *parsed->at == '-';

	if (utf8_continues((uint8_t)*item->spelling) || is_sign ||
	    (wants_separator && (is_letter(*parsed->at) || is_digit(*parsed->at))))
		return;
	parsed->at += utf8_size((uint8_t)*parsed->at);
}

static struct error *read_items(const struct call *call, struct parsed *parsed)
{
	struct template_reader reader = {value_to_string(call_arena(call), argument(call, 1))};
	struct template_item next;

	for (bool more = template_next(&reader, &next); more && *parsed->at;) {
		struct template_item item = next;

		more = template_next(&reader, &next);
		if (!item.pattern) {
			skip_literal(parsed, &item, &next);
			continue;
		}
		if (item.pattern->part >= ISO_YEAR)
			return template_unsupported(&item);
		while (is_space(*parsed->at))
			parsed->at++;
		parsed->has[item.pattern->part] = true;
		if (part_is_word(item.pattern->part))
			TRY(read_word(parsed, &item));
		else
			TRY(read_number(parsed, &item,
					next.pattern && !part_is_word(next.pattern->part) &&
						next.pattern->part != ZONE_HOUR &&
						!item.is_unpadded && item.pattern->width > 0));
	}
	return NULL;
}

static bool assemble_date(const struct parsed *parsed, int64_t *date)
{
	const int64_t *parts = parsed->parts;
	struct civil_date civil = {parts[ERA] ? 1 - parts[YEAR] : parts[YEAR],
				   (int)MAX(parts[MONTH], parts[MONTH_NAME] + 1),
				   (int)MAX(parts[DAY], 1)};

	if (civil.month > 12 || civil.day > days_in_month(civil.year, civil.month))
		return false;
	*date = date_from_civil(civil);
	if (parts[DAY_OF_YEAR] > 0 && !parsed->has[DAY])
		*date = date_from_civil((struct civil_date){civil.year, 1, 1}) +
			parts[DAY_OF_YEAR] - 1;
	return civil_from_date(*date).year == civil.year;
}

FUNCTION(from_char)
{
	struct parsed parsed = {value_to_string(call_arena(call), argument(call, 0))};
	const int64_t *parts = parsed.parts;
	int64_t date = 0;

	TRY(read_items(call, &parsed));

	int64_t hour = MAX(parts[HOUR], parts[HOUR_OF_12]);

	if (parsed.has[HOUR_OF_12] || parsed.has[MERIDIEM]) {
		if (hour < 1 || hour > 12)
			return error_new("22007", "hour \"%d\" is invalid for the 12-hour clock",
					 (int)hour);
		hour = hour % 12 + 12 * parts[MERIDIEM];
	}

	int64_t seconds = (hour * 60 + parts[MINUTE]) * 60 + parts[SECOND] + parts[SECOND_OF_DAY];
	int64_t offset = (parts[ZONE_HOUR] * 60 + parts[ZONE_MINUTE]) * (parsed.is_west ? -60 : 60);

	if (!assemble_date(&parsed, &date) || seconds >= SECONDS_PER_DAY || parts[MINUTE] > 59 ||
	    parts[SECOND] > 59 || parts[FRACTION] >= MICROS_PER_SECOND || parts[ZONE_HOUR] > 15 ||
	    parts[ZONE_MINUTE] > 59)
		return error_new("22008", "date/time field value out of range: \"%.*s\"",
				 TEXT_EXCERPT(argument(call, 0)));
	if (result_type(call) == TYPE_DATE)
		return date_make(date, result);
	TRY(timestamp_make(date, (seconds - offset) * MICROS_PER_SECOND + parts[FRACTION], result));
	return timestamp_from_local(parsed.has[ZONE_HOUR] ? NULL : call->context->time_zone,
				    result->integer, result);
}

static const struct function rows[] = {
	{"to_date", TYPE_DATE, {TYPE_TEXT, TYPE_TEXT}, from_char},
	{"to_timestamp", TYPE_TIMESTAMPTZ, {TYPE_TEXT, TYPE_TEXT}, from_char, STABLE},
};

FUNCTION_TABLE(datetime_parse_functions, rows);
