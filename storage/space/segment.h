/*
 * A segment is the list of extents that holds one table or index. Segments are not transactional:
 * create one before the commit that names it, drop it after the commit that forgets it, and sweep
 * up with segment_list after a crash. The caller's locks keep all users away from one being
 * dropped.
 */
#pragma once

#include "storage/blocks.h"

struct engine;

/* A plain value: store it, copy it, and use it on any instance. */
struct segment {
	object_number object;
	block_address header;
};

struct segment_set {
	const struct segment *segments;
	size_t count;
};

#define NO_SEGMENTS ((struct segment_set){0})

struct extent {
	block_address first;
	uint32_t blocks;
};

/* An empty segment is an empty heap. It is durable with this instance's next commit. */
MUST_USE struct error *segment_create(struct engine *engine, struct segment *segment);

/*
 * Takes the segments out of every cache and frees their space. Harmless for one that is already
 * gone. Fails while a corrupt block of any other segment keeps a dead transaction from ending.
 */
MUST_USE struct error *segments_drop(struct engine *engine, struct segment_set doomed);

/* All segments that segment_create made and that still exist. */
MUST_USE struct error *segment_list(struct engine *engine, struct arena *arena,
				    struct segment **segments, size_t *count);

struct segment_layout {
	struct extent *extents; /* in order of allocation; the first begins with the header */
	size_t extent_count;
	uint32_t allocated_blocks;
	uint32_t used_blocks; /* the leading blocks that are formatted, the header included */
};

MUST_USE struct error *segment_layout(struct engine *engine, struct segment segment,
				      struct arena *arena, struct segment_layout *layout);
