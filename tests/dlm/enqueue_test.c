/* Enqueues over the real interconnect: three instances in one process, with two workers each. */
#include "dlm/enqueue.h"
#include "tests/cgs/rig.h"

#define INSTANCES 3
#define TABLE RESOURCE("TM", 1, 0)

/* A session whose calls run in tasks of its instance. */
struct session {
	struct node *node;
	struct lock_group group;
	struct task *task;
	struct resource_name name;
	enum lock_mode mode;
	struct enqueue_wait wait;
	struct error *result;
	size_t first_free;
	struct enqueue_blocker blocker;
};

static instance_id home_is_id2(void *context, struct resource_name name)
{
	return name.id2;
}

static void prepare(struct node *node)
{
	struct dlm *dlm = dlm_create(node->runtime, node->cgs);

	enqueue_register_type(dlm, &(struct enqueue_type){.type = "TM", .cached = true});
	enqueue_register_type(dlm, &(struct enqueue_type){.type = "UL", .home = home_is_id2});
	dlm_start(dlm);
	node->state = dlm;
}

static void stop_dlm(void *dlm)
{
	dlm_stop(dlm);
}

static void crash(struct node *node)
{
	test_run(node->runtime, stop_dlm, node->state);
	node_crash(node);
	dlm_destroy(node->state);
}

static int begin(void **state)
{
	struct rig *rig = rig_create();

	for (instance_id id = 1; id <= INSTANCES; id++)
		rig->nodes[id].prepare = prepare;
	rig_start(rig, SET(1, 2, 3));
	rig_settle(rig, SET(1, 2, 3));
	*state = rig;
	return 0;
}

static int end(void **state)
{
	struct rig *rig = *state;

	for (instance_id id = 1; id <= INSTANCES; id++) {
		if (rig->nodes[id].runtime)
			crash(&rig->nodes[id]);
	}
	rig_destroy(rig);
	return 0;
}

static void open_session(struct session *session, struct node *node, uint32_t sid)
{
	*session = (struct session){.node = node};
	lock_group_init(&session->group, node->state, LOCK_GROUP_SESSION, sid);
}

static void run_acquire(void *argument)
{
	struct session *session = argument;

	session->result =
		enqueue_acquire(&session->group, session->name, session->mode, &session->wait);
}

static void spawn(struct session *session, task_function *function)
{
	session->task = runtime_spawn(session->node->runtime,
				      &(struct task_options){.name = "session"}, function, session);
}

static void join(void *task)
{
	task_join(task);
}

static struct error *finish(struct session *session)
{
	test_run(session->node->runtime, join, session->task);
	return session->result;
}

static void start_acquire(struct session *session, struct resource_name name)
{
	session->name = name;
	session->mode = LOCK_EX;
	spawn(session, run_acquire);
}

static struct error *acquire(struct session *session, struct resource_name name)
{
	start_acquire(session, name);
	return finish(session);
}

static void run_release_all(void *group)
{
	enqueue_release_all(group);
}

static void release_all(struct session *session)
{
	test_run(session->node->runtime, run_release_all, &session->group);
}

static void look_for_blocker(void *argument)
{
	struct session *session = argument;
	struct enqueue_blocker *blockers;
	size_t count = enqueue_find_blockers(session->node->state, &blockers);

	session->blocker = count == 1 ? blockers[0] : (struct enqueue_blocker){0};
	free(blockers);
}

static bool is_blocked(struct session *session)
{
	test_run(session->node->runtime, look_for_blocker, session);
	return session->blocker.sid == session->group.sid;
}

