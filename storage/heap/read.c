/* Scans a table, fetches single rows, and checks its blocks. */
#include "common/hash.h"
#include "common/runtime.h"
#include "common/statistics.h"
#include "storage/heap/chain.h"
#include "storage/transaction/state.h"

/* Walks the formatted blocks of a segment, after its header. */
struct block_walk {
	struct segment_layout layout;
	size_t extent;
	uint32_t offset; /* of the last block given, in that extent */
	uint32_t passed;
};

/* Gives the next block, and the adjacent ones that follow it; no blocks at the end. */
static struct extent walk_on(struct block_walk *walk)
{
	if (walk->passed + 1 >= walk->layout.used_blocks)
		return (struct extent){0};
	walk->passed++;
	if (++walk->offset == walk->layout.extents[walk->extent].blocks) {
		walk->extent++;
		walk->offset = 0;
	}
	struct extent extent = walk->layout.extents[walk->extent];

	return (struct extent){
		extent.first + walk->offset,
		MIN(extent.blocks - walk->offset, walk->layout.used_blocks - walk->passed)};
}

struct heap_scan {
	struct heap heap;
	struct snapshot snapshot;
	struct block_walk walk;
	bool large;
	uint32_t stretch; /* if more than 1, only one block of so many is read */
	block_address block;
	struct versions versions;
	uint16_t slot;
	struct arena *memory; /* the current block's rows */
	struct arena_mark block_mark;
};

static bool is_large(uint32_t blocks)
{
	const struct parameters *parameters = current_parameters();

	return blocks > (parameters->small_table_threshold ?: parameters->db_block_buffers / 4);
}

struct error *heap_scan_open(const struct heap *heap, const struct snapshot *snapshot,
			     struct arena *arena, struct heap_scan **scan)
{
	*scan = ARENA_NEW(arena, struct heap_scan);
	(*scan)->heap = *heap;
	(*scan)->snapshot = *snapshot;
	(*scan)->memory = arena_child(arena);
	TRY(segment_layout(snapshot->transaction->engine, heap->segment, arena,
			   &(*scan)->walk.layout));
	(*scan)->large = !heap->cache && is_large((*scan)->walk.layout.used_blocks);
	return NULL;
}

uint32_t heap_scan_thin_out(struct heap_scan *scan, uint32_t blocks)
{
	scan->stretch = scan->walk.layout.used_blocks / blocks + 1;
	return scan->stretch;
}

static struct extent next_blocks(struct heap_scan *scan)
{
	for (;;) {
		struct extent blocks = walk_on(&scan->walk);
		uint32_t number = scan->walk.passed;

		if (scan->stretch <= 1 || !blocks.blocks)
			return blocks;
		if (hash_integer(number / scan->stretch) % scan->stretch == number % scan->stretch)
			return (struct extent){blocks.first, 1};
	}
}

static struct error *read_next_block(struct heap_scan *scan, struct extent blocks)
{
	struct version_request request = {.block = {.ref = heap_ref(&scan->heap, blocks.first),
						    .scan_ahead = blocks.blocks - 1,
						    .large_scan = scan->large}};

	task_yield_if_long();
	TRY(task_check_interrupt());
	stat_add(STAT_TABLE_SCAN_BLOCKS, 1);
	scan->block = blocks.first;
	scan->slot = scan->versions.count = 0;
	arena_reset(scan->memory);
	TRY(versions_read(&scan->snapshot, &request, scan->memory, &scan->versions));
	scan->block_mark = arena_mark(scan->memory);
	return NULL;
}

