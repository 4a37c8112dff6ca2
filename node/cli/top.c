/* `paraserv top`: a live view of the cluster, made of two samples of its GV$ views. */
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "node/cli/client.h"
#include "node/cli/command.h"
#include "node/cli/process.h"
#include "node/cli/tool.h"

#define CLEAR_SCREEN "\033[H\033[J"
#define TOP_WAITS 5
#define BLOCKER_LINES 12

enum sample_part {
	STATISTICS,
	WAITS,
	HOT_BLOCKS,
	SESSIONS,
	PART_COUNT
};

/* The first two have an instance, a name and counters. */
static const char *const queries[PART_COUNT] = {
	[STATISTICS] = "select inst_id, name, value from gv$sysstat",
	[WAITS] = "select inst_id, event, total_waits, time_waited_micro from gv$system_event "
		  "where wait_class <> 'Idle'",
	[HOT_BLOCKS] = "select block#, objd, sum(forced_writes) from gv$bh where forced_writes > 0 "
		       "group by block#, objd order by 3 desc, 1 limit 5",
	[SESSIONS] = "select sid, blocking_session, event, wait_time_micro from gv$session",
};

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

struct sample {
	nanoseconds taken;
	PGresult *parts[PART_COUNT];
};

static void sample_clear(struct sample *sample)
{
	for (size_t i = 0; i < PART_COUNT; i++)
		PQclear(sample->parts[i]);
	*sample = (struct sample){0};
}

/* A connection that fails is dropped, and the next sample finds a survivor. */
static struct error *take_sample(const struct cluster *cluster, PGconn **connection,
				 struct sample *sample)
{
	struct error *error = *connection ? NULL : client_connect(cluster, NO_INSTANCE, connection);

	sample->taken = thread_now();
	for (size_t i = 0; !error && i < PART_COUNT; i++)
		error = client_query(*connection, queries[i], &sample->parts[i]);
	if (error) {
		sample_clear(sample);
		PQfinish(*connection);
		*connection = NULL;
	}
	return error;
}

/* -1 if there is no such row. */
static int64_t counter(const PGresult *rows, int64_t instance, const char *name, int column)
{
	for (int row = 0; row < PQntuples(rows); row++)
		if (strcmp(PQgetvalue(rows, row, 1), name) == 0 &&
		    client_integer(rows, row, 0) == instance)
			return client_integer(rows, row, column);
	return -1;
}

/* -1 unless both samples have the counter from the same life of its instance. */
static double per_second(const struct sample *old, const struct sample *new, enum sample_part part,
			 int64_t instance, const char *name, int column)
{
	int64_t before = counter(old->parts[part], instance, name, column);
	int64_t after = counter(new->parts[part], instance, name, column);

	if (before < 0 || after < before)
		return -1;
	return (double)(after - before) * SECOND / (double)(new->taken - old->taken);
}

static void print_figure(double figure)
{
	if (figure < 0)
		printf(" %9s", "-");
	else
		printf(" %9.0f", figure);
}

static void print_instances(const struct cgs_status *status, const struct sample *old,
			    const struct sample *new)
{
	printf("Incarnation %" PRIu64 ", members %s\n\n%4s %-13s %9s", status->incarnation,
	       instance_set_format(status->members).text, "inst", "state", "sessions");
	for (size_t i = 0; i < ARRAY_SIZE(rates); i++)
		printf(" %9s", rates[i].heading);
	putchar('\n');
	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++) {
		const struct cgs_slot_status *slot = &status->slots[instance];

		if (!slot->used)
			continue;
		printf("%4u %-13s", instance, cgs_state_name(slot->state));
		print_figure(
			(double)counter(new->parts[STATISTICS], instance, "logons current", 2));
		for (size_t i = 0; i < ARRAY_SIZE(rates); i++)
			print_figure(
				per_second(old, new, STATISTICS, instance, rates[i].statistic, 2));
		putchar('\n');
		if (slot->state != CGS_STATE_DOWN && *slot->waiting_for)
			printf("     waiting for: %s\n", slot->waiting_for);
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

static void print_waits(const struct sample *old, const struct sample *new)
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
	printf("\n%-48s %9s %9s %9s\n", "Top waits", "waits/s", "ms/s", "ms each");
	for (size_t i = 0; i < MIN(count, TOP_WAITS); i++)
		printf("%-48.48s %9.0f %9.0f %9.2f\n", events[i].event, events[i].waits,
		       events[i].microseconds / 1000,
		       events[i].microseconds / 1000 / events[i].waits);
	free(events);
}

