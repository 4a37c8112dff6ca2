/* Checks the segments' lists of extents against the space map. */
#include "storage/space/map.h"
#include "storage/space/root.h"
#include "storage/space/segment_header.h"

struct owned_unit {
	block_address first;
	object_number owner;
	bool listed; /* by its owner's header */
};

_Static_assert(offsetof(struct owned_unit, first) == 0, "units are compared as addresses");

static struct error *collect_unit(void *context, block_address first, struct unit unit)
{
	struct owned_unit owned = {.first = first, .owner = unit.owner};

	bytes_append(context, &owned, sizeof(owned));
	return NULL;
}

static struct error *check_segment(struct engine *engine, struct segment segment,
				   struct bytes *units, struct arena *arena)
{
	struct segment_layout layout;
	uint32_t total = 0;

	TRY(segment_layout(engine, segment, arena, &layout));
	for (size_t i = 0; i < layout.extent_count; i++) {
		struct extent extent = layout.extents[i];

		for (uint32_t offset = 0; offset < extent.blocks; offset += UNIT_BLOCKS) {
			struct owned_unit key = {.first = extent.first + offset};
			struct owned_unit *unit =
				bsearch(&key, units->data, units->size / sizeof(key), sizeof(key),
					compare_addresses);

			if (!unit || unit->owner != segment.object || unit->listed)
				return corrupt_block(segment_header_ref(segment),
						     "an extent disagrees with the space map");
			unit->listed = true;
		}
		total += extent.blocks;
	}
	if (total != layout.allocated_blocks)
		return corrupt_block(segment_header_ref(segment), "its extents do not add up");
	return NULL;
}

static struct error *check_all(struct engine *engine, struct bytes *units, struct arena *arena)
{
	struct root_block root;
	struct segment *segments;
	size_t count;

	TRY(map_walk(engine, collect_unit, units));
	TRY(segment_list(engine, arena, &segments, &count));
	for (size_t i = 0; i < count; i++)
		TRY(check_segment(engine, segments[i], units, arena));
	TRY(root_read(engine, &root));
	for (object_number i = 0; i < MAX_ROLLBACK_SEGMENTS; i++)
		if (root.rollback_segments[i])
			TRY(check_segment(engine,
					  (struct segment){i + 1, root.rollback_segments[i]}, units,
					  arena));
	return NULL;
}

struct error *segments_check(struct engine *engine)
{
	struct bytes units = {0};
	struct arena arena = {0};
	struct error *error = check_all(engine, &units, &arena);

	arena_destroy(&arena);
	bytes_destroy(&units);
	return error;
}
