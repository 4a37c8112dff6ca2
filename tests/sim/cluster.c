#include "tests/sim/cluster.h"

#include "cgs/slots.h"
#include "common/scheduler.h"
#include "node/instance.h"
#include "storage/engine.h"
#include "storage/image/image.h"
#include "tests/sim/faults.h"
#include "tests/sim/network.h"
#include "tests/sim/tls.h"

#define MAIN_STACK (8 * MIB)
#define LONGEST_CHECK (90 * SECOND)
#define LONGEST_EXIT (30 * SECOND)

struct cluster cluster;

static void draw_parameters(struct parameters *parameters)
{
	parameters_init(parameters);
	require_ok(parameters_set(parameters, "auth", "trust"), "set auth");
	require_ok(parameters_set(parameters, "trust_from", "10.0.0.0/8"), "set trust_from");
	if (one_in(6))
		text_copy(parameters->log_archive_dest, PARAMETER_TEXT_SIZE, "archive");
	parameters->interconnect_tls = world.seed % 8 == 0;
	parameters->port = CLIENT_PORT;
	parameters->fence_timeout = 2000;
	parameters->heartbeat_timeout = cluster.size > 8 ? 1500 : DRAW_FROM(400, 600);
	/* Small, so that what is rare in production happens all the time. */
	parameters->workers = draw_between(1, 3);
	parameters->db_block_buffers = DRAW_FROM(64, 64, 96, 256, 1024);
	parameters->db_file_multiblock_read_count = DRAW_FROM(1, 4, 32);
	parameters->log_buffer = 512 * KIB;
	parameters->log_file_size = DRAW_FROM(1, 1, 1, 2) * MIB;
	parameters->log_checkpoint_interval = DRAW_FROM(64, 256, 4096) * KIB;
	parameters->log_checkpoint_timeout = DRAW_FROM(1, 30);
	parameters->rollback_segments = DRAW_FROM(1, 1, 2, 4);
	parameters->rollback_max_size = DRAW_FROM(1, 16) * MIB;
	parameters->rollback_optimal_size = DRAW_FROM(0, 8) * MIB;
	parameters->shared_pool_size = MIB;
	parameters->_fairness_threshold = DRAW_FROM(0, 1, 4);
}

struct host *host_of(instance_id id)
{
	return &cluster.hosts[cluster.one_host ? 1 : id];
}

struct life *life_of(const struct process *process)
{
	return process->owner;
}

instance_set members_in(enum member_state state)
{
	instance_set set = 0;

	FOR_EACH_INSTANCE(id, cluster.all) {
		if ((cluster.lives[id] ? cluster.lives[id]->state : MEMBER_DOWN) == state)
			set |= instance_bit(id);
	}
	return set;
}

static bool mentions(const char *text, const char *const *phrases, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (strstr(text, phrases[i]))
			return true;
	}
	return false;
}

/* An instance may give up only for a reason that a fault has really given it. */
static void require_excuse(const struct life *life, const char *reason)
{
	static const char of_fencing[] = "waiting for a vote or a fence";
	static const char *const of_membership[] = {"evicted", "node monitor",
						    "has not answered a heartbeat", of_fencing};
	bool excused = (life->had_io_errors && strstr(reason, "Input/output error")) ||
		       (cluster.was_full && strstr(reason, "No space left")) ||
		       (life->state == MEMBER_STARTING && strstr(reason, "already running")) ||
		       (fault_count(FAULT_FENCE_AGENT) && strstr(reason, of_fencing)) ||
		       (cluster.was_disturbed &&
			mentions(reason, of_membership, ARRAY_SIZE(of_membership)));

	REQUIRE(excused, "instance %u stopped itself for no good reason: %s", life->process->node,
		reason);
}

static void on_death(struct process *process, const char *cause)
{
	struct life *life = life_of(process);

	if (!cause)
		require_excuse(life, process->last_words);
	TRACE("instance %u is down: %s", process->node, cause ? cause : "it stopped itself");
	for (enum statistic statistic = 0; statistic < STATISTIC_COUNT; statistic++)
		cluster.statistics[statistic] += stat_of_runtime(process->runtime, statistic);
	life->state = MEMBER_DOWN;
}

void cluster_reshape(bool one_host)
{
	cluster.one_host = one_host;
	text_copy(cluster.parameters.monitor, PARAMETER_TEXT_SIZE, one_host ? "local" : "corosync");
	text_copy(cluster.parameters.fence_agent, PARAMETER_TEXT_SIZE,
		  one_host ? "" : "fence_simulated");
}

void cluster_init(unsigned size)
{
	cluster.size = size;
	cluster.all = UINT64_MAX >> (MAX_INSTANCES - size);
	for (unsigned number = 0; number <= size; number++)
		cluster.hosts[number] = (struct host){.number = number, .is_on = true};
	draw_parameters(&cluster.parameters);
	if (cluster.parameters.interconnect_tls)
		tls_use_seed();
	cluster_reshape(one_in(2));
	cluster.reuses_slots_soon = one_in(3);
	scheduling.on_death = on_death;
}

