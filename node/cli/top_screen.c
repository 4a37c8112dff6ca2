/* One screen of `paraserv top`. */
#include <inttypes.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "node/cli/top.h"

#define CLEAR_SCREEN "\033[H\033[J"
#define TOP_WAITS 5
#define TOP_BLOCKS 5
#define BLOCKER_LINES 12

static const struct {
	const char *heading;
	const char *statistic;
} rates[] = {
	{"commits/s", "user commits"},
	{"CR sent/s", "global cache cr blocks served"},
	{"CR got/s", "global cache cr blocks received"},
	{"pings/s", "global cache pings"},
	{"reads/s", "physical reads"},
};

/* -1 if there is no such row. */
static int64_t counter(const PGresult *rows, int64_t number, const char *name, int column)
{
	for (int row = 0; row < PQntuples(rows); row++)
		if (strcmp(PQgetvalue(rows, row, 1), name) == 0 &&
		    client_integer(rows, row, 0) == number)
			return client_integer(rows, row, column);
	return -1;
}

/* -1 unless both samples have the counter from the same life of its instance. */
static double per_second(const struct sample *old, const struct sample *new, enum sample_part part,
			 int64_t number, const char *name, int column)
{
	int64_t before = counter(old->parts[part], number, name, column);
	int64_t after = counter(new->parts[part], number, name, column);

	if (before < 0 || after < before)
		return -1;
	return (double)(after - before) * SECOND / (double)(new->taken - old->taken);
}

static void print_figure(struct bytes *screen, double figure)
{
	if (figure < 0)
		bytes_printf(screen, " %9s", "-");
	else
		bytes_printf(screen, " %9.0f", figure);
}

static void print_instances(struct bytes *screen, const struct cgs_status *status,
			    const struct sample *old, const struct sample *new)
{
	bytes_printf(screen, "Incarnation %" PRIu64 ", members %s\n\n%4s %-13s %9s",
		     status->incarnation, instance_set_format(status->members).text, "inst",
		     "state", "sessions");
	for (size_t i = 0; i < ARRAY_SIZE(rates); i++)
		bytes_printf(screen, " %9s", rates[i].heading);
	bytes_append_byte(screen, '\n');
	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++) {
		const struct cgs_slot_status *slot = &status->slots[instance];

		if (!slot->used)
			continue;
		bytes_printf(screen, "%4u %-13s", instance, cgs_state_name(slot->state));
		print_figure(screen, (double)counter(new->parts[STATISTICS], instance,
						     "logons current", 2));
		for (size_t i = 0; i < ARRAY_SIZE(rates); i++)
			print_figure(screen, per_second(old, new, STATISTICS, instance,
							rates[i].statistic, 2));
		bytes_append_byte(screen, '\n');
		if (slot->state != CGS_STATE_DOWN && *slot->waiting_for)
			bytes_printf(screen, "     waiting for: %s\n", slot->waiting_for);
	}
}

struct wait_rate {
	const char *event;
	double waits, microseconds;
};

static int by_time_waited(const void *left, const void *right)
{
	const struct wait_rate *a = left, *b = right;

	return (a->microseconds < b->microseconds) - (a->microseconds > b->microseconds);
}

static void print_waits(struct bytes *screen, const struct sample *old, const struct sample *new)
{
	const PGresult *rows = new->parts[WAITS];
	struct wait_rate *events = xcalloc((size_t)PQntuples(rows) + 1, sizeof(*events));
	size_t count = 0;

	for (int row = 0; row < PQntuples(rows); row++) {
		const char *event = PQgetvalue(rows, row, 1);
		int64_t instance = client_integer(rows, row, 0);
		double waits = per_second(old, new, WAITS, instance, event, 2);
		size_t i = 0;

		if (waits <= 0)
			continue;
		while (i < count && strcmp(events[i].event, event) != 0)
			i++;
		count = MAX(count, i + 1);
		events[i].event = event;
		events[i].waits += waits;
		events[i].microseconds += per_second(old, new, WAITS, instance, event, 3);
	}
	qsort(events, count, sizeof(*events), by_time_waited);
	bytes_printf(screen, "\n%-48s %9s %9s %9s\n", "Top waits", "waits/s", "ms/s", "ms each");
	for (size_t i = 0; i < MIN(count, TOP_WAITS); i++)
		bytes_printf(screen, "%-48.48s %9.0f %9.0f %9.2f\n", events[i].event,
			     events[i].waits, events[i].microseconds / 1000,
			     events[i].microseconds / 1000 / events[i].waits);
	free(events);
}

