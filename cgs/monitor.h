/*
 * A node monitor reports which instances are reachable. cgs counts an instance as reachable when
 * the monitor does and the interconnect has a link to it. All of this runs on the service worker.
 */
#pragma once

#include "common/error.h"
#include "common/instance.h"

struct monitor;

/* Neither waits. */
struct monitor_events {
	void (*changed)(void *context);
	/* The monitor can no longer tell. The callee owns the error. */
	void (*failed)(void *context, struct error *error);
	void *context;
};

struct monitor_operations {
	/* `linked` are the instances with a live connection to this one. */
	instance_set (*reachable)(const struct monitor *monitor, instance_set linked);
	/* Ends its tasks, and frees it. Waits. */
	void (*close)(struct monitor *monitor);
};

struct monitor {
	const struct monitor_operations *operations;
	bool one_host; /* all instances must share their lock file */
};

struct monitor *local_monitor_open(void);

/* Joins the Corosync process group of that name. Waits. */
MUST_USE struct error *corosync_monitor_open(const char *group, instance_id self,
					     const struct monitor_events *events,
					     struct monitor **opened);
