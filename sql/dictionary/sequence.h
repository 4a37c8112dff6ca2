/*
 * The values of sequences. Each has a counter row, which holds the last value that any instance
 * has reserved. An instance reserves a run of values by committing that row, and only then hands
 * them out, so none can repeat after a crash. Whoever resets a counter holds the sequence's SQ lock
 * in EX, which empties every instance's run.
 */
#pragma once

#include "sql/dictionary/dictionary.h"

#define SEQUENCE_LOCK(id) RESOURCE("SQ", id, 0)

/*
 * The default of a serial or identity column. It has the sequence's id, which no renaming changes.
 */
#define OWN_SEQUENCE_DEFAULT "nextval(%u::oid)"

struct sequences;

/* Registers SQ with the lock manager. Does not wait. */
struct sequences *sequences_create(struct dictionary *dictionary);
void sequences_destroy(struct sequences *sequences);

/* These are no part of the caller's transaction. `sid` is the session that waits. */
MUST_USE struct error *sequence_next(struct sequences *sequences, uint32_t sid, uint32_t id,
				     int64_t *value);
MUST_USE struct error *sequence_set(struct sequences *sequences, uint32_t sid, uint32_t id,
				    int64_t value, bool is_called);

/* For DDL, in its own transaction. All but the first need SQ in EX until that has ended. */
MUST_USE struct error *counter_create(struct dictionary *dictionary,
				      struct transaction *transaction, Stored__Sequence *sequence);
MUST_USE struct error *counter_restart(struct dictionary *dictionary,
				       struct transaction *transaction,
				       const Stored__Sequence *sequence, int64_t value,
				       struct arena *arena);
MUST_USE struct error *counter_continue_after(struct dictionary *dictionary,
					      struct transaction *transaction,
					      const Stored__Sequence *sequence, int64_t value,
					      struct arena *arena);
MUST_USE struct error *counter_drop(struct dictionary *dictionary, struct transaction *transaction,
				    const Stored__Sequence *sequence, struct arena *arena);

/* Takes no reference. Fails with 42P01 or 42809. */
MUST_USE struct error *sequence_find(const struct edition *edition, uint32_t id,
				     struct object **sequence);
/* The table with the column that owns the sequence, or NULL. */
const struct object *sequence_owner(const struct edition *edition, uint32_t sequence,
				    size_t *column);
