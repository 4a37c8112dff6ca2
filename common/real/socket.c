/*
 * An open socket. Its events are edge-triggered and stay registered for life, and a short read
 * proves that nothing is left, so a request and its reply cost one recv and one send.
 *
 * libevent reports a reset as "readable and writable", just as it reports ordinary data. So
 * writability is watched through a duplicate of the descriptor, which data does not wake: an event
 * there is rare, and worth a poll() to learn what happened.
 */
#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <unistd.h>

#include "common/real/real.h"

#define KEEPALIVE_IDLE_SECONDS 60
#define KEEPALIVE_INTERVAL_SECONDS 10

struct real_socket {
	struct socket socket;
	int descriptor;
	int duplicate;
	/* Each is cleared before the call that might exhaust it, so no edge is lost. */
	_Atomic bool readable, writable;
	_Atomic bool hung_up, shut_down;

	struct latch latch;
	struct event *data_event, *state_event;
	struct wait_queue readers, writers;
	struct task *watcher;
};

static struct real_socket *real_of(struct socket *socket)
{
	return CONTAINER_OF(socket, struct real_socket, socket);
}

static void on_data(evutil_socket_t descriptor, short events, void *argument)
{
	struct real_socket *real = argument;

	latch_acquire(&real->latch);
	real->readable = true;
	wake_all(&real->readers);
	latch_release(&real->latch);
}

static bool poll_for_hangup(int descriptor)
{
	struct pollfd state = {.fd = descriptor, .events = POLLRDHUP};

	return poll(&state, 1, 0) > 0;
}

static void on_state(evutil_socket_t descriptor, short events, void *argument)
{
	struct real_socket *real = argument;
	bool hung_up = poll_for_hangup(descriptor);

	latch_acquire(&real->latch);
	real->writable = true;
	wake_all(&real->writers);
	if (hung_up) {
		real->hung_up = true;
		wake_all(&real->readers);
		if (real->watcher && !real->shut_down)
			task_interrupt(real->watcher, INTERRUPT_HANGUP);
	}
	latch_release(&real->latch);
}

static struct event *watch(struct real_socket *real, int descriptor, short events,
			   event_callback_fn callback)
{
	struct event *event = event_new(real_current_base(), descriptor,
					events | EV_ET | EV_PERSIST, callback, real);

	ASSERT(event);
	/* A socket that cannot be watched would wait for ever, so it is ended instead. */
	if (event_add(event, NULL) != 0) {
		shutdown(descriptor, SHUT_RDWR);
		real->shut_down = true;
	}
	return event;
}

/* Takes the latch, and on first use binds the socket to the current worker. */
static void enter(struct real_socket *real)
{
	latch_acquire(&real->latch);
	if (real->data_event)
		return;
	real->data_event = watch(real, real->descriptor, EV_READ, on_data);
	if (real->duplicate >= 0)
		real->state_event = watch(real, real->duplicate, EV_WRITE | EV_CLOSED, on_state);
}

static struct error *wait_readable(struct real_socket *real, const struct wait *wait)
{
	enum wake_reason reason = WAKE_SIGNALLED;

	enter(real);
	while (!real->readable && !real->hung_up && !real->shut_down) {
		if (reason != WAKE_SIGNALLED) {
			latch_release(&real->latch);
			return net_wait_error(reason, "receive");
		}
		reason = wait_for(&real->readers, &real->latch, wait);
	}
	atomic_store_explicit(&real->readable, false, memory_order_relaxed);
	latch_release(&real->latch);
	return NULL;
}

/* These concern a connection that failed while it waited in the queue, not the listener. */
static bool is_passing_accept_error(int number)
{
	return number == EINTR || number == ECONNABORTED || number == EPROTO ||
	       number == ENETDOWN || number == ENETUNREACH || number == EHOSTDOWN ||
	       number == EHOSTUNREACH;
}

static struct error *real_accept(struct socket *listener, const struct wait *wait,
				 struct socket **accepted)
{
	struct real_socket *real = real_of(listener);

