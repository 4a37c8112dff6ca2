#include "sql/functions/template.h"

#include "sql/types/text.h"

/* Longer names stand before their prefixes. */
static const struct template_pattern patterns[] = {
	{"Y,YYY", UNSUPPORTED},
	{"YYYY", YEAR, 4},
	{"YYY", YEAR, 3},
	{"YY", YEAR, 2},
	{"Y", YEAR, 1},
	{"MONTH", MONTH_NAME, 9},
	{"MON", MONTH_NAME, 3},
	{"MM", MONTH, 2},
	{"MI", MINUTE, 2},
	{"MS", FRACTION, 3},
	{"US", FRACTION, 6},
	{"FF1", FRACTION, 1},
	{"FF2", FRACTION, 2},
	{"FF3", FRACTION, 3},
	{"FF4", FRACTION, 4},
	{"FF5", FRACTION, 5},
	{"FF6", FRACTION, 6},
	{"DAY", WEEKDAY_NAME, 9},
	{"DY", WEEKDAY_NAME, 3},
	{"DDD", DAY_OF_YEAR, 3},
	{"DD", DAY, 2},
	{"D", WEEKDAY, 1},
	{"HH24", HOUR, 2},
	{"HH12", HOUR_OF_12, 2},
	{"HH", HOUR_OF_12, 2},
	{"SSSSS", SECOND_OF_DAY, 0},
	{"SSSS", SECOND_OF_DAY, 0},
	{"SS", SECOND, 2},
	{"AM", MERIDIEM, 2},
	{"PM", MERIDIEM, 2},
	{"A.M.", MERIDIEM, 4},
	{"P.M.", MERIDIEM, 4},
	{"AD", ERA, 2},
	{"BC", ERA, 2},
	{"A.D.", ERA, 4},
	{"B.C.", ERA, 4},
	{"IYYY", ISO_YEAR, 4},
	{"IYY", ISO_YEAR, 3},
	{"IY", ISO_YEAR, 2},
	{"IW", ISO_WEEK, 2},
	{"IDDD", UNSUPPORTED},
	{"ID", ISO_WEEKDAY, 1},
	{"I", ISO_YEAR, 1},
	{"WW", WEEK_OF_YEAR, 2},
	{"W", WEEK_OF_MONTH, 1},
	{"Q", QUARTER, 1},
	{"CC", CENTURY, 2},
	{"J", JULIAN_DAY, 0},
	{"TZH", ZONE_HOUR, 2},
	{"TZM", ZONE_MINUTE, 2},
	{"TZ", ZONE_NAME},
	{"OF", ZONE_OFFSET},
	{"RM", UNSUPPORTED},
	{"FX", UNSUPPORTED},
};

/* In upper or lower case; the names of months and days may be capitalised too. */
static bool spells(const char *text, const char *name, bool may_be_capitalised)
{
	if (strncasecmp(text, name, strlen(name)) != 0)
		return false;
	for (size_t i = may_be_capitalised && text[0] == name[0]; name[i]; i++) {
		if (text[i] != (char)to_lower((uint8_t)name[i]))
			return strncmp(text, name, strlen(name)) == 0;
	}
	return true;
}

static const char *accept_word(struct template_reader *reader, const char *word)
{
	const char *start = reader->at;

	if (!spells(start, word, false))
		return NULL;
	reader->at += strlen(word);
	return start;
}

bool template_next(struct template_reader *reader, struct template_item *item)
{
	*item = (struct template_item){0};
	for (; *reader->at == '"'; reader->at++)
		reader->in_quotes = !reader->in_quotes;
	if (!reader->in_quotes)
		item->is_unpadded = accept_word(reader, "FM") || accept_word(reader, "TM");
	for (size_t i = 0; i < ARRAY_SIZE(patterns) && !reader->in_quotes; i++) {
		enum template_part part = patterns[i].part;

		if (!spells(reader->at, patterns[i].name,
			    part == MONTH_NAME || part == WEEKDAY_NAME))
			continue;
		item->pattern = &patterns[i];
		item->spelling = reader->at;
		reader->at += strlen(patterns[i].name);
		item->ordinal = accept_word(reader, "TH");
		return true;
	}
	if (reader->at[0] == '\\' && reader->at[1] && (reader->in_quotes || reader->at[1] == '"'))
		reader->at++;
	item->spelling = reader->at;
	return *reader->at && *reader->at++;
}

struct error *template_unsupported(const struct template_item *item)
{
	return error_new("0A000", "the template pattern \"%s\" is not supported here",
			 item->pattern->name);
}

const char *template_word(const struct template_pattern *pattern, int64_t index)
{
	static const char *const pairs[][2] = {
		{"AM", "PM"}, {"A.M.", "P.M."}, {"AD", "BC"}, {"A.D.", "B.C."}};

	if (pattern->part == MONTH_NAME)
		return index < 12 ? month_names[index] : NULL;
	if (pattern->part == WEEKDAY_NAME)
		return index < 7 ? weekday_names[index] : NULL;
	return index < 2 ? pairs[2 * (pattern->part == ERA) + (pattern->width == 4)][index] : NULL;
}
