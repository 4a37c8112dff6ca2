/* A segment's header block, and what the engine's own modules do with it. */
#pragma once

#include "storage/engine_state.h"
#include "storage/space/segment.h"

#define SEGMENT_MAX_EXTENTS 1016

struct segment_header {
	struct block_header header;
	uint32_t extent_count;
	uint32_t allocated_blocks;
	uint32_t used_blocks;	  /* the high-water mark, counted along the extents */
	uint32_t reusable_blocks; /* how many of them the space map marks */
	uint32_t reusable_extent; /* where the last search for those ended */
	uint32_t reserved;
	struct extent extents[SEGMENT_MAX_EXTENTS];
};

static inline struct block_ref segment_header_ref(struct segment segment)
{
	return (struct block_ref){.address = segment.header, .object = segment.object};
}

/* Registers the service by which a drop reaches every instance. */
void segments_register(struct engine *engine);

/* As segment_create, under a number that the caller has. */
MUST_USE struct error *segment_create_as(struct engine *engine, object_number object,
					 struct segment *segment);

/* Adds an extent of an eighth of the segment's size, within the bounds, which are in units. */
MUST_USE struct error *segment_extend(struct engine *engine, struct segment segment,
				      uint32_t least_units, uint32_t most_units,
				      struct extent *extent);

/* Frees an extent of a segment that has no high-water mark. It must have left every cache. */
MUST_USE struct error *segment_free_extent(struct engine *engine, struct segment segment,
					   struct extent extent);

/* Verifies that each segment's extents lie in units that the space map gives to it. */
MUST_USE struct error *segments_check(struct engine *engine);
