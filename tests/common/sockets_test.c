/* TCP through the real env, on loopback. */
#include <errno.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/support/support.h"

#define LOOPBACK "127.0.0.1"
#define FLOOD (16 * MIB)

static const struct wait patiently = {.event = WAIT_TIMER};
static const struct wait until_interrupted = {.event = WAIT_TIMER, .interruptible = true};

struct pair {
	struct socket *client, *server;
};

static struct pair connect_pair(void)
{
	struct socket *listener;
	struct pair pair;

	assert_ok(net_listen(LOOPBACK, 0, &listener));
	assert_ok(net_connect(LOOPBACK, listener->local.port, 0, &pair.client));
	assert_ok(socket_accept(listener, &pair.server));
	assert_string_equal(pair.server->peer.host, LOOPBACK);
	assert_int_equal(pair.server->peer.port, pair.client->local.port);
	socket_close(listener);
	return pair;
}

static struct task *spawn_elsewhere(task_function *function, void *argument)
{
	return task_spawn(&(struct task_options){.placement = ON_CHOSEN_WORKER, .worker = 1},
			  function, argument);
}

static void echo(void *socket)
{
	uint8_t buffer[16 * KIB];
	size_t size;

	do {
		assert_ok(socket_read(socket, buffer, sizeof(buffer), &size, &patiently));
		assert_ok(socket_write(socket, buffer, size, &patiently));
	} while (size > 0);
}

static void requests_get_their_replies(void **state)
{
	struct pair pair = connect_pair();
	struct task *server = spawn_elsewhere(echo, pair.server);

	for (int request = 0, reply; request < 500; request++) {
		assert_ok(socket_write(pair.client, &request, sizeof(request), &patiently));
		assert_ok(socket_read_all(pair.client, &reply, sizeof(reply), &patiently));
		assert_int_equal(reply, request);
	}
	socket_close(pair.client);
	task_join(server);
	socket_close(pair.server);
}

static uint8_t *make_flood(void)
{
	uint64_t *words = xmalloc(FLOOD);

	for (size_t i = 0; i < FLOOD / sizeof(*words); i++)
		words[i] = i;
	return (uint8_t *)words;
}

static void send_flood(void *socket)
{
	uint8_t *flood = make_flood();

	assert_ok(socket_write(socket, flood, FLOOD, &patiently));
	free(flood);
}

static void one_task_reads_while_another_writes(void **state)
{
	struct pair pair = connect_pair();
	struct task *server = spawn_elsewhere(echo, pair.server);
	struct task *writer = spawn_elsewhere(send_flood, pair.client);
	uint8_t *expected = make_flood(), *received = xmalloc(FLOOD);

	assert_ok(socket_read_all(pair.client, received, FLOOD, &patiently));
	assert_int_equal(memcmp(received, expected, FLOOD), 0);
	task_join(writer);
	socket_shutdown(pair.server);
	task_join(server);
	socket_close(pair.client);
	socket_close(pair.server);
	free(expected);
	free(received);
}

static void a_read_ends_by_deadline_or_interrupt(void **state)
{
	struct pair pair = connect_pair();
	struct wait briefly = {.deadline = deadline_after(MILLISECOND)};
	char byte;
	struct error *error = socket_read_all(pair.server, &byte, 1, &briefly);

	assert_int_equal(error->number, ETIMEDOUT);
	assert_sqlstate(error, "08006");
	task_interrupt(task_current(), INTERRUPT_CANCEL);
	assert_sqlstate(socket_read_all(pair.server, &byte, 1, &until_interrupted), "57014");
	socket_close(pair.client);
	socket_close(pair.server);
}

static void a_close_interrupts_the_watcher(void **state)
{
	struct pair pair = connect_pair();
	char text[4];

	socket_watch_hangup(pair.server, task_current());
	assert_ok(socket_write(pair.client, "last", 4, &patiently));
	assert_false(task_pending_interrupt());
	socket_close(pair.client);
	assert_int_equal(wait_sleep(&until_interrupted), WAKE_INTERRUPTED);
	assert_int_equal(task_pending_interrupt(), INTERRUPT_HANGUP);
	assert_ok(socket_read_all(pair.server, text, 4, &patiently));
	assert_sqlstate(socket_read_all(pair.server, text, 1, &patiently), "08006");
	socket_close(pair.server);
}

/* Both arrive between two polls, so they make a single edge. */
static void a_reset_behind_data_is_noticed(void **state)
{
	struct sockaddr_in address = {.sin_family = AF_INET,
				      .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
	struct linger abortive = {.l_onoff = 1};
	struct socket *listener, *server;
	int client = socket(AF_INET, SOCK_STREAM, 0);
	char text[16];

	assert_ok(net_listen(LOOPBACK, 0, &listener));
	address.sin_port = htons(listener->local.port);
	assert_int_equal(connect(client, (struct sockaddr *)&address, sizeof(address)), 0);
	assert_ok(socket_accept(listener, &server));
	socket_watch_hangup(server, task_current());
	task_yield();
	assert_int_equal(write(client, "half", 4), 4);
	setsockopt(client, SOL_SOCKET, SO_LINGER, &abortive, sizeof(abortive));
	close(client);
	assert_sqlstate(socket_read_all(server, text, sizeof(text), &patiently), "08006");
	assert_int_equal(task_pending_interrupt(), INTERRUPT_HANGUP);
	socket_close(server);
	socket_close(listener);
}

static void accept_until_shutdown(void *listener)
{
	struct socket *accepted;
	struct error *error = socket_accept(listener, &accepted);

	assert_int_equal(error->number, ESHUTDOWN);
	error_free(error);
}

static void a_listener_owns_its_port_until_shutdown(void **state)
{
	struct socket *listener, *other;

	assert_ok(net_listen(LOOPBACK, 0, &listener));
	assert_sqlstate(net_listen(LOOPBACK, listener->local.port, &other), "58030");
	struct task *acceptor = spawn_elsewhere(accept_until_shutdown, listener);
	while (!task_current_wait(acceptor).waiting)
		task_yield();
	socket_shutdown(listener);
	task_join(acceptor);
	socket_close(listener);
}

static void a_refused_connection_is_an_error(void **state)
{
	struct sockaddr_in address = {.sin_family = AF_INET,
				      .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
	socklen_t size = sizeof(address);
	int deaf = socket(AF_INET, SOCK_STREAM, 0);
	struct socket *connected;

	assert_int_equal(bind(deaf, (struct sockaddr *)&address, size), 0);
	assert_int_equal(getsockname(deaf, (struct sockaddr *)&address, &size), 0);
	assert_sqlstate(net_connect(LOOPBACK, ntohs(address.sin_port), 0, &connected), "08001");
	close(deaf);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		task_test(requests_get_their_replies),
		task_test(one_task_reads_while_another_writes),
		task_test(a_read_ends_by_deadline_or_interrupt),
		task_test(a_close_interrupts_the_watcher),
		task_test(a_reset_behind_data_is_noticed),
		task_test(a_listener_owns_its_port_until_shutdown),
		task_test(a_refused_connection_is_an_error),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
