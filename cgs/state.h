/*
 * The state that the files of cgs share, and what they call in one another.
 *
 * All of cgs's tasks run on the service worker. What is marked "service" is touched only there,
 * and needs no latch. No handler, hook or callback runs with a latch of cgs held.
 */
#pragma once

#include "cgs/census.h"
#include "cgs/frame.h"
#include "cgs/monitor.h"
#include "common/hash.h"
#include "common/log.h"
#include "common/runtime.h"
#include "common/statistics.h"

#define MOST_HOOKS 8
#define HISTORY_SIZE 64
/*
 * The least number of beats in a heartbeat_timeout. A heartbeat goes out on every second beat, and
 * during a vote to the disk on every one.
 */
#define BEATS_PER_TIMEOUT 12
#define LONGEST_BEAT (250 * MILLISECOND)
/* So many time-outs are granted to an instance that answers, but whose disk or LMON is stuck. */
#define PATIENCE 20
#define LINK_KEY_SIZE 32

/* A connection, from its first byte. The task that reads it owns it. */
struct link {
	struct cgs *cgs;
	struct list in_links; /* service */
	struct socket *socket;
	instance_id peer;	 /* service; known once it is dialled or has said hello */
	generation_t generation; /* service */
	bool dialled;		 /* service */
	nanoseconds silent_for;	 /* service */

	/* Under the peer's latch. Whoever sets `writing` has `sending` and `sent` to itself. */
	struct bytes queued;
	struct bytes sending;
	size_t sent;
	bool writing;
	bool congested; /* the socket is full, and the link's writer task has taken over */
	bool dropped;
	struct wait_queue writer;
};

struct peer {
	struct latch latch;
	struct link *link;	   /* changed on the service worker, under the latch */
	struct wait_queue drained; /* senders of long calls */

	/* Service. */
	bool dialling;
	bool timed_out; /* its last link was dropped for its silence */
	nanoseconds next_dial;
	incarnation_t ended; /* the newest incarnation that it is known to have ended */

	/* Under cgs's latch: the last barrier that it reached. */
	incarnation_t barrier_incarnation;
	uint64_t barrier_number;
};

/* The peers for which one worker has queued frames in its present turn. Only it touches this. */
struct turn {
	_Alignas(CACHE_LINE) struct deferred deferred;
	struct cgs *cgs;
	instance_set unflushed;
	bool queued;
};

struct calls {
	struct latch latch;
	uint64_t last_number;
	struct hash_table awaited;
	struct list arriving; /* service: requests of which more frames are to come */
	struct list unserved; /* service */
	unsigned idle_servers;
	unsigned starting_servers; /* spawned, and not yet run */
	struct wait_queue work;
};

/* A fence agent's work on one instance. Service. It outlasts an abandoned reconfiguration. */
struct fencing {
	struct cgs *cgs;
	generation_t generation;
	char plug[CGS_HOST_SIZE];
	enum proof proof;
	bool kill_tried;
	bool killed;
	bool agent_runs;
	nanoseconds next_run;
	char failure[CGS_TEXT_SIZE];
};

enum phase {
	PHASE_VOTE,
	PHASE_FENCE,
	PHASE_REBUILD_LOCKS,
	PHASE_CLAIM,
	PHASE_APPLY_REDO,
	PHASE_ADOPT,
	PHASE_COUNT
};

/* A row of v$reconfiguration. Its times add up the attempts that were abandoned. */
struct timeline {
	struct cgs_reconfiguration outcome;
	char cause[CGS_TEXT_SIZE];
	char fenced_by[CGS_TEXT_SIZE];
	int64_t started;     /* wall time */
	nanoseconds noticed; /* the silence that came before the start */
	nanoseconds phases[PHASE_COUNT];
	nanoseconds finished_at;
	nanoseconds rolled_back_at; /* 0 until then */
	unsigned abandoned;
};

struct cgs {
	/* Fixed before cgs_start. */
	struct cgs_options options;
	instance_id self;
	const struct parameters *parameters;
	nanoseconds timeout;
	struct voting_area area;
	struct {
		cgs_message_handler *handler;
		void *context;
	} channels[CGS_CHANNEL_COUNT];
	struct {
		cgs_call_handler *handler;
		void *context;
	} services[CGS_SERVICE_COUNT];
	struct {
		cgs_hook *hook;
		void *context;
	} hooks[CGS_STEP_COUNT][MOST_HOOKS];
	struct {
		cgs_end_callback *callback;
		void *context;
	} on_end[MOST_HOOKS];

