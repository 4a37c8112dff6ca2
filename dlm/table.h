/*
 * The core of the lock manager: a table of resources, with no I/O, no latch and no clock. An event
 * goes in, and messages and ASTs come out. README.md has the protocol and its reasons.
 *
 * Each resource has two sides. Its *owners* keep a `struct dlm_lock` for each lock (owner.c), and
 * its *master* keeps a `struct claim` for each (master.c). They share nothing and talk by messages,
 * also when they are the same instance: a local request and a remote one end in the same function.
 *
 * Invariants:
 *  1. The modes held by the claims on a resource are pairwise compatible.
 *  2. While an incarnation lasts, a claim holds at least what its owner believes that it holds.
 *  3. The owners' locks are the truth, and the claims can be rebuilt from them at any moment.
 *  4. A frozen resource grants nothing but recovery requests.
 */
#pragma once

#include "common/hash.h"
#include "dlm/enqueue.h"

/* These continue enum dlm_flag. */
enum lock_flag {
	LOCK_INSTANT = 1 << 3, /* the request is answered, but nothing is held */
	LOCK_CACHED = 1 << 4,  /* an instance's own lock, which gives way at the first BAST */
	LOCK_RIDING = 1 << 5,  /* granted under a cached lock; the master does not know of it */
};

#define REQUEST_FLAGS (DLM_NO_WAIT | DLM_REPORT_HOLDER | DLM_RECOVERY | LOCK_INSTANT)

/* Whose an enqueue is. All zeroes for a block lock. */
struct lock_party {
	uint64_t group;
	int64_t since; /* the wall clock at the latest request or grant */
	uint32_t sid;
	uint32_t alternatives; /* its other requests, of which any one would do as well */
};

/* What an enqueue has beyond a block lock. */
struct lock_details {
	const struct enqueue_type *type;
	struct lock_party party;
	struct lock_value value;
};

/* A lock as it is told to others. Its name, owner and id identify it in the cluster. */
struct lock_state {
	struct resource_name name;
	uint32_t sequence;
	uint64_t id;
	struct lock_party party;
	uint8_t owner, held, wanted, flags;
};

/* These numbers are on the wire. */
enum message_kind {
	/* From an owner to the master. */
	MESSAGE_REQUEST = 1, /* queue me for `wanted` */
	MESSAGE_CONVERT = 2, /* I hold only `held` now, and still wait for `wanted`, if anything */
	MESSAGE_HOLD = 3,    /* I hold `held` already: a rebuild, or a grant under another lock */
	MESSAGE_VALUE = 4,   /* this is the value block */
	MESSAGE_ECHO = 5,    /* the answer to a probe */
	/* From the master to an owner. */
	MESSAGE_AAST = 6,
	MESSAGE_BAST = 7,  /* you are in the way of `wanted` */
	MESSAGE_PROBE = 8, /* echo this, so that I know that I have all your releases */
};

struct lock_message {
	enum message_kind kind;
	struct lock_state lock;
	enum dlm_outcome outcome; /* of an AAST */
	instance_id holder;	  /* with DLM_HELD_EXCLUSIVE; in a BAST, the instance that asks */
	bool has_value;
	struct lock_value value;
};

/* The master's record of a lock. */
struct claim {
	struct list link;
	struct lock_state lock;
	instance_set unechoed; /* no-wait: the instances whose echo is due before a refusal */
	bool probed;
	uint8_t basts; /* bit M: it has been told that it blocks mode M */
};

struct resource {
	struct hash_link link;
	struct resource_name name;
	instance_id master; /* meaningful while the table is connected */

	/* The owner's side. */
	struct list locks;
	struct dlm_lock *cached; /* one of `locks`, or NULL */

	/* The master's side. */
	struct list granted;	/* claims with no request */
	struct list converting; /* claims with one, in the order of service */
	struct list contended;	/* in the table's list while `converting` is not empty */
	uint32_t holders[LOCK_EX + 1];
	struct lock_value *value; /* NULL stands for zeroes */
};

/* How a table reaches the world. Neither function may call the table. */
struct table_ports {
	void (*send)(void *context, instance_id to, const struct lock_message *message);
	/* The instance that should master the resource if it is a member, or NO_INSTANCE. */
	instance_id (*home)(void *context, struct resource_name name);
	void *context;
};

struct lock_table {
	instance_id self;
	struct table_ports ports;
	instance_set members;
	bool connected; /* the masters know our locks, and hear of each change */
	bool blocks_frozen, enqueues_frozen;
	uint64_t last_id;
	struct hash_table resources;
	struct list contended;
	/* Messages to this instance. They all concern one resource, and none outlasts its event. */
	struct lock_message *loopback;
	size_t loopback_count, loopback_capacity;
};