static void every_way_of_ending_a_wait_leaves_no_request(void **state)
{
	struct rig *rig = *state;
	struct resource_name name = RESOURCE("UL", 1, 3);
	struct session holder, waiter;

	open_session(&holder, &rig->nodes[1], 11);
	open_session(&waiter, &rig->nodes[2], 22);
	assert_ok(acquire(&holder, name));

	waiter.wait = (struct enqueue_wait){.no_wait = true};
	assert_sqlstate(acquire(&waiter, name), "55P03");
	waiter.wait = (struct enqueue_wait){.timeout_us = 1000};
	assert_sqlstate(acquire(&waiter, name), "55P03");
	waiter.wait = (struct enqueue_wait){0};

	start_acquire(&waiter, name);
	WAIT_UNTIL(is_blocked(&waiter));
	assert_int_equal(waiter.blocker.blocking_instance, 1);
	assert_int_equal(waiter.blocker.blocking_sid, 11);
	task_interrupt(waiter.task, INTERRUPT_CANCEL);
	assert_sqlstate(finish(&waiter), "57014");

	start_acquire(&waiter, name);
	WAIT_UNTIL(is_blocked(&waiter));
	test_run(waiter.node->runtime, stop_dlm, waiter.node->state);
	assert_sqlstate(finish(&waiter), "57P01");

	assert_int_equal(waiter.group.count, 0);
	release_all(&holder);
	holder.wait.no_wait = true;
	assert_ok(acquire(&holder, name));
	release_all(&holder);
}

static void a_deadlock_over_three_instances_has_one_victim(void **state)
{
	struct rig *rig = *state;
	struct session sessions[INSTANCES];

	for (unsigned i = 0; i < INSTANCES; i++) {
		open_session(&sessions[i], &rig->nodes[i + 1], 7);
		assert_ok(acquire(&sessions[i], RESOURCE("UL", i, 0)));
	}
	for (unsigned i = 0; i < INSTANCES; i++) {
		start_acquire(&sessions[i], RESOURCE("UL", (i + 1) % INSTANCES, 0));
		if (i + 1 < INSTANCES)
			WAIT_UNTIL(is_blocked(&sessions[i]));
	}
	assert_sqlstate(finish(&sessions[2]), "40P01");
	assert_int_equal(sessions[2].group.count, 1);
	release_all(&sessions[2]);
	for (int i = 1; i >= 0; i--) {
		assert_ok(finish(&sessions[i]));
		release_all(&sessions[i]);
	}
}

static void await_first_two(void *argument)
{
	struct session *session = argument;
	const struct resource_name names[] = {RESOURCE("UL", 0, 1), RESOURCE("UL", 1, 2)};

	session->result = enqueue_await_any(&session->group, names, ARRAY_SIZE(names), LOCK_EX,
					    &session->wait, &session->first_free);
}

static void a_wait_for_any_ends_with_the_first_release(void **state)
{
	struct rig *rig = *state;
	struct session holders[2], waiter;

	for (unsigned i = 0; i < 2; i++) {
		open_session(&holders[i], &rig->nodes[i + 1], 7);
		assert_ok(acquire(&holders[i], RESOURCE("UL", i, i + 1)));
	}
	open_session(&waiter, &rig->nodes[3], 7);
	waiter.wait = (struct enqueue_wait){.no_wait = true};
	spawn(&waiter, await_first_two);
	assert_sqlstate(finish(&waiter), "55P03");
	waiter.wait = (struct enqueue_wait){.timeout_us = 1000};
	spawn(&waiter, await_first_two);
	assert_sqlstate(finish(&waiter), "55P03");
	waiter.wait = (struct enqueue_wait){0};

	spawn(&waiter, await_first_two);
	WAIT_UNTIL(is_blocked(&waiter));
	release_all(&holders[1]);
	assert_ok(finish(&waiter));
	assert_int_equal(waiter.first_free, 1);
	release_all(&holders[0]);
}

/* Holders count themselves, in memory that all instances share. */
struct contest {
	atomic_int holders[LOCK_EX + 1];
	atomic_uint rounds;
	atomic_bool over;
};

struct contestant {
	struct session session;
	struct contest *contest;
};

