/*
 * Writing blocks: for pings, for checkpoints, and to make buffers free. queues.h says whose turn it
 * is. All go through one kind of batch, which copies its blocks, so that they stay in use during
 * the write.
 */
#include "common/log.h"
#include "common/statistics.h"
#include "storage/buffer/cache.h"
#include "storage/image/image.h"
#include "storage/redo/thread.h"

struct batch {
	struct cache *cache;
	struct write_request request;
	uint8_t *memory;
	size_t capacity, count;
	scn_t newest;
	struct buffer *buffers[WRITE_BATCH];
	struct block_transfer transfers[WRITE_BATCH];
};

/* A buffer that was due for writing. It may hold another block by now. */
struct candidate {
	block_address address;
	uint32_t index;
};

/* ---- Batches ---- */

static void batch_init(struct batch *batch, struct cache *cache, size_t capacity)
{
	batch->cache = cache;
	batch->capacity = MIN(capacity, WRITE_BATCH);
	batch->memory = xaligned(IO_ALIGNMENT, batch->capacity * BLOCK_SIZE);
	batch->count = 0;
	batch->newest = SCN_NONE;
}

static bool is_writable(const struct buffer *buffer)
{
	return buffer->dirty && !buffer->writing && !buffer->writer;
}

/* The buffer's latch is held. */
static void batch_add(struct batch *batch, struct buffer *buffer)
{
	struct block_header *copy = (void *)(batch->memory + batch->count * BLOCK_SIZE);

	buffer_check(buffer);
	ASSERT(is_writable(buffer) && batch->count < batch->capacity);
	memcpy(copy, buffer->data, BLOCK_SIZE);
	if (buffer->hint_from < buffer->hint_to)
		copy->flags |= BLOCK_HAS_HINTS;
	buffer->dirty = false;
	buffer->writing = true;
	batch->newest = MAX(batch->newest, copy->scn);
	batch->transfers[batch->count] = (struct block_transfer){buffer->ref.address, copy};
	batch->buffers[batch->count++] = buffer;
}

static void end_write(struct buffer *buffer)
{
	latch_acquire(latch_of(buffer));
	buffer->writing = false;
	buffer->element->unwritten -= !buffer->dirty;
	counters_of(buffer)->physical_writes++;
	wake_all(&buffer->waiters);
	latch_release(latch_of(buffer));
}

/* With no latch. Leaves the batch empty. */
static void batch_write(struct batch *batch)
{
	struct blocks *blocks = batch->cache->blocks;

	if (batch->count == 0)
		return;
	qsort(batch->transfers, batch->count, sizeof(*batch->transfers), compare_addresses);
	redo_flush(blocks->redo, batch->newest);
	ASSERT(redo_is_durable(blocks->redo, batch->newest));
	struct error *error =
		image_write_blocks(blocks->image, batch->transfers, batch->count, WAIT_DATA_WRITE);

	if (error)
		fatal("could not write blocks: %s", error->message);
	for (size_t i = 0; i < batch->count; i++)
		end_write(batch->buffers[i]);
	stat_add(STAT_PHYSICAL_WRITES, (int64_t)batch->count);
	batch->request.blocks += batch->count;
	batch->count = 0;
	batch->newest = SCN_NONE;
}

/* ---- Pings ---- */

static void gather_element(struct batch *batch, struct element *element, block_address wanted,
			   struct forced_writes *writes)
{
	LIST_FOR_EACH(buffer, &element->buffers, struct buffer, element_link) {
		if (batch->count == batch->capacity)
			return;
		if (!is_writable(buffer))
			continue;
		bool is_wanted = wanted == 0 || buffer->ref.address == wanted;

		batch_add(batch, buffer);
		buffer->forced_writes++;
		buffer->false_pings += !is_wanted;
		writes->wanted += is_wanted;
		writes->others += !is_wanted;
	}
}

static void await_any_write(struct element *element)
{
	LIST_FOR_EACH(buffer, &element->buffers, struct buffer, element_link) {
		if (buffer->writing) {
			wait_on(&buffer->waiters, element->latch, WAIT_WRITE_COMPLETE);
			return;
		}
	}
	UNREACHABLE();
}

struct forced_writes cache_write_element(struct cache *cache, struct element *element,
					 block_address wanted)
{
	struct forced_writes writes = {0};
	struct batch batch;

	if (element->unwritten == 0)
		return writes;
	batch_init(&batch, cache, element->unwritten);
	write_request_begin(&batch.request, &cache->queues, QUEUE_PING);
	while (element->unwritten > 0) {
		gather_element(&batch, element, wanted, &writes);
		if (batch.count == 0) {
			await_any_write(element);
			continue;
		}
		latch_release(element->latch);
		batch_write(&batch);
		latch_acquire(element->latch);
	}
	write_request_end(&batch.request);
	free(batch.memory);
	return writes;
}

/* ---- Checkpoints ---- */

/* A change shows only once its pin is released, so a pinned buffer may have one. */
static bool may_be_due(const struct buffer *buffer, scn_t scn)
{
	return buffer->writer || buffer->writing || (buffer->dirty && buffer->first_change <= scn);
}

static int compare_candidates(const void *left, const void *right)
{
	const struct candidate *a = left;
	const struct candidate *b = right;

	if (a->address != b->address)
		return a->address < b->address ? -1 : 1;
	return (a->index > b->index) - (a->index < b->index);
}

