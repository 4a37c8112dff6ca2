/*
 * Waiting. Every wait has a name and is timed. A wait queue works like a condition variable:
 *
 *	latch_acquire(&log->latch);
 *	while (log->durable < wanted)
 *		wait_on(&log->flushed, &log->latch, WAIT_LOG_FILE_SYNC);
 *	latch_release(&log->latch);
 */
#pragma once

#include "common/clock.h"
#include "common/latch.h"

enum wait_event {
#define WAIT_EVENT(id, name, class) WAIT_##id,
#include "common/declared.h"
	WAIT_EVENT_COUNT
};

const char *wait_event_name(enum wait_event event);
const char *wait_event_class(enum wait_event event);

struct wait {
	enum wait_event event;
	uint64_t p1, p2;      /* what is waited for, as v$session_wait shows it */
	nanoseconds deadline; /* 0 for none */
	bool interruptible;   /* by task_interrupt() and by the task's own deadline */
};

enum wake_reason {
	WAKE_SIGNALLED,
	WAKE_TIMED_OUT,
	WAKE_INTERRUPTED, /* task_check_interrupt() gives the error */
};

struct task;

/* Zeroed, it is empty. One latch guards it, and the condition that is waited for. */
struct wait_queue {
	struct task *first;
	struct task *last;
};

/*
 * Releases `latch`, which must be the only one held, waits, and acquires it again. Check the
 * condition afterwards whatever the reason. A wake_one() is never spent on a waiter that
 * returns another reason than WAKE_SIGNALLED.
 */
enum wake_reason wait_for(struct wait_queue *queue, struct latch *latch, const struct wait *wait);
/* The same with no deadline and no interruption. */
void wait_on(struct wait_queue *queue, struct latch *latch, enum wait_event event);

/* Call these with the queue's latch held, from any thread. Waiters wake in order of arrival. */
bool wake_one(struct wait_queue *queue);
void wake_all(struct wait_queue *queue);

static inline bool wait_queue_is_empty(const struct wait_queue *queue)
{
	return queue->first == NULL;
}

/* Waits for the deadline or an interrupt alone. */
enum wake_reason wait_sleep(const struct wait *wait);

/* A lock between tasks that may be held across waits. First come, first served. Zeroed is free. */
struct mutex {
	struct latch latch;
	struct wait_queue waiters;
	struct task *owner;
};

void mutex_lock(struct mutex *mutex, enum wait_event event);
void mutex_unlock(struct mutex *mutex);
bool mutex_is_mine(struct mutex *mutex);
