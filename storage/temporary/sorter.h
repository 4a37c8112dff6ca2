/*
 * Sorts records by the bytes of their keys; those with equal keys stay in the order they came. What
 * does not fit its memory is written out in sorted runs, which are merged as they are read, after
 * earlier passes if they are too many. Calls that return an error may wait.
 */
#pragma once

#include "common/arena.h"
#include "storage/temporary/spool.h"

/* Zeroed, it is ready for sorter_begin. */
struct sorter {
	size_t memory;
	uint64_t bound;
	/* If it has data, no record with this key or a greater one is needed. */
	struct slice cutoff;
	struct arena arena;
	struct bytes entries;
	size_t position;
	struct spool spool;
	struct bytes runs;
	struct bytes inputs; /* of the merge, each reading one run */
	struct bytes heap;   /* of the inputs that have not ended, the least record's first */
	bool has_read;
};

/* Forgets any earlier records. Only the first `bound` in order will be read; 0 is all of them. */
void sorter_begin(struct sorter *sorter, size_t memory, uint64_t bound);
MUST_USE struct error *sorter_add(struct sorter *sorter, struct record record);
MUST_USE struct error *sorter_finish(struct sorter *sorter);

/* Goes back to the first record. */
MUST_USE struct error *sorter_rewind(struct sorter *sorter);

/* The record lasts until the next call. */
MUST_USE struct error *sorter_next(struct sorter *sorter, struct record *record, bool *found);
void sorter_destroy(struct sorter *sorter);
