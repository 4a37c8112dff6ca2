/*
 * Index churn. Keys are long, so leaves split often. Each client owns keys that interleave with the
 * others', and knows exactly what they hold. All clients also fight over a few unique names.
 */
#include "tests/sim/workload.h"

#define KEYS 40
#define NAMES 6
#define ABSENT 0

struct holdings {
	int values[KEYS];
	int version; /* as its row in `versions` says */
};

static struct {
	int padding;
	bool has_row[MOST_CLIENTS];
	struct holdings holdings[MOST_CLIENTS];
} model;

/* A key's literal in a format, and the arguments for it. */
#define KEY "'%03d %03u %0*d'"
#define KEY_OF(client, key) key, (client)->number, model.padding, 0

static bool set_up(struct client *client)
{
	model.padding = (int)DRAW_FROM(1, 200, 900);
	return client_run(client, "DROP TABLE IF EXISTS entries, versions, names") &&
	       client_run(client,
			  "CREATE TABLE entries (key text PRIMARY KEY, owner int, value int)%s",
			  draw_table_options().text) &&
	       client_run(client, "CREATE INDEX entries_by_owner ON entries (owner, value)") &&
	       client_run(client, "CREATE TABLE versions (owner int PRIMARY KEY, version int)") &&
	       client_run(client, "CREATE TABLE names (name int PRIMARY KEY)");
}

static void require_holdings(const struct client *client, const struct holdings *holdings,
			     int first, int end)
{
	size_t row = 0;

	for (int key = first; key < end; key++) {
		if (holdings->values[key] == ABSENT)
			continue;
		REQUIRE(row < client->row_count && client_integer(client, row, 0) == key &&
				client_integer(client, row, 1) == holdings->values[key],
			"instance %u does not show key %d of client %u with the value %d",
			client->instance, key, client->number, holdings->values[key]);
		row++;
	}
	REQUIRE(row == client->row_count, "instance %u shows client %u a key that it does not have",
		client->instance, client->number);
}

static bool read_range(struct client *client, const struct holdings *holdings)
{
	int first = (int)draw_between(0, KEYS - 1);
	int end = (int)draw_between(first, KEYS);

	/* The sum keeps the planner off the index on the owner. */
	if (!client_run(client,
			"SELECT key, value FROM entries WHERE key >= '%03d' AND key < '%03d' AND "
			"owner%s = %u ORDER BY key",
			first, end, one_in(2) ? " + 0" : "", client->number))
		return false;
	require_holdings(client, holdings, first, end);
	return true;
}

/* A statement that breaks uniqueness fails alone, and the transaction goes on. */
static bool settle_clash(struct client *client, bool worked, bool must_clash)
{
	bool clashed = client_failed_with(client, "23505");

	REQUIRE(!(worked && must_clash), "instance %u let client %u make a duplicate key",
		client->instance, client->number);
	REQUIRE(!clashed || must_clash, "instance %u refused client %u a free key",
		client->instance, client->number);
	return worked || clashed;
}

static bool require_affected(const struct client *client, bool worked, bool exists)
{
	REQUIRE(!worked || client_affected(client) == exists,
		"client %u expected to change %d rows, and got \"%s\"", client->number, exists,
		client->tag);
	return worked;
}

static bool change(struct client *client, struct holdings *holdings)
{
	int key = (int)draw_between(0, KEYS - 1), other = (int)draw_between(0, KEYS - 1);
	int value = (int)draw_between(1, 1000), *held = &holdings->values[key];
	bool exists = *held != ABSENT, worked;

	switch (draw() % 5) {
	case 0:
		worked = client_run(client, "DELETE FROM entries WHERE key = " KEY,
				    KEY_OF(client, key));
		*held = ABSENT;
		return require_affected(client, worked, exists);
	case 1:
		worked = client_run(client, "UPDATE entries SET value = %d WHERE key = " KEY, value,
				    KEY_OF(client, key));
		*held = exists ? value : ABSENT;
		return require_affected(client, worked, exists);
	case 2: {
		bool must_clash = exists && other != key && holdings->values[other] != ABSENT;

		worked = client_run(client, "UPDATE entries SET key = " KEY " WHERE key = " KEY,
				    KEY_OF(client, other), KEY_OF(client, key));
		if (exists && other != key && !must_clash) {
			holdings->values[other] = *held;
			*held = ABSENT;
		}
		return settle_clash(client, require_affected(client, worked, exists), must_clash);
	}
	default:
		worked = client_run(client, "INSERT INTO entries VALUES (" KEY ", %u, %d)",
				    KEY_OF(client, key), client->number, value);
		*held = exists ? *held : value;
		return settle_clash(client, worked, exists);
	}
}

