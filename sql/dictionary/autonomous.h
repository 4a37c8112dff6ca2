/*
 * A short transaction on the dictionary's own tables. It may run in the middle of a user's
 * statement, and commits or not whatever becomes of that.
 */
#pragma once

#include "common/arena.h"
#include "dlm/enqueue.h"
#include "storage/transaction/transaction.h"

struct dictionary;

struct autonomous {
	struct lock_group locks;
	struct transaction *transaction;
	struct arena arena;
};

/* `sid` is the session on whose behalf it waits, or 0. Does not wait. */
void autonomous_begin(struct autonomous *work, const struct dictionary *dictionary, uint32_t sid);

/* Commits if `error` is NULL, else rolls back; frees the locks and the arena. Returns the error. */
MUST_USE struct error *autonomous_end(struct autonomous *work, struct error *error);
