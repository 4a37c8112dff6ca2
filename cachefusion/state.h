/* What the files of this folder share. */
#pragma once

#include "cachefusion/cachefusion.h"
#include "cgs/cgs.h"
#include "common/protobuf.h"
#include "common/task.h"
#include "dlm/dlm.h"
#include "storage/coherence.h"

#define LCK_TASKS 8
#define ELEMENT_MODES 3

/*
 * A lock element, under its latch:
 *
 * 1. `element.mode` is never more than the lock holds. It rises in an AAST, and falls before the
 *    lock does.
 * 2. It falls only while there is no user, and no buffer is unwritten.
 * 3. While `demanded`, nobody new enters, except on the strength of a fresh grant.
 * 4. There is one request at a time, and none is made while the lock is to be converted down.
 */
struct lock_element {
	struct element element;
	struct dlm_lock lock;
	struct cachefusion *fusion;

	uint32_t users;
	struct bytes user_tasks; /* their ids, if the element is shared */
	struct list waiters;
	uint32_t graces_due; /* one for each task that the last grant let in */
	uint32_t graces;     /* that are running; each counts as a user */

	enum element_mode requested; /* ELEMENT_NULL: no request is pending */
	bool soliciting;	     /* the request is a no-wait one */
	struct wait_queue settled;
	instance_id holder; /* was last known to hold X, or to have asked for it */

	bool demanded; /* the mode must fall to `keep` */
	enum element_mode keep;
	bool for_fairness;    /* and no BAST has asked for that */
	block_address wanted; /* the block of a shared element that another instance is after */
	bool with_lck;	      /* it is in LCK's queue or hands */
	bool lowering;	      /* LCK is converting the lock down */
	struct list queue_link;
};

struct ping_queue {
	struct latch latch;
	struct list elements;
	struct wait_queue idle;
	struct task *tasks[LCK_TASKS];
};

struct scn_broadcast {
	_Atomic scn_t acknowledged; /* by every peer; SCN_INFINITE if there is none */
	struct latch latch;	    /* guards the rest, and stores to `acknowledged` */
	incarnation_t incarnation;
	instance_set peers;
	scn_t sent;
	scn_t heard[MAX_INSTANCES + 1];
	struct wait_queue waiters;
};

struct checkpoints {
	struct task *ckpt;
	struct mutex running; /* by the task that runs this instance's checkpoint */
	struct mutex steps;   /* by a step that changes the thread's state, and by the freeze */
	uint64_t positions[MAX_INSTANCES + 1]; /* by initiator; under `steps` */
	_Atomic nanoseconds last_write;	       /* when the last one began to write here */
	_Atomic incarnation_t allowed;	       /* the incarnation in which no thread is dead */
};

struct cachefusion {
	struct cgs *cgs;
	struct dlm *dlm;
	struct blocks *blocks;
	atomic_bool stopping;
	struct ping_queue pings;
	struct scn_broadcast broadcast;
	struct checkpoints checkpoints;
	struct replay *replay; /* LMON's, from the claim step until the redo is applied */
	incarnation_t replay_incarnation;
	bool cluster_archives; /* whether the recoverer archives its redo; a newcomer must agree */

	_Atomic uint64_t conversions[ELEMENT_MODES][ELEMENT_MODES]; /* from, to */
};

static inline struct lock_element *lock_element_of(struct element *element)
{
	return CONTAINER_OF(element, struct lock_element, element);
}

static inline enum lock_mode lock_mode_of(enum element_mode mode)
{
	return mode == ELEMENT_EXCLUSIVE ? LOCK_EX : mode == ELEMENT_SHARED ? LOCK_PR : LOCK_NL;
}

/* ---- cachefusion.c ---- */

/* For one-way messages, which are all small. */
void message_multicast(struct cachefusion *fusion, instance_set to, incarnation_t incarnation,
		       enum cgs_channel channel, const ProtobufCMessage *message);
NEW_ERROR struct error *malformed_message(const char *what, instance_id from);
NEW_ERROR struct error *instance_stopping(void);

/* ---- element.c: getting a lock. storage/coherence.h describes the operations. ---- */

struct element *element_create(void *context, struct element_name name);
void element_destroy(struct element *base);
MUST_USE struct error *element_enter(struct element *base, block_address address,
				     enum element_mode mode, instance_id *holder);
bool element_try_enter(struct element *base, enum element_mode mode);
void element_leave(struct element *base);
void element_solicit(struct element *base, enum element_mode mode);
void element_settle(struct element *base);
/* These three have the latch held. The first lets waiters in, or has one of them make a request. */
void element_advance(struct lock_element *element);
void element_set_mode(struct lock_element *element, enum element_mode mode);
void element_fail_waiters(void *context, struct element *base);
/* Frees it without a word to the lock manager, which has stopped. */
void element_forget(void *context, struct element *base);

/* ---- ping.c: giving it up ---- */

void ping_init(struct cachefusion *fusion);
void ping_start(struct cachefusion *fusion);
void ping_stop(struct cachefusion *fusion);
enum lock_mode ping_on_bast(struct dlm_lock *lock, enum lock_mode held, enum lock_mode wanted,
			    instance_id asker);
/* These two have the latch held. The first hands a demanded element to LCK once it has no user. */
void ping_if_ready(struct lock_element *element);
void ping_for_fairness(struct lock_element *element);

/* ---- block_server.c ---- */

void block_server_init(struct cachefusion *fusion);
MUST_USE struct error *block_server_fetch(struct element *base, instance_id holder,
					  const struct block_request *request,
					  struct block_reading *reading);

/* ---- scn.c ---- */

void broadcast_init(struct cachefusion *fusion);
void broadcast_stop(struct cachefusion *fusion);
void broadcast_announce(void *context);
bool broadcast_is_acknowledged(void *context, scn_t scn);
MUST_USE struct error *broadcast_await(void *context, scn_t scn);

/* ---- checkpoint.c ---- */

void checkpoint_init(struct cachefusion *fusion);
void checkpoint_start(struct cachefusion *fusion);
void checkpoint_stop(struct cachefusion *fusion);
MUST_USE struct error *checkpoint_now(void *context);

/* ---- recovery.c, views.c ---- */

void recovery_init(struct cachefusion *fusion);
void views_init(struct cachefusion *fusion);
