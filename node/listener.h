/* A listener accepts connections, and gives each a task on the worker that has the fewest. */
#pragma once

#include "common/net.h"

struct listener;

/* The texts must outlive the listener. */
struct listener_options {
	const char *name;
	const char *description;
	const char *address;
	uint16_t port;
	const char *advice; /* the hint if the port cannot be bound */
	size_t limit;	    /* of connections at once */
	size_t stack_size;
	/* The listener closes the socket after either of these. */
	void (*serve)(void *context, struct socket *socket);
	void (*turn_away)(struct socket *socket); /* past the limit; optional, and must not wait */
	void *context;
};

/* Binds the port. */
MUST_USE struct error *listener_create(const struct listener_options *options,
				       struct listener **created);
uint16_t listener_port(const struct listener *listener);

/* These accept NULL. Stopping closes the port, terminates the tasks, and waits for their end. */
void listener_start(struct listener *listener);
void listener_stop(struct listener *listener);
void listener_destroy(struct listener *listener);
