/*
 * Cluster Group Services: who is in the cluster, and how the members talk.
 *
 * The cluster lives through numbered incarnations, each with a fixed set of members. A join, a
 * leave, a death or a broken connection ends the incarnation, and LMON runs a reconfiguration that
 * begins the next. The layers above take part through hooks. See README.md for the protocol.
 *
 * Life: cgs_create; the layers register handlers and hooks; cgs_start; ...; cgs_leave or cgs_stop;
 * cgs_destroy. Everything may be called from any worker. Only what says so may wait.
 *
 * Message handlers and hooks all run on one worker. So no two handlers run at once, and no handler
 * runs beside a hook, except while that hook waits.
 *
 * voting.h has what works on an image with no instance running: format, status, the operator's
 * word.
 */
#pragma once

#include "common/base.h"
#include "common/bytes.h"
#include "common/error.h"
#include "common/instance.h"

struct cgs;
struct file;
struct runtime;

/* Incarnations count from 1, and never repeat on one image. */
typedef uint64_t incarnation_t;

/* The SQLSTATE of a wait that ended because its incarnation did. Not meant to reach a client. */
#define CGS_RECONFIGURED "57R01"

/* ---- Life ---- */

struct cgs_options {
	instance_id self;
	/* The open image, and where cgs_format put the voting area. It must outlive the cgs. */
	struct file *image;
	uint64_t voting_offset;
	/* The file that bears the slot locks: the lock file if one is named, or else the image. */
	const char *lock_path;
	/* Where clients reach this instance. Published in the slot, for `paraserv status`. */
	const char *client_host;
	uint16_t client_port;
	/*
	 * Called at most once, after cgs_start has succeeded, when this instance must end at once
	 * and write no more: it was evicted, its disk or node monitor failed, or a hook failed.
	 * The reason has been logged. A server exits the process here. It must not wait.
	 */
	void (*on_fatal)(void *context, const struct error *reason);
	void *context;
};

/* Reads the parameters of common/declared/cgs.def, and registers the views. Does no I/O. */
struct cgs *cgs_create(struct runtime *runtime, const struct cgs_options *options);

/*
 * Claims the slot, joins the cluster or starts it, and returns when the first reconfiguration is
 * complete. Waits, for as long as it takes; cgs_stop from another task ends it with 57P01.
 */
MUST_USE struct error *cgs_start(struct cgs *cgs);

/* Says in the slot that clients are admitted: the state goes from "joined" to "open". */
void cgs_announce_open(struct cgs *cgs);

/*
 * Leaves cleanly, then does what cgs_stop does. The caller promises that this instance needs no
 * recovery and will not write to the image again. The others see a leaver, not a death. Waits.
 */
MUST_USE struct error *cgs_leave(struct cgs *cgs);

/*
 * Ends the incarnation here, closes the connections and ends cgs's tasks. Waits for running hooks
 * and call handlers, so stop whatever they could wait for first. After it, no handler or hook runs,
 * messages are dropped, and calls fail with 57P01. Without cgs_leave the others see a death, and
 * recover once cgs_destroy has released the slot lock. May be called twice, or with no cgs_start.
 */
void cgs_stop(struct cgs *cgs);

/* Releases the slot lock. Nothing of this instance may still write to the image. */
void cgs_destroy(struct cgs *cgs);

/* ---- Membership ---- */

struct cgs_membership {
	incarnation_t incarnation; /* 0 before the first */
	instance_set members;
	bool stable; /* its reconfiguration is complete, and it has not ended */
};

instance_id cgs_self(const struct cgs *cgs);

/* The newest incarnation that this instance entered. It changes just before CGS_STEP_PREPARE. */
struct cgs_membership cgs_membership(struct cgs *cgs);

/* The same incarnation and members, each by one atomic load. */
incarnation_t cgs_incarnation(const struct cgs *cgs);
instance_set cgs_members(const struct cgs *cgs);

/* Whether it has ended here. That is so from before the freeze hooks run. One atomic load. */
bool cgs_is_over(const struct cgs *cgs, incarnation_t incarnation);

/*
 * Waits for a stable incarnation newer than `after`; 0 accepts any. `membership` may be NULL.
 * Fails with 57P01 when cgs stops. A hook must not call it.
 */
MUST_USE struct error *cgs_wait_stable(struct cgs *cgs, incarnation_t after,
				       struct cgs_membership *membership);

/* ---- One-way messages ---- */

