/*
 * The stored form of a row: a 16-bit column count, a bitmap of NULLs, then each other value. One of
 * fixed size is stored as it is, little-endian, so an update of numbers keeps the row's length; any
 * other follows its length, a base-128 varint.
 *
 * A row does not record its types. So a dropped column keeps its place and its type in the layout,
 * and new rows hold NULL there.
 */
#pragma once

#include "sql/types/type.h"

struct row_layout {
	size_t count;
	const type_oid *types;
	/* Per column, its value in rows stored before it was added. NULL: they are all NULL. */
	const struct value *missing;
};

size_t row_encoded_size(const struct row_layout *layout, const struct value *values);

/* Writes exactly row_encoded_size() bytes. */
void row_encode_into(const struct row_layout *layout, const struct value *values, uint8_t *out);

/* Both of the above, into an arena. */
struct slice row_encode(struct arena *arena, const struct row_layout *layout,
			const struct value *values);

/*
 * Decodes the first `wanted` columns and reads no further. Nothing is copied: the values point into
 * `row`. A row that ends too soon gives XX001.
 */
MUST_USE struct error *row_decode(const struct row_layout *layout, struct slice row, size_t wanted,
				  struct value *values);
