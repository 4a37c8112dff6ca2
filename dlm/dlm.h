/*
 * The distributed lock manager: its life cycle, and the asynchronous interface that lock elements
 * use. Enqueues have a blocking interface in dlm/enqueue.h.
 *
 * No call on a lock waits. Each may come from any task on any worker, and is atomic.
 *
 * Callbacks
 *   An AAST or BAST runs under exactly one latch of the lock manager, that of the resource's
 *   partition, so those of one resource run one at a time and in order. It runs on any worker:
 *   from the interconnect, from a reconfiguration, or inside a dlm_* call on any lock of the same
 *   resource. In particular the AAST may have run before dlm_request returns. Hence:
 *   - A callback may take the caller's own latches, wake or spawn tasks, and count statistics.
 *   - It must not wait, and must not call the lock manager. A BAST converts down by its result.
 *   - Never call the lock manager while holding a latch that a callback takes.
 *
 * Reconfiguration
 *   Held locks stay held. Ordinary requests, no-wait ones too, are answered after the thaw; block
 *   locks thaw before enqueues do. Converting down and releasing always work.
 *
 * Every grant arrives after the local SCN clock has passed that of each holder that gave way.
 */
#pragma once

#include "common/error.h"
#include "common/instance.h"
#include "common/list.h"
#include "dlm/lock.h"

struct cgs;
struct dlm;
struct dlm_lock;
struct runtime;

/* Registers the message handlers, reconfiguration hooks and views. Does not wait. */
struct dlm *dlm_create(struct runtime *runtime, struct cgs *cgs);

/* Starts LMD, which searches for deadlocks. Call it from a task. */
void dlm_start(struct dlm *dlm);

/* Ends LMD, and ends every present and future enqueue wait with 57P01. May wait. */
void dlm_stop(struct dlm *dlm);

/* Call it once cgs has stopped. Locks still held are forgotten; their memory is not touched. */
void dlm_destroy(struct dlm *dlm);

/* False from a change of members until its recovery ends: a request could wait that long. */
bool dlm_is_settled(struct dlm *dlm);

enum dlm_flag {
	/* If the request would have to queue, answer DLM_BUSY, and send no BAST. */
	DLM_NO_WAIT = 1 << 0,
	/*
	 * For reads. If another instance holds EX, now or at any time while this request queues,
	 * answer DLM_HELD_EXCLUSIVE and send that instance no BAST. By the time it is asked for the
	 * block, the holder may have given the lock up, or its own AAST may still be on its way.
	 */
	DLM_REPORT_HOLDER = 1 << 1,
	/*
	 * For reconfiguration hooks after the rebuild. The request passes the freeze, goes ahead of
	 * all ordinary requests, and sends BASTs as usual. If the reconfiguration is or has been
	 * abandoned, the answer is DLM_ABANDONED. Once granted, it is a lock like any other.
	 */
	DLM_RECOVERY = 1 << 2,
};

/* After any outcome but DLM_GRANTED the lock keeps the mode that it had. */
enum dlm_outcome {
	DLM_GRANTED,
	DLM_BUSY,
	DLM_HELD_EXCLUSIVE,
	DLM_ABANDONED,
};

struct dlm_answer {
	enum dlm_outcome outcome;
	enum lock_mode mode; /* what the lock holds now */
	instance_id holder;  /* with DLM_HELD_EXCLUSIVE */
};

struct dlm_callbacks {
	/* The one answer to a request that was not cancelled. */
	void (*aast)(struct dlm_lock *lock, struct dlm_answer answer);
	/*
	 * The lock, held in `held`, is in the way of a request for `wanted`. Return a weaker mode
	 * (LOCK_NL at least) to convert down at once, or `held` to do it later: the BAST need not
	 * come again. It never comes before the AAST of the grant that it is about, but may follow
	 * it immediately. It may be repeated, and the request behind it may have been withdrawn.
	 * `asker` is that request's instance; NO_INSTANCE if the master did not say.
	 */
	enum lock_mode (*bast)(struct dlm_lock *lock, enum lock_mode held, enum lock_mode wanted,
			       instance_id asker);
};

/*
 * Embed it, and find the container with CONTAINER_OF. Only `name` may be read; the rest is the
 * lock manager's. Two locks of one instance on one resource conflict like any others.
 */
struct dlm_lock {
	struct resource_name name;
	uint32_t sequence; /* of the latest request */
	uint64_t id;
	const struct dlm_callbacks *callbacks;
	struct resource *resource; /* NULL while it neither holds nor requests */
	struct lock_details *details;
	struct list link;
	uint8_t held, wanted, flags;
};

/* Names a new or released lock. It holds LOCK_NONE and is unknown to the lock manager. */
void dlm_lock_init(struct dlm_lock *lock, struct resource_name name,
		   const struct dlm_callbacks *callbacks);

/*
 * Requests the lock, or converts it up, to the join of `mode` and what it holds. `flags` are
 * of enum dlm_flag. A lock has at most one request at a time: await the AAST before the next.
 */
void dlm_request(struct dlm *dlm, struct dlm_lock *lock, enum lock_mode mode, unsigned flags);

/*
 * Converts down to `mode`, LOCK_NL at least; does nothing if the lock holds no more than that.
 * A pending request stays queued, so an instance that waits to convert S to X can give up its S.
 *
 * Beware that the AAST for X may run between the decision to give up S and this call.
 * dlm_convert_down_from is for that: it acts only if the lock still holds `from`, and says so.
 */
void dlm_convert_down(struct dlm *dlm, struct dlm_lock *lock, enum lock_mode mode);
bool dlm_convert_down_from(struct dlm *dlm, struct dlm_lock *lock, enum lock_mode from,
			   enum lock_mode mode);

/*
 * Gives up the lock and any request; harmless if there is neither. On return no callback is
 * running or will run, so the lock can be freed, renamed or requested again.
 */
void dlm_release(struct dlm *dlm, struct dlm_lock *lock);
