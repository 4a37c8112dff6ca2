/* Which buffer holds which block, and which element covers it. */
#include "storage/buffer/cache.h"

#include <stdio.h>

#include "common/runtime.h"
#include "common/sga.h"
#include "storage/redo/thread.h"

/* ---- Life ---- */

static struct error *allocate_buffers(struct cache *cache)
{
	void *headers;
	void *memory;

	TRY(sga_allocate(SGA_BUFFER_CACHE, "buffer headers", cache->size * sizeof(struct buffer),
			 &headers));
	TRY(sga_allocate(SGA_BUFFER_CACHE, "db_block_buffers", (size_t)cache->size * BLOCK_SIZE,
			 &memory));
	cache->buffers = headers;
	for (size_t i = 0; i < cache->size; i++) {
		cache->buffers[i].cache = cache;
		cache->buffers[i].data = (uint8_t *)memory + i * BLOCK_SIZE;
	}
	return NULL;
}

struct error *cache_create(struct blocks *blocks, struct cache **created)
{
	const struct parameters *parameters = current_parameters();
	struct cache *cache;
	void *memory;

	TRY(sga_allocate(SGA_FIXED, "buffer cache", sizeof(*cache), &memory));
	cache = memory;
	cache->blocks = blocks;
	cache->size = (uint32_t)parameters->db_block_buffers;
	cache->read_ahead = (uint32_t)parameters->db_file_multiblock_read_count;
	for (size_t i = 0; i < PARTITION_COUNT; i++)
		latch_init(&cache->partitions[i].latch, LATCH_CACHE_CHAINS);
	latch_init(&cache->lru, LATCH_CACHE_LRU);
	latch_init(&cache->claims, LATCH_CLAIMS);
	write_queues_init(&cache->queues);
	object_pings_init(&cache->object_pings);
	TRY(allocate_buffers(cache));
	TRY(pools_init(cache));
	*created = cache;
	return NULL;
}

void cache_destroy(struct cache *cache)
{
	for (size_t i = 0; i < PARTITION_COUNT; i++) {
		hash_table_destroy(&cache->partitions[i].buffers);
		hash_table_destroy(&cache->partitions[i].elements);
	}
	pools_destroy(cache);
	object_pings_destroy(&cache->object_pings);
	free(cache->claimed);
}

void cache_refuse(struct cache *cache)
{
	atomic_store(&cache->refusing, true);
	latch_acquire(&cache->claims);
	wake_all(&cache->claims_lifted);
	latch_release(&cache->claims);
}

void buffer_check(const struct buffer *buffer)
{
	enum element_mode mode = buffer->element->mode;
	bool filling = buffer->state == BUFFER_READING || buffer->state == BUFFER_NEW;

	ASSERT(mode != ELEMENT_NULL || (buffer->state != BUFFER_CURRENT && !filling));
	ASSERT(!(buffer->dirty || buffer->writing) ||
	       (mode == ELEMENT_EXCLUSIVE && buffer->state == BUFFER_CURRENT));
	ASSERT(!buffer->writer || buffer->readers == 0);
	ASSERT(buffer->references >= buffer->readers + buffer->writer);
	ASSERT(!filling || buffer->writer);
}

/* ---- Elements ---- */

struct element_name_text element_name_format(struct element_name name)
{
	struct element_name_text formatted;

	(void)snprintf(formatted.text, sizeof(formatted.text), "BL:%u:%u", name.id1, name.id2);
	return formatted;
}

static uint64_t hash_name(struct element_name name)
{
	return hash_integer((uint64_t)name.id2 << 32 | name.id1);
}

/* The tables use the low bits of the hash. */
static struct partition *partition_for(struct cache *cache, uint64_t hash)
{
	return &cache->partitions[(hash >> 48) % PARTITION_COUNT];
}

static struct element *look_up_element(struct partition *partition, struct element_name name,
				       uint64_t hash)
{
	HASH_FOR_EACH_MATCH(element, &partition->elements, hash, struct element, link) {
		if (element->name.id1 == name.id1 && element->name.id2 == name.id2)
			return element;
	}
	return NULL;
}

struct element *cache_find_element(struct cache *cache, struct element_name name)
{
	uint64_t hash = hash_name(name);
	struct partition *partition = partition_for(cache, hash);

	latch_acquire(&partition->latch);
	struct element *element = look_up_element(partition, name, hash);

