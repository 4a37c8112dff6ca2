/*
 * Rolls back dead transactions: those whose slot is open while their TX lock is free. Anyone may:
 * a waiter that meets one, SMON after a reconfiguration, an instance that starts. A TD lock keeps
 * two from doing the same one, and a rollback that is cut short is simply run again.
 */
#pragma once

#include "storage/space/segment.h"
#include "storage/undo/format.h"

void dead_transactions_register(struct engine *engine);

/* For a transaction that was seen to be dead. Returns when it has ended, by whoever's work. */
MUST_USE struct error *dead_transaction_roll_back(struct engine *engine, struct xid xid);

/* The same for one whose TX lock was seen to be free, and which has either ended or died. */
MUST_USE struct error *transaction_finish_if_dead(struct engine *engine, struct xid xid);

/* Rolls back all dead transactions in the rollback segments of these instances. */
MUST_USE struct error *dead_transactions_sweep(struct engine *engine, instance_set homes);

/*
 * On success, no transaction that was dead at the call will touch a block again. Corrupt blocks of
 * the `doomed` segments are passed over, so nobody may ever read those segments afterwards.
 */
MUST_USE struct error *dead_transactions_drain(struct engine *engine, struct segment_set doomed);
