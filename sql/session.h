/* The layer and its sessions, from the inside. Callers of the layer use sql/sql.h. */
#pragma once

#include "common/bytes.h"
#include "sql/access.h"
#include "sql/cache/compiled.h"
#include "sql/client_encoding.h"
#include "sql/dictionary/dictionary.h"
#include "sql/settings.h"
#include "sql/sql.h"
#include "sql/transaction.h"
#include "sql/user_locks.h"

struct portal;
struct prepared;

struct sql {
	struct dlm *dlm;
	struct engine *engine;
	struct sql_cluster cluster; /* zeroes if there is none */
	struct dictionary *dictionary;
	struct sequences *sequences;
	struct sweeper *sweeper;
	struct library_cache *library;
	struct function_table functions; /* those that need a session */

	struct latch latch; /* guards `sessions` */
	struct list sessions;
};

/* What other tasks may ask about a session. */
struct activity {
	struct latch latch;
	struct slice text; /* of the running statement */
	uint64_t sql_id;
	uint64_t previous_sql_id;
	char application_name[NAME_MAX_SIZE + 1];
};

/* The last value that each sequence gave this session. */
struct drawn_values {
	struct drawn_value {
		uint32_t sequence;
		int64_t value;
	} * values;
	size_t count;
	uint32_t last_sequence; /* 0 if there is none */
};

struct sql_session {
	struct sql *sql;
	struct list link;
	uint32_t sid;
	char *user;
	uint32_t role; /* the id of the user at login; 0 for the first user */
	struct sql_client *client;

	struct settings settings;
	struct session_transaction transaction;
	struct user_locks user_locks;
	struct drawn_values drawn;
	struct activity activity;

	struct edition *edition;     /* as of the last session_refresh() */
	struct call_context context; /* its arena is `scratch` */
	struct arena scratch;	     /* emptied when a call of sql/sql.h begins */
	struct bytes encoded_row;
	struct client_converters converters;

	struct hash_table statements; /* the named prepared statements */
	struct prepared *unnamed;
	struct list portals;
	size_t portal_count;
	uint64_t portals_made;
	size_t open_executions;
	struct portal *running;
	bool in_batch; /* the running statement is one of several in a simple query */

	/* Kept with their memory, so that a repeated statement calls no malloc. */
	struct prepared *spare_statement;
	struct portal *spare_portal;
};

/* Brings `session->edition` up to date. Pointers into the old one are void afterwards. */
MUST_USE static inline struct error *session_refresh(struct sql_session *session)
{
	return dictionary_refresh(session->sql->dictionary, session->sid, &session->edition);
}

/*
 * Whether a statement with these dependencies goes on with an old edition. One that reads only V$
 * and GV$ views does during a reconfiguration, since that is when they are needed.
 */
bool session_skips_refresh(struct sql_session *session, const struct resolver *resolver);

MUST_USE static inline struct error *session_refresh_for(struct sql_session *session,
							 const struct resolver *resolver)
{
	return session_skips_refresh(session, resolver) ? NULL : session_refresh(session);
}

/* These send the message unless client_min_messages says otherwise, and free it. */
void session_notice(struct sql_session *session, struct error *notice);
void session_warning(struct sql_session *session, struct error *warning);

/* Shows the statement as running; an empty text and 0 say that it has ended. */
void session_set_activity(struct sql_session *session, struct slice text, uint64_t sql_id);

/* Forgets the values that currval() and lastval() would return. */
void session_forget_sequences(struct sql_session *session);

/* 0A000, "<what> is not supported". */
NEW_ERROR struct error *error_unsupported(const char *what);

/* Cancels the statement of a session on any instance, or ends that session. May wait. */
MUST_USE struct error *session_signal(struct sql_session *session, uint32_t sid, uint32_t serial,
				      bool terminate, bool *found);
