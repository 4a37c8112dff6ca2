/*
 * Appends to lists, one row each. Every element is unique, so a list that is read tells exactly
 * which transactions the reader saw, and in which order. The rows grow, move and span blocks.
 */
#include "tests/sim/workload.h"

#define MOST_LISTS 12
#define MOST_WRITES 400

enum write_state {
	WRITE_OPEN,
	WRITE_COMMITTING, /* also for good, if the answer never came */
	WRITE_ACKNOWLEDGED,
	WRITE_ROLLED_BACK,
};

/* A transaction, which appends its number to each of some lists. */
struct write {
	enum write_state state;
	uint32_t lists;
	/* The tick of its acknowledgement, or of the first read to show it. */
	uint64_t certain_since;
};

static struct {
	int list_count, padding;
	uint64_t tick;
	struct write writes[MOST_WRITES];
	int write_count;
	int longest[MOST_LISTS][MOST_WRITES];
	int longest_size[MOST_LISTS];
} model;

/* What one snapshot showed. */
struct reading {
	uint64_t started;
	int own_write; /* or -1 */
	uint32_t lists;
	uint32_t found_in[MOST_WRITES];
};

static bool set_up(struct client *client)
{
	model.list_count = (int)DRAW_FROM(2, 5, MOST_LISTS);
	model.padding = (int)DRAW_FROM(0, 20, 120);
	bool worked = client_run(client, "DROP TABLE IF EXISTS lists") &&
		      client_run(client, "CREATE TABLE lists (id int PRIMARY KEY, items text)%s",
				 draw_table_options().text);
	for (int id = 0; worked && id < model.list_count; id++)
		worked = client_run(client, "INSERT INTO lists VALUES (%d, '')", id);
	return worked;
}

static void note_element(struct reading *reading, int list, int position, long number)
{
	REQUIRE(number >= 0 && number < model.write_count &&
			(model.writes[number].lists & 1U << list),
		"list %d holds %ld, which nobody appended", list, number);
	REQUIRE(!(reading->found_in[number] & 1U << list), "list %d holds %ld twice", list, number);
	reading->found_in[number] |= 1U << list;
	if (number == reading->own_write)
		return;

	struct write *write = &model.writes[number];
	REQUIRE(write->state != WRITE_OPEN && write->state != WRITE_ROLLED_BACK,
		"invariant 6: list %d shows %ld, which has not committed", list, number);
	if (position == model.longest_size[list])
		model.longest[list][model.longest_size[list]++] = (int)number;
	REQUIRE(model.longest[list][position] == number,
		"list %d has %ld at position %d, where %d was seen before", list, number, position,
		model.longest[list][position]);
}

static void note_rows(struct reading *reading, const struct client *client)
{
	for (size_t row = 0; row < client->row_count; row++) {
		int list = (int)client_integer(client, row, 0), position = 0;
		const char *items = client_text(client, row, 1);

		REQUIRE(list >= 0 && list < model.list_count && !(reading->lists & 1U << list),
			"list %d is unknown, or came twice", list);
		reading->lists |= 1U << list;
		for (char *end; *items; items = end + 1) {
			long number = strtol(items, &end, 10);

			REQUIRE(*end == ',', "list %d is garbled", list);
			note_element(reading, list, position++, number);
		}
	}
}

static void make_certain(struct write *write)
{
	if (!write->certain_since)
		write->certain_since = ++model.tick;
}

static void judge(const struct reading *reading, const struct client *client)
{
	REQUIRE(reading->lists == (1U << model.list_count) - 1, "instance %u misses a list",
		client->instance);
	for (int number = 0; number < model.write_count; number++) {
		struct write *write = &model.writes[number];
		uint32_t found = reading->found_in[number];

		REQUIRE(found == 0 || found == write->lists,
			"invariant 6: instance %u shows part of transaction %d", client->instance,
			number);
		if (number == reading->own_write) {
			REQUIRE(found, "transaction %d does not see its own appends", number);
			continue;
		}
		REQUIRE(found || !write->certain_since || write->certain_since > reading->started,
			"invariant 5: instance %u misses transaction %d, which was known to have "
			"committed before the read began",
			client->instance, number);
		if (found)
			make_certain(write);
	}
}

static bool read_at_once(struct client *client, int own_write)
{
	struct reading reading = {.started = model.tick, .own_write = own_write};

	if (!client_run(client, "SELECT id, items FROM lists%s", one_in(2) ? "" : " WHERE id >= 0"))
		return false;
	note_rows(&reading, client);
	judge(&reading, client);
	return true;
}

static void read_one_by_one(struct client *client)
{
	struct reading reading = {.started = model.tick, .own_write = -1};
	bool worked = client_run(client, "BEGIN ISOLATION LEVEL REPEATABLE READ");

	client->tolerated = "72000";
	for (int list = 0; worked && list < model.list_count; list++) {
		worked = client_run(client, "SELECT id, items FROM lists WHERE id = %d", list);
		if (worked)
			note_rows(&reading, client);
		dawdle();
	}
	client->tolerated = NULL;
	if (worked)
		judge(&reading, client);
	end_transaction(client, worked);
}

static bool append_all(struct client *client, int number)
{
	for (int list = 0; list < model.list_count; list++) {
		if (!(model.writes[number].lists & 1U << list))
			continue;
		if (!client_run(client, "UPDATE lists SET items = items || '%0*d,' WHERE id = %d",
				model.padding, number, list))
			return false;
		REQUIRE(client_affected(client) == 1, "the append to list %d gave \"%s\"", list,
			client->tag);
		dawdle();
	}
	return true;
}

static void append(struct client *client)
{
	int number = model.write_count++;
	struct write *write = &model.writes[number];
	bool has_one_snapshot = one_in(4);

	for (int64_t count = draw_between(1, 3); count > 0; count--)
		write->lists |= 1U << draw_between(0, model.list_count - 1);
	client->tolerated = has_one_snapshot ? "40001 72000" : NULL;
	bool commits = client_run(client, "BEGIN%s",
				  has_one_snapshot ? " ISOLATION LEVEL REPEATABLE READ" : "") &&
		       append_all(client, number) &&
		       (has_one_snapshot || one_in(2) || read_at_once(client, number)) &&
		       !one_in(8);
	write->state = commits ? WRITE_COMMITTING : WRITE_ROLLED_BACK;
	enum outcome outcome = commits ? client_commit(client) : client_roll_back(client);
	client->tolerated = NULL;

	if (outcome == OUTCOME_COMMITTED) {
		write->state = WRITE_ACKNOWLEDGED;
		make_certain(write);
	} else if (outcome == OUTCOME_ROLLED_BACK) {
		REQUIRE(!write->certain_since, "transaction %d was seen, and then rolled back",
			number);
		write->state = WRITE_ROLLED_BACK;
	}
}

static void step(struct client *client)
{
	if (one_in(8))
		read_one_by_one(client);
	else if (one_in(2) || model.write_count == MOST_WRITES)
		read_at_once(client, -1);
	else
		append(client);
}

static void verify(struct client *client)
{
	do
		client_connect(client);
	while (!read_at_once(client, -1));
}

const struct workload lists_workload = {"lists", set_up, step, verify};
