/* Peers that must be refused. None of them may disturb the members. */
#include "cgs/state.h"
#include "tests/cgs/rig.h"

struct probe {
	struct node *node;
	struct slice bytes;
	void (*change)(struct cgs *cgs);
	const char *refusal;
	bool refused;
};

static void on_service_worker(struct probe *probe, task_function *function)
{
	const struct task_options options = {.name = "probe", .placement = ON_SERVICE_WORKER};

	task_join(task_spawn(&options, function, probe));
}

static void look_for_refusal(void *argument)
{
	struct probe *probe = argument;

	probe->refused = strstr(probe->node->cgs->last_refusal, probe->refusal) != NULL;
}

static void await_refusal(void *argument)
{
	struct probe *probe = argument;

	for (probe->refused = false; !probe->refused; task_sleep(MILLISECOND))
		on_service_worker(probe, look_for_refusal);
}

static void send_bytes(void *argument)
{
	struct probe *probe = argument;
	const struct net_address *address = &probe->node->cgs->listener->local;
	struct socket *socket;

	assert_ok(net_connect(address->host, address->port, 0, &socket));
	assert_ok(socket_write(socket, probe->bytes.data, probe->bytes.size,
			       &(struct wait){.event = WAIT_INTERCONNECT_SEND}));
	await_refusal(probe);
	socket_close(socket);
}

static void strangers_are_refused_by_name(void **state)
{
	struct rig *rig = rig_create();
	struct node *node = &rig->nodes[1];
	struct bytes bytes = {0};

	rig_start(rig, SET(1));
	test_run(node->runtime, send_bytes,
		 &(struct probe){node, slice_of_text("GET / HTTP/1.0\r\n\r\n"),
				 .refusal = "does not speak the paraserv interconnect"});

	bytes_append_le32(&bytes, INTERCONNECT_MAGIC);
	bytes_append_le32(&bytes, 7);
	test_run(node->runtime, send_bytes,
		 &(struct probe){node, bytes_slice(&bytes), .refusal = "speaks version 7"});

	store_le32(bytes.data + 4, INTERCONNECT_VERSION);
	frame_append(&bytes, &(struct frame){FRAME_HELLO, .payload = slice_of_text("\xff\xff")});
	test_run(node->runtime, send_bytes,
		 &(struct probe){node, bytes_slice(&bytes), .refusal = "malformed"});
	assert_int_equal(rig_settle(rig, SET(1)).incarnation, 1);
	bytes_destroy(&bytes);
	rig_destroy(rig);
}

static void apply_change(void *argument)
{
	struct probe *probe = argument;

	probe->change(probe->node->cgs);
}

static void change_member(void *argument)
{
	on_service_worker(argument, apply_change);
}

static void expect_refusal(struct rig *rig, void (*change)(struct cgs *), const char *refusal)
{
	struct probe probe = {&rig->nodes[1], .change = change, .refusal = refusal};

	rig_start(rig, SET(1));
	if (change)
		test_run(probe.node->runtime, change_member, &probe);
	node_launch(&rig->nodes[2]);
	test_run(probe.node->runtime, await_refusal, &probe);
	assert_int_equal(rig_settle(rig, SET(1)).incarnation, 1);
	node_crash(&rig->nodes[2]);
	rig_destroy(rig);
}

static void another_cluster_is_refused(void **state)
{
	struct rig *rig = rig_create();

	assert_ok(parameters_set(&rig->nodes[2].parameters, "cluster_name", "sales"));
	expect_refusal(rig, NULL, "instance 2 belongs to cluster \"sales\", not \"paraserv\"");
}

static void change_image_id(struct cgs *cgs)
{
	cgs->header.image_id[0] ^= 1;
}

static void another_image_is_refused(void **state)
{
	expect_refusal(rig_create(), change_image_id, "instance 2 runs on image");
}

static void change_secret(struct cgs *cgs)
{
	cgs->header.secret[0] ^= 1;
}

static void another_secret_is_refused(void **state)
{
	expect_refusal(rig_create(), change_secret, "instance 2 does not know the cluster secret");
}

/* Answers each caller as an instance of the first release begins to, until it is interrupted. */
static void answer_in_version_1(void *listener)
{
	const struct wait wait = {.event = WAIT_INTERCONNECT_SEND};
	struct socket *socket;
	struct error *error;
	uint8_t bytes[KIB];

	while (!(error = socket_accept(listener, &socket))) {
		store_le32(bytes, INTERCONNECT_MAGIC);
		store_le32(bytes + 4, 1);
		error = socket_write(socket, bytes, 8, &wait);
		for (size_t size = 1; !error && size > 0;)
			error = socket_read(socket, bytes, sizeof(bytes), &size, &wait);
		error_free(error);
		socket_close(socket);
	}
	error_free(error);
	socket_close(listener);
}

static void pose_as_version_1(void *argument)
{
	struct node *node = ((struct probe *)argument)->node;
	struct cgs *cgs = node->cgs;
	struct socket *listener;

	assert_ok(net_listen("127.0.0.1", 0, &listener));
	cgs->record.where.interconnect_port = listener->local.port;
	assert_ok(slot_write_record(cgs->area, cgs->self, &cgs->record));
	node->state =
		task_spawn(&(struct task_options){.name = "mock", .placement = ON_SERVICE_WORKER},
			   answer_in_version_1, listener);
}

static void begin_posing(void *probe)
{
	on_service_worker(probe, pose_as_version_1);
}

static void end_posing(void *task)
{
	task_interrupt(task, INTERRUPT_TERMINATE);
	task_join(task);
}

static void a_newcomer_stops_if_the_members_speak_another_version(void **state)
{
	struct rig *rig = rig_create();
	struct node *member = &rig->nodes[1];

	rig_start(rig, SET(1));
	test_run(member->runtime, begin_posing, &(struct probe){member});
	node_launch(&rig->nodes[2]);
	struct error *error = node_started(&rig->nodes[2]);

	assert_non_null(error);
	assert_non_null(strstr(error->message, "cannot join instance 1: it speaks version 1"));
	assert_non_null(strstr(error->hint, "stop them all"));
	error_free(error);
	test_run(member->runtime, end_posing, member->state);
	assert_int_equal(rig_settle(rig, SET(1)).incarnation, 1);
	rig_destroy(rig);
}

static void send_unknown_frame(struct cgs *cgs)
{
	outbox_send(cgs, SET(2), (struct frame){.kind = 200});
}

static void a_bad_frame_costs_one_reconfiguration(void **state)
{
	struct rig *rig = rig_create();
	struct probe probe = {&rig->nodes[1], .change = send_unknown_frame};

	rig_start(rig, SET(1, 2));
	incarnation_t before = rig_settle(rig, SET(1, 2)).incarnation;

	test_run(probe.node->runtime, change_member, &probe);
	WAIT_UNTIL(probe.node->completed > before);
	rig_settle(rig, SET(1, 2));
	assert_non_null(strstr(node_view(&rig->nodes[2], "v$reconfiguration", "cause"),
			       "unknown kind 200"));
	rig_destroy(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(strangers_are_refused_by_name),
		cmocka_unit_test(another_cluster_is_refused),
		cmocka_unit_test(another_image_is_refused),
		cmocka_unit_test(another_secret_is_refused),
		cmocka_unit_test(a_newcomer_stops_if_the_members_speak_another_version),
		cmocka_unit_test(a_bad_frame_costs_one_reconfiguration),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
