/* Reading without taking a block from its writer, both ends of it; and working ahead. */
#include "common/statistics.h"
#include "storage/buffer/cache.h"
#include "storage/image/image.h"

#define MOST_AHEAD 128
/* A reader that has missed a moving block so often queues for its lock. */
#define MOST_FETCHES 4

/* ---- Working ahead ---- */

/* Adjacent blocks whose buffers are referenced. */
struct run {
	struct buffer *buffers[MOST_AHEAD];
	size_t count;
};

/* Binds buffers to as many blocks as can be had at once, and asks for all their locks together. */
static void solicit_run(struct cache *cache, struct block_ref ref, uint32_t count,
			enum element_mode mode, bool scanned, struct run *run)
{
	for (run->count = 0; run->count < count && ref.address != 0; ref.address++) {
		struct buffer *buffer;

		error_free(cache_reference(cache, ref, false, scanned, &buffer));
		if (!buffer)
			break;
		coherence_of(cache)->solicit(buffer->element, mode);
		latch_release(latch_of(buffer));
		run->buffers[run->count++] = buffer;
		/* So that a small pool is not taken up by one task. */
		count = MIN(count, cache->pools[buffer->pool].size / 8);
	}
	for (size_t i = 0; i < run->count; i++) {
		struct element *element = run->buffers[i]->element;

		latch_acquire(element->latch);
		coherence_of(cache)->settle(element);
		latch_release(element->latch);
	}
}

static void release_run(struct run *run)
{
	for (size_t i = 0; i < run->count; i++) {
		latch_acquire(latch_of(run->buffers[i]));
		buffer_unreference(run->buffers[i]);
	}
}

void blocks_prepare_new(struct blocks *blocks, struct block_ref first, uint32_t count)
{
	struct run run;

	if (first.element != 0)
		return;
	solicit_run(blocks->cache, first, MIN(count, MOST_AHEAD), ELEMENT_EXCLUSIVE, false, &run);
	release_run(&run);
}

static bool begin_read_ahead(struct buffer *buffer)
{
	latch_acquire(latch_of(buffer));
	bool begun = buffer->state != BUFFER_CURRENT && !buffer->writer &&
		     !cache_is_claimed(buffer->cache, buffer->ref.address) &&
		     coherence_of(buffer->cache)->try_enter(buffer->element, ELEMENT_SHARED);

	if (begun)
		buffer_begin_read(buffer);
	latch_release(latch_of(buffer));
	return begun;
}

/* Whatever goes wrong here is left for the task that wants the block to find. */
static void read_run(struct cache *cache, const struct run *run)
{
	struct image *image = cache->blocks->image;
	struct block_transfer transfers[MOST_AHEAD];
	struct buffer *buffers[MOST_AHEAD];
	size_t count = 0;

	for (size_t i = 0; i < run->count; i++) {
		struct buffer *buffer = run->buffers[i];

		if (!begin_read_ahead(buffer))
			continue;
		transfers[count] = (struct block_transfer){buffer->ref.address, buffer->data};
		buffers[count++] = buffer;
	}
	if (count == 0)
		return;
	struct error *error = image_read_blocks(image, transfers, count, WAIT_SCATTERED_READ);

	for (size_t i = 0; i < count; i++) {
		bool sound = !error && image_examine_block(image, transfers[i].address,
							   transfers[i].data) == BLOCK_SOUND;

		latch_acquire(latch_of(buffers[i]));
		buffer_end_read(buffers[i], sound);
		coherence_of(cache)->leave(buffers[i]->element);
		latch_release(latch_of(buffers[i]));
	}
	stat_add(STAT_PHYSICAL_READS_AHEAD, (int64_t)count - 1);
	error_free(error);
}

/* A block that has a buffer was in an earlier run, or is in use: either way no run starts there. */
static void read_ahead(struct cache *cache, const struct block_request *request)
{
	struct buffer *buffer = cache_find(cache, request->ref);
	uint32_t count = 1 + MIN(request->scan_ahead, cache->read_ahead - 1);
	struct run run;

	if (buffer) {
		latch_release(latch_of(buffer));
		return;
	}
	solicit_run(cache, request->ref, count, ELEMENT_SHARED, request->large_scan, &run);
	read_run(cache, &run);
	release_run(&run);
}

