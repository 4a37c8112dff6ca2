#include "node/configuration.h"

#include <ctype.h>
#include <iconv.h>
#include <ini.h>
#include <strings.h>

#include "common/bytes.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define SECTION_WORD "instance"
#define BLANKS " \t"

struct parser {
	struct configuration *configuration;
	const char *rest;
	unsigned line;
	instance_id section;
	struct parameters scratch;
	struct error *error;
};

/* inih says nothing of a section without assignments, and those count here. */
static struct error *enter_section(struct parser *parser, const char *line)
{
	const char *word = line + 1 + strspn(line + 1, BLANKS);
	unsigned long number = 0;
	char *end = NULL;

	if (strncasecmp(word, SECTION_WORD, strlen(SECTION_WORD)) == 0) {
		number = strtoul(word + strlen(SECTION_WORD), &end, 10);
		end += strspn(end, BLANKS);
	}
	if (!instance_is_valid(number) || *end != ']' ||
	    !strchr("#;", end[1 + strspn(end + 1, BLANKS)]))
		return error_hint(error_new("F0000", "\"%s\" is not a section", line),
				  "Write [instance N], with N from 1 to %d.", MAX_INSTANCES);
	parser->section = (instance_id)number;
	parser->configuration->instances |= instance_bit(parser->section);
	if (parser->configuration->first_section_line == 0)
		parser->configuration->first_section_line = parser->line;
	return NULL;
}

/* Feeds inih. Indentation is dropped, since inih would take it for a continued value. */
static char *next_line(char *line, int capacity, void *context)
{
	struct parser *parser = context;

	if (parser->error || *parser->rest == '\0')
		return NULL;
	const char *start = parser->rest + strspn(parser->rest, BLANKS);
	size_t length = strcspn(start, "\n");

	parser->rest = start + length + (start[length] == '\n');
	parser->line++;
	while (length > 0 && isspace((unsigned char)start[length - 1]))
		length--;
	if (*start == '#' || *start == ';')
		length = 0;
	if (length + 1 >= (size_t)capacity) {
		parser->error = error_new("F0000", "longer than %d characters", capacity - 2);
		return NULL;
	}
	*(char *)mempcpy(line, start, length) = '\0';
	if (*line == '[')
		parser->error = enter_section(parser, line);
	return parser->error ? NULL : line;
}

/* Takes off quotes, or a comment that starts with '#'. */
static char *plain_value(const char *value)
{
	const char *closing = *value == '\'' || *value == '"' ? strchr(value + 1, *value) : NULL;
	size_t length = 0;

	if (closing && strchr("#", closing[1 + strspn(closing + 1, BLANKS)]))
		return xstrndup(value + 1, (size_t)(closing - value - 1));
	while (value[length] && !(value[length] == '#' &&
				  (length == 0 || isblank((unsigned char)value[length - 1]))))
		length++;
	while (length > 0 && isblank((unsigned char)value[length - 1]))
		length--;
	return xstrndup(value, length);
}

static int assign(void *context, const char *section, const char *name, const char *value)
{
	struct parser *parser = context;
	struct configuration *configuration = parser->configuration;
	struct assignment assignment = {
		.instance = parser->section,
		.line = parser->line,
		.name = xstrdup(name),
		.value = plain_value(value),
	};

	for (char *letter = assignment.name; *letter; letter++)
		*letter = (char)tolower((unsigned char)*letter);
	configuration->assignments = xrealloc(configuration->assignments,
					      (configuration->count + 1) * sizeof(assignment));
	configuration->assignments[configuration->count++] = assignment;
	parser->error = parameters_set(&parser->scratch, assignment.name, assignment.value);
	return 1;
}

static struct error *parse_lines(struct configuration *configuration)
{
	struct parser *parser = NEW(struct parser);

	parser->configuration = configuration;
	parser->rest = configuration->text;
	parameters_init(&parser->scratch);
	int bad_line = ini_parse_stream(next_line, parser, assign, parser);
	struct error *error = parser->error;

	if (bad_line != 0) {
		error_free(error);
		error = error_new("F0000", "line %d: expected name = value", bad_line);
	} else if (error) {
		error_prefix(error, "line %u", parser->line);
	}
	free(parser);
	return error;
}

static bool starts_with(struct slice text, const char *mark)
{
	return text.size >= strlen(mark) && memcmp(text.data, mark, strlen(mark)) == 0;
}

static bool convert_utf16(struct slice text, struct bytes *plain)
{
	iconv_t converter = iconv_open("UTF-8", "UTF-16");
	size_t room = 2 * text.size;
	char *from = (char *)text.data, *to = (char *)bytes_reserve(plain, room);

	if ((intptr_t)converter == -1)
		return false;
	bool converted = iconv(converter, &from, &text.size, &to, &room) == 0;

	plain->size = (size_t)(to - (char *)plain->data);
	iconv_close(converter);
	return converted;
}

