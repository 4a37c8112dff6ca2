#include "storage/space/allocator.h"

#include "common/hash.h"
#include "common/task.h"
#include "storage/space/map.h"
#include "storage/space/segment_header.h"

/* This instance's share of one segment. */
struct stock {
	struct hash_link link;
	struct segment segment;
	_Atomic block_address insert_target;
	struct mutex mutex; /* guards the rest, and changes of the target */
	block_address blocks[UNIT_BLOCKS];
	unsigned next, count;
};

struct note {
	struct segment segment;
	block_address block;
	bool retired;
	scn_t scn;
};

struct allocator {
	struct latch latch; /* guards the stocks' table and the notes */
	struct hash_table stocks;
	struct bytes notes;
	struct mutex publishing; /* held while notes are out of the list, so a drop can wait */
};

struct allocator *allocator_create(void)
{
	struct allocator *allocator = NEW(struct allocator);

	latch_init(&allocator->latch, LATCH_SPACE);
	return allocator;
}

void allocator_destroy(struct allocator *allocator)
{
	HASH_FOR_EACH(stock, &allocator->stocks, struct stock, link)
		free(stock);
	hash_table_destroy(&allocator->stocks);
	bytes_destroy(&allocator->notes);
	free(allocator);
}

static struct stock *find_stock(struct allocator *allocator, object_number object)
{
	HASH_FOR_EACH_MATCH(stock, &allocator->stocks, hash_integer(object), struct stock, link)
		if (stock->segment.object == object)
			return stock;
	return NULL;
}

static struct stock *stock_of(struct allocator *allocator, struct segment segment)
{
	latch_acquire(&allocator->latch);
	struct stock *stock = find_stock(allocator, segment.object);

	if (!stock) {
		stock = NEW(struct stock);
		stock->segment = segment;
		hash_table_insert(&allocator->stocks, &stock->link, hash_integer(segment.object));
	}
	latch_release(&allocator->latch);
	return stock;
}

/* A change to a segment's header, and the other blocks that are pinned for it. */
struct refill {
	struct engine *engine;
	struct change *change;
	struct buffer *header;
	struct buffer *pins[UNIT_BLOCKS];
	unsigned pin_count;
};

static struct error *take_reusable(struct refill *refill, struct stock *stock)
{
	const struct segment_header *header = buffer_data(refill->header);

	for (uint32_t i = 0; i < header->extent_count; i++) {
		uint32_t extent = (header->reusable_extent + i) % header->extent_count;

		TRY(map_take_reusable(refill->engine, refill->change, header->extents[extent],
				      &refill->pins[0], stock->blocks, &stock->count));
		if (stock->count) {
			refill->pin_count = 1;
			CHANGE_SET(refill->change, refill->header, header->reusable_extent, extent);
			CHANGE_SET(refill->change, refill->header, header->reusable_blocks,
				   header->reusable_blocks - stock->count);
			return NULL;
		}
	}
	return corrupt_block(segment_header_ref(stock->segment),
			     "it counts free blocks that the space map lacks");
}

/* The unformatted rest of the extent in which the high-water mark lies. */
static struct extent above_high_water(const struct segment_header *header)
{
	uint32_t offset = header->used_blocks;
	const struct extent *extent = header->extents;

	for (; offset >= extent->blocks; extent++)
		offset -= extent->blocks;
	return (struct extent){extent->first + offset, extent->blocks - offset};
}

/* Formats blocks and raises the mark in one change, so a scan meets only formatted blocks. */
static struct error *take_fresh(struct refill *refill, struct block_source source,
				struct stock *stock)
{
	const struct segment_header *header = buffer_data(refill->header);
	struct extent fresh = above_high_water(header);
	/* Hashed elements may be pinned by anyone, so holding one while asking for more is unsafe.
	 */
	uint32_t wanted = source.gc_locks ? 1 : MAX(header->used_blocks / 4, 1U);

	wanted = MIN(wanted, MIN(fresh.blocks, UNIT_BLOCKS));
	if (wanted > 1)
		blocks_prepare_new(refill->engine->blocks, block_source_ref(source, fresh.first),
				   wanted);
	while (stock->count < wanted) {
		block_address address = fresh.first + stock->count;
		struct buffer **pin = &refill->pins[refill->pin_count];

		TRY(buffer_get(refill->engine->blocks, block_source_ref(source, address), PIN_NEW,
			       pin));
		refill->pin_count++;
		change_format(refill->change, *pin, BLOCK_EMPTY);
		CHANGE_SET(refill->change, refill->header, header->used_blocks,
			   header->used_blocks + 1);
		stock->blocks[stock->count++] = address;
	}
	return NULL;
}

/* Leaves the stock empty if the segment needs another extent. */
static struct error *refill_stock(struct engine *engine, struct block_source source,
				  struct stock *stock)
{
	struct refill refill = {.engine = engine};
	struct error *error = NULL;

	stock->next = stock->count = 0;
	TRY(change_open(engine, 1 + UNIT_BLOCKS, segment_header_ref(source.segment), PIN_WRITE,
			&refill.change, &refill.header));
	const struct segment_header *header = buffer_data(refill.header);

	if (header->reusable_blocks)
		error = take_reusable(&refill, stock);
	else if (header->used_blocks < header->allocated_blocks)
		error = take_fresh(&refill, source, stock);
	change_close(refill.change, refill.header);
	for (unsigned i = 0; i < refill.pin_count; i++)
		buffer_release(refill.pins[i]);
	return error;
}

