/*
 * Keys whose order under memcmp is SQL's order, for indexes and sorts.
 *
 * A key is its columns' encodings, one after another. No encoding is a prefix of another, so the
 * rows whose first columns equal some values are those whose keys start with these values' bytes.
 * Equal values have equal bytes, across the types of a family: 1::smallint and 1::bigint, 1.0 and
 * 1.00. For that reason a key cannot be decoded.
 */
#pragma once

#include "sql/types/type.h"

/* The two are independent: SQL's plain DESC is both, and its plain ASC neither. */
enum key_order {
	KEY_DESCENDING = 1,
	KEY_NULLS_FIRST = 2,
};

/* Appends one column. `order` is a set of key_order bits. */
void key_append(struct bytes *key, type_oid type, struct value value, unsigned order);

/*
 * Appends the byte that starts every value but NULL, in any order. As a prefix, it bounds the open
 * end of a range such as `a > 5`.
 */
void key_append_not_null(struct bytes *key);
