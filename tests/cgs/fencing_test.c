/* Splits and proofs. No instance here can kill another, since all share one process. */
#include <stdio.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "cgs/state.h"
#include "tests/cgs/rig.h"

#define FENCE_DUMMY "/usr/sbin/fence_dummy"

static struct rig *impatient_rig(void)
{
	struct rig *rig = rig_create();

	rig_set(rig, "heartbeat_timeout", "600");
	return rig;
}

static void assert_fenced_by(struct node *node, const char *proofs)
{
	assert_string_equal(node_view(node, "v$reconfiguration", "fenced_by"), proofs);
}

static void the_loser_of_a_split_stops_and_is_recovered_only_once_fenced(void **state)
{
	struct rig *rig = impatient_rig();
	struct node *loser = &rig->nodes[1];

	rig_start(rig, SET(1, 2, 3));
	incarnation_t before = rig_settle(rig, SET(1, 2, 3)).incarnation;

	rig_partition(rig, 1);
	WAIT_UNTIL(loser->failed);
	assert_string_equal(loser->failure, "instance 1 was evicted from the cluster");
	node_await_waiting(&rig->nodes[2], "proof that instance 1 is fenced");
	WAIT_UNTIL(strstr(rig_status(rig, NULL)->slots[2].waiting_for, "fence 1 --confirm"));
	assert_int_equal(rig->status.slots[2].state, CGS_STATE_RECONFIGURING);
	assert_int_equal(cgs_incarnation(rig->nodes[3].cgs), before);
	assert_sqlstate(rig_confirm(rig, NULL, 1), "55006");

	node_crash(loser);
	assert_int_equal(rig_settle(rig, SET(2, 3)).dead, SET(1));
	rig_start(rig, SET(1));
	rig_settle(rig, SET(1, 2, 3));
	rig_destroy(rig);
}

static void of_two_that_are_split_the_lower_goes_on(void **state)
{
	struct rig *rig = impatient_rig();

	rig_start(rig, SET(1, 2));
	rig_settle(rig, SET(1, 2));
	rig_partition(rig, 1);
	WAIT_UNTIL(rig->nodes[2].failed);
	node_crash(&rig->nodes[2]);
	rig_settle(rig, SET(1));

	/* While the member is still cut off, a newcomer waits rather than form a second cluster. */
	node_launch(&rig->nodes[3]);
	node_await_waiting(&rig->nodes[3], "a way to reach the live members 1");
	assert_int_equal(rig_status(rig, NULL)->members, SET(1));
	node_leave(&rig->nodes[1]);
	assert_ok(node_started(&rig->nodes[3]));
	rig_destroy(rig);
}

static void instances_on_one_host_must_share_their_lock_file(void **state)
{
	struct rig *rig = impatient_rig();

	rig->nodes[1].lock_path = xasprintf("%s/lock", rig->folder);
	rig->nodes[3].lock_path = xstrdup(rig->nodes[1].lock_path);
	rig_start(rig, SET(1));
	node_launch(&rig->nodes[2]);
	struct error *error = node_started(&rig->nodes[2]);

	assert_non_null(error);
	assert_non_null(strstr(error->hint, "lock_file"));
	assert_sqlstate(error, "55000");
	rig_start(rig, SET(3));
	assert_int_equal(rig_settle(rig, SET(1, 3)).incarnation, 2);
	rig_destroy(rig);
}

/* Leaves instance 1 dead under a lock that no other node sees. */
static struct rig *rig_with_foreign_corpse(void)
{
	struct rig *rig = impatient_rig();

	rig->nodes[1].lock_path = xasprintf("%s/elsewhere", rig->folder);
	assert_ok(parameters_set(&rig->nodes[1].parameters, "fence_plug", "far"));
	rig_start(rig, SET(1));
	node_crash(&rig->nodes[1]);
	return rig;
}

static void a_foreign_lock_takes_the_operators_word(void **state)
{
	struct rig *rig = rig_with_foreign_corpse();

	node_launch(&rig->nodes[2]);
	node_await_waiting(&rig->nodes[2], "no fence_agent is set");
	assert_sqlstate(rig_confirm(rig, NULL, 5), "42704");
	assert_ok(rig_confirm(rig, rig->nodes[1].lock_path, 1));
	assert_ok(node_started(&rig->nodes[2]));
	assert_fenced_by(&rig->nodes[2], "1: operator");
	rig_destroy(rig);
}

static void copy_image(void *argument)
{
	struct rig *rig = argument;
	char *copy = xasprintf("%s/copy", rig->folder);
	const char *const arguments[] = {"cp", rig->image_path, copy, NULL};
	int status;

	assert_ok(program_run(&(struct program){.arguments = arguments}, &status, NULL));
	assert_int_equal(status, 0);
	free(rig->image_path);
	rig->image_path = copy;
}

