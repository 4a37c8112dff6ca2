#include "sql/executor/partitions.h"

#include "common/hash.h"
#include "common/statistics.h"

#define FANOUT_BITS 4
#define MAX_SPLITS 5

_Static_assert(PARTITION_FANOUT == 1 << FANOUT_BITS, "a split uses whole bits of the hash");

static unsigned current_depth(const struct partitions *partitions)
{
	return partitions->current ? partitions->current->depth : 0;
}

bool partitions_can_split(const struct partitions *partitions)
{
	return current_depth(partitions) < MAX_SPLITS;
}

void partitions_split(struct partitions *partitions)
{
	stat_add(STAT_HASH_SPILLS, 1);
	for (size_t i = 0; i < PARTITION_FANOUT; i++) {
		struct partition *partition = NEW(struct partition);

		partition->depth = current_depth(partitions) + 1;
		partition->next = partitions->waiting;
		partitions->waiting = partition;
		partitions->filling[i] = partition;
	}
}

/* Partitions take the hash's bits from the top, and a key table's buckets from the bottom. */
struct error *partitions_add(struct partitions *partitions, size_t side, struct record record)
{
	unsigned shift = 64 - FANOUT_BITS * (current_depth(partitions) + 1);
	uint64_t which = (hash_bytes(record.key.data, record.key.size) >> shift) % PARTITION_FANOUT;

	return spool_append(&partitions->filling[which]->sides[side], record);
}

bool partitions_advance(struct partitions *partitions)
{
	struct partition *finished = partitions->current;

	if (finished) {
		spool_destroy(&finished->sides[0]);
		spool_destroy(&finished->sides[1]);
		free(finished);
	}
	partitions->filling[0] = NULL;
	partitions->current = partitions->waiting;
	if (partitions->current)
		partitions->waiting = partitions->current->next;
	return partitions->current != NULL;
}

void partitions_clear(struct partitions *partitions)
{
	while (partitions_advance(partitions))
		continue;
}
