/*
 * The node monitor for one host. The kernel closes the connections of a process that dies, and the
 * interconnect's heartbeat closes those of one that hangs, so a live connection is all the news.
 */
#include "cgs/monitor.h"

static instance_set local_reachable(const struct monitor *monitor, instance_set linked)
{
	return linked;
}

static void local_close(struct monitor *monitor)
{
	free(monitor);
}

struct monitor *local_monitor_open(void)
{
	static const struct monitor_operations operations = {
		.reachable = local_reachable,
		.close = local_close,
	};
	struct monitor *monitor = NEW(struct monitor);

	monitor->operations = &operations;
	monitor->one_host = true;
	return monitor;
}
