/* A hash table of keys as sql/types/key.h encodes them. */
#pragma once

#include "common/arena.h"
#include "common/hash.h"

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
