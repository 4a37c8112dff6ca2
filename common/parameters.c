#include "common/parameters.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#define LONGEST_NAME 63

#define RANGE(from, to) .least = (from), .most = (to)
#define ONE_OF(words) .choices = (words)
#define ANY .least = INT64_MIN, .most = INT64_MAX

#define KIND_INTEGER .type = PARAMETER_INTEGER
#define KIND_SIZE .type = PARAMETER_SIZE
#define KIND_BOOLEAN .type = PARAMETER_BOOLEAN
#define KIND_TEXT .type = PARAMETER_TEXT
#define KIND_ONLINE_INTEGER KIND_INTEGER, .is_online = true
#define KIND_ONLINE_SIZE KIND_SIZE, .is_online = true
#define KIND_ONLINE_BOOLEAN KIND_BOOLEAN, .is_online = true
#define KIND_ONLINE_TEXT KIND_TEXT, .is_online = true

static const char size_suffixes[] = "KMG";

static const struct parameter_definition definitions[] = {
#define PARAMETER(kind, field, initial_value, limits, text)                                        \
	{.name = #field,                                                                           \
	 KIND_##kind,                                                                              \
	 .initial = (initial_value),                                                               \
	 .description = (text),                                                                    \
	 .offset = offsetof(struct parameters, field),                                             \
	 limits},
#include "common/declared.h"
};

const struct parameter_definition *parameter_at(size_t index)
{
	return index < ARRAY_SIZE(definitions) ? &definitions[index] : NULL;
}

const struct parameter_definition *parameter_find(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(definitions); i++) {
		if (strcasecmp(definitions[i].name, name) == 0)
			return &definitions[i];
	}
	return NULL;
}

/* The fewest insertions, deletions and replacements that turn `typed` into `name`. */
static size_t edit_distance(const char *typed, const char *name)
{
	size_t size = strlen(name);
	size_t row[LONGEST_NAME + 1];

	ASSERT(size <= LONGEST_NAME);
	for (size_t j = 0; j <= size; j++)
		row[j] = j;
	for (; *typed; typed++) {
		size_t diagonal = row[0]++;

		for (size_t j = 1; j <= size; j++) {
			size_t replaced =
				diagonal + (tolower((unsigned char)*typed) != name[j - 1]);

			diagonal = row[j];
			row[j] = MIN(replaced, MIN(row[j], row[j - 1]) + 1);
		}
	}
	return row[size];
}

static struct error *unknown_name(const char *name)
{
	const char *nearest = NULL;
	size_t least = SIZE_MAX;

	for (size_t i = 0; i < ARRAY_SIZE(definitions); i++) {
		size_t distance = edit_distance(name, definitions[i].name);

		if (distance < least) {
			least = distance;
			nearest = definitions[i].name;
		}
	}
	return error_hint(error_new("42704", "unknown parameter \"%s\"", name),
			  "The nearest valid name is \"%s\".", nearest);
}

static struct error *bad_value(const struct parameter_definition *definition, const char *value)
{
	return error_new("22023", "invalid value \"%s\" for parameter \"%s\"", value,
			 definition->name);
}

static bool parse_number(const char *text, int64_t *number)
{
	char *end;

	errno = 0;
	*number = strtoll(text, &end, 10);
	if (errno || end == text)
		return false;
	if (*end == '\0')
		return true;
	const char *suffix = strchr(size_suffixes, toupper((unsigned char)*end));
	if (!suffix || (end[1] != '\0' && strcasecmp(end + 1, "B") != 0))
		return false;
	int64_t unit = (int64_t)KIB << 10 * (suffix - size_suffixes);
	return !__builtin_mul_overflow(*number, unit, number);
}

static struct error *set_number(const struct parameter_definition *definition, void *field,
				const char *value)
{
	int64_t least =
		definition->type == PARAMETER_SIZE ? MAX(definition->least, 0) : definition->least;
	int64_t number;

	if (!parse_number(value, &number))
		return error_hint(bad_value(definition, value),
				  "Give a whole number, with K, M or G after it if you like.");
	if (number < least || number > definition->most)
		return error_hint(bad_value(definition, value),
				  "Give a value from %" PRId64 " to %" PRId64 ".", least,
				  definition->most);
	*(_Atomic int64_t *)field = number;
	return NULL;
}