/* The transaction in doubt holds the lock on this row until its fate is sealed. */
static bool has_committed(struct client *client, int version)
{
	client_insist(client, "UPDATE versions SET version = version WHERE owner = %u",
		      client->number);
	client_insist(client, "SELECT version FROM versions WHERE owner = %u", client->number);
	return client_integer(client, 0, 0) == version;
}

static bool change_and_take_back(struct client *client, struct holdings draft)
{
	return client_run(client, "SAVEPOINT before") && change(client, &draft) &&
	       change(client, &draft) && client_run(client, "ROLLBACK TO before");
}

static bool act(struct client *client, struct holdings *draft)
{
	if (one_in(6))
		return read_range(client, draft);
	return one_in(10) ? change_and_take_back(client, *draft) : change(client, draft);
}

static void churn(struct client *client)
{
	struct holdings *committed = &model.holdings[client->number];
	struct holdings draft = *committed;

	client->tolerated = "23505";
	if (!model.has_row[client->number]) {
		model.has_row[client->number] =
			client_run(client, "INSERT INTO versions VALUES (%u, 0)", client->number) ||
			client_failed_with(client, "23505");
		return;
	}
	bool worked = client_run(client, "BEGIN") &&
		      client_run(client, "UPDATE versions SET version = %d WHERE owner = %u",
				 ++draft.version, client->number);
	for (int64_t count = draw_scaled(1, 12); worked && count > 0; count--)
		worked = act(client, &draft);
	dawdle();
	enum outcome outcome = end_transaction(client, worked);
	if (outcome == OUTCOME_COMMITTED ||
	    (outcome == OUTCOME_UNKNOWN && has_committed(client, draft.version)))
		*committed = draft;
}

static void require_unique_names(const struct client *client)
{
	for (size_t row = 1; row < client->row_count; row++)
		REQUIRE(client_integer(client, row - 1, 0) < client_integer(client, row, 0),
			"instance %u shows the name %s twice", client->instance,
			client_text(client, row, 0));
}

static void fight_over_a_name(struct client *client)
{
	int name = (int)draw_between(1, NAMES);
	bool worked = client_run(client, "BEGIN");

	client->tolerated = "23505";
	if (one_in(3))
		worked = worked && client_run(client, "DELETE FROM names WHERE name = %d", name);
	else
		worked = worked && client_run(client, "INSERT INTO names VALUES (%d)", name);
	dawdle();
	end_transaction(client, worked);
	if (client_run(client, "SELECT name + 0 FROM names ORDER BY 1"))
		require_unique_names(client);
}

static void step(struct client *client)
{
	if (one_in(4))
		fight_over_a_name(client);
	else if (one_in(4))
		read_range(client, &model.holdings[client->number]);
	else
		churn(client);
	client->tolerated = NULL;
}

static void verify(struct client *client)
{
	unsigned own_number = client->number;

	for (client->number = 0; client->number < MOST_CLIENTS; client->number++) {
		if (!model.has_row[client->number])
			continue;
		client_insist(client,
			      "SELECT key, value FROM entries WHERE owner = %u ORDER BY key",
			      client->number);
		require_holdings(client, &model.holdings[client->number], 0, KEYS);
	}
	client->number = own_number;
	client_insist(client, "SELECT name + 0 FROM names ORDER BY 1");
	require_unique_names(client);
}

const struct workload index_workload = {"index", set_up, step, verify};
