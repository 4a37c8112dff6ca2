#include "storage/space/map.h"

#include "storage/space/root.h"

#define GROUP_BLOCKS (GROUP_UNITS * UNIT_BLOCKS)

struct map_block {
	struct block_header header;
	struct unit units[GROUP_UNITS];
};

_Static_assert(sizeof(struct map_block) <= BLOCK_SIZE, "a group's map is one block");

static block_address unit_start(const struct engine *engine, uint32_t group, uint32_t unit)
{
	return blocks_first_address(engine->blocks) + group * GROUP_BLOCKS + unit * UNIT_BLOCKS;
}

static uint32_t group_of(const struct engine *engine, block_address block)
{
	return (block - blocks_first_address(engine->blocks)) / GROUP_BLOCKS;
}

static uint32_t unit_of(const struct engine *engine, block_address block)
{
	return (block - blocks_first_address(engine->blocks)) % GROUP_BLOCKS / UNIT_BLOCKS;
}

/* A group's second block; the first of the first group is the root. */
static struct block_ref map_ref(const struct engine *engine, uint32_t group)
{
	return (struct block_ref){.address = unit_start(engine, group, 0) + 1};
}

static struct error *count_groups(struct engine *engine, uint32_t *count)
{
	struct root_block root;

	TRY(root_read(engine, &root));
	*count = root.map_count;
	return NULL;
}

static struct error *read_map(struct engine *engine, uint32_t group, struct map_block *map)
{
	struct block_request request = {.ref = map_ref(engine, group)};
	struct block_reading reading;

	TRY(block_read(engine->blocks, &request, &reading));
	memcpy(map, reading.block, sizeof(*map));
	block_reading_release(&reading);
	return map->header.kind == BLOCK_SPACE_MAP ? NULL
						   : corrupt_block(request.ref, "not a space map");
}

/* Makes `group` exist, unless someone else just has. */
static struct error *add_group(struct engine *engine, uint32_t group)
{
	struct change *change;
	struct buffer *buffer;
	struct buffer *map = NULL;
	struct error *error = NULL;

	if (group >= (UINT32_MAX - blocks_first_address(engine->blocks)) / GROUP_BLOCKS)
		return error_new("53100", "the image has reached its largest size");
	TRY(blocks_grow(engine->blocks, unit_start(engine, group, 1)));
	TRY(root_open(engine, 2, &change, &buffer));
	const struct root_block *root = buffer_data(buffer);

	if (root->map_count == group)
		error = buffer_get(engine->blocks, map_ref(engine, group), PIN_NEW, &map);
	bool adding = !error && map;

	if (adding) {
		change_format(change, map, BLOCK_SPACE_MAP);
		CHANGE_SET(change, buffer, root->map_count, group + 1);
	}
	change_close(change, buffer);
	if (adding)
		buffer_release(map);
	return error;
}

/* The first of `units` adjacent free units, or 0. */
static uint32_t find_free_run(const struct map_block *map, uint32_t units)
{
	uint32_t run = 0;

	for (uint32_t unit = 1; unit < GROUP_UNITS; unit++) {
		run = map->units[unit].owner ? 0 : run + 1;
		if (run == units)
			return unit + 1 - units;
	}
	return 0;
}

/* Leaves `extent` empty if the group has no such run. */
static struct error *allocate_in_group(struct engine *engine, uint32_t group, struct unit first,
				       uint32_t units, struct extent *extent)
{
	struct map_block copy;
	struct change *change;
	struct buffer *buffer;

	TRY(read_map(engine, group, &copy));
	for (uint32_t start = find_free_run(&copy, units); start && !extent->blocks;) {
		TRY(blocks_grow(engine->blocks, unit_start(engine, group, start + units)));
		TRY(change_open(engine, 1, map_ref(engine, group), PIN_WRITE, &change, &buffer));
		const struct map_block *map = buffer_data(buffer);
		uint32_t grown_for = start;

		start = find_free_run(map, units);
		if (start && start <= grown_for) {
			CHANGE_SET(change, buffer, map->units[start], first);
			for (uint32_t i = 1; i < units; i++)
				CHANGE_SET(change, buffer, map->units[start + i].owner,
					   first.owner);
			*extent = (struct extent){unit_start(engine, group, start),
						  units * UNIT_BLOCKS};
		}
		change_close(change, buffer);
	}
	return NULL;
}

static struct error *allocate_exactly(struct engine *engine, struct unit first, uint32_t units,
				      struct extent *extent)
{
	uint32_t groups;

