/*
 * Real processes, killed and frozen. This program is also the member: it runs itself with the
 * folder and an instance number. Each member appends what it enters and completes to one journal.
 */
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/hash.h"
#include "tests/cgs/rig.h"

#define MEMBERS 4

struct entry {
	instance_id writer;
	pid_t pid;
	bool done;
	struct cgs_reconfiguration outcome;
};

struct cluster {
	struct rig *rig;
	const char *timeout;
	pid_t pids[MEMBERS + 1];
};

static void write_entry(struct node *node, const struct cgs_reconfiguration *outcome, bool done)
{
	const struct entry entry = {node->id, getpid(), done, *outcome};

	assert_int_equal(write(*(int *)node->state, &entry, sizeof(entry)), sizeof(entry));
}

static struct error *note_entered(void *context, const struct cgs_reconfiguration *outcome)
{
	write_entry(context, outcome, false);
	task_sleep((nanoseconds)random_below(5 * MILLISECOND));
	return NULL;
}

static struct error *note_recovered(void *context, const struct cgs_reconfiguration *outcome)
{
	write_entry(context, outcome, true);
	return NULL;
}

static void prepare_member(struct node *node)
{
	cgs_on_step(node->cgs, CGS_STEP_PREPARE, note_entered, node);
	cgs_on_step(node->cgs, CGS_STEP_THAW_ENQUEUES, note_recovered, node);
}

static _Noreturn void run_member(const char *folder, const char *number, const char *timeout)
{
	struct rig *rig = NEW(struct rig);
	struct node *node = &rig->nodes[1];
	int journal = open(xasprintf("%s/journal", folder), O_WRONLY | O_APPEND | O_CREAT, 0600);

	assert_int_equal(prctl(PR_SET_PDEATHSIG, SIGKILL), 0);
	rig->image_path = xasprintf("%s/image", folder);
	node->rig = rig;
	node->id = (instance_id)strtoul(number, NULL, 10);
	node->prepare = prepare_member;
	node->state = &journal;
	parameters_init(&node->parameters);
	node->parameters.workers = 1;
	assert_ok(parameters_set(&node->parameters, "heartbeat_timeout", timeout));
	node_launch(node);
	assert_ok(node_started(node));
	WAIT_UNTIL(node->failed);
	_exit(1);
}

static void start_member(struct cluster *cluster, instance_id id)
{
	char number[] = {(char)('0' + id), '\0'};
	char *arguments[] = {"member", cluster->rig->folder, number, (char *)cluster->timeout,
			     NULL};

	assert_int_equal(
		posix_spawn(&cluster->pids[id], "/proc/self/exe", NULL, NULL, arguments, environ),
		0);
}

static void reap_killed(pid_t pid)
{
	int status;

	assert_int_equal(waitpid(pid, &status, 0), pid);
	assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

static bool are_open(struct cluster *cluster, instance_set members)
{
	const struct cgs_status *status = rig_status(cluster->rig, NULL);

	FOR_EACH_INSTANCE(id, members) {
		const struct cgs_slot_status *slot = &status->slots[id];

		if (slot->state != CGS_STATE_OPEN || slot->pid != cluster->pids[id] ||
		    slot->completed != status->incarnation)
			return false;
	}
	return status->members == members;
}

static void start_cluster(struct cluster *cluster, instance_set members)
{
	FOR_EACH_INSTANCE(id, members)
		start_member(cluster, id);
	WAIT_UNTIL(are_open(cluster, members));
}

static void kill_members(struct cluster *cluster, instance_set members)
{
	FOR_EACH_INSTANCE(id, members)
		assert_int_equal(kill(cluster->pids[id], SIGKILL), 0);
	FOR_EACH_INSTANCE(id, members)
		reap_killed(cluster->pids[id]);
}

/*
 * The journal's order is the order in time. Incarnations never overlap, all agree on each, and a
 * process that may have written is named dead in every reconfiguration until one has recovered it.
 */
static void check_journal(const struct cluster *cluster)
{
	char *path = xasprintf("%s/journal", cluster->rig->folder);
	FILE *journal = fopen(path, "r");
	struct cgs_reconfiguration newest = {0};
	pid_t writers[MEMBERS + 1] = {0};
	instance_set unrecovered = 0;
	struct entry entry;

	while (fread(&entry, sizeof(entry), 1, journal) == 1) {
		const struct cgs_reconfiguration *outcome = &entry.outcome;
		instance_set self = instance_bit(entry.writer);

		/* A member can be slow to notice the end, but an excluded process is fenced. */
		if (outcome->incarnation < newest.incarnation) {
			assert_true(newest.members & self);
			continue;
		}
		if (outcome->incarnation == newest.incarnation) {
			assert_int_equal(outcome->members, newest.members);
			assert_int_equal(outcome->dead, newest.dead);
			assert_int_equal(outcome->recoverer, newest.recoverer);
		}
		unrecovered |= newest.members & ~outcome->members;
		if (writers[entry.writer] != entry.pid && (newest.members & self) &&
		    outcome->incarnation > newest.incarnation && writers[entry.writer] != 0)
			unrecovered |= self;
		assert_int_equal(unrecovered & ~outcome->dead, 0);
		if (entry.done)
			unrecovered = 0;
		FOR_EACH_INSTANCE(id, ~outcome->members & (instance_bit(MEMBERS + 1) - 1))
			writers[id] = 0;
		writers[entry.writer] = entry.pid;
		newest = *outcome;
	}
	assert_true(newest.incarnation > 0);
	assert_int_equal(fclose(journal), 0);
	free(path);
}

static void a_frozen_process_is_killed_before_it_is_recovered(void **state)
{
	struct cluster cluster = {rig_create(), "600"};

	start_cluster(&cluster, SET(1, 2, 3));
	assert_int_equal(kill(cluster.pids[1], SIGSTOP), 0);
	WAIT_UNTIL(are_open(&cluster, SET(2, 3)));
	reap_killed(cluster.pids[1]);
	kill_members(&cluster, SET(2, 3));
	check_journal(&cluster);
	rig_destroy(cluster.rig);
}

/* The time-out is long, so only closed connections and free locks can keep this going. */
static void kills_and_restarts_at_any_moment_end_in_one_cluster(void **state)
{
	const char *setting = getenv("PARASERV_TEST_ROUNDS");
	uint64_t rounds = setting ? strtoull(setting, NULL, 10) : 30;
	struct cluster cluster = {rig_create(), "600000"};
	const instance_set all = SET(1, 2, 3, 4);

	start_cluster(&cluster, all);
	for (uint64_t round = 0; round < rounds; round++) {
		uint64_t dice = hash_integer(round + (uint64_t)getpid() * rounds);
		instance_set victims = dice % 8 == 0 ? all : all & dice >> 8 & dice >> 16;

		FOR_EACH_INSTANCE(id, victims) {
			pid_t old = cluster.pids[id];

			assert_int_equal(kill(old, SIGKILL), 0);
			start_member(&cluster, id);
			reap_killed(old);
		}
		usleep((useconds_t)((dice >> 32) % 40000));
		if (round % 10 == 9)
			WAIT_UNTIL(are_open(&cluster, all));
	}
	WAIT_UNTIL(are_open(&cluster, all));
	kill_members(&cluster, all);
	check_journal(&cluster);
	rig_destroy(cluster.rig);
}

int main(int count, char **arguments)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_frozen_process_is_killed_before_it_is_recovered),
		cmocka_unit_test(kills_and_restarts_at_any_moment_end_in_one_cluster),
	};

	if (count == 4)
		run_member(arguments[1], arguments[2], arguments[3]);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
