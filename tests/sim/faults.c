#include "tests/sim/faults.h"

#include <errno.h>

#include "tests/sim/client.h"
#include "tests/sim/disk.h"
#include "tests/sim/network.h"

#define AGENT_SAYS_OFF 2
#define FEW_KINDS 3 /* so few that whoever named them wants them all */

static struct {
	uint32_t enabled;
	bool active;
	uint64_t counts[FAULT_KIND_COUNT];
	instance_set doomed; /* to die at their next write */
	nanoseconds network_heals, disk_empties, io_recovers;
	nanoseconds restart_at[MAX_INSTANCES + 1];
} faults;

static nanoseconds heartbeat_timeout(void)
{
	return cluster.parameters.heartbeat_timeout * MILLISECOND;
}

static nanoseconds typical_statement(void)
{
	return network.most_delay + disk.most_delay / 2;
}

/* Both shorter and longer than it takes the others to notice. */
static nanoseconds draw_duration(void)
{
	return draw_scaled(heartbeat_timeout() / 16, 4 * heartbeat_timeout());
}

static struct process *draw_victim(void)
{
	instance_id id = draw_member(cluster.all & ~members_in(MEMBER_DOWN));

	return id ? cluster.lives[id]->process : NULL;
}

static void kill_one(struct process *victim)
{
	process_end(victim, "killed");
}

static void doom(struct process *victim)
{
	faults.doomed |= instance_bit(victim->node);
}

static void end_somehow(struct process *victim, const char *cause)
{
	if (!cluster.one_host && one_in(2))
		host_power_off(victim->host, cause);
	else
		process_end(victim, cause);
}

static void on_submit(struct process *writer)
{
	if (!instance_set_has(faults.doomed, writer->node) || !one_in(4))
		return;
	faults.doomed &= ~instance_bit(writer->node);
	end_somehow(writer, "struck in the middle of a write");
}

static void kill_all(struct process *unused)
{
	FOR_EACH_INSTANCE(id, cluster.all & ~members_in(MEMBER_DOWN))
		process_end(cluster.lives[id]->process, "killed with all the others");
}

static void stop_one(struct process *victim)
{
	if (life_of(victim)->state == MEMBER_OPEN)
		member_stop(victim->node);
}

static void fail_host(struct process *victim)
{
	host_power_off(victim->host, "its host lost power");
}

static void cut_power(struct process *unused)
{
	FOR_EACH_INSTANCE(id, cluster.all)
		host_power_off(host_of(id), "a power cut");
	disk_lose_power();
}

static void pause_one(struct process *victim)
{
	nanoseconds span = draw_duration();

	TRACE("fault: instance %u pauses for %.3f s", victim->node, (double)span / SECOND);
	victim->paused_until = MAX(victim->paused_until, world.now + span);
}

static void break_connection(struct process *unused)
{
	network_break_connection();
}

static void block(instance_set from, instance_set to)
{
	TRACE("fault: nothing passes from %s to %s", instance_set_format(from).text,
	      instance_set_format(to).text);
	FOR_EACH_INSTANCE(id, from)
		network.blocked[id] |= to & ~instance_bit(id);
	faults.network_heals = world.now + draw_duration();
}

static void partition(struct process *victim)
{
	instance_set side = instance_bit(victim->node) | (one_in(2) ? draw() & cluster.all : 0);
	/* Leaving some out makes a bridge that both sides can reach. */
	instance_set others = cluster.all & ~side & (one_in(3) ? draw() : UINT64_MAX);

	block(side, others);
	block(others, side);
}

static void partition_one_way(struct process *victim)
{
	instance_set some = one_in(2) ? cluster.all : draw() & cluster.all;

	if (one_in(2))
		block(instance_bit(victim->node), some);
	else
		block(some, instance_bit(victim->node));
}

static void stall_disk(struct process *victim)
{
	nanoseconds span = draw_duration();

	TRACE("fault: the disk of instance %u stalls for %.3f s", victim->node,
	      (double)span / SECOND);
	victim->io_stalled_until = world.now + span;
}

static void spoil(struct process *victim, enum wait_event event, uint64_t odds)
{
	victim->io_error_event = event;
	victim->io_error_odds = odds;
	life_of(victim)->had_io_errors = cluster.had_io_errors = true;
	faults.io_recovers = world.now + draw_duration();
}

static void spoil_io(struct process *victim)
{
	spoil(victim, ANY_TRANSFER, draw_scaled(1, 200));
}

