/* The key that a row has in an index. */
#pragma once

#include "sql/dictionary/relation.h"
#include "sql/types/value.h"
#include "storage/btree/btree.h"

/* A btree's `key_of`. Its context is the `const struct index *`. */
MUST_USE struct error *index_key_of_row(const void *index, struct slice row, struct arena *arena,
					struct index_key *key);

/* The same from the values of all the table's columns. */
struct index_key index_key_of_values(const struct index *index, const struct value *values,
				     struct arena *arena);

/* The key_order bits of one of its columns. */
unsigned index_column_order(const struct index_column *column);

/* "(a, b)=(1, x)", for messages. */
const char *index_key_describe(const struct index *index, const struct value *values,
			       const struct call_context *context);
