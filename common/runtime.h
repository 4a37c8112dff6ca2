/*
 * A runtime is what one instance's code stands on: its env, workers, parameters, SCN clock,
 * statistics, log, SGA and views. A task knows its runtime, so most calls take no context, and must
 * be made from a task. One process can hold many runtimes.
 */
#pragma once

#include "common/instance.h"
#include "common/parameters.h"
#include "common/task.h"

struct env;
struct runtime;

/* Copies the parameters and starts the workers. The env must outlive the runtime. */
MUST_USE struct error *runtime_create(struct env *env, instance_id instance,
				      const struct parameters *parameters,
				      struct runtime **created);
/* From a plain thread. Lets all tasks end first, detached ones too, so stop them before. */
void runtime_destroy(struct runtime *runtime);

/* From a plain thread: runs `function` as a task with a large stack, and blocks until it ends. */
MUST_USE struct error *runtime_call(struct runtime *runtime,
				    struct error *(*function)(void *argument), void *argument);
/* task_spawn(), from any thread and into any runtime. */
struct task *runtime_spawn(struct runtime *runtime, const struct task_options *options,
			   task_function *function, void *argument);

/* Those that sessions share: not the service worker, nor the dedicated ones. */
unsigned runtime_worker_count(const struct runtime *runtime);
/* The most of all kinds: the size of an array with an element for each. */
unsigned runtime_worker_limit(const struct runtime *runtime);

/* parameters_set() while running; NULL is the value at the start. 55P02 unless it is online. */
MUST_USE struct error *runtime_change_parameter(const char *name, const char *value);
/* parameter_format(), safe against such a change. */
void runtime_format_parameter(const struct parameter_definition *definition,
			      char text[PARAMETER_TEXT_SIZE]);

/* Those of the current task. */
struct runtime *current_runtime(void);
struct env *current_env(void);
const struct parameters *current_parameters(void);
instance_id current_instance(void);
