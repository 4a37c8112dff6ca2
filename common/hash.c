#include "common/hash.h"

#include <endian.h>
#include <isa-l/crc.h>
#include <xxhash.h>

#include "common/memory.h"

#define FIRST_BUCKETS 16

uint64_t hash_bytes(const void *data, size_t size)
{
	return XXH3_64bits(data, size);
}

uint64_t hash_bytes_seeded(const void *data, size_t size, uint64_t seed)
{
	return XXH3_64bits_withSeed(data, size, seed);
}

uint64_t hash_integer(uint64_t value)
{
	uint64_t little_endian = htole64(value);

	return hash_bytes(&little_endian, sizeof(little_endian));
}

uint64_t hash_text(const char *text)
{
	return hash_bytes(text, strlen(text));
}

uint32_t crc32c(const void *data, size_t size)
{
	return crc32c_extend(0, data, size);
}

uint32_t crc32c_extend(uint32_t checksum, const void *data, size_t size)
{
	unsigned char *next = (unsigned char *)data;

	/* ISA-L takes an int for the size, and leaves both inversions to its caller. */
	while (size > 0) {
		size_t piece = MIN(size, GIB);

		checksum = ~crc32_iscsi(next, (int)piece, ~checksum);
		next += piece;
		size -= piece;
	}
	return checksum;
}

void hash_table_destroy(struct hash_table *table)
{
	if (table->pooled)
		memory_free(table->buckets);
	else
		free(table->buckets);
	*table = (struct hash_table){.use = table->use};
}

/* Callers often pick one of several tables by the low bits, so the high ones are folded in. */
static size_t bucket_of(const struct hash_table *table, uint64_t hash)
{
	return (hash ^ (hash >> 32)) & (table->bucket_count - 1);
}

static void link_into_bucket(struct hash_table *table, struct hash_link *link)
{
	struct hash_link **bucket = &table->buckets[bucket_of(table, link->hash)];

	link->next = *bucket;
	*bucket = link;
}

static void grow(struct hash_table *table)
{
	struct hash_table old = *table;

	table->bucket_count = old.bucket_count ? 2 * old.bucket_count : FIRST_BUCKETS;
	table->pooled = table->use != MEMORY_UNSET;
	table->buckets =
		table->pooled
			? memory_zeroed(table->use, table->bucket_count * sizeof(*table->buckets))
			: xcalloc(table->bucket_count, sizeof(*table->buckets));
	for (size_t i = 0; i < old.bucket_count; i++) {
		while (old.buckets[i]) {
			struct hash_link *link = old.buckets[i];

			old.buckets[i] = link->next;
			link_into_bucket(table, link);
		}
	}
	hash_table_destroy(&old);
}

void hash_table_insert(struct hash_table *table, struct hash_link *link, uint64_t hash)
{
	/* Each stranger in a chain costs a cache miss, which is dearer than an empty bucket. */
	if (2 * table->count >= table->bucket_count)
		grow(table);
	link->hash = hash;
	link_into_bucket(table, link);
	table->count++;
}

void hash_table_remove(struct hash_table *table, struct hash_link *link)
{
	ASSERT(table->count > 0);
	struct hash_link **place = &table->buckets[bucket_of(table, link->hash)];

	for (; *place != link; place = &(*place)->next)
		ASSERT(*place);
	*place = link->next;
	table->count--;
}

static struct hash_link *first_with_hash(struct hash_link *link, uint64_t hash)
{
	while (link && link->hash != hash)
		link = link->next;
	return link;
}

struct hash_link *hash_table_find(const struct hash_table *table, uint64_t hash)
{
	return table->count ? first_with_hash(table->buckets[bucket_of(table, hash)], hash) : NULL;
}

struct hash_link *hash_table_find_next(const struct hash_link *link)
{
	return first_with_hash(link->next, link->hash);
}

struct hash_link *hash_table_next(const struct hash_table *table, const struct hash_link *link)
{
	if (link && link->next)
		return link->next;
	for (size_t i = link ? bucket_of(table, link->hash) + 1 : 0; i < table->bucket_count; i++) {
		if (table->buckets[i])
			return table->buckets[i];
	}
	return NULL;
}