static struct error *take_from_stock(struct engine *engine, struct block_source source,
				     struct stock *stock, block_address *block)
{
	while (stock->next == stock->count) {
		struct extent added;

		TRY(refill_stock(engine, source, stock));
		if (!stock->count)
			TRY(segment_extend(engine, source.segment, 1, MAX_EXTENT_UNITS, &added));
	}
	*block = stock->blocks[stock->next++];
	return NULL;
}

struct error *allocator_take(struct engine *engine, struct block_source source,
			     block_address *block)
{
	struct stock *stock = stock_of(engine->allocator, source.segment);

	mutex_lock(&stock->mutex, WAIT_SPACE_ALLOCATION);
	struct error *error = take_from_stock(engine, source, stock, block);

	mutex_unlock(&stock->mutex);
	return error;
}

struct error *allocator_insert_target(struct engine *engine, struct block_source source,
				      block_address full, block_address *block)
{
	struct stock *stock = stock_of(engine->allocator, source.segment);
	struct error *error = NULL;

	*block = stock->insert_target;
	if (*block && *block != full)
		return NULL;
	mutex_lock(&stock->mutex, WAIT_SPACE_ALLOCATION);
	*block = stock->insert_target;
	if (!*block || *block == full) {
		error = take_from_stock(engine, source, stock, block);
		stock->insert_target = error ? 0 : *block;
	}
	mutex_unlock(&stock->mutex);
	return error;
}

static void add_note(struct allocator *allocator, struct note note)
{
	latch_acquire(&allocator->latch);
	bytes_append(&allocator->notes, &note, sizeof(note));
	latch_release(&allocator->latch);
}

void allocator_note_room(struct engine *engine, struct segment segment, block_address block,
			 scn_t scn)
{
	add_note(engine->allocator, (struct note){segment, block, false, scn});
}

void allocator_note_retired(struct engine *engine, struct segment segment, block_address block,
			    scn_t scn)
{
	add_note(engine->allocator, (struct note){segment, block, true, scn});
}

static struct error *publish(struct engine *engine, struct note note)
{
	struct change *change;
	struct buffer *buffer;
	struct buffer *map;
	bool marked = false;

	TRY(change_open(engine, 2, segment_header_ref(note.segment), PIN_WRITE, &change, &buffer));
	const struct segment_header *header = buffer_data(buffer);
	struct error *error = map_mark_reusable(engine, change, note.block, &map, &marked);

	if (marked)
		CHANGE_SET(change, buffer, header->reusable_blocks, header->reusable_blocks + 1);
	change_close(change, buffer);
	if (!error)
		buffer_release(map);
	return error;
}

/* Moves to `taken` the notes of one object, or those of any object up to an SCN. */
static void take_notes(struct allocator *allocator, object_number object, scn_t horizon,
		       struct bytes *taken)
{
	latch_acquire(&allocator->latch);
	struct note *notes = (struct note *)allocator->notes.data;
	size_t kept = 0;

	for (size_t i = 0; i < allocator->notes.size / sizeof(*notes); i++) {
		if (object ? notes[i].segment.object == object : notes[i].scn <= horizon)
			bytes_append(taken, &notes[i], sizeof(*notes));
		else
			notes[kept++] = notes[i];
	}
	allocator->notes.size = kept * sizeof(*notes);
	latch_release(&allocator->latch);
}

struct error *allocator_publish_notes(struct engine *engine, scn_t horizon)
{
	struct allocator *allocator = engine->allocator;
	struct bytes ripe = {0};
	struct error *error = NULL;

	mutex_lock(&allocator->publishing, WAIT_SPACE_ALLOCATION);
	take_notes(allocator, 0, horizon, &ripe);
	for (size_t i = 0; !error && i < ripe.size / sizeof(struct note); i++) {
		error = publish(engine, ((const struct note *)ripe.data)[i]);
		task_yield_if_long();
	}
	mutex_unlock(&allocator->publishing);
	bytes_destroy(&ripe);
	return error;
}

struct error *allocator_give_back(struct engine *engine)
{
	struct allocator *allocator = engine->allocator;

	latch_acquire(&allocator->latch);
	struct note *notes = (struct note *)allocator->notes.data;

	for (size_t i = 0; i < allocator->notes.size / sizeof(*notes); i++)
		if (!notes[i].retired)
			notes[i].scn = SCN_NONE;
	HASH_FOR_EACH(stock, &allocator->stocks, struct stock, link) {
		struct note note = {.segment = stock->segment, .block = stock->insert_target};

		if (note.block)
			bytes_append(&allocator->notes, &note, sizeof(note));
		while (stock->next < stock->count) {
			note.block = stock->blocks[stock->next++];
			bytes_append(&allocator->notes, &note, sizeof(note));
		}
	}
	latch_release(&allocator->latch);
	return allocator_publish_notes(engine, SCN_NONE);
}

void allocator_forget(struct engine *engine, object_number object)
{
	struct allocator *allocator = engine->allocator;
	struct bytes dropped = {0};

	mutex_lock(&allocator->publishing, WAIT_SPACE_ALLOCATION);
	latch_acquire(&allocator->latch);
	struct stock *stock = find_stock(allocator, object);

	if (stock)
		hash_table_remove(&allocator->stocks, &stock->link);
	latch_release(&allocator->latch);
	take_notes(allocator, object, SCN_NONE, &dropped);
	mutex_unlock(&allocator->publishing);
	bytes_destroy(&dropped);
	free(stock);
}
