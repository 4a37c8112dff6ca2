#include <pthread.h>

#include "cgs/census.h"
#include "cgs/groups.h"
#include "tests/cgs/rig.h"

static void instances_that_start_at_once_form_one_cluster(void **state)
{
	struct rig *rig = rig_create();

	rig_start(rig, SET(1, 2, 3, 4, 5, 6));
	struct cgs_reconfiguration outcome = rig_settle(rig, SET(1, 2, 3, 4, 5, 6));

	assert_int_equal(outcome.dead | outcome.leavers, 0);
	WAIT_UNTIL(rig_status(rig, NULL)->slots[5].state == CGS_STATE_OPEN);
	assert_int_equal(rig->status.incarnation, outcome.incarnation);
	assert_int_equal(rig->status.slots[5].port, 5505);
	assert_true(rig->status.slots[5].local);
	assert_false(rig->status.slots[7].used);
	assert_string_equal(node_view(&rig->nodes[2], "v$active_instances", "inst_number"), "6");
	rig_destroy(rig);
}

static void a_join_a_leave_and_a_death_are_told_apart(void **state)
{
	struct rig *rig = rig_create();

	rig_start(rig, SET(2));
	assert_true(rig_settle(rig, SET(2)).cold_start);
	rig_start(rig, SET(3));
	rig_start(rig, SET(1));
	struct cgs_reconfiguration outcome = rig_settle(rig, SET(1, 2, 3));

	assert_int_equal(outcome.joiners, SET(1));
	assert_int_equal(outcome.recoverer, 2);
	assert_string_equal(node_view(&rig->nodes[3], "v$reconfiguration", "reason"), "join");

	node_leave(&rig->nodes[2]);
	outcome = rig_settle(rig, SET(1, 3));
	assert_int_equal(outcome.leavers, SET(2));
	assert_int_equal(outcome.dead | outcome.joiners, 0);

	node_crash(&rig->nodes[1]);
	outcome = rig_settle(rig, SET(3));
	assert_int_equal(outcome.dead, SET(1));
	assert_int_equal(outcome.leavers, 0);
	assert_false(outcome.cold_start);
	assert_string_equal(node_view(&rig->nodes[3], "v$reconfiguration", "evicted"), "1");
	assert_string_equal(node_view(&rig->nodes[3], "v$reconfiguration", "fenced_by"),
			    "1: slot lock");
	assert_int_equal(rig_status(rig, NULL)->slots[1].state, CGS_STATE_DOWN);
	assert_false(rig->status.slots[1].closed);
	assert_true(rig->status.slots[2].closed);
	rig_destroy(rig);
}

static struct {
	struct node *node;
	const struct file_operations *real;
} leaver;

static void *leave_outside_any_task(void *node)
{
	node_leave(node);
	return NULL;
}

static struct error *test_lock_after_a_leave(struct file *file, uint64_t offset, uint64_t size,
					     bool *held)
{
	pthread_t thread;

	if (leaver.node->runtime) {
		assert_int_equal(pthread_create(&thread, NULL, leave_outside_any_task, leaver.node),
				 0);
		pthread_join(thread, NULL);
	}
	return leaver.real->test_lock(file, offset, size, held);
}

static void take_census_across_a_leave(void *argument)
{
	struct rig *rig = argument;
	struct file *image;

	assert_ok(file_open(rig->image_path, FILE_DIRECT, &image));
	struct file_operations operations = *image->operations;
	struct census *census =
		census_create((struct voting_area){image, VOTING_OFFSET}, image, true, SECOND);

	leaver.node = &rig->nodes[1];
	leaver.real = image->operations;
	operations.test_lock = test_lock_after_a_leave;
	image->operations = &operations;
	assert_ok(census_read(census, 0));
	assert_true(census_has_left(census, 1));
	free(census);
	file_close(image);
}

static void a_leave_between_reading_a_slot_and_testing_its_lock_is_no_death(void **state)
{
	struct rig *rig = rig_create();

	rig_start(rig, SET(1));
	test_run(rig->observer, take_census_across_a_leave, rig);
	rig_destroy(rig);
}

static void a_cold_start_recovers_all_that_did_not_leave(void **state)
{
	struct rig *rig = rig_create();

	rig_start(rig, SET(1, 2, 3));
	node_leave(&rig->nodes[3]);
	incarnation_t before = rig_settle(rig, SET(1, 2)).incarnation;

	/* The lock of 1 stays held until 2 has stopped too, so nobody recovers it. */
	node_halt(&rig->nodes[1]);
	node_crash(&rig->nodes[2]);
	node_crash(&rig->nodes[1]);
	rig_start(rig, SET(2));
	struct cgs_reconfiguration outcome = rig_settle(rig, SET(2));

	assert_true(outcome.cold_start);
	assert_true(outcome.incarnation > before);
	assert_int_equal(outcome.dead, SET(1, 2));

	node_leave(&rig->nodes[2]);
	rig_start(rig, SET(1));
	assert_int_equal(rig_settle(rig, SET(1)).dead, 0);
	rig_destroy(rig);
}

