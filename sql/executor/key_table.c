#include "sql/executor/key_table.h"

#include "common/statistics.h"

#define FANOUT_BITS 4
#define MAX_SPLITS 5

_Static_assert(PARTITION_FANOUT == 1 << FANOUT_BITS, "a split uses whole bits of the hash");

struct key_entry *key_table_find(const struct key_table *table, struct slice key)
{
	HASH_FOR_EACH_MATCH(entry, &table->entries, hash_bytes(key.data, key.size),
			    struct key_entry, link) {
		if (slice_equal(entry->key, key))
			return entry;
	}
	return NULL;
}

struct key_entry *key_table_add(struct key_table *table, struct slice key, size_t payload_size)
{
	table->arena.use = table->entries.use = MEMORY_HASHES;

	struct key_entry *entry =
		arena_calloc(&table->arena, 1, sizeof(*entry) + payload_size + key.size);
	uint8_t *copy = (uint8_t *)entry->payload + payload_size;

	if (key.size > 0)
		memcpy(copy, key.data, key.size);
	entry->key = slice_of(copy, key.size);
	hash_table_insert(&table->entries, &entry->link, hash_bytes(key.data, key.size));
	*(table->last ? &table->last->next : &table->first) = entry;
	table->last = entry;
	return entry;
}

size_t key_table_memory(const struct key_table *table)
{
	return table->arena.size + table->entries.bucket_count * sizeof(struct hash_link *);
}

void key_table_clear(struct key_table *table)
{
	hash_table_destroy(&table->entries);
	arena_reset(&table->arena);
	table->first = table->last = NULL;
}

void key_table_destroy(struct key_table *table)
{
	key_table_clear(table);
	arena_destroy(&table->arena);
}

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

/* Partitions take the hash's bits from the top, and the table's buckets from the bottom. */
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
