#include "node/metrics.h"

#include <inttypes.h>

#include "cgs/cgs.h"
#include "common/runtime.h"
#include "common/statistics.h"
#include "node/instance.h"

#define REQUEST_MAX (8 * KIB)
#define PATIENCE (10 * SECOND)

static void put_family(struct bytes *out, const char *name, const char *type, const char *help)
{
	bytes_printf(out, "# HELP paraserv_%s %s\n# TYPE paraserv_%s %s\n", name, help, name, type);
}

static void put_gauge(struct bytes *out, const char *name, const char *help, uint64_t value)
{
	put_family(out, name, "gauge", help);
	bytes_printf(out, "paraserv_%s %" PRIu64 "\n", name, value);
}

/* The names are our own literals, with no character that a label would have to escape. */
static void put_statistics(struct bytes *out)
{
	put_family(out, "statistic_total", "counter", "The counters of v$sysstat.");
	for (enum statistic statistic = 0; statistic < STATISTIC_COUNT; statistic++)
		if (statistic != STAT_LOGONS_CURRENT)
			bytes_printf(out, "paraserv_statistic_total{name=\"%s\"} %" PRId64 "\n",
				     stat_name(statistic),
				     stat_of_runtime(current_runtime(), statistic));
}

static void put_waits(struct bytes *out)
{
	put_family(out, "wait_seconds", "summary", "The waits of v$system_event.");
	for (enum wait_event event = 0; event < WAIT_EVENT_COUNT; event++) {
		struct wait_totals totals = waits_of_runtime(current_runtime(), event);
		char *labels = xasprintf("{event=\"%s\",class=\"%s\"}", wait_event_name(event),
					 wait_event_class(event));

		bytes_printf(out, "paraserv_wait_seconds_sum%s %.6f\n", labels,
			     (double)totals.time_waited / SECOND);
		bytes_printf(out, "paraserv_wait_seconds_count%s %" PRIu64 "\n", labels,
			     totals.waits);
		free(labels);
	}
}

static void put_metrics(struct instance *instance, struct bytes *out)
{
	struct cgs_membership membership = cgs_membership(instance->cgs);

	put_gauge(out, "instance_number", "The number of this instance.", current_instance());
	put_gauge(out, "open", "Whether it admits clients.", atomic_load(&instance->service.open));
	put_gauge(out, "reconfiguring", "Whether the membership is changing.", !membership.stable);
	put_gauge(out, "incarnation", "The cluster's incarnation.", membership.incarnation);
	put_gauge(out, "members", "The instances in it.", instance_set_count(membership.members));
	put_gauge(out, "sessions", "The sessions of this instance.",
		  (uint64_t)MAX(stat_of_runtime(current_runtime(), STAT_LOGONS_CURRENT), 0));
	put_statistics(out);
	put_waits(out);
}

static const char *put_health(struct instance *instance, struct bytes *out)
{
	bool open = atomic_load(&instance->service.open);

	if (open && cgs_membership(instance->cgs).stable) {
		bytes_append_text(out, "open\n");
		return "200 OK";
	}
	bytes_append_text(out, open ? "reconfiguring\n" : "not open\n");
	return "503 Service Unavailable";
}

static bool asks_for(const char *target, const char *path)
{
	return strcspn(target, " ?") == strlen(path) && strncmp(target, path, strlen(path)) == 0;
}

/* Returns the status. */
static const char *route(struct instance *instance, const char *request, struct bytes *body)
{
	if (!asks_for(request, "GET") && !asks_for(request, "HEAD"))
		return "501 Not Implemented";
	const char *target = request + strcspn(request, " ");

	target += *target == ' ';
	if (asks_for(target, "/healthz"))
		return put_health(instance, body);
	if (!asks_for(target, "/metrics"))
		return "404 Not Found";
	put_metrics(instance, body);
	return "200 OK";
}

static struct error *read_head(struct socket *socket, nanoseconds deadline, char *head)
{
	struct wait wait = {.event = WAIT_HTTP, .deadline = deadline, .interruptible = true};

	for (size_t size = 0, more = 0; !strstr(head, "\r\n\r\n") && !strstr(head, "\n\n");
	     size += more) {
		if (size == REQUEST_MAX)
			return error_new("54000", "the request is too long");
		TRY(socket_read(socket, head + size, REQUEST_MAX - size, &more, &wait));
		if (more == 0)
			return error_new("08006", "the request is cut short");
	}
	return NULL;
}

void metrics_serve(void *instance, struct socket *socket)
{
	nanoseconds deadline = deadline_after(PATIENCE);
	char request[REQUEST_MAX + 1] = {0};
	struct bytes body = {0}, response = {0};
	struct error *error = read_head(socket, deadline, request);
	const char *status = error ? "400 Bad Request" : route(instance, request, &body);

	error_free(error);
	bytes_printf(&response,
		     "HTTP/1.1 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
		     "Content-Length: %zu\r\nConnection: close\r\n\r\n%s",
		     status, body.size, asks_for(request, "HEAD") ? "" : bytes_text(&body));
	/* A monitor that has gone needs no answer. */
	error_free(socket_write(
		socket, response.data, response.size,
		&(struct wait){.event = WAIT_HTTP, .deadline = deadline, .interruptible = true}));
	bytes_destroy(&body);
	bytes_destroy(&response);
}
