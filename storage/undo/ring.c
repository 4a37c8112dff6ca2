#include "storage/undo/ring.h"

#include "common/runtime.h"
#include "storage/space/map.h"
#include "storage/space/segment_header.h"
#include "storage/transaction/horizon.h"

#define RESERVED_BLOCKS 2 /* the segment's header and the transaction table */
#define LEAST_EXTENT_UNITS 8
#define LEAST_SPARE_ROOM 512

static struct ring_extent *new_extent(struct ring *ring, struct extent blocks, scn_t newest_end)
{
	struct ring_extent *extent = NEW(struct ring_extent);

	extent->blocks = blocks;
	ring->statistics.extents++;
	extent->newest_end = newest_end;
	ring->statistics.blocks += blocks.blocks;
	return extent;
}

struct error *ring_open(struct engine *engine, struct ring *ring, struct segment segment)
{
	struct arena arena = {0};
	struct segment_layout layout = {0};
	struct error *error = segment_layout(engine, segment, &arena, &layout);

	ring->segment = segment;
	latch_init(&ring->latch, LATCH_ROLLBACK_SEGMENT);
	list_init(&ring->extents);
	for (size_t i = 0; !error && i < layout.extent_count; i++) {
		struct extent blocks = layout.extents[i];

		if (i == 0)
			blocks = (struct extent){blocks.first + RESERVED_BLOCKS,
						 blocks.blocks - RESERVED_BLOCKS};
		/* Queries on other instances may still need what the last life wrote. */
		ring->head = new_extent(ring, blocks, scn_current());
		list_push_back(&ring->extents, &ring->head->link);
		ring->statistics.head_block = blocks.blocks;
	}
	arena_destroy(&arena);
	return error;
}

void ring_destroy(struct ring *ring)
{
	LIST_FOR_EACH_SAFE(extent, &ring->extents, struct ring_extent, link)
		free(extent);
}

static struct ring_extent *extent_after(struct ring *ring, struct ring_extent *extent)
{
	return LIST_AFTER(&ring->extents, extent, struct ring_extent, link)
		       ?: LIST_FRONT(&ring->extents, struct ring_extent, link);
}

/* How many more units rollback_max_size allows. */
static uint32_t units_to_grow(const struct ring_statistics *statistics)
{
	uint64_t most = current_parameters()->rollback_max_size / BLOCK_SIZE;
	uint64_t size = statistics->blocks + RESERVED_BLOCKS;

	return size < most ? (uint32_t)((most - size) / UNIT_BLOCKS) : 0;
}

static void note_if_cornered(struct ring *ring)
{
	bool cornered = extent_after(ring, ring->head)->users &&
			(ring->found_no_room || !units_to_grow(&ring->statistics));

	atomic_store_explicit(&ring->is_cornered, cornered, memory_order_relaxed);
}

static void move_head(struct ring *ring, struct ring_extent *extent)
{
	ring->spare_count = 0;
	ring->found_no_room = false;
	ring->head = extent;
	ring->statistics.head_block = 0;
	ring->statistics.wraps++;
	note_if_cornered(ring);
}

/* Enters the next extent, if all its transactions ended at or before `scn`. */
static bool reuse_next(struct ring *ring, scn_t scn)
{
	latch_acquire(&ring->latch);
	struct ring_extent *next = extent_after(ring, ring->head);
	bool reusable = next->users == 0 && next->newest_end <= scn;

	if (reusable)
		move_head(ring, next);
	latch_release(&ring->latch);
	return reusable;
}

static struct error *ring_is_full(const struct ring *ring)
{
	struct error *error =
		error_new("53100", "rollback segment %u is full", ring->segment.object);

	error_detail(error, "Its oldest undo belongs to a transaction that is still open.");
	return error_hint(error, "Raise rollback_max_size, or commit more often.");
}

static struct error *splice_extent(struct engine *engine, struct ring *ring)
{
	struct ring_statistics statistics = ring_statistics(ring);
	uint32_t units = units_to_grow(&statistics);
	struct extent blocks;

	if (!units)
		return ring_is_full(ring);
	TRY(segment_extend(engine, ring->segment, LEAST_EXTENT_UNITS, units, &blocks));
	latch_acquire(&ring->latch);
	struct ring_extent *extent = new_extent(ring, blocks, SCN_NONE);

	list_insert_after(&ring->head->link, &extent->link);
	ring->statistics.extends++;
	move_head(ring, extent);
	latch_release(&ring->latch);
	return NULL;
}

static struct error *advance_head(struct engine *engine, struct ring *ring)
{
	if (reuse_next(ring, horizon_get(engine)))
		return NULL;
	struct error *error = splice_extent(engine, ring);

	/* Writers go before readers: an old snapshot may now get "snapshot too old". */
	if (error && reuse_next(ring, SCN_INFINITE)) {
		error_free(error);
		return NULL;
	}
	if (error_is(error, "53100") || error_is(error, "54000")) {
		latch_acquire(&ring->latch);
		ring->found_no_room = units_to_grow(&ring->statistics) > 0;
		note_if_cornered(ring);
		latch_release(&ring->latch);
	}
	return error;
}