static void a_copied_image_starts_beside_its_original(void **state)
{
	struct rig *rig = impatient_rig();

	rig_start(rig, SET(1));
	test_run(rig->observer, copy_image, rig);
	rig_start(rig, SET(2));
	assert_true(rig_settle(rig, SET(2)).cold_start);
	assert_fenced_by(&rig->nodes[2], "1: copied image");
	assert_int_equal(rig_settle(rig, SET(1)).incarnation, 1);
	rig_destroy(rig);
}

static void start_with_agent(struct rig *rig, const char *options, const char *timeout)
{
	rig_set(rig, "fence_agent", FENCE_DUMMY);
	rig_set(rig, "fence_options", options);
	rig_set(rig, "fence_timeout", timeout);
	node_launch(&rig->nodes[2]);
}

static void a_fence_agent_turns_the_node_off(void **state)
{
	struct rig *rig = rig_with_foreign_corpse();
	char *options = xasprintf("status_file=%s/%%p action=on", rig->folder);
	char power[8] = "";
	char *path = xasprintf("%s/far", rig->folder);
	FILE *file = fopen(path, "w+");

	assert_int_equal(fputs("on", file) >= 0 && fflush(file) == 0, true);
	start_with_agent(rig, options, "20000");
	assert_ok(node_started(&rig->nodes[2]));
	assert_fenced_by(&rig->nodes[2], "1: fence agent");
	rewind(file);
	assert_non_null(fgets(power, sizeof(power), file));
	assert_string_equal(power, "off");
	assert_int_equal(fclose(file), 0);
	free(path);
	free(options);
	rig_destroy(rig);
}

static void expect_no_proof_from_agent(const char *options, const char *timeout, const char *reason)
{
	struct rig *rig = rig_with_foreign_corpse();

	start_with_agent(rig, options, timeout);
	node_await_waiting(&rig->nodes[2], reason);
	assert_int_equal(cgs_incarnation(rig->nodes[2].cgs), 0);
	assert_ok(rig_confirm(rig, rig->nodes[1].lock_path, 1));
	assert_ok(node_started(&rig->nodes[2]));
	rig_destroy(rig);
}

static void an_agent_that_fails_proves_nothing(void **state)
{
	expect_no_proof_from_agent("type=fail power_timeout=0.01", "20000", "exited with 1");
}

static void an_agent_that_hangs_proves_nothing(void **state)
{
	expect_no_proof_from_agent("type=fail delay=600", "300", "timed out");
}

static void the_agent_is_not_run_on_the_own_plug(void **state)
{
	struct rig *rig = rig_with_foreign_corpse();
	char *options = xasprintf("status_file=%s/power", rig->folder);

	rig_set(rig, "fence_plug", "far");
	start_with_agent(rig, options, "20000");
	node_await_waiting(&rig->nodes[2], "the fence_plug of this instance");
	assert_ok(rig_confirm(rig, rig->nodes[1].lock_path, 1));
	assert_ok(node_started(&rig->nodes[2]));
	assert_fenced_by(&rig->nodes[2], "1: operator");
	free(options);
	rig_destroy(rig);
}

static void a_running_agent_is_waited_for_despite_another_proof(void **state)
{
	struct rig *rig = rig_with_foreign_corpse();
	char *agent = xasprintf("%s/agent", rig->folder);
	FILE *file = fopen(agent, "w");

	assert_true(fputs("#!/bin/sh\nwhile [ -e \"$0\" ]; do sleep 0.02; done\nexit 1\n", file) >=
		    0);
	assert_int_equal(fclose(file), 0);
	assert_int_equal(chmod(agent, 0700), 0);
	rig_set(rig, "fence_agent", agent);
	node_launch(&rig->nodes[2]);
	node_await_waiting(&rig->nodes[2], "the fence agent is running");
	assert_ok(rig_confirm(rig, rig->nodes[1].lock_path, 1));
	node_await_waiting(&rig->nodes[2], "the end of the fence agent for instance 1");
	assert_int_equal(cgs_incarnation(rig->nodes[2].cgs), 0);
	assert_int_equal(unlink(agent), 0);
	assert_ok(node_started(&rig->nodes[2]));
	free(agent);
	rig_destroy(rig);
}

static nanoseconds monotonic_time(void)
{
	struct timespec now;

	assert_int_equal(clock_gettime(CLOCK_MONOTONIC, &now), 0);
	return now.tv_sec * SECOND + now.tv_nsec;
}

