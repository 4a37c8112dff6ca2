/* The lock manager of one instance: the core's tables behind latches, joined to cgs. Private. */
#pragma once

#include "cgs/cgs.h"
#include "dlm/survey.h"

#define PARTITION_BITS 7
#define PARTITION_COUNT (1U << PARTITION_BITS)
#define MAX_ENQUEUE_TYPES 32

struct partition {
	_Alignas(CACHE_LINE) struct latch latch;
	struct lock_table table;
	struct dlm *dlm;
	incarnation_t incarnation; /* of the table's claims and messages */
	struct list waiters;	   /* the enqueues that a task waits for */
	bool stopped;
};

struct dlm {
	struct partition partitions[PARTITION_COUNT];
	struct runtime *runtime;
	struct cgs *cgs;

	/* Constant once the instance has joined. The first type stands for all that are unknown. */
	struct enqueue_type types[MAX_ENQUEUE_TYPES];
	size_t type_count;
	void (*describe)(void *context, uint32_t sid, char *text, size_t size);
	void *describe_context;

	struct task *lmd;
	_Atomic unsigned waits; /* for enqueues, now */
	struct latch lmd_latch;
	struct wait_queue lmd_idle;
	_Atomic bool lmd_is_dormant; /* until a wait begins */
	bool lmd_stopping;
};

/* ---- dlm.c ---- */

/* Acquires the latch of the resource's partition. */
struct partition *partition_enter(struct dlm *dlm, struct resource_name name);

static inline void partition_leave(struct partition *partition)
{
	latch_release(&partition->latch);
}

const struct enqueue_type *dlm_type_of(const struct dlm *dlm, struct resource_name name);

/* ---- enqueue.c ---- */

/* Takes the error, and ends the request with it if that still waits. */
void enqueue_choose_victim(struct dlm *dlm, const struct lock_state *request, struct error *error);
/* These two need the latch. Has a session been waiting since `before` or longer? */
bool enqueue_has_old_waiter(struct partition *partition, nanoseconds before);
void enqueue_stop_waiters(struct partition *partition);

/* ---- lmd.c ---- */

void lmd_register(struct dlm *dlm);
void lmd_start(struct dlm *dlm);
void lmd_stop(struct dlm *dlm);
void lmd_count_wait(struct dlm *dlm);
/* Asks every master for its contended queues. Waits. Finds nothing in a reconfiguration. */
void lmd_survey(struct dlm *dlm, bool blocks_too, struct survey *survey);

/* ---- views.c ---- */

void dlm_register_views(struct dlm *dlm);
