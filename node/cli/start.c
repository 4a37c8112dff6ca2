/* `paraserv up` and `paraserv start`. */
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>

#include "node/cli/client.h"
#include "node/cli/corosync.h"
#include "node/cli/process.h"
#include "node/cli/progress.h"
#include "node/cli/setup.h"
#include "node/cli/tool.h"

#define POLL_INTERVAL (10 * MILLISECOND)
#define QUIET_TIME (3 * SECOND)
/* Recovery may take long, but a cluster that says what it lacks needs an operator. */
#define START_PATIENCE (600 * SECOND)
#define STUCK_PATIENCE (30 * SECOND)
#define STOP_PATIENCE (10 * SECOND)
#define SHOWN_LOG_LINES 10

struct launch {
	const struct cluster *cluster;
	instance_set wanted;
	instance_set launched; /* by this command */
	struct process processes[MAX_INSTANCES + 1];
	uint64_t log_start[MAX_INSTANCES + 1];
	struct cgs_status status;
	char obstacle[CGS_TEXT_SIZE]; /* what the cluster waits for, as last seen */
	nanoseconds obstacle_since;
	bool obstacle_shown;
	struct progress progress;
};

static const char *last_lines(const char *text, unsigned count)
{
	const char *start = text + strlen(text);

	while (start > text && (start[-1] != '\n' || count-- > 0))
		start--;
	return start;
}

/* Passes on the instance's last words. */
static struct error *explain_death(const struct launch *launch, instance_id instance)
{
	struct path path = cluster_alert_log(launch->cluster, instance);
	struct bytes log = {0};

	error_free(read_text_file(path.text, launch->log_start[instance], &log));
	const char *complaint = strstr(bytes_text(&log), "paraserv: ");

	fflush(stdout);
	fputs(complaint ? complaint : last_lines(bytes_text(&log), SHOWN_LOG_LINES), stderr);
	bytes_destroy(&log);
	return error_new("57P02", "instance %u did not start; its log is %s", instance, path.text);
}

/* A process that was found running may have been on its way out, so this is asked again. */
static struct error *keep_running(struct launch *launch, instance_id instance)
{
	struct process *process = &launch->processes[instance];
	struct path log = cluster_alert_log(launch->cluster, instance);
	struct stat status;

	if (!process_has_ended(process, 0))
		return NULL;
	process_forget(process);
	if (instance_set_has(launch->launched, instance))
		return explain_death(launch, instance);
	TRY(process_find(launch->cluster, instance, process));
	if (process->running)
		return NULL;
	launch->log_start[instance] = stat(log.text, &status) == 0 ? (uint64_t)status.st_size : 0;
	launch->launched |= instance_bit(instance);
	return process_launch(launch->cluster, instance, process);
}

static bool all_are_open(const struct launch *launch)
{
	FOR_EACH_INSTANCE(instance, launch->wanted) {
		const struct cgs_slot_status *slot = &launch->status.slots[instance];
		pid_t pid = launch->processes[instance].pid;

		/* Until a new process has written its slot, that speaks of the last one. */
		if (slot->state != CGS_STATE_OPEN || (pid != 0 && slot->pid != pid))
			return false;
	}
	return status_is_settled(&launch->status);
}

static struct error *watch_obstacle(struct launch *launch)
{
	const char *obstacle = "";

	FOR_EACH_INSTANCE(instance, launch->wanted)
		if (!*obstacle && launch->status.slots[instance].state != CGS_STATE_DOWN)
			obstacle = launch->status.slots[instance].waiting_for;
	if (strcmp(obstacle, launch->obstacle) != 0) {
		text_copy(launch->obstacle, sizeof(launch->obstacle), obstacle);
		launch->obstacle_since = thread_now();
		launch->obstacle_shown = false;
	}
	nanoseconds age = *obstacle ? thread_now() - launch->obstacle_since : 0;

	if (age > QUIET_TIME && !launch->obstacle_shown) {
		fprintf(stderr, "Waiting for: %s\n", obstacle);
		launch->obstacle_shown = true;
	}
	if (age > STUCK_PATIENCE)
		return error_new("57P03", "the cluster is still waiting for: %s", obstacle);
	return NULL;
}

static unsigned count_open(const struct launch *launch)
{
	return instance_set_count(launch->wanted &
				  status_in_state(&launch->status, CGS_STATE_OPEN));
}

static struct error *await_open(struct launch *launch)
{
	nanoseconds deadline = thread_now() + START_PATIENCE;

	while (thread_now() < deadline) {
		FOR_EACH_INSTANCE(instance, launch->wanted)
			TRY(keep_running(launch, instance));
		TRY(tool_read_status(launch->cluster, &launch->status));
		if (all_are_open(launch))
			return NULL;
		TRY(watch_obstacle(launch));
		if (!*launch->obstacle)
			progress_report(&launch->progress, "joining and recovering; %u of %u open",
					count_open(launch), instance_set_count(launch->wanted));
		thread_sleep(POLL_INTERVAL);
	}
	return error_new("57P03", "the instances have not opened yet");
}

/* So that the command can be tried again with other settings. */
static void take_back(struct launch *launch)
{
	FOR_EACH_INSTANCE(instance, launch->launched)
		error_free(process_signal(&launch->processes[instance], SIGTERM));
	FOR_EACH_INSTANCE(instance, launch->launched)
		if (!process_has_ended(&launch->processes[instance], STOP_PATIENCE))
			error_free(process_signal(&launch->processes[instance], SIGKILL));
}

static void announce(const struct launch *launch, const struct invocation *invocation)
{
	FOR_EACH_INSTANCE(instance, launch->wanted) {
		const struct cgs_slot_status *slot = &launch->status.slots[instance];

		printf("Instance %u %s open on %s port %u.\n", instance,
		       instance_set_has(launch->launched, instance) ? "is" : "was already",
		       slot->host, slot->port);
	}
	if (invocation->setting_count > 0 && launch->launched != launch->wanted)
		puts("An instance that was running keeps its old settings until it is restarted.");
	char *url = client_url(launch->cluster, &launch->status, launch->wanted);

	puts(url);
	free(url);
}

static struct error *start_instances(const struct cluster *cluster, instance_set wanted,
				     const struct invocation *invocation)
{
	struct launch *launch = NEW(struct launch);

	launch->cluster = cluster;
	launch->wanted = wanted;
	/* A foreign or damaged image is refused before any process is started. */
	struct error *error = tool_read_status(cluster, &launch->status);

	if (!error)
		error = await_open(launch);
	if (!error)
		announce(launch, invocation);
	else if (error_is(error, "57P03"))
		error_hint(error, "They keep trying. See \"paraserv status\" and the alert logs.");
	else
		take_back(launch);
	FOR_EACH_INSTANCE(instance, wanted)
		process_forget(&launch->processes[instance]);
	free(launch);
	return error;
}

struct error *command_up(struct cluster *cluster, const struct invocation *invocation)
{
	TRY(set_up_cluster(cluster, invocation));
	instance_set wanted = cluster->configuration.instances;

	if (invocation->nodes > 0)
		wanted &= UINT64_MAX >> (MAX_INSTANCES - invocation->nodes);
	TRY(corosync_prepare(cluster, wanted, true));
	return start_instances(cluster, wanted, invocation);
}

struct error *command_start(struct cluster *cluster, const struct invocation *invocation)
{
	TRY(set_up_instance(cluster, invocation->instance));
	TRY(corosync_prepare(cluster, instance_bit(invocation->instance), false));
	return start_instances(cluster, instance_bit(invocation->instance), invocation);
}
