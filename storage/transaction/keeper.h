/*
 * What this instance keeps for prepared transactions: their locks, and, if it is their home, their
 * slots and their undo. Whoever finishes one asks every keeper to look again. So does each
 * reconfiguration, in case the finisher died first.
 *
 * It also keeps the slot and the undo of a transaction whose rollback failed, for SMON to finish.
 */
#pragma once

#include "storage/transaction/prepared.h"
#include "storage/transaction/state.h"

struct stored_lock {
	uint32_t id1, id2;
	char type[2];
	uint16_t mode;
};

/* The bytes of an UNDO_PREPARE record. */
#define PREPARED_MAX_LOCKS 600
struct prepare_record {
	struct prepared_transaction transaction;
	uint32_t lock_count;
	uint32_t reserved;
	struct stored_lock locks[PREPARED_MAX_LOCKS]; /* only `lock_count` are stored */
};

/* Appends the `struct prepare_record` of every prepared transaction in the cluster. */
MUST_USE struct error *prepare_records_read(struct engine *engine, struct bytes *records);

struct keeper *keeper_create(struct engine *engine);
/* Gives the locks up, so call it only when this instance has left the cluster. */
void keeper_destroy(struct keeper *keeper);

/* At a start: takes charge of the slots and the undo of what is unfinished in own segments. */
MUST_USE struct error *keeper_open(struct engine *engine);

/* Takes over the locks, the slot and the undo of a transaction that has just been prepared. */
void keeper_take(struct transaction *transaction);

/* Takes over the slot and the undo of one whose rollback failed, until the second call succeeds. */
void keeper_take_dead(struct transaction *transaction);
MUST_USE struct error *keeper_finish_dead(struct engine *engine);

/* Lets go of the transactions that are no longer prepared. */
MUST_USE struct error *keeper_review(struct engine *engine);
MUST_USE struct error *keeper_review_everywhere(struct engine *engine);