static void join_extent(struct ring_lease *lease, struct ring_extent *extent)
{
	const struct bytes *extents = &lease->extents;

	if (extents->size && ((struct ring_extent **)(extents->data + extents->size))[-1] == extent)
		return;
	extent->users++;
	bytes_append(&lease->extents, &extent, sizeof(struct ring_extent *));
}

static bool try_take_block(struct ring *ring, struct ring_lease *lease, struct undo_cursor *cursor)
{
	bool taken = true;

	latch_acquire(&ring->latch);
	if (!lease->cursor.block && ring->spare_count)
		*cursor = ring->spare[--ring->spare_count];
	else if (ring->statistics.head_block < ring->head->blocks.blocks)
		*cursor = (struct undo_cursor){
			.extent = ring->head,
			.block = ring->head->blocks.first + ring->statistics.head_block++,
			.sequence = (uint32_t)scn_next(),
		};
	else
		taken = false;
	if (taken)
		join_extent(lease, cursor->extent);
	latch_release(&ring->latch);
	return taken;
}

struct error *ring_take_block(struct engine *engine, struct ring *ring, struct ring_lease *lease,
			      struct undo_cursor *cursor)
{
	struct error *error = NULL;

	if (try_take_block(ring, lease, cursor))
		return NULL;
	mutex_lock(&ring->advancing, WAIT_UNDO_EXTENSION);
	while (!error && !try_take_block(ring, lease, cursor))
		error = advance_head(engine, ring);
	mutex_unlock(&ring->advancing);
	return error;
}

void ring_lease_block(struct ring *ring, struct ring_lease *lease, block_address block)
{
	struct ring_extent *found = NULL;

	latch_acquire(&ring->latch);
	LIST_FOR_EACH(extent, &ring->extents, struct ring_extent, link)
		if (block - extent->blocks.first < extent->blocks.blocks)
			found = extent;
	if (found)
		join_extent(lease, found);
	/* As if the head had just filled this extent, so that all the free ones lie ahead. */
	if (found && found != ring->head) {
		list_remove(&found->link);
		list_insert_after(&ring->head->link, &found->link);
		ring->head = found;
		ring->statistics.head_block = found->blocks.blocks;
	}
	latch_release(&ring->latch);
}

void ring_release(struct ring *ring, struct ring_lease *lease, scn_t scn)
{
	struct ring_extent **extents = (struct ring_extent **)lease->extents.data;

	latch_acquire(&ring->latch);
	for (size_t i = 0; i < lease->extents.size / sizeof(struct ring_extent *); i++) {
		extents[i]->users--;
		extents[i]->newest_end = MAX(extents[i]->newest_end, scn);
	}
	if (lease->cursor.extent == ring->head &&
	    lease->cursor.used + LEAST_SPARE_ROOM <= BLOCK_SIZE &&
	    ring->spare_count < RING_SPARE_BLOCKS)
		ring->spare[ring->spare_count++] = lease->cursor;
	note_if_cornered(ring);
	latch_release(&ring->latch);
	lease->extents.size = 0;
	lease->cursor = (struct undo_cursor){0};
}

static bool is_surplus(const struct ring *ring, const struct ring_extent *extent, scn_t scn)
{
	uint64_t rest = (uint64_t)(ring->statistics.blocks - extent->blocks.blocks) * BLOCK_SIZE;

	return extent != ring->head &&
	       extent->blocks.first != ring->segment.header + RESERVED_BLOCKS && !extent->users &&
	       extent->newest_end <= scn && rest >= current_parameters()->rollback_optimal_size;
}

/* Takes such an extent out of the ring, if there is one. */
static struct extent take_surplus(struct ring *ring, scn_t scn)
{
	struct extent blocks = {0};

	latch_acquire(&ring->latch);
	LIST_FOR_EACH(extent, &ring->extents, struct ring_extent, link) {
		if (!is_surplus(ring, extent, scn))
			continue;
		blocks = extent->blocks;
		list_remove(&extent->link);
		free(extent);
		ring->statistics.extents--;
		ring->statistics.blocks -= blocks.blocks;
		ring->statistics.shrinks++;
		note_if_cornered(ring);
		break;
	}
	latch_release(&ring->latch);
	return blocks;
}

struct error *ring_shrink(struct engine *engine, struct ring *ring, scn_t scn)
{
	uint16_t number = ring->segment.object;
	struct buffer *table;

	for (;;) {
		struct extent blocks = take_surplus(ring, scn);

		if (!blocks.blocks)
			return NULL;
		/* X on the segment's one element takes its blocks out of all other caches. */
		TRY(buffer_get(engine->blocks, undo_ref(number, ring->segment.header + 1),
			       PIN_WRITE, &table));
		buffer_release(table);
		blocks_discard_range(engine->blocks, undo_ref(number, blocks.first), blocks.blocks);
		TRY(segment_free_extent(engine, ring->segment, blocks));
	}
}

struct ring_statistics ring_statistics(struct ring *ring)
{
	latch_acquire(&ring->latch);
	struct ring_statistics statistics = ring->statistics;

	for (struct list *link = ring->extents.next; link != &ring->head->link; link = link->next)
		statistics.head_extent++;
	latch_release(&ring->latch);
	return statistics;
}
