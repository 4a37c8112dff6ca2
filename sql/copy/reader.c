/* Splits COPY's records into fields, in place, and decides what headers and blank lines mean. */
#include <inttypes.h>

#include "sql/copy/lines.h"
#include "sql/types/text.h"

struct copy_reader {
	struct dialect dialect;
	struct lines lines;
	struct value *fields;
	uint64_t line; /* of the last row, or of the last error */
	bool expects_header;
	bool is_past_end_marker;

	/* Blank lines wait here until it is known whether data follows them. */
	uint64_t blank_count;
	uint64_t first_blank_line;
	struct record held; /* the record that followed them */
};

struct error *copy_reader_create(const struct copy_options *options, struct copy_reader **reader)
{
	struct copy_reader *made = NEW(struct copy_reader);
	struct error *error = dialect_init(&made->dialect, options, true);

	if (!error)
		error = lines_init(&made->lines, &made->dialect);
	if (error) {
		copy_reader_destroy(made);
		return error;
	}
	made->fields = xcalloc(options->column_count + 1, sizeof(struct value));
	made->expects_header = options->header != COPY_HEADER_NONE;
	*reader = made;
	return NULL;
}

void copy_reader_destroy(struct copy_reader *reader)
{
	if (!reader)
		return;
	lines_destroy(&reader->lines);
	free(reader->fields);
	free(reader);
}

void copy_reader_feed(struct copy_reader *reader, const void *data, size_t size)
{
	lines_feed(&reader->lines, slice_of(data, size), false);
}

void copy_reader_finish(struct copy_reader *reader)
{
	lines_feed(&reader->lines, slice_of("", 0), true);
}

/* Reads what follows a backslash, which is not the end. */
static uint8_t unescape(uint8_t **cursor, const uint8_t *end)
{
	static const char letters[] = "bfnrtv";
	uint8_t first = *(*cursor)++;
	const char *letter = strchr(letters, first);
	bool is_hex = first == 'x' && *cursor < end && hex_digit_value(**cursor) >= 0;
	int base = is_hex ? 16 : 8;
	int byte = is_hex ? 0 : first - '0';

	if (!is_hex && (first < '0' || first > '7'))
		return letter ? (uint8_t) "\b\f\n\r\t\v"[letter - letters] : first;
	for (int i = 0; i < 2 && *cursor < end; i++, (*cursor)++) {
		int digit = hex_digit_value(**cursor);

		if (digit < 0 || digit >= base)
			break;
		byte = byte * base + digit;
	}
	return (uint8_t)byte;
}

/* Each of these two reads a field, and leaves the cursor at its delimiter or the end. */
static struct error *split_text(const struct dialect *dialect, uint8_t **cursor, const uint8_t *end,
				struct value *field)
{
	uint8_t *start = *cursor;
	uint8_t *at = start;
	bool has_escapes = false;

	for (; at < end && *at != dialect->delimiter; at++) {
		if (*at == '\\') {
			has_escapes = true;
			at += at + 1 < end;
		}
	}
	*cursor = at;
	*field = value_bytes(start, (size_t)(at - start));
	if (slice_equal(value_slice(*field), dialect->null_string))
		*field = value_null();
	if (field->is_null || !has_escapes)
		return NULL;

	uint8_t *to = start;

	for (at = start; at < *cursor;) {
		uint8_t byte = *at++;

		if (byte != '\\')
			*to++ = byte;
		else if (at < *cursor)
			*to++ = unescape(&at, *cursor);
	}
	*field = value_bytes(start, (size_t)(to - start));
	return text_validate(field->data, field->size);
}

static struct value split_csv(const struct dialect *dialect, uint8_t **cursor, const uint8_t *end,
			      size_t column)
{
	uint8_t *start = *cursor;
	uint8_t *at = start;
	uint8_t *to = start;
	bool was_quoted = false;
	bool in_quotes = false;

	for (; at < end && (in_quotes || *at != dialect->delimiter); at++) {
		if (in_quotes && *at == dialect->escape && at + 1 < end &&
		    (at[1] == dialect->quote || at[1] == dialect->escape)) {
			*to++ = *++at;
		} else if (*at == dialect->quote) {
			was_quoted = true;
			in_quotes = !in_quotes;
		} else {
			*to++ = *at;
		}
	}
	*cursor = at;

	struct value field = value_bytes(start, (size_t)(to - start));
	bool may_be_null = was_quoted ? is_flagged(dialect->options.force_null, column)
				      : !is_flagged(dialect->options.force_not_null, column);

	return may_be_null && slice_equal(value_slice(field), dialect->null_string) ? value_null()
										    : field;
}

static struct error *missing_data(const struct dialect *dialect, struct record record,
				  size_t column)
{
	struct error *error = error_new("22P04", "missing data for column \"%s\"",
					dialect->options.column_names[column]);

	if (record.size == 0)
		return error_detail(error, "The line is blank, and more data follows it.");
	for (const char *other = ",;\t|"; column == 1 && *other; other++) {
		if (*other != (char)dialect->delimiter && memchr(record.data, *other, record.size))
			return error_hint(error,
					  "If \"%c\" separates the fields, give it as DELIMITER.",
					  *other);
	}
	return error;
}