struct block_rate {
	int row;
	double pings;
};

static int by_pings(const void *left, const void *right)
{
	const struct block_rate *a = left, *b = right;

	return a->pings != b->pings ? (a->pings < b->pings) - (a->pings > b->pings)
				    : a->row - b->row;
}

static void print_hot_blocks(struct bytes *screen, const struct sample *old,
			     const struct sample *new)
{
	const PGresult *rows = new->parts[HOT_BLOCKS];
	int count = PQntuples(rows);
	struct block_rate *blocks = xcalloc((size_t)count + 1, sizeof(*blocks));

	for (int row = 0; row < count; row++)
		blocks[row] = (struct block_rate){row, per_second(old, new, HOT_BLOCKS,
								  client_integer(rows, row, 0),
								  PQgetvalue(rows, row, 1), 2)};
	qsort(blocks, (size_t)count, sizeof(*blocks), by_pings);
	bytes_printf(screen, "\n%-48s %9s %9s %9s\n", "Hottest blocks", "block", "pings/s",
		     "pings");
	for (int i = 0; i < MIN(count, TOP_BLOCKS); i++) {
		int row = blocks[i].row;

		bytes_printf(screen, "%-48.48s %9s", PQgetvalue(rows, row, 1),
			     PQgetvalue(rows, row, 0));
		print_figure(screen, blocks[i].pings);
		bytes_printf(screen, " %9s\n", PQgetvalue(rows, row, 2));
	}
	free(blocks);
}

/* Each session has one blocker, so what hangs from an unblocked session is a tree. */
static void print_waiters(struct bytes *screen, const PGresult *rows, int64_t blocker, int depth,
			  int *lines_left)
{
	for (int row = 0; row < PQntuples(rows) && *lines_left > 0; row++) {
		if (client_integer(rows, row, 1) != blocker)
			continue;
		bytes_printf(screen, "%*ssession %s has waited %.1f s: %s\n", 2 * depth, "",
			     PQgetvalue(rows, row, 0), (double)client_integer(rows, row, 3) / 1e6,
			     PQgetvalue(rows, row, 2));
		--*lines_left;
		print_waiters(screen, rows, client_integer(rows, row, 0), depth + 1, lines_left);
	}
}

static bool blocks_another(const PGresult *rows, int64_t sid)
{
	for (int row = 0; row < PQntuples(rows); row++)
		if (client_integer(rows, row, 1) == sid)
			return true;
	return false;
}

static void print_blockers(struct bytes *screen, const PGresult *rows)
{
	int lines_left = BLOCKER_LINES;

	bytes_append_text(screen, "\nBlockers\n");
	for (int row = 0; row < PQntuples(rows) && lines_left > 0; row++) {
		int64_t sid = client_integer(rows, row, 0);

		if (!PQgetisnull(rows, row, 1) || !blocks_another(rows, sid))
			continue;
		bytes_printf(screen, "session %" PRId64 ": %s\n", sid, PQgetvalue(rows, row, 2));
		lines_left--;
		print_waiters(screen, rows, sid, 1, &lines_left);
	}
}

/* What does not fit is cut off, or the first lines would scroll away. */
static void show_on_terminal(const char *text)
{
	struct winsize size = {0};

	if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0 || size.ws_row == 0 || size.ws_col == 0)
		size = (struct winsize){.ws_row = 24, .ws_col = 80};
	fputs(CLEAR_SCREEN, stdout);
	for (int row = 1; row <= size.ws_row && *text; row++) {
		int length = (int)strcspn(text, "\n");

		printf("%.*s%s", MIN(length, size.ws_col), text, row < size.ws_row ? "\n" : "");
		text += length + 1;
	}
}

void top_draw(const struct cgs_status *status, const struct sample *old, const struct sample *new,
	      const char *trouble)
{
	struct bytes screen = {0};

	print_instances(&screen, status, old, new);
	if (trouble) {
		bytes_printf(&screen, "\n%s\n", trouble);
	} else {
		print_waits(&screen, old, new);
		print_hot_blocks(&screen, old, new);
		print_blockers(&screen, new->parts[SESSIONS]);
	}
	if (isatty(STDOUT_FILENO))
		show_on_terminal(bytes_text(&screen));
	else
		printf("\n%s", bytes_text(&screen));
	fflush(stdout);
	bytes_destroy(&screen);
}
