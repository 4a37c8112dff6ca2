/*
 * What the cache needs from the cluster, and what it offers in return. cachefusion/ implements the
 * operations; storage/ knows nothing of lock messages or of other instances' caches.
 *
 * Every buffer hangs on a lock element. The element, its buffers and whatever the implementation
 * keeps with it are guarded by one latch, `element->latch`.
 */
#pragma once

#include "common/hash.h"
#include "common/instance.h"
#include "common/latch.h"
#include "common/list.h"
#include "storage/blocks.h"

struct archiver;
struct cache;
struct claim;
struct redo;

enum element_mode {
	ELEMENT_NULL,
	ELEMENT_SHARED,
	ELEMENT_EXCLUSIVE,
};

/* {address, 0} covers one block. {object, n} is the object's n-th shared element. */
struct element_name {
	uint32_t id1, id2;
};

struct element {
	struct hash_link link;
	struct element_name name;
	struct latch *latch;
	enum element_mode mode; /* what this instance may do; only the implementation sets it */
	uint32_t references;	/* one for each buffer, and any that the implementation takes */
	uint32_t buffer_count;
	uint32_t unwritten; /* its buffers that are dirty or being written */
	struct list buffers;
};

static inline struct element_name element_name_of(struct block_ref ref)
{
	return ref.element ? (struct element_name){ref.object, ref.element}
			   : (struct element_name){ref.address, 0};
}

static inline bool element_is_shared(const struct element *element)
{
	return element->name.id2 != 0;
}

struct element_name_text {
	char text[sizeof("BL:4294967295:4294967295")];
};

/* The name of its resource in the lock manager's views. */
struct element_name_text element_name_format(struct element_name name);

struct coherence_operations {
	/* Called with the latch held, for a zeroed element. */
	struct element *(*create)(void *context, struct element_name name);
	/* Called with no latch, once the element has no reference: gives up its lock, frees it. */
	void (*destroy)(struct element *element);

	/*
	 * The next five are called with the latch held, and return with it. From a successful entry
	 * until `leave`, the element stays in at least `mode`. `enter` may wait. If `holder` is not
	 * NULL, it may name there an instance that holds X, and then does not enter.
	 */
	struct error *(*enter)(struct element *element, block_address address,
			       enum element_mode mode, instance_id *holder);
	bool (*try_enter)(struct element *element, enum element_mode mode);
	void (*leave)(struct element *element);
	/* Asks for the lock if it is free, and does not wait; `settle` waits for the answer. */
	void (*solicit)(struct element *element, enum element_mode mode);
	void (*settle)(struct element *element);

	/* With no latch: asks the holder's BSP. Fills in nothing if the block has moved on. */
	struct error *(*fetch)(struct element *element, instance_id holder,
			       const struct block_request *request, struct block_reading *reading);

	/* Sends the clock to all members, and does not wait. */
	void (*announce_scn)(void *context);
	/* Whether every member has answered `scn` or been fenced, and the wait for that. */
	bool (*scn_is_acknowledged)(void *context, scn_t scn);
	struct error *(*await_acknowledgement)(void *context, scn_t scn);

	/* As blocks_checkpoint. */
	struct error *(*checkpoint)(void *context);
};

struct coherence {
	const struct coherence_operations *operations;
	void *context;
};

struct blocks {
	struct image *image;
	struct redo *redo;
	struct cache *cache;
	struct archiver *archiver;  /* NULL if archiving is off */
	struct coherence coherence; /* set before blocks_start */
	consistent_read_hook *consistent_read;
	void *consistent_read_context;
};

/* ---- For pings. The latch is held, and the element has no user. ---- */

struct forced_writes {
	unsigned wanted; /* blocks that another instance asked for */
	unsigned others; /* those that only share the element with one */
};

/*
 * Writes the element's dirty buffers, after their redo, and releases the latch meanwhile. `wanted`
 * is the block that is asked for, or 0 if that is not known.
 */
struct forced_writes cache_write_element(struct cache *cache, struct element *element,
					 block_address wanted);
/* Counts a ping that took these writes, for the blocks and their object. With none, it is soft. */
void cache_count_ping(struct cache *cache, const struct element *element,
		      struct forced_writes writes);
/* Its buffers, which are all written, are no longer current. Never waits. */
void cache_invalidate_element(struct cache *cache, struct element *element);

/* Drops a reference, and releases the latch. The last one destroys the element. */
void cache_put_element(struct cache *cache, struct element *element);
/* Visits every element, each with its latch held. */
void cache_visit_elements(struct cache *cache, void (*visit)(void *context, struct element *),
			  void *context);
/* The element, with its latch held; or NULL. */
struct element *cache_find_element(struct cache *cache, struct element_name name);

/* ---- For the block server ---- */

struct served_copy {
	bool found; /* false unless this instance holds the block in X, or has it cached in S */
	bool exclusive;
	unsigned repeats; /* the copies that were made of this version of it, this one included */
};

/* Copies the current block, and asks for no lock. Waits for a writer's pin, or for the disk. */
MUST_USE struct error *cache_copy_for_peer(struct cache *cache, struct block_ref ref, void *copy,
					   struct served_copy *served);

/* ---- For checkpoints ---- */

/* `done` of `total` blocks have been seen to. */
typedef void write_pause(void *context, size_t done, size_t total);

/*
 * Returns once every change here up to `scn` has been written, and does not sync. Between batches
 * it calls `pause`, unless that is NULL.
 */
void cache_write_up_to(struct cache *cache, scn_t scn, write_pause *pause, void *context);

/* ---- For recovery ---- */

/*
 * Keeps this instance from reading or formatting the claimed blocks, which are in order of address,
 * and sets `held` in those of which it has the current copy. Replaces any earlier claims.
 */
void cache_claim(struct cache *cache, struct claim *claims, size_t count);
void cache_lift_claims(struct cache *cache);
/* Fails every present and future wait for a claimed block or a free buffer with 57P01. */
void cache_refuse(struct cache *cache);
