/*
 * Locks that applications name themselves: those of dbms_lock, and PostgreSQL's advisory locks.
 * All of a session's belong to one lock group, so they never conflict with each other. One that is
 * to end with the transaction does so at any commit or rollback, but not at a savepoint's.
 */
#pragma once

#include "common/hash.h"
#include "dlm/enqueue.h"
#include "sql/functions/function.h"

struct sql_session;

struct user_locks {
	struct lock_group group;
	struct hash_table held;
	struct list of_transaction;
};

void user_locks_register(struct dlm *dlm);
void user_locks_init(struct sql_session *session);
void user_locks_destroy(struct sql_session *session);
void user_locks_end_transaction(struct sql_session *session);

/* Releases every lock that does not end with the transaction. */
void user_locks_release_all(struct sql_session *session);

/* dbms_lock.* and pg_advisory_*. */
struct function_table user_lock_functions(void);