static void print_hot_blocks(const PGresult *rows)
{
	printf("\n%-14s %9s %9s\n", "Hottest blocks", "object", "pings");
	for (int row = 0; row < PQntuples(rows); row++)
		printf("%14s %9s %9s\n", PQgetvalue(rows, row, 0), PQgetvalue(rows, row, 1),
		       PQgetvalue(rows, row, 2));
}

/* Each session has one blocker, so what hangs from an unblocked session is a tree. */
static void print_waiters(const PGresult *rows, int64_t blocker, int depth, int *lines_left)
{
	for (int row = 0; row < PQntuples(rows) && *lines_left > 0; row++) {
		if (client_integer(rows, row, 1) != blocker)
			continue;
		printf("%*ssession %s has waited %.1f s: %s\n", 2 * depth, "",
		       PQgetvalue(rows, row, 0), (double)client_integer(rows, row, 3) / 1e6,
		       PQgetvalue(rows, row, 2));
		--*lines_left;
		print_waiters(rows, client_integer(rows, row, 0), depth + 1, lines_left);
	}
}

static bool blocks_another(const PGresult *rows, int64_t sid)
{
	for (int row = 0; row < PQntuples(rows); row++)
		if (client_integer(rows, row, 1) == sid)
			return true;
	return false;
}

static void print_blockers(const PGresult *rows)
{
	int lines_left = BLOCKER_LINES;

	puts("\nBlockers");
	for (int row = 0; row < PQntuples(rows) && lines_left > 0; row++) {
		int64_t sid = client_integer(rows, row, 0);

		if (!PQgetisnull(rows, row, 1) || !blocks_another(rows, sid))
			continue;
		printf("session %" PRId64 ": %s\n", sid, PQgetvalue(rows, row, 2));
		lines_left--;
		print_waiters(rows, sid, 1, &lines_left);
	}
}

static struct error *draw(const struct cluster *cluster, const struct sample *old,
			  const struct sample *new, const struct error *trouble)
{
	struct cgs_status status;

	TRY(tool_read_status(cluster, &status));
	fputs(isatty(STDOUT_FILENO) ? CLEAR_SCREEN : "\n", stdout);
	print_instances(&status, old, new);
	if (trouble) {
		printf("\n%s\n", trouble->message);
	} else {
		print_waits(old, new);
		print_hot_blocks(new->parts[HOT_BLOCKS]);
		print_blockers(new->parts[SESSIONS]);
	}
	fflush(stdout);
	return NULL;
}

struct error *command_top(struct cluster *cluster, const struct invocation *invocation)
{
	PGconn *connection = NULL;
	struct sample old = {0};
	struct error *error = take_sample(cluster, &connection, &old);

	/* A screen is written in one piece, or it would flicker. */
	setvbuf(stdout, NULL, _IOFBF, 0);
	for (unsigned shown = 0; !error && (invocation->count == 0 || shown < invocation->count);
	     shown++) {
		struct sample new = {0};

		thread_sleep(MAX(invocation->interval, 1) * SECOND);
		struct error *trouble = take_sample(cluster, &connection, &new);

		error = draw(cluster, &old, &new, trouble);
		error_free(trouble);
		sample_clear(&old);
		old = new;
	}
	sample_clear(&old);
	PQfinish(connection);
	return error;
}
