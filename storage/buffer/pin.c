/* Pinning a block: its buffer first, then its lock element, then the pin, and last the disk. */
#include "common/statistics.h"
#include "storage/buffer/cache.h"
#include "storage/image/image.h"
#include "storage/redo/record.h"

static void await_buffer(struct buffer *buffer)
{
	struct wait wait = {.event = WAIT_BUFFER_BUSY, .p1 = buffer->ref.address};

	wait_for(&buffer->waiters, latch_of(buffer), &wait);
}

void buffer_await_no_writer(struct buffer *buffer)
{
	while (buffer->writer)
		await_buffer(buffer);
}

/* A reader lets waiting writers go first, but only once, so that neither kind starves. */
static void await_reading(struct buffer *buffer)
{
	if (buffer->writers_waiting > 0 && buffer->readers > 0)
		await_buffer(buffer);
	buffer_await_no_writer(buffer);
}

static void await_writing(struct buffer *buffer)
{
	buffer->writers_waiting++;
	while (buffer->writer || buffer->readers > 0)
		await_buffer(buffer);
	buffer->writers_waiting--;
}

void buffer_begin_read(struct buffer *buffer)
{
	if (buffer->state == BUFFER_CR) {
		buffer->forced_reads += buffer->lost_lock;
		pool_place(buffer, PLACE_COLD);
	}
	buffer->state = BUFFER_READING;
	buffer->writer = true;
}

void buffer_end_read(struct buffer *buffer, bool sound)
{
	struct block_header *header = header_of(buffer);

	ASSERT(buffer->state == BUFFER_READING);
	buffer->writer = false;
	buffer->state = sound ? BUFFER_CURRENT : BUFFER_EMPTY;
	wake_all(&buffer->waiters);
	counters_of(buffer)->physical_reads++;
	stat_add(STAT_PHYSICAL_READS, 1);
	if (!sound)
		return;
	/* Which bytes were hints is forgotten, so all of them count. */
	buffer->hint_from = BLOCK_BODY_START;
	buffer->hint_to = header->flags & BLOCK_HAS_HINTS ? BLOCK_SIZE : BLOCK_BODY_START;
	header->flags = 0;
	buffer->ref.object = header->object;
	buffer->kind = header->kind;
	buffer->scn = header->scn;
	buffer->served = 0;
	scn_observe(header->scn);
}

static struct error *unreadable_block(struct block_ref ref, const char *what)
{
	return error_detail(
		error_new("XX001", "block %u of object %u is corrupt", ref.address, ref.object),
		"%s", what);
}

static struct error *read_block(struct buffer *buffer, struct block_ref ref)
{
	struct image *image = buffer->cache->blocks->image;
	struct block_transfer transfer = {ref.address, buffer->data};

	buffer_begin_read(buffer);
	latch_release(latch_of(buffer));
	struct error *error = image_read_blocks(image, &transfer, 1, WAIT_SEQUENTIAL_READ);

	if (!error) {
		enum block_condition found = image_examine_block(image, ref.address, buffer->data);

		if (found == BLOCK_BLANK)
			error = unreadable_block(ref, "It holds only zeros.");
		else if (found == BLOCK_DAMAGED)
			error = unreadable_block(ref, "Its checksum does not match.");
	}
	latch_acquire(latch_of(buffer));
	buffer_end_read(buffer, !error);
	return error;
}

static struct error *await_recovery(struct buffer *buffer)
{
	latch_release(latch_of(buffer));
	struct error *error = cache_await_unclaimed(buffer->cache, buffer->ref.address);

	latch_acquire(latch_of(buffer));
	return error;
}

/* Returns when the pin can be taken, and the buffer is current or may be formatted. */
static struct error *make_ready(struct buffer *buffer, struct block_ref ref, enum pin_mode mode)
{
	for (;;) {
		if (mode == PIN_READ)
			await_reading(buffer);
		else
			await_writing(buffer);
		if (LIKELY(buffer->state == BUFFER_CURRENT))
			return NULL;
		if (cache_is_claimed(buffer->cache, ref.address))
			TRY(await_recovery(buffer));
		else if (mode == PIN_NEW)
			return NULL;
		else
			TRY(read_block(buffer, ref));
	}
}

