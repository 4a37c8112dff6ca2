/*
 * Enforces foreign keys at the end of the statement that wrote the rows.
 *
 * Rows have no shared locks, so the two sides meet on an enqueue for the key's value. Whoever makes
 * a row refer to a key holds it in CR, and whoever takes a key away holds it in EX, both until the
 * transaction ends. Under that lock each looks at the latest committed state of the other table, so
 * they cannot miss each other, on whichever instances they run.
 */
#pragma once

#include "sql/dictionary/resolver.h"

struct sql_session;

/* The keys that one statement has touched. Zeroed, it has none. */
struct key_events {
	struct sql_session *session;
	struct edition *edition;
	const struct resolver *resolver; /* of the statement */
	struct arena arena;
	struct key_event *first, *last;
	size_t count;
	bool has_waiting; /* some event cannot be settled before the statement ends */
};

/* An execution's `row_written`. May wait. */
MUST_USE struct error *key_events_observe(void *events, const struct relation *table,
					  struct slice old, struct slice new);

/* Checks the keys and carries out the cascades. Fails with 23503. */
MUST_USE struct error *key_events_settle(struct key_events *events);
void key_events_clear(struct key_events *events);

/*
 * For DDL: 23503 unless the child's row has a parent that the snapshot sees, or needs none. `arena`
 * is for scratch.
 */
MUST_USE struct error *verify_reference(struct sql_session *session, const struct relation *child,
					const Stored__ForeignKey *key,
					const struct relation *parent, const struct value *row,
					struct arena *arena);
