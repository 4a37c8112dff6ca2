/* Resolving names, listening and connecting. */
#include <errno.h>
#include <event2/event.h>
#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

#include "common/real/real.h"

struct lookup {
	struct job job;
	const char *host;
	char port[8];
	struct addrinfo hints;
	struct addrinfo *addresses;
};

static int run_lookup(struct job *job)
{
	struct lookup *lookup = CONTAINER_OF(job, struct lookup, job);

	return getaddrinfo(lookup->host, lookup->port, &lookup->hints, &lookup->addresses);
}

static struct error *resolve(const char *host, uint16_t port, struct addrinfo **addresses)
{
	struct lookup lookup = {
		.job.run = run_lookup,
		.host = host,
		.hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV},
	};

	snprintf(lookup.port, sizeof(lookup.port), "%u", port);
	/* A number needs no resolver, and so cannot block. */
	if (run_lookup(&lookup.job) != 0) {
		lookup.hints.ai_flags = AI_NUMERICSERV;
		if (run_job(&lookup.job, true, WAIT_NET_CONNECT) != 0)
			return error_new("08001", "could not resolve \"%s\": %s", host,
					 gai_strerror(lookup.job.result));
	}
	*addresses = lookup.addresses;
	return NULL;
}

/* Returns 0 or an errno. */
typedef int attempt_function(int descriptor, const struct addrinfo *address, nanoseconds deadline);

/* Tries each address until one works, and frees them. Returns a descriptor, or minus an errno. */
static int try_each(struct addrinfo *addresses, attempt_function *attempt, nanoseconds deadline)
{
	int result = -EADDRNOTAVAIL;

	for (const struct addrinfo *address = addresses; address && result < 0;
	     address = address->ai_next) {
		int descriptor =
			socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
		int number = descriptor < 0 ? errno : attempt(descriptor, address, deadline);

		if (number && descriptor >= 0)
			close(descriptor);
		result = number ? -number : descriptor;
	}
	freeaddrinfo(addresses);
	return result;
}

static int attempt_listen(int descriptor, const struct addrinfo *address, nanoseconds deadline)
{
	int on = 1;

	setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
	if (bind(descriptor, address->ai_addr, address->ai_addrlen) != 0 ||
	    listen(descriptor, SOMAXCONN) != 0)
		return errno;
	return 0;
}

struct error *real_listen(struct env *env, const char *host, uint16_t port,
			  struct socket **listener)
{
	struct addrinfo *addresses;

	TRY(resolve(host, port, &addresses));
	int descriptor = try_each(addresses, attempt_listen, NO_DEADLINE);
	if (descriptor < 0)
		return error_from_errno(-descriptor, "could not listen on %s port %u", host, port);
	return real_socket_adopt(descriptor, true, listener);
}

static int attempt_connect(int descriptor, const struct addrinfo *address, nanoseconds deadline)
{
	struct wait wait = {.event = WAIT_NET_CONNECT, .deadline = deadline};
	socklen_t size = sizeof(int);
	int number;

	if (connect(descriptor, address->ai_addr, address->ai_addrlen) == 0)
		return 0;
	if (errno != EINPROGRESS)
		return errno;
	if (real_wait_for_descriptor(descriptor, EV_WRITE, &wait) != WAKE_SIGNALLED)
		return ETIMEDOUT;
	return getsockopt(descriptor, SOL_SOCKET, SO_ERROR, &number, &size) ? errno : number;
}

struct error *real_connect(struct env *env, const char *host, uint16_t port, nanoseconds deadline,
			   struct socket **connected)
{
	struct addrinfo *addresses;

	TRY(resolve(host, port, &addresses));
	int descriptor = try_each(addresses, attempt_connect, deadline);
	if (descriptor < 0)
		return net_connect_error(-descriptor, host, port);
	return real_socket_adopt(descriptor, false, connected);
}
