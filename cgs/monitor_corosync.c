/*
 * The node monitor for real clusters. Each instance joins one CPG group of its node's Corosync,
 * and tells the group its instance number. It is reachable while its process is in that group and
 * its node is in the ring. Quorum is only logged: the image is the arbiter.
 *
 * This file goes around `env`, so the simulator cannot use it.
 */
#include <corosync/cpg.h>
#include <corosync/quorum.h>
#include <sys/uio.h>

#include "cgs/monitor.h"
#include "common/env.h"
#include "common/log.h"

#define RETRY_PAUSE (20 * MILLISECOND)
#define CONNECT_PATIENCE (5 * SECOND) /* for a daemon that was started a moment ago */
#define BUSY_PATIENCE (30 * SECOND)   /* for a ring that is forming */
#define DISPATCH_STACK (4 * MIB)      /* the libraries keep their receive buffers on it */

struct ring {
	uint32_t representative;
	uint64_t sequence;
};

struct corosync_monitor {
	struct monitor monitor;
	struct monitor_events events;
	instance_id self;
	cpg_handle_t cpg; /* 0 until connected */
	quorum_handle_t quorum;
	struct task *cpg_task;
	struct task *quorum_task;

	bool must_announce;
	instance_set announced;
	struct cpg_address addresses[MAX_INSTANCES + 1];
	struct ring cpg_ring;
	struct ring quorum_ring;
	instance_set outside_ring; /* as of quorum_ring */
	bool quorate;
};

static struct error *corosync_error(cs_error_t code, const char *doing)
{
	if (code == CS_OK)
		return NULL;
	return error_new("58000", "Corosync failed while %s: %s", doing, cs_strerror(code));
}

static struct corosync_monitor *monitor_of_cpg(cpg_handle_t handle)
{
	void *context = NULL;

	ASSERT(cpg_context_get(handle, &context) == CS_OK);
	return context;
}

static struct corosync_monitor *monitor_of_quorum(quorum_handle_t handle)
{
	const void *context = NULL;

	ASSERT(quorum_context_get(handle, &context) == CS_OK);
	return (struct corosync_monitor *)context;
}

static void on_announcement(cpg_handle_t handle, const struct cpg_name *group, uint32_t node,
			    uint32_t pid, void *message, size_t size)
{
	struct corosync_monitor *corosync = monitor_of_cpg(handle);
	uint32_t instance = size == sizeof(uint32_t) ? load_le32(message) : NO_INSTANCE;

	if (!instance_is_valid(instance))
		return;
	/*
	 * A second process of one number will fail to claim the slot, and must not hide the first.
	 */
	if (!instance_set_has(corosync->announced, instance))
		corosync->addresses[instance] = (struct cpg_address){.nodeid = node, .pid = pid};
	corosync->announced |= instance_bit(instance);
	corosync->outside_ring &= ~instance_bit(instance);
}

static void on_group_change(cpg_handle_t handle, const struct cpg_name *group,
			    const struct cpg_address *members, size_t member_count,
			    const struct cpg_address *left, size_t left_count,
			    const struct cpg_address *joined, size_t joined_count)
{
	struct corosync_monitor *corosync = monitor_of_cpg(handle);

	FOR_EACH_INSTANCE(instance, corosync->announced) {
		const struct cpg_address *address = &corosync->addresses[instance];
		bool present = false;

		for (size_t index = 0; index < member_count; index++)
			present |= members[index].nodeid == address->nodeid &&
				   members[index].pid == address->pid;
		if (!present)
			corosync->announced &= ~instance_bit(instance);
	}
	corosync->must_announce = true;
}

static void on_cpg_ring(cpg_handle_t handle, struct cpg_ring_id ring, uint32_t count,
			const uint32_t *nodes)
{
	monitor_of_cpg(handle)->cpg_ring = (struct ring){ring.nodeid, ring.seq};
}

