/* `paraserv down` and `paraserv stop`. */
#include <signal.h>
#include <stdio.h>

#include "node/cli/command.h"
#include "node/cli/corosync.h"
#include "node/cli/process.h"
#include "node/cli/progress.h"
#include "node/cli/tool.h"

/* A leaving instance rolls back what its sessions left open, and writes its cache. */
#define STOP_PATIENCE (300 * SECOND)
#define SETTLE_PATIENCE (10 * SECOND)
#define POLL_INTERVAL (10 * MILLISECOND)

static struct error *await_end(const struct process *process, instance_id instance, const char *how)
{
	nanoseconds deadline = thread_now() + STOP_PATIENCE;
	struct progress progress = {0};

	while (!process_has_ended(process, 100 * MILLISECOND)) {
		if (thread_now() > deadline)
			return error_hint(
				error_new("57014", "instance %u has not stopped yet", instance),
				"See its alert log. \"paraserv down --abort\" does not wait.");
		progress_report(&progress, "instance %u is still stopping", instance);
	}
	printf("Instance %u %s.\n", instance, how);
	return NULL;
}

static struct error *stop(const struct process *process, instance_id instance)
{
	struct error *error = process_signal(process, SIGTERM);

	if (!error)
		error = process_signal(process, SIGCONT);
	if (error)
		return error_prefix(error, "cannot stop instance %u", instance);
	return await_end(process, instance, "has stopped");
}

/* So that the next command finds the others open. If they take long, that is no failure of this. */
static struct error *await_the_others(const struct cluster *cluster)
{
	nanoseconds deadline = thread_now() + SETTLE_PATIENCE;
	struct progress progress = {0};
	struct cgs_status status;

	do {
		progress_report(&progress, "the others are still reconfiguring");
		thread_sleep(POLL_INTERVAL);
		TRY(tool_read_status(cluster, &status));
	} while (!status_is_settled(&status) && thread_now() < deadline &&
		 (status.members & ~status_in_state(&status, CGS_STATE_DOWN)) != 0);
	return NULL;
}

struct error *command_stop(struct cluster *cluster, const struct invocation *invocation)
{
	instance_id instance = invocation->instance;
	struct process process;
	struct error *error = NULL;

	TRY(process_find(cluster, instance, &process));
	if (process.running)
		error = stop(&process, instance);
	else if (instance_set_has(cluster->configuration.instances, instance))
		printf("Instance %u is not running here.\n", instance);
	else
		error = error_new("42704", "the cluster has no instance %u", instance);
	if (!error && process.running)
		error = await_the_others(cluster);
	process_forget(&process);
	return error;
}

/* All at once, so that none begins to recover another. */
static struct error *kill_all(const struct process *processes, instance_set running)
{
	struct error *error = NULL;

	FOR_EACH_INSTANCE(instance, running)
		error = error_first(error, process_signal(&processes[instance], SIGKILL));
	FOR_EACH_INSTANCE(instance, running)
		if (!error)
			error = await_end(&processes[instance], instance, "was killed");
	return error;
}

/* One by one. A frozen instance would hold up the others' leave, so all are woken first. */
static struct error *stop_all(const struct process *processes, instance_set running)
{
	FOR_EACH_INSTANCE(instance, running)
		error_free(process_signal(&processes[instance], SIGCONT));
	for (instance_id instance = MAX_INSTANCES; instance > 0; instance--)
		if (instance_set_has(running, instance))
			TRY(stop(&processes[instance], instance));
	return NULL;
}

struct error *command_down(struct cluster *cluster, const struct invocation *invocation)
{
	struct process processes[MAX_INSTANCES + 1] = {0};
	struct error *error = NULL;
	instance_set running = 0;

	for (instance_id instance = 1; !error && instance <= MAX_INSTANCES; instance++) {
		error = process_find(cluster, instance, &processes[instance]);
		if (processes[instance].running)
			running |= instance_bit(instance);
	}
	if (!error && running == 0)
		printf("No instance of %s is running.\n", cluster->dir);
	if (!error)
		error = invocation->abort ? kill_all(processes, running)
					  : stop_all(processes, running);
	FOR_EACH_INSTANCE(instance, running)
		process_forget(&processes[instance]);
	return error ? error : corosync_remove(cluster);
}
