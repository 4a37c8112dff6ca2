/*
 * Cuts COPY's input into records, in UTF-8. A record is a line, or several if line ends are quoted
 * or escaped. Each byte is looked at once, however the input is cut.
 */
#pragma once

#include "sql/copy/dialect.h"
#include "sql/types/encoding.h"

struct lines {
	const struct dialect *dialect;
	bool is_special[256]; /* the bytes at which a scan must stop and think */

	struct converter *converter;
	struct bytes unconverted;
	struct error *conversion_error; /* it lies just after `text` */
	bool is_past_mark;		/* the byte-order mark */
	bool is_finished;

	struct bytes text;
	size_t start;	/* of the record that is being scanned */
	size_t scanned; /* how far that has come */
	bool in_quotes;
	uint8_t line_end; /* '\n' (with or without '\r') or '\r', as the first record had it */

	uint64_t record_line; /* the line on which the current record starts, from 1 */
	uint64_t next_line;
	uint64_t inner_lines; /* line ends within the record so far */
};

struct record {
	uint8_t *data; /* NULL if there is none yet. The caller may change it */
	size_t size;
};

MUST_USE struct error *lines_init(struct lines *lines, const struct dialect *dialect);
void lines_destroy(struct lines *lines);
void lines_feed(struct lines *lines, struct slice input, bool is_last);

/* The next record, valid UTF-8 and without its line end. It lasts until the next feed. */
MUST_USE struct error *lines_next(struct lines *lines, struct record *record);
