/* `paraserv health`: asks an instance's /healthz, for a container that has no HTTP client. */
#include <stdio.h>

#include "common/net.h"
#include "node/cli/command.h"
#include "node/cli/tool.h"

#define PATIENCE (5 * SECOND)
#define ANSWER_MAX KIB
#define REQUEST "GET /healthz HTTP/1.0\r\n\r\n"
#define HEALTHY "HTTP/1.1 200 "
#define END_OF_HEAD "\r\n\r\n"

struct probe {
	struct parameters parameters;
	char answer[ANSWER_MAX + 1];
};

static struct error *exchange(struct socket *socket, nanoseconds deadline, char *answer)
{
	struct wait wait = {.event = WAIT_HTTP, .deadline = deadline};
	size_t more = 1;

	TRY(socket_write(socket, REQUEST, strlen(REQUEST), &wait));
	for (size_t size = 0; more > 0 && size < ANSWER_MAX; size += more)
		TRY(socket_read(socket, answer + size, ANSWER_MAX - size, &more, &wait));
	return NULL;
}

static struct error *ask(void *argument)
{
	struct probe *probe = argument;
	nanoseconds deadline = deadline_after(PATIENCE);
	struct socket *socket;

	TRY(net_connect(probe->parameters.http_address, (uint16_t)probe->parameters.http_port,
			deadline, &socket));
	struct error *error = exchange(socket, deadline, probe->answer);

	socket_close(socket);
	return error;
}

struct error *command_health(struct cluster *cluster, const struct invocation *invocation)
{
	instance_id id =
		invocation->instance ? invocation->instance : cluster_first_instance(cluster);
	struct probe probe = {0};

	TRY(cluster_parameters(cluster, id, &probe.parameters));
	if (probe.parameters.http_port == 0)
		return error_hint(error_new("55000", "instance %u has no HTTP port", id),
				  "Set http_port in paraserv.conf, and restart the instance.");
	struct error *error = tool_run(cluster, ask, &probe);

	if (error)
		return error_prefix(error, "instance %u does not answer", id);
	const char *body = strstr(probe.answer, END_OF_HEAD);

	body = body ? body + strlen(END_OF_HEAD) : "not open";
	if (strncmp(probe.answer, HEALTHY, strlen(HEALTHY)) != 0)
		return error_new("57P03", "instance %u is %.*s", id, (int)strcspn(body, "\r\n"),
				 body);
	printf("Instance %u is open.\n", id);
	return NULL;
}
