/* Messages, calls and barriers between instances of one process. */
#include "cgs/state.h"
#include "tests/cgs/rig.h"

#define SENDERS 4
#define MESSAGES 5000

struct inbox {
	struct node *node;
	uint64_t expected[RIG_SIZE + 1][SENDERS];
	atomic_uint handled;
	atomic_uint calls_begun;
	incarnation_t prepared;
	instance_set greeted_by;
};

static void on_numbered(void *context, const struct cgs_message *message)
{
	struct inbox *inbox = context;
	const uint8_t *data = message->payload.data;

	assert_int_equal(load_le64(data + 8), inbox->expected[message->from][load_le64(data)]++);
	assert_true(scn_current() >= load_le64(data + 16));
	inbox->handled++;
}

/*
 * 'e' echoes, 'f' fails, 'b' keeps its worker busy, and 'w' waits for the end of the incarnation.
 */
static struct error *on_call(void *context, const struct cgs_message *request, struct bytes *reply)
{
	struct inbox *inbox = context;

	inbox->calls_begun++;
	bytes_append(reply, request->payload.data, request->payload.size);
	if (request->payload.data[0] == 'f')
		return error_hint(error_detail(error_new("72000", "too old"), "why"), "how");
	for (nanoseconds end = deadline_after(100 * MICROSECOND);
	     request->payload.data[0] == 'b' && time_now() < end;)
		continue;
	while (request->payload.data[0] == 'w' &&
	       !cgs_is_over(inbox->node->cgs, request->incarnation))
		task_sleep(MILLISECOND);
	return NULL;
}

static void on_greeting(void *context, const struct cgs_message *message)
{
	struct inbox *inbox = context;

	assert_int_equal(message->incarnation, inbox->prepared);
	inbox->greeted_by |= instance_bit(message->from);
}

/* Each greets all at once. Instance 1 is slow to prepare, so its greetings must be held. */
static struct error *greet(void *context, const struct cgs_reconfiguration *outcome)
{
	struct inbox *inbox = context;

	scn_observe(outcome->incarnation * 1000000 + inbox->node->id);
	cgs_multicast(inbox->node->cgs, outcome->members, outcome->incarnation, CGS_CHANNEL_SCN,
		      slice_of(NULL, 0));
	if (inbox->node->id == 1)
		task_sleep(5 * MILLISECOND);
	inbox->prepared = outcome->incarnation;
	inbox->greeted_by = 0;
	return NULL;
}

static struct error *check_greetings(void *context, const struct cgs_reconfiguration *outcome)
{
	struct inbox *inbox = context;

	assert_int_equal(inbox->greeted_by, outcome->members);
	FOR_EACH_INSTANCE(member, outcome->members)
		assert_true(scn_current() >= outcome->incarnation * 1000000 + member);
	return NULL;
}

static void prepare(struct node *node)
{
	struct inbox *inbox = node->state;

	*inbox = (struct inbox){.node = node};
	cgs_on_message(node->cgs, CGS_CHANNEL_LOCK_MANAGER, on_numbered, inbox);
	cgs_on_message(node->cgs, CGS_CHANNEL_SCN, on_greeting, inbox);
	cgs_on_call(node->cgs, CGS_SERVICE_BLOCK_SERVER, on_call, inbox);
	cgs_on_step(node->cgs, CGS_STEP_PREPARE, greet, inbox);
	cgs_on_step(node->cgs, CGS_STEP_REBUILD_LOCKS, check_greetings, inbox);
}

static struct rig *start_three(struct rig *rig, struct inbox inboxes[4])
{
	FOR_EACH_INSTANCE(id, SET(1, 2, 3)) {
		rig->nodes[id].prepare = prepare;
		rig->nodes[id].state = &inboxes[id];
	}
	rig_start(rig, SET(1, 2, 3));
	rig_settle(rig, SET(1, 2, 3));
	return rig;
}

static struct rig *three_nodes(struct inbox inboxes[4])
{
	return start_three(rig_create(), inboxes);
}

struct sender {
	struct cgs *cgs;
	uint64_t number;
};

static void send_numbered(void *argument)
{
	const struct sender *sender = argument;
	uint8_t payload[1000] = {0};

	store_le64(payload, sender->number);
	for (uint64_t count = 0; count < MESSAGES; count++) {
		store_le64(payload + 8, count);
		store_le64(payload + 16, scn_next());
		cgs_multicast(sender->cgs, UINT64_MAX, cgs_incarnation(sender->cgs),
			      CGS_CHANNEL_LOCK_MANAGER, slice_of(payload, 24 + count % 977));
		if (count % 997 == 0)
			task_yield();
	}
}

