/* The records of a hash join or a grouping that has outgrown its memory, split by hash on disk. */
#pragma once

#include "storage/temporary/spool.h"

#define PARTITION_FANOUT 16

/* The records whose keys' hashes begin alike. A join has two sides; anything else uses one. */
struct partition {
	struct spool sides[2];
	unsigned depth;
	struct partition *next;
};

/* Work that is put off until there is memory for it. Zeroed, there is none. */
struct partitions {
	struct partition *current; /* being worked on; NULL while it is the original input */
	struct partition *waiting;
	struct partition *filling[PARTITION_FANOUT]; /* what the current one is split into */
};

bool partitions_can_split(const struct partitions *partitions);
void partitions_split(struct partitions *partitions);

static inline bool partitions_are_filling(const struct partitions *partitions)
{
	return partitions->filling[0] != NULL;
}

/* After a split. May wait. */
MUST_USE struct error *partitions_add(struct partitions *partitions, size_t side,
				      struct record record);

/* Drops the current partition and takes up another; false if none is left. */
bool partitions_advance(struct partitions *partitions);
void partitions_clear(struct partitions *partitions);
