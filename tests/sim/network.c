#include "tests/sim/network.h"

#include <errno.h>
#include <stdio.h>

#define FIRST_FREE_PORT 10000
#define RETRANSMISSION_LEAST (10 * MILLISECOND)
#define RETRANSMISSION_MOST (200 * MILLISECOND)

enum packet_kind {
	PACKET_DATA,
	PACKET_END,
	PACKET_RESET,
};

struct packet {
	struct list link;
	enum packet_kind kind;
	nanoseconds arrival;
	size_t size;
	uint8_t data[];
};

/* It is never freed, so its peer and the world's events can point at it for good. */
struct endpoint {
	struct socket socket;
	struct list link;
	struct process *process;
	struct endpoint *peer; /* NULL for a listener */
	struct latch latch;
	struct wait_queue readers, writers;
	struct task *watcher;

	struct list backlog, backlog_link;
	struct list outgoing; /* packets on their way to the peer */
	size_t unread_by_peer;
	struct bytes received;
	bool peer_ended, was_reset, shut_down, closed;
};

struct network_state network;

static struct endpoint *endpoint_of(struct socket *socket)
{
	return CONTAINER_OF(socket, struct endpoint, socket);
}

void network_init(void)
{
	list_init(&network.sockets);
	network.last_port = FIRST_FREE_PORT;
}

struct net_address node_address(unsigned node)
{
	struct net_address address = {0};

	snprintf(address.host, sizeof(address.host), "10.0.0.%u", node);
	return address;
}

bool network_passes(unsigned from, unsigned to)
{
	return !instance_set_has(network.blocked[from], to);
}

static nanoseconds draw_delay(void)
{
	return draw_scaled(network.least_delay,
			   one_in(network.slow_odds) ? network.slow_delay : network.most_delay);
}

/* No thread is ever suspended inside a latch, so waking needs none. */
static void notify(struct endpoint *endpoint)
{
	if (endpoint->closed)
		return;
	wake_all(&endpoint->readers);
	if (endpoint->was_reset || endpoint->shut_down)
		wake_all(&endpoint->writers);
	if (endpoint->watcher && !endpoint->shut_down &&
	    (endpoint->peer_ended || endpoint->was_reset))
		task_interrupt(endpoint->watcher, INTERRUPT_HANGUP);
}

static void deliver(void *argument);

static void send_packet(struct endpoint *from, enum packet_kind kind, const void *data, size_t size)
{
	struct packet *packet = xmalloc(sizeof(*packet) + size);

	*packet = (struct packet){.kind = kind, .arrival = world.now + draw_delay(), .size = size};
	if (size)
		memcpy(packet->data, data, size);
	if (list_is_empty(&from->outgoing))
		schedule(packet->arrival - world.now, deliver, from);
	list_push_back(&from->outgoing, &packet->link);
}

static void receive(struct endpoint *to, const struct packet *packet)
{
	if (to->closed || to->shut_down) {
		if (packet->kind == PACKET_DATA)
			send_packet(to, PACKET_RESET, NULL, 0);
		return;
	}
	if (!to->was_reset)
		bytes_append(&to->received, packet->data, packet->size);
	to->peer_ended |= packet->kind == PACKET_END;
	to->was_reset |= packet->kind == PACKET_RESET;
	notify(to);
}

/* A host without power sends nothing more, but a client must still learn that its peer is gone. */
static bool is_dropped(const struct endpoint *from, const struct packet *packet)
{
	if (from->closed && from->peer->closed)
		return true;
	return from->process->lost_power &&
	       (packet->kind == PACKET_DATA || from->peer->process->node != DIRECTOR);
}

static void deliver(void *argument)
{
	struct endpoint *from = argument, *to = from->peer;
	struct packet *packet;

	while ((packet = LIST_FRONT(&from->outgoing, struct packet, link))) {
		bool is_lost = is_dropped(from, packet);

		if (!is_lost && packet->arrival > world.now) {
			schedule(packet->arrival - world.now, deliver, from);
			return;
		}
		if (!is_lost && (!to->process->host->is_on ||
				 !network_passes(from->process->node, to->process->node))) {
			schedule(draw_scaled(RETRANSMISSION_LEAST, RETRANSMISSION_MOST), deliver,
				 from);
			return;
		}
		list_remove(&packet->link);
		if (!is_lost)
			receive(to, packet);
		free(packet);
	}
}

