/* Work on an image by a command that is no instance. */
#pragma once

#include "cgs/voting.h"
#include "common/file.h"
#include "node/cli/cluster.h"

struct env;

/* Runs `function` as a task, in a runtime that lasts for the call. */
MUST_USE struct error *run_in_new_runtime(struct env *env, instance_id instance,
					  const struct parameters *parameters,
					  struct error *(*function)(void *argument),
					  void *argument);
/* The same with one worker, the first instance's parameters and no log. */
MUST_USE struct error *tool_run(const struct cluster *cluster,
				struct error *(*function)(void *argument), void *argument);

/* What the voting slots say. */
MUST_USE struct error *tool_read_status(const struct cluster *cluster, struct cgs_status *status);
instance_set status_in_state(const struct cgs_status *status, enum cgs_state state);
/* Whether every member of the newest incarnation is running, and has completed it. */
bool status_is_settled(const struct cgs_status *status);

/* The operator's word, and the fault that `evict --how partition` causes. See cgs/voting.h. */
MUST_USE struct error *tool_confirm_fenced(const struct cluster *cluster, instance_id instance);
MUST_USE struct error *tool_order_partition(const struct cluster *cluster, instance_id instance);

/*
 * From a task: fails with 55006 if an instance runs on the image, and keeps any from starting until
 * `*lock` is closed. Writes nothing.
 */
MUST_USE struct error *tool_lock_image(struct file **lock);