static void on_quorum_ring(quorum_handle_t handle, struct quorum_ring_id ring, uint32_t count,
			   const uint32_t *nodes, uint32_t joined_count, const uint32_t *joined,
			   uint32_t left_count, const uint32_t *left)
{
	struct corosync_monitor *corosync = monitor_of_quorum(handle);

	corosync->quorum_ring = (struct ring){ring.nodeid, ring.seq};
	corosync->outside_ring = corosync->announced;
	FOR_EACH_INSTANCE(instance, corosync->announced) {
		for (uint32_t index = 0; index < count; index++) {
			if (nodes[index] == corosync->addresses[instance].nodeid)
				corosync->outside_ring &= ~instance_bit(instance);
		}
	}
	log_info("Corosync ring %x.%llx has %u nodes", ring.nodeid, (unsigned long long)ring.seq,
		 count);
}

static void on_quorum(quorum_handle_t handle, uint32_t quorate, struct quorum_ring_id ring,
		      uint32_t count, const uint32_t *nodes)
{
	struct corosync_monitor *corosync = monitor_of_quorum(handle);

	if (corosync->quorate != (quorate != 0))
		log_info("Corosync has %s quorum", quorate ? "gained" : "lost");
	corosync->quorate = quorate != 0;
}

/*
 * A process that died while it joined can linger in the group, so the ring is asked too. The two
 * libraries report in no promised order, and the ring counts only when both speak of the same.
 */
static instance_set corosync_reachable(const struct monitor *monitor, instance_set linked)
{
	const struct corosync_monitor *corosync =
		CONTAINER_OF(monitor, struct corosync_monitor, monitor);
	bool same_ring = corosync->cpg_ring.sequence == corosync->quorum_ring.sequence &&
			 corosync->cpg_ring.representative == corosync->quorum_ring.representative;

	return corosync->announced & ~(same_ring ? corosync->outside_ring : 0);
}

static struct error *announce(struct corosync_monitor *corosync)
{
	uint8_t message[sizeof(uint32_t)];
	const struct iovec part = {message, sizeof(message)};

	store_le32(message, corosync->self);
	cs_error_t code = cpg_mcast_joined(corosync->cpg, CPG_TYPE_AGREED, &part, 1);

	corosync->must_announce = code == CS_ERR_TRY_AGAIN;
	return corosync->must_announce ? NULL : corosync_error(code, "sending");
}

/* False when the monitor is being closed. */
static bool await_news(int descriptor, nanoseconds deadline)
{
	const struct wait wait = {
		.event = WAIT_LMON_IDLE, .deadline = deadline, .interruptible = true};

	return real_wait_readable(descriptor, &wait) != WAKE_INTERRUPTED;
}

static struct error *follow_cpg(struct corosync_monitor *corosync)
{
	int descriptor;

	TRY(corosync_error(cpg_fd_get(corosync->cpg, &descriptor), "starting"));
	while (await_news(descriptor, corosync->must_announce ? deadline_after(RETRY_PAUSE) : 0)) {
		TRY(corosync_error(cpg_dispatch(corosync->cpg, CS_DISPATCH_ALL), "receiving"));
		if (corosync->must_announce)
			TRY(announce(corosync));
		corosync->events.changed(corosync->events.context);
	}
	return NULL;
}

static struct error *follow_quorum(struct corosync_monitor *corosync)
{
	int descriptor;

	TRY(corosync_error(quorum_fd_get(corosync->quorum, &descriptor), "starting"));
	while (await_news(descriptor, 0)) {
		TRY(corosync_error(quorum_dispatch(corosync->quorum, CS_DISPATCH_ALL),
				   "receiving"));
		corosync->events.changed(corosync->events.context);
	}
	return NULL;
}

static void report(struct corosync_monitor *corosync, struct error *error)
{
	if (error)
		corosync->events.failed(
			corosync->events.context,
			error_detail(error, "The Corosync daemon of this node has probably died."));
}

static void cpg_run(void *argument)
{
	report(argument, follow_cpg(argument));
}

static void quorum_run(void *argument)
{
	report(argument, follow_quorum(argument));
}

