/*
 * The C library can convert times only in the process's one zone, and every session has its own. So
 * we read tzdata's files (RFC 8536). They are constant, like a shared library, so not through
 * `env`.
 */
#include "sql/types/zone_rules.h"

#include <dirent.h>
#include <stdio.h>

#include "sql/types/text.h"

#define ZONE_FOLDER "/usr/share/zoneinfo"
#define MAX_FILE_SIZE (64 * KIB)
#define HEADER_SIZE 44
#define PERIOD_SIZE 6
#define MAX_HOURS 167

static bool accept(const char **at, char wanted)
{
	bool found = **at == wanted;

	*at += found;
	return found;
}

static bool parse_number(const char **at, int lowest, int highest, int *number)
{
	const char *start = *at;

	for (*number = 0; is_digit(**at) && *number <= highest; (*at)++)
		*number = *number * 10 + (**at - '0');
	return *at > start && *number >= lowest && *number <= highest;
}

static bool parse_time(const char **at, int32_t *time)
{
	int sign = **at == '-' ? -1 : 1;
	int hours = 0;
	int minutes = 0;
	int seconds = 0;

	*at += **at == '-' || **at == '+';
	if (!parse_number(at, 0, MAX_HOURS, &hours) ||
	    (accept(at, ':') && !parse_number(at, 0, 59, &minutes)) ||
	    (accept(at, ':') && !parse_number(at, 0, 59, &seconds)))
		return false;
	*time = sign * ((hours * 60 + minutes) * 60 + seconds);
	return true;
}

static const char *parse_abbreviation(struct arena *arena, const char **at)
{
	bool is_quoted = accept(at, '<');
	const char *start = *at;

	while (is_quoted ? **at && **at != '>' : is_letter(**at))
		(*at)++;

	const char *abbreviation = arena_strndup(arena, start, (size_t)(*at - start));

	*at += is_quoted && **at;
	return abbreviation;
}

static bool parse_change(const char **at, struct yearly_change *change)
{
	change->local_time = 2 * 3600;
	return accept(at, ',') && accept(at, 'M') && parse_number(at, 1, 12, &change->month) &&
	       accept(at, '.') && parse_number(at, 1, 5, &change->week) && accept(at, '.') &&
	       parse_number(at, 0, 6, &change->weekday) &&
	       (!accept(at, '/') || parse_time(at, &change->local_time));
}

bool zone_rules_parse(struct arena *arena, const char *text, struct zone_rules *rules)
{
	int32_t west = 0;

	rules->standard.abbreviation = parse_abbreviation(arena, &text);
	if (!parse_time(&text, &west))
		return false;
	rules->standard.offset = -west;
	rules->has_summer = *text != '\0';
	if (!rules->has_summer)
		return true;
	rules->summer.abbreviation = parse_abbreviation(arena, &text);
	west -= 3600;
	if (!*rules->summer.abbreviation || (*text && *text != ',' && !parse_time(&text, &west)))
		return false;
	rules->summer.offset = -west;
	if (!*text)
		text = ",M3.2.0,M11.1.0";
	return parse_change(&text, &rules->summer_start) &&
	       parse_change(&text, &rules->summer_end) && !*text;
}

/* The size of the data that follows a header, in which a time has `time_size` bytes. */
static size_t block_size(const uint8_t *header, size_t time_size)
{
	size_t sizes[] = {1, 1, time_size + 4, time_size + 1, PERIOD_SIZE, 1};
	size_t total = HEADER_SIZE;

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
		total += sizes[i] * load_be32(header + 20 + 4 * i);
	return total;
}

static bool parse_history(struct arena *arena, const uint8_t *header, struct zone_rules *rules)
{
	size_t count = load_be32(header + 32);
	size_t period_count = load_be32(header + 36);
	size_t names_size = load_be32(header + 40);
	const uint8_t *moments = header + HEADER_SIZE;
	const uint8_t *periods = moments + 9 * count;
	const char *names = arena_strndup(arena, (const char *)periods + PERIOD_SIZE * period_count,
					  names_size);
	struct zone_change *changes = ARENA_ARRAY(arena, struct zone_change, count + 1);

	for (size_t i = 0; i <= count; i++) {
		size_t index = i > 0 ? moments[8 * count + i - 1] : 0;
		const uint8_t *period = periods + PERIOD_SIZE * index;

		if (index >= period_count || period[5] >= names_size)
			return false;
		changes[i].moment = i > 0 ? (int64_t)load_be64(moments + 8 * (i - 1)) : INT64_MIN;
		changes[i].period =
			(struct zone_period){(int32_t)load_be32(period), names + period[5]};
	}
	rules->changes = changes;
	rules->change_count = count + 1;
	return true;
}

