/* The names that dbms_lock.allocate_unique has given ids to. They are kept for good. */
#pragma once

#include "sql/dictionary/dictionary.h"

/* Ids below the first are for users to choose. */
#define FIRST_NAMED_LOCK 1073741824
#define LAST_NAMED_LOCK 1999999999

/* Finds the name's id, or commits a new one, whatever becomes of the caller's transaction. */
MUST_USE struct error *lock_name_allocate(struct dictionary *dictionary, uint32_t sid,
					  struct slice name, uint32_t *id);
