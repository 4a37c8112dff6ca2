/*
 * COPY's text and CSV formats, as streams. Fields are text values or NULL; converting them to and
 * from the columns' types is the caller's work. Nothing here waits.
 */
#pragma once

#include "sql/types/type.h"

enum copy_format {
	COPY_TEXT,
	COPY_CSV
};
enum copy_header {
	COPY_HEADER_NONE,
	COPY_HEADER_PRESENT,
	COPY_HEADER_MATCH
};

/* Zero is each option's default. What it points to must outlive the reader or writer. */
struct copy_options {
	enum copy_format format;
	enum copy_header header;
	const char *delimiter;
	const char *null_string;
	const char *quote;
	const char *escape;
	const char *encoding; /* "latin1", "Windows-1252" and so on, in any case */

	const char *table_name;
	size_t column_count;
	const char *const *column_names;
	/* NULL, or a flag for each column. */
	const bool *force_quote;
	const bool *force_not_null;
	const bool *force_null;
};

/* Sets an option that has one word or string as its argument; `argument` is NULL if it has none. */
MUST_USE struct error *copy_options_set(struct copy_options *options, const char *name,
					const char *argument);

struct copy_reader;

/* Fails if the options contradict each other. */
MUST_USE struct error *copy_reader_create(const struct copy_options *options,
					  struct copy_reader **reader);
void copy_reader_destroy(struct copy_reader *reader);

/* Copies in more input, cut anywhere. Take all the rows that it completes before feeding more. */
void copy_reader_feed(struct copy_reader *reader, const void *data, size_t size);

/* Says that the input has ended. One more row may follow: a last line needs no newline. */
void copy_reader_finish(struct copy_reader *reader);

/*
 * Gives the next row's `column_count` fields, valid until the next call on the reader, or NULL if
 * the input so far holds no more. An error names its line.
 */
MUST_USE struct error *copy_reader_next(struct copy_reader *reader, const struct value **fields);

/* Adds the last row's line, and the column's name unless `column` is -1, to a caller's error. */
MUST_USE struct error *copy_reader_locate(const struct copy_reader *reader, int column,
					  struct error *error);

struct copy_writer;

MUST_USE struct error *copy_writer_create(const struct copy_options *options,
					  struct copy_writer **writer);
void copy_writer_destroy(struct copy_writer *writer);

/* Appends the line of column names, if the options ask for one. */
MUST_USE struct error *copy_writer_header(struct copy_writer *writer, struct bytes *out);

/* Appends one line. Fails if the encoding lacks one of its characters. */
MUST_USE struct error *copy_writer_row(struct copy_writer *writer, const struct value *fields,
				       struct bytes *out);
