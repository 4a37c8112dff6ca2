/*
 * A survey is a copy of the queues in which somebody waits, and answers who blocks whom. No I/O.
 * The claims on one resource are adjacent: its grant queue, then its convert queue in order.
 */
#pragma once

#include "dlm/table.h"

struct survey_entry {
	struct lock_state lock;
	char *statement; /* what the session runs, or NULL; only a confirmation tells */
};

/* Zeroed, it is empty. */
struct survey {
	struct survey_entry *entries;
	size_t count, capacity;
};

void survey_destroy(struct survey *survey);
/* Copies both. `statement` may be NULL. */
void survey_add(struct survey *survey, const struct lock_state *lock, const char *statement);
/* Adds the contended resources that the table masters. A frozen one has no settled queue. */
void survey_add_table(struct survey *survey, const struct lock_table *table, bool blocks_too);

/* The index of the first entry for the same resource as entry `index`. */
size_t survey_resource_start(const struct survey *survey, size_t index);

/* Is entry `blocker` in the way of entry `waiter`, by what it holds or what it asked for first? */
bool survey_blocks(const struct survey *survey, size_t blocker, size_t waiter);

/* Does the entry hold a mode that somebody waits for? */
bool survey_is_blocker(const struct survey *survey, size_t index);

/* Does the owner's table still have the lock exactly as the survey saw it at the master? */
bool survey_still_true(const struct lock_table *table, const struct lock_state *lock);

/*
 * Receives a deadlock as entry indexes, in pairs: a request, then a lock in its way. The session of
 * each such lock has all its requests among the pairs. The first pair is the victim's, the youngest
 * of a cycle. Unless a session waits for any of several locks, the pairs are just that cycle.
 */
typedef void deadlock_visitor(void *context, const struct survey *survey, const size_t *cycle,
			      size_t length);

/*
 * Finds cycles among sessions until none is left, taking each victim out before it looks for the
 * next. A survey is no snapshot, so a cycle is only a suspicion until its owners confirm it.
 */
void deadlock_search(const struct survey *survey, deadlock_visitor *visit, void *context);
