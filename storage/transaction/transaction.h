/*
 * Transactions, savepoints and snapshots. A `struct transaction` belongs to one session and serves
 * its transactions one after another. One begins with its first change, and only then gets an XID.
 */
#pragma once

#include "storage/blocks.h"

struct engine;
struct lock_group;
struct transaction;

struct xid {
	uint16_t segment; /* the rollback segment's number; 0 in no XID */
	uint16_t slot;
	uint32_t sequence;
};

/*
 * TX locks are taken in `locks`, which the caller owns and also uses for the transaction's table
 * locks. Commit and rollback release the TX lock; the caller then releases the rest.
 */
struct transaction *transaction_create(struct engine *engine, struct lock_group *locks,
				       uint32_t sid);
void transaction_destroy(struct transaction *transaction); /* it must have ended */

/* On return the commit is durable, and every instance's next snapshot sees it. */
MUST_USE struct error *transaction_commit(struct transaction *transaction);

/* Always ends the transaction. After an error, the rest of its work is left to recovery. */
MUST_USE struct error *transaction_rollback(struct transaction *transaction);

/* A savepoint is the number of changes made so far. It needs no release. */
typedef uint32_t savepoint;
savepoint transaction_savepoint(const struct transaction *transaction);

/*
 * Undoes the later changes, and with them their row locks. The transaction stays open, and the
 * tables of those changes must not be dropped until it ends.
 */
MUST_USE struct error *transaction_rollback_to(struct transaction *transaction, savepoint point);

/* How long a wait for another transaction may last, in milliseconds; 0 is for ever. */
void transaction_set_lock_timeout(struct transaction *transaction, uint64_t milliseconds);

/*
 * A snapshot sees what was committed at its SCN, and the changes that its own transaction had made
 * by its savepoint. It is a plain value, good until the transaction ends or
 * transaction_release_snapshots is called.
 */
struct snapshot {
	scn_t scn;
	struct transaction *transaction;
	savepoint own_changes;
	bool repeatable; /* writing a row that changed after `scn` fails with 40001 */
	scn_t as_of;	 /* no change that it sees, its own included, is newer */
};

/* A READ COMMITTED statement's snapshot. Cheap: no wait, latch or message. */
struct snapshot snapshot_take(struct transaction *transaction);

/*
 * Call this on a snapshot that will outlast its statement, as a serializable transaction's or a
 * cursor's does. It waits until every member's clock has passed it. Otherwise an instance whose
 * clock lags could later commit at an SCN that the snapshot sees.
 */
MUST_USE struct error *snapshot_publish(const struct snapshot *snapshot);

/* For a later statement of a serializable transaction: the first one's SCN, with own changes. */
struct snapshot snapshot_repeat(struct transaction *transaction, scn_t scn);

/*
 * Says that no snapshot taken so far is in use, so that what only they could see may be reclaimed.
 * Call it when a statement ends, unless a cursor or a serializable transaction lives on.
 */
void transaction_release_snapshots(struct transaction *transaction);