static void the_wait_for_the_own_slot_is_not_held_against_others(void **state)
{
	struct rig *rig = impatient_rig();
	char *elsewhere = xasprintf("%s/elsewhere", rig->folder);

	rig->nodes[1].lock_path = elsewhere;
	rig->nodes[2].lock_path = xstrdup(elsewhere);
	rig_start(rig, SET(1, 2));
	rig_settle(rig, SET(1, 2));
	node_halt(&rig->nodes[1]);
	node_crash(&rig->nodes[2]);
	node_crash(&rig->nodes[1]);

	rig->nodes[1].lock_path = NULL;
	node_launch(&rig->nodes[1]);
	node_await_waiting(&rig->nodes[1], "the last process of instance 1");
	nanoseconds before = monotonic_time();

	assert_ok(rig_confirm(rig, elsewhere, 1));
	node_await_waiting(&rig->nodes[1], "proof that instance 2 is fenced");
	assert_true(monotonic_time() - before >= 600 * MILLISECOND);
	free(elsewhere);
	rig_destroy(rig);
}

static void linger(void *argument)
{
	task_sleep(2 * ((struct cgs *)argument)->timeout);
}

static void spawn_lingerer(void *argument)
{
	cgs_spawn(argument, (struct task_options){.name = "lingerer"}, linger, argument);
}

static void a_slow_leaver_is_not_taken_for_dead(void **state)
{
	struct rig *rig = impatient_rig();

	rig_start(rig, SET(1, 2));
	rig_settle(rig, SET(1, 2));
	test_run(rig->nodes[2].runtime, spawn_lingerer, rig->nodes[2].cgs);
	node_leave(&rig->nodes[2]);
	assert_int_equal(rig_settle(rig, SET(1)).leavers, SET(2));
	rig_destroy(rig);
}

/* What a second process leaves that read the slot when the first did, and wrote much later. */
static void write_rival_claim(void *argument)
{
	struct node *node = argument;
	const struct voting_area area = {node->image, VOTING_OFFSET};
	struct slot slot;

	assert_ok(slots_read(area, node->id, 1, &slot));
	slot.record.generation ^= 1;
	slot.record.closed = true;
	assert_ok(slot_write_record(area, node->id, &slot.record));
}

static void a_restart_does_not_fence_a_displaced_member(void **state)
{
	struct rig *rig = impatient_rig();
	struct node *displaced = &rig->nodes[2];

	rig_start(rig, SET(1, 2));
	rig_settle(rig, SET(1, 2));
	test_run(displaced->runtime, write_rival_claim, displaced);
	assert_sqlstate(rig_confirm(rig, NULL, 2), "55006");
	node_crash(displaced);
	node_launch(displaced);
	node_await_waiting(displaced, "that lost its slot");
	node_await_waiting(&rig->nodes[1], "a second process took its slot");
	assert_ok(rig_confirm(rig, NULL, 2));
	assert_ok(node_started(displaced));
	rig_settle(rig, SET(1, 2));
	rig_destroy(rig);
}

static struct error *refuse_transfer(struct file *file, enum io_direction direction,
				     const struct io_extent *extents, size_t count, unsigned flags,
				     enum wait_event event)
{
	return error_new("58030", "the cable is out");
}

struct broken_disk {
	struct node *node;
	struct file_operations operations;
};

static void pull_cable(void *argument)
{
	struct broken_disk *disk = argument;

	disk->operations = *disk->node->image->operations;
	disk->operations.transfer = refuse_transfer;
	disk->node->image->operations = &disk->operations;
}

static void an_instance_whose_disk_fails_stops(void **state)
{
	const struct task_options options = {
		.name = "saboteur", .placement = ON_SERVICE_WORKER, .detached = true};
	struct rig *rig = rig_create();
	struct broken_disk disk = {&rig->nodes[1]};

	rig_start(rig, SET(1, 2));
	rig_settle(rig, SET(1, 2));
	runtime_spawn(disk.node->runtime, &options, pull_cable, &disk);
	WAIT_UNTIL(disk.node->failed);
	assert_string_equal(disk.node->failure, "the cable is out");
	node_crash(disk.node);
	assert_int_equal(rig_settle(rig, SET(2)).dead, SET(1));
	rig_destroy(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_loser_of_a_split_stops_and_is_recovered_only_once_fenced),
		cmocka_unit_test(of_two_that_are_split_the_lower_goes_on),
		cmocka_unit_test(instances_on_one_host_must_share_their_lock_file),
		cmocka_unit_test(a_foreign_lock_takes_the_operators_word),
		cmocka_unit_test(a_copied_image_starts_beside_its_original),
		cmocka_unit_test(a_fence_agent_turns_the_node_off),
		cmocka_unit_test(an_agent_that_fails_proves_nothing),
		cmocka_unit_test(an_agent_that_hangs_proves_nothing),
		cmocka_unit_test(the_agent_is_not_run_on_the_own_plug),
		cmocka_unit_test(a_running_agent_is_waited_for_despite_another_proof),
		cmocka_unit_test(the_wait_for_the_own_slot_is_not_held_against_others),
		cmocka_unit_test(a_slow_leaver_is_not_taken_for_dead),
		cmocka_unit_test(a_restart_does_not_fence_a_displaced_member),
		cmocka_unit_test(an_instance_whose_disk_fails_stops),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