static struct error *simulated_accept(struct socket *socket, const struct wait *wait,
				      struct socket **accepted)
{
	struct endpoint *listener = endpoint_of(socket);
	enum wake_reason reason = WAKE_SIGNALLED;

	latch_acquire(&listener->latch);
	while (list_is_empty(&listener->backlog) && !listener->shut_down &&
	       reason == WAKE_SIGNALLED)
		reason = wait_for(&listener->readers, &listener->latch, wait);
	latch_release(&listener->latch);
	if (listener->shut_down)
		return net_error(ESHUTDOWN, "accept a connection");
	if (list_is_empty(&listener->backlog))
		return net_wait_error(reason, "accept a connection");
	*accepted = &LIST_POP_FRONT(&listener->backlog, struct endpoint, backlog_link)->socket;
	return NULL;
}

static bool is_readable(const struct endpoint *endpoint)
{
	return endpoint->received.size || endpoint->peer_ended || endpoint->was_reset ||
	       endpoint->shut_down;
}

static struct error *simulated_read(struct socket *socket, void *data, size_t capacity,
				    size_t *size, const struct wait *wait)
{
	struct endpoint *endpoint = endpoint_of(socket), *peer = endpoint->peer;
	enum wake_reason reason = WAKE_SIGNALLED;

	ASSERT(!endpoint->closed);
	latch_acquire(&endpoint->latch);
	while (!is_readable(endpoint) && reason == WAKE_SIGNALLED)
		reason = wait_for(&endpoint->readers, &endpoint->latch, wait);
	latch_release(&endpoint->latch);
	if (!is_readable(endpoint))
		return net_wait_error(reason, "receive");
	if (endpoint->shut_down)
		return NULL;
	if (endpoint->received.size == 0)
		return endpoint->peer_ended ? NULL : net_error(ECONNRESET, "receive");
	*size = MIN(capacity, endpoint->received.size);
	if (one_in(16))
		*size = draw_between(1, (int64_t)*size);
	memcpy(data, endpoint->received.data, *size);
	bytes_consume(&endpoint->received, *size);
	peer->unread_by_peer -= *size;
	if (!peer->closed)
		wake_all(&peer->writers);
	return NULL;
}

static struct error *simulated_try_write(struct socket *socket, const void *data, size_t size,
					 size_t *written)
{
	struct endpoint *endpoint = endpoint_of(socket);

	ASSERT(!endpoint->closed);
	if (endpoint->was_reset || endpoint->shut_down)
		return net_error(EPIPE, "send");
	*written = MIN(size, network.window - endpoint->unread_by_peer);
	if (*written == 0)
		return NULL;
	endpoint->unread_by_peer += *written;
	add_to_digest(data, *written);
	size_t first = one_in(16) ? (size_t)draw_between(1, (int64_t)*written) : *written;
	send_packet(endpoint, PACKET_DATA, data, first);
	if (first < *written)
		send_packet(endpoint, PACKET_DATA, (const uint8_t *)data + first, *written - first);
	return NULL;
}

static struct error *simulated_wait_writable(struct socket *socket, const struct wait *wait)
{
	struct endpoint *endpoint = endpoint_of(socket);
	enum wake_reason reason = WAKE_SIGNALLED;

	latch_acquire(&endpoint->latch);
	if (endpoint->unread_by_peer == network.window && !endpoint->was_reset &&
	    !endpoint->shut_down)
		reason = wait_for(&endpoint->writers, &endpoint->latch, wait);
	latch_release(&endpoint->latch);
	return net_wait_error(reason, "send");
}

static void simulated_watch_hangup(struct socket *socket, struct task *task)
{
	endpoint_of(socket)->watcher = task;
	if (endpoint_of(socket)->peer_ended || endpoint_of(socket)->was_reset)
		notify(endpoint_of(socket));
}

static void simulated_shutdown(struct socket *socket)
{
	struct endpoint *endpoint = endpoint_of(socket);

	ASSERT(!endpoint->closed);
	if (endpoint->peer && !endpoint->shut_down)
		send_packet(endpoint, PACKET_END, NULL, 0);
	endpoint->shut_down = true;
	notify(endpoint);
}

static void close_endpoint(struct endpoint *endpoint)
{
	struct process *process = endpoint->process;

	endpoint->closed = true;
	list_remove(&endpoint->link);
	if (!endpoint->peer)
		return;
	/* A client of a host without power would find out through TCP's keep-alive. */
	if (!process->lost_power)
		send_packet(endpoint, endpoint->received.size ? PACKET_RESET : PACKET_END, NULL, 0);
	else if (endpoint->peer->process->node == DIRECTOR)
		send_packet(endpoint, PACKET_RESET, NULL, 0);
	bytes_destroy(&endpoint->received);
}