struct error *heap_scan_next(struct heap_scan *scan, struct row *row)
{
	for (;;) {
		while (scan->slot < scan->versions.count) {
			struct row_version version = scan->versions.rows[scan->slot++];

			if (!version_is_row(version))
				continue;
			*row = (struct row){{scan->block, scan->slot - 1}, version.data};
			if (!(version.flags & ROW_CHAINED))
				return NULL;
			arena_release(scan->memory, scan->block_mark);
			return chain_read(&scan->heap, &scan->snapshot, version, scan->memory,
					  &row->data);
		}
		struct extent blocks = next_blocks(scan);

		if (!blocks.blocks) {
			*row = (struct row){0};
			return NULL;
		}
		TRY(read_next_block(scan, blocks));
	}
}

struct error *heap_scan_next_many(struct heap_scan *scan, struct row *rows, size_t *count)
{
	const struct row *end = rows + *count;
	struct row *row = rows;

	TRY(heap_scan_next(scan, row));
	row += row->data.data != NULL;

	const struct row_version *versions = scan->versions.rows;
	uint16_t slot = scan->slot, slots = scan->versions.count;
	block_address block = scan->block;

	/* A chained row takes the memory of the one before it, and so can only be the first. */
	for (; slot < slots && row < end && !(versions[slot].flags & ROW_CHAINED); slot++) {
		if (version_is_row(versions[slot]))
			*row++ = (struct row){{block, slot}, versions[slot].data};
	}
	scan->slot = slot;
	*count = (size_t)(row - rows);
	return NULL;
}

struct error *heap_fetch(const struct heap *heap, const struct snapshot *snapshot,
			 struct row_address address, enum read_intent intent, struct arena *arena,
			 struct row *row)
{
	struct version_request request = {.block.ref = heap_ref(heap, address.block),
					  .one_slot = true,
					  .slot = address.slot,
					  .intent = intent};
	struct versions versions;

	stat_add(STAT_TABLE_FETCH_BY_ROWID, 1);
	*row = (struct row){.address = address};
	TRY(versions_read(snapshot, &request, arena, &versions));
	if (!version_is_row(versions.rows[0]))
		return NULL;
	return chain_read(heap, snapshot, versions.rows[0], arena, &row->data);
}

static const char *find_fault(const struct heap_page *page)
{
	bool taken[BLOCK_SIZE] = {0};
	unsigned free_slots = 0;

	for (uint16_t i = 0; i < page->slot_count; i++) {
		struct row_slot slot = page_slots(page)[i];

		free_slots += !slot.flags;
		if (!page_slot_is_sound(page, slot) ||
		    (slot.flags && slot.offset < page->rows_start))
			return "a row lies out of bounds";
		if (memchr(taken + slot.offset, true, slot.capacity))
			return "two rows overlap";
		memset(taken + slot.offset, true, slot.capacity);
		if (slot.lock ? page->itl[slot.lock - 1].state != ITL_OPEN &&
					page->itl[slot.lock - 1].state != ITL_ENDED
			      : slot.flags & ROW_DELETED)
			return "a row's lock disagrees with the transaction list";
	}
	return free_slots == page->free_slots ? NULL : "its count of free slots is wrong";
}

static struct error *check_blocks(struct engine *engine, const struct heap *heap,
				  struct arena *arena)
{
	struct block_walk walk = {0};
	struct block_reading reading;

	TRY(segment_layout(engine, heap->segment, arena, &walk.layout));
	for (struct extent blocks = walk_on(&walk); blocks.blocks; blocks = walk_on(&walk)) {
		struct block_request request = {.ref = heap_ref(heap, blocks.first),
						.scan_ahead = blocks.blocks - 1};

		TRY(block_read(engine->blocks, &request, &reading));
		struct error *error = page_validate(reading.block, request.ref);
		const char *fault = error ? NULL : find_fault(reading.block);

		block_reading_release(&reading);
		TRY(fault ? corrupt_block(request.ref, fault) : error);
		task_yield_if_long();
	}
	return NULL;
}

struct error *heap_check(struct engine *engine, const struct heap *heap)
{
	struct arena arena = {0};
	struct error *error = check_blocks(engine, heap, &arena);

	arena_destroy(&arena);
	return error;
}