	for (;;) {
		TRY(wait_readable(real, wait));
		int descriptor =
			accept4(real->descriptor, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
		int number = real->shut_down ? ESHUTDOWN : errno;

		if (descriptor < 0 && number == EAGAIN)
			continue;
		real->readable = true;
		if (descriptor >= 0)
			return real_socket_adopt(descriptor, false, accepted);
		if (!is_passing_accept_error(number))
			return net_error(number, "accept a connection");
	}
}

static struct error *real_read(struct socket *socket, void *data, size_t capacity, size_t *size,
			       const struct wait *wait)
{
	struct real_socket *real = real_of(socket);

	for (;;) {
		TRY(wait_readable(real, wait));
		if (real->shut_down)
			return NULL;
		ssize_t received = recv(real->descriptor, data, capacity, 0);

		if (received < 0 && errno == EAGAIN)
			continue;
		if (received <= 0 || (size_t)received == capacity)
			real->readable = true;
		if (received < 0)
			return net_error(errno, "receive");
		*size = received;
		return NULL;
	}
}

static struct error *real_try_write(struct socket *socket, const void *data, size_t size,
				    size_t *written)
{
	struct real_socket *real = real_of(socket);

	real->writable = false;
	ssize_t sent = send(real->descriptor, data, size, MSG_NOSIGNAL);
	if (sent < 0 && errno == EAGAIN)
		return NULL;
	if (sent < 0 || (size_t)sent == size)
		real->writable = true;
	if (sent < 0)
		return net_error(errno, "send");
	*written = sent;
	return NULL;
}

static struct error *real_wait_writable(struct socket *socket, const struct wait *wait)
{
	struct real_socket *real = real_of(socket);
	enum wake_reason reason = WAKE_SIGNALLED;

	enter(real);
	if (!real->writable && !real->shut_down)
		reason = wait_for(&real->writers, &real->latch, wait);
	latch_release(&real->latch);
	return net_wait_error(reason, "send");
}

static void real_watch_hangup(struct socket *socket, struct task *task)
{
	struct real_socket *real = real_of(socket);

	enter(real);
	real->watcher = task;
	if (task && real->hung_up && !real->shut_down)
		task_interrupt(task, INTERRUPT_HANGUP);
	latch_release(&real->latch);
}

static void real_shutdown(struct socket *socket)
{
	struct real_socket *real = real_of(socket);

	latch_acquire(&real->latch);
	real->shut_down = true;
	shutdown(real->descriptor, SHUT_RDWR);
	wake_all(&real->readers);
	wake_all(&real->writers);
	latch_release(&real->latch);
}

static void real_leave_worker(struct socket *socket)
{
	struct real_socket *real = real_of(socket);

	/* event_free() lets a callback that is running on another worker finish first. */
	if (real->data_event)
		event_free(real->data_event);
	if (real->state_event)
		event_free(real->state_event);
	real->data_event = real->state_event = NULL;
	real->readable = true;
}

static void real_close(struct socket *socket)
{
	struct real_socket *real = real_of(socket);

	real_leave_worker(socket);
	if (real->duplicate >= 0)
		close(real->duplicate);
	close(real->descriptor);
	free(real);
}

static const struct socket_operations real_socket_operations = {
	.accept = real_accept,
	.read = real_read,
	.try_write = real_try_write,
	.wait_writable = real_wait_writable,
	.watch_hangup = real_watch_hangup,
	.shutdown = real_shutdown,
	.close = real_close,
	.leave_worker = real_leave_worker,
};

static void describe(struct net_address *address, int descriptor, bool of_peer)
{
	struct sockaddr_storage storage;
	struct sockaddr *name = (struct sockaddr *)&storage;
	socklen_t size = sizeof(storage);
	char port[8];

	if ((of_peer ? getpeername(descriptor, name, &size)
		     : getsockname(descriptor, name, &size)) == 0 &&
	    getnameinfo(name, size, address->host, sizeof(address->host), port, sizeof(port),
			NI_NUMERICHOST | NI_NUMERICSERV) == 0)
		address->port = (uint16_t)strtoul(port, NULL, 10);
}

static void set_option(int descriptor, int level, int option, int value)
{
	setsockopt(descriptor, level, option, &value, sizeof(value));
}

struct error *real_socket_adopt(int descriptor, bool is_listener, struct socket **adopted)
{
	int duplicate = is_listener ? -1 : fcntl(descriptor, F_DUPFD_CLOEXEC, 0);

	if (!is_listener && duplicate < 0) {
		struct error *error = net_error(errno, "set up a connection");

		close(descriptor);
		return error;
	}
	struct real_socket *real = NEW(struct real_socket);
	real->socket.operations = &real_socket_operations;
	real->descriptor = descriptor;
	real->duplicate = duplicate;
	real->readable = true;
	real->writable = true;
	latch_init(&real->latch, LATCH_SOCKET);
	describe(&real->socket.local, descriptor, false);
	if (!is_listener) {
		describe(&real->socket.peer, descriptor, true);
		set_option(descriptor, IPPROTO_TCP, TCP_NODELAY, 1);
		/* A client whose host vanishes must not keep its locks for ever. */
		set_option(descriptor, SOL_SOCKET, SO_KEEPALIVE, 1);
		set_option(descriptor, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_SECONDS);
		set_option(descriptor, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_SECONDS);
	}
	*adopted = &real->socket;
	return NULL;
}