static void send_from_all_workers(void *argument)
{
	struct node *node = argument;
	struct sender senders[SENDERS];
	struct task *tasks[SENDERS];

	/* Would be out of sequence, if it arrived. */
	cgs_multicast(node->cgs, UINT64_MAX, cgs_incarnation(node->cgs) - 1,
		      CGS_CHANNEL_LOCK_MANAGER, slice_of((uint8_t[24]){[8] = 9}, 24));
	for (unsigned index = 0; index < SENDERS; index++) {
		senders[index] = (struct sender){node->cgs, index};
		tasks[index] = task_spawn(&(struct task_options){.name = "sender"}, send_numbered,
					  &senders[index]);
	}
	for (unsigned index = 0; index < SENDERS; index++)
		task_join(tasks[index]);
}

static void messages_arrive_once_in_order_and_behind_their_scn(void **state)
{
	struct inbox inboxes[4];
	struct rig *rig = three_nodes(inboxes);

	test_run(rig->nodes[2].runtime, send_from_all_workers, &rig->nodes[2]);
	FOR_EACH_INSTANCE(id, SET(1, 2, 3))
		WAIT_UNTIL(inboxes[id].handled == SENDERS * MESSAGES);
	assert_true(stat_of_runtime(rig->nodes[2].runtime, STAT_INTERCONNECT_WRITES) < MESSAGES);
	rig_destroy(rig);
}

static void make_calls(void *argument)
{
	struct cgs *cgs = ((struct node *)argument)->cgs;
	incarnation_t incarnation = cgs_incarnation(cgs);
	struct bytes replies[MAX_INSTANCES + 1] = {0};
	struct bytes request = {0};
	struct bytes reply = {0};

	for (uint32_t word = 'e'; request.size < 12 * MIB; word++)
		bytes_append_le32(&request, word);
	assert_ok(cgs_call_each(cgs, SET(1, 2, 3), incarnation, CGS_SERVICE_BLOCK_SERVER,
				bytes_slice(&request), replies));
	FOR_EACH_INSTANCE(id, SET(1, 2, 3)) {
		assert_true(slice_equal(bytes_slice(&replies[id]), bytes_slice(&request)));
		bytes_destroy(&replies[id]);

		struct error *error = cgs_call(cgs, id, incarnation, CGS_SERVICE_BLOCK_SERVER,
					       slice_of_text("f"), &reply);

		assert_non_null(error);
		assert_string_equal(error->message, "too old");
		assert_string_equal(error->detail, "why");
		assert_string_equal(error->hint, "how");
		assert_sqlstate(error, "72000");
		assert_int_equal(reply.size, 0);
	}
	assert_sqlstate(
		cgs_call(cgs, 2, incarnation, CGS_SERVICE_SESSIONS, slice_of(NULL, 0), NULL),
		"0A000");
	assert_sqlstate(
		cgs_call(cgs, 9, incarnation, CGS_SERVICE_SESSIONS, slice_of(NULL, 0), NULL),
		CGS_RECONFIGURED);
	bytes_destroy(&request);
	bytes_destroy(&reply);
}

static void calls_carry_megabytes_and_errors(void **state)
{
	struct inbox inboxes[4];
	struct rig *rig = three_nodes(inboxes);

	test_run(rig->nodes[1].runtime, make_calls, &rig->nodes[1]);
	rig_destroy(rig);
}

/* Each is a record of its own, and they are so many that the keys are changed on the way. */
static void make_small_calls(void *argument)
{
	struct cgs *cgs = ((struct node *)argument)->cgs;

	for (unsigned count = 0; count < 5000; count++)
		assert_ok(cgs_call(cgs, 3, cgs_incarnation(cgs), CGS_SERVICE_BLOCK_SERVER,
				   slice_of_text("e"), NULL));
}

static void tls_carries_the_same_traffic(void **state)
{
	struct inbox inboxes[4];
	struct rig *rig = rig_create();

	rig_set(rig, "interconnect_tls", "on");
	start_three(rig, inboxes);
	test_run(rig->nodes[2].runtime, send_from_all_workers, &rig->nodes[2]);
	test_run(rig->nodes[1].runtime, make_calls, &rig->nodes[1]);
	test_run(rig->nodes[1].runtime, make_small_calls, &rig->nodes[1]);
	FOR_EACH_INSTANCE(id, SET(1, 2, 3))
		WAIT_UNTIL(inboxes[id].handled == SENDERS * MESSAGES);
	rig_destroy(rig);
}

