#include "sql/executor/key_table.h"

#include "common/memory.h"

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
