/* The short forms of env calls, as clock.h, file.h, net.h and env.h declare them. */
#include "common/env.h"

#include <errno.h>

#include "common/hash.h"
#include "common/scheduler.h"

#define CALL_ENV(operation, ...) current_env()->operations->operation(current_env(), ##__VA_ARGS__)

nanoseconds time_now(void)
{
	return this_task()->worker->clock = CALL_ENV(now);
}

nanoseconds time_recent(void)
{
	return this_task()->worker->clock;
}

nanoseconds deadline_after(nanoseconds span)
{
	nanoseconds deadline;

	if (__builtin_add_overflow(time_now(), MAX(span, 0), &deadline))
		return NO_DEADLINE;
	return deadline;
}

int64_t time_wall(void)
{
	return CALL_ENV(wall_time);
}

void random_bytes(void *buffer, size_t size)
{
	CALL_ENV(random, buffer, size);
}

uint64_t random_integer(void)
{
	struct worker *worker = this_task()->worker;

	return hash_integer(worker->random_seed + ++worker->random_draws);
}

uint64_t random_below(uint64_t bound)
{
	ASSERT(bound > 0);
	return random_integer() % bound;
}

struct error *process_kill(const struct process_identity *process)
{
	return CALL_ENV(kill, process);
}

struct error *program_run(const struct program *program, int *exit_status, struct bytes *output)
{
	return CALL_ENV(run, program, exit_status, output);
}

struct error *file_open(const char *path, unsigned flags, struct file **opened)
{
	return CALL_ENV(open, path, flags, opened);
}

struct error *file_open_temporary(struct file **opened)
{
	return CALL_ENV(open_temporary, opened);
}

void file_close(struct file *file)
{
	if (file)
		file->operations->close(file);
}

struct error *file_read(struct file *file, uint64_t offset, void *data, size_t size, unsigned flags,
			enum wait_event event)
{
	return file_read_many(file, &(struct io_extent){offset, data, size}, 1, flags, event);
}

struct error *file_write(struct file *file, uint64_t offset, const void *data, size_t size,
			 unsigned flags, enum wait_event event)
{
	return file_write_many(file, &(struct io_extent){offset, (void *)data, size}, 1, flags,
			       event);
}

struct error *file_read_many(struct file *file, const struct io_extent *extents, size_t count,
			     unsigned flags, enum wait_event event)
{
	return count ? file->operations->transfer(file, IO_READ, extents, count, flags, event)
		     : NULL;
}

struct error *file_write_many(struct file *file, const struct io_extent *extents, size_t count,
			      unsigned flags, enum wait_event event)
{
	return count ? file->operations->transfer(file, IO_WRITE, extents, count, flags, event)
		     : NULL;
}

struct error *file_sync(struct file *file, enum wait_event event)
{
	return file->operations->sync(file, event);
}

struct error *file_size(struct file *file, uint64_t *size)
{
	return file->operations->size(file, size);
}

struct error *file_allocate(struct file *file, uint64_t offset, uint64_t size)
{
	return size ? file->operations->allocate(file, offset, size) : NULL;
}

struct error *file_try_lock(struct file *file, uint64_t offset, uint64_t size, bool *locked)
{
	return file->operations->try_lock(file, offset, size, locked);
}

struct error *file_test_lock(struct file *file, uint64_t offset, uint64_t size, bool *held)
{
	return file->operations->test_lock(file, offset, size, held);
}

struct error *file_unlock(struct file *file, uint64_t offset, uint64_t size)
{
	return file->operations->unlock(file, offset, size);
}

struct error *net_listen(const char *host, uint16_t port, struct socket **listener)
{
	return CALL_ENV(listen, host, port, listener);
}

struct error *net_connect(const char *host, uint16_t port, nanoseconds deadline,
			  struct socket **connected)
{
	return CALL_ENV(connect, host, port, deadline, connected);
}

struct error *socket_accept(struct socket *listener, struct socket **accepted)
{
	struct wait wait = {.event = WAIT_NET_ACCEPT, .interruptible = true};

	return listener->operations->accept(listener, &wait, accepted);
}

struct error *socket_read(struct socket *socket, void *data, size_t capacity, size_t *size,
			  const struct wait *wait)
{
	ASSERT(capacity > 0);
	*size = 0;
	return socket->operations->read(socket, data, capacity, size, wait);
}

struct error *socket_read_all(struct socket *socket, void *data, size_t size,
			      const struct wait *wait)
{
	for (size_t done = 0, piece; done < size; done += piece) {
		TRY(socket_read(socket, (uint8_t *)data + done, size - done, &piece, wait));
		if (piece == 0)
			return error_new("08006", "the peer closed the connection");
	}
	return NULL;
}

struct error *socket_write(struct socket *socket, const void *data, size_t size,
			   const struct wait *wait)
{
	for (size_t done = 0, piece; done < size; done += piece) {
		TRY(socket_try_write(socket, (const uint8_t *)data + done, size - done, &piece));
		if (done + piece < size)
			TRY(socket_wait_writable(socket, wait));
	}
	return NULL;
}

struct error *socket_try_write(struct socket *socket, const void *data, size_t size,
			       size_t *written)
{
	*written = 0;
	return size ? socket->operations->try_write(socket, data, size, written) : NULL;
}

struct error *socket_wait_writable(struct socket *socket, const struct wait *wait)
{
	return socket->operations->wait_writable(socket, wait);
}

void socket_watch_hangup(struct socket *socket, struct task *task)
{
	socket->operations->watch_hangup(socket, task);
}

void socket_leave_worker(struct socket *socket)
{
	if (socket->operations->leave_worker)
		socket->operations->leave_worker(socket);
}

void socket_shutdown(struct socket *socket)
{
	socket->operations->shutdown(socket);
}

void socket_close(struct socket *socket)
{
	if (socket)
		socket->operations->close(socket);
}

struct error *net_error(int number, const char *action)
{
	struct error *error = error_from_errno(number, "could not %s", action);

	text_copy(error->sqlstate, sizeof(error->sqlstate), "08006");
	return error;
}

struct error *net_wait_error(enum wake_reason reason, const char *action)
{
	if (reason == WAKE_TIMED_OUT)
		return net_error(ETIMEDOUT, action);
	return reason == WAKE_INTERRUPTED ? task_check_interrupt() : NULL;
}

struct error *net_connect_error(int number, const char *host, uint16_t port)
{
	struct error *error =
		error_from_errno(number, "could not connect to %s port %u", host, port);

	text_copy(error->sqlstate, sizeof(error->sqlstate), "08001");
	return error;
}
