/*
 * Reads dates, times and timestamps: ISO 8601, and the other forms of DateStyle 'ISO, MDY'. The
 * text is scanned into fields, which are then checked and assembled for the wanted type.
 */
#include <math.h>

#include "sql/types/calendar.h"
#include "sql/types/text.h"

#define MAX_INPUT_SIZE 256
#define MAX_OFFSET_HOURS 15
#define DATE_FIELDS 3

struct number {
	int64_t value;
	int digits;
};

struct fields {
	const struct conversion *how;
	struct value input;
	const char *at;

	struct number numbers[DATE_FIELDS]; /* of the date, as they came */
	int number_count;
	int named_month;
	bool month_is_first;
	bool has_separator;
	bool is_bc;

	bool has_date; /* from a word such as "today" */
	int64_t date;

	bool has_time;
	int64_t hour, minute, second, microsecond;
	char meridiem; /* 'a', 'p' or 0 */

	bool has_offset;
	int32_t offset;
	const struct time_zone *zone;
};

static struct error *bad_syntax(const struct fields *fields)
{
	return invalid_text(fields->how, fields->input);
}

static struct error *bad_field(const struct fields *fields)
{
	return error_new("22008", "date/time field value out of range: \"%.*s\"",
			 TEXT_EXCERPT(fields->input));
}

static struct number scan_number(struct fields *fields)
{
	struct number number = {0};

	for (; is_digit(*fields->at); fields->at++, number.digits++)
		number.value = MIN(number.value * 10 + (*fields->at - '0'), INT32_MAX);
	return number;
}

/* Moves past `separator` if a digit follows it. */
static bool accept_before_digit(struct fields *fields, char separator)
{
	bool found = fields->at[0] == separator && is_digit(fields->at[1]);

	fields->at += found;
	return found;
}

double scan_fraction(const char **cursor)
{
	char text[32] = ".";
	size_t size = strspn(*cursor, "0123456789");

	memcpy(text + 1, *cursor, MIN(size, sizeof(text) - 2));
	*cursor += size;
	return strtod(text, NULL);
}

static bool date_is_complete(const struct fields *fields)
{
	return fields->has_date || fields->number_count + (fields->named_month > 0) == DATE_FIELDS;
}

/* HH:MM[:SS], MM:SS.f, or HHMM[SS], with an optional fraction. */
static struct error *scan_time(struct fields *fields, struct number first)
{
	bool has_seconds = first.digits == 6;

	if (fields->has_time)
		return bad_syntax(fields);
	fields->has_time = true;
	if (accept_before_digit(fields, ':')) {
		fields->hour = first.value;
		fields->minute = scan_number(fields).value;
		has_seconds = accept_before_digit(fields, ':');
		fields->second = has_seconds ? scan_number(fields).value : 0;
	} else if (first.digits == 4 || first.digits == 6) {
		first.value *= has_seconds ? 1 : 100;
		fields->hour = first.value / 10000;
		fields->minute = first.value / 100 % 100;
		fields->second = first.value % 100;
	} else {
		return bad_syntax(fields);
	}
	if (*fields->at != '.')
		return NULL;
	fields->at++;
	fields->microsecond = llrint(scan_fraction(&fields->at) * MICROS_PER_SECOND);
	if (!has_seconds) {
		fields->second = fields->minute;
		fields->minute = fields->hour;
		fields->hour = 0;
	}
	return NULL;
}

/* The separators of 2024-01-31, 1/31/2024 and 31-Jan-2024. */
static void skip_date_separator(struct fields *fields)
{
	if (!date_is_complete(fields) && *fields->at && strchr("-/.", *fields->at)) {
		fields->has_separator = true;
		fields->at++;
	}
}

/* Tells the -08 of 040506-08 from the -01 of 2024-01-31. */
static bool is_offset(const char *at)
{
	return at[0] == '-' && is_digit(at[1]) && at[1 + strspn(at + 1, "0123456789")] != '-';
}

static struct error *scan_digits(struct fields *fields)
{
	struct number number = scan_number(fields);
	bool is_first = fields->number_count == 0 && fields->named_month == 0;
	bool is_separated = *fields->at == '-' || *fields->at == '/';

	if (*fields->at == ':' || date_is_complete(fields) ||
	    (is_first && fields->how->type->oid == TYPE_TIME &&
	     (!is_separated || is_offset(fields->at))))
		return scan_time(fields, number);
	if (is_first && !is_separated && number.digits >= 6) {
		fields->numbers[0] = (struct number){number.value / 10000, number.digits - 4};
		fields->numbers[1] = (struct number){number.value % 100, 2};
		fields->named_month = (int)(number.value / 100 % 100);
		fields->number_count = 2;
		if (number.digits == 6)
			fields->numbers[0].value += number.value < 700000 ? 2000 : 1900;
		fields->numbers[0].digits = 4;
		return fields->named_month > 0 ? NULL : bad_field(fields);
	}
	fields->numbers[fields->number_count++] = number;
	skip_date_separator(fields);
	return NULL;
}

