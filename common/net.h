/*
 * TCP. Calls park the task as their `struct wait` says: its deadline gives the error 08006 with
 * `number` ETIMEDOUT, and an interrupt the error of task_check_interrupt(). Any other failure is
 * 08006 too, or 08001 from net_connect().
 *
 * One task may read a socket while another writes it. Its events go to the worker of the first task
 * that waits on it, so it is cheapest there.
 */
#pragma once

#include "common/error.h"
#include "common/task.h"

struct net_address {
	char host[64]; /* numeric, IPv4 or IPv6 */
	uint16_t port;
};

struct socket;

struct socket_operations {
	struct error *(*accept)(struct socket *listener, const struct wait *wait,
				struct socket **accepted);
	struct error *(*read)(struct socket *socket, void *data, size_t capacity, size_t *size,
			      const struct wait *wait);
	struct error *(*try_write)(struct socket *socket, const void *data, size_t size,
				   size_t *written);
	struct error *(*wait_writable)(struct socket *socket, const struct wait *wait);
	void (*watch_hangup)(struct socket *socket, struct task *task);
	void (*shutdown)(struct socket *socket);
	void (*close)(struct socket *socket);
	void (*leave_worker)(struct socket *socket); /* optional */
};

struct socket {
	const struct socket_operations *operations;
	struct net_address local;
	struct net_address peer; /* empty for a listener */
};

/* `host` is a name or a number. Port 0 picks a free one, which `local.port` then gives. */
MUST_USE struct error *net_listen(const char *host, uint16_t port, struct socket **listener);
MUST_USE struct error *net_connect(const char *host, uint16_t port, nanoseconds deadline,
				   struct socket **connected);
/* Interruptible. After socket_shutdown() of the listener it fails, with `number` ESHUTDOWN. */
MUST_USE struct error *socket_accept(struct socket *listener, struct socket **accepted);

/* Waits for at least one byte. `*size` is 0 at the end of the stream. */
MUST_USE struct error *socket_read(struct socket *socket, void *data, size_t capacity, size_t *size,
				   const struct wait *wait);
/* Waits for exactly `size` bytes. The end of the stream is an error. */
MUST_USE struct error *socket_read_all(struct socket *socket, void *data, size_t size,
				       const struct wait *wait);
/* Writes all of it. */
MUST_USE struct error *socket_write(struct socket *socket, const void *data, size_t size,
				    const struct wait *wait);
/* Writes what fits, and never waits: fit for deferred work. */
MUST_USE struct error *socket_try_write(struct socket *socket, const void *data, size_t size,
					size_t *written);

/* After a short socket_try_write(): waits until another is worth trying. */
MUST_USE struct error *socket_wait_writable(struct socket *socket, const struct wait *wait);

/*
 * Interrupts `task` with INTERRUPT_HANGUP when the peer closes, or now if it has, even though
 * unread bytes may remain. NULL ends the watch. It costs no system call.
 */
void socket_watch_hangup(struct socket *socket, struct task *task);

/* Before it is handed to a task of another worker, so that its events go there. */
void socket_leave_worker(struct socket *socket);

/* From any task; never waits. Calls on the socket, parked or later, see the end or fail. */
void socket_shutdown(struct socket *socket);
/* Frees it, once no other task uses it. Never waits. Accepts NULL. */
void socket_close(struct socket *socket);

/* For those who implement sockets. `action` completes "could not ...". */
NEW_ERROR struct error *net_error(int number, const char *action);
NEW_ERROR struct error *net_connect_error(int number, const char *host, uint16_t port);
/* NULL for WAKE_SIGNALLED. */
MUST_USE struct error *net_wait_error(enum wake_reason reason, const char *action);