static void simulated_close(struct socket *socket)
{
	struct endpoint *endpoint = endpoint_of(socket);

	ASSERT(!endpoint->closed && wait_queue_is_empty(&endpoint->readers) &&
	       wait_queue_is_empty(&endpoint->writers));
	LIST_FOR_EACH(unaccepted, &endpoint->backlog, struct endpoint, backlog_link)
		close_endpoint(unaccepted);
	close_endpoint(endpoint);
}

static const struct socket_operations operations = {
	.accept = simulated_accept,
	.read = simulated_read,
	.try_write = simulated_try_write,
	.wait_writable = simulated_wait_writable,
	.watch_hangup = simulated_watch_hangup,
	.shutdown = simulated_shutdown,
	.close = simulated_close,
};

static struct endpoint *open_endpoint(struct process *process, uint16_t port)
{
	struct endpoint *endpoint = NEW(struct endpoint);

	if (port == 0 && ++network.last_port == 0)
		network.last_port = FIRST_FREE_PORT;
	endpoint->socket.operations = &operations;
	endpoint->socket.local = node_address(process->node);
	endpoint->socket.local.port = port ? port : network.last_port;
	endpoint->process = process;
	list_init(&endpoint->backlog);
	list_init(&endpoint->outgoing);
	list_push_back(&network.sockets, &endpoint->link);
	return endpoint;
}

static struct endpoint *find_listener(unsigned node, uint16_t port)
{
	LIST_FOR_EACH(endpoint, &network.sockets, struct endpoint, link) {
		if (!endpoint->peer && endpoint->process->node == node &&
		    endpoint->socket.local.port == port && !endpoint->shut_down)
			return endpoint;
	}
	return NULL;
}

struct error *network_listen(struct env *env, const char *host, uint16_t port,
			     struct socket **listener)
{
	if (port && find_listener(process_of(env)->node, port))
		return error_from_errno(EADDRINUSE, "could not listen on %s port %u", host, port);
	*listener = &open_endpoint(process_of(env), port)->socket;
	return NULL;
}

struct error *network_connect(struct env *env, const char *host, uint16_t port,
			      nanoseconds deadline, struct socket **connected)
{
	struct process *process = process_of(env);
	const char *last_dot = strrchr(host, '.');
	unsigned node = last_dot ? strtoul(last_dot + 1, NULL, 10) : 0;

	REQUIRE(instance_is_valid(node), "instance %u connects to \"%s\"", process->node, host);
	park_for(2 * draw_delay(), WAIT_NET_CONNECT);
	while (!network_passes(process->node, node) || !network_passes(node, process->node)) {
		if (deadline && time_now() >= deadline)
			return net_connect_error(ETIMEDOUT, host, port);
		park_for(draw_scaled(RETRANSMISSION_LEAST, RETRANSMISSION_MOST), WAIT_NET_CONNECT);
	}
	struct endpoint *listener = find_listener(node, port);
	if (!listener)
		return net_connect_error(ECONNREFUSED, host, port);

	struct endpoint *near = open_endpoint(process, 0),
			*far = open_endpoint(listener->process, port);
	near->peer = far;
	far->peer = near;
	near->socket.peer = far->socket.local;
	far->socket.peer = near->socket.local;
	list_push_back(&listener->backlog, &far->backlog_link);
	notify(listener);
	*connected = &near->socket;
	return NULL;
}

void network_bury(struct process *process)
{
	LIST_FOR_EACH_SAFE(endpoint, &network.sockets, struct endpoint, link) {
		if (endpoint->process == process)
			close_endpoint(endpoint);
	}
}

void network_break_connection(void)
{
	struct endpoint *chosen = NULL;
	uint64_t seen = 0;

	LIST_FOR_EACH(endpoint, &network.sockets, struct endpoint, link) {
		if (endpoint->peer && endpoint->process->node != DIRECTOR &&
		    endpoint->peer->process->node != DIRECTOR && one_in(++seen))
			chosen = endpoint;
	}
	if (!chosen)
		return;
	TRACE("fault: instance %u loses its connection to %u", chosen->process->node,
	      chosen->peer->process->node);
	chosen->was_reset = true;
	notify(chosen);
}