/* +HH, +HHMM, +HH:MM or +HH:MM:SS */
static struct error *scan_offset(struct fields *fields)
{
	int sign = *fields->at++ == '-' ? -1 : 1;

	while (is_space(*fields->at))
		fields->at++;

	struct number hours = scan_number(fields);
	int64_t minutes = 0;
	int64_t seconds = 0;

	if (hours.digits == 0 || fields->has_offset || fields->zone)
		return bad_syntax(fields);
	if (accept_before_digit(fields, ':')) {
		minutes = scan_number(fields).value;
		seconds = accept_before_digit(fields, ':') ? scan_number(fields).value : 0;
	} else if (hours.digits > 2) {
		minutes = hours.value % 100;
		hours.value /= 100;
	}
	if (hours.value > MAX_OFFSET_HOURS || minutes > 59 || seconds > 59)
		return error_new("22009", "time zone displacement out of range: \"%.*s\"",
				 TEXT_EXCERPT(fields->input));
	fields->has_offset = true;
	fields->offset = (int32_t)(sign * ((hours.value * 60 + minutes) * 60 + seconds));
	return NULL;
}

/* From 1, or 0. Names are whole or cut to three letters, and a few also to four. */
static int find_name(struct value word, const char *const *names, int count)
{
	bool is_short = word.size == 3 || text_is_word(word, "sept") ||
			text_is_word(word, "tues") || text_is_word(word, "thur");

	for (int i = 0; i < count; i++) {
		if ((is_short || word.size == strlen(names[i])) &&
		    strncasecmp(word.text, names[i], word.size) == 0)
			return i + 1;
	}
	return 0;
}

static bool scan_relative_day(struct fields *fields, struct value word)
{
	static const char *const words[] = {"yesterday", "today", "tomorrow"};
	const struct call_context *context = fields->how->context;

	for (int i = 0; i < (int)ARRAY_SIZE(words); i++) {
		if (text_is_word(word, words[i]) && !fields->has_date && !fields->number_count) {
			int64_t now =
				timestamp_to_local(context->time_zone, context->transaction_time);

			fields->has_date = true;
			fields->date = timestamp_date(now) + i - 1;
			return true;
		}
	}
	return false;
}

static struct error *scan_zone(struct fields *fields, struct value word)
{
	bool is_plain_word = !*fields->at || !strchr("/_+-0123456789", *fields->at);

	fields->at += strcspn(fields->at, " \t\r\n,");
	if (fields->has_offset || fields->zone)
		return bad_syntax(fields);

	struct error *error = time_zone_find_in_value(
		fields->how->context, value_bytes(word.text, (size_t)(fields->at - word.text)),
		&fields->zone);

	if (!error || !is_plain_word)
		return error;
	error_free(error);
	return bad_syntax(fields);
}

static struct error *scan_word(struct fields *fields)
{
	struct value word = {.text = fields->at};

	for (; is_letter(*fields->at); fields->at++)
		word.size++;

	int month = find_name(word, month_names, 12);

	if (month > 0 && !fields->named_month && !date_is_complete(fields)) {
		fields->named_month = month;
		fields->month_is_first = fields->number_count == 0;
		skip_date_separator(fields);
	} else if (text_is_word(word, "am") || text_is_word(word, "pm")) {
		fields->meridiem = (char)to_lower(word.data[0]);
	} else if (text_is_word(word, "bc") || text_is_word(word, "ad")) {
		fields->is_bc = text_is_word(word, "bc");
	} else if (text_is_word(word, "allballs") && !fields->has_time) {
		fields->has_time = fields->has_offset = true;
	} else if (!text_is_word(word, "t") && !text_is_word(word, "at") &&
		   !find_name(word, weekday_names, 7) && !scan_relative_day(fields, word)) {
		return scan_zone(fields, word);
	}
	return NULL;
}

/* Punctuation that has no meaning here parts fields as a space does. */
static bool is_filler(char character)
{
	return is_space(character) || strchr("!\"#$%&'()*,;<=>?@[\\]^_`{|}~", character);
}

static struct error *scan_fields(struct fields *fields)
{
	while (*fields->at) {
		if (is_digit(*fields->at))
			TRY(scan_digits(fields));
		else if (is_letter(*fields->at))
			TRY(scan_word(fields));
		else if (*fields->at == '+' || *fields->at == '-')
			TRY(scan_offset(fields));
		else if (is_filler(*fields->at))
			fields->at++;
		else
			return bad_syntax(fields);
	}
	return NULL;
}