/* A file has a block with 32-bit times, one with 64-bit times, and a POSIX string on a line. */
static bool parse_file(struct arena *arena, struct bytes *file, struct zone_rules *rules)
{
	if (file->size < HEADER_SIZE || memcmp(file->data, "TZif", 4) != 0)
		return false;

	size_t second = block_size(file->data, 4);

	if (second + HEADER_SIZE > file->size)
		return false;

	size_t footer = second + block_size(file->data + second, 8);

	if (footer + 2 > file->size)
		return false;
	file->data[file->size - 1] = '\0';
	return parse_history(arena, file->data + second, rules) &&
	       zone_rules_parse(arena, (const char *)file->data + footer + 1, rules);
}

/* Appends the folder's entry that matches `part`, so that no name can lead out of the folder. */
static bool descend(struct bytes *path, char *part, size_t size)
{
	DIR *folder = opendir(bytes_text(path));
	const struct dirent *entry = NULL;

	if (!folder)
		return false;
	while ((entry = readdir(folder))) { /* NOLINT(concurrency-mt-unsafe): the stream is ours */
		if (is_letter(entry->d_name[0]) && strlen(entry->d_name) == size &&
		    strncasecmp(entry->d_name, part, size) == 0) {
			memcpy(part, entry->d_name, size);
			bytes_printf(path, "/%s", entry->d_name);
			break;
		}
	}
	closedir(folder);
	return entry != NULL;
}

bool zone_rules_load(struct arena *arena, char *name, struct zone_rules *rules)
{
	SCOPED_BYTES path = {0};
	SCOPED_BYTES contents = {0};

	bytes_append_text(&path, ZONE_FOLDER);
	for (char *part = name; *part; part += *part == '/') {
		size_t size = strcspn(part, "/");

		if (!descend(&path, part, size))
			return false;
		part += size;
	}

	FILE *file = fopen(bytes_text(&path), "rbe");

	if (!file)
		return false;
	contents.size = fread(bytes_reserve(&contents, MAX_FILE_SIZE), 1, MAX_FILE_SIZE, file);
	(void)fclose(file);
	return parse_file(arena, &contents, rules);
}

static int64_t moment_of(const struct yearly_change *change, int64_t year, int32_t offset_before)
{
	int64_t first = date_from_civil((struct civil_date){year, change->month, 1});
	int day = (change->weekday - date_weekday(first) + 7) % 7 + 7 * (change->week - 1);

	if (day >= days_in_month(year, change->month))
		day -= 7;
	return (first + day + DAYS_FROM_1970) * SECONDS_PER_DAY + change->local_time -
	       offset_before;
}

static struct zone_period period_by_rule(const struct zone_rules *rules, int64_t moment)
{
	if (!rules->has_summer)
		return rules->standard;

	int64_t year = civil_from_date(floor_divide(moment, SECONDS_PER_DAY) - DAYS_FROM_1970).year;
	int64_t start = moment_of(&rules->summer_start, year, rules->standard.offset);
	int64_t end = moment_of(&rules->summer_end, year, rules->summer.offset);
	bool is_summer =
		start < end ? moment >= start && moment < end : moment >= start || moment < end;

	return is_summer ? rules->summer : rules->standard;
}

struct zone_period zone_rules_period(const struct zone_rules *rules, int64_t seconds_since_1970)
{
	size_t low = 0;
	size_t high = rules->change_count;

	if (high == 0 || seconds_since_1970 >= rules->changes[high - 1].moment)
		return period_by_rule(rules, seconds_since_1970);
	while (high - low > 1) {
		size_t middle = low + (high - low) / 2;

		if (rules->changes[middle].moment <= seconds_since_1970)
			low = middle;
		else
			high = middle;
	}
	return rules->changes[low].period;
}
