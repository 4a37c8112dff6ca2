/*
 * Decodes some of the columns of many rows. The leading columns of fixed size lie at the same
 * offsets in every row that has no NULL among them, so those that are not wanted cost nothing.
 */
#pragma once

#include "sql/types/codec.h"
#include "sql/types/row.h"

struct fixed_field {
	const struct type *type;
	uint16_t column, offset;
};

struct row_reader {
	const struct row_layout *layout;
	size_t wanted;
	/* A row has those offsets if it is this long, and its first 8 bytes pass this test. */
	size_t fixed_end;
	uint64_t header_mask, header;
	size_t fixed_columns, rest_start;
	struct fixed_field *fields;
	size_t field_count;
};

/* `is_read` has a flag for each of the first `wanted` columns. */
void row_reader_init(struct row_reader *reader, struct arena *arena,
		     const struct row_layout *layout, const bool *is_read, size_t wanted);

/* row_decode from a column on, which starts at `at`, in a row whose header is sound. */
MUST_USE struct error *row_decode_from(const struct row_layout *layout, struct slice row,
				       size_t column, size_t at, size_t wanted,
				       struct value *values);

/* As row_decode, but it may leave the values that are not read as they were. */
MUST_USE static inline struct error *row_read(const struct row_reader *reader, struct slice row,
					      struct value *values)
{
	if (row.size < reader->fixed_end ||
	    (load_le64(row.data) & reader->header_mask) != reader->header)
		return row_decode(reader->layout, row, reader->wanted, values);
	for (const struct fixed_field *field = reader->fields, *end = field + reader->field_count;
	     field < end; field++)
		values[field->column] = fixed_load(field->type, row.data + field->offset);
	if (reader->fixed_columns == reader->wanted)
		return NULL;
	return row_decode_from(reader->layout, row, reader->fixed_columns, reader->rest_start,
			       reader->wanted, values);
}
