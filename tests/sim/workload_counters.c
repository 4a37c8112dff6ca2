/*
 * Counters in one block, which SERIALIZABLE transactions read and then write back. No update is
 * lost, 40001 comes only if that very row has changed, and READ ONLY changes nothing.
 */
#include <inttypes.h>

#include "tests/sim/rare.h"
#include "tests/sim/workload.h"

#define COUNTERS 4

struct bounds {
	int64_t values[COUNTERS];
};

static struct {
	struct bounds least;		/* the highest values whose commit was acknowledged */
	struct bounds most;		/* and was asked for */
	struct bytes written[COUNTERS]; /* the acknowledged values */
} model;

static bool set_up(struct client *client)
{
	return client_run(client, "DROP TABLE IF EXISTS counters") &&
	       client_run(client, "CREATE TABLE counters (id int, value int)%s",
			  draw_table_options().text) &&
	       client_run(client,
			  "INSERT INTO counters SELECT id, 0 FROM generate_series(0, %d) id",
			  COUNTERS - 1);
}

static bool read_all(struct client *client, struct bounds *seen)
{
	if (!client_run(client, "SELECT value FROM counters ORDER BY id"))
		return false;
	for (int id = 0; id < COUNTERS; id++)
		seen->values[id] = client_integer(client, id, 0);
	return true;
}

static bool take_snapshot(struct client *client, struct bounds *seen)
{
	struct bounds least = model.least;

	if (!read_all(client, seen))
		return false;
	for (int id = 0; id < COUNTERS; id++) {
		REQUIRE(seen->values[id] >= least.values[id],
			"invariant 5: instance %u shows counter %d at %" PRId64 ", after %" PRId64
			" was acknowledged",
			client->instance, id, seen->values[id], least.values[id]);
		REQUIRE(seen->values[id] <= model.most.values[id],
			"invariant 6: instance %u shows counter %d at a value not yet committed",
			client->instance, id);
	}
	return true;
}

static bool read_again(struct client *client, const struct bounds *expected)
{
	struct bounds seen;

	if (!read_all(client, &seen))
		return false;
	REQUIRE(memcmp(&seen, expected, sizeof(seen)) == 0,
		"invariant 6: the snapshot of session %u has moved", client->login->sid);
	return true;
}

static void note_commit(int id, int64_t value)
{
	struct bytes *written = &model.written[id];

	for (size_t at = 0; at < written->size; at += sizeof(value))
		REQUIRE(memcmp(written->data + at, &value, sizeof(value)) != 0,
			"an update is lost: two transactions raised counter %d to %" PRId64, id,
			value);
	bytes_append(written, &value, sizeof(value));
	model.least.values[id] = MAX(model.least.values[id], value);
}

static void increment(struct client *client)
{
	int id = (int)draw_between(0, COUNTERS - 1);
	struct bounds seen = {0};
	bool worked = client_run(client, "BEGIN ISOLATION LEVEL SERIALIZABLE") &&
		      take_snapshot(client, &seen);
	int64_t value = ++seen.values[id];

	dawdle();
	client->tolerated = "40001";
	worked = worked &&
		 client_run(client, "UPDATE counters SET value = %" PRId64 " WHERE id = %d", value,
			    id);
	client->tolerated = NULL;
	if (client_failed_with(client, "40001")) {
		rare_note(RARE_SERIALIZATION_FAILURE);
		REQUIRE(model.most.values[id] >= value,
			"instance %u reports 40001 for counter %d, which has not changed",
			client->instance, id);
	}
	REQUIRE(!client_failed_with(client, "40P01"), "a false alarm over one row: %s",
		client->detail);
	dawdle();
	if (!worked || (one_in(3) && !read_again(client, &seen)) || one_in(8)) {
		client_roll_back(client);
		return;
	}
	model.most.values[id] = MAX(model.most.values[id], value);
	if (client_commit(client) == OUTCOME_COMMITTED)
		note_commit(id, value);
}

static void only_read(struct client *client)
{
	struct bounds seen;
	bool worked = client_run(client, "BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY") &&
		      take_snapshot(client, &seen);

	if (worked) {
		client->tolerated = "25006";
		REQUIRE(!client_run(client, one_in(2) ? "UPDATE counters SET value = -1"
						      : "SELECT id FROM counters FOR UPDATE"),
			"instance %u lets a READ ONLY transaction write", client->instance);
		client->tolerated = NULL;
		task_sleep(draw_scaled(MILLISECOND, 100 * MILLISECOND));
	}
	end_transaction(client, worked && read_again(client, &seen));
}

static void step(struct client *client)
{
	if (one_in(5))
		only_read(client);
	else
		increment(client);
}

static void verify(struct client *client)
{
	struct bounds seen;

	do
		client_connect(client);
	while (!take_snapshot(client, &seen));
}

const struct workload counters_workload = {"counters", set_up, step, verify};
