/* The command line as a client of its own cluster, through libpq. */
#pragma once

#include <libpq-fe.h>

#include "cgs/voting.h"
#include "node/cli/cluster.h"

/* A URL that reaches any of `instances`, and names the password file if there is one. Free it. */
char *client_url(const struct cluster *cluster, const struct cgs_status *status,
		 instance_set instances);

/* The instances that a client should try: `instance`, or with NO_INSTANCE all that admit it. */
MUST_USE struct error *client_choose(const struct cluster *cluster, instance_id instance,
				     struct cgs_status *status, instance_set *chosen);

/* Connects to `instance`, or to any. Notices are dropped. End it with PQfinish(). */
MUST_USE struct error *client_connect(const struct cluster *cluster, instance_id instance,
				      PGconn **connection);
/* Free the rows with PQclear(). */
MUST_USE struct error *client_query(PGconn *connection, const char *query, PGresult **rows);
/* A null is 0. */
int64_t client_integer(const PGresult *rows, int row, int column);