	TRY(count_groups(engine, &groups));
	*extent = (struct extent){0};
	for (uint32_t group = 0; !extent->blocks; group++) {
		if (group >= groups)
			TRY(add_group(engine, group));
		TRY(allocate_in_group(engine, group, first, units, extent));
	}
	return NULL;
}

struct error *map_allocate(struct engine *engine, object_number owner, uint32_t units,
			   bool has_header, struct extent *extent)
{
	struct unit first = {.owner = owner, .has_header = has_header};

	ASSERT(units >= 1 && units <= MAX_EXTENT_UNITS);
	for (;; units /= 2) {
		struct error *error = allocate_exactly(engine, first, units, extent);

		if (units == 1 || !error_is(error, "53100"))
			return error;
		error_free(error);
	}
}

static struct error *free_in_group(struct engine *engine, uint32_t group, object_number owner)
{
	struct map_block copy;
	struct change *change;
	struct buffer *buffer;
	bool owns_any = false;

	TRY(read_map(engine, group, &copy));
	for (uint32_t unit = 1; unit < GROUP_UNITS; unit++)
		owns_any |= copy.units[unit].owner == owner;
	if (!owns_any)
		return NULL;

	TRY(change_open(engine, 1, map_ref(engine, group), PIN_WRITE, &change, &buffer));
	const struct map_block *map = buffer_data(buffer);

	for (uint32_t unit = 1; unit < GROUP_UNITS; unit++)
		if (map->units[unit].owner == owner)
			CHANGE_SET(change, buffer, map->units[unit], (struct unit){0});
	change_close(change, buffer);
	return NULL;
}

struct error *map_free(struct engine *engine, struct segment segment)
{
	uint32_t header_group = group_of(engine, segment.header);
	uint32_t groups;

	TRY(count_groups(engine, &groups));
	for (uint32_t group = 0; group < groups; group++)
		if (group != header_group)
			TRY(free_in_group(engine, group, segment.object));
	/* Until now a crash leaves the segment listed, so that the next sweep finishes the job. */
	return free_in_group(engine, header_group, segment.object);
}

struct error *map_free_extent(struct engine *engine, struct extent extent)
{
	struct change *change;
	struct buffer *buffer;

	TRY(change_open(engine, 1, map_ref(engine, group_of(engine, extent.first)), PIN_WRITE,
			&change, &buffer));
	const struct map_block *map = buffer_data(buffer);

	for (uint32_t i = 0; i < extent.blocks / UNIT_BLOCKS; i++)
		CHANGE_SET(change, buffer, map->units[unit_of(engine, extent.first) + i],
			   (struct unit){0});
	change_close(change, buffer);
	return NULL;
}

struct error *map_walk(struct engine *engine, unit_visitor *visit, void *context)
{
	struct map_block map;
	uint32_t groups;

	TRY(count_groups(engine, &groups));
	for (uint32_t group = 0; group < groups; group++) {
		TRY(read_map(engine, group, &map));
		for (uint32_t unit = 1; unit < GROUP_UNITS; unit++)
			if (map.units[unit].owner)
				TRY(visit(context, unit_start(engine, group, unit),
					  map.units[unit]));
	}
	return NULL;
}

struct error *map_mark_reusable(struct engine *engine, struct change *change, block_address block,
				struct buffer **map, bool *marked)
{
	uint32_t group = group_of(engine, block);
	uint32_t index = unit_of(engine, block);

	TRY(buffer_get(engine->blocks, map_ref(engine, group), PIN_WRITE, map));
	const struct unit *unit = &((const struct map_block *)buffer_data(*map))->units[index];
	uint8_t bit = 1U << (block - unit_start(engine, group, index));

	*marked = !(unit->reusable & bit);
	if (*marked)
		CHANGE_SET(change, *map, unit->reusable, unit->reusable | bit);
	return NULL;
}

struct error *map_take_reusable(struct engine *engine, struct change *change, struct extent extent,
				struct buffer **map, block_address blocks[UNIT_BLOCKS],
				unsigned *count)
{
	TRY(buffer_get(engine->blocks, map_ref(engine, group_of(engine, extent.first)), PIN_WRITE,
		       map));
	const struct map_block *block = buffer_data(*map);
	const struct unit *unit = &block->units[unit_of(engine, extent.first)];

	*count = 0;
	for (uint32_t offset = 0; offset < extent.blocks; offset += UNIT_BLOCKS, unit++) {
		if (!unit->reusable)
			continue;
		for (unsigned i = 0; i < UNIT_BLOCKS; i++)
			if (unit->reusable & (1U << i))
				blocks[(*count)++] = extent.first + offset + i;
		CHANGE_SET(change, *map, unit->reusable, 0);
		return NULL;
	}
	buffer_release(*map);
	return NULL;
}