	/* Written under `latch`, and read with none. */
	_Atomic incarnation_t incarnation;
	_Atomic instance_set members;
	_Atomic incarnation_t ended;	  /* UINT64_MAX once halted */
	_Atomic incarnation_t delivering; /* whose traffic is handled, or 0 */
	_Atomic bool stopping;

	_Atomic bool partitioned;
	_Atomic unsigned references; /* the creator's, and each task's and deferred flush's */

	struct latch latch;
	struct wait_queue changed;
	uint64_t events; /* counts what LMON should look at */
	unsigned tasks;
	bool started;
	bool leaving;
	bool stable;
	bool open;
	bool heartbeat_wanted;
	bool heartbeat_runs; /* the disk's */
	bool closing;	     /* no other task is left, so a leaver's disk heartbeat ends too */
	incarnation_t completed;
	incarnation_t spoiled; /* a layer has asked for its end */
	char spoiled_by[CGS_TEXT_SIZE];
	struct error *failure;
	char waiting_for[CGS_TEXT_SIZE];
	char host_names[MAX_INSTANCES + 1][CGS_HOST_SIZE];
	struct timeline history[HISTORY_SIZE];
	uint64_t history_count;
	nanoseconds rolled_back_early; /* noted before its reconfiguration was complete */

	/* Service. */
	bool halted;
	struct voting_header header;
	struct file *lock_file;
	struct slot_record record; /* ours; its generation is 0 until the slot is claimed */
	struct census *census;
	struct monitor *monitor;
	struct decision decision; /* the newest that has this process as a member */
	incarnation_t voting_for;
	uint64_t events_seen;
	char obstacle[CGS_TEXT_SIZE]; /* `waiting_for`, before it has lasted */
	nanoseconds obstacle_since;
	uint64_t barriers;	/* that this instance has reached in this incarnation */
	uint64_t beats;		/* disk heartbeats written on schedule */
	uint64_t beats_counted; /* at the last census */
	bool disk_busy;
	nanoseconds disk_busy_for;
	struct timeline timeline;
	struct fencing fencing[MAX_INSTANCES + 1];
	struct socket *listener;
	struct list links;
	struct list held; /* traffic of incarnations that this instance has yet to enter */
	size_t held_size;
	char last_refusal[CGS_TEXT_SIZE];

	struct peer peers[MAX_INSTANCES + 1];
	struct bytes loopback; /* frames to this instance, under its own peer's latch */
	struct wait_queue loopback_filled;
	struct turn *turns; /* by worker */
	struct calls calls;
	struct groups *groups;
};

static inline nanoseconds beat_interval(const struct cgs *cgs)
{
	return MIN(cgs->timeout / BEATS_PER_TIMEOUT, LONGEST_BEAT);
}

/* ---- cgs.c ---- */

/* Starts a detached task on the service worker. cgs_stop waits for it. */
void cgs_spawn(struct cgs *cgs, struct task_options options, task_function *function,
	       void *argument);
void cgs_retain(struct cgs *cgs);
void cgs_release(struct cgs *cgs);
/* Gives up: nothing is sent or handled from now on. Takes the error. Service. */
void cgs_fail(struct cgs *cgs, struct error *error);
/* Ends the incarnation for good, and tells all tasks to end. Service. */
void cgs_halt(struct cgs *cgs);
MUST_USE struct error *cgs_stopped_error(void);

/* ---- lmon.c: service ---- */

/* Wakes LMON. */
void lmon_notify(struct cgs *cgs);
/*
 * LMON waits for news, or for a pause that grows with the time for which it has been waiting.
 * Fails if cgs stops.
 */
MUST_USE struct error *lmon_pause(struct cgs *cgs, nanoseconds since, enum wait_event event);
/* Publishes and logs what LMON waits for, once that has lasted. NULL is nothing. */
void lmon_waits_for(struct cgs *cgs, const char *text);
/* Reads the slots, and fails if this process has lost its own. Waits. */
MUST_USE struct error *lmon_read_slots(struct cgs *cgs);

/* ---- incarnation.c: service ---- */

instance_set linked_instances(const struct cgs *cgs);
instance_set reachable_instances(const struct cgs *cgs);
PRINTF_LIKE(2, 3) void incarnation_end(struct cgs *cgs, const char *format, ...);
/* Ends the incarnation if a member is out of reach or has ended it. Tells LMON and the slot. */
void incarnation_review(struct cgs *cgs);
void incarnation_on_heartbeat(struct cgs *cgs, instance_id from, const struct frame *frame);
void incarnation_on_join(struct cgs *cgs, instance_id from, const struct frame *frame);

