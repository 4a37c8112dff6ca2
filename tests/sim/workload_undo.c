/*
 * A snapshot waits while its undo is worn away: slots are reused, and the ring grows or wraps. It
 * must then show the row as it was, or be too old.
 */
#include <inttypes.h>

#include "tests/sim/workload.h"

#define BALLAST_SIZE 3000

static struct {
	bool is_busy;
	int version;
} relic;

static void tune(struct parameters *parameters)
{
	parameters->rollback_segments = 1;
	parameters->rollback_optimal_size = 0;
	cluster.reuses_slots_soon = one_in(2);
	if (!one_in(3)) {
		parameters->rollback_max_size = DRAW_FROM(128, 128, 256) * KIB;
		cluster.is_undo_short = true;
	}
}

static bool set_up(struct client *client)
{
	return client_run(client, "DROP TABLE IF EXISTS relic, ballast") &&
	       client_run(client, "CREATE TABLE relic (version int)") &&
	       client_run(client, "CREATE TABLE ballast (filler text)") &&
	       client_run(client, "INSERT INTO relic VALUES (0); INSERT INTO ballast VALUES ('')");
}

/* A block that has left the cache is not cleaned out at the commit. */
static bool renew_relic(struct client *writer)
{
	return client_run(writer, "BEGIN; UPDATE relic SET version = %d", ++relic.version) &&
	       (one_in(3) || client_run(writer, "ALTER SYSTEM FLUSH BUFFER_CACHE")) &&
	       client_commit(writer) == OUTCOME_COMMITTED;
}

static bool wear_undo(struct client *writer)
{
	struct bytes batch = {0};

	for (int64_t left = cluster.is_undo_short ? draw_between(20, 80) : draw_scaled(3, 30);
	     left > 0; left--)
		bytes_printf(&batch, "BEGIN; UPDATE ballast SET filler = repeat('%c', %d); COMMIT;",
			     left % 2 ? 'a' : 'b', BALLAST_SIZE);
	bool worked = client_run(writer, "%s", bytes_text(&batch));

	bytes_destroy(&batch);
	return worked;
}

static void outlast_undo(struct client *reader)
{
	struct client writer = client_elsewhere(reader);

	/* Other instances are told of its commits, and so seldom need the transaction table. */
	if (one_in(2))
		writer.home = reader->instance;
	/* Its renewal must not be overtaken by an earlier one that nobody waited for. */
	writer.never_hangs_up = true;
	client_connect(&writer);
	bool worked = renew_relic(&writer) &&
		      client_run(reader, "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) "
					 "FROM ballast");
	int expected = relic.version;

	worked = worked && (one_in(2) || renew_relic(&writer)) && wear_undo(&writer) &&
		 client_run(reader, "SELECT version FROM relic");
	REQUIRE(!worked || client_integer(reader, 0, 0) == expected,
		"invariant 7: instance %u shows an old snapshot version %s, not %d",
		reader->instance, client_text(reader, 0, 0), expected);
	client_disconnect(&writer);
	client_roll_back(reader);
}

static void step(struct client *client)
{
	if (relic.is_busy) {
		task_sleep(draw_scaled(MILLISECOND, 20 * MILLISECOND));
		return;
	}
	relic.is_busy = true;
	outlast_undo(client);
	/* Wearing undo is costly. */
	task_sleep(draw_scaled(300 * MILLISECOND, 2 * SECOND));
	relic.is_busy = false;
}

static void verify(struct client *client)
{
	/* Time for SMON to shrink the rings. */
	if (one_in(3))
		task_sleep(4500 * MILLISECOND);
	client_insist(client, "SELECT version FROM relic");
	REQUIRE(client->row_count == 1 && client_integer(client, 0, 0) <= relic.version,
		"the relic has %zu rows, or a version that nobody wrote", client->row_count);
}

const struct workload undo_workload = {"undo", set_up, step, verify, tune};
