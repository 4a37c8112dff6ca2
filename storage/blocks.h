/*
 * Blocks: atomic, durable and coherent across the cluster. Everything that gives blocks a meaning
 * (space, undo, heaps, B-trees) stands on this interface.
 *
 * A change goes: change_begin, pin the blocks for writing, change_put and its kin, change_commit,
 * buffer_release. A pin may be held across a wait, but blocks are pinned in one order: segment
 * header, space map, data block, rollback segment. Blocks that share a lock element count as one in
 * that order, and the first of them is pinned in the strongest mode that any will need.
 */
#pragma once

#include "common/arena.h"
#include "common/base.h"
#include "common/bytes.h"
#include "common/error.h"
#include "common/scn.h"
#include "storage/image/block.h"

#define CHANGE_MAX_BLOCKS 12

struct blocks;
struct buffer;
struct image;

/* Life. cachefusion/cachefusion.h gives the order of these among the other layers' calls. */

/* Takes the cache and the redo buffer from the SGA, and registers views. Does no I/O. */
MUST_USE struct error *blocks_create(struct image *image, struct blocks **created);
/* Start and end LGWR, DBWR and ARCH. Stopping waits, flushes nothing, and may be repeated. */
void blocks_start(struct blocks *blocks);
void blocks_stop(struct blocks *blocks);
void blocks_destroy(struct blocks *blocks);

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

/* By the task that pinned it. */
void buffer_release(struct buffer *buffer);

/*
 * Says that `count` adjacent blocks are about to be pinned with PIN_NEW, so that their locks are
 * fetched together and not in a round trip each. Only an aid. Waits, but for no holder.
 */
void blocks_prepare_new(struct blocks *blocks, struct block_ref first, uint32_t count);

/* The block's bytes, header included, aligned for any type. */
const void *buffer_data(const struct buffer *buffer);

/*
 * Writes bytes that may be lost: no redo, and the buffer stays clean. Needs PIN_WRITE. Hints that
 * are still there at the block's next change are logged with it, so a change may rely on them.
 */
void buffer_hint(struct buffer *buffer, size_t offset, const void *data, size_t size);

/* Reading without taking a block from its writer */

struct block_request {
	struct block_ref ref;
	struct slice question; /* for the holder's consistent-read hook; empty asks for the block */
	scn_t as_of; /* a CR copy with all changes up to this will do; SCN_NONE if none will */
	uint32_t scan_ahead; /* a scan will next read this many adjacent blocks of the object */
	bool large_scan;     /* the block will not be wanted again soon */
};

/* Exactly one of `block` and `answer` is set. */
struct block_reading {
	const void *block;   /* no older than the call or `as_of`; its redo is durable if remote */
	struct slice answer; /* what the holder's hook made of the question */
	struct buffer *pin;  /* set when `block` lies in the cache */
	void *memory;	     /* set when it, or the answer, is a private copy */
};

/* Pins the block shared, or asks the BSP of another instance that holds it in X. Waits. */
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
/* The same for some adjacent blocks of an object. */
void blocks_discard_range(struct blocks *blocks, struct block_ref first, uint32_t count);

/* The cache */

enum buffer_pool {
	POOL_DEFAULT,
	POOL_KEEP,
	POOL_RECYCLE,
	POOL_COUNT
};

/* Where this instance caches the object's blocks from now on. An empty pool means the default. */
void blocks_set_pool(struct blocks *blocks, object_number object, enum buffer_pool pool);

/* Writes this instance's dirty buffers, and drops every buffer that is not in use. Waits. */
void blocks_flush_cache(struct blocks *blocks);

/* Runs a checkpoint of the whole cluster, and has every instance archive its redo so far. */
MUST_USE struct error *blocks_checkpoint(struct blocks *blocks);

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
 * SCN_NONE, which is also the way to give a reservation back.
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

/* The second half of blocks_wait_committed alone. */
MUST_USE struct error *blocks_wait_acknowledged(struct blocks *blocks, scn_t scn);