/* ---- LMON's steps: service; all wait ---- */

MUST_USE struct error *open_lock_file(struct cgs *cgs);
void close_lock_file(struct cgs *cgs);
MUST_USE struct error *claim_slot(struct cgs *cgs);
/* Promises to write no more; `as_leaver` also that there is nothing to recover. */
MUST_USE struct error *close_slot(struct cgs *cgs, bool as_leaver);
/* Returns when a newer decision has this process as a member. Fails if one excludes it. */
MUST_USE struct error *vote(struct cgs *cgs);
/* One ballot of Disk Paxos. The next census shows the decision, if one was reached. */
MUST_USE struct error *ballot_propose(struct census *census, instance_id self,
				      struct slot_record *record, const struct decision *proposal,
				      bool *decided);
/* Returns on all members when the recoverer has a proof for each dead instance. */
MUST_USE struct error *fence_the_dead(struct cgs *cgs, instance_id recoverer);
/* Runs one reconfiguration after another, and returns why it can go on no longer. */
MUST_USE struct error *reconfigure_for_ever(struct cgs *cgs);

/* ---- barrier.c ---- */

/* cgs_barrier. A `note` that is not empty becomes the `fenced_by` of all members. */
MUST_USE struct error *barrier_with_note(struct cgs *cgs, incarnation_t incarnation,
					 const char *note);
void barrier_on_frame(struct cgs *cgs, instance_id from, const struct frame *frame);

/* ---- heartbeat.c ---- */

void watchdog_run(void *argument);
void disk_heartbeat_run(void *argument);
/* Has the heartbeat block written soon. From any worker. */
void heartbeat_publish(struct cgs *cgs);

/* ---- link.c, handshake.c, encryption.c: service ---- */

void links_listen(void *argument);
/* Connects in the background, unless there is a link or an attempt already. */
void link_dial(struct cgs *cgs, instance_id to);
void link_drop(struct link *link, const char *reason);
void links_close_all(struct cgs *cgs);
/* Handles the whole frames at the start of `buffer`, and leaves the rest in it. */
MUST_USE struct error *link_handle_frames(struct link *link, struct bytes *buffer);
/* Up to the point at which both ends have checked each other. Waits. */
MUST_USE struct error *handshake(struct link *link);
/*
 * Replaces the link's socket by one that speaks TLS over it. Waits. After a short write to that,
 * the next must begin with the bytes that were left.
 */
MUST_USE struct error *link_encrypt(struct link *link, const uint8_t key[LINK_KEY_SIZE],
				    const struct wait *wait);

/* ---- outbox.c: any worker ---- */

/* Stamps the SCN on a frame, and queues it for those of `to` that have a link, or are self. */
void outbox_send(struct cgs *cgs, instance_set to, struct frame frame);
/* The same, but leaves the writing to the next frame. Returns the peers that it was queued for. */
instance_set outbox_queue(struct cgs *cgs, instance_set to, struct frame frame);
/* Waits until little is queued for a peer, or the incarnation is over. */
void outbox_wait_for_room(struct cgs *cgs, instance_id to, incarnation_t incarnation);
void outbox_wake_senders(struct cgs *cgs);
void outbox_writer_run(void *argument);

/* ---- messages.c: service ---- */

/* Handles, holds or drops a frame. An error means that the peer broke the protocol. */
MUST_USE struct error *frame_dispatch(struct cgs *cgs, instance_id from, const struct frame *frame);
/* Begins to handle the present incarnation's traffic, with what was held for it. */
void messages_open(struct cgs *cgs);
void messages_discard(struct cgs *cgs);
void loopback_run(void *argument);

/* ---- calls.c ---- */

MUST_USE struct error *calls_on_request(struct cgs *cgs, instance_id from,
					const struct frame *frame);
MUST_USE struct error *calls_on_reply(struct cgs *cgs, instance_id from, const struct frame *frame);
/* The incarnation has ended. Service. */
void calls_abandon(struct cgs *cgs);

/* ---- groups.c, views.c ---- */

void groups_create(struct cgs *cgs);
void groups_destroy(struct cgs *cgs);
void views_register(struct cgs *cgs);
/* "join", "death", "leave and join" and the like. */
void describe_reason(const struct cgs_reconfiguration *outcome, char *text, size_t size);
