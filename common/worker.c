/* The loop of one worker thread. It reaches the system through the env alone. */
#include "common/scheduler.h"

/*
 * A turn ends after this long even if tasks are still ready, since lock traffic is neither sent
 * nor received until then.
 */
#define LONGEST_TURN (200 * MICROSECOND)

_Thread_local struct task *running_task;

void worker_init(struct worker *worker, struct runtime *runtime, unsigned index)
{
	struct env *env = runtime->env;

	worker->runtime = runtime;
	worker->index = index;
	worker->preempt = env->operations->preempt;
	worker->self.worker = worker;
	text_copy(worker->self.name, sizeof(worker->self.name), "worker");
	list_init(&worker->urgent);
	list_init(&worker->ready);
	list_init(&worker->end_of_turn);
	list_init(&worker->next_turn);
	list_init(&worker->deferred);
	env->operations->random(env, &worker->random_seed, sizeof(worker->random_seed));
}

void worker_destroy(struct worker *worker)
{
	free(worker->timers.heap);
}

static void make_ready(struct worker *worker, struct task *task)
{
	list_push_back(task->urgent ? &worker->urgent : &worker->ready, &task->ready_link);
}

void worker_enqueue(struct task *task)
{
	struct worker *worker = task->worker;

	if (running_task && running_task->worker == worker) {
		make_ready(worker, task);
		return;
	}
	struct task *newest = atomic_load(&worker->inbox);
	do
		task->inbox_next = newest;
	while (!atomic_compare_exchange_weak(&worker->inbox, &newest, task));
	/* Of all who find the worker asleep, only the first pays for a system call. */
	if (atomic_load(&worker->sleeping) && atomic_exchange(&worker->sleeping, false))
		worker->runtime->env->operations->thread_wake(worker->thread);
}

void workers_wake_all(struct runtime *runtime)
{
	for (unsigned i = 0; i < runtime->started_workers; i++) {
		if (runtime->workers[i].thread)
			runtime->env->operations->thread_wake(runtime->workers[i].thread);
	}
}

void worker_switch_away(struct task *task)
{
	ASSERT(task->latches_held == 0);
	ASSERT(task != &task->worker->self);
	context_switch(&task->context, &task->worker->self.context);
}

static void empty_inbox(struct worker *worker)
{
	struct task *oldest = NULL;

	if (!atomic_load_explicit(&worker->inbox, memory_order_relaxed))
		return;
	for (struct task *task = atomic_exchange(&worker->inbox, NULL), *next; task; task = next) {
		next = task->inbox_next;
		task->inbox_next = oldest;
		oldest = task;
	}
	for (; oldest; oldest = oldest->inbox_next)
		make_ready(worker, oldest);
}

static void run(struct worker *worker, struct task *task)
{
	task->slice_started = 0;
	running_task = task;
	context_switch(&worker->self.context, &task->context);
	running_task = &worker->self;
	if (task->returned)
		task_finish(task);
}

static struct task *next_ready(struct worker *worker)
{
	empty_inbox(worker);
	struct task *task = LIST_POP_FRONT(&worker->urgent, struct task, ready_link);

	return task ? task : LIST_POP_FRONT(&worker->ready, struct task, ready_link);
}

static void run_ready_tasks(struct worker *worker)
{
	nanoseconds end = worker->clock + LONGEST_TURN;
	bool only_urgent = true;
	struct task *task;

	/* Each wait and yield reads the clock, so `clock` keeps up at no further cost. */
	while (worker->clock < end && (task = next_ready(worker))) {
		only_urgent = only_urgent && task->urgent;
		run(worker, task);
	}
	/* Busy daemons may slow the sessions down, but not starve them. */
	if (only_urgent && (task = LIST_POP_FRONT(&worker->ready, struct task, ready_link)))
		run(worker, task);
}

static void end_turn(struct worker *worker)
{
	struct deferred *deferred;
	struct task *task;
	struct list late;

	list_init(&late);
	list_splice(&late, &worker->end_of_turn);
	while ((task = LIST_POP_FRONT(&late, struct task, ready_link)))
		run(worker, task);
	while ((deferred = LIST_POP_FRONT(&worker->deferred, struct deferred, link)))
		deferred->function(deferred);
}

static bool has_work(struct worker *worker)
{
	return !list_is_empty(&worker->urgent) || !list_is_empty(&worker->ready) ||
	       !list_is_empty(&worker->end_of_turn) || !list_is_empty(&worker->next_turn) ||
	       atomic_load(&worker->inbox);
}

static void poll_events(struct worker *worker)
{
	struct task *first = timers_first(&worker->timers);
	nanoseconds deadline = POLL_WITHOUT_SLEEP;

	if (!has_work(worker)) {
		/* Whoever fills the inbox after this second look sees the flag. */
		atomic_store(&worker->sleeping, true);
		if (!atomic_load(&worker->inbox)) {
			deadline = first ? first->timer_deadline : NO_DEADLINE;
			stat_add(STAT_WORKER_WAKE_UPS, 1);
		}
	}
	worker->runtime->env->operations->thread_poll(worker->thread, deadline);
	atomic_store_explicit(&worker->sleeping, false, memory_order_relaxed);
}

static void begin_turn(struct worker *worker)
{
	nanoseconds now = time_now();
	struct task *task;

	while ((task = timers_first(&worker->timers)) && task->timer_deadline <= now) {
		timers_remove(&worker->timers, task);
		task_wake(task, WAKE_TIMED_OUT);
	}
	empty_inbox(worker);
	while ((task = LIST_POP_FRONT(&worker->next_turn, struct task, ready_link)))
		make_ready(worker, task);
}

static bool is_finished(struct runtime *runtime)
{
	return atomic_load(&runtime->stopping) && atomic_load(&runtime->live_tasks) == 0;
}

void worker_main(void *argument)
{
	struct worker *worker = argument;

	running_task = &worker->self;
	while (!is_finished(worker->runtime)) {
		poll_events(worker);
		begin_turn(worker);
		run_ready_tasks(worker);
		end_turn(worker);
	}
	running_task = NULL;
}
