/* The life of a cgs: its creation, LMON's start and end, and what the layers register. */
#include <stdio.h>

#include "cgs/groups.h"
#include "cgs/state.h"

#define HOOK_STACK MIB

struct cgs *cgs_create(struct runtime *runtime, const struct cgs_options *options)
{
	struct cgs *cgs = NEW(struct cgs);
	unsigned workers = runtime_worker_limit(runtime);

	ASSERT(instance_is_valid(options->self));
	cgs->options = *options;
	cgs->options.lock_path = xstrdup(options->lock_path);
	cgs->options.client_host = xstrdup(options->client_host ? options->client_host : "");
	cgs->self = options->self;
	cgs->parameters = current_parameters();
	cgs->timeout = cgs->parameters->heartbeat_timeout * MILLISECOND;
	cgs->area = (struct voting_area){options->image, options->voting_offset};
	cgs->references = 1;
	cgs->turns = xaligned(CACHE_LINE, workers * sizeof(*cgs->turns));
	latch_init(&cgs->latch, LATCH_CGS);
	latch_init(&cgs->calls.latch, LATCH_CGS_CALLS);
	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++)
		latch_init(&cgs->peers[instance].latch, LATCH_CGS_LINK);
	list_init(&cgs->links);
	list_init(&cgs->held);
	list_init(&cgs->calls.arriving);
	list_init(&cgs->calls.unserved);
	groups_create(cgs);
	views_register(cgs);
	return cgs;
}

void cgs_retain(struct cgs *cgs)
{
	atomic_fetch_add_explicit(&cgs->references, 1, memory_order_relaxed);
}

/* A flush may still be deferred on some worker at cgs_destroy, so the last reference frees. */
void cgs_release(struct cgs *cgs)
{
	if (atomic_fetch_sub(&cgs->references, 1) > 1)
		return;
	groups_destroy(cgs);
	hash_table_destroy(&cgs->calls.awaited);
	bytes_destroy(&cgs->loopback);
	error_free(cgs->failure);
	free((void *)cgs->options.lock_path);
	free((void *)cgs->options.client_host);
	free(cgs->census);
	free(cgs->turns);
	free(cgs);
}

void cgs_destroy(struct cgs *cgs)
{
	if (!cgs)
		return;
	cgs_stop(cgs);
	close_lock_file(cgs);
	cgs_release(cgs);
}

struct error *cgs_stopped_error(void)
{
	return error_new("57P01", "this instance is leaving the cluster");
}

struct spawned {
	struct cgs *cgs;
	task_function *function;
	void *argument;
};

static void run_spawned(void *argument)
{
	struct spawned spawned = *(struct spawned *)argument;
	struct cgs *cgs = spawned.cgs;

	free(argument);
	spawned.function(spawned.argument);
	latch_acquire(&cgs->latch);
	cgs->tasks--;
	wake_all(&cgs->changed);
	latch_release(&cgs->latch);
	cgs_release(cgs);
}

void cgs_spawn(struct cgs *cgs, struct task_options options, task_function *function,
	       void *argument)
{
	struct spawned spawned = {cgs, function, argument};

	cgs_retain(cgs);
	latch_acquire(&cgs->latch);
	cgs->tasks++;
	latch_release(&cgs->latch);
	options.placement = ON_SERVICE_WORKER;
	options.detached = true;
	task_spawn(&options, run_spawned, xmemdup(&spawned, sizeof(spawned)));
}

void cgs_halt(struct cgs *cgs)
{
	if (cgs->halted)
		return;
	cgs->halted = true;
	latch_acquire(&cgs->latch);
	cgs->stopping = true;
	cgs->ended = UINT64_MAX;
	cgs->delivering = 0;
	cgs->stable = false;
	wake_all(&cgs->changed);
	latch_release(&cgs->latch);

	links_close_all(cgs);
	calls_abandon(cgs);
	outbox_wake_senders(cgs);
	for (size_t index = 0; index < MOST_HOOKS && cgs->on_end[index].callback; index++)
		cgs->on_end[index].callback(cgs->on_end[index].context, cgs->incarnation);
}

