#include "tests/sim/story.h"

#include "tests/sim/disk.h"
#include "tests/sim/network.h"
#include "tests/sim/operator.h"
#include "tests/sim/stacks.h"
#include "tests/sim/workload.h"

/* With no faults, anything that takes longer than this has hung. */
#define PATIENCE (90 * SECOND)
#define LONG_RUN_ODDS 32
#define LONG_RUN_ROUNDS 20

static const struct workload *const workloads[] = {
	&bank_workload,	 &lists_workload, &index_workload,    &ddl_workload, &locks_workload,
	&mixed_workload, &queue_workload, &counters_workload, &undo_workload};

static struct {
	const struct story_options *options;
	const struct workload *chosen[ARRAY_SIZE(workloads)];
	size_t chosen_count;
	unsigned rounds;
	nanoseconds think_time;
	bool is_set_up, is_calm, is_verified;
	unsigned busy_clients;
} story;

const char *workload_name(unsigned index)
{
	return index < ARRAY_SIZE(workloads) ? workloads[index]->name : NULL;
}

static void choose_workloads(uint32_t allowed)
{
	while (story.chosen_count == 0) {
		for (size_t i = 0; i < ARRAY_SIZE(workloads); i++) {
			if (one_in(7) && (allowed & 1U << i))
				story.chosen[story.chosen_count++] = workloads[i];
		}
	}
	for (size_t i = 0; i < story.chosen_count; i++) {
		if (story.chosen[i]->tune)
			story.chosen[i]->tune(&cluster.parameters);
	}
}

static void run_client(void *argument)
{
	struct client *client = argument;

	/* The last step starts after the faults have ended, so that it proves progress. */
	for (bool is_last = false; !is_last;) {
		is_last = story.is_calm;
		client_connect(client);
		story.chosen[draw() % story.chosen_count]->step(client);
		if (one_in(50))
			client_disconnect(client);
		if (!story.is_calm)
			client_think(draw_between(0, story.think_time));
	}
	client_disconnect(client);
	story.busy_clients--;
}

static void spawn(const char *name, task_function *function, void *argument)
{
	task_spawn(&(struct task_options){.name = name, .detached = true}, function, argument);
}

static void set_up_and_load(void *unused)
{
	struct client admin = {.number = MOST_CLIENTS};
	unsigned count = cluster.size * (unsigned)draw_between(1, cluster.size > 8 ? 1 : 3);

	for (size_t i = 0; i < story.chosen_count; i++) {
		for (client_connect(&admin); !story.chosen[i]->set_up(&admin);
		     client_connect(&admin))
			task_sleep(20 * MILLISECOND);
	}
	client_disconnect(&admin);
	story.think_time = 100 * (nanoseconds)count * MILLISECOND;
	for (unsigned number = 0; number < count; number++) {
		struct client *client = NEW(struct client);

		*client = (struct client){.number = number, .home = 1 + number % cluster.size};
		story.busy_clients++;
		spawn("client", run_client, client);
	}
	story.is_set_up = true;
}

static void verify(void *unused)
{
	struct client auditor = {.number = MOST_CLIENTS};

	for (size_t i = 0; i < story.chosen_count; i++) {
		client_disconnect(&auditor);
		story.chosen[i]->verify(&auditor);
	}
	client_disconnect(&auditor);
	story.is_verified = true;
}

static bool is_set_up(void)
{
	return story.is_set_up;
}

static bool are_clients_done(void)
{
	return story.is_set_up && story.busy_clients == 0;
}

static bool is_verified(void)
{
	return story.is_verified;
}

void story_await(const char *what, bool (*is_done)(void))
{
	nanoseconds deadline = world.now + PATIENCE;

	while (members_in(MEMBER_OPEN) != cluster.all || (is_done && !is_done())) {
		REQUIRE(world.now < deadline,
			"invariant 12: no end to %s; the open instances are \"%s\"", what,
			instance_set_format(members_in(MEMBER_OPEN)).text);
		FOR_EACH_INSTANCE(id, members_in(MEMBER_DOWN)) {
			if (one_in(2))
				member_start(id);
		}
		task_sleep(20 * MILLISECOND);
	}
}

static void stop_all(void)
{
	nanoseconds deadline = world.now + PATIENCE;

	while (members_in(MEMBER_DOWN) != cluster.all) {
		REQUIRE(world.now < deadline, "invariant 12: no end to the stop of instance %s",
			instance_set_format(cluster.all & ~members_in(MEMBER_DOWN)).text);
		FOR_EACH_INSTANCE(id, members_in(MEMBER_OPEN)) {
			if (one_in(3))
				member_stop(id);
		}
		task_sleep(20 * MILLISECOND);
	}
}

static void audit_and_stop(void)
{
	story.is_verified = false;
	spawn("auditor", verify, NULL);
	story_await("the audit", is_verified);
	stop_all();
}

static void check_restored_image(void)
{
	invariants_watch(&story.options->following);
	/* With an archive it has every commit. Without, it is sound at some earlier moment. */
	if (cluster.parameters.log_archive_dest[0])
		audit_and_stop();
	cluster_check();
}

static void tell_story(void *unused)
{
	cluster_format();
	invariants_watch(&story.options->following);
	FOR_EACH_INSTANCE(id, cluster.all)
		member_start(id);
	spawn("set-up", set_up_and_load, NULL);
	/* Sometimes the faults strike even the first start, and the making of the dictionary. */
	if (!one_in(5))
		story_await("the first start", is_set_up);
	if (one_in(cluster.parameters.log_archive_dest[0] ? 2 : 16))
		operator_start_backup();
	faults_run(story.rounds);
	story.is_calm = true;
	clients_rush(0);
	story_await("the clients' work, after the faults", are_clients_done);
	story_await("the backup", operator_is_idle);
	if (one_in(20)) {
		story_await("the last stall", operator_can_see_heartbeats);
		operator_check_status();
	}
	audit_and_stop();
	cluster_check();
	if (operator_restore())
		check_restored_image();
}

void story_begin(uint64_t seed, unsigned nodes)
{
	world.seed = seed;
	world.explain_failure = world.tracing ? print_all_tasks : NULL;
	processes_init();
	network_init();
	disk_init();
	unsigned drawn = DRAW_FROM(2, 2, 2, 3, 3, 3, 3, 4, 5);
	cluster_init(nodes ? nodes : drawn);
}

struct direction {
	task_function *function;
	void *argument;
};

static void direct(void *argument)
{
	struct direction *direction = argument;

	direction->function(direction->argument);
	world.finished = true;
}

void story_direct(task_function *function, void *argument)
{
	struct parameters parameters = cluster.parameters;
	struct direction direction = {function, argument};

	parameters.workers = 1;
	struct process *director = process_start(&cluster.hosts[DIRECTOR], DIRECTOR, &parameters);
	runtime_spawn(
		director->runtime,
		&(struct task_options){.name = "director", .stack_size = 8 * MIB, .detached = true},
		direct, &direction);
	world_run();
}

void story_run(uint64_t seed, const struct story_options *options)
{
	story.options = options;
	story_begin(seed, options->nodes);
	faults_init(options->faults);
	choose_workloads(options->workloads);
	unsigned drawn = one_in(LONG_RUN_ODDS) ? LONG_RUN_ROUNDS : draw_between(1, 3);
	story.rounds = options->rounds ? options->rounds : drawn;
	TRACE("%u instances on %s, each with %ld workers and %ld buffers", cluster.size,
	      cluster.one_host ? "one host" : "a host each", (long)cluster.parameters.workers,
	      (long)cluster.parameters.db_block_buffers);
	story_direct(tell_story, NULL);
}