	if (!element)
		latch_release(&partition->latch);
	return element;
}

static struct element *get_element(struct cache *cache, struct partition *partition,
				   struct element_name name)
{
	uint64_t hash = hash_name(name);
	struct element *element = look_up_element(partition, name, hash);

	if (!element) {
		element = coherence_of(cache)->create(cache->blocks->coherence.context, name);
		element->name = name;
		element->latch = &partition->latch;
		list_init(&element->buffers);
		hash_table_insert(&partition->elements, &element->link, hash);
	}
	element->references++;
	return element;
}

void cache_put_element(struct cache *cache, struct element *element)
{
	struct partition *partition = CONTAINER_OF(element->latch, struct partition, latch);
	bool last = --element->references == 0;

	if (last)
		hash_table_remove(&partition->elements, &element->link);
	latch_release(&partition->latch);
	if (last)
		coherence_of(cache)->destroy(element);
}

void cache_visit_elements(struct cache *cache, void (*visit)(void *context, struct element *),
			  void *context)
{
	for (size_t i = 0; i < PARTITION_COUNT; i++) {
		struct partition *partition = &cache->partitions[i];

		latch_acquire(&partition->latch);
		HASH_FOR_EACH(element, &partition->elements, struct element, link)
			visit(context, element);
		latch_release(&partition->latch);
	}
}

void cache_invalidate_element(struct cache *cache, struct element *element)
{
	LIST_FOR_EACH(buffer, &element->buffers, struct buffer, element_link) {
		ASSERT(!buffer->dirty && !buffer->writing && !buffer->writer && !buffer->readers);
		if (buffer->state != BUFFER_CURRENT)
			continue;
		buffer->x_to_null += element->mode == ELEMENT_EXCLUSIVE;
		copy_retire(buffer);
	}
}

/* ---- Buffers ---- */

/* Where a block's buffer is, or would be. */
struct location {
	struct partition *partition;
	uint64_t hash;
};

static struct location locate(struct cache *cache, struct block_ref ref)
{
	uint64_t hash = hash_name(element_name_of(ref));

	return (struct location){partition_for(cache, hash),
				 ref.element ? hash_integer(ref.address) : hash};
}

static struct buffer *look_up(struct location location, struct block_ref ref)
{
	HASH_FOR_EACH_MATCH(buffer, &location.partition->buffers, location.hash, struct buffer,
			    link) {
		if (buffer->ref.address == ref.address && buffer->ref.element == ref.element &&
		    (ref.element == 0 || buffer->element->name.id1 == ref.object))
			return buffer;
	}
	return NULL;
}

/* A pin goes on to read all these. Asked for together, their cache misses overlap. */
static void prefetch(const struct buffer *buffer)
{
	for (size_t offset = 0; offset < 4 * CACHE_LINE; offset += CACHE_LINE) {
		__builtin_prefetch(buffer->data + offset);
		__builtin_prefetch((const uint8_t *)buffer + offset);
		__builtin_prefetch((const uint8_t *)buffer->element + offset);
	}
}

struct buffer *cache_find(struct cache *cache, struct block_ref ref)
{
	struct location location = locate(cache, ref);

	latch_acquire(&location.partition->latch);
	struct buffer *buffer = look_up(location, ref);

	if (buffer)
		prefetch(buffer);
	else
		latch_release(&location.partition->latch);
	return buffer;
}

static void bind_buffer(struct buffer *buffer, struct location location, struct block_ref ref)
{
	struct element *element =
		get_element(buffer->cache, location.partition, element_name_of(ref));

	buffer->ref = ref;
	buffer->element = element;
	buffer->state = BUFFER_EMPTY;
	buffer->kind = 0;
	buffer->lost_lock = false;
	buffer->scn = SCN_NONE;
	buffer->touches = buffer->served = buffer->soft_pings = 0;
	buffer->x_to_null = buffer->forced_reads = buffer->forced_writes = buffer->false_pings = 0;
	list_push_back(&element->buffers, &buffer->element_link);
	element->buffer_count++;
	hash_table_insert(&location.partition->buffers, &buffer->link, location.hash);
	atomic_store(&buffer->partition, location.partition);
	pool_place(buffer, PLACE_COLD);
}

struct element *buffer_unbind(struct buffer *buffer)
{
	struct element *element = buffer->element;

