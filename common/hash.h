/* Hash functions, checksums, and an intrusive hash table. */
#pragma once

#include "common/base.h"

/* XXH3. The values are the same on every host and in every release, so they may be stored. */
uint64_t hash_bytes(const void *data, size_t size);
uint64_t hash_bytes_seeded(const void *data, size_t size, uint64_t seed);
uint64_t hash_integer(uint64_t value);
uint64_t hash_text(const char *text);

/* CRC32C. crc32c_extend(crc32c(a), b) is the checksum of a followed by b. */
uint32_t crc32c(const void *data, size_t size);
uint32_t crc32c_extend(uint32_t checksum, const void *data, size_t size);

struct hash_link {
	struct hash_link *next;
	uint64_t hash;
};

/*
 * A chained table that grows. Zeroed, it is empty. It knows only hashes: the caller compares the
 * keys, and does the latching. Never hash a pointer, or the order of a walk differs between runs.
 */
struct hash_table {
	struct hash_link **buckets;
	size_t bucket_count;
	size_t count;
	bool pooled; /* `buckets` is from the SGA */
	uint8_t use; /* an enum memory_use. Once set, it grows in the SGA, also after it is
			destroyed */
};

/* Frees the buckets, not the items, and leaves an empty table. */
void hash_table_destroy(struct hash_table *table);
void hash_table_insert(struct hash_table *table, struct hash_link *link, uint64_t hash);
void hash_table_remove(struct hash_table *table, struct hash_link *link);
/* The links with one hash. */
struct hash_link *hash_table_find(const struct hash_table *table, uint64_t hash);
struct hash_link *hash_table_find_next(const struct hash_link *link);
/* All links: the one after `link`, or the first for NULL. */
struct hash_link *hash_table_next(const struct hash_table *table, const struct hash_link *link);

static inline void *hash_item_at(struct hash_link *link, size_t offset)
{
	return link ? (char *)link - offset : NULL;
}

#define HASH_ITEM(link, type, member) ((type *)hash_item_at(link, offsetof(type, member)))

/* Declares `item`, and visits the items that were inserted with `hash`. */
#define HASH_FOR_EACH_MATCH(item, table, hash, type, member)                                       \
	for (type *item = HASH_ITEM(hash_table_find(table, hash), type, member); item;             \
	     item = HASH_ITEM(hash_table_find_next(&item->member), type, member))

/* Visits all items. The body may remove or free `item`, and must not insert. */
#define HASH_FOR_EACH(item, table, type, member)                                                   \
	for (type *item = HASH_ITEM(hash_table_next(table, NULL), type, member),                   \
		  *item##_after = NULL;                                                            \
	     item &&                                                                               \
	     (item##_after = HASH_ITEM(hash_table_next(table, &item->member), type, member),       \
	     true);                                                                                \
	     item = item##_after)