static void call_across_a_reconfiguration(void *argument)
{
	struct cgs *cgs = ((struct node *)argument)->cgs;
	struct cgs_membership membership = cgs_membership(cgs);

	assert_sqlstate(cgs_call(cgs, 2, membership.incarnation, CGS_SERVICE_BLOCK_SERVER,
				 slice_of_text("w"), NULL),
			CGS_RECONFIGURED);
	assert_ok(cgs_wait_stable(cgs, membership.incarnation, &membership));
	assert_int_equal(membership.members, SET(1, 2, 3));
	assert_ok(cgs_call(cgs, 2, membership.incarnation, CGS_SERVICE_BLOCK_SERVER,
			   slice_of_text("e"), NULL));
}

static void keep_calling(void *argument)
{
	struct cgs *cgs = ((struct node *)argument)->cgs;

	for (unsigned count = 0; count < 200; count++)
		assert_ok(cgs_call(cgs, 2, cgs_incarnation(cgs), CGS_SERVICE_BLOCK_SERVER,
				   slice_of_text("b"), NULL));
}

static void break_link_to_3(void *argument)
{
	socket_shutdown(((struct node *)argument)->cgs->peers[3].link->socket);
}

static void join_task(void *task)
{
	task_join(task);
}

static void a_broken_connection_ends_all_calls_and_evicts_nobody(void **state)
{
	const struct task_options on_service = {.name = "saboteur", .placement = ON_SERVICE_WORKER};
	struct inbox inboxes[4];
	struct rig *rig = three_nodes(inboxes);
	struct node *node = &rig->nodes[1];
	struct task *callers[50];

	for (size_t index = 0; index < ARRAY_SIZE(callers); index++)
		callers[index] =
			runtime_spawn(node->runtime, &(struct task_options){.name = "caller"},
				      call_across_a_reconfiguration, node);
	WAIT_UNTIL(inboxes[2].calls_begun == ARRAY_SIZE(callers));
	test_run(node->runtime, join_task,
		 runtime_spawn(node->runtime, &on_service, break_link_to_3, node));
	for (size_t index = 0; index < ARRAY_SIZE(callers); index++)
		test_run(node->runtime, join_task, callers[index]);
	assert_int_equal(rig_settle(rig, SET(1, 2, 3)).dead, 0);
	assert_string_equal(node_view(node, "v$reconfiguration", "reason"), "interruption");
	rig_destroy(rig);
}

static void a_worker_that_falls_behind_piles_up_no_servers(void **state)
{
	struct inbox inboxes[4];
	struct rig *rig = three_nodes(inboxes);
	struct runtime *server = rig->nodes[2].runtime;
	int64_t before = stat_of_runtime(server, STAT_TASKS_STARTED);
	struct task *callers[24];

	for (size_t index = 0; index < ARRAY_SIZE(callers); index++)
		callers[index] = runtime_spawn(rig->nodes[1].runtime,
					       &(struct task_options){.name = "caller"},
					       keep_calling, &rig->nodes[1]);
	for (size_t index = 0; index < ARRAY_SIZE(callers); index++)
		test_run(rig->nodes[1].runtime, join_task, callers[index]);
	assert_in_range(stat_of_runtime(server, STAT_TASKS_STARTED) - before, 0,
			2 * ARRAY_SIZE(callers));
	rig_destroy(rig);
}

static void spoil_incarnation(void *argument)
{
	struct cgs *cgs = ((struct node *)argument)->cgs;
	incarnation_t incarnation = cgs_incarnation(cgs);

	cgs_request_reconfiguration(cgs, incarnation, "a message was garbled");
	assert_ok(cgs_wait_stable(cgs, incarnation, NULL));
}

static void a_layer_can_ask_for_a_reconfiguration(void **state)
{
	struct inbox inboxes[4];
	struct rig *rig = three_nodes(inboxes);

	test_run(rig->nodes[3].runtime, spoil_incarnation, &rig->nodes[3]);
	rig_settle(rig, SET(1, 2, 3));
	assert_string_equal(node_view(&rig->nodes[1], "v$reconfiguration", "cause"),
			    "a message was garbled");
	rig_destroy(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(messages_arrive_once_in_order_and_behind_their_scn),
		cmocka_unit_test(calls_carry_megabytes_and_errors),
		cmocka_unit_test(tls_carries_the_same_traffic),
		cmocka_unit_test(a_broken_connection_ends_all_calls_and_evicts_nobody),
		cmocka_unit_test(a_worker_that_falls_behind_piles_up_no_servers),
		cmocka_unit_test(a_layer_can_ask_for_a_reconfiguration),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
