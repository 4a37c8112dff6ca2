/* The life of a runtime, its parameters, and the clock of scn.h. */
#include "common/runtime.h"

#include <semaphore.h>
#include <stdio.h>

#include "common/scheduler.h"
#include "common/scn.h"
#include "common/sga.h"

#define MOST_AUTOMATIC_WORKERS 16
#define CALL_STACK (8 * MIB)

static struct error *start_workers(struct runtime *runtime)
{
	struct env *env = runtime->env;

	for (unsigned i = 0; i <= runtime->worker_count; i++) {
		struct worker *worker = &runtime->workers[i];
		char name[16] = "service";

		if (i < runtime->worker_count)
			snprintf(name, sizeof(name), "worker %u", i);
		TRY(env->operations->thread_start(env, name, worker_main, worker, &worker->thread));
	}
	return NULL;
}

struct error *runtime_create(struct env *env, instance_id instance,
			     const struct parameters *parameters, struct runtime **created)
{
	struct runtime *runtime = xaligned(CACHE_LINE, sizeof(*runtime));

	runtime->env = env;
	runtime->instance = instance;
	runtime->parameters = runtime->parameters_at_start = *parameters;
	runtime->sga = sga_create();
	latch_init(&runtime->task_latch, LATCH_TASK_LIST);
	latch_init(&runtime->view_latch, LATCH_VIEWS);
	latch_init(&runtime->parameter_latch, LATCH_PARAMETERS);
	list_init(&runtime->tasks);
	runtime_add_own_views(runtime);
	sga_add_views(runtime);
	memory_add_views(runtime);

	runtime->worker_count = parameters->workers;
	if (runtime->worker_count == 0)
		runtime->worker_count = MIN(MAX(env->processors, 1), MOST_AUTOMATIC_WORKERS);
	runtime->workers =
		xaligned(CACHE_LINE, runtime_worker_limit(runtime) * sizeof(struct worker));
	runtime->started_workers = runtime->worker_count + 1;
	for (unsigned i = 0; i <= runtime->worker_count; i++)
		worker_init(&runtime->workers[i], runtime, i);

	struct error *error = start_workers(runtime);
	if (error) {
		runtime_destroy(runtime);
		return error;
	}
	*created = runtime;
	return NULL;
}

void runtime_destroy(struct runtime *runtime)
{
	ASSERT(!running_task);
	atomic_store(&runtime->stopping, true);
	workers_wake_all(runtime);
	for (unsigned i = 0; i < runtime->started_workers; i++) {
		if (runtime->workers[i].thread)
			runtime->env->operations->thread_join(runtime->workers[i].thread);
		worker_destroy(&runtime->workers[i]);
	}
	for (size_t i = 0; i < runtime->cached_stack_count; i++)
		stack_unmap(runtime->cached_stacks[i]);
	memory_close(runtime->memory);
	sga_destroy(runtime->sga, runtime->env);
	free(runtime->workers);
	free(runtime);
}

struct call {
	struct error *(*function)(void *argument);
	void *argument;
	struct error *result;
	sem_t done;
};

static void make_call(void *argument)
{
	struct call *call = argument;

	call->result = call->function(call->argument);
	sem_post(&call->done);
}

struct error *runtime_call(struct runtime *runtime, struct error *(*function)(void *argument),
			   void *argument)
{
	struct task_options options = {
		.name = "main",
		.placement = ON_CHOSEN_WORKER,
		.stack_size = CALL_STACK,
		.detached = true,
	};
	struct call call = {.function = function, .argument = argument};

	ASSERT(!running_task);
	sem_init(&call.done, 0, 0);
	runtime_spawn(runtime, &options, make_call, &call);
	while (sem_wait(&call.done) != 0)
		continue; /* a signal */
	sem_destroy(&call.done);
	return call.result;
}

unsigned runtime_worker_count(const struct runtime *runtime)
{
	return runtime->worker_count;
}

unsigned runtime_worker_limit(const struct runtime *runtime)
{
	return runtime->worker_count + 1 + (unsigned)runtime->parameters.dedicated_servers;
}

struct error *runtime_change_parameter(const char *name, const char *value)
{
	struct runtime *runtime = current_runtime();
	const struct parameter_definition *definition = parameter_find(name);
	char at_start[PARAMETER_TEXT_SIZE];

	if (definition && !definition->is_online)
		return error_hint(error_new("55P02",
					    "parameter \"%s\" cannot be changed without restarting "
					    "the instance",
					    definition->name),
				  "Set it in paraserv.conf.");
	if (definition && !value) {
		parameter_format(&runtime->parameters_at_start, definition, at_start);
		value = at_start;
	}
	latch_acquire(&runtime->parameter_latch);
	struct error *error = parameters_set(&runtime->parameters, name, value);

	latch_release(&runtime->parameter_latch);
	return error;
}

void runtime_format_parameter(const struct parameter_definition *definition,
			      char text[PARAMETER_TEXT_SIZE])
{
	struct runtime *runtime = current_runtime();

	latch_acquire(&runtime->parameter_latch);
	parameter_format(&runtime->parameters, definition, text);
	latch_release(&runtime->parameter_latch);
}

struct runtime *current_runtime(void)
{
	return this_task()->worker->runtime;
}

struct env *current_env(void)
{
	return current_runtime()->env;
}

const struct parameters *current_parameters(void)
{
	return &current_runtime()->parameters;
}

instance_id current_instance(void)
{
	return current_runtime()->instance;
}

scn_t scn_current(void)
{
	return atomic_load(&current_runtime()->scn);
}

scn_t scn_next(void)
{
	return atomic_fetch_add(&current_runtime()->scn, 1) + 1;
}

void scn_observe(scn_t seen)
{
	_Atomic scn_t *clock = &current_runtime()->scn;
	scn_t known = atomic_load(clock);

	while (known < seen && !atomic_compare_exchange_weak(clock, &known, seen))
		continue;
}
