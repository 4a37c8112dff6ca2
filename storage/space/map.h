/*
 * The space map says which object owns each unit of eight blocks, and which of those blocks have
 * room for new rows. The engine's blocks come in groups; the first unit of each holds its map.
 */
#pragma once

#include "storage/engine_state.h"
#include "storage/space/segment.h"

#define UNIT_BLOCKS 8
#define GROUP_UNITS 1020
#define MAX_EXTENT_UNITS ((GROUP_UNITS - 1) / 2)

struct unit {
	object_number owner; /* 0: free */
	uint8_t reusable;    /* a bit for each block */
	uint8_t has_header;  /* its first block is the segment's header */
	uint16_t reserved;
};

/* Gives the object adjacent units: as many as wanted, or fewer when the disk is nearly full. */
MUST_USE struct error *map_allocate(struct engine *engine, object_number owner, uint32_t units,
				    bool has_header, struct extent *extent);

/* Frees all that the object owns, the unit with its header last. */
MUST_USE struct error *map_free(struct engine *engine, struct segment segment);

MUST_USE struct error *map_free_extent(struct engine *engine, struct extent extent);

/* Calls `visit`, which may wait, for each unit that has an owner. */
typedef struct error *unit_visitor(void *context, block_address first, struct unit unit);
MUST_USE struct error *map_walk(struct engine *engine, unit_visitor *visit, void *context);

/* These two join the caller's change, and leave `map` pinned for the caller to release. */

/* Marks the block as having room. `marked` says whether that is news. */
MUST_USE struct error *map_mark_reusable(struct engine *engine, struct change *change,
					 block_address block, struct buffer **map, bool *marked);

/* Takes the marks of the extent's first unit that has any. With none, nothing stays pinned. */
MUST_USE struct error *map_take_reusable(struct engine *engine, struct change *change,
					 struct extent extent, struct buffer **map,
					 block_address blocks[UNIT_BLOCKS], unsigned *count);
