/*
 * A compiled statement: a plan with the objects that it depends on, or the tree of a utility
 * statement. Apart from its counters it never changes, so sessions share it by reference.
 */
#pragma once

#include "common/list.h"
#include "sql/dictionary/resolver.h"
#include "sql/planner/plan.h"
#include "sql/sql.h"

/* All that a compilation depends on, but for the dictionary and a shape's pinned literals. */
struct statement_key {
	struct slice text; /* as given, or the key of its shape */
	bool is_shape;
	bool allows_parameters;
	const type_oid *types; /* those declared */
	size_t type_count;
	uint64_t hash; /* of the text; this is the statement's sql_id */
};

struct compiled {
	_Atomic uint32_t references;
	struct arena arena;
	struct resolver resolver;

	/* An empty statement has neither. DECLARE has both: the plan is that of its query. */
	const struct plan *plan;
	const PgQuery__Node *utility;

	_Atomic uint64_t executions;
	_Atomic uint64_t parse_calls;
	_Atomic uint64_t invalidations;
	_Atomic int64_t elapsed; /* nanoseconds */

	/* The library cache's, under its latch. */
	struct statement_key key;
	struct hash_link link;
	struct list queue;
	size_t size;
	bool is_kept;
};

struct compiled *compiled_create(void);
struct compiled *compiled_retain(struct compiled *compiled);
void compiled_release(struct compiled *compiled); /* accepts NULL */

/* The 13 characters by which the views name a statement. 0 gives "". */
void format_sql_id(uint64_t hash, char text[SQL_ID_SIZE]);