static void take_pin(struct buffer *buffer, enum pin_mode mode)
{
	ASSERT(buffer->element->mode >= (mode == PIN_READ ? ELEMENT_SHARED : ELEMENT_EXCLUSIVE));
	if (mode == PIN_READ) {
		buffer->readers++;
	} else {
		buffer->writer = true;
		buffer->formatted = false;
		buffer->changed = SCN_NONE;
	}
	buffer_check(buffer);
}

struct error *buffer_pin(struct buffer *buffer, struct block_ref ref, enum pin_mode mode)
{
	TRY(make_ready(buffer, ref, mode));
	if (mode == PIN_NEW) {
		buffer->ref.object = ref.object;
		if (buffer->state == BUFFER_CR)
			pool_place(buffer, PLACE_COLD);
		if (buffer->state != BUFFER_CURRENT) {
			buffer->state = BUFFER_NEW;
			*header_of(buffer) = (struct block_header){.address = ref.address};
		}
	} else if (header_of(buffer)->object != ref.object) {
		return error_detail(error_new("XX001", "block %u does not belong to object %u",
					      ref.address, ref.object),
				    "It is marked as a block of object %u.",
				    header_of(buffer)->object);
	}
	take_pin(buffer, mode);
	return NULL;
}

static void note_changes(struct buffer *buffer)
{
	const struct block_header *header = header_of(buffer);

	if (!buffer->dirty) {
		buffer->element->unwritten += !buffer->writing;
		buffer->dirty = true;
		buffer->first_change = buffer->changed;
	}
	buffer->state = BUFFER_CURRENT;
	buffer->kind = header->kind;
	buffer->scn = header->scn;
	buffer->served = 0;
}

void buffer_unpin(struct buffer *buffer)
{
	if (!buffer->writer) {
		ASSERT(buffer->readers > 0);
		buffer->readers--;
	} else {
		ASSERT(!buffer->formatted || buffer->changed != SCN_NONE);
		if (buffer->changed != SCN_NONE)
			note_changes(buffer);
		else if (buffer->state == BUFFER_NEW)
			buffer->state = BUFFER_EMPTY;
		buffer->writer = false;
	}
	buffer_check(buffer);
	if (buffer->readers == 0 && !wait_queue_is_empty(&buffer->waiters))
		wake_all(&buffer->waiters);
}

struct error *buffer_get(struct blocks *blocks, struct block_ref ref, enum pin_mode mode,
			 struct buffer **pinned)
{
	const struct coherence_operations *coherence = blocks->coherence.operations;
	struct buffer *buffer;

	if (ref.address == 0)
		return unreadable_block(ref, "No block has that address.");
	TRY(cache_reference(blocks->cache, ref, true, false, &buffer));
	struct error *error =
		coherence->enter(buffer->element, ref.address,
				 mode == PIN_READ ? ELEMENT_SHARED : ELEMENT_EXCLUSIVE, NULL);

	if (!error) {
		error = buffer_pin(buffer, ref, mode);
		if (error)
			coherence->leave(buffer->element);
	}
	if (error) {
		buffer_unreference(buffer);
		return error;
	}
	buffer_touch(buffer);
	counters_of(buffer)->db_block_gets++;
	latch_release(latch_of(buffer));
	stat_add(STAT_DB_BLOCK_GETS, 1);
	*pinned = buffer;
	return NULL;
}

struct buffer *buffer_get_if_held(struct blocks *blocks, struct block_ref ref)
{
	struct buffer *buffer = cache_find(blocks->cache, ref);

	if (!buffer)
		return NULL;
	bool available = buffer->state == BUFFER_CURRENT && !buffer->writer &&
			 buffer->readers == 0 && header_of(buffer)->object == ref.object &&
			 coherence_of(blocks->cache)->try_enter(buffer->element, ELEMENT_EXCLUSIVE);

	if (available) {
		buffer->references++;
		take_pin(buffer, PIN_WRITE);
	}
	latch_release(latch_of(buffer));
	return available ? buffer : NULL;
}

void buffer_release(struct buffer *buffer)
{
	latch_acquire(latch_of(buffer));
	buffer_unpin(buffer);
	coherence_of(buffer->cache)->leave(buffer->element);
	if (buffer->scanned)
		pool_cool(buffer);
	buffer_unreference(buffer);
}

const void *buffer_data(const struct buffer *buffer)
{
	return buffer->data;
}
