/* Writes rows in COPY's text and CSV formats. */
#include "sql/copy/dialect.h"
#include "sql/types/encoding.h"

struct copy_writer {
	struct dialect dialect;
	struct converter *converter;
	struct bytes line; /* before conversion */
	/* Text: the letter that follows the backslash. CSV: not 0 if the byte calls for quotes. */
	uint8_t escapes[256];
};

struct error *copy_writer_create(const struct copy_options *options, struct copy_writer **writer)
{
	struct copy_writer *made = NEW(struct copy_writer);
	struct error *error = dialect_init(&made->dialect, options, false);

	if (!error && options->encoding)
		error = converter_open(options->encoding, FROM_UTF8, &made->converter);
	if (error) {
		free(made);
		return error;
	}

	const char *bytes = made->dialect.is_csv ? "\n\r" : "\n\r\b\f\t\v\\";

	made->escapes[made->dialect.delimiter] = made->dialect.delimiter;
	for (size_t i = 0; bytes[i]; i++)
		made->escapes[(uint8_t)bytes[i]] = (uint8_t) "nrbftv\\"[i];
	if (made->dialect.is_csv)
		made->escapes[made->dialect.quote] = made->dialect.quote;
	*writer = made;
	return NULL;
}

void copy_writer_destroy(struct copy_writer *writer)
{
	if (!writer)
		return;
	converter_close(writer->converter);
	bytes_destroy(&writer->line);
	free(writer);
}

static void write_text(const struct copy_writer *writer, struct value field, struct bytes *out)
{
	uint8_t *to = bytes_reserve(out, 2 * (size_t)field.size);

	for (size_t i = 0; i < field.size; i++) {
		uint8_t escape = writer->escapes[field.data[i]];

		if (escape)
			*to++ = '\\';
		*to++ = escape ? escape : field.data[i];
	}
	out->size = (size_t)(to - out->data);
}

static void write_csv(const struct copy_writer *writer, struct value field, bool is_quoted,
		      struct bytes *out)
{
	const struct dialect *dialect = &writer->dialect;

	is_quoted |= slice_equal(value_slice(field), dialect->null_string) ||
		     (dialect->options.column_count == 1 &&
		      slice_equal(value_slice(field), slice_of_text("\\.")));
	for (size_t i = 0; i < field.size && !is_quoted; i++)
		is_quoted = writer->escapes[field.data[i]] != 0;
	if (!is_quoted) {
		write_bytes(NULL, field, out);
		return;
	}

	uint8_t *to = bytes_reserve(out, 2 * (size_t)field.size + 2);

	*to++ = dialect->quote;
	for (size_t i = 0; i < field.size; i++) {
		if (field.data[i] == dialect->quote || field.data[i] == dialect->escape)
			*to++ = dialect->escape;
		*to++ = field.data[i];
	}
	*to++ = dialect->quote;
	out->size = (size_t)(to - out->data);
}

/* Without `fields`, writes the columns' names. */
static struct error *write_line(struct copy_writer *writer, const struct value *fields,
				struct bytes *out)
{
	const struct dialect *dialect = &writer->dialect;
	struct bytes *line = writer->converter ? &writer->line : out;

	writer->line.size = 0;
	for (size_t i = 0; i < dialect->options.column_count; i++) {
		struct value field =
			fields ? fields[i] : value_string(dialect->options.column_names[i]);

		if (i > 0)
			bytes_append_byte(line, dialect->delimiter);
		if (field.is_null)
			bytes_append(line, dialect->null_string.data, dialect->null_string.size);
		else if (dialect->is_csv)
			write_csv(writer, field,
				  fields && is_flagged(dialect->options.force_quote, i), line);
		else
			write_text(writer, field, line);
	}
	bytes_append_byte(line, '\n');

	struct slice text = bytes_slice(line);

	return writer->converter ? converter_run(writer->converter, &text, true, out) : NULL;
}

struct error *copy_writer_header(struct copy_writer *writer, struct bytes *out)
{
	if (writer->dialect.options.header == COPY_HEADER_NONE)
		return NULL;
	return write_line(writer, NULL, out);
}

struct error *copy_writer_row(struct copy_writer *writer, const struct value *fields,
			      struct bytes *out)
{
	return write_line(writer, fields, out);
}