static void contend(void *argument)
{
	struct contestant *contestant = argument;
	struct contest *contest = contestant->contest;

	while (!contest->over) {
		enum lock_mode mode = random_below(2) ? LOCK_CW : LOCK_CR + random_below(5);

		assert_ok(enqueue_acquire(&contestant->session.group, TABLE, mode, NULL));
		contest->holders[mode]++;
		task_yield();
		for (enum lock_mode other = LOCK_CR; other <= LOCK_EX; other++) {
			if (!lock_modes_compatible(mode, other))
				assert_int_equal(contest->holders[other], other == mode);
		}
		contest->holders[mode]--;
		enqueue_release_all(&contestant->session.group);
		contest->rounds++;
	}
}

static void await_rounds(struct contest *contest)
{
	unsigned goal = contest->rounds + 500;

	WAIT_UNTIL(contest->rounds >= goal);
}

static void table_locks_exclude_while_a_third_instance_comes_and_goes(void **state)
{
	struct rig *rig = *state;
	struct contest contest = {0};
	struct contestant contestants[8];

	for (unsigned i = 0; i < ARRAY_SIZE(contestants); i++) {
		contestants[i].contest = &contest;
		open_session(&contestants[i].session, &rig->nodes[1 + i % 2], 1 + i);
		spawn(&contestants[i].session, contend);
	}
	await_rounds(&contest);
	crash(&rig->nodes[3]);
	rig_settle(rig, SET(1, 2));
	await_rounds(&contest);
	rig_start(rig, SET(3));
	await_rounds(&contest);
	contest.over = true;
	for (unsigned i = 0; i < ARRAY_SIZE(contestants); i++)
		assert_ok(finish(&contestants[i].session));
}

#define MANY 20000

static void take_many(void *argument)
{
	struct session *session = argument;

	for (uint32_t id = 0; id < MANY; id++)
		assert_ok(enqueue_acquire(&session->group, RESOURCE("UL", id, id % 50 ? 1 : 3),
					  LOCK_EX, NULL));
	assert_int_equal(enqueue_held(&session->group, RESOURCE("UL", 1, 1)), LOCK_EX);
	assert_int_equal(enqueue_held(&session->group, RESOURCE("UL", MANY, 1)), LOCK_NONE);
}

static void move_all(void *argument)
{
	struct lock_group **groups = argument;

	enqueue_move_all(groups[0], groups[1]);
}

static void locks_outlive_their_master_and_can_change_groups(void **state)
{
	struct rig *rig = *state;
	struct resource_name name = RESOURCE("UL", 50, 3);
	struct session holder, heir, waiter;

	open_session(&holder, &rig->nodes[1], 11);
	open_session(&heir, &rig->nodes[1], 12);
	open_session(&waiter, &rig->nodes[2], 22);
	test_run(holder.node->runtime, take_many, &holder);
	start_acquire(&waiter, name);
	WAIT_UNTIL(is_blocked(&waiter));

	crash(&rig->nodes[3]);
	rig_settle(rig, SET(1, 2));
	test_run(holder.node->runtime, move_all,
		 (struct lock_group *[]){&holder.group, &heir.group});
	WAIT_UNTIL(is_blocked(&waiter) && waiter.blocker.blocking_sid == 12);
	release_all(&heir);
	assert_ok(finish(&waiter));
	release_all(&waiter);
}

#define CLUSTER_TEST(body) cmocka_unit_test_setup_teardown(body, begin, end)

int main(void)
{
	const struct CMUnitTest tests[] = {
		CLUSTER_TEST(every_way_of_ending_a_wait_leaves_no_request),
		CLUSTER_TEST(a_deadlock_over_three_instances_has_one_victim),
		CLUSTER_TEST(a_wait_for_any_ends_with_the_first_release),
		CLUSTER_TEST(table_locks_exclude_while_a_third_instance_comes_and_goes),
		CLUSTER_TEST(locks_outlive_their_master_and_can_change_groups),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