	ASSERT(buffer->references == 0 && !buffer->dirty && !buffer->writing);
	hash_table_remove(&atomic_load(&buffer->partition)->buffers, &buffer->link);
	list_remove(&buffer->element_link);
	element->buffer_count--;
	buffer->element = NULL;
	atomic_store(&buffer->partition, NULL);
	return element;
}

struct error *cache_reference(struct cache *cache, struct block_ref ref, bool may_wait,
			      bool scanned, struct buffer **referenced)
{
	struct buffer *buffer = cache_find(cache, ref);

	*referenced = NULL;
	if (!buffer) {
		struct location location = locate(cache, ref);
		struct buffer *victim;

		TRY(pool_take_victim(cache, ref.object, may_wait, &victim));
		if (!victim)
			return NULL;
		latch_acquire(&location.partition->latch);
		buffer = look_up(location, ref);
		if (buffer) {
			pool_place(victim, PLACE_FREE);
		} else {
			buffer = victim;
			buffer->scanned = scanned;
			bind_buffer(buffer, location, ref);
		}
	}
	buffer->references++;
	*referenced = buffer;
	return NULL;
}

void buffer_unreference(struct buffer *buffer)
{
	ASSERT(buffer->references > 0);
	if (--buffer->references == 0 && !wait_queue_is_empty(&buffer->waiters))
		wake_all(&buffer->waiters);
	latch_release(latch_of(buffer));
}

bool buffer_latch_if_bound(struct buffer *buffer)
{
	for (;;) {
		struct partition *partition = atomic_load(&buffer->partition);

		if (!partition)
			return false;
		latch_acquire(&partition->latch);
		if (atomic_load(&buffer->partition) == partition)
			return true;
		latch_release(&partition->latch);
	}
}

/* ---- Dropping ---- */

/* Releases the latch. */
static void drop(struct buffer *buffer)
{
	struct cache *cache = buffer->cache;
	struct element *element = buffer_unbind(buffer);

	pool_place(buffer, PLACE_FREE);
	cache_put_element(cache, element);
}

/* Does one step towards discarding the buffer. False once it is not among these blocks. */
static bool discard_step(struct buffer *buffer, struct block_ref first, uint32_t count,
			 struct write_request *request)
{
	struct redo *redo = buffer->cache->blocks->redo;

	if (!buffer_latch_if_bound(buffer))
		return false;
	struct latch *latch = latch_of(buffer);
	scn_t scn = buffer->scn;

	if (buffer->ref.object != first.object || buffer->ref.address - first.address >= count) {
		latch_release(latch);
		return false;
	}
	if (buffer->references > 0 || buffer->writing) {
		wait_on(&buffer->waiters, latch, WAIT_BUFFER_BUSY);
		latch_release(latch);
	} else if (buffer->dirty && !redo_is_durable(redo, scn)) {
		/* Its X lock goes with it. */
		latch_release(latch);
		redo_flush(redo, scn);
	} else {
		buffer->element->unwritten -= buffer->dirty;
		buffer->dirty = false;
		drop(buffer);
		request->blocks++;
		return false;
	}
	return true;
}

void blocks_discard_range(struct blocks *blocks, struct block_ref first, uint32_t count)
{
	struct cache *cache = blocks->cache;
	struct write_request request;

	write_request_begin(&request, &cache->queues, QUEUE_DROP);
	write_request_await_turn(&request);
	for (size_t i = 0; i < cache->size; i++) {
		while (discard_step(&cache->buffers[i], first, count, &request))
			continue;
		if (i % 256 == 0)
			task_yield_if_long();
	}
	write_request_end(&request);
}

void blocks_discard_object(struct blocks *blocks, object_number object)
{
	blocks_discard_range(blocks, (struct block_ref){.object = object}, UINT32_MAX);
	blocks_set_pool(blocks, object, POOL_DEFAULT);
	object_pings_forget(&blocks->cache->object_pings, object);
}

void blocks_flush_cache(struct blocks *blocks)
{
	struct cache *cache = blocks->cache;

	cache_write_up_to(cache, scn_current(), NULL, NULL);
	for (size_t i = 0; i < cache->size; i++) {
		struct buffer *buffer = &cache->buffers[i];

		if (!buffer_latch_if_bound(buffer))
			continue;
		if (buffer->references == 0 && !buffer->dirty && !buffer->writing)
			drop(buffer);
		else
			latch_release(latch_of(buffer));
		task_yield_if_long();
	}
}
