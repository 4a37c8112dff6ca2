/*
 * Tasks: stackful coroutines on a few worker threads. A task stays on the worker that it was
 * spawned on, and runs until it waits or yields. Tasks on different workers run in parallel.
 *
 * A worker runs in turns: it polls for events, runs the tasks that are ready (and those that they
 * wake), and then runs what was deferred.
 */
#pragma once

#include "common/error.h"
#include "common/list.h"
#include "common/wait.h"

#define TASK_DEFAULT_STACK (256 * KIB)

enum task_placement {
	ON_ANY_WORKER,	     /* round robin */
	ON_THIS_WORKER,	     /* the spawning task's */
	ON_CHOSEN_WORKER,    /* `worker`, modulo their number */
	ON_SERVICE_WORKER,   /* an extra thread that round robin never picks: for heartbeats */
	ON_DEDICATED_WORKER, /* only for dedicated.c */
};

struct task_options {
	const char *name;	 /* copied */
	const char *description; /* a literal. With one, the task is listed in v$bgprocess */
	enum task_placement placement;
	unsigned worker;
	size_t stack_size; /* 0 for the default. Only the pages that are touched cost memory */
	bool urgent;	   /* runs before the ordinary tasks that are ready: for daemons */
	bool detached;	   /* frees itself when it ends. Otherwise someone must join it */
};

typedef void task_function(void *argument);

/* Never waits. Aborts if no stack can be mapped. See also runtime_spawn(). */
struct task *task_spawn(const struct task_options *options, task_function *function,
			void *argument);
/* Waits for the task's end, and frees it. Accepts NULL. */
void task_join(struct task *task);

/* NULL on a plain thread. */
struct task *task_current(void);
const char *task_name(const struct task *task);
/* Unique in its runtime, and rising. */
uint64_t task_id(const struct task *task);
/* Below runtime_worker_limit(). The service worker has the number runtime_worker_count(). */
unsigned task_worker(const struct task *task);
/* The bytes of stack that the current task has left, for bounding recursion. */
size_t task_stack_left(void);

/* Pointers that a layer keeps for each task. They start as NULL. */
enum task_slot {
	TASK_SLOT_CONNECTION,
	TASK_SLOT_COUNT
};

void **task_slot(enum task_slot slot);

/* Lets the worker finish its turn and poll for events. */
void task_yield(void);
/* Yields if this task has run for about a millisecond. Cheap enough to call for every row. */
void task_yield_if_long(void);
/* Goes on once the other ready tasks have run, before the next poll: for a writer that batches. */
void task_yield_to_end_of_turn(void);
/* Not interruptible; wait_sleep() can be. */
void task_sleep(nanoseconds span);

/* Work for the end of a turn. It may use latches, wake tasks and count, but not wait. */
struct deferred {
	void (*function)(struct deferred *deferred);
	struct list link;
};

/* Queues it on the current worker. The caller sees to it that it is not queued already. */
void task_defer(struct deferred *deferred);

/* In rising strength: a pending interrupt is replaced only by a stronger one. */
enum interrupt {
	INTERRUPT_NONE,
	INTERRUPT_TIMEOUT,   /* 57014 */
	INTERRUPT_CANCEL,    /* 57014 */
	INTERRUPT_HANGUP,    /* 08006: the client is gone */
	INTERRUPT_TERMINATE, /* 57P01 */
};

/*
 * From any thread. The interrupt stays pending until task_clear_interrupt(); until then, every
 * interruptible wait of the task ends at once. Other waits are not disturbed.
 */
void task_interrupt(struct task *task, enum interrupt reason);
/* These four concern the current task, and are cheap. */
enum interrupt task_pending_interrupt(void);
MUST_USE struct error *task_check_interrupt(void);
/* Forgets a time-out or a cancel. A hang-up or a termination stays for good. */
void task_clear_interrupt(void);
/* At `deadline` the task is interrupted with INTERRUPT_TIMEOUT. 0 takes the deadline away. */
void task_set_deadline(nanoseconds deadline);

/* A task's current wait or, if it is not waiting, its last. */
struct task_wait {
	bool waiting;
	enum wait_event event; /* WAIT_EVENT_COUNT if it has never waited */
	uint64_t p1, p2;
	nanoseconds started;
	nanoseconds duration; /* so far, if it is still waiting */
};

/* From any task. The caller sees to it that `task` has not been freed. */
struct task_wait task_current_wait(const struct task *task);
