#include "sql/copy/dialect.h"

static struct error *set_format(struct copy_options *options, const char *argument)
{
	if (strcasecmp(argument, "csv") != 0 && strcasecmp(argument, "text") != 0)
		return error_new("22023", "COPY format \"%s\" not recognized", argument);
	options->format = strcasecmp(argument, "csv") == 0 ? COPY_CSV : COPY_TEXT;
	return NULL;
}

static struct error *set_header(struct copy_options *options, const char *argument)
{
	static const struct {
		const char *word;
		enum copy_header header;
	} words[] = {
		{"true", COPY_HEADER_PRESENT}, {"on", COPY_HEADER_PRESENT},
		{"1", COPY_HEADER_PRESENT},    {"false", COPY_HEADER_NONE},
		{"off", COPY_HEADER_NONE},     {"0", COPY_HEADER_NONE},
		{"match", COPY_HEADER_MATCH},
	};

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		if (strcasecmp(argument, words[i].word) == 0) {
			options->header = words[i].header;
			return NULL;
		}
	}
	return error_new("42601", "header requires a Boolean value or \"match\"");
}

struct error *copy_options_set(struct copy_options *options, const char *name, const char *argument)
{
	const struct {
		const char *name;
		const char **place;
	} strings[] = {
		{"delimiter", &options->delimiter}, {"null", &options->null_string},
		{"quote", &options->quote},	    {"escape", &options->escape},
		{"encoding", &options->encoding},
	};

	if (strcmp(name, "header") == 0)
		return set_header(options, argument ? argument : "true");
	if (strcmp(name, "format") == 0)
		return set_format(options, argument ? argument : "");
	/* There is no vacuum to spare, so nothing to freeze. */
	if (strcmp(name, "freeze") == 0)
		return NULL;
	for (size_t i = 0; i < ARRAY_SIZE(strings); i++) {
		if (strcmp(name, strings[i].name) != 0)
			continue;
		if (!argument)
			return error_new("42601", "%s requires a parameter", name);
		if (*strings[i].place)
			return error_new("42601", "option \"%s\" is given twice", name);
		*strings[i].place = argument;
		return NULL;
	}
	return error_new("42601", "option \"%s\" not recognized", name);
}

static struct error *one_byte(const char *name, const char *given, uint8_t usual, uint8_t *byte)
{
	*byte = given ? (uint8_t)given[0] : usual;
	if (given && strlen(given) != 1)
		return error_new("0A000", "COPY %s must be a single one-byte character", name);
	if (*byte == '\n' || *byte == '\r')
		return error_new("22023", "COPY %s cannot be newline or carriage return", name);
	return NULL;
}

static struct error *check_combination(const struct copy_options *options, bool is_reading)
{
	bool forces_input = options->force_not_null || options->force_null;

	if (options->format != COPY_CSV &&
	    (options->quote || options->escape || options->force_quote || forces_input))
		return error_new("0A000",
				 "COPY's quote, escape and force options are available only "
				 "in CSV mode");
	if (is_reading && options->force_quote)
		return error_new("0A000", "COPY force quote only available using COPY TO");
	if (!is_reading && (forces_input || options->header == COPY_HEADER_MATCH))
		return error_new("0A000", "COPY's force null, force not null and header match are "
					  "available only using COPY FROM");
	return NULL;
}

struct error *dialect_init(struct dialect *dialect, const struct copy_options *options,
			   bool is_reading)
{
	bool is_csv = options->format == COPY_CSV;
	const char *null_string = options->null_string;

	if (!null_string)
		null_string = is_csv ? "" : "\\N";
	*dialect = (struct dialect){*options, is_csv, .null_string = slice_of_text(null_string)};
	TRY(check_combination(options, is_reading));
	TRY(one_byte("delimiter", options->delimiter, is_csv ? ',' : '\t', &dialect->delimiter));
	TRY(one_byte("quote", options->quote, '"', &dialect->quote));
	TRY(one_byte("escape", options->escape, dialect->quote, &dialect->escape));
	if (strpbrk(null_string, "\r\n"))
		return error_new("22023",
				 "COPY null representation cannot use newline or carriage return");
	if (!is_csv && strchr("\\.abcdefghijklmnopqrstuvwxyz0123456789", dialect->delimiter))
		return error_new("22023", "COPY delimiter cannot be \"%c\"", dialect->delimiter);
	if (is_csv && dialect->delimiter == dialect->quote)
		return error_new("22023", "COPY delimiter and quote must be different");
	if (strchr(null_string, dialect->delimiter) ||
	    (is_csv && strchr(null_string, dialect->quote)))
		return error_new(
			"0A000",
			"COPY delimiter and quote must not appear in the NULL specification");
	return NULL;
}
