/*
 * A node monitor that behaves as Corosync may. It takes the place of the real adapter at link time.
 * Each instance hears of a change at its own time, a dead member can linger, a live one can drop
 * out for a moment, and the daemon can die.
 */
#include "cgs/monitor.h"

#include "tests/sim/faults.h"
#include "tests/sim/network.h"

struct simulated_monitor {
	struct monitor monitor;
	struct monitor_events events;
	struct process *process;
	struct task *task;
	instance_set view;
};

static struct simulated_monitor *latest[MAX_INSTANCES + 1];

/* The daemon runs on while an instance is paused, so a pause does not show here. */
static instance_set true_view(instance_id self)
{
	instance_set view = 0;

	FOR_EACH_INSTANCE(id, cluster.all) {
		if (latest[id] && !latest[id]->process->is_dead && network_passes(self, id) &&
		    network_passes(id, self))
			view |= instance_bit(id);
	}
	return view | instance_bit(self);
}

static void watch(void *argument)
{
	struct simulated_monitor *monitor = argument;
	instance_id self = monitor->process->node;

	for (;;) {
		struct wait wait = {.event = WAIT_TIMER,
				    .deadline = deadline_after(
					    draw_scaled(10 * MILLISECOND, 300 * MILLISECOND)),
				    .interruptible = true};

		if (wait_sleep(&wait) == WAKE_INTERRUPTED)
			return;
		instance_set view = true_view(self);

		if (fault_strikes(FAULT_MONITOR, 400)) {
			monitor->events.failed(
				monitor->events.context,
				error_new("58000", "the node monitor's daemon died"));
			return;
		}
		if (fault_strikes(FAULT_MONITOR, 60))
			view = (view ^ instance_bit(draw_member(cluster.all))) | instance_bit(self);
		if (view != monitor->view) {
			TRACE("instance %u: the monitor reports %s", self,
			      instance_set_format(view).text);
			monitor->view = view;
			monitor->events.changed(monitor->events.context);
		}
	}
}

static instance_set reachable(const struct monitor *monitor, instance_set linked)
{
	return CONTAINER_OF(monitor, struct simulated_monitor, monitor)->view;
}

static void close_monitor(struct monitor *base)
{
	struct simulated_monitor *monitor = CONTAINER_OF(base, struct simulated_monitor, monitor);

	task_interrupt(monitor->task, INTERRUPT_TERMINATE);
	task_join(monitor->task);
	latest[monitor->process->node] = NULL;
	free(monitor);
}

__typeof__(corosync_monitor_open) __wrap_corosync_monitor_open;

struct error *__wrap_corosync_monitor_open(const char *group, instance_id self,
					   const struct monitor_events *events,
					   struct monitor **opened)
{
	static const struct monitor_operations operations = {.reachable = reachable,
							     .close = close_monitor};
	struct simulated_monitor *monitor = NEW(struct simulated_monitor);

	monitor->monitor.operations = &operations;
	monitor->events = *events;
	monitor->process = current_process();
	monitor->view = instance_bit(self);
	monitor->task = task_spawn(
		&(struct task_options){.name = "monitor", .placement = ON_SERVICE_WORKER}, watch,
		monitor);
	latest[self] = monitor;
	*opened = &monitor->monitor;
	return NULL;
}
