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

/* A block has one note at most, so an old snapshot cannot make them pile up. */
struct note {
	struct hash_link link;
	struct segment segment;
	block_address block;
	bool retired;
	scn_t scn, newest_scn; /* of the first and the last time that it was noted */
};

struct allocator {
	struct latch latch; /* guards the stocks' table and the notes */
	struct hash_table stocks;
	struct hash_table notes;
	struct mutex publishing; /* held while notes are out of the table, so a drop can wait */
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
	HASH_FOR_EACH(note, &allocator->notes, struct note, link)
		free(note);
	hash_table_destroy(&allocator->notes);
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
	/* Anyone may pin a hashed element, so holding one while asking for more is unsafe. */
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

/* The latch is held. */
static void add_note(struct allocator *allocator, struct segment segment, block_address block,
		     scn_t scn, bool retired)
{
	HASH_FOR_EACH_MATCH(note, &allocator->notes, hash_integer(block), struct note, link) {
		if (note->block == block && note->segment.object == segment.object) {
			note->retired |= retired;
			note->newest_scn = MAX(note->newest_scn, scn);
			note->scn = note->retired ? note->newest_scn : MIN(note->scn, scn);
			return;
		}
	}
	struct note *note = NEW(struct note);

	*note = (struct note){.segment = segment,
			      .block = block,
			      .retired = retired,
			      .scn = scn,
			      .newest_scn = scn};
	hash_table_insert(&allocator->notes, &note->link, hash_integer(block));
}

void allocator_note_room(struct engine *engine, struct segment segment, block_address block,
			 scn_t scn)
{
	latch_acquire(&engine->allocator->latch);
	add_note(engine->allocator, segment, block, scn, false);
	latch_release(&engine->allocator->latch);
}

void allocator_note_retired(struct engine *engine, struct segment segment, block_address block,
			    scn_t scn)
{
	latch_acquire(&engine->allocator->latch);
	add_note(engine->allocator, segment, block, scn, true);
	latch_release(&engine->allocator->latch);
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

/* The latch is held. */
static void remove_note(struct allocator *allocator, struct note *note)
{
	hash_table_remove(&allocator->notes, &note->link);
	free(note);
}

/* A block that has been noted again since the horizon keeps a note for that. */
static void take_ripe_notes(struct allocator *allocator, scn_t horizon, struct bytes *ripe)
{
	latch_acquire(&allocator->latch);
	HASH_FOR_EACH(note, &allocator->notes, struct note, link) {
		if (note->scn > horizon)
			continue;
		bytes_append(ripe, note, sizeof(*note));
		note->scn = note->newest_scn;
		if (note->scn <= horizon)
			remove_note(allocator, note);
	}
	latch_release(&allocator->latch);
}

static void put_back(struct allocator *allocator, const struct note *note)
{
	latch_acquire(&allocator->latch);
	add_note(allocator, note->segment, note->block, note->scn, note->retired);
	latch_release(&allocator->latch);
}

struct error *allocator_publish_notes(struct engine *engine, scn_t horizon)
{
	struct allocator *allocator = engine->allocator;
	struct bytes ripe = {0};
	struct error *error = NULL;

	mutex_lock(&allocator->publishing, WAIT_SPACE_ALLOCATION);
	take_ripe_notes(allocator, horizon, &ripe);
	for (size_t i = 0; i < ripe.size / sizeof(struct note); i++) {
		const struct note *note = (const struct note *)ripe.data + i;

		if (may_go_on(error))
			error = error_first(publish(engine, *note), error);
		if (!may_go_on(error))
			put_back(allocator, note);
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
	HASH_FOR_EACH(note, &allocator->notes, struct note, link)
		if (!note->retired)
			note->scn = SCN_NONE;
	HASH_FOR_EACH(stock, &allocator->stocks, struct stock, link) {
		if (stock->insert_target)
			add_note(allocator, stock->segment, stock->insert_target, SCN_NONE, false);
		while (stock->next < stock->count)
			add_note(allocator, stock->segment, stock->blocks[stock->next++], SCN_NONE,
				 false);
	}
	latch_release(&allocator->latch);
	return allocator_publish_notes(engine, SCN_NONE);
}

void allocator_forget(struct engine *engine, object_number object)
{
	struct allocator *allocator = engine->allocator;

	mutex_lock(&allocator->publishing, WAIT_SPACE_ALLOCATION);
	latch_acquire(&allocator->latch);
	struct stock *stock = find_stock(allocator, object);

	if (stock)
		hash_table_remove(&allocator->stocks, &stock->link);
	HASH_FOR_EACH(note, &allocator->notes, struct note, link)
		if (note->segment.object == object)
			remove_note(allocator, note);
	latch_release(&allocator->latch);
	mutex_unlock(&allocator->publishing);
	free(stock);
}
