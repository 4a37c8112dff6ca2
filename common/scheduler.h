/*
 * The insides of tasks, workers and the runtime. Only common/ and an env include this.
 *
 * 1. Only a task's own worker resumes it. So a waker may queue a task that has announced its wait
 *    but has not left its stack yet.
 * 2. Of all who could end a wait (a waker, the timer, an interrupt), one wins a compare-and-swap
 *    on `state`, and that one alone queues the task.
 * 3. A worker's lists and timers are its thread's own. Other threads reach it through `inbox`.
 */
#pragma once

#include "common/context.h"
#include "common/env.h"
#include "common/runtime.h"
#include "common/statistics.h"
#include "common/view.h"

/* One thread writes it, and any may read it. */
typedef _Atomic int64_t counter;

static inline int64_t counter_read(const counter *value)
{
	return atomic_load_explicit(value, memory_order_relaxed);
}

static inline void counter_set(counter *value, int64_t to)
{
	atomic_store_explicit(value, to, memory_order_relaxed);
}

static inline void counter_add(counter *value, int64_t amount)
{
	counter_set(value, counter_read(value) + amount);
}

struct wait_counters {
	counter waits, timeouts, time_waited;
};

struct latch_counters {
	counter gets, misses, sleeps;
};

struct counters {
	counter statistics[STATISTIC_COUNT];
	struct wait_counters waits[WAIT_EVENT_COUNT];
};

enum task_state {
	TASK_AWAKE, /* running or ready */
	TASK_PARKED,
	TASK_PARKED_INTERRUPTIBLY,
};

struct task {
	struct worker *worker;
	struct context context;
	struct stack stack;
	task_function *function;
	void *argument;
	char name[32];
	const char *description;
	uint64_t id;
	bool urgent;
	bool detached;
	bool returned;
	void *slots[TASK_SLOT_COUNT];
	unsigned latches_held;
	size_t overdraft; /* see memory.h */

	struct list ready_link;
	struct task *inbox_next;
	unsigned yield_checks;
	nanoseconds slice_started; /* 0 until task_yield_if_long() first looks */

	_Atomic enum task_state state;
	enum wake_reason wake_reason;
	struct wait_queue *queue; /* this and the next two are under that queue's latch */
	struct task *queue_next, *queue_previous;
	nanoseconds timer_deadline;
	size_t timer_position; /* in the heap, from 1; 0 when it is not there */
	_Atomic enum interrupt interrupt;
	nanoseconds deadline;

	struct {
		counter event, p1, p2, started, ended;
	} last_wait;

	struct list runtime_link;
	struct latch exit_latch;
	struct wait_queue joiner;
	bool ended;

	struct counters counters;
};

/* A binary heap of the parked tasks that have a deadline. */
struct timers {
	struct task **heap; /* from 1 */
	size_t count;
	size_t capacity;
};

struct worker {
	struct runtime *runtime;
	unsigned index;
	struct env_thread *thread;
	_Atomic bool is_claimed; /* a dedicated worker that has its task */
	void (*preempt)(struct env *env);
	/* Stands for the worker while it runs no task, so that callbacks can count and log. */
	struct task self;

	struct list urgent, ready, end_of_turn, next_turn;
	struct list deferred;
	struct timers timers;
	nanoseconds clock; /* the latest reading on this thread */
	uint64_t random_seed, random_draws;

	struct counters counters;
	struct latch_counters latches[LATCH_CLASS_COUNT];

	_Alignas(CACHE_LINE) _Atomic(struct task *) inbox; /* newest first */
	_Atomic bool sleeping;
};

#define CACHED_STACKS 32
#define MAX_VIEWS 256

struct runtime {
	struct env *env;
	instance_id instance;
	struct parameters parameters;
	struct parameters parameters_at_start;
	struct latch parameter_latch;
	struct sga *sga;
	_Atomic(struct memory *) memory; /* NULL until the pools are open */

	struct worker *workers; /* the shared ones, the service worker, the dedicated ones */
	unsigned worker_count;	/* of the shared ones */
	_Atomic unsigned started_workers; /* of all kinds */
	struct mutex dedicated_mutex;
	_Atomic unsigned next_worker;
	_Atomic bool stopping;
	_Atomic size_t live_tasks;

	struct latch task_latch;
	struct list tasks;
	uint64_t last_task_id;
	struct stack cached_stacks[CACHED_STACKS]; /* of the default size */
	size_t cached_stack_count;

	struct latch view_latch;
	struct view views[MAX_VIEWS];
	_Atomic size_t view_count;

	_Alignas(CACHE_LINE) _Atomic uint64_t scn;
};

/* The project's only mutable global. An env that runs many workers on one thread swaps it. */
extern _Thread_local struct task *running_task;

/* The current task, for calls that make no sense outside one. */
static inline struct task *this_task(void)
{
	ASSERT(running_task);
	return running_task;
}

void worker_init(struct worker *worker, struct runtime *runtime, unsigned index);
void worker_main(void *argument);
void worker_destroy(struct worker *worker);
/* From any thread. */
void worker_enqueue(struct task *task);
/* Leaves the current task until something queues it. */
void worker_switch_away(struct task *task);
void workers_wake_all(struct runtime *runtime);

/* Called by the worker once it has left the stack of a task that returned. */
void task_finish(struct task *task);
/* Ends the task's wait, unless another has. From any thread. */
bool task_wake(struct task *task, enum wake_reason reason);

void timers_add(struct timers *timers, struct task *task, nanoseconds deadline);
/* Harmless if the task has no timer. */
void timers_remove(struct timers *timers, struct task *task);
/* The task with the earliest deadline, or NULL. */
struct task *timers_first(const struct timers *timers);

void runtime_add_view(struct runtime *runtime, const struct view *view);
void runtime_add_own_views(struct runtime *runtime);
void sga_add_views(struct runtime *runtime);
void memory_add_views(struct runtime *runtime);
/* Both accept NULL. */
void memory_emit_sgastat(const struct memory *memory, struct view_sink *sink);
void memory_close(struct memory *memory);
/* Returns to the pools what the current worker has cached. */
void memory_empty_worker_caches(void);