void cluster_format(void)
{
	struct image_format_options options = {
		.thread_size = cluster.parameters.log_file_size,
		.instances = cluster.size,
	};

	require_ok(image_format(cluster.parameters.image, &options), "format the image");
}

WRAP(slots_read);

/* Slots beyond the cluster's size stay blank, and reading them took a third of a run's time. */
struct error *__wrap_slots_read(struct voting_area area, instance_id first, unsigned count,
				struct slot *slots)
{
	unsigned used = first + count - 1 > cluster.size && first <= cluster.size
				? cluster.size - first + 1
				: count;

	memset(slots + used, 0, (count - used) * sizeof(*slots));
	return __real_slots_read(area, first, used, slots);
}

static void give_up(void *life, const struct error *reason)
{
	char *text = xasprintf("%s (%s) %s", reason->message, reason->sqlstate,
			       reason->detail ? reason->detail : "");

	require_excuse(life, text);
	process_end(((struct life *)life)->process, text);
}

/* A real process would hang in runtime_destroy(). */
static void require_no_task_left(const struct life *life)
{
	nanoseconds deadline = world.now + LONGEST_EXIT;

	while (life->process->runtime->live_tasks > 1) {
		REQUIRE(world.now < deadline, "instance %u has stopped, and left tasks running",
			life->process->node);
		task_sleep(10 * MILLISECOND);
	}
}

static void wait_for_stop_signal(struct life *life)
{
	life->state = life->stops_early ? MEMBER_STOPPING : MEMBER_OPEN;
	latch_acquire(&life->latch);
	while (life->state == MEMBER_OPEN)
		wait_on(&life->stop_signal, &life->latch, WAIT_TIMER);
	latch_release(&life->latch);
}

/* What `paraserv serve` does. */
static void serve(void *argument)
{
	struct life *life = argument;
	struct instance_options options = {.listens = true, .on_fatal = give_up, .context = life};
	struct instance *instance;
	struct error *error = instance_create(&options, &instance);

	if (!error) {
		error = instance_start(instance);
		if (!error)
			wait_for_stop_signal(life);
		error = error_first(error, instance_stop(instance));
		instance_destroy(instance);
	}
	require_no_task_left(life);
	if (error)
		give_up(life, error);
	process_end(life->process, "a clean stop");
}

static void begin_life(instance_id id, task_function *main)
{
	struct parameters parameters = cluster.parameters;
	struct life *life = NEW(struct life);
	struct net_address address = node_address(id);

	ASSERT(instance_set_has(members_in(MEMBER_DOWN), id));
	text_copy(parameters.listen_address, sizeof(parameters.listen_address), address.host);
	text_copy(parameters.interconnect_address, sizeof(parameters.interconnect_address),
		  address.host);
	host_boot(host_of(id));
	life->state = MEMBER_STARTING;
	life->process = process_start(host_of(id), id, &parameters);
	life->process->owner = life;
	cluster.lives[id] = life;
	runtime_spawn(
		life->process->runtime,
		&(struct task_options){.name = "main", .stack_size = MAIN_STACK, .detached = true},
		main, life);
}

void member_start(instance_id id)
{
	TRACE("instance %u starts", id);
	begin_life(id, serve);
	/* LGWR is then still writing zeros to its thread. */
	if (fault_strikes(FAULT_STOP_EARLY, 4)) {
		cluster.lives[id]->stops_early = true;
		cluster.lives[id]->process->large_write_delay = draw_scaled(10, 200) * MILLISECOND;
	}
}

void member_stop(instance_id id)
{
	TRACE("instance %u is asked to stop", id);
	ASSERT(cluster.lives[id]->state == MEMBER_OPEN);
	cluster.lives[id]->state = MEMBER_STOPPING;
	wake_all(&cluster.lives[id]->stop_signal);
}

static void report_damage(void *context, const struct error *fault)
{
	violation("invariant 11: the stopped image is damaged: %s", fault->message);
}

static void report_problem(void *context, const char *line)
{
	violation("the check of the image finds: %s", line);
}

static void check(void *argument)
{
	struct life *life = argument;
	struct instance_options options = {.on_fatal = give_up, .context = life};
	struct sql_check_totals totals = {0};
	struct instance *instance;

	require_ok(instance_create(&options, &instance), "create an instance for the check");
	require_ok(instance_start(instance), "start an instance for the check");
	require_ok(engine_check(instance->engine), "check space and undo");
	require_ok(sql_check(instance->sql, report_problem, NULL, &totals), "check the tables");
	require_ok(instance_stop(instance), "stop after the check");
	require_ok(image_scan(instance->image, &(struct image_scan){.report = report_damage}),
		   "read the image");
	instance_destroy(instance);
	process_end(life->process, "the check has passed");
}

void cluster_check(void)
{
	nanoseconds deadline = world.now + LONGEST_CHECK;

	cluster.was_disturbed = cluster.was_full = false;
	task_sleep(100 * MILLISECOND);
	begin_life(draw_member(cluster.all), check);
	while (members_in(MEMBER_DOWN) != cluster.all) {
		REQUIRE(world.now < deadline, "invariant 12: no end to the check of the image");
		task_sleep(20 * MILLISECOND);
	}
}