/* UTF-8 with no mark, and a newline at each line's end. NULL if the file is not text. */
static char *decode(struct slice file)
{
	struct bytes plain = {0};
	size_t mark = starts_with(file, BYTE_ORDER_MARK) ? strlen(BYTE_ORDER_MARK) : 0;
	bool is_text = true;

	if (starts_with(file, "\xff\xfe") || starts_with(file, "\xfe\xff"))
		is_text = convert_utf16(file, &plain);
	else if (file.size > 0)
		bytes_append(&plain, file.data + mark, file.size - mark);
	is_text = is_text && strlen(bytes_text(&plain)) == plain.size;

	char *text = is_text ? xstrdup(bytes_text(&plain)) : NULL;

	for (char *at = text; at && (at = strchr(at, '\r')); at++) {
		if (at[1] != '\n')
			*at = '\n';
	}
	bytes_destroy(&plain);
	return text;
}

struct error *configuration_parse(struct slice text, struct configuration *configuration)
{
	*configuration = (struct configuration){.text = decode(text)};
	if (!configuration->text)
		return error_hint(error_new("F0000", "line 1: this is not plain text"),
				  "Save the file as UTF-8. UTF-16 needs its byte-order mark.");
	struct error *error = parse_lines(configuration);

	if (error)
		configuration_destroy(configuration);
	return error;
}

void configuration_destroy(struct configuration *configuration)
{
	for (size_t i = 0; i < configuration->count; i++) {
		free(configuration->assignments[i].name);
		free(configuration->assignments[i].value);
	}
	free(configuration->assignments);
	free(configuration->text);
	*configuration = (struct configuration){0};
}

static struct error *apply(const struct configuration *configuration, instance_id section,
			   struct parameters *parameters)
{
	for (size_t i = 0; i < configuration->count; i++) {
		const struct assignment *assignment = &configuration->assignments[i];

		if (assignment->instance == section)
			TRY(parameters_set(parameters, assignment->name, assignment->value));
	}
	return NULL;
}

struct error *configuration_resolve(const struct configuration *configuration, instance_id instance,
				    struct parameters *parameters)
{
	parameters_init(parameters);
	TRY(apply(configuration, NO_INSTANCE, parameters));
	if (parameters->port != 0)
		parameters->port += instance - 1;
	if (parameters->http_port != 0)
		parameters->http_port += instance - 1;
	TRY(apply(configuration, instance, parameters));
	if (MAX(parameters->port, parameters->http_port) > UINT16_MAX)
		return error_new("22023", "the port of instance %u would be above %d", instance,
				 UINT16_MAX);
	return NULL;
}

/* Editing */

static const struct assignment *find_common(const struct configuration *configuration,
					    const char *name)
{
	for (size_t i = configuration->count; i-- > 0;) {
		const struct assignment *assignment = &configuration->assignments[i];

		if (assignment->instance == NO_INSTANCE && strcasecmp(assignment->name, name) == 0)
			return assignment;
	}
	return NULL;
}

static const char *line_start(const char *text, unsigned line)
{
	while (--line > 0 && *text) {
		text += strcspn(text, "\n");
		text += *text == '\n';
	}
	return text;
}

/* Parses the text with what lies between `from` and `to` replaced by a line. */
static struct error *splice(const char *text, const char *from, const char *to, const char *line,
			    struct configuration *edited)
{
	struct bytes result = {0};

	bytes_append(&result, text, (size_t)(from - text));
	if (from > text && from[-1] != '\n')
		bytes_append_byte(&result, '\n');
	bytes_printf(&result, "%s\n%s", line, to);
	struct error *error = configuration_parse(bytes_slice(&result), edited);

	bytes_destroy(&result);
	return error;
}

/* Before the blank lines that lead up to the first section. */
static const char *end_of_common_part(const struct configuration *configuration, const char *text)
{
	const char *end = configuration->first_section_line
				  ? line_start(text, configuration->first_section_line)
				  : text + strlen(text);

	while (end - text >= 2 && end[-1] == '\n' && end[-2] == '\n')
		end--;
	return end;
}

struct error *configuration_set(struct configuration *configuration, const char *name,
				const char *value)
{
	const char *text = configuration->text ? configuration->text : "";
	const struct assignment *old = find_common(configuration, name);
	const char *from =
		old ? line_start(text, old->line) : end_of_common_part(configuration, text);
	const char *quote = strchr(value, '#') ? "'" : "";
	char *line = xasprintf("%s = %s%s%s", name, quote, value, quote);
	struct configuration edited;
	struct error *error = splice(text, from, old ? line_start(from, 2) : from, line, &edited);

	free(line);
	if (error)
		return error;
	const struct assignment *written = find_common(&edited, name);

	if (!written || strcmp(written->value, value) != 0) {
		configuration_destroy(&edited);
		return error_new("22023", "the parameter file cannot hold this value of %s", name);
	}
	configuration_destroy(configuration);
	*configuration = edited;
	return NULL;
}

struct error *configuration_add_instance(struct configuration *configuration, instance_id instance)
{
	if (instance_set_has(configuration->instances, instance))
		return NULL;
	const char *text = configuration->text ? configuration->text : "";
	const char *end = text + strlen(text);
	char *line = xasprintf("\n[" SECTION_WORD " %u]", instance);
	struct configuration edited;
	struct error *error = splice(text, end, end, line, &edited);

	free(line);
	if (error)
		return error;
	configuration_destroy(configuration);
	*configuration = edited;
	return NULL;
}