/* Where `word` stands in "this|that", whatever its case, or NULL. */
static const char *find_choice(const char *choices, const char *word)
{
	while (*choices) {
		size_t size = strcspn(choices, "|");

		if (size == strlen(word) && strncasecmp(choices, word, size) == 0)
			return choices;
		choices += size + (choices[size] == '|');
	}
	return NULL;
}

static struct error *set_boolean(const struct parameter_definition *definition, _Atomic bool *field,
				 const char *value)
{
	bool is_true = find_choice("true|on|yes|1", value);

	if (!is_true && !find_choice("false|off|no|0", value))
		return error_hint(bad_value(definition, value), "Give true or false.");
	*field = is_true;
	return NULL;
}

static struct error *set_text(const struct parameter_definition *definition, char *field,
			      const char *value)
{
	size_t size = strlen(value);
	const char *text = definition->choices ? find_choice(definition->choices, value) : value;

	if (!text)
		return error_hint(bad_value(definition, value), "Give one of %s.",
				  definition->choices);
	if (size >= PARAMETER_TEXT_SIZE)
		return error_hint(bad_value(definition, value), "Give at most %d bytes.",
				  PARAMETER_TEXT_SIZE - 1);
	text_copy(field, size + 1, text);
	return NULL;
}

struct error *parameters_set(struct parameters *parameters, const char *name, const char *value)
{
	const struct parameter_definition *definition = parameter_find(name);

	if (!definition)
		return unknown_name(name);
	void *field = (char *)parameters + definition->offset;
	if (definition->type == PARAMETER_BOOLEAN)
		return set_boolean(definition, field, value);
	if (definition->type == PARAMETER_TEXT)
		return set_text(definition, field, value);
	return set_number(definition, field, value);
}

void parameters_init(struct parameters *parameters)
{
	memset(parameters, 0, sizeof(*parameters));
	for (size_t i = 0; i < ARRAY_SIZE(definitions); i++) {
		struct error *error =
			parameters_set(parameters, definitions[i].name, definitions[i].initial);

		if (error)
			assertion_failed(error->message, __FILE__, __LINE__);
	}
}

static void format_size(uint64_t size, char text[PARAMETER_TEXT_SIZE])
{
	size_t power = 0;

	for (; size != 0 && size % KIB == 0 && power < strlen(size_suffixes); power++)
		size /= KIB;
	snprintf(text, PARAMETER_TEXT_SIZE, "%" PRIu64 "%.*s", size, power > 0,
		 &size_suffixes[power ? power - 1 : 0]);
}

static bool names_secret(const char *name, size_t size)
{
	static const char *const signs[] = {"pass", "secret", "token", "key", "community"};

	for (size_t i = 0; i < ARRAY_SIZE(signs); i++) {
		if (memmem(name, size, signs[i], strlen(signs[i])))
			return !memmem(name, size, "script", strlen("script"));
	}
	return false;
}

/* In words such as password=secret, which a fence agent takes, the value is not for showing. */
static void hide_passwords(const char *from, char text[PARAMETER_TEXT_SIZE])
{
	size_t size = 0;

	while (*from && size + 1 < PARAMETER_TEXT_SIZE) {
		size_t word = strcspn(from, " "), name = strcspn(from, "= ");
		bool is_secret = name < word && names_secret(from, name);

		size += (size_t)snprintf(text + size, PARAMETER_TEXT_SIZE - size, "%.*s%s%s",
					 (int)(is_secret ? name : word), from,
					 is_secret ? "=***" : "", from[word] ? " " : "");
		from += word + (from[word] == ' ');
	}
	text[MIN(size, PARAMETER_TEXT_SIZE - 1)] = '\0';
}

void parameter_format(const struct parameters *parameters,
		      const struct parameter_definition *definition, char text[PARAMETER_TEXT_SIZE])
{
	const void *field = (const char *)parameters + definition->offset;

	switch (definition->type) {
	case PARAMETER_INTEGER:
		snprintf(text, PARAMETER_TEXT_SIZE, "%" PRId64, *(const int64_t *)field);
		break;
	case PARAMETER_SIZE:
		format_size(*(const uint64_t *)field, text);
		break;
	case PARAMETER_BOOLEAN:
		text_copy(text, PARAMETER_TEXT_SIZE, *(const bool *)field ? "true" : "false");
		break;
	case PARAMETER_TEXT:
		if (field == parameters->fence_options)
			hide_passwords(field, text);
		else
			text_copy(text, PARAMETER_TEXT_SIZE, field);
		break;
	}
}
