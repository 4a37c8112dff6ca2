/* Connections to the cluster, and `paraserv sql`. */
#include "node/cli/client.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "node/cli/command.h"
#include "node/cli/tool.h"
#include "sql/sql.h"

/* The host of an instance that listens on every address of this one. */
static const char *reachable_host(const struct cgs_slot_status *slot)
{
	if (strcmp(slot->host, "0.0.0.0") == 0)
		return "127.0.0.1";
	return strcmp(slot->host, "::") == 0 ? "::1" : slot->host;
}

static void append_escaped(struct bytes *url, const char *text)
{
	for (const unsigned char *letter = (const unsigned char *)text; *letter; letter++)
		if (isalnum(*letter) || strchr("/-._~", *letter))
			bytes_append_byte(url, *letter);
		else
			bytes_printf(url, "%%%02X", *letter);
}

char *client_url(const struct cluster *cluster, const struct cgs_status *status,
		 instance_set instances)
{
	struct path pgpass = cluster_path(cluster, "pgpass");
	struct bytes url = {0};

	bytes_append_text(&url, "postgresql://" FIRST_USER);
	FOR_EACH_INSTANCE(instance, instances) {
		const struct cgs_slot_status *slot = &status->slots[instance];
		const char *host = reachable_host(slot);

		bytes_append_byte(&url, instance == instance_set_first(instances) ? '@' : ',');
		bytes_printf(&url, strchr(host, ':') ? "[%s]:%u" : "%s:%u", host, slot->port);
	}
	bytes_append_text(&url, "/" DATABASE_NAME);
	if (access(pgpass.text, F_OK) == 0) {
		bytes_append_text(&url, "?passfile=");
		append_escaped(&url, pgpass.text);
	}
	return bytes_text(&url);
}

struct error *client_choose(const struct cluster *cluster, instance_id instance,
			    struct cgs_status *status, instance_set *chosen)
{
	TRY(tool_read_status(cluster, status));
	*chosen = status_in_state(status, CGS_STATE_OPEN);
	if (instance != NO_INSTANCE || *chosen == 0)
		*chosen |= status_in_state(status, CGS_STATE_RECONFIGURING);
	if (instance != NO_INSTANCE)
		*chosen &= instance_bit(instance);
	if (*chosen != 0)
		return NULL;
	if (instance == NO_INSTANCE)
		return error_hint(error_new("57P03", "no instance is open"),
				  "\"paraserv up\" starts the cluster.");
	return error_hint(error_new("57P03", "instance %u is not open", instance),
			  "\"paraserv start %u\" starts it.", instance);
}

static struct error *client_error(const PGconn *connection)
{
	const char *message = PQerrorMessage(connection);

	return error_new("08006", "%.*s", (int)strcspn(message, "\n"), message);
}

static void drop_notice(void *context, const char *message)
{
}

struct error *client_connect(const struct cluster *cluster, instance_id instance,
			     PGconn **connection)
{
	/* A host that is fenced closes no connection. Only the keep-alives tell that it is gone. */
	static const char *const names[] = {"dbname",
					    "application_name",
					    "connect_timeout",
					    "keepalives_idle",
					    "keepalives_interval",
					    "tcp_user_timeout",
					    NULL};
	struct cgs_status status;
	instance_set chosen;

	TRY(client_choose(cluster, instance, &status, &chosen));
	char *url = client_url(cluster, &status, chosen);
	const char *const values[] = {url, "paraserv", "10", "5", "1", "10000", NULL};

	*connection = PQconnectdbParams(names, values, true);
	free(url);
	if (PQstatus(*connection) != CONNECTION_OK) {
		struct error *error = client_error(*connection);

		PQfinish(*connection);
		*connection = NULL;
		return error;
	}
	PQsetNoticeProcessor(*connection, drop_notice, NULL);
	return NULL;
}

struct error *client_query(PGconn *connection, const char *query, PGresult **rows)
{
	*rows = PQexec(connection, query);
	if (PQresultStatus(*rows) == PGRES_TUPLES_OK)
		return NULL;
	PQclear(*rows);
	*rows = NULL;
	return client_error(connection);
}

int64_t client_integer(const PGresult *rows, int row, int column)
{
	return strtoll(PQgetvalue(rows, row, column), NULL, 10);
}

/* Through the environment, so that psql's own arguments, such as -U, can override it. */
static void export_connection(const struct cluster *cluster, const struct cgs_status *status,
			      instance_set chosen)
{
	struct path pgpass = cluster_path(cluster, "pgpass");
	struct bytes hosts = {0}, ports = {0};

	FOR_EACH_INSTANCE(instance, chosen) {
		const char *comma = hosts.size ? "," : "";

		bytes_printf(&hosts, "%s%s", comma, reachable_host(&status->slots[instance]));
		bytes_printf(&ports, "%s%u", comma, status->slots[instance].port);
	}
	unsetenv("PGHOSTADDR");
	unsetenv("PGSERVICE");
	setenv("PGHOST", bytes_text(&hosts), true);
	setenv("PGPORT", bytes_text(&ports), true);
	setenv("PGUSER", FIRST_USER, true);
	setenv("PGDATABASE", DATABASE_NAME, true);
	if (access(pgpass.text, F_OK) == 0)
		setenv("PGPASSFILE", pgpass.text, true);
	bytes_destroy(&hosts);
	bytes_destroy(&ports);
}

struct error *command_sql(struct cluster *cluster, const struct invocation *invocation)
{
	struct cgs_status status;
	instance_set chosen;
	size_t count = 0;

	TRY(client_choose(cluster, invocation->instance, &status, &chosen));
	export_connection(cluster, &status, chosen);
	while (invocation->rest[count])
		count++;
	char **arguments = xcalloc(count + 2, sizeof(char *));

	arguments[0] = "psql";
	memcpy(arguments + 1, invocation->rest, count * sizeof(char *));
	execvp(arguments[0], arguments);
	struct error *error = error_from_errno(errno, "cannot run psql");

	free(arguments);
	return error_hint(error, "Debian has it in the package postgresql-client.");
}