static void the_death_of_the_recoverer_starts_recovery_again(void **state)
{
	struct rig *rig = rig_create();

	rig_start(rig, SET(1, 2, 3, 4));
	rig_settle(rig, SET(1, 2, 3, 4));
	unsigned freezes = rig->nodes[2].freezes;

	rig->nodes[1].stall_in = CGS_STEP_APPLY_REDO;
	node_crash(&rig->nodes[4]);
	WAIT_UNTIL(rig->nodes[1].stalled);
	node_crash(&rig->nodes[1]);
	struct cgs_reconfiguration outcome = rig_settle(rig, SET(2, 3));

	assert_int_equal(outcome.dead, SET(1, 4));
	assert_int_equal(outcome.recoverer, 2);
	assert_int_equal(rig->nodes[2].freezes, freezes + 2);
	assert_string_equal(node_view(&rig->nodes[2], "v$reconfiguration", "abandoned"), "1");
	rig_destroy(rig);
}

static void a_joiner_that_outlives_the_members_starts_cold(void **state)
{
	struct rig *rig = rig_create();

	rig_start(rig, SET(1));
	rig->nodes[2].stall_in = CGS_STEP_PREPARE;
	node_launch(&rig->nodes[2]);
	WAIT_UNTIL(rig->nodes[2].stalled);
	node_crash(&rig->nodes[1]);
	assert_ok(node_started(&rig->nodes[2]));
	struct cgs_reconfiguration outcome = rig_settle(rig, SET(2));

	assert_true(outcome.cold_start);
	assert_int_equal(outcome.dead, SET(1));
	rig_destroy(rig);
}

static void a_number_that_is_running_is_refused(void **state)
{
	struct rig *rig = rig_create();

	rig_set(rig, "heartbeat_timeout", "600");
	rig_start(rig, SET(1));
	rig->nodes[2].id = 1;
	node_launch(&rig->nodes[2]);
	assert_sqlstate(node_started(&rig->nodes[2]), "55006");
	assert_int_equal(rig_settle(rig, SET(1)).incarnation, 1);
	rig_destroy(rig);
}

static struct error *refuse_if_stopping(void *context, const struct cgs_reconfiguration *outcome)
{
	struct node *node = context;

	if (outcome->cold_start)
		return NULL;
	node->stalled = true;
	return error_new("57P01", "this layer has stopped");
}

static void add_stopped_layer(struct node *node)
{
	cgs_on_step(node->cgs, CGS_STEP_CLAIM, refuse_if_stopping, node);
}

static void a_leave_that_meets_a_reconfiguration_is_clean(void **state)
{
	struct rig *rig = rig_create();

	rig->nodes[1].prepare = add_stopped_layer;
	rig_start(rig, SET(1));
	node_launch(&rig->nodes[2]);
	WAIT_UNTIL(rig->nodes[1].stalled);
	node_leave(&rig->nodes[1]);
	assert_ok(node_started(&rig->nodes[2]));
	assert_int_equal(rig_settle(rig, SET(2)).dead, 0);
	rig_destroy(rig);
}

static void register_in_group(void *argument)
{
	struct node *node = argument;
	char name[CGS_GROUP_NAME_SIZE + 1] = {0};

	memset(name, 'x', CGS_GROUP_NAME_SIZE);
	assert_sqlstate(cgs_group_register(node->cgs, name, ""), "54000");
	assert_ok(cgs_group_register(node->cgs, "archivers", node->id == 1 ? "tape" : "disk"));
}

static void deregister_from_group(void *argument)
{
	cgs_group_deregister(((struct node *)argument)->cgs, "archivers");
}

static void process_groups_follow_their_members(void **state)
{
	struct rig *rig = rig_create();
	char data[CGS_GROUP_DATA_SIZE];

	rig_start(rig, SET(1, 2));
	test_run(rig->nodes[1].runtime, register_in_group, &rig->nodes[1]);
	test_run(rig->nodes[2].runtime, register_in_group, &rig->nodes[2]);
	rig_start(rig, SET(3));
	struct cgs *joiner = rig->nodes[3].cgs;

	assert_int_equal(cgs_group_members(joiner, "archivers"), SET(1, 2));
	assert_true(cgs_group_data(joiner, "archivers", 1, data));
	assert_string_equal(data, "tape");

	test_run(rig->nodes[2].runtime, deregister_from_group, &rig->nodes[2]);
	WAIT_UNTIL(cgs_group_members(joiner, "archivers") == SET(1));
	node_crash(&rig->nodes[1]);
	rig_settle(rig, SET(2, 3));
	assert_false(cgs_group_data(joiner, "archivers", 1, data));
	assert_int_equal(cgs_group_members(joiner, CGS_GROUP_OPEN), SET(2, 3));
	rig_destroy(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(instances_that_start_at_once_form_one_cluster),
		cmocka_unit_test(a_join_a_leave_and_a_death_are_told_apart),
		cmocka_unit_test(a_leave_between_reading_a_slot_and_testing_its_lock_is_no_death),
		cmocka_unit_test(a_cold_start_recovers_all_that_did_not_leave),
		cmocka_unit_test(the_death_of_the_recoverer_starts_recovery_again),
		cmocka_unit_test(a_joiner_that_outlives_the_members_starts_cold),
		cmocka_unit_test(a_number_that_is_running_is_refused),
		cmocka_unit_test(a_leave_that_meets_a_reconfiguration_is_clean),
		cmocka_unit_test(process_groups_follow_their_members),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