/* An instance outlives this, and so goes on serving its peers. */
static void spoil_reads(struct process *victim)
{
	spoil(victim, WAIT_SEQUENTIAL_READ, draw_scaled(1, 4));
}

static void spoil_control_writes(struct process *victim)
{
	spoil(victim, WAIT_CONTROL_WRITE, 1);
	faults.io_recovers += 2 * heartbeat_timeout();
}

static void fill_disk(struct process *unused)
{
	TRACE("fault: the disk is full");
	disk.is_full = cluster.was_full = true;
	faults.disk_empties = world.now + draw_duration();
}

static const struct {
	const char *name;
	void (*cause)(struct process *victim); /* NULL for those of fault_strikes() */
	bool disturbs;			       /* it can get a healthy instance evicted */
} kinds[FAULT_KIND_COUNT] = {
	[FAULT_KILL] = {"kill", kill_one},
	[FAULT_KILL_WRITING] = {"kill-writing", doom},
	[FAULT_KILL_RECOVERING] = {"kill-recovering"},
	[FAULT_KILL_ALL] = {"kill-all", kill_all},
	[FAULT_STOP] = {"stop", stop_one},
	[FAULT_STOP_RECOVERING] = {"stop-recovering"},
	[FAULT_STOP_EARLY] = {"stop-early"},
	[FAULT_HOST] = {"host", fail_host},
	[FAULT_POWER] = {"power", cut_power},
	[FAULT_PAUSE] = {"pause", pause_one, true},
	[FAULT_CONNECTION] = {"connection", break_connection, true},
	[FAULT_PARTITION] = {"partition", partition, true},
	[FAULT_ONE_WAY] = {"one-way", partition_one_way, true},
	[FAULT_DISK_STALL] = {"disk-stall", stall_disk, true},
	[FAULT_IO_ERROR] = {"io-error", spoil_io, true},
	[FAULT_READ_ERROR] = {"read-error", spoil_reads},
	[FAULT_CONTROL_ERROR] = {"control-error", spoil_control_writes},
	[FAULT_DISK_FULL] = {"disk-full", fill_disk},
	[FAULT_FENCE_AGENT] = {"fence-agent"},
	[FAULT_MONITOR] = {"monitor", NULL, true},
	[FAULT_CANCEL] = {"cancel"},
	[FAULT_HANGUP] = {"hang-up"},
	[FAULT_KILL_SESSION] = {"kill-session"},
};

const char *fault_name(enum fault_kind kind)
{
	return kinds[kind].name;
}

uint64_t fault_count(enum fault_kind kind)
{
	return faults.counts[kind];
}

bool fault_strikes(enum fault_kind kind, uint64_t odds)
{
	if (!faults.active || !(faults.enabled & 1U << kind) || !one_in(odds))
		return false;
	faults.counts[kind]++;
	cluster.was_disturbed |= kinds[kind].disturbs;
	return true;
}

static void strike_anyone(void *unused)
{
	struct process *victim = draw_victim();

	if (victim && faults.active)
		end_somehow(victim, "struck during a reconfiguration");
}

void faults_at_step(void)
{
	if (fault_strikes(FAULT_KILL_RECOVERING, 3 * CGS_STEP_COUNT * cluster.size))
		schedule(draw_scaled(MICROSECOND, 30 * MILLISECOND), strike_anyone, NULL);
	if (fault_strikes(FAULT_STOP_RECOVERING, 2 * CGS_STEP_COUNT * cluster.size))
		stop_one(current_process());
}

void faults_before_leaving(void)
{
	if (!faults.active || !one_in(2))
		return;
	nanoseconds span = MIN(draw_scaled(4, 32) * typical_statement(), 100 * MILLISECOND);

	clients_rush(span);
	task_sleep(span);
}

/* The fence agent. It is slow, may fail before or after it acts, and never lies. */
static struct error *run_fence_agent(const struct program *program, int *exit_status)
{
	char *input = xstrndup((const char *)program->input.data, program->input.size);
	unsigned number = strtoul(input + strlen("plug=host"), NULL, 10);
	bool is_off = strstr(input, "action=off");

