#include "tests/sim/process.h"

#include <errno.h>
#include <stdio.h>
#include <sys/mman.h>

#include "common/scheduler.h"
#include "tests/sim/disk.h"
#include "tests/sim/network.h"

#define THREAD_STACK (256 * KIB)
#define MILLION 1000000
/* Code takes no time but for this, which is what makes a long loop use up its turn. */
#define CLOCK_READING_COST 250
#define EPOCH_MICROSECONDS 1800000000000000

struct env_thread {
	struct process *process;
	struct context context;
	void (*body)(void *argument);
	void *argument;
	nanoseconds alarm_at; /* the earliest alarm that is in the world's queue */
	nanoseconds sleep_until;
	bool is_asleep;
	bool is_woken;
};

struct scheduling scheduling;
static struct context world_context;
static struct env_thread *running_thread;
static int32_t last_pid = 100;

struct process *process_of(struct env *env)
{
	return CONTAINER_OF(env, struct process, env);
}

struct process *current_process(void)
{
	return process_of(current_env());
}

static nanoseconds clock_at(const struct process *process, nanoseconds world_time)
{
	return process->clock_origin + world_time + world_time * process->host->drift / MILLION;
}

/* How long, in the world's time, until the process's clock shows `reading`. */
static nanoseconds time_until(const struct process *process, nanoseconds reading)
{
	nanoseconds span = MIN(reading - clock_at(process, world.now), 1000 * SECOND);

	return span <= 0 ? 0 : span * MILLION / (MILLION + process->host->drift) + 2;
}

static nanoseconds simulated_now(struct env *env)
{
	struct process *process = process_of(env);

	process->clock = MAX(process->clock + CLOCK_READING_COST, clock_at(process, world.now));
	return process->clock;
}

static int64_t simulated_wall_time(struct env *env)
{
	return EPOCH_MICROSECONDS + world.now / MICROSECOND + process_of(env)->host->wall_offset;
}

static void simulated_random(struct env *env, void *buffer, size_t size)
{
	for (size_t done = 0; done < size; done += sizeof(uint64_t)) {
		uint64_t word = draw();

		memcpy((uint8_t *)buffer + done, &word, MIN(size - done, sizeof(word)));
	}
}

static void resume(void *argument)
{
	struct env_thread *thread = argument;
	struct process *process = thread->process;

	if (process->is_dead)
		return;
	if (process->paused_until > world.now) {
		schedule(process->paused_until - world.now + draw_between(0, 50 * MICROSECOND),
			 resume, thread);
		return;
	}
	running_thread = thread;
	context_switch(&world_context, &thread->context);
	running_thread = NULL;
	running_task = NULL;
}

static void suspend(struct env_thread *thread)
{
	struct task *task = running_task;

	context_switch(&thread->context, &world_context);
	running_task = task;
}

static void resume_soon(struct env_thread *thread)
{
	nanoseconds owed = time_until(thread->process, thread->process->clock);

	schedule(owed + draw_scaled(MICROSECOND, 20 * MICROSECOND), resume, thread);
}

static void simulated_thread_wake(struct env_thread *thread)
{
	thread->is_woken = !thread->is_asleep;
	if (thread->is_asleep)
		resume_soon(thread);
	thread->is_asleep = false;
}

static void set_alarm(struct env_thread *thread);

static void ring_alarm(void *argument)
{
	struct env_thread *thread = argument;

	if (thread->alarm_at != world.now)
		return;
	thread->alarm_at = NO_DEADLINE;
	if (thread->is_asleep && thread->sleep_until <= world.now)
		simulated_thread_wake(thread);
	else if (thread->is_asleep)
		set_alarm(thread);
}

static void set_alarm(struct env_thread *thread)
{
	if (thread->sleep_until < thread->alarm_at) {
		thread->alarm_at = thread->sleep_until;
		schedule(thread->alarm_at - world.now, ring_alarm, thread);
	}
}

static void simulated_thread_poll(struct env_thread *thread, nanoseconds deadline)
{
	if (deadline == POLL_WITHOUT_SLEEP || thread->is_woken) {
		resume_soon(thread);
	} else {
		thread->is_asleep = true;
		thread->sleep_until = deadline == NO_DEADLINE
					      ? NO_DEADLINE
					      : world.now + time_until(thread->process, deadline);
		set_alarm(thread);
	}
	suspend(thread);
	thread->is_woken = false;
}

static void simulated_preempt(struct env *env)
{
	if (process_of(env)->node == DIRECTOR || !one_in(scheduling.preemption_odds))
		return;
	nanoseconds longest = one_in(50) ? scheduling.longest_preemption : 30 * MICROSECOND;

	schedule(draw_scaled(MICROSECOND, longest), resume, running_thread);
	suspend(running_thread);
}

