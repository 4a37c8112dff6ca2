/* The root block: the first of the engine's blocks, from which all others are found. */
#pragma once

#include "storage/engine_state.h"

/* Object 0 is the root and the space map. Rollback segment N is object N. */
#define MAX_ROLLBACK_SEGMENTS 1024
#define FIRST_USER_OBJECT 16384

/* All zeros is a new database. */
struct root_block {
	struct block_header header;
	uint64_t roots[ENGINE_ROOTS];
	uint32_t objects_drawn;
	uint32_t map_count;
	uint32_t ever_prepared; /* whether a transaction has been */
	uint32_t reserved;
	block_address rollback_segments[MAX_ROLLBACK_SEGMENTS]; /* header of segment N, at N - 1 */
};

MUST_USE struct error *root_read(struct engine *engine, struct root_block *root);

/* As change_open, on the root block. */
MUST_USE struct error *root_open(struct engine *engine, unsigned block_count,
				 struct change **change, struct buffer **buffer);