void cgs_fail(struct cgs *cgs, struct error *error)
{
	latch_acquire(&cgs->latch);
	bool first = !cgs->stopping;
	bool serving = cgs->completed > 0;

	if (first) {
		cgs->failure = error;
		cgs->stopping = true;
	}
	latch_release(&cgs->latch);

	if (!first) {
		error_free(error);
	} else if (serving) {
		log_and_free(error_copy(error), "this instance stops");
		if (cgs->options.on_fatal)
			cgs->options.on_fatal(cgs->options.context, error);
	}
	cgs_halt(cgs);
}

static void on_monitor_change(void *context)
{
	incarnation_review(context);
}

static void on_monitor_failure(void *context, struct error *error)
{
	cgs_fail(context, error);
}

static struct error *open_monitor(struct cgs *cgs)
{
	const struct monitor_events events = {on_monitor_change, on_monitor_failure, cgs};
	char group[64];

	if (strcmp(cgs->parameters->monitor, "local") == 0) {
		cgs->monitor = local_monitor_open();
		return NULL;
	}
	/* Clusters on different images can share one Corosync. */
	snprintf(group, sizeof(group), "paraserv-%016llx",
		 (unsigned long long)load_be64(cgs->header.image_id));
	return corosync_monitor_open(group, cgs->self, &events, &cgs->monitor);
}

static struct error *set_up(struct cgs *cgs)
{
	const struct parameters *parameters = cgs->parameters;

	TRY(voting_read_header(cgs->area, &cgs->header));
	TRY(open_lock_file(cgs));
	TRY(open_monitor(cgs));
	TRY(net_listen(parameters->interconnect_address, (uint16_t)parameters->interconnect_port,
		       &cgs->listener));
	cgs->census =
		census_create(cgs->area, cgs->lock_file,
			      cgs->monitor->one_host || !cgs->area.image->is_direct, cgs->timeout);
	TRY(claim_slot(cgs));
	if (cgs->stopping)
		return cgs_stopped_error();
	cgs_spawn(cgs, (struct task_options){.name = "interconnect listener", .urgent = true},
		  links_listen, cgs);
	cgs_spawn(cgs, (struct task_options){.name = "interconnect loopback", .urgent = true},
		  loopback_run, cgs);
	latch_acquire(&cgs->latch);
	cgs->heartbeat_runs = true;
	latch_release(&cgs->latch);
	cgs_spawn(cgs, (struct task_options){.name = "disk heartbeat", .urgent = true},
		  disk_heartbeat_run, cgs);
	return NULL;
}

/* The slot is closed last of all, when no task of ours can write any more. */
static void tear_down(struct cgs *cgs)
{
	latch_acquire(&cgs->latch);
	while (cgs->tasks > (cgs->heartbeat_runs ? 2 : 1))
		wait_on(&cgs->changed, &cgs->latch, WAIT_CGS_STOP);
	cgs->closing = true;
	wake_all(&cgs->changed);
	while (cgs->tasks > 1)
		wait_on(&cgs->changed, &cgs->latch, WAIT_CGS_STOP);
	bool as_leaver = cgs->leaving && !cgs->failure;
	latch_release(&cgs->latch);

	/* A process that was never a member has written nothing but its slot. */
	if (cgs->record.generation != 0 && (as_leaver || cgs->decision.incarnation == 0)) {
		struct error *error = close_slot(cgs, as_leaver);

		latch_acquire(&cgs->latch);
		cgs->failure = error_first(cgs->failure, error);
		latch_release(&cgs->latch);
	}
	messages_discard(cgs);
	socket_close(cgs->listener);
	if (cgs->monitor)
		cgs->monitor->operations->close(cgs->monitor);
}

static void lmon_run(void *argument)
{
	struct cgs *cgs = argument;

	cgs_spawn(cgs, (struct task_options){.name = "watchdog", .urgent = true}, watchdog_run,
		  cgs);
	struct error *error = set_up(cgs);

	cgs_fail(cgs, error ? error : reconfigure_for_ever(cgs));
	tear_down(cgs);
}

