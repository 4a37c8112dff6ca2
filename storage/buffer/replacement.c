/*
 * Replacement by touch count. A hit only counts; buffers move when a victim is sought. A pool is a
 * hot list followed by a cold one, and new blocks enter at the midpoint between them.
 */
#include "common/runtime.h"
#include "common/statistics.h"
#include "storage/buffer/cache.h"

#define LEAST_POOL 64
#define MOST_TOUCHES 65535
/* A release does not take the `lru` latch, so a task that found all buffers busy looks again. */
#define RETRY_INTERVAL (10 * MILLISECOND)
#define PATIENCE (60 * SECOND)

struct pool_choice {
	struct hash_link link;
	object_number object;
	enum buffer_pool pool;
};

/* ---- Pools ---- */

static void init_pool(struct cache *cache, enum buffer_pool which, struct buffer *buffers,
		      int64_t size, int64_t percent_hot)
{
	struct pool *pool = &cache->pools[which];

	pool->size = (uint32_t)size;
	pool->hot_limit = (uint32_t)(size * percent_hot / 100);
	pool->write_limit = MIN(pool->size / 4, 2 * WRITE_BATCH);
	for (size_t place = 0; place < PLACE_COUNT; place++)
		list_init(&pool->lists[place]);
	for (int64_t i = 0; i < size; i++) {
		buffers[i].pool = (uint8_t)which;
		pool_place_latched(&buffers[i], PLACE_FREE);
	}
}

struct error *pools_init(struct cache *cache)
{
	const struct parameters *parameters = current_parameters();
	int64_t keep = parameters->buffer_pool_keep;
	int64_t recycle = parameters->buffer_pool_recycle;
	int64_t rest = cache->size - keep - recycle;

	if (rest < LEAST_POOL || (keep > 0 && keep < LEAST_POOL) ||
	    (recycle > 0 && recycle < LEAST_POOL))
		return error_hint(
			error_new("22023", "a buffer pool needs at least %d blocks", LEAST_POOL),
			"buffer_pool_keep and buffer_pool_recycle are taken from "
			"db_block_buffers, and the default pool gets the rest.");
	init_pool(cache, POOL_DEFAULT, cache->buffers, rest, parameters->_db_percent_hot_default);
	init_pool(cache, POOL_KEEP, cache->buffers + rest, keep, parameters->_db_percent_hot_keep);
	init_pool(cache, POOL_RECYCLE, cache->buffers + rest + keep, recycle,
		  parameters->_db_percent_hot_recycle);
	return NULL;
}

void pools_destroy(struct cache *cache)
{
	HASH_FOR_EACH(choice, &cache->pool_choices, struct pool_choice, link)
		free(choice);
	hash_table_destroy(&cache->pool_choices);
}

static struct pool_choice *find_choice(struct cache *cache, object_number object)
{
	if (cache->pool_choices.count == 0)
		return NULL;
	HASH_FOR_EACH_MATCH(choice, &cache->pool_choices, hash_integer(object), struct pool_choice,
			    link) {
		if (choice->object == object)
			return choice;
	}
	return NULL;
}

void blocks_set_pool(struct blocks *blocks, object_number object, enum buffer_pool pool)
{
	struct cache *cache = blocks->cache;

	latch_acquire(&cache->lru);
	struct pool_choice *choice = find_choice(cache, object);

	if (choice) {
		hash_table_remove(&cache->pool_choices, &choice->link);
		free(choice);
	}
	if (pool != POOL_DEFAULT && cache->pools[pool].size > 0) {
		choice = NEW(struct pool_choice);
		choice->object = object;
		choice->pool = pool;
		hash_table_insert(&cache->pool_choices, &choice->link, hash_integer(object));
	}
	latch_release(&cache->lru);
}

/* ---- Moving buffers ---- */

void pool_place_latched(struct buffer *buffer, enum buffer_place place)
{
	struct pool *pool = &buffer->cache->pools[buffer->pool];

	if (buffer->place != PLACE_NONE) {
		list_remove(&buffer->pool_link);
		pool->lengths[buffer->place]--;
	}
	buffer->place = (uint8_t)place;
	if (place != PLACE_NONE) {
		list_push_front(&pool->lists[place], &buffer->pool_link);
		pool->lengths[place]++;
	}
}

void pool_place(struct buffer *buffer, enum buffer_place place)
{
	latch_acquire(&buffer->cache->lru);
	pool_place_latched(buffer, place);
	latch_release(&buffer->cache->lru);
}

void pool_cool(struct buffer *buffer)
{
	latch_acquire(&buffer->cache->lru);
	if (buffer->place == PLACE_COLD || buffer->place == PLACE_HOT)
		pool_place_latched(buffer, PLACE_AUXILIARY);
	latch_release(&buffer->cache->lru);
}

void buffer_touch(struct buffer *buffer)
{
	nanoseconds now = time_recent();

	buffer->scanned = false;
	if (buffer->touches > 0 &&
	    now - buffer->touched < current_parameters()->_db_aging_touch_time * SECOND)
		return;
	buffer->touched = now;
	buffer->touches = MIN(buffer->touches + 1, MOST_TOUCHES);
}

