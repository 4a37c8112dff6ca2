/*
 * The table of an instance's sessions, and the way to interrupt one from any instance.
 *
 * A sid is 10000 times the instance's number plus a slot, so it is unique in the cluster and says
 * where its session is. Slots are taken in rotation, which keeps a sid unused for long.
 */
#pragma once

#include "common/instance.h"
#include "common/net.h"

#define SESSION_USER_SIZE 64

struct cgs;
struct sessions;
struct sql_client;
struct sql_session;

/* Lives in its connection, zeroed at first. Only the last four change. */
struct session {
	struct sessions *table; /* NULL unless it has entered */
	struct list link;
	uint32_t sid;
	uint32_t serial;
	uint32_t cancel_key;
	char user[SESSION_USER_SIZE];
	struct net_address peer;
	int64_t logon_time;
	struct task *task;
	struct sql_client *client;
	nanoseconds gave_up; /* when it last left an instance out of a GV$ view */
	_Atomic bool active;
	bool killed;		 /* under the table's latch */
	struct sql_session *sql; /* likewise */
};

/* Registers a service, so call it before the instance joins. The table is in the SGA. */
MUST_USE struct error *sessions_create(struct cgs *cgs, struct sessions **created);

/* Makes the current task a session. Fails with 53300. */
MUST_USE struct error *session_enter(struct sessions *sessions, struct session *session,
				     const char *user, const struct net_address *peer,
				     struct sql_client *client);
/* Lets other tasks look at the SQL session, or with NULL stops them. */
void session_attach(struct session *session, struct sql_session *sql);
/* Harmless if it never entered. */
void session_leave(struct session *session);

static inline void session_set_active(struct session *session, bool active)
{
	atomic_store_explicit(&session->active, active, memory_order_relaxed);
}

/* The current task's, or NULL. */
struct session *session_current(void);

/* Calls `visit` for each, oldest first, under the table's latch. */
void sessions_visit(struct sessions *sessions,
		    void (*visit)(const struct session *session, void *context), void *context);

/*
 * Cancels the statement of a session on any instance, or ends the session. A `serial` of 0 matches
 * any. Waits for that instance, but not for the effect.
 */
MUST_USE struct error *sessions_signal(struct sessions *sessions, uint32_t sid, uint32_t serial,
				       bool terminate, bool *found);
/* The protocol's cancel request. It may arrive at another instance, as behind a load balancer. */
void sessions_cancel_with_key(struct sessions *sessions, uint32_t sid, uint32_t key);