static struct error *split(struct copy_reader *reader, struct record record)
{
	const struct dialect *dialect = &reader->dialect;
	const uint8_t *end = record.data + record.size;
	uint8_t *at = record.data;

	for (size_t column = 0; column < dialect->options.column_count; column++) {
		if (column > 0 && at++ == end)
			return missing_data(dialect, record, column);
		if (dialect->is_csv)
			reader->fields[column] = split_csv(dialect, &at, end, column);
		else
			TRY(split_text(dialect, &at, end, &reader->fields[column]));
	}
	if (at == end)
		return NULL;

	struct error *error = error_new("22P04", "extra data after last expected column");

	return at + 1 == end && *at == dialect->delimiter
		       ? error_detail(error, "The line ends with a delimiter.")
		       : error;
}

static struct error *match_header(struct copy_reader *reader, struct record record)
{
	const struct copy_options *options = &reader->dialect.options;

	TRY(split(reader, record));
	for (size_t i = 0; i < options->column_count; i++) {
		struct value name =
			reader->fields[i].is_null ? value_string("") : reader->fields[i];

		if (!text_is_word(name, options->column_names[i]) &&
		    !text_is_word(text_trim(name), options->column_names[i]))
			return error_new(
				"22P04",
				"column name mismatch in header line field %zu: got \"%.*s\", "
				"expected \"%s\"",
				i + 1, TEXT_EXCERPT(name), options->column_names[i]);
	}
	return NULL;
}

/*
 * With several columns a blank line is no row, so at the end it is dropped. With one, it is how
 * COPY writes an empty string in text, and a NULL in CSV. Only the user can tell that NULL from a
 * stray line at the end, and does so by giving the NULL option.
 */
static bool blank_is_row(const struct dialect *dialect)
{
	return dialect->options.column_count <= 1 &&
	       (!dialect->is_csv || dialect->options.null_string);
}

/* Spaces alone cannot be several fields, unless they separate them. */
static bool looks_blank(const struct dialect *dialect, struct record record)
{
	for (size_t i = 0; i < record.size; i++) {
		uint8_t byte = record.data[i];

		if ((byte != ' ' && byte != '\t') || byte == dialect->delimiter ||
		    dialect->options.column_count <= 1)
			return false;
	}
	return true;
}

static struct error *end_input(struct copy_reader *reader)
{
	if (reader->blank_count == 0 || reader->dialect.options.column_count > 1)
		return NULL;
	reader->line = reader->first_blank_line;
	return error_hint(
		error_new("22P04", "a blank line at the end of one column may be a NULL or no row"),
		"Remove the blank lines, or load them as NULLs with the option NULL ''.");
}

/* Holds the next record that has a row in it, if the input so far has one. */
static struct error *find_row(struct copy_reader *reader)
{
	while (!reader->held.data) {
		struct record record;
		struct error *error = lines_next(&reader->lines, &record);

		reader->line = reader->lines.record_line;
		TRY(error);
		if (!record.data)
			return reader->lines.is_finished ? end_input(reader) : NULL;
		if (reader->is_past_end_marker) {
			if (record.size > 0)
				return error_new("22P04",
						 "data follows the end-of-data marker \\.");
		} else if (slice_equal(slice_of(record.data, record.size), slice_of_text("\\."))) {
			reader->is_past_end_marker = true;
		} else if (reader->expects_header) {
			reader->expects_header = false;
			if (reader->dialect.options.header == COPY_HEADER_MATCH)
				TRY(match_header(reader, record));
		} else if (!looks_blank(&reader->dialect, record) ||
			   blank_is_row(&reader->dialect)) {
			reader->held = record;
		} else if (reader->blank_count++ == 0) {
			reader->first_blank_line = reader->line;
		}
	}
	return NULL;
}

static struct error *next_row(struct copy_reader *reader, const struct value **fields)
{
	TRY(find_row(reader));

	struct record record = reader->held;

	if (!record.data)
		return NULL;
	if (reader->blank_count > 0) {
		reader->blank_count--;
		reader->line = reader->first_blank_line++;
		record.size = 0;
	} else {
		reader->line = reader->lines.record_line;
		reader->held.data = NULL;
	}
	TRY(split(reader, record));
	*fields = reader->fields;
	return NULL;
}

struct error *copy_reader_next(struct copy_reader *reader, const struct value **fields)
{
	*fields = NULL;
	return copy_reader_locate(reader, -1, next_row(reader, fields));
}

struct error *copy_reader_locate(const struct copy_reader *reader, int column, struct error *error)
{
	const struct copy_options *options = &reader->dialect.options;

	if (!error)
		return NULL;
	return error_prefix(error, "COPY %s, line %" PRIu64 "%s%s", options->table_name,
			    reader->line, column < 0 ? "" : ", column ",
			    column < 0 ? "" : options->column_names[column]);
}
