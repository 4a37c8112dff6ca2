/*
 * The SQL layer as its callers see it: the wire protocol, the simulator and `paraserv check`.
 *
 * A session belongs to one task, which makes every call on it except sql_session_activity().
 * Any call that returns an error may wait. Results leave through a sql_client (sql/client.h) that
 * the caller supplies. An error is returned, never sent: by then the session has already undone
 * what PostgreSQL's rules and `on_error` say must be undone. To cancel a statement, interrupt the
 * session's task.
 *
 * Outside BEGIN, the statements of one batch, or all those executed between two calls of
 * sql_sync(), form one implicit transaction.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base.h"
#include "common/error.h"
#include "common/instance.h"
#include "sql/client.h"

#define DATABASE_NAME "paraserv"
/* The first user needs no stored role, and is always an administrator. */
#define FIRST_USER "admin"

struct arena;
struct bytes;
struct dlm;
struct engine;
struct runtime;
struct view;
struct view_sink;

struct sql;	    /* the layer, one per instance */
struct sql_session; /* one client's settings, transaction, prepared statements and portals */

/* How the layer reaches the other instances' V$ views and sessions. */
struct sql_cluster {
	/*
	 * Sends the rows that `view` has on `instance`, which may be this one, to `sink`, in the
	 * calling task. An instance that has left or is not open yet has no rows. May wait.
	 */
	struct error *(*scan_view)(void *context, instance_id instance, const struct view *view,
				   struct view_sink *sink);
	/* The instances whose rows make up a GV$ view. */
	instance_set (*members)(void *context);
	/*
	 * Cancels the statement of a session on any instance, or ends it. A `serial` of 0 is any.
	 */
	struct error *(*signal_session)(void *context, uint32_t sid, uint32_t serial,
					bool terminate, bool *found);
	/* Appends a password's SCRAM verifier as text. A password that is one already is kept. */
	struct error *(*make_verifier)(const char *password, struct bytes *verifier);
	void *context;
};

/* Registers the layer's views. Does not wait. Without a cluster, GV$ shows this instance alone. */
struct sql *sql_create(struct runtime *runtime, struct dlm *dlm, struct engine *engine);
void sql_set_cluster(struct sql *sql, const struct sql_cluster *cluster);

/* Once the engine is open and every view is registered: makes the dictionary if there is none. */
MUST_USE struct error *sql_open(struct sql *sql);

/* Once every session is closed, and before the engine stops. May wait. Harmless if never opened. */
void sql_stop(struct sql *sql);
void sql_destroy(struct sql *sql);

/*
 * Checks every table's rows against its columns, and every index against its table. Each finding
 * goes to `report` as one line; an error means that the check itself could not go on.
 */
struct sql_check_totals {
	uint64_t tables;
	uint64_t indexes;
	uint64_t rows;
	uint64_t problems;
};
MUST_USE struct error *sql_check(struct sql *sql, void (*report)(void *context, const char *line),
				 void *context, struct sql_check_totals *totals);

/* Sessions */

struct sql_login {
	uint32_t sid; /* as in v$session and v$lock, and the result of pg_backend_pid() */
	const char *user;
	const char *database;
	struct sql_client *client; /* outlives the session */
};

/*
 * The verifier that CREATE or ALTER USER stored, to be freed: "" if the user has no password, and
 * NULL if the dictionary says nothing of it.
 */
MUST_USE struct error *sql_find_verifier(struct sql *sql, const char *user, char **verifier);

/* Fails with 3D000 for an unknown database, and 28000 for an unknown user. */
MUST_USE struct error *sql_session_open(struct sql *sql, const struct sql_login *login,
					struct sql_session **session);

/* Applies a setting of the start-up packet, which also becomes the value that RESET restores. */
MUST_USE struct error *sql_session_configure(struct sql_session *session, const char *name,
					     const char *value);

/*
 * Sends the client the reported settings that it has not yet heard of: all of them at first, later
 * those that changed. Call it before each ReadyForQuery.
 */
MUST_USE struct error *sql_session_report_settings(struct sql_session *session);

/* Rolls back what is open and frees every lock. May wait, and ignores interrupts. */
void sql_session_close(struct sql_session *session);

/* The values are those of ReadyForQuery. */
enum sql_status {
	SQL_IDLE = 'I',
	SQL_IN_TRANSACTION = 'T',
	SQL_FAILED_TRANSACTION = 'E',
};
enum sql_status sql_session_status(const struct sql_session *session);

/* What v$session shows. Any task may ask, as long as the caller keeps the session from closing. */
#define SQL_ID_SIZE 14
struct sql_activity {
	char sql_id[SQL_ID_SIZE];      /* of the running statement; empty if there is none */
	char prev_sql_id[SQL_ID_SIZE]; /* of the one before it */
	char application_name[64];
};
void sql_session_activity(struct sql_session *session, struct sql_activity *shown);

/*
 * Parameters, rows and COPY data cross this interface in the session's client_encoding, and all
 * other text in UTF-8, which the caller converts with these. The second appends no terminator, and
 * puts '?' for a character that the encoding lacks.
 */
MUST_USE struct error *sql_text_from_client(struct sql_session *session, struct arena *arena,
					    const char **text);
void sql_text_to_client(struct sql_session *session, const char *text, struct bytes *out);

/* The simple protocol */

/* Runs the statements in `text` up to the first that fails, and ends the implicit transaction. */
MUST_USE struct error *sql_run(struct sql_session *session, const char *text);

/*
 * The extended protocol. The name "" is the unnamed statement or portal. After an error the caller
 * skips messages up to Sync, and then calls sql_sync() as always. Arguments are copied.
 */

/* Parse. A type of 0, or one past `type_count`, is inferred. */
MUST_USE struct error *sql_prepare(struct sql_session *session, const char *name, const char *text,
				   const uint32_t *types, size_t type_count);

/* A list of formats is as in Bind: none means text, and one applies to all. */
struct sql_binding {
	const char *portal;
	const char *statement;
	const struct slice *parameters; /* a null `data` is NULL */
	size_t parameter_count;
	const enum sql_format *parameter_formats;
	size_t parameter_format_count;
	const enum sql_format *result_formats;
	size_t result_format_count;
};
MUST_USE struct error *sql_bind(struct sql_session *session, const struct sql_binding *binding);

/* Valid until the next call on the session. */
struct sql_description {
	const uint32_t *parameter_types; /* of a statement only */
	size_t parameter_count;
	bool returns_rows; /* if not, the answer is NoData */
	const struct sql_column *columns;
	size_t column_count;
};
MUST_USE struct error *sql_describe_statement(struct sql_session *session, const char *name,
					      struct sql_description *description);
MUST_USE struct error *sql_describe_portal(struct sql_session *session, const char *name,
					   struct sql_description *description);

/*
 * Sends at most `row_limit` rows, or all if it is 0, and never calls the client's `columns`. Either
 * completes the command or sets `suspended`.
 */
MUST_USE struct error *sql_execute(struct sql_session *session, const char *portal,
				   uint64_t row_limit, bool *suspended);

/* Closing what does not exist is not an error. */
void sql_close_statement(struct sql_session *session, const char *name);
void sql_close_portal(struct sql_session *session, const char *name);

/* Commits the implicit transaction, if there is one. */
MUST_USE struct error *sql_sync(struct sql_session *session);

/* Tells the session of an error that the caller raised itself, such as a malformed message. */
void sql_session_fail(struct sql_session *session);
