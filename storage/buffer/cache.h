/*
 * The buffer cache, from the inside. storage/blocks.h and storage/coherence.h are its outside.
 *
 * 1. A bound buffer hangs on one element, and the latch of that element's partition guards it.
 * 2. A buffer is current or being filled only while its element is held in S or X.
 * 3. It is dirty or being written only while it is current and its element is held in X.
 * 4. A task that has it pinned has entered its element, and holds a reference.
 * 5. It has one writer or any number of readers. Its bytes change only under a writer's pin, so
 *    they may be copied under the latch while it has none.
 * 6. It is unbound only while it has no reference, and is neither dirty nor being written.
 *
 * buffer_check() asserts these. Latches are taken in the order: partition, then any other.
 */
#pragma once

#include "common/task.h"
#include "storage/buffer/pings.h"
#include "storage/buffer/queues.h"
#include "storage/coherence.h"

#define PARTITION_COUNT 256
#define WRITE_BATCH 128

enum buffer_state {
	BUFFER_EMPTY,	/* names a block, or none, and holds nothing */
	BUFFER_READING, /* its writer reads it from the disk */
	BUFFER_NEW,	/* its writer is about to format it */
	BUFFER_CURRENT,
	BUFFER_CR, /* was current until its lock went, or came from a block server */
};

/* The list of its pool that a buffer is on. */
enum buffer_place {
	PLACE_NONE,	 /* a task is binding it, or DBWR has it */
	PLACE_FREE,	 /* unbound */
	PLACE_AUXILIARY, /* aged out and clean: the first victims */
	PLACE_COLD,
	PLACE_HOT,
	PLACE_WRITE, /* aged out and dirty */
	PLACE_COUNT
};

struct pool_counters {
	uint64_t db_block_gets, consistent_gets, physical_reads, physical_writes;
};

struct partition {
	_Alignas(CACHE_LINE) struct latch latch;
	struct hash_table buffers;  /* by address */
	struct hash_table elements; /* by name */
	struct pool_counters counters[POOL_COUNT];
};

/* What a buffer in BUFFER_CR holds: the block, or a question followed by its answer. */
struct cr_copy {
	scn_t complete_through; /* it shows every change to the block up to this one */
	uint16_t question_size; /* 0 for the block */
	uint16_t answer_size;
};

struct buffer {
	struct cache *cache;
	uint8_t *data;
	_Atomic(struct partition *) partition; /* NULL while it is unbound */

	/* Under the partition's latch */
	struct hash_link link;
	struct block_ref ref;
	struct element *element;
	struct list element_link;
	uint8_t state; /* enum buffer_state */
	uint8_t kind;  /* this and `scn` repeat the header, as of the last writer's release */
	bool dirty, writing;
	bool writer;
	bool scanned; /* a large scan brought it in, and nothing else has wanted it */
	uint32_t references, readers, writers_waiting;
	scn_t scn;
	scn_t first_change; /* since it was last clean */
	struct wait_queue waiters;
	uint32_t touches;
	nanoseconds touched;
	bool lost_lock; /* it has been current, so the next read is a forced one */
	struct cr_copy copy;
	uint32_t served; /* copies of this version that went to other instances */
	uint32_t x_to_null, forced_reads, forced_writes, false_pings, soft_pings;

	/* The writer's */
	bool formatted;
	scn_t changed;		     /* its first change under this pin, or SCN_NONE */
	uint16_t hint_from, hint_to; /* the bytes that differ from what redo would rebuild */

	/* Under the `lru` latch */
	uint8_t place; /* enum buffer_place */
	uint8_t pool;  /* fixed */
	struct list pool_link;
};

/* The front of a list is its head, and victims come from the back. */
struct pool {
	struct list lists[PLACE_COUNT];
	uint32_t lengths[PLACE_COUNT];
	uint32_t size;
	uint32_t hot_limit;
	uint32_t write_limit; /* foregrounds move no more than this to the write list */
};

struct cache {
	struct partition partitions[PARTITION_COUNT];
	struct blocks *blocks;
	struct buffer *buffers;
	uint32_t size;
	uint32_t read_ahead;
	struct task *dbwr;
	atomic_bool refusing;

	_Alignas(CACHE_LINE) struct latch lru;
	struct pool pools[POOL_COUNT];
	struct hash_table pool_choices; /* by object, for those outside the default pool */
	struct wait_queue free_buffer;
	struct wait_queue dbwr_idle;
	bool stopping;

