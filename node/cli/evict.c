/* `paraserv evict`: causes a fault, and tells how the survivors dealt with it. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>

#include "node/cli/client.h"
#include "node/cli/command.h"
#include "node/cli/process.h"
#include "node/cli/tool.h"

#define POLL_INTERVAL (10 * MILLISECOND)
#define RECOVERY_PATIENCE (300 * SECOND)
#define ROLLBACK_PATIENCE (30 * SECOND)
#define STEP_SUFFIX "_ms"

static struct error *signal_instance(const struct cluster *cluster, instance_id victim, int signal)
{
	struct process process;

	TRY(process_find(cluster, victim, &process));
	if (!process.running)
		return error_new("55000", "instance %u is not running on this host", victim);
	struct error *error = process_signal(&process, signal);

	process_forget(&process);
	return error;
}

static struct error *cause_fault(const struct cluster *cluster, instance_id victim, const char *how)
{
	if (strcmp(how, "partition") == 0)
		return tool_order_partition(cluster, victim);
	return signal_instance(cluster, victim, strcmp(how, "pause") == 0 ? SIGSTOP : SIGKILL);
}

/* The vote may go against another instance than the victim, as when two are cut apart. */
static bool has_recovered(const struct cgs_status *before, const struct cgs_status *now)
{
	instance_set evicted = before->members & ~now->members;

	if (now->incarnation == before->incarnation || evicted == 0 ||
	    (evicted & ~status_in_state(now, CGS_STATE_DOWN)) != 0)
		return false;
	FOR_EACH_INSTANCE(member, now->members)
		if (now->slots[member].state != CGS_STATE_OPEN ||
		    now->slots[member].completed < now->incarnation)
			return false;
	return true;
}

static struct error *await_recovery(const struct cluster *cluster, const struct cgs_status *before,
				    struct cgs_status *now)
{
	nanoseconds deadline = thread_now() + RECOVERY_PATIENCE;

	do {
		thread_sleep(POLL_INTERVAL);
		TRY(tool_read_status(cluster, now));
		if (has_recovered(before, now))
			return NULL;
	} while (thread_now() < deadline && ~status_in_state(now, CGS_STATE_DOWN) != 0);
	return error_hint(error_new("57P03", "the survivors have not recovered"),
			  "See \"paraserv status\" and the alert logs.");
}

static bool is_step(const PGresult *rows, int column)
{
	const char *name = PQfname(rows, column);
	size_t length = strlen(name), suffix = strlen(STEP_SUFFIX);

	return length > suffix && strcmp(name + length - suffix, STEP_SUFFIX) == 0;
}

/* Only the instance that recovered the dead knows when their transactions were rolled back. */
static struct error *read_timeline(PGconn *connection, incarnation_t incarnation, PGresult **rows)
{
	nanoseconds deadline = thread_now() + ROLLBACK_PATIENCE;
	char query[128];

	snprintf(query, sizeof(query),
		 "select * from gv$reconfiguration where incarnation = %" PRIu64
		 " order by rollback_ms, inst_id",
		 incarnation);
	for (;;) {
		TRY(client_query(connection, query, rows));
		if (PQntuples(*rows) == 0 || thread_now() > deadline ||
		    !PQgetisnull(*rows, 0, PQfnumber(*rows, "rollback_ms")))
			return NULL;
		PQclear(*rows);
		thread_sleep(POLL_INTERVAL);
	}
}

static void print_timeline(const PGresult *rows)
{
	for (int column = 0; PQntuples(rows) > 0 && column < PQnfields(rows); column++)
		if (is_step(rows, column))
			printf("%8s ms  %s\n", PQgetvalue(rows, 0, column), PQfname(rows, column));
}

static struct error *tell_story(const struct cluster *cluster, incarnation_t incarnation)
{
	PGconn *connection;
	PGresult *rows = NULL;

	TRY(client_connect(cluster, NO_INSTANCE, &connection));
	struct error *error = read_timeline(connection, incarnation, &rows);

	if (!error)
		print_timeline(rows);
	PQclear(rows);
	PQfinish(connection);
	return error;
}

struct error *command_evict(struct cluster *cluster, const struct invocation *invocation)
{
	const char *how = invocation->how ? invocation->how : "kill";
	instance_id victim = invocation->instance;
	struct cgs_status before, after;

	TRY(tool_read_status(cluster, &before));
	instance_set open = status_in_state(&before, CGS_STATE_OPEN) |
			    status_in_state(&before, CGS_STATE_RECONFIGURING);

	if (!instance_set_has(open, victim))
		return error_new("55000", "instance %u is not open", victim);
	if (open == instance_bit(victim))
		return error_hint(
			error_new("55000", "no instance would survive instance %u", victim),
			"Start another first, or use \"paraserv down --abort\".");
	before.members &= open;
	TRY(cause_fault(cluster, victim, how));
	printf("Evicting instance %u (%s) from incarnation %" PRIu64 ".\n", victim, how,
	       before.incarnation);
	fflush(stdout);
	TRY(await_recovery(cluster, &before, &after));
	TRY(tell_story(cluster, after.incarnation));
	printf("Incarnation %" PRIu64 " goes on with instances %s.\n", after.incarnation,
	       instance_set_format(after.members).text);
	return NULL;
}
