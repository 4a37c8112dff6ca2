/* The life of a task: spawn, yield, interrupt, end and join. */
#include "common/task.h"

#include "common/scheduler.h"

#define TIME_SLICE MILLISECOND
#define CHECKS_PER_CLOCK_READING 16

static struct worker *choose_worker(struct runtime *runtime, const struct task_options *options)
{
	switch (options->placement) {
	case ON_THIS_WORKER:
		ASSERT(current_runtime() == runtime);
		return running_task->worker;
	case ON_CHOSEN_WORKER:
		return &runtime->workers[options->worker % runtime->worker_count];
	case ON_SERVICE_WORKER:
		return &runtime->workers[runtime->worker_count];
	case ON_DEDICATED_WORKER:
		return &runtime->workers[options->worker];
	case ON_ANY_WORKER:
		break;
	}
	return &runtime->workers[atomic_fetch_add(&runtime->next_worker, 1) %
				 runtime->worker_count];
}

static void task_main(void *argument)
{
	struct task *task = argument;

	task->function(task->argument);
	ASSERT(task->latches_held == 0);
	time_now();
	task->returned = true;
	context_exit(&task->context, &task->worker->self.context);
}

static void enrol(struct runtime *runtime, struct task *task, size_t stack_size)
{
	atomic_fetch_add(&runtime->live_tasks, 1);
	latch_acquire(&runtime->task_latch);
	task->id = ++runtime->last_task_id;
	list_push_back(&runtime->tasks, &task->runtime_link);
	if (stack_size == TASK_DEFAULT_STACK && runtime->cached_stack_count > 0)
		task->stack = runtime->cached_stacks[--runtime->cached_stack_count];
	latch_release(&runtime->task_latch);
	if (!task->stack.base)
		task->stack = stack_map(stack_size);
}

static void withdraw(struct runtime *runtime, struct task *task)
{
	latch_acquire(&runtime->task_latch);
	list_remove(&task->runtime_link);
	bool keep = task->stack.size == TASK_DEFAULT_STACK &&
		    runtime->cached_stack_count < CACHED_STACKS;
	if (keep)
		runtime->cached_stacks[runtime->cached_stack_count++] = task->stack;
	latch_release(&runtime->task_latch);
	if (!keep)
		stack_unmap(task->stack);
}

struct task *runtime_spawn(struct runtime *runtime, const struct task_options *options,
			   task_function *function, void *argument)
{
	struct task *task = NEW(struct task);

	task->worker = choose_worker(runtime, options);
	task->function = function;
	task->argument = argument;
	text_copy(task->name, sizeof(task->name), options->name ? options->name : "task");
	task->description = options->description;
	task->urgent = options->urgent;
	task->detached = options->detached;
	counter_set(&task->last_wait.event, WAIT_EVENT_COUNT);
	latch_init(&task->exit_latch, LATCH_TASK_EXIT);
	enrol(runtime, task, options->stack_size ? options->stack_size : TASK_DEFAULT_STACK);
	context_init(&task->context, task->stack, task_main, task);
	stat_add(STAT_TASKS_STARTED, 1);
	worker_enqueue(task);
	return task;
}

struct task *task_spawn(const struct task_options *options, task_function *function, void *argument)
{
	return runtime_spawn(current_runtime(), options, function, argument);
}

void task_finish(struct task *task)
{
	struct runtime *runtime = task->worker->runtime;

	context_destroy(&task->context);
	withdraw(runtime, task);
	if (task->detached) {
		free(task);
	} else {
		latch_acquire(&task->exit_latch);
		task->ended = true;
		wake_all(&task->joiner);
		latch_release(&task->exit_latch);
	}
	if (atomic_fetch_sub(&runtime->live_tasks, 1) == 1 && atomic_load(&runtime->stopping))
		workers_wake_all(runtime);
}

void task_join(struct task *task)
{
	if (!task)
		return;
	ASSERT(!task->detached && task != running_task);
	latch_acquire(&task->exit_latch);
	while (!task->ended)
		wait_on(&task->joiner, &task->exit_latch, WAIT_TASK_EXIT);
	latch_release(&task->exit_latch);
	free(task);
}

struct task *task_current(void)
{
	return running_task;
}

const char *task_name(const struct task *task)
{
	return task->name;
}

uint64_t task_id(const struct task *task)
{
	return task->id;
}

unsigned task_worker(const struct task *task)
{
	return task->worker->index;
}

size_t task_stack_left(void)
{
	return (uintptr_t)__builtin_frame_address(0) - (uintptr_t)this_task()->stack.base;
}

void **task_slot(enum task_slot slot)
{
	return &this_task()->slots[slot];
}

static void yield_to(struct task *task, struct list *queue)
{
	time_now();
	list_push_back(queue, &task->ready_link);
	worker_switch_away(task);
}

void task_yield(void)
{
	struct task *task = this_task();

	yield_to(task, &task->worker->next_turn);
}

void task_yield_to_end_of_turn(void)
{
	struct task *task = this_task();

	yield_to(task, &task->worker->end_of_turn);
}

void task_yield_if_long(void)
{
	struct task *task = running_task;

	if (!task)
		return;
	/* Checked on every call, so that the mistake does not take a slow run to show. */
	ASSERT(task->latches_held == 0);
	if (++task->yield_checks % CHECKS_PER_CLOCK_READING != 0)
		return;
	nanoseconds now = time_now();
	if (task->slice_started == 0)
		task->slice_started = now;
	else if (now - task->slice_started >= TIME_SLICE)
		task_yield();
}

void task_sleep(nanoseconds span)
{
	wait_sleep(&(struct wait){.event = WAIT_TIMER, .deadline = deadline_after(span)});
}

void task_defer(struct deferred *deferred)
{
	list_push_back(&this_task()->worker->deferred, &deferred->link);
}

static void raise_interrupt(struct task *task, enum interrupt reason)
{
	enum interrupt pending = atomic_load(&task->interrupt);

	while (pending < reason &&
	       !atomic_compare_exchange_weak(&task->interrupt, &pending, reason))
		continue;
}

void task_interrupt(struct task *task, enum interrupt reason)
{
	raise_interrupt(task, reason);
	task_wake(task, WAKE_INTERRUPTED);
}

enum interrupt task_pending_interrupt(void)
{
	struct task *task = running_task;

	if (!task)
		return INTERRUPT_NONE;
	if (task->deadline && time_now() >= task->deadline)
		raise_interrupt(task, INTERRUPT_TIMEOUT);
	return atomic_load(&task->interrupt);
}

struct error *task_check_interrupt(void)
{
	switch (task_pending_interrupt()) {
	case INTERRUPT_TIMEOUT:
		return error_new("57014", "canceling statement due to statement timeout");
	case INTERRUPT_CANCEL:
		return error_new("57014", "canceling statement due to user request");
	case INTERRUPT_HANGUP:
		return error_new("08006", "connection to client lost");
	case INTERRUPT_TERMINATE:
		return error_new("57P01", "terminating connection due to administrator command");
	case INTERRUPT_NONE:
		break;
	}
	return NULL;
}

void task_clear_interrupt(void)
{
	struct task *task = this_task();
	enum interrupt pending = atomic_load(&task->interrupt);

	while ((pending == INTERRUPT_TIMEOUT || pending == INTERRUPT_CANCEL) &&
	       !atomic_compare_exchange_weak(&task->interrupt, &pending, INTERRUPT_NONE))
		continue;
}

void task_set_deadline(nanoseconds deadline)
{
	this_task()->deadline = deadline == NO_DEADLINE ? 0 : deadline;
}