static struct buffer *tail_of(struct pool *pool, enum buffer_place place)
{
	return LIST_BACK(&pool->lists[place], struct buffer, pool_link);
}

/* The `lru` latch comes second in the order, so with it held a partition's can only be tried. */
static bool try_latch(struct buffer *buffer)
{
	struct partition *partition = atomic_load(&buffer->partition);

	if (!partition || !latch_try_acquire(&partition->latch))
		return false;
	if (atomic_load(&buffer->partition) == partition)
		return true;
	latch_release(&partition->latch);
	return false;
}

static void cross_midpoint(struct pool *pool)
{
	uint32_t cool_count = (uint32_t)current_parameters()->_db_aging_cool_count;
	struct buffer *buffer = tail_of(pool, PLACE_HOT);

	pool_place_latched(buffer, PLACE_COLD);
	/* With no hot side, the count that has just been halved is all that keeps a buffer. */
	if (pool->hot_limit > 0 && try_latch(buffer)) {
		buffer->touches = MIN(buffer->touches, cool_count);
		latch_release(latch_of(buffer));
	}
}

/* ---- The victim search ---- */

/* Where a latched buffer from the tail goes next. PLACE_NONE makes it the victim. */
static enum buffer_place judge(struct buffer *buffer)
{
	uint32_t criterion = (uint32_t)current_parameters()->_db_aging_hot_criteria;

	if (buffer->touches > criterion) {
		uint32_t stay_count = (uint32_t)current_parameters()->_db_aging_stay_count;

		buffer->touches = stay_count >= criterion ? buffer->touches / 2 : stay_count;
		stat_add(STAT_HOT_BUFFERS_MOVED, 1);
		return PLACE_HOT;
	}
	if (buffer->references > 0 || buffer->writing)
		return PLACE_COLD;
	return buffer->dirty ? PLACE_WRITE : PLACE_NONE;
}

static struct buffer *next_candidate(struct pool *pool)
{
	if (pool->lengths[PLACE_AUXILIARY] > 0)
		return tail_of(pool, PLACE_AUXILIARY);
	if (pool->lengths[PLACE_WRITE] >= pool->write_limit)
		return NULL;
	return tail_of(pool, PLACE_COLD);
}

/* Returns a bound victim with its latch held, or NULL after one round. */
static struct buffer *search(struct pool *pool)
{
	for (uint32_t step = 0; step < 2 * pool->size; step++) {
		/* After a round in vain, the hot side is searched too. */
		uint32_t hot_limit = step < pool->size ? pool->hot_limit : 0;

		if (pool->lengths[PLACE_HOT] > hot_limit)
			cross_midpoint(pool);
		struct buffer *buffer = next_candidate(pool);

		if (!buffer)
			break;
		if (!try_latch(buffer)) {
			pool_place_latched(buffer, PLACE_COLD);
			continue;
		}
		enum buffer_place place = judge(buffer);

		pool_place_latched(buffer, place);
		if (place == PLACE_NONE)
			return buffer;
		latch_release(latch_of(buffer));
	}
	return NULL;
}

/* With the `lru` latch held, which it releases if it finds a buffer. */
static struct buffer *take(struct cache *cache, struct pool *pool)
{
	struct buffer *buffer = LIST_FRONT(&pool->lists[PLACE_FREE], struct buffer, pool_link);

	if (buffer) {
		pool_place_latched(buffer, PLACE_NONE);
		latch_release(&cache->lru);
		return buffer;
	}
	buffer = search(pool);
	if (pool->lengths[PLACE_WRITE] >= (buffer ? pool->write_limit / 4 : 1))
		wake_all(&cache->dbwr_idle);
	if (buffer) {
		latch_release(&cache->lru);
		cache_put_element(cache, buffer_unbind(buffer));
	}
	return buffer;
}

static struct error *why_no_buffer(struct cache *cache)
{
	if (atomic_load(&cache->refusing))
		return error_new("57P01", "the instance is stopping");
	return error_hint(error_new("53200", "every buffer in the cache is in use"),
			  "Raise db_block_buffers.");
}

struct error *pool_take_victim(struct cache *cache, object_number object, bool may_wait,
			       struct buffer **victim)
{
	nanoseconds give_up = 0;

	stat_add(STAT_FREE_BUFFER_REQUESTS, 1);
	latch_acquire(&cache->lru);
	const struct pool_choice *choice = find_choice(cache, object);
	struct pool *pool = &cache->pools[choice ? choice->pool : POOL_DEFAULT];

	while (!(*victim = take(cache, pool))) {
		nanoseconds now = time_now();
		struct wait wait = {.event = WAIT_FREE_BUFFER, .deadline = now + RETRY_INTERVAL};

		if (give_up == 0)
			give_up = now + PATIENCE;
		if (!may_wait || now >= give_up || atomic_load(&cache->refusing)) {
			latch_release(&cache->lru);
			return may_wait ? why_no_buffer(cache) : NULL;
		}
		wait_for(&cache->free_buffer, &cache->lru, &wait);
	}
	return NULL;
}