/* These numbers are on the wire. The gaps are unused. */
enum cgs_channel {
	CGS_CHANNEL_LOCK_MANAGER = 0,
	CGS_CHANNEL_SCN = 1,
	CGS_CHANNEL_BLOCKS = 3,
	CGS_CHANNEL_REPORTS = 4,
	CGS_CHANNEL_GROUPS = 7, /* cgs's own */
	CGS_CHANNEL_COUNT
};

#define CGS_MESSAGE_MAX ((size_t)1 << 20)

struct cgs_message {
	instance_id from;
	incarnation_t incarnation;
	struct slice payload; /* not aligned; valid until the handler returns */
};

/*
 * Runs on the task that received the message, and must not wait. It may send. The message is of the
 * current incarnation, and this instance's clock has passed the sender's at the time of sending.
 */
typedef void cgs_message_handler(void *context, const struct cgs_message *message);

/* Before cgs_start. One handler a channel. */
void cgs_on_message(struct cgs *cgs, enum cgs_channel channel, cgs_message_handler *handler,
		    void *context);

/*
 * Copies and queues a message of at most CGS_MESSAGE_MAX bytes. Never waits and never runs a
 * handler, so it may be called under any latch. It goes out at the end of this worker's turn.
 *
 * It is dropped if `incarnation` is over, or `to` is not its member. Otherwise it is handled once,
 * unless the incarnation ends first. Messages and calls to one peer arrive in order, across all
 * channels. `to` may be this instance.
 */
void cgs_send(struct cgs *cgs, instance_id to, incarnation_t incarnation, enum cgs_channel channel,
	      struct slice payload);

/* The same for each instance of a set. */
void cgs_multicast(struct cgs *cgs, instance_set to, incarnation_t incarnation,
		   enum cgs_channel channel, struct slice payload);

/*
 * The same, but it costs no write: it goes out with the next frame to each peer, whenever that is.
 */
void cgs_multicast_along(struct cgs *cgs, instance_set to, incarnation_t incarnation,
			 enum cgs_channel channel, struct slice payload);

/* Writes queued messages now: for a task that is about to keep its worker busy. Never waits. */
void cgs_flush(struct cgs *cgs);

/* ---- Calls ---- */

/* These numbers are on the wire. The gaps are unused. */
enum cgs_service {
	CGS_SERVICE_BLOCK_SERVER = 0,
	CGS_SERVICE_UNDO_SERVER = 1,
	CGS_SERVICE_GLOBAL_VIEWS = 2,
	CGS_SERVICE_SESSIONS = 3,
	CGS_SERVICE_SPACE_PURGE = 4,
	CGS_SERVICE_CHECKPOINT = 5,
	CGS_SERVICE_TRANSACTIONS = 7,
	CGS_SERVICE_LOCK_MANAGER = 8,
	CGS_SERVICE_RECOVERY = 9,
	CGS_SERVICE_COUNT
};

/* The most in a request or a reply. More gives 54000. */
#define CGS_CALL_MAX ((size_t)256 << 20)

/*
 * Runs in a pooled task, and may wait and call. The pool grows, so calls never queue behind one
 * another. It shares a worker with lock traffic: long work must yield. It appends its answer to
 * `reply`, or returns an error, which the caller gets with its SQLSTATE, detail and hint. It is not
 * stopped when the incarnation ends; its answer is then dropped. Clocks pass both ways.
 */
typedef struct error *cgs_call_handler(void *context, const struct cgs_message *request,
				       struct bytes *reply);

/* Before cgs_start. One handler a service. */
void cgs_on_call(struct cgs *cgs, enum cgs_service service, cgs_call_handler *handler,
		 void *context);

/*
 * Calls a member and appends its answer to `reply`, which may be NULL. Waits; no interrupt ends it.
 * Fails with CGS_RECONFIGURED if the incarnation is over or ends, or `to` is not its member; the
 * handler may or may not have run. Then cgs_wait_stable(cgs, incarnation, ...), and think again
 * about whom to ask. Works in hooks too, from CGS_STEP_REBUILD_LOCKS on. A call to this instance
 * runs the handler on the caller's task.
 */
MUST_USE struct error *cgs_call(struct cgs *cgs, instance_id to, incarnation_t incarnation,
				enum cgs_service service, struct slice request,
				struct bytes *reply);

/*
 * Calls each of a set at once, and waits for all. `replies` is NULL, or has MAX_INSTANCES + 1
 * buffers, indexed by instance number. Returns the first error.
 */
