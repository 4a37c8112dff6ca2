/*
 * Hands out a segment's blocks to this instance. It takes a few at a time, reused ones first, so
 * inserts on different instances go to different blocks and the segment's header seldom moves.
 */
#pragma once

#include "storage/engine_state.h"
#include "storage/space/segment.h"

/* A segment, and how its blocks map to lock elements. */
struct block_source {
	struct segment segment;
	uint32_t gc_locks;
	uint32_t gc_group;
};

static inline struct block_ref block_source_ref(struct block_source source, block_address address)
{
	uint32_t group = address / MAX(source.gc_group, 1U);

	return (struct block_ref){
		.address = address,
		.object = source.segment.object,
		.element = source.gc_locks ? 1 + group % source.gc_locks : 0,
	};
}

struct allocator *allocator_create(void);
void allocator_destroy(struct allocator *allocator);

/* A block that is empty, or was noted as having room. A new segment's first follows its header. */
MUST_USE struct error *allocator_take(struct engine *engine, struct block_source source,
				      block_address *block);

/* The block that this instance's inserts share. If it is `full`, another takes its place. */
MUST_USE struct error *allocator_insert_target(struct engine *engine, struct block_source source,
					       block_address full, block_address *block);

/* Says that a block has room once the horizon has passed `scn`. Never waits. Lost in a crash. */
void allocator_note_room(struct engine *engine, struct segment segment, block_address block,
			 scn_t scn);

/* The same for a block that nobody may use before then, not even after a clean stop. */
void allocator_note_retired(struct engine *engine, struct segment segment, block_address block,
			    scn_t scn);

/*
 * Enters the notes up to `horizon` in the space map, where all instances find them. Those that a
 * failure leaves out wait for the next call, unless a corrupt block is to blame.
 */
MUST_USE struct error *allocator_publish_notes(struct engine *engine, scn_t horizon);

/*
 * Before a clean stop: publishes all notes but those of retired blocks, and the blocks that were
 * taken and not filled.
 */
MUST_USE struct error *allocator_give_back(struct engine *engine);

/* Forgets a segment that is being dropped. Waits. */
void allocator_forget(struct engine *engine, object_number object);
