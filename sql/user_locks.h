/*
 * Locks that applications name themselves: those of dbms_lock, and PostgreSQL's advisory locks.
 * All of a session's belong to one lock group, so they never conflict with each other.
 */
#pragma once

#include "common/hash.h"
#include "dlm/enqueue.h"

struct sql_session;

struct user_locks {
	struct lock_group group;
	struct hash_table held;
	struct list of_transaction; /* the holds that end with it, newest first */
	uint64_t last_serial;	    /* of those */
};

/* The kinds of hold, as bits. With neither, a hold is exclusive and the session's. */
enum user_hold {
	HOLD_SHARED = 1,
	HOLD_TRANSACTIONAL = 2,
};

void user_locks_register(struct dlm *dlm);
void user_locks_init(struct sql_session *session);
void user_locks_destroy(struct sql_session *session);

/* Adds one hold of the kind `hold`. May wait. */
MUST_USE struct error *user_lock_acquire(struct user_locks *locks, struct resource_name name,
					 enum lock_mode mode, const struct enqueue_wait *wait,
					 int hold);
bool user_lock_is_held(struct user_locks *locks, struct resource_name name);

/* These drop one of the session's holds, and all holds. They return false if there is none. */
bool user_lock_release_once(struct user_locks *locks, struct resource_name name, int hold);
bool user_lock_release(struct user_locks *locks, struct resource_name name);

/* Drops the transaction's holds that came after `serial` was the last; all of them for 0. */
void user_locks_rewind(struct sql_session *session, uint64_t serial);

/*
 * For any commit or rollback, DDL's included: it ends what dbms_lock took with release_on_commit.
 * Advisory locks last to the end of the block, since migration tools guard their DDL with them.
 */
void user_locks_end_work(struct sql_session *session);

/* Gives the transaction's locks to its own group, to be prepared. Roll back after an error. */
MUST_USE struct error *user_locks_hand_over(struct sql_session *session, struct lock_group *to);

/* Releases every lock that does not end with the transaction. */
void user_locks_release_all(struct sql_session *session);
/* The same, of the advisory locks alone. */
void user_locks_release_advisory(struct sql_session *session);
