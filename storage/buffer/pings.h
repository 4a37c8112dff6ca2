/* v$object_ping: pings by object. A block's own counts go with its buffer, and these stay. */
#pragma once

#include "common/hash.h"
#include "common/latch.h"
#include "storage/image/block.h"

struct object_pings {
	struct latch latch;
	struct hash_table objects;
};

void object_pings_init(struct object_pings *pings);
void object_pings_destroy(struct object_pings *pings);
void object_pings_register_view(struct object_pings *pings);

/* For an object that has been dropped. */
void object_pings_forget(struct object_pings *pings, object_number object);