struct error *cgs_start(struct cgs *cgs)
{
	const struct task_options options = {
		.name = "LMON",
		.description = "lock monitor: votes, fences and reconfigures the cluster",
		.stack_size = HOOK_STACK,
	};
	struct error *error = NULL;

	latch_acquire(&cgs->latch);
	ASSERT(!cgs->started);
	bool stopped = cgs->stopping;

	/* Counts as a task, so that a cgs_stop that comes before LMON exists waits for it too. */
	cgs->started = !stopped;
	cgs->tasks += !stopped;
	latch_release(&cgs->latch);
	if (stopped)
		return cgs_stopped_error();
	cgs_spawn(cgs, options, lmon_run, cgs);

	latch_acquire(&cgs->latch);
	cgs->tasks--;
	wake_all(&cgs->changed);
	while (cgs->completed == 0 && cgs->tasks > 0)
		wait_on(&cgs->changed, &cgs->latch, WAIT_CGS_RECONFIGURATION);
	if (cgs->completed == 0)
		error = cgs->failure ? error_copy(cgs->failure) : cgs_stopped_error();
	latch_release(&cgs->latch);
	return error;
}

void cgs_announce_open(struct cgs *cgs)
{
	char address[CGS_GROUP_DATA_SIZE];

	latch_acquire(&cgs->latch);
	cgs->open = true;
	latch_release(&cgs->latch);
	heartbeat_publish(cgs);
	snprintf(address, sizeof(address), "%s:%u", cgs->options.client_host,
		 cgs->options.client_port);
	log_and_free(cgs_group_register(cgs, CGS_GROUP_OPEN, address),
		     "cannot announce the opening");
}

static void stop(struct cgs *cgs, bool leaving)
{
	latch_acquire(&cgs->latch);
	if (!cgs->stopping)
		cgs->leaving = leaving;
	cgs->stopping = true;
	wake_all(&cgs->changed);
	while (cgs->tasks > 0)
		wait_on(&cgs->changed, &cgs->latch, WAIT_CGS_STOP);
	latch_release(&cgs->latch);
}

void cgs_stop(struct cgs *cgs)
{
	stop(cgs, false);
}

struct error *cgs_leave(struct cgs *cgs)
{
	struct error *error = NULL;

	stop(cgs, true);
	latch_acquire(&cgs->latch);
	if (cgs->failure)
		error = error_copy(cgs->failure);
	else if (!cgs->leaving)
		error = cgs_stopped_error();
	latch_release(&cgs->latch);
	return error;
}

void cgs_on_message(struct cgs *cgs, enum cgs_channel channel, cgs_message_handler *handler,
		    void *context)
{
	ASSERT(!cgs->started && !cgs->channels[channel].handler);
	cgs->channels[channel].handler = handler;
	cgs->channels[channel].context = context;
}

void cgs_on_call(struct cgs *cgs, enum cgs_service service, cgs_call_handler *handler,
		 void *context)
{
	ASSERT(!cgs->started && !cgs->services[service].handler);
	cgs->services[service].handler = handler;
	cgs->services[service].context = context;
}

void cgs_on_step(struct cgs *cgs, enum cgs_step step, cgs_hook *hook, void *context)
{
	size_t index = 0;

	ASSERT(!cgs->started && !cgs->hooks[step][MOST_HOOKS - 1].hook);
	while (cgs->hooks[step][index].hook)
		index++;
	cgs->hooks[step][index].hook = hook;
	cgs->hooks[step][index].context = context;
}

void cgs_on_end(struct cgs *cgs, cgs_end_callback *callback, void *context)
{
	size_t index = 0;

	ASSERT(!cgs->started && !cgs->on_end[MOST_HOOKS - 1].callback);
	while (cgs->on_end[index].callback)
		index++;
	cgs->on_end[index].callback = callback;
	cgs->on_end[index].context = context;
}
