/* A resolver answers the binder from one edition, and keeps the objects that it handed out. */
#pragma once

#include "sql/dictionary/edition.h"

struct dependency {
	struct object *object;
	enum relation_use use; /* the strongest */
	bool locks_rows;       /* one of the uses is RELATION_LOCK_ROWS */
	unsigned privileges;   /* what the statement needs; see sql/access.h */
};

/* Zeroed, it has no dependencies. */
struct resolver {
	/* These matter only while a plan is being made. */
	const struct edition *edition;
	struct object *draft; /* if not NULL, stands in for the edition's object with its id */

	struct dependency *dependencies;
	size_t count;
};

/* Whether no dependency is known to be obsolete. */
bool resolver_is_current(const struct resolver *resolver);

/* Whether the plan may change the table with this id. */
bool resolver_writes(const struct resolver *resolver, uint32_t id);

/* Releases the dependencies. */
void resolver_clear(struct resolver *resolver);