	_Alignas(CACHE_LINE) struct write_queues queues;
	struct object_pings object_pings;

	_Alignas(CACHE_LINE) struct latch claims;
	atomic_bool has_claims;
	block_address *claimed; /* in order */
	size_t claimed_count;
	struct wait_queue claims_lifted;
};

static inline const struct coherence_operations *coherence_of(const struct cache *cache)
{
	return cache->blocks->coherence.operations;
}

static inline struct block_header *header_of(const struct buffer *buffer)
{
	return (struct block_header *)(void *)buffer->data;
}

/* The buffer must be bound, and stay so. */
static inline struct latch *latch_of(const struct buffer *buffer)
{
	return buffer->element->latch;
}

static inline struct pool_counters *counters_of(struct buffer *buffer)
{
	return &atomic_load_explicit(&buffer->partition, memory_order_relaxed)
			->counters[buffer->pool];
}

/* ---- cache.c: finding, binding and dropping buffers ---- */

MUST_USE struct error *cache_create(struct blocks *blocks, struct cache **created);
void cache_destroy(struct cache *cache);

void buffer_check(const struct buffer *buffer);

/* The block's buffer, with its latch held; or NULL. */
struct buffer *cache_find(struct cache *cache, struct block_ref ref);
/*
 * Finds or binds the block's buffer, and returns it with a reference and its latch held. Unless
 * `may_wait`, it gives NULL rather than wait for a free buffer. `scanned` marks a new one.
 */
MUST_USE struct error *cache_reference(struct cache *cache, struct block_ref ref, bool may_wait,
				       bool scanned, struct buffer **referenced);
/* Drops a reference, and releases the latch. */
void buffer_unreference(struct buffer *buffer);
/* Takes the latch of any buffer. False, with no latch, if it is unbound. */
bool buffer_latch_if_bound(struct buffer *buffer);
/* The latch is held, and stays so. The caller passes the element to cache_put_element. */
MUST_USE struct element *buffer_unbind(struct buffer *buffer);

/* ---- pin.c ---- */

/* Each of these is called with the latch held, and returns with it. */

/* Pins a referenced buffer whose element the task has entered, and reads the block if need be. */
MUST_USE struct error *buffer_pin(struct buffer *buffer, struct block_ref ref, enum pin_mode mode);
void buffer_unpin(struct buffer *buffer);
/* Between these two, the task has the buffer to itself, and reads into it with no latch. */
void buffer_begin_read(struct buffer *buffer);
void buffer_end_read(struct buffer *buffer, bool sound);
void buffer_await_no_writer(struct buffer *buffer);

/* ---- copy.c. Those that take a buffer are called with its latch held. ---- */

/* An SCN that a copy made from now on is complete through, and that later snapshots lie beyond. */
scn_t copy_draw_limit(void);
/* Keeps a current buffer whose lock is about to go. */
void copy_retire(struct buffer *buffer);
/* Keeps what a block server sent for a request that left after `limit` was drawn. */
void copy_keep(struct buffer *buffer, const struct block_request *request,
	       const struct block_reading *reading, scn_t limit);
/* Fills in `reading` if the buffer has a copy that serves the request. */
void copy_reuse(struct buffer *buffer, const struct block_request *request,
		struct block_reading *reading);

/* ---- replacement.c ---- */

MUST_USE struct error *pools_init(struct cache *cache);
void pools_destroy(struct cache *cache);
/* An unbound buffer on no list. With no latch. See cache_reference for `may_wait`. */
MUST_USE struct error *pool_take_victim(struct cache *cache, object_number object, bool may_wait,
					struct buffer **victim);
/* Puts it at the head of a list. The `lru` latch is held for the first, and not for the second. */
void pool_place_latched(struct buffer *buffer, enum buffer_place place);
void pool_place(struct buffer *buffer, enum buffer_place place);
/* Makes a bound buffer one of the next victims. Its latch is held, as for buffer_touch. */
void pool_cool(struct buffer *buffer);
void buffer_touch(struct buffer *buffer);

/* ---- dbwr.c ---- */

void dbwr_start(struct cache *cache);
void dbwr_stop(struct cache *cache);

/* ---- claims.c ---- */

bool cache_is_claimed(struct cache *cache, block_address address);
/* With no latch. */
MUST_USE struct error *cache_await_unclaimed(struct cache *cache, block_address address);

/* ---- views.c ---- */

void cache_register_views(struct cache *cache);
