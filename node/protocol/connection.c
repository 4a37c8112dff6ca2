#include "node/protocol/connection.h"

#include "common/dedicated.h"
#include "common/log.h"
#include "common/statistics.h"

void connection_turn_away(struct socket *socket, const struct error *error)
{
	struct connection connection = {.wire = {.socket = socket}};

	stat_add(STAT_LOGONS_REFUSED, 1);
	reply_error(&connection, "FATAL", error);
	wire_offer(&connection.wire);
	wire_destroy(&connection.wire);
}

/* Clients come too early, go without a word and are stopped all the time; that is no news. */
static bool is_routine(const struct error *error)
{
	return error_is(error, "08006") || error_is(error, "57P01") || error_is(error, "57P03");
}

static void say_goodbye(struct connection *connection, struct error *error)
{
	const struct net_address *peer = &connection->wire.socket->peer;

	if (!error_is(error, "08006")) {
		reply_error(connection, "FATAL", error);
		wire_offer(&connection->wire);
	}
	if (is_routine(error))
		error_free(error);
	else
		log_and_free(error, "closed the connection from %s port %u", peer->host,
			     peer->port);
}

static void refuse_login(struct connection *connection, struct error *error)
{
	if (!error_is(error, "08006"))
		stat_add(STAT_LOGONS_REFUSED, 1);
	say_goodbye(connection, error);
}

static void run_session(void *argument)
{
	struct connection *connection = argument;
	struct socket *socket = connection->wire.socket;
	struct error *error = connection_open(connection);

	if (error) {
		refuse_login(connection, error);
	} else {
		socket_watch_hangup(socket, task_current());
		error = answer_requests(connection);
		socket_watch_hangup(socket, NULL);
		if (error)
			say_goodbye(connection, error);
	}

	/* The sid names the session's locks, so it stays taken until they are released. */
	if (connection->sql) {
		session_attach(&connection->session, NULL);
		sql_session_close(connection->sql);
	}
	session_leave(&connection->session);
}

void connection_serve(const struct service *service, struct socket *socket)
{
	const struct task_options dedicated = {.name = "connection", .stack_size = SESSION_STACK};
	struct connection connection = {
		.service = service,
		.wire = {.socket = socket},
		.client = {.methods = &reply_methods},
	};
	struct error *error = connection_login(&connection);

	if (!error && connection.wants_dedicated) {
		socket_leave_worker(socket);
		error = task_run_dedicated(&dedicated, run_session, &connection);
	} else if (connection.is_authenticated) {
		run_session(&connection);
	}
	if (error)
		refuse_login(&connection, error);
	arena_destroy(&connection.arena);
	wire_destroy(&connection.wire);
}
