#include "common/dedicated.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/scheduler.h"

struct errand {
	task_function *function;
	void *argument;
	struct latch latch;
	struct wait_queue caller;
	bool done;
};

static struct error *start_worker(struct runtime *runtime, struct worker *worker, unsigned index)
{
	char name[16];

	snprintf(name, sizeof(name), "dedicated %u", index - runtime->worker_count);
	worker_init(worker, runtime, index);
	TRY(runtime->env->operations->thread_start(runtime->env, name, worker_main, worker,
						   &worker->thread));
	runtime->started_workers = index + 1;
	return NULL;
}

/* Under the runtime's mutex for dedicated workers. */
static struct error *claim_worker(struct runtime *runtime, unsigned *claimed)
{
	unsigned index = runtime->worker_count + 1;

	while (index < runtime->started_workers && runtime->workers[index].is_claimed)
		index++;
	if (index == runtime_worker_limit(runtime))
		return error_hint(
			error_new("53300",
				  "too many dedicated sessions: instance %u allows %" PRId64,
				  runtime->instance, runtime->parameters.dedicated_servers),
			"Ask for a shared server, or raise dedicated_servers.");
	if (index == runtime->started_workers)
		TRY(start_worker(runtime, &runtime->workers[index], index));
	runtime->workers[index].is_claimed = true;
	*claimed = index;
	return NULL;
}

static void run_errand(void *argument)
{
	struct errand *errand = argument;

	errand->function(errand->argument);
	memory_empty_worker_caches();
	latch_acquire(&errand->latch);
	errand->done = true;
	wake_all(&errand->caller);
	latch_release(&errand->latch);
}

static void await_errand(struct errand *errand, struct task *task)
{
	const struct wait wait = {.event = WAIT_DEDICATED_SERVER, .interruptible = true};

	latch_acquire(&errand->latch);
	while (!errand->done && !task_pending_interrupt())
		wait_for(&errand->caller, &errand->latch, &wait);
	latch_release(&errand->latch);
	if (task_pending_interrupt())
		task_interrupt(task, task_pending_interrupt());
	task_join(task);
}

struct error *task_run_dedicated(const struct task_options *options, task_function *function,
				 void *argument)
{
	struct runtime *runtime = current_runtime();
	struct errand errand = {.function = function, .argument = argument};
	struct task_options placed = *options;

	mutex_lock(&runtime->dedicated_mutex, WAIT_DEDICATED_SERVER);
	struct error *error = claim_worker(runtime, &placed.worker);

	mutex_unlock(&runtime->dedicated_mutex);
	TRY(error);
	placed.placement = ON_DEDICATED_WORKER;
	placed.detached = false;
	await_errand(&errand, task_spawn(&placed, run_errand, &errand));
	runtime->workers[placed.worker].is_claimed = false;
	return NULL;
}

bool task_is_dedicated(const struct task *task)
{
	return task->worker->index > task->worker->runtime->worker_count;
}