static void end_task(struct task *task)
{
	if (task)
		task_interrupt(task, INTERRUPT_TERMINATE);
	task_join(task);
}

static void corosync_close(struct monitor *monitor)
{
	struct corosync_monitor *corosync = CONTAINER_OF(monitor, struct corosync_monitor, monitor);

	end_task(corosync->cpg_task);
	end_task(corosync->quorum_task);
	if (corosync->quorum)
		quorum_finalize(corosync->quorum);
	if (corosync->cpg)
		cpg_finalize(corosync->cpg);
	free(corosync);
}

/* Whether to repeat a call that gave `code`. If so, it has paused. */
static bool again(cs_error_t code, nanoseconds since)
{
	nanoseconds patience = code == CS_ERR_TRY_AGAIN ? BUSY_PATIENCE : CONNECT_PATIENCE;

	if ((code != CS_ERR_TRY_AGAIN && code != CS_ERR_LIBRARY) || time_now() - since > patience)
		return false;
	task_sleep(RETRY_PAUSE);
	return true;
}

static struct error *join_group(struct corosync_monitor *corosync, const char *group)
{
	cpg_model_v1_data_t model = {
		.model = CPG_MODEL_V1,
		.cpg_deliver_fn = on_announcement,
		.cpg_confchg_fn = on_group_change,
		.cpg_totem_confchg_fn = on_cpg_ring,
		.flags = CPG_MODEL_V1_DELIVER_INITIAL_TOTEM_CONF,
	};
	struct cpg_name name = {.length = (uint32_t)strlen(group)};
	nanoseconds since = time_now();
	cpg_handle_t handle;
	cs_error_t code;

	text_copy(name.value, sizeof(name.value), group);
	do {
		code = cpg_model_initialize(&handle, CPG_MODEL_V1, (cpg_model_data_t *)&model,
					    corosync);
	} while (again(code, since));
	if (code != CS_OK)
		return error_hint(corosync_error(code, "connecting"),
				  "Start corosync on this node, and run the instance as root or "
				  "as a user that its uidgid section admits.");
	corosync->cpg = handle;
	do {
		code = cpg_join(handle, &name);
	} while (again(code, since));
	return corosync_error(code, "joining the process group");
}

static struct error *track_quorum(struct corosync_monitor *corosync)
{
	quorum_model_v1_data_t model = {
		.model = QUORUM_MODEL_V1,
		.quorum_notify_fn = on_quorum,
		.nodelist_notify_fn = on_quorum_ring,
	};
	nanoseconds since = time_now();
	quorum_handle_t handle;
	uint32_t type;
	cs_error_t code;

	do {
		code = quorum_model_initialize(&handle, QUORUM_MODEL_V1,
					       (quorum_model_data_t *)&model, &type, corosync);
	} while (again(code, since));
	TRY(corosync_error(code, "connecting to its quorum service"));
	corosync->quorum = handle;
	do {
		code = quorum_trackstart(handle, CS_TRACK_CHANGES);
	} while (again(code, since));
	return corosync_error(code, "tracking quorum");
}

struct error *corosync_monitor_open(const char *group, instance_id self,
				    const struct monitor_events *events, struct monitor **opened)
{
	static const struct monitor_operations operations = {
		.reachable = corosync_reachable,
		.close = corosync_close,
	};
	const struct task_options options = {
		.name = "corosync monitor",
		.placement = ON_SERVICE_WORKER,
		.stack_size = DISPATCH_STACK,
		.urgent = true,
	};
	struct corosync_monitor *corosync = NEW(struct corosync_monitor);

	corosync->monitor.operations = &operations;
	corosync->events = *events;
	corosync->self = self;
	struct error *error = join_group(corosync, group);

	if (!error)
		error = track_quorum(corosync);
	if (error) {
		corosync_close(&corosync->monitor);
		return error;
	}
	corosync->cpg_task = task_spawn(&options, cpg_run, corosync);
	corosync->quorum_task = task_spawn(&options, quorum_run, corosync);
	*opened = &corosync->monitor;
	return NULL;
}
