/*
 * One client on each instance commits updates of one row. A given share of them goes to a table
 * that all use, and the rest to the instance's own.
 */
#include "tests/sim/measure.h"

#include <stdio.h>

#include "tests/sim/client.h"
#include "tests/sim/disk.h"
#include "tests/sim/network.h"
#include "tests/sim/story.h"

#define ROWS 64
#define TRANSACTIONS 50 /* of each client, to warm up and again to measure */
#define SHARED_TABLE 0

static struct {
	unsigned shared_percent;
	unsigned busy_clients;
	struct client clients[MAX_INSTANCES + 1];
} measurement;

static void create_table(struct client *client, unsigned table)
{
	client_insist(client,
		      "CREATE TABLE counters%u (id int PRIMARY KEY, hits int, filler char(1000))",
		      table);
	for (int id = 0; id < ROWS; id++)
		client_insist(client, "INSERT INTO counters%u VALUES (%d, 0, '')", table, id);
}

static void create_own_table(void *argument)
{
	struct client *client = argument;

	create_table(client, client->home);
	measurement.busy_clients--;
}

static void update_rows(void *argument)
{
	struct client *client = argument;

	for (int count = 0; count < TRANSACTIONS; count++) {
		unsigned table =
			draw() % 100 < measurement.shared_percent ? SHARED_TABLE : client->home;

		client_insist(client, "UPDATE counters%u SET hits = hits + 1 WHERE id = %d", table,
			      (int)draw_between(0, ROWS - 1));
	}
	measurement.busy_clients--;
}

static bool are_clients_done(void)
{
	return measurement.busy_clients == 0;
}

static void on_each_instance(task_function *function)
{
	FOR_EACH_INSTANCE(id, cluster.all) {
		measurement.clients[id].number = measurement.clients[id].home = id;
		measurement.busy_clients++;
		task_spawn(&(struct task_options){.name = "client", .detached = true}, function,
			   &measurement.clients[id]);
	}
	story_await("the load", are_clients_done);
}

static int64_t count_frames(void)
{
	int64_t frames = 0;

	FOR_EACH_INSTANCE(id, cluster.all)
		frames += stat_of_runtime(cluster.lives[id]->process->runtime,
					  STAT_INTERCONNECT_FRAMES_SENT);
	return frames;
}

/* From the kill until all survivors have finished; the kernel's FIN tells them at once. */
static nanoseconds time_reconfiguration(void)
{
	uint64_t before = cluster.newest_incarnation;
	nanoseconds killed = world.now;

	process_end(cluster.lives[cluster.size]->process, "killed");
	FOR_EACH_INSTANCE(id, members_in(MEMBER_OPEN)) {
		while (cluster.lives[id]->completed_incarnation <= before) {
			REQUIRE(world.now < killed + 60 * SECOND,
				"invariant 12: no end to the reconfiguration");
			task_sleep(100 * MICROSECOND);
		}
	}
	return world.now - killed;
}

static void measure(void *unused)
{
	cluster_format();
	invariants_watch(&(struct following){0});
	story_await("the start", NULL);
	on_each_instance(create_own_table);
	create_table(&measurement.clients[1], SHARED_TABLE);
	on_each_instance(update_rows);
	int64_t frames = -count_frames();
	on_each_instance(update_rows);
	frames += count_frames();
	nanoseconds pause = time_reconfiguration();
	printf("| %u | %u%% | %.1f | %.0f |\n", cluster.size, measurement.shared_percent,
	       (double)frames / (TRANSACTIONS * cluster.size), (double)pause / MILLISECOND);
}

void measure_run(uint64_t seed, unsigned nodes, unsigned shared_percent)
{
	struct parameters *parameters = &cluster.parameters;

	story_begin(seed, nodes);
	cluster_reshape(true);
	parameters->workers = 2;
	parameters->log_archive_dest[0] = '\0';
	parameters->heartbeat_timeout = 3000;
	parameters->db_block_buffers = 1024;
	parameters->log_file_size = 8 * MIB;
	parameters->log_checkpoint_interval = 4 * MIB;
	parameters->log_checkpoint_timeout = 30;
	parameters->rollback_segments = 1;
	parameters->_fairness_threshold = 4;
	network.least_delay = network.most_delay = 50 * MICROSECOND;
	network.window = 4 * MIB;
	disk.least_delay = disk.most_delay = 200 * MICROSECOND;
	measurement.shared_percent = shared_percent;
	story_direct(measure, NULL);
}
