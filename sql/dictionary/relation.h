/*
 * What the binder, planner and executor know of a table, view, sequence or virtual relation.
 *
 * A description never changes: DDL makes a new one and marks the old one obsolete. The binder gets
 * descriptions from a resolver, which remembers each with the use made of it. They then stay
 * allocated for as long as the plan does, and before each run the session locks them, checks that
 * none is obsolete and only then takes the snapshot. So plans hold plain pointers, and neither
 * count references nor take table locks.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base.h"
#include "common/error.h"
#include "common/instance.h"
#include "sql/types/row.h"

struct arena;
struct btree;
struct heap;
struct relation;
struct resolver;
struct sql_session;
struct value;

#define RELATION_MAX_COLUMNS 1600
#define INDEX_MAX_COLUMNS 32

enum relation_kind {
	RELATION_TABLE,
	RELATION_VIEW,
	RELATION_SEQUENCE,
	RELATION_VIRTUAL, /* V$, GV$, dual and the catalogs: read with relation_read_virtual() */
};

enum column_identity {
	IDENTITY_NONE,
	IDENTITY_BY_DEFAULT,
	IDENTITY_ALWAYS,
};

/*
 * A column's position in its relation is its position in the stored row, for good: a dropped column
 * keeps its place and is written as NULL, and a row stored before ADD COLUMN is short.
 */
struct column {
	const char *name;
	const char *alias; /* a second name that it answers to, or NULL */
	uint32_t type;	   /* PostgreSQL's OID */
	int32_t modifier;  /* PostgreSQL's typmod; -1 for none */
	bool not_null;
	bool dropped;
	enum column_identity identity;
	const char *default_text; /* an SQL expression, or NULL; serial and identity have one */
};

struct index_column {
	uint16_t column; /* position in the table, from 0 */
	bool descending;
	bool nulls_first;
};

struct index {
	uint32_t id;
	const char *name;
	bool unique;
	bool primary;
	bool constraint; /* made by PRIMARY KEY or UNIQUE, and named as that constraint */
	const struct index_column *columns;
	size_t column_count;
	struct btree *btree;
	const struct relation *table;
};

struct check_constraint {
	const char *name;
	const char *text; /* an SQL expression over the table's columns */
};

struct relation {
	uint32_t id; /* the object id, never reused */
	enum relation_kind kind;
	const char *schema;
	const char *name;
	const struct column *columns;
	size_t column_count;

	/* Tables */
	struct heap *heap;
	struct row_layout layout;
	uint64_t row_estimate; /* from ANALYZE; 0 if not known */
	const struct index *indexes;
	size_t index_count;
	const struct check_constraint *checks;
	size_t check_count;

	/* Views: one SELECT, whose leading outputs are `columns`. */
	const char *view_text;
};

enum relation_use {
	RELATION_READ,
	RELATION_LOCK_ROWS, /* SELECT FOR UPDATE */
	RELATION_WRITE,
};

/*
 * Finds a relation by its folded name; `schema` is NULL or "" if none was given. Fails with 42P01,
 * or with 42809 if the use is not RELATION_READ and it is not a table. Does not wait.
 */
MUST_USE struct error *resolver_find(struct resolver *resolver, const char *schema,
				     const char *name, enum relation_use use,
				     const struct relation **relation);

/* The position of the live column with this name or alias, or -1. */
int relation_find_column(const struct relation *relation, const char *name);

/*
 * Produces all rows of a virtual relation, one after another in one array of `column_count` values
 * each. They and what they point to are in `arena`. A GV$ view asks only `instances`. May wait.
 */
MUST_USE struct error *relation_read_virtual(const struct relation *relation,
					     struct sql_session *session, instance_set instances,
					     struct arena *arena, struct value **rows,
					     size_t *row_count);
