/*
 * DDL beside DML. Tables come and go, so their extents are reused while others still cache them.
 * Rows are written in pairs that add up to nothing, and each names its table.
 */
#include "tests/sim/workload.h"

#define TABLES 3

/* No such table or index; it exists already; it changed under the statement's snapshot. */
#define RACES "42P01 42704 42P07 72000"

static int filler;

static bool set_up(struct client *client)
{
	filler = (int)DRAW_FROM(1, 1500);
	return true;
}

static void define(struct client *client, int table)
{
	switch (draw() % 8) {
	case 0:
		client_run(client, "DROP TABLE scratch%d", table);
		break;
	case 1:
		client_run(client, "TRUNCATE scratch%d", table);
		break;
	case 2:
	case 3:
		client_run(client, "CREATE INDEX scratch%d_by_pair ON scratch%d (pair)", table,
			   table);
		break;
	case 4:
		client_run(client, "DROP INDEX scratch%d_by_pair", table);
		break;
	default:
		client_run(client,
			   "CREATE TABLE scratch%d (pair int, amount int, home int, filler "
			   "char(%d))%s",
			   table, filler, draw_table_options().text);
	}
}

static bool insert_half(struct client *client, int table, int pair, int amount)
{
	return client_run(client, "INSERT INTO scratch%d VALUES (%d, %d, %d, 'x')", table, pair,
			  amount, table);
}

static void write_pairs(struct client *client, int table)
{
	bool worked = client_run(client, "BEGIN");

	for (int64_t count = draw_scaled(1, 6); worked && count > 0; count--) {
		int pair = (int)draw_between(0, 30), amount = (int)draw_between(1, 1000);

		worked = insert_half(client, table, pair, amount);
		dawdle();
		worked = worked && insert_half(client, table, pair, -amount);
	}
	end_transaction(client, worked);
}

static void read_pairs(struct client *client, int table)
{
	int64_t sum = 0;

	if (!client_run(client, "SELECT amount, home FROM scratch%d WHERE pair >= %d", table,
			(int)DRAW_FROM(0, 15)))
		return;
	for (size_t row = 0; row < client->row_count; row++) {
		sum += client_integer(client, row, 0);
		REQUIRE(client_integer(client, row, 1) == table,
			"scratch%d shows a row of another table", table);
	}
	REQUIRE(sum == 0, "invariant 6: instance %u shows half a pair in scratch%d",
		client->instance, table);
}

static void step(struct client *client)
{
	int table = (int)draw_between(0, TABLES - 1);

	client->tolerated = RACES;
	if (one_in(3))
		define(client, table);
	else if (one_in(2))
		write_pairs(client, table);
	else if (one_in(5))
		client_run(client, "DELETE FROM scratch%d WHERE pair = %d", table,
			   (int)draw_between(0, 30));
	else
		read_pairs(client, table);
	client->tolerated = NULL;
}

static void verify(struct client *client)
{
	client->tolerated = "42P01";
	for (int table = 0; table < TABLES; table++) {
		client_connect(client);
		read_pairs(client, table);
	}
	client->tolerated = NULL;
}

const struct workload ddl_workload = {"ddl", set_up, step, verify};
