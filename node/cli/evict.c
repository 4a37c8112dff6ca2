/* `paraserv evict`: causes a fault, and tells how the survivors dealt with it. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>

#include "node/cli/client.h"
#include "node/cli/command.h"
#include "node/cli/namespaces.h"
#include "node/cli/process.h"
#include "node/cli/tool.h"

#define POLL_INTERVAL (10 * MILLISECOND)
#define RECOVERY_PATIENCE (300 * SECOND)
#define ROLLBACK_PATIENCE (30 * SECOND)

/* What follows the fault, and the milliseconds of each. Only the recoverer knows the last. */
#define TIMELINE_QUERY                                                                             \
	"select noticed_ms, vote_ms, fence_ms, rebuild_locks_ms + claim_ms, "                      \
	"apply_redo_ms + adopt_ms, rollback_ms, cause, members, fenced_by, recoverer "             \
	"from gv$reconfiguration where inst_id = recoverer and evicted is not null "               \
	"and incarnation > %" PRIu64 " order by incarnation"

enum timeline_column {
	COLUMN_ROLLBACK = 5,
	COLUMN_CAUSE,
	COLUMN_MEMBERS,
	COLUMN_FENCED_BY,
	COLUMN_RECOVERER,
};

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

static struct error *cause_fault(const struct cluster *cluster, instance_id victim, const char *how,
				 bool in_namespace)
{
	if (strcmp(how, "partition") != 0)
		return signal_instance(cluster, victim,
				       strcmp(how, "pause") == 0 ? SIGSTOP : SIGKILL);
	return in_namespace ? namespace_partition(cluster, victim, true)
			    : tool_order_partition(cluster, victim);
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

static struct error *read_timeline(PGconn *connection, incarnation_t before, PGresult **rows)
{
	nanoseconds deadline = thread_now() + ROLLBACK_PATIENCE;
	char query[512];

	snprintf(query, sizeof(query), TIMELINE_QUERY, before);
	for (;;) {
		TRY(client_query(connection, query, rows));
		if (PQntuples(*rows) == 0 || thread_now() > deadline ||
		    !PQgetisnull(*rows, 0, COLUMN_ROLLBACK))
			return NULL;
		PQclear(*rows);
		*rows = NULL;
		thread_sleep(POLL_INTERVAL);
	}
}

static void print_timeline(const PGresult *rows)
{
	static const struct {
		const char *step;
		const char *remark;
		int column; /* that completes the remark, or 0 */
	} lines[] = {
		{"noticed", ": ", COLUMN_CAUSE},
		{"voted", ": the side that lives is ", COLUMN_MEMBERS},
		{"fenced", " instance ", COLUMN_FENCED_BY},
		{"locks rebuilt", ""},
		{"redo applied", " by instance ", COLUMN_RECOVERER},
		{"transactions rolled back", ""},
	};
	int64_t elapsed = 0;

	for (int index = 0; PQntuples(rows) > 0 && index < (int)ARRAY_SIZE(lines); index++) {
		if (PQgetisnull(rows, 0, index)) {
			puts("             transactions are still being rolled back");
			return;
		}
		elapsed += client_integer(rows, 0, index);
		printf("%8" PRId64 " ms  %s%s%s\n", elapsed, lines[index].step, lines[index].remark,
		       lines[index].column ? PQgetvalue(rows, 0, lines[index].column) : "");
	}
}

static struct error *tell_story(const struct cluster *cluster, incarnation_t before)
{
	PGconn *connection;
	PGresult *rows = NULL;

	TRY(client_connect(cluster, NO_INSTANCE, &connection));
	struct error *error = read_timeline(connection, before, &rows);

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
	struct parameters parameters;

	TRY(cluster_parameters(cluster, victim, &parameters));
	bool in_namespace = namespaces_apply(cluster, &parameters);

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
	TRY(cause_fault(cluster, victim, how, in_namespace));
	printf("Evicting instance %u (%s) from incarnation %" PRIu64 ".\n", victim, how,
	       before.incarnation);
	fflush(stdout);
	struct error *error = await_recovery(cluster, &before, &after);

	if (in_namespace && strcmp(how, "partition") == 0)
		error = error_first(error, namespace_partition(cluster, victim, false));
	TRY(error);
	TRY(tell_story(cluster, before.incarnation));
	printf("Incarnation %" PRIu64 " goes on with instances %s.\n", after.incarnation,
	       instance_set_format(after.members).text);
	return NULL;
}
