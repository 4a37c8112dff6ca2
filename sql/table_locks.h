/*
 * A session's locks on tables. There are two resources for each table, both cached by the instance:
 *
 *   TM  is held to the end of the transaction: by DML in CW, by SELECT FOR UPDATE in CR, by
 *       LOCK TABLE in any mode, and by DDL in EX.
 *   LP  is the pin that a query holds in CR while it runs. Only DDL conflicts with it, for the
 *       moment of its commit, so no transaction's locks ever stop a query.
 *
 * Either one keeps the table's definition and segments from changing.
 */
#pragma once

#include "dlm/enqueue.h"
#include "sql/dictionary/resolver.h"

#define TABLE_LOCK(id) RESOURCE("TM", id, 0)
#define TABLE_PIN(id) RESOURCE("LP", id, 0)

struct sql_session;

/* The steps by which a transaction got its locks, so that a rollback can retrace them. */
struct table_locks {
	struct table_lock_step {
		struct resource_name resource;
		enum lock_mode before;
		enum lock_mode after;
		bool covers_rows; /* rows may have been changed or locked under it */
	} * steps;
	size_t count;
	size_t capacity;
	struct lock_group pins;
};

void table_locks_register(struct dlm *dlm);

/* How long the session's lock_timeout lets it wait. */
struct enqueue_wait session_lock_wait(const struct sql_session *session);

/* 55000 for a stored table with table_lock = false. */
MUST_USE struct error *check_table_locks_enabled(const struct object *object);

/* Takes TM for the transaction. */
MUST_USE struct error *lock_table(struct sql_session *session, const struct relation *table,
				  enum lock_mode mode, bool no_wait);

/* Takes what a plan with these dependencies needs in order to run. */
MUST_USE struct error *lock_dependencies(struct sql_session *session,
					 const struct resolver *resolver);

/*
 * Pins a table as a query would, and gives a reference to it as it then is, or NULL if it is gone.
 */
MUST_USE struct error *pin_table(struct sql_session *session, uint32_t id, struct object **table);

/*
 * Locks one value of a unique index for the transaction, as sql/foreign_keys.h describes. A
 * transaction with very many such locks takes one on all the index's values instead.
 */
MUST_USE struct error *lock_key(struct sql_session *session, const struct relation *table,
				uint32_t index, uint32_t hash, bool removes);

/*
 * Goes back to the locks that the transaction had after `count` steps. The table of an undone
 * change stays locked in CR, which keeps DDL away: recovery would visit its blocks again.
 */
void table_locks_rewind(struct sql_session *session, size_t count, bool undid_changes);