MUST_USE struct error *cgs_call_each(struct cgs *cgs, instance_set to, incarnation_t incarnation,
				     enum cgs_service service, struct slice request,
				     struct bytes *replies);

/* ---- Reconfiguration ---- */

/*
 * Every member runs every step, on LMON's task, and a step's hooks in the order of registration.
 * A barrier follows each step from PREPARE to THAW_ENQUEUES. A peer may leave a barrier first, so a
 * handler can get a message of the next step before its own hook for that step has run.
 */
enum cgs_step {
	/*
	 * The incarnation has ended: its calls have failed, and no handler gets another of its
	 * messages. Only `incarnation` and `members` are set, to those that ended (0 at the first
	 * join). It runs again whenever a reconfiguration is abandoned. It should not wait.
	 */
	CGS_STEP_FREEZE,
	/*
	 * The vote is over and the dead are fenced. Messages of the new incarnation can be sent,
	 * but none is handled here until these hooks have returned: reset what the handlers use.
	 */
	CGS_STEP_PREPARE,
	CGS_STEP_REBUILD_LOCKS,
	CGS_STEP_CLAIM, /* the recoverer reads the dead threads and claims their lock elements */
	CGS_STEP_THAW_BLOCK_LOCKS,
	CGS_STEP_APPLY_REDO,
	CGS_STEP_ADOPT, /* rollback segments, and the locks of their transactions */
	CGS_STEP_THAW_ENQUEUES,
	/* All members have finished all steps. The incarnation is stable when these have run. */
	CGS_STEP_DONE,
	CGS_STEP_COUNT
};

struct cgs_reconfiguration {
	incarnation_t incarnation;
	instance_set members;
	/* Members that have never completed a reconfiguration. They have no state to keep. */
	instance_set joiners;
	/*
	 * Those that left cleanly, and those that are fenced and need recovery. Both sets gather
	 * over abandoned reconfigurations, and are forgotten when one completes: recovery must be
	 * durable by then. An instance can be named dead though it wrote nothing, or was recovered.
	 * A dead instance is also a member, as a new process, only in a cold start.
	 */
	instance_set leavers;
	instance_set dead;
	/* Every member is a joiner: no cache and no lock survives. */
	bool cold_start;
	/* The one member that recovers the dead. It is a joiner only in a cold start. */
	instance_id recoverer;
};

/*
 * A hook may wait, but must return soon after its incarnation is over. It learns that from
 * cgs_check in its loops, from a failed call or barrier, or from a cgs_on_end callback that wakes
 * it. An error returned once the incarnation is over restarts the reconfiguration. 57P01 says that
 * cgs_leave or cgs_stop is about to be called. Any other error is fatal to this instance.
 */
typedef struct error *cgs_hook(void *context, const struct cgs_reconfiguration *reconfiguration);

/* Before cgs_start. Up to eight hooks a step. */
void cgs_on_step(struct cgs *cgs, enum cgs_step step, cgs_hook *hook, void *context);

/*
 * Before cgs_start. The callback runs at the very moment at which an incarnation ends, also when
 * cgs stops, and even while a hook waits; the freeze hooks can only run after that hook returns.
 * It is where a layer fails the waits that could hold up a hook. Runs like a message handler.
 */
typedef void cgs_end_callback(void *context, incarnation_t ended);
void cgs_on_end(struct cgs *cgs, cgs_end_callback *callback, void *context);

/* NULL while the incarnation lasts; then CGS_RECONFIGURED, or 57P01 if cgs has stopped. */
MUST_USE struct error *cgs_check(const struct cgs *cgs, incarnation_t incarnation);

/*
 * A further barrier inside a hook, which every member must call alike. Waits. After any barrier,
 * each message that any member sent before it has been handled, and this instance's clock has
 * passed the SCN that each member had when it arrived. Fails as cgs_check does.
 */
MUST_USE struct error *cgs_barrier(struct cgs *cgs, incarnation_t incarnation);

/*
 * Ends the incarnation, if it still lasts. For a layer that got a message that it cannot decode,
 * and so has lost it. `reason` is copied. Never waits.
 */
void cgs_request_reconfiguration(struct cgs *cgs, incarnation_t incarnation, const char *reason);

/* The recoverer says that the dead's transactions are rolled back, for v$reconfiguration. */
void cgs_note_rolled_back(struct cgs *cgs);

/* What the cluster waits for, as far as this instance knows, or "". Never waits. */
void cgs_waiting_for(struct cgs *cgs, char *text, size_t size);
