/*
 * Enqueues: blocking locks on transactions (TX), tables (TM), users' names and anything else that
 * is not a block. They belong to a lock group, never to a task.
 *
 * Only enqueue_acquire, enqueue_convert, the two awaits and enqueue_find_blockers wait. Call
 * nothing here while holding a latch that an `invalidate` callback takes.
 */
#pragma once

#include <stddef.h>

#include "common/base.h"
#include "common/wait.h"
#include "dlm/dlm.h"

/* How one type of resource behaves. A type that is not registered has all the defaults. */
struct enqueue_type {
	char type[2];
	enum wait_event wait_event; /* 0: "enq: other" */
	void *context;		    /* for the two functions */

	/*
	 * Optional. The instance that masters the resource while it is a member; 0 for none. It
	 * runs under a latch, and must be a pure function of the name, the same on every instance.
	 */
	instance_id (*home)(void *context, struct resource_name name);

	bool value_block; /* the resources have one; not together with `cached` */

	/*
	 * After a grant the instance keeps a lock of its own, until a BAST asks for it, and grants
	 * CR and CW to local groups under that, with no message. An idle cached lock never makes a
	 * request fail, not even a no-wait one.
	 */
	bool cached;

	/*
	 * Optional, with `cached`. Whatever this instance learned while one of its groups held the
	 * resource in CR or more stays true until this is called. It is called before any group,
	 * here or elsewhere, is granted EX, and again when a local group gives EX up; extra calls
	 * happen. It runs under a latch of the lock manager, on any worker: it may take latches,
	 * but must not wait or call the lock manager.
	 */
	void (*invalidate)(void *context, struct resource_name name);
};

/* Copies `type`. Call it before the instance joins the cluster, in the same way on all. */
void enqueue_register_type(struct dlm *dlm, const struct enqueue_type *type);

enum lock_group_kind {
	LOCK_GROUP_TRANSACTION,
	LOCK_GROUP_SESSION,
	LOCK_GROUP_INSTANCE,
};

/*
 * The owner of some enqueues. Embed it; it must not move while it has locks, and only one task at a
 * time may use it. Groups with the same sid are one party in deadlock search, though their locks
 * conflict like any others. Sid 0 means no session: such a group is never part of a deadlock.
 */
struct lock_group {
	struct dlm *dlm;
	enum lock_group_kind kind;
	uint32_t sid;
	uint64_t id; /* for the views, such as an XID; the owner may set it between calls */
	struct list enqueues;
	size_t count;
};

/* Costs nothing, and needs no undoing beyond enqueue_release_all. */
void lock_group_init(struct lock_group *group, struct dlm *dlm, enum lock_group_kind kind,
		     uint32_t sid);

/* How long to wait. NULL, or all zeroes, means for ever. */
struct enqueue_wait {
	bool no_wait;
	uint64_t timeout_us; /* 0: none */
	bool recovery;	     /* as DLM_RECOVERY: for reconfiguration hooks */
};

/*
 * Makes the group hold at least `mode`: a new lock, a conversion to the join of both modes, or
 * nothing. Locks are not counted: one release undoes any number of these. After an error the group
 * holds what it held before. The errors:
 *   55P03  no-wait, or the time ran out
 *   40P01  this wait was chosen to break a deadlock
 *   57P01  the lock manager has stopped
 *   57P03  a recovery request whose reconfiguration was abandoned
 *   and whatever error the task was interrupted with.
 */
MUST_USE struct error *enqueue_acquire(struct lock_group *group, struct resource_name name,
				       enum lock_mode mode, const struct enqueue_wait *wait);

/* As enqueue_acquire, but ends with exactly `mode`. Converting down never waits or fails. */
MUST_USE struct error *enqueue_convert(struct lock_group *group, struct resource_name name,
				       enum lock_mode mode, const struct enqueue_wait *wait);

/*
 * Waits until `mode` could be granted, and takes nothing: this is how to wait for a transaction.
 * Such waiters are in nobody's way, not even each other's, so with no_wait it is a test of whether
 * anyone holds the resource. Returns at once if the group itself holds it.
 */
MUST_USE struct error *enqueue_await(struct lock_group *group, struct resource_name name,
				     enum lock_mode mode, const struct enqueue_wait *wait);

/*
 * The same for whichever of several resources is free first, and says which in `*first`. It is a
 * deadlock only if none of them can become free. The group itself must hold none of them.
 */
MUST_USE struct error *enqueue_await_any(struct lock_group *group,
					 const struct resource_name *names, size_t count,
					 enum lock_mode mode, const struct enqueue_wait *wait,
					 size_t *first);

/* What the group holds; LOCK_NONE if nothing. */
enum lock_mode enqueue_held(struct lock_group *group, struct resource_name name);

/* Returns false if the group did not hold it. */
bool enqueue_release(struct lock_group *group, struct resource_name name);

/* Releases newest first. The group can be used again. */
void enqueue_release_all(struct lock_group *group);

/* Tells `visit` of each lock that the group holds. */
void enqueue_each_held(struct lock_group *group,
		       void (*visit)(void *context, struct resource_name name, enum lock_mode mode),
		       void *context);

/* Hands all locks to an empty group, as when a prepared transaction leaves its session. */
void enqueue_move_all(struct lock_group *from, struct lock_group *to);

/* Hands one lock to a group that has none on that resource. */
void enqueue_move(struct lock_group *from, struct lock_group *to, struct resource_name name);

/* The value block as of the group's latest grant or write. The group must hold the resource. */
struct lock_value enqueue_read_value(struct lock_group *group, struct resource_name name);

/* Sets the value block for all later grants. The group must hold PW or EX. */
void enqueue_write_value(struct lock_group *group, struct resource_name name,
			 const uint8_t bytes[LOCK_VALUE_SIZE]);

/* A waiting session of this instance, and a session in its way: a holder, if there is one. */
struct enqueue_blocker {
	uint32_t sid;
	instance_id blocking_instance;
	uint32_t blocking_sid; /* 0 if the lock belongs to no session */
};

/*
 * For v$session: returns the number of blocked sessions, and an array for the caller to free().
 * Waits for the masters if any session waits. During a reconfiguration it may find nothing.
 */
size_t enqueue_find_blockers(struct dlm *dlm, struct enqueue_blocker **blockers);

/*
 * Lets a deadlock trace name statements. `describe` copies what the session is running into `text`,
 * NUL-terminated. It runs in a task with no latch held. Set it before the instance joins.
 */
void enqueue_set_statement_source(struct dlm *dlm,
				  void (*describe)(void *context, uint32_t sid, char *text,
						   size_t size),
				  void *context);
