/*
 * Blocks: atomic, durable and coherent across the cluster. Everything that gives blocks a meaning
 * (space, undo, heaps, B-trees) stands on this interface.
 *
 * A change goes: change_begin, pin the blocks for writing, change_put and its kin, change_commit,
 * buffer_release. A pin may be held across a wait, but blocks are pinned in one order: segment
 * header, space map, data block, rollback segment.
 */
#pragma once

#include "common/arena.h"
#include "common/base.h"
#include "common/bytes.h"
#include "common/error.h"
#include "common/scn.h"

#define BLOCK_SIZE 8192
#define CHANGE_MAX_BLOCKS 12

typedef uint32_t block_address; /* 0 is no block */
typedef uint32_t object_number; /* never used twice, so it is also the block's generation */

enum block_kind {
	BLOCK_EMPTY = 1, /* belongs to its object, holds nothing yet */
	BLOCK_ROOT,
	BLOCK_SPACE_MAP,
	BLOCK_SEGMENT_HEADER,
	BLOCK_TRANSACTION_TABLE,
	BLOCK_UNDO,
	BLOCK_HEAP,
	BLOCK_BTREE,
};

/* Starts every block. Only this layer writes it. */
struct block_header {
	uint32_t checksum;
	block_address address;
	scn_t scn; /* of the last change */
	object_number object;
	uint16_t kind;
	uint16_t reserved;
};

/* Names a block, and the lock element that covers it. */
struct block_ref {
	block_address address;
	object_number object; /* a block found to belong to another object is reported as XX001 */
	uint32_t element;     /* 0: an element of its own; n: the object's n-th shared element */
};

struct blocks;
struct buffer;

/*
 * The first block that the engine may use. Formatting an image leaves it as an empty block of
 * object 0, all zeros after its header. The engine owns it and every later address.
 */
block_address blocks_first_address(const struct blocks *blocks);

/* Makes sure that the image has room for every address below `end`, or fails with 53100. Waits. */
MUST_USE struct error *blocks_grow(struct blocks *blocks, block_address end);

/* Pinning */

enum pin_mode {
	PIN_READ,  /* shared, under S or X */
	PIN_WRITE, /* exclusive, under X */
	PIN_NEW,   /* as PIN_WRITE, without reading: the caller formats the block */
};

/* Pins the current block. Waits, and is not interruptible. A task pins a block once at a time. */
MUST_USE struct error *buffer_get(struct blocks *blocks, struct block_ref ref, enum pin_mode mode,
				  struct buffer **buffer);

/* Pins a block for writing if that needs no wait, message or read; NULL otherwise. */
struct buffer *buffer_get_if_held(struct blocks *blocks, struct block_ref ref);

void buffer_release(struct buffer *buffer);

/* The block's bytes, header included, aligned for any type. */
const void *buffer_data(const struct buffer *buffer);

/* Writes bytes that may be lost: no redo, and the buffer stays clean. Needs PIN_WRITE. */
void buffer_hint(struct buffer *buffer, size_t offset, const void *data, size_t size);

/* Reading without taking a block from its writer */

struct block_request {
	struct block_ref ref;
	struct slice question; /* for the holder's consistent-read hook; empty asks for the block */
	uint32_t scan_ahead;   /* a scan will next read this many adjacent blocks of the object */
	bool large_scan;       /* the block will not be wanted again soon */
};

/* Exactly one of `block` and `answer` is set. */
struct block_reading {
	const void
		*block; /* the block, no older than the call, with all its redo durable if remote */
	struct slice answer; /* what the holder's hook made of the question */
	struct buffer *pin;  /* set when `block` lies in the cache */
	void *memory;	     /* set when it, or the answer, was shipped */
};

/* Pins the block shared if no other instance holds it in X; asks that one's BSP otherwise. Waits.
 */
MUST_USE struct error *block_read(struct blocks *blocks, const struct block_request *request,
				  struct block_reading *reading);
void block_reading_release(struct block_reading *reading);

/*
 * Runs in the BSP on a private copy of the block, with nothing pinned, and may wait. Returns false
 * to have the copy shipped instead. An answer holds only what is committed and durable.
 */
typedef bool consistent_read_hook(void *context, struct block_ref ref, const void *block,
				  struct slice question, struct bytes *answer);
void blocks_set_consistent_read(struct blocks *blocks, consistent_read_hook *hook, void *context);

/* Drops a dead object's blocks, and their lock elements, from this instance's cache. Waits. */
void blocks_discard_object(struct blocks *blocks, object_number object);

/* Changing */

/* One atomic group of redo. Several tasks may each have one open; a task has one at most. */
struct change;

/*
 * Reserves redo space for changes to at most `block_count` blocks. Waits, so call it before
 * pinning. However many operations follow, a block costs at most about one image of redo.
 */
MUST_USE struct error *change_begin(struct blocks *blocks, unsigned block_count,
				    struct change **change);

/* Each of these takes effect at once, on a buffer pinned for writing, and never waits. */
void change_format(struct change *change, struct buffer *buffer, enum block_kind kind); /* zeros */
void change_put(struct change *change, struct buffer *buffer, size_t offset, const void *data,
		size_t size);
void change_move(struct change *change, struct buffer *buffer, size_t to, size_t from, size_t size);

/* Has change_commit store the group's own SCN at this offset. Once per change at most. */
void change_put_scn(struct change *change, struct buffer *buffer, size_t offset);

/*
 * Draws the group's SCN, stamps its blocks and appends it to the redo buffer, in one step. Call it
 * before the buffers are released. Never waits. A change with no operation logs nothing and gives
 * 0, which is also the way to give a reservation back.
 */
scn_t change_commit(struct change *change);

/* Commits */

/*
 * Returns once every change of this instance up to `scn` is durable, and every member has
 * acknowledged `scn` or been fenced. Not interruptible; fails only when the instance stops.
 */
MUST_USE struct error *blocks_wait_committed(struct blocks *blocks, scn_t scn);

/* True if that would return at once. Cheap, and true for any SCN that is long past. */
bool blocks_is_committed(struct blocks *blocks, scn_t scn);