static void thread_main(void *argument)
{
	struct env_thread *thread = argument;

	thread->body(thread->argument);
	context_exit(&thread->context, &world_context);
}

static struct error *simulated_thread_start(struct env *env, const char *name, void (*body)(void *),
					    void *argument, struct env_thread **started)
{
	struct env_thread *thread = NEW(struct env_thread);

	*thread = (struct env_thread){.process = process_of(env),
				      .body = body,
				      .argument = argument,
				      .alarm_at = NO_DEADLINE};
	context_init(&thread->context, stack_map(THREAD_STACK), thread_main, thread);
	resume_soon(thread);
	*started = thread;
	return NULL;
}

static struct error *simulated_map_shared(struct env *env, size_t size, void **memory,
					  struct bytes *segments)
{
	*memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	bytes_append(segments, &(struct shared_segment){.size = size},
		     sizeof(struct shared_segment));
	return *memory == MAP_FAILED ? error_from_errno(errno, "could not map the SGA") : NULL;
}

static struct error *simulated_kill(struct env *env, const struct process_identity *victim)
{
	if (memcmp(victim->boot_id, env->process.boot_id, sizeof(victim->boot_id)) != 0)
		return error_new("55000", "process %d is on another host", victim->pid);
	LIST_FOR_EACH(process, &scheduling.processes, struct process, link) {
		if (process->env.process.pid == victim->pid) {
			process_end(process, "fenced by a signal");
			break;
		}
	}
	return NULL;
}

static struct error *simulated_run(struct env *env, const struct program *program, int *exit_status,
				   struct bytes *output)
{
	return scheduling.run_program(program, exit_status);
}

static void simulated_log(struct env *env, const char *line, size_t size)
{
	struct process *process = process_of(env);
	const char *text = strchr(line, ' ') + 1;

	snprintf(process->last_words, sizeof(process->last_words), "%.*s", (int)strcspn(text, "\n"),
		 text);
	TRACE("instance %u: %s", process->node, process->last_words);
	REQUIRE(!strstr(text, "ERROR: assertion failed"), "instance %u: %s", process->node,
		process->last_words);
}

static void simulated_stop(struct env *env)
{
	process_end(process_of(env), NULL);
}

static const struct env_operations operations = {
	.now = simulated_now,
	.wall_time = simulated_wall_time,
	.random = simulated_random,
	.thread_start = simulated_thread_start,
	.thread_poll = simulated_thread_poll,
	.thread_wake = simulated_thread_wake,
	.preempt = simulated_preempt,
	.listen = network_listen,
	.connect = network_connect,
	.open = disk_open,
	.open_temporary = disk_open_temporary,
	.map_shared = simulated_map_shared,
	.kill = simulated_kill,
	.run = simulated_run,
	.log = simulated_log,
	.stop = simulated_stop,
};

void processes_init(void)
{
	list_init(&scheduling.processes);
}

struct process *process_start(struct host *host, unsigned node, const struct parameters *parameters)
{
	struct process *process = NEW(struct process);
	struct env *env = &process->env;

	ASSERT(host->is_on);
	process->host = host;
	process->node = node;
	process->clock_origin = draw_between(SECOND, 100000 * SECOND);
	env->operations = &operations;
	env->processors = 1;
	snprintf(env->host_name, sizeof(env->host_name), "host%u", host->number);
	store_le32(env->machine_id, host->number + 1);
	store_le32(env->process.boot_id, host->number + 1);
	store_le32(env->process.boot_id + 4, host->boots);
	env->process.pid = ++last_pid;
	env->process.pid_namespace = 1;
	env->process.start_time = world.now;
	list_push_back(&scheduling.processes, &process->link);
	require_ok(runtime_create(env, MAX(node, 1), parameters, &process->runtime),
		   "create a runtime");
	return process;
}

static void bury(struct process *process, const char *cause)
{
	process->is_dead = true;
	list_remove(&process->link);
	network_bury(process);
	disk_bury(process);
	scheduling.on_death(process, cause);
}

static void leave_if_dead(void)
{
	if (running_thread && running_thread->process->is_dead)
		suspend(running_thread);
}

void process_end(struct process *process, const char *cause)
{
	if (!process->is_dead)
		bury(process, cause);
	leave_if_dead();
}

void host_power_off(struct host *host, const char *cause)
{
	host->is_on = false;
	disk_cut_off(host);
	LIST_FOR_EACH_SAFE(process, &scheduling.processes, struct process, link) {
		if (process->host == host) {
			process->lost_power = true;
			bury(process, cause);
		}
	}
	leave_if_dead();
}

void host_boot(struct host *host)
{
	host->boots += !host->is_on;
	host->is_on = true;
}

void park_for(nanoseconds span, enum wait_event event)
{
	struct process *process = current_process();

	wait_sleep(&(struct wait){.event = event, .deadline = clock_at(process, world.now + span)});
}
