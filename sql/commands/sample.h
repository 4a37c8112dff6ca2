/*
 * A sample of a table's rows, and what it says about each column. The same table always gives the
 * same sample. Calls that return an error may wait.
 */
#pragma once

#include "sql/dictionary/object.h"

/* A wider value keeps its size in the sample, but not its data. */
#define SAMPLE_WIDEST 256

/* Zeroed, it is ready for sample_take. */
struct sample {
	const struct relation *table;
	uint64_t table_rows; /* an estimate, if not every block was read */
	struct value **rows; /* in the table's order */
	size_t count;
	struct arena arena;
};

/* sample.c */
MUST_USE struct error *sample_take(struct sample *sample, const struct relation *table,
				   const struct snapshot *snapshot);
void sample_destroy(struct sample *sample);

/* summarize.c. The sample must have a row. The result is in `arena`. */
MUST_USE struct error *sample_summarize(const struct sample *sample, size_t column,
					struct arena *arena, Stored__ColumnStatistics **statistics);
