#include "sql/copy/lines.h"

#define UTF8_MARK "\xEF\xBB\xBF"

struct error *lines_init(struct lines *lines, const struct dialect *dialect)
{
	*lines = (struct lines){.dialect = dialect, .record_line = 1, .next_line = 1};
	lines->is_special['\n'] = lines->is_special['\r'] = true;
	if (dialect->is_csv)
		lines->is_special[dialect->quote] = lines->is_special[dialect->escape] = true;
	else
		lines->is_special['\\'] = true;
	if (!dialect->options.encoding)
		return NULL;
	return converter_open(dialect->options.encoding, TO_UTF8, &lines->converter);
}

void lines_destroy(struct lines *lines)
{
	converter_close(lines->converter);
	error_free(lines->conversion_error);
	bytes_destroy(&lines->unconverted);
	bytes_destroy(&lines->text);
}

static bool starts_with(const struct bytes *bytes, const char *mark)
{
	return bytes->size >= strlen(mark) && memcmp(bytes->data, mark, strlen(mark)) == 0;
}

/* UTF-16 is not converted, because psql drops the rest of each line at its first zero byte. */
static struct error *take_mark(struct lines *lines)
{
	lines->is_past_mark = true;
	if (starts_with(&lines->unconverted, "\xFF\xFE") ||
	    starts_with(&lines->unconverted, "\xFE\xFF"))
		return error_hint(
			error_new("22021", "the data starts with the byte-order mark of UTF-16"),
			"Save the file as UTF-8.");
	if (!starts_with(&lines->unconverted, UTF8_MARK))
		return NULL;
	if (lines->converter)
		return error_hint(error_new("22P04",
					    "the data starts with the byte-order mark of UTF-8, "
					    "but its encoding is %s",
					    encoding_find(lines->dialect->options.encoding)),
				  "Give ENCODING 'UTF8'.");
	bytes_consume(&lines->unconverted, strlen(UTF8_MARK));
	return NULL;
}

static struct error *convert(struct lines *lines, struct slice input)
{
	if (lines->is_past_mark && !lines->converter)
		return converter_run(NULL, &input, false, &lines->text);
	bytes_append(&lines->unconverted, input.data, input.size);
	if (!lines->is_past_mark) {
		if (lines->unconverted.size < strlen(UTF8_MARK) && !lines->is_finished)
			return NULL;
		TRY(take_mark(lines));
	}
	input = bytes_slice(&lines->unconverted);
	TRY(converter_run(lines->converter, &input, lines->is_finished, &lines->text));
	bytes_consume(&lines->unconverted, lines->unconverted.size - input.size);
	return NULL;
}

void lines_feed(struct lines *lines, struct slice input, bool is_last)
{
	if (lines->start > 0)
		bytes_consume(&lines->text, lines->start);
	lines->scanned -= lines->start;
	lines->start = 0;
	lines->is_finished |= is_last;
	if (!lines->conversion_error)
		lines->conversion_error = convert(lines, input);
}

/* Moves past a special byte that does not end the record. `next` is -1 at the end. */
static void pass_over(struct lines *lines, uint8_t byte, int next)
{
	const struct dialect *dialect = lines->dialect;
	bool escapes = dialect->is_csv ? lines->in_quotes && byte == dialect->escape &&
						 (next == dialect->quote || next == dialect->escape)
				       : next >= 0;

	if (!escapes && dialect->is_csv && byte == dialect->quote)
		lines->in_quotes = !lines->in_quotes;
	lines->inner_lines += (escapes ? next : byte) == '\n';
	lines->scanned += 1 + escapes;
}

static struct error *end_line(struct lines *lines, uint8_t byte, int next, size_t *end_size)
{
	*end_size = byte == '\r' && next == '\n' ? 2 : 1;

	uint8_t kind = *end_size == 2 ? '\n' : byte;

	if (!lines->line_end)
		lines->line_end = kind;
	if (kind == lines->line_end)
		return NULL;
	return error_hint(error_new("22P04", "%s %s found in data",
				    lines->dialect->is_csv ? "unquoted" : "literal",
				    kind == '\r' ? "carriage return" : "newline"),
			  "End all lines in one way, and %s those within a field.",
			  lines->dialect->is_csv ? "quote" : "escape");
}

/* Scans to the record's line end, and gives that one's size; 0 if the text so far has none. */
static struct error *scan(struct lines *lines, size_t *end_size)
{
	const uint8_t *data = lines->text.data;
	size_t size = lines->text.size;

	for (;;) {
		size_t at = lines->scanned;

		while (at < size && !lines->is_special[data[at]])
			at++;
		lines->scanned = at;
		if (at == size)
			return NULL;

		int next = at + 1 < size ? data[at + 1] : -1;

		if (next < 0 && data[at] != '\n' && !lines->is_finished)
			return NULL;
		if (!lines->in_quotes && (data[at] == '\n' || data[at] == '\r'))
			return end_line(lines, data[at], next, end_size);
		pass_over(lines, data[at], next);
	}
}

struct error *lines_next(struct lines *lines, struct record *record)
{
	size_t end_size = 0;

	*record = (struct record){0};
	lines->record_line = lines->next_line;
	TRY(scan(lines, &end_size));

	size_t size = lines->scanned - lines->start;

	if (size > VALUE_MAX_SIZE)
		return error_new("54000", "a line can have at most %zu bytes", VALUE_MAX_SIZE);
	if (end_size == 0 && lines->conversion_error)
		return error_copy(lines->conversion_error);
	if (end_size == 0 && (!lines->is_finished || size == 0))
		return NULL;
	if (lines->in_quotes)
		return error_new("22P04", "unterminated CSV quoted field");
	*record = (struct record){lines->text.data + lines->start, size};
	lines->scanned += end_size;
	lines->start = lines->scanned;
	lines->next_line += 1 + lines->inner_lines;
	lines->inner_lines = 0;

	struct error *error = text_validate(record->data, record->size);

	if (error && !lines->converter)
		error_hint(error, "If the data is not UTF-8, name its encoding, as in ENCODING "
				  "'WIN1252'.");
	return error;
}
