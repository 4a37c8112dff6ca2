/* Parking and waking tasks, and the mutex that is built on that. */
#include "common/wait.h"

#include "common/scheduler.h"

static void join_queue(struct wait_queue *queue, struct task *task)
{
	task->queue = queue;
	task->queue_next = NULL;
	task->queue_previous = queue->last;
	*(queue->last ? &queue->last->queue_next : &queue->first) = task;
	queue->last = task;
}

static void leave_queue(struct wait_queue *queue, struct task *task)
{
	*(task->queue_previous ? &task->queue_previous->queue_next : &queue->first) =
		task->queue_next;
	*(task->queue_next ? &task->queue_next->queue_previous : &queue->last) =
		task->queue_previous;
	task->queue = NULL;
}

bool task_wake(struct task *task, enum wake_reason reason)
{
	enum task_state state = atomic_load(&task->state);

	if (state == TASK_AWAKE || (state == TASK_PARKED && reason == WAKE_INTERRUPTED))
		return false;
	if (!atomic_compare_exchange_strong(&task->state, &state, TASK_AWAKE))
		return false;
	task->wake_reason = reason;
	worker_enqueue(task);
	return true;
}

static void count_wait(struct wait_counters *counters, nanoseconds duration, bool timed_out)
{
	counter_add(&counters->waits, 1);
	counter_add(&counters->timeouts, timed_out);
	counter_add(&counters->time_waited, duration);
}

/* From here on the task can be woken, so it must go on to park(). */
static void announce(struct task *task, const struct wait *wait)
{
	atomic_store(&task->state, wait->interruptible ? TASK_PARKED_INTERRUPTIBLY : TASK_PARKED);
	/* An interrupt that came before the store found nothing to wake. */
	if (wait->interruptible && task_pending_interrupt())
		task_wake(task, WAKE_INTERRUPTED);
}

static enum wake_reason park(struct task *task, const struct wait *wait)
{
	struct worker *worker = task->worker;
	nanoseconds deadline = wait->deadline ? wait->deadline : NO_DEADLINE;
	bool own_deadline_first =
		wait->interruptible && task->deadline && task->deadline <= deadline;
	nanoseconds started = time_now();

	counter_set(&task->last_wait.event, wait->event);
	counter_set(&task->last_wait.p1, (int64_t)wait->p1);
	counter_set(&task->last_wait.p2, (int64_t)wait->p2);
	counter_set(&task->last_wait.started, started);
	counter_set(&task->last_wait.ended, 0);
	if (own_deadline_first || deadline != NO_DEADLINE)
		timers_add(&worker->timers, task, own_deadline_first ? task->deadline : deadline);

	worker_switch_away(task);

	timers_remove(&worker->timers, task);
	nanoseconds ended = time_now();
	bool timed_out = task->wake_reason == WAKE_TIMED_OUT;
	counter_set(&task->last_wait.ended, ended);
	count_wait(&task->counters.waits[wait->event], ended - started, timed_out);
	count_wait(&worker->counters.waits[wait->event], ended - started, timed_out);
	return timed_out && own_deadline_first ? WAKE_INTERRUPTED : task->wake_reason;
}

/* An interrupter can be so slow that the task has handled the interrupt and waits anew. */
static bool is_stale_interrupt(enum wake_reason reason)
{
	return reason == WAKE_INTERRUPTED && !task_pending_interrupt();
}

enum wake_reason wait_for(struct wait_queue *queue, struct latch *latch, const struct wait *wait)
{
	struct task *task = this_task();

	ASSERT(task->latches_held == 1 && latch_is_held(latch));
	join_queue(queue, task);
	announce(task, wait);
	latch_release(latch);
	enum wake_reason reason = park(task, wait);
	latch_acquire(latch);
	if (task->queue)
		leave_queue(queue, task);
	return is_stale_interrupt(reason) ? WAKE_SIGNALLED : reason;
}

void wait_on(struct wait_queue *queue, struct latch *latch, enum wait_event event)
{
	wait_for(queue, latch, &(struct wait){.event = event});
}

enum wake_reason wait_sleep(const struct wait *wait)
{
	struct task *task = this_task();
	enum wake_reason reason;

	do {
		announce(task, wait);
		reason = park(task, wait);
	} while (is_stale_interrupt(reason));
	return reason;
}

bool wake_one(struct wait_queue *queue)
{
	while (queue->first) {
		struct task *task = queue->first;

		leave_queue(queue, task);
		if (task_wake(task, WAKE_SIGNALLED))
			return true;
	}
	return false;
}

void wake_all(struct wait_queue *queue)
{
	while (wake_one(queue))
		continue;
}

struct task_wait task_current_wait(const struct task *task)
{
	nanoseconds started = counter_read(&task->last_wait.started);
	nanoseconds ended = counter_read(&task->last_wait.ended);
	bool waiting = started != 0 && ended == 0;

	if (waiting)
		ended = time_now();
	return (struct task_wait){
		.waiting = waiting,
		.event = counter_read(&task->last_wait.event),
		.p1 = counter_read(&task->last_wait.p1),
		.p2 = counter_read(&task->last_wait.p2),
		.started = started,
		.duration = MAX(ended - started, 0),
	};
}

void mutex_lock(struct mutex *mutex, enum wait_event event)
{
	struct task *task = this_task();

	latch_acquire(&mutex->latch);
	ASSERT(mutex->owner != task);
	if (!mutex->owner)
		mutex->owner = task;
	while (mutex->owner != task)
		wait_on(&mutex->waiters, &mutex->latch, event);
	latch_release(&mutex->latch);
}

void mutex_unlock(struct mutex *mutex)
{
	latch_acquire(&mutex->latch);
	ASSERT(mutex->owner == this_task());
	/* Handing it over keeps a newcomer from overtaking those who wait. */
	mutex->owner = mutex->waiters.first;
	wake_one(&mutex->waiters);
	latch_release(&mutex->latch);
}

bool mutex_is_mine(struct mutex *mutex)
{
	latch_acquire(&mutex->latch);
	bool mine = mutex->owner == this_task();
	latch_release(&mutex->latch);
	return mine;
}
