/* A socket whose peer says what a script does, and then hangs up. What it is sent is dropped. */
#pragma once

#include "common/bytes.h"
#include "common/net.h"

struct scripted_socket {
	struct socket socket;
	struct slice script;
};

static inline struct error *read_script(struct socket *socket, void *data, size_t capacity,
					size_t *size, const struct wait *wait)
{
	struct slice *script = &CONTAINER_OF(socket, struct scripted_socket, socket)->script;

	*size = MIN(capacity, script->size);
	memcpy(data, script->data, *size);
	*script = slice_of(script->data + *size, script->size - *size);
	return NULL;
}

static inline struct error *swallow(struct socket *socket, const void *data, size_t size,
				    size_t *written)
{
	*written = size;
	return NULL;
}

static inline void never_hang_up(struct socket *socket, struct task *task)
{
}

static inline void leave_open(struct socket *socket)
{
}

static const struct socket_operations scripted_operations = {
	.read = read_script,
	.try_write = swallow,
	.watch_hangup = never_hang_up,
	.close = leave_open,
};

static inline struct scripted_socket scripted_socket(struct slice script)
{
	return (struct scripted_socket){
		{.operations = &scripted_operations, .peer = {.host = "127.0.0.1"}}, script};
}
