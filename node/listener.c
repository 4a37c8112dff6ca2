#include "node/listener.h"

#include "common/log.h"
#include "common/runtime.h"

#define ACCEPT_PAUSE (100 * MILLISECOND)

struct listener {
	struct listener_options options;
	struct socket *socket;
	struct task *acceptor;

	struct latch latch;
	struct list clients;
	size_t client_count;
	unsigned *load; /* the number of clients on each worker */
	bool stopping;
	struct wait_queue all_gone;
};

struct client {
	struct listener *listener;
	struct socket *socket;
	unsigned worker;
	struct task *task; /* NULL until it runs */
	struct list link;
};

static void serve_client(void *argument)
{
	struct client *client = argument;
	struct listener *listener = client->listener;

	latch_acquire(&listener->latch);
	client->task = task_current();
	bool stopping = listener->stopping;

	latch_release(&listener->latch);

	if (!stopping)
		listener->options.serve(listener->options.context, client->socket);
	socket_close(client->socket);

	latch_acquire(&listener->latch);
	list_remove(&client->link);
	listener->load[client->worker]--;
	if (--listener->client_count == 0)
		wake_all(&listener->all_gone);
	latch_release(&listener->latch);
	free(client);
}

static bool enlist(struct listener *listener, struct client *client)
{
	unsigned workers = runtime_worker_count(current_runtime());

	latch_acquire(&listener->latch);
	bool has_room = listener->client_count < listener->options.limit;

	if (has_room) {
		for (unsigned worker = 1; worker < workers; worker++)
			if (listener->load[worker] < listener->load[client->worker])
				client->worker = worker;
		listener->load[client->worker]++;
		listener->client_count++;
		list_push_back(&listener->clients, &client->link);
	}
	latch_release(&listener->latch);
	return has_room;
}

static void admit(struct listener *listener, struct socket *socket)
{
	struct client *client = NEW(struct client);

	client->listener = listener;
	client->socket = socket;
	if (!enlist(listener, client)) {
		if (listener->options.turn_away)
			listener->options.turn_away(socket);
		socket_close(socket);
		free(client);
		return;
	}
	struct task_options options = {
		.name = "connection",
		.placement = ON_CHOSEN_WORKER,
		.worker = client->worker,
		.stack_size = listener->options.stack_size,
		.detached = true,
	};

	task_spawn(&options, serve_client, client);
}

static void accept_clients(void *argument)
{
	struct listener *listener = argument;
	bool failing = false;

	while (task_pending_interrupt() == INTERRUPT_NONE) {
		struct socket *socket;
		struct error *error = socket_accept(listener->socket, &socket);

		if (!error) {
			failing = false;
			admit(listener, socket);
			task_yield_if_long();
			continue;
		}
		if (!failing && task_pending_interrupt() == INTERRUPT_NONE)
			log_warning("the listener cannot accept: %s", error->message);
		failing = true;
		error_free(error);
		/* Out of descriptors, most likely. Some will come back. */
		wait_sleep(&(struct wait){.event = WAIT_TIMER,
					  .deadline = deadline_after(ACCEPT_PAUSE),
					  .interruptible = true});
	}
}

struct error *listener_create(const struct listener_options *options, struct listener **created)
{
	struct socket *socket;
	struct error *error = net_listen(options->address, options->port, &socket);

	if (error)
		return error_hint(error, "%s", options->advice);

	struct listener *listener = NEW(struct listener);

	listener->options = *options;
	listener->options.port = socket->local.port;
	listener->socket = socket;
	listener->load = xcalloc(runtime_worker_count(current_runtime()), sizeof(unsigned));
	latch_init(&listener->latch, LATCH_CONNECTIONS);
	list_init(&listener->clients);
	*created = listener;
	return NULL;
}

void listener_start(struct listener *listener)
{
	if (!listener)
		return;
	struct task_options options = {
		.name = listener->options.name,
		.description = listener->options.description,
	};

	listener->acceptor = task_spawn(&options, accept_clients, listener);
}

uint16_t listener_port(const struct listener *listener)
{
	return listener->options.port;
}

void listener_stop(struct listener *listener)
{
	if (!listener || !listener->acceptor)
		return;
	task_interrupt(listener->acceptor, INTERRUPT_TERMINATE);
	task_join(listener->acceptor);
	listener->acceptor = NULL;
	socket_close(listener->socket);
	listener->socket = NULL;

	latch_acquire(&listener->latch);
	listener->stopping = true;
	LIST_FOR_EACH(client, &listener->clients, struct client, link)
		if (client->task)
			task_interrupt(client->task, INTERRUPT_TERMINATE);
	while (listener->client_count > 0)
		wait_on(&listener->all_gone, &listener->latch, WAIT_CONNECTIONS_END);
	latch_release(&listener->latch);
}

void listener_destroy(struct listener *listener)
{
	if (!listener)
		return;
	socket_close(listener->socket);
	free(listener->load);
	free(listener);
}
