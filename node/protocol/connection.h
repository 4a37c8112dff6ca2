/*
 * One client's connection, from its first byte to its last: login.c and authentication.c admit it,
 * requests.c answers it, and replies.c encodes what the SQL layer produces.
 */
#pragma once

#include "common/arena.h"
#include "node/access.h"
#include "node/protocol/wire.h"
#include "node/sessions.h"
#include "sql/sql.h"

/* What connections need of their instance. It outlives them. */
struct service {
	struct sql *sql;
	struct sessions *sessions;
	struct access access;
	_Atomic bool open; /* until then, logins get 57P03 */
};

#define SESSION_STACK (8 * MIB)

struct connection {
	const struct service *service;
	struct wire wire;
	struct message settings; /* of the start-up packet, in `arena` until the first request */
	bool is_authenticated;
	bool wants_dedicated;
	struct session session;
	struct sql_session *sql;
	struct sql_client client;
	struct arena arena; /* for one message */
	bool skipping;	    /* after an error in the extended protocol, until Sync */
};

/* Serves a socket in the current task until the client leaves or the task is terminated. */
void connection_serve(const struct service *service, struct socket *socket);
/* Sends a FATAL error to a client that will not be served. Never waits. */
void connection_turn_away(struct socket *socket, const struct error *error);

/* Sets `is_authenticated`, unless the client only came to cancel a statement. */
MUST_USE struct error *connection_login(struct connection *connection);
/* Opens `session` and `sql`, in the task that is to serve them. */
MUST_USE struct error *connection_open(struct connection *connection);
MUST_USE struct error *authenticate(struct connection *connection, const char *user);

/* Returns NULL when the client says goodbye, or else the error that ends the connection. */
MUST_USE struct error *answer_requests(struct connection *connection);

extern const struct sql_client_methods reply_methods;
/* `severity` is "ERROR" or "FATAL". */
void reply_error(struct connection *connection, const char *severity, const struct error *error);
void reply_columns(struct connection *connection, const struct sql_column *columns, size_t count);
/* ReadyForQuery, after any changed settings. Flushes. */
MUST_USE struct error *reply_ready(struct connection *connection);
