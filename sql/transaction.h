/*
 * A session's transaction, as its client sees it: implicit or inside BEGIN, with characteristics,
 * savepoints, table locks and snapshots. One such block may span several of the engine's
 * transactions, because DDL commits the work before it and lets the block go on.
 */
#pragma once

#include "sql/sql.h"
#include "sql/table_locks.h"
#include "storage/transaction/transaction.h"

enum isolation {
	ISOLATION_READ_UNCOMMITTED, /* runs as READ COMMITTED */
	ISOLATION_READ_COMMITTED,
	ISOLATION_REPEATABLE_READ, /* both of these are snapshot isolation */
	ISOLATION_SERIALIZABLE,
};

struct characteristics {
	enum isolation isolation;
	bool read_only;
};

/* A point that can be returned to. */
struct mark {
	savepoint changes;
	size_t table_locks;
	uint64_t user_locks;
	size_t settings;
	uint64_t portals;
	bool read_only;
};

struct named_savepoint {
	char name[NAME_MAX_SIZE + 1];
	struct mark mark;
};

struct session_transaction {
	enum sql_status status; /* SQL_IDLE covers the implicit transaction */
	bool has_started;	/* if not, `characteristics` is void */
	struct characteristics characteristics;
	bool has_queried;
	scn_t first_scn; /* with `has_queried`, what snapshot isolation reads at */

	struct transaction *work;
	struct lock_group locks;
	struct table_locks tables;

	struct mark statement; /* where the running statement began */
	struct named_savepoint *savepoints;
	size_t savepoint_count;
};

void session_transaction_init(struct sql_session *session);
void session_transaction_destroy(struct sql_session *session); /* rolls back */

/* Starts the implicit transaction, unless one has started, and marks the statement's beginning. */
void session_begin_statement(struct sql_session *session);

/* The snapshot for a statement that holds its locks. */
MUST_USE struct error *session_snapshot(struct sql_session *session, struct snapshot *snapshot);

/* Gives up pins and snapshots, unless a portal or the isolation level still needs them. */
void session_end_reading(struct sql_session *session);

/* 25006 in a read-only transaction. `action` is as in "cannot execute INSERT". */
MUST_USE struct error *session_check_writable(const struct sql_session *session,
					      const char *action);

/* Whether ending the engine's transaction now would commit a change or give up a lock. */
bool session_has_work(const struct sql_session *session);

/* These end the engine's transaction and free its locks, while the block goes on. */
MUST_USE struct error *session_commit_work(struct sql_session *session);
void session_rollback_work(struct sql_session *session);

/* These end the block as well. A commit that fails has rolled back. */
MUST_USE struct error *session_commit(struct sql_session *session);
void session_rollback(struct sql_session *session);

/* Ends the block by handing its work and locks to a prepared transaction, or else rolls back. */
MUST_USE struct error *session_prepare(struct sql_session *session, const char *gid);

/* Undoes as much as an error calls for: the running statement, or the whole transaction. */
void session_recover(struct sql_session *session);

/* The last two fail with 3B001 if there is no such savepoint. */
MUST_USE struct error *session_savepoint(struct sql_session *session, const char *name);
MUST_USE struct error *session_release_savepoint(struct sql_session *session, const char *name);
MUST_USE struct error *session_rollback_to(struct sql_session *session, const char *name);
