/* Worker threads that serve one task at a time. Each starts when first needed, and is reused. */
#pragma once

#include "common/task.h"

/*
 * Runs `function` as a task on a thread of its own, and waits for its end. The first interrupt of
 * the caller is passed on to it. Fails with 53300 if `dedicated_servers` threads are in use.
 */
MUST_USE struct error *task_run_dedicated(const struct task_options *options,
					  task_function *function, void *argument);

bool task_is_dedicated(const struct task *task);