/* Among loose numbers, a month or a day that cannot be one is reported before what is missing. */
static struct error *incomplete_date(const struct fields *fields)
{
	bool has_month = fields->named_month > 0;

	if (fields->has_separator || fields->how->type->oid == TYPE_TIME ||
	    (has_month && !fields->month_is_first))
		return bad_syntax(fields);
	for (int i = 0; i < fields->number_count; i++) {
		struct number number = fields->numbers[i];

		if (i == 0 && number.digits > 2)
			continue;
		if (number.value < 1 || number.value > (has_month ? 31 : 12))
			return bad_field(fields);
		has_month = true;
	}
	return bad_syntax(fields);
}

static struct error *assemble_date(struct fields *fields)
{
	if (fields->has_date)
		return NULL;
	if (!date_is_complete(fields))
		return incomplete_date(fields);

	const struct number *numbers = fields->numbers;
	int last = fields->number_count - 1;
	bool year_first = numbers[0].digits > 2;
	struct number year = numbers[year_first ? 0 : last];
	int64_t day = numbers[year_first ? last : last - 1].value;
	int64_t month = fields->named_month ? fields->named_month : numbers[year_first].value;

	if (year.digits <= 2 && !fields->is_bc)
		year.value += year.value < 70 ? 2000 : 1900;
	if (year.value == 0 || month < 1 || month > 12)
		return bad_field(fields);
	if (fields->is_bc)
		year.value = 1 - year.value;
	if (day < 1 || day > days_in_month(year.value, (int)month))
		return bad_field(fields);
	fields->date = date_from_civil((struct civil_date){year.value, (int)month, (int)day});
	return NULL;
}

static struct error *assemble_time(const struct fields *fields, int64_t *time)
{
	int64_t hour = fields->hour;

	if (hour > (fields->meridiem ? 12 : 24) || fields->minute > 59 || fields->second > 60)
		return bad_field(fields);
	if (fields->meridiem)
		hour = hour % 12 + (fields->meridiem == 'p' ? 12 : 0);
	*time = ((hour * 60 + fields->minute) * 60 + fields->second) * MICROS_PER_SECOND +
		fields->microsecond;
	return *time > MICROS_PER_DAY ? bad_field(fields) : NULL;
}

static struct error *assemble(struct fields *fields, struct value *result)
{
	type_oid type = fields->how->type->oid;
	int64_t time = 0;

	TRY(assemble_time(fields, &time));
	if (type != TYPE_TIME || fields->number_count > 0 || fields->named_month)
		TRY(assemble_date(fields));
	if (type == TYPE_TIME) {
		*result = value_integer(time);
		return fields->has_time ? NULL : bad_syntax(fields);
	}
	if (type == TYPE_DATE)
		return date_make(fields->date, result);
	if (type == TYPE_TIMESTAMP)
		return timestamp_make(fields->date, time, result);
	TRY(timestamp_make(fields->date, time - fields->offset * MICROS_PER_SECOND, result));
	if (fields->has_offset)
		return NULL;
	return timestamp_from_local(fields->zone ? fields->zone : fields->how->context->time_zone,
				    result->integer, result);
}

/* The words that stand alone. */
static bool read_special(const struct conversion *how, struct value text, struct value *result)
{
	type_oid type = how->type->oid;
	int64_t moment = -DAYS_FROM_1970 * MICROS_PER_DAY;

	if (type != TYPE_TIME &&
	    (text_is_word(text, "infinity") || text_is_word(text, "-infinity"))) {
		int64_t highest = type == TYPE_DATE ? INT32_MAX : INT64_MAX;

		*result = value_integer(text.data[0] == '-' ? -highest - 1 : highest);
		return true;
	}
	if (text_is_word(text, "now"))
		moment = timestamp_to_local(type == TYPE_TIMESTAMPTZ ? NULL
								     : how->context->time_zone,
					    how->context->transaction_time);
	else if (type == TYPE_TIME || !text_is_word(text, "epoch"))
		return false;
	if (type == TYPE_DATE)
		moment = timestamp_date(moment);
	*result = value_integer(type == TYPE_TIME ? timestamp_time(moment) : moment);
	return true;
}

struct error *datetime_from_text(const struct conversion *how, struct value input,
				 struct value *result)
{
	char terminated[MAX_INPUT_SIZE + 1] = "";
	struct fields fields = {how, input, terminated};
	struct value text = text_trim(input);

	if (text.size == 0 || text.size > MAX_INPUT_SIZE)
		return bad_syntax(&fields);
	if (!is_digit(text.data[0]) && read_special(how, text, result))
		return NULL;
	memcpy(terminated, text.data, text.size);
	TRY(scan_fields(&fields));
	return assemble(&fields, result);
}
