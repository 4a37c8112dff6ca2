/*
 * A set of keys that is asked while it grows, in bounded memory. A full hash table moves to a key
 * file, and two files of one level merge into one of the next, so there are few to look in. Calls
 * that return an error may wait.
 */
#pragma once

#include "sql/executor/key_table.h"
#include "storage/temporary/key_file.h"

/* Zeroed, it is empty. */
struct key_set {
	struct key_table newest;
	struct key_level *levels; /* the lowest first */
};

MUST_USE struct error *key_set_has(struct key_set *set, struct slice key, bool *found);
/* The key must not be there. */
MUST_USE struct error *key_set_add(struct key_set *set, struct slice key);
/* Leaves it empty. */
void key_set_destroy(struct key_set *set);
