/*
 * The dictionary of one instance: its tables on the image, and the edition that it has cached.
 *
 * One cluster-wide lock, DC, guards every cache. An edition is read under CR, which the instance
 * then keeps; definitions are written and committed under EX. Losing CR starts a new epoch, and an
 * edition of an older epoch is read again before it is used. So no instance can use a definition
 * that a committed DDL has replaced, whether or not the DDL's instance lived to tell it.
 */
#pragma once

#include "common/wait.h"
#include "dlm/enqueue.h"
#include "sql/dictionary/edition.h"

/* Raise it with any change to the stored form that an older release must not ignore. */
#define DICTIONARY_FORMAT 1

/* The dictionary's own heap tables. Engine root N + 1 names table N; root 0 has the format. */
enum dictionary_table {
	TABLE_OF_OBJECTS,
	TABLE_OF_COUNTERS,
	TABLE_OF_LOCK_NAMES,
	DICTIONARY_TABLE_COUNT
};

#define DICTIONARY_LOCK RESOURCE("DC", 0, 0)

/* Held in CW by whoever has segments that the committed dictionary does not name. */
#define SEGMENTS_LOCK RESOURCE("DS", 0, 0)

struct dictionary {
	struct dlm *dlm;
	struct engine *engine;
	struct heap tables[DICTIONARY_TABLE_COUNT]; /* constant once it is open */
	struct edition *fixed;			    /* filled before it opens */

	_Atomic bool is_open;
	_Atomic uint64_t epoch;
	struct mutex loading; /* taken with DC held, never the other way round */
	struct latch latch;   /* guards `newest` */
	struct edition *newest;
};

/* Registers DC with the lock manager. Does not wait. */
struct dictionary *dictionary_create(struct dlm *dlm, struct engine *engine);

/* Finds the dictionary's tables, and makes those that the image lacks. */
MUST_USE struct error *dictionary_open(struct dictionary *dictionary);
void dictionary_destroy(struct dictionary *dictionary);

/*
 * Makes `*edition`, which is NULL or a reference of the caller's, an edition that was current at
 * some moment during the call. If it still is, that costs one load from memory.
 */
MUST_USE struct error *dictionary_refresh(struct dictionary *dictionary, uint32_t sid,
					  struct edition **edition);

/* Whether a refresh of `edition` could have to wait for the end of a reconfiguration. */
bool dictionary_is_out_of_reach(struct dictionary *dictionary, const struct edition *edition);
/* A reference to the newest edition that was read, current or not; NULL if there is none. */
struct edition *dictionary_last_known(struct dictionary *dictionary);

/* dictionary_refresh() for a caller that holds DC, in any mode. */
MUST_USE struct error *dictionary_refresh_locked(struct dictionary *dictionary, uint32_t sid,
						 struct edition **edition);

/*
 * Replaces `old` with `definition`; the first is NULL to create the object, and the second to drop
 * it. The caller holds DC in EX until the transaction has ended, and `old` is current.
 */
MUST_USE struct error *dictionary_write(struct dictionary *dictionary,
					struct transaction *transaction, uint32_t id,
					const struct object *old, const Stored__Object *definition,
					struct arena *arena);