/* ---- The reader ---- */

/* Called with the latch held, and returns with it. It may leave `reading` empty. */
static struct error *try_reading(struct buffer *buffer, const struct block_request *request,
				 bool may_fetch, struct block_reading *reading)
{
	const struct coherence_operations *coherence = coherence_of(buffer->cache);
	struct element *element = buffer->element;
	instance_id holder = NO_INSTANCE;
	struct error *error;

	TRY(coherence->enter(element, request->ref.address, ELEMENT_SHARED,
			     may_fetch ? &holder : NULL));
	if (holder != NO_INSTANCE) {
		scn_t limit = request->as_of == SCN_NONE ? SCN_NONE : copy_draw_limit();

		latch_release(element->latch);
		error = coherence->fetch(element, holder, request, reading);
		latch_acquire(element->latch);
		if (reading->memory && request->as_of != SCN_NONE)
			copy_keep(buffer, request, reading, limit);
		return error;
	}
	error = buffer_pin(buffer, request->ref, PIN_READ);
	if (error) {
		coherence->leave(element);
		return error;
	}
	reading->pin = buffer;
	reading->block = buffer->data;
	return NULL;
}

struct error *block_read(struct blocks *blocks, const struct block_request *request,
			 struct block_reading *reading)
{
	struct cache *cache = blocks->cache;
	struct error *error = NULL;
	struct buffer *buffer;

	*reading = (struct block_reading){0};
	if (request->ref.address == 0)
		return error_new("XX001", "object %u refers to block 0", request->ref.object);
	if (request->scan_ahead > 0 && request->ref.element == 0)
		read_ahead(cache, request);
	TRY(cache_reference(cache, request->ref, true, request->large_scan, &buffer));
	copy_reuse(buffer, request, reading);
	for (unsigned tries = 0; !error && !reading->pin && !reading->memory; tries++)
		error = try_reading(buffer, request, tries < MOST_FETCHES, reading);
	if (!request->large_scan)
		buffer_touch(buffer);
	counters_of(buffer)->consistent_gets++;
	stat_add(STAT_CONSISTENT_GETS, 1);
	if (reading->pin) {
		latch_release(latch_of(buffer));
		return NULL;
	}
	if (buffer->scanned)
		pool_cool(buffer);
	buffer_unreference(buffer);
	return error;
}

void block_reading_release(struct block_reading *reading)
{
	if (reading->pin)
		buffer_release(reading->pin);
	free(reading->memory);
	*reading = (struct block_reading){0};
}

/* ---- The holder ---- */

/*
 * A current buffer is copied without entering its element. So readers are served right up to a
 * ping, and never delay one.
 */
static struct error *copy_current(struct buffer *buffer, struct block_ref ref, void *copy,
				  struct served_copy *served)
{
	const struct coherence_operations *coherence = coherence_of(buffer->cache);
	struct element *element = buffer->element;

	buffer_await_no_writer(buffer);
	if (buffer->state != BUFFER_CURRENT || header_of(buffer)->object != ref.object) {
		if (!coherence->try_enter(element, ELEMENT_EXCLUSIVE))
			return NULL;
		struct error *error = buffer_pin(buffer, ref, PIN_READ);

		if (!error)
			buffer_unpin(buffer);
		coherence->leave(element);
		TRY(error);
	}
	memcpy(copy, buffer->data, BLOCK_SIZE);
	*served = (struct served_copy){.found = true,
				       .exclusive = element->mode == ELEMENT_EXCLUSIVE,
				       .repeats = ++buffer->served};
	return NULL;
}

struct error *cache_copy_for_peer(struct cache *cache, struct block_ref ref, void *copy,
				  struct served_copy *served)
{
	struct element *element = cache_find_element(cache, element_name_of(ref));
	struct buffer *buffer;

	*served = (struct served_copy){0};
	if (!element)
		return NULL;
	bool held = element->mode != ELEMENT_NULL;

	latch_release(element->latch);
	if (!held)
		return NULL;
	TRY(cache_reference(cache, ref, true, false, &buffer));
	struct error *error = copy_current(buffer, ref, copy, served);

	buffer_unreference(buffer);
	return error;
}
