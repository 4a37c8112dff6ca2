/* A hash table of keys as sql/types/key.h encodes them, and the partitions that it spills into. */
#pragma once

#include "common/arena.h"
#include "common/hash.h"
#include "storage/temporary/spool.h"

struct key_entry {
	struct hash_link link;
	struct key_entry *next; /* in the order in which they were added */
	struct slice key;
	uint64_t payload[];
};

/* Zeroed, it is empty. Its user may put more in its arena. */
struct key_table {
	struct hash_table entries;
	struct arena arena;
	struct key_entry *first, *last;
};

struct key_entry *key_table_find(const struct key_table *table, struct slice key);

/* Adds a key that is not there, with a payload of zeroes. */
struct key_entry *key_table_add(struct key_table *table, struct slice key, size_t payload_size);
size_t key_table_memory(const struct key_table *table);
void key_table_clear(struct key_table *table);
void key_table_destroy(struct key_table *table);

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
	struct partition
		*filling[PARTITION_FANOUT]; /* the parts that the current one is split into */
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
