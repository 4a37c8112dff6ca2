/* What ANALYZE has recorded of a column's values. Nothing here waits. */
#pragma once

#include "sql/dictionary/object.h"

/* NULL if there are none. They live as long as the relation. */
static inline const Stored__ColumnStatistics *column_statistics(const struct relation *relation,
								size_t column)
{
	if (relation->kind != RELATION_TABLE || relation->row_estimate == 0)
		return NULL;

	const Stored__Column *stored = object_of(relation)->definition->columns[column];

	/* An older release keeps them when it changes the column's type. */
	return stored->statistics && stored->statistics->type == stored->type ? stored->statistics
									      : NULL;
}

/* The common values or the bounds, as an array; NULL if there are none. */
static inline struct value statistics_array(ProtobufCBinaryData stored)
{
	return stored.len > 0 ? value_bytes(stored.data, stored.len) : value_null();
}