static size_t list_candidates(struct cache *cache, scn_t scn, struct candidate **candidates)
{
	struct bytes list = {0};

	for (uint32_t i = 0; i < cache->size; i++) {
		struct buffer *buffer = &cache->buffers[i];

		if (i % 256 == 0)
			task_yield_if_long();
		if (!buffer_latch_if_bound(buffer))
			continue;
		struct candidate candidate = {buffer->ref.address, i};

		if (may_be_due(buffer, scn))
			bytes_append(&list, &candidate, sizeof(candidate));
		latch_release(latch_of(buffer));
	}
	size_t count = list.size / sizeof(**candidates);

	*candidates = (struct candidate *)(void *)list.data;
	if (count > 0)
		qsort(*candidates, count, sizeof(**candidates), compare_candidates);
	return count;
}

/*
 * Waits until the buffer can be judged. A ping may be waiting for a buffer in the batch, and this
 * one's writer for that ping, so the batch goes first.
 */
static void await_idle(struct batch *batch, struct buffer *buffer)
{
	buffer->references++;
	latch_release(latch_of(buffer));
	batch_write(batch);
	latch_acquire(latch_of(buffer));
	while (buffer->writer || buffer->writing)
		wait_on(&buffer->waiters, latch_of(buffer), WAIT_WRITE_COMPLETE);
	if (--buffer->references == 0)
		wake_all(&buffer->waiters);
}

void cache_write_up_to(struct cache *cache, scn_t scn, write_pause *pause, void *context)
{
	struct candidate *candidates;
	size_t count = list_candidates(cache, scn, &candidates);
	struct batch batch;

	if (count == 0)
		return;
	batch_init(&batch, cache, MIN(count, WRITE_BATCH / 2));
	write_request_begin(&batch.request, &cache->queues, QUEUE_CHECKPOINT);
	for (size_t i = 0; i < count; i++) {
		struct buffer *buffer = &cache->buffers[candidates[i].index];

		if (batch.count == 0)
			write_request_await_turn(&batch.request);
		if (!buffer_latch_if_bound(buffer))
			continue;
		if (buffer->writer || buffer->writing)
			await_idle(&batch, buffer);
		if (may_be_due(buffer, scn)) {
			batch_add(&batch, buffer);
			stat_add(STAT_CHECKPOINT_WRITES, 1);
		}
		latch_release(latch_of(buffer));
		if (batch.count < batch.capacity)
			continue;
		batch_write(&batch);
		if (pause && i + 1 < count)
			pause(context, i + 1, count);
	}
	batch_write(&batch);
	write_request_end(&batch.request);
	free(batch.memory);
	free(candidates);
}

/* ---- DBWR ---- */

/* They stay on the write list meanwhile, which bounds how much of a pool can wait for the disk. */
static size_t list_aged(struct cache *cache, struct buffer *aged[WRITE_BATCH])
{
	size_t count = 0;

	for (size_t which = 0; which < POOL_COUNT; which++) {
		struct list *list = &cache->pools[which].lists[PLACE_WRITE];

		for (struct buffer *buffer = LIST_BACK(list, struct buffer, pool_link);
		     buffer && count < WRITE_BATCH;
		     buffer = LIST_BEFORE(list, buffer, struct buffer, pool_link))
			aged[count++] = buffer;
	}
	return count;
}

static void write_aged(struct batch *batch, struct buffer *const *aged, size_t count)
{
	write_request_begin(&batch->request, &batch->cache->queues, QUEUE_AGED);
	write_request_await_turn(&batch->request);
	for (size_t i = 0; i < count; i++) {
		if (!buffer_latch_if_bound(aged[i]))
			continue;
		if (is_writable(aged[i]))
			batch_add(batch, aged[i]);
		latch_release(latch_of(aged[i]));
	}
	batch_write(batch);
	write_request_end(&batch->request);
}

static void dbwr_main(void *argument)
{
	struct cache *cache = argument;
	struct buffer *aged[WRITE_BATCH];
	struct batch batch;

	batch_init(&batch, cache, WRITE_BATCH);
	latch_acquire(&cache->lru);
	while (!cache->stopping) {
		size_t count = list_aged(cache, aged);

		if (count == 0) {
			wait_on(&cache->dbwr_idle, &cache->lru, WAIT_DAEMON_IDLE);
			continue;
		}
		latch_release(&cache->lru);
		write_aged(&batch, aged, count);
		latch_acquire(&cache->lru);
		for (size_t i = 0; i < count; i++) {
			if (aged[i]->place == PLACE_WRITE)
				pool_place_latched(aged[i], PLACE_AUXILIARY);
		}
		wake_all(&cache->free_buffer);
	}
	latch_release(&cache->lru);
	free(batch.memory);
}

void dbwr_start(struct cache *cache)
{
	struct task_options options = {
		.name = "DBWR", .description = "Database writer", .urgent = true};

	cache->dbwr = task_spawn(&options, dbwr_main, cache);
}

void dbwr_stop(struct cache *cache)
{
	latch_acquire(&cache->lru);
	cache->stopping = true;
	wake_all(&cache->dbwr_idle);
	latch_release(&cache->lru);
	task_join(cache->dbwr);
	cache->dbwr = NULL;
}