	REQUIRE(instance_set_has(cluster.all, number), "the fence agent was given \"%s\"", input);
	free(input);
	park_for(draw_scaled(MILLISECOND, 200 * MILLISECOND), WAIT_PROGRAM);
	if (is_off && !fault_strikes(FAULT_FENCE_AGENT, 4))
		host_power_off(&cluster.hosts[number], "turned off by the fence agent");
	else if (is_off) {
		*exit_status = 1;
		return NULL;
	}
	if (fault_strikes(FAULT_FENCE_AGENT, 6)) {
		wait_sleep(&(struct wait){.event = WAIT_PROGRAM, .deadline = program->deadline});
		return error_from_errno(ETIMEDOUT, "could not run \"%s\"", program->arguments[0]);
	}
	*exit_status = is_off || cluster.hosts[number].is_on ? 0 : AGENT_SAYS_OFF;
	return NULL;
}

static void draw_device_speeds(void)
{
	scheduling.preemption_odds = DRAW_FROM(0, 300, 30, 6);
	scheduling.longest_preemption = DRAW_FROM(100, 5000) * MICROSECOND;
	network.least_delay = DRAW_FROM(10, 50) * MICROSECOND;
	network.most_delay = DRAW_FROM(60, 300, 1500) * MICROSECOND;
	network.slow_odds = DRAW_FROM(0, 1000, 100);
	network.slow_delay = 30 * MILLISECOND;
	network.window = DRAW_FROM(8, 256, 4096) * KIB;
	disk.least_delay = DRAW_FROM(20, 100) * MICROSECOND;
	disk.most_delay = DRAW_FROM(150, 600, 2500) * MICROSECOND;
	disk.slow_odds = DRAW_FROM(0, 1000, 100);
	disk.slow_delay = 30 * MILLISECOND;
	FOR_EACH_INSTANCE(id, cluster.all) {
		cluster.hosts[id].drift = one_in(2) ? 0 : draw_between(-50000, 50000);
		cluster.hosts[id].wall_offset = draw_between(-3600, 3600) * (SECOND / MICROSECOND);
	}
}

void faults_init(uint32_t allowed)
{
	uint64_t odds = DRAW_FROM(1, 2, 3, 6);

	draw_device_speeds();
	for (enum fault_kind kind = 0; kind < FAULT_KIND_COUNT; kind++) {
		if (one_in(odds) || __builtin_popcount(allowed) <= FEW_KINDS)
			faults.enabled |= allowed & 1U << kind;
	}
	scheduling.run_program = run_fence_agent;
	disk.on_submit = on_submit;
}

static void heal(bool everything)
{
	if (faults.network_heals && (everything || world.now >= faults.network_heals)) {
		TRACE("the network heals");
		memset(network.blocked, 0, sizeof(network.blocked));
		faults.network_heals = 0;
	}
	if (disk.is_full && (everything || world.now >= faults.disk_empties)) {
		TRACE("the disk has room again");
		disk.is_full = false;
	}
	if (everything || world.now >= faults.io_recovers) {
		LIST_FOR_EACH(process, &scheduling.processes, struct process, link)
			process->io_error_odds = 0;
	}
}

/* As a service manager would, sometimes at once and sometimes after the others have recovered. */
static void restart_the_dead(void)
{
	FOR_EACH_INSTANCE(id, members_in(MEMBER_DOWN)) {
		if (!faults.restart_at[id])
			faults.restart_at[id] = world.now + draw_duration();
		if (world.now >= faults.restart_at[id]) {
			faults.restart_at[id] = 0;
			member_start(id);
			clients_rush(8 * typical_statement());
		}
	}
}

static void cause_a_fault(void)
{
	for (unsigned attempt = 0; attempt < 4 * FAULT_KIND_COUNT; attempt++) {
		enum fault_kind kind = draw() % FAULT_KIND_COUNT;
		struct process *victim = draw_victim();

		if (victim && kinds[kind].cause && fault_strikes(kind, 1)) {
			kinds[kind].cause(victim);
			return;
		}
	}
}

static void let_time_pass(nanoseconds span)
{
	for (nanoseconds end = world.now + span; world.now < end;) {
		task_sleep(MIN(end - world.now, 10 * MILLISECOND));
		heal(false);
		restart_the_dead();
	}
}

void faults_run(unsigned rounds)
{
	faults.active = true;
	for (unsigned round = 0; round < rounds; round++) {
		nanoseconds lead = draw_scaled(4, 32) * typical_statement();

		clients_rush(lead + 4 * typical_statement());
		let_time_pass(lead);
		cause_a_fault();
		/* The next may come while the cluster is still dealing with this one. */
		let_time_pass(one_in(3) ? draw_scaled(MILLISECOND, heartbeat_timeout())
					: draw_between(0, 3 * heartbeat_timeout()));
	}
	TRACE("the faults end");
	faults.active = false;
	faults.doomed = 0;
	heal(true);
}