/* ---- table.c ---- */

/* A new table is frozen, and needs a rebuild like any other. */
void table_init(struct lock_table *table, instance_id self, const struct table_ports *ports);
void table_destroy(struct lock_table *table);

uint64_t resource_hash(struct resource_name name);
instance_id table_master_of(const struct lock_table *table, struct resource_name name);
struct resource *table_find(const struct lock_table *table, struct resource_name name);

/* Returns false, and changes nothing, if the message would break invariant 1. */
MUST_USE bool table_receive(struct lock_table *table, instance_id from,
			    const struct lock_message *message);

/* For the core's own files. An event opens its resource, posts messages, and finishes it. */
struct resource *table_open(struct lock_table *table, struct resource_name name);
void table_post(struct lock_table *table, instance_id to, const struct lock_message *message);
/* Delivers the messages to this instance, then frees the resource if nothing is left of it. */
void table_finish(struct lock_table *table, struct resource *resource);

static inline bool table_is_frozen(const struct lock_table *table, struct resource_name name)
{
	return resource_is_block(name) ? table->blocks_frozen : table->enqueues_frozen;
}

/* ---- rebuild.c: in this order, with a cluster-wide barrier after the second and third ---- */

void table_freeze(struct lock_table *table);
void table_forget_claims(struct lock_table *table, instance_set members);
void table_rebuild(struct lock_table *table);
void table_thaw_blocks(struct lock_table *table);
void table_thaw_enqueues(struct lock_table *table);

/* ---- owner.c: as their namesakes in dlm.h ---- */

void owner_request(struct lock_table *table, struct dlm_lock *lock, enum lock_mode mode,
		   unsigned flags);
void owner_convert_down(struct lock_table *table, struct dlm_lock *lock, enum lock_mode mode);
bool owner_cancel(struct lock_table *table, struct dlm_lock *lock);
void owner_release(struct lock_table *table, struct dlm_lock *lock);
/* Publishes the value in the lock's details. */
void owner_write_value(struct lock_table *table, struct dlm_lock *lock);
/* Tells the master of a change to the party in the lock's details. */
void owner_restate(struct lock_table *table, struct dlm_lock *lock);

struct lock_state owner_state(const struct lock_table *table, const struct dlm_lock *lock);
struct dlm_lock *owner_find(const struct resource *resource, uint64_t id);

/* For the core's own files. These leave table_finish to the caller. */
void owner_attach(struct lock_table *table, struct resource *resource, struct dlm_lock *lock);
void owner_tell(struct lock_table *table, const struct dlm_lock *lock, enum message_kind kind);
void owner_lower(struct lock_table *table, struct dlm_lock *lock, enum lock_mode mode);
void owner_answer(struct dlm_lock *lock, enum dlm_outcome outcome, instance_id holder);
void owner_receive(struct lock_table *table, struct resource *resource, instance_id from,
		   const struct lock_message *message);

/* ---- cached.c: for locks of a cached type ---- */

static inline bool lock_type_is_cached(const struct dlm_lock *lock)
{
	return lock->details && lock->details->type->cached;
}

/* Grants `mode` under the cached lock if it can. If not, the lock rides no longer. */
bool cached_try_grant(struct lock_table *table, struct dlm_lock *lock, enum lock_mode mode);
void cached_after_grant(struct lock_table *table, struct dlm_lock *lock);
void cached_before_lowering(struct dlm_lock *lock, enum lock_mode mode);
void cached_give_way(struct lock_table *table, struct resource *resource, enum lock_mode wanted);
void cached_free(struct dlm_lock *cached);

/* ---- master.c ---- */

MUST_USE bool master_receive(struct lock_table *table, struct resource *resource, instance_id from,
			     const struct lock_message *message);
/* Grants, refuses and sends BASTs until the queue stands still. */
void master_settle(struct lock_table *table, struct resource *resource);
void master_forget(struct resource *resource);

/* Does the queued request `ahead` hold up `waiter`, which is behind it? */
static inline bool request_holds_up(const struct lock_state *ahead, const struct lock_state *waiter)
{
	/* One that waits for the waiter's own lock loses nothing by letting it pass. */
	return !(ahead->flags & (DLM_NO_WAIT | LOCK_INSTANT)) &&
	       !lock_modes_compatible(ahead->wanted, waiter->wanted) &&
	       lock_modes_compatible(ahead->wanted, waiter->held);
}
