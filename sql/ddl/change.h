/* What the body of a DDL statement works with: locks, names, segments and changed definitions. */
#pragma once

#include "sql/ddl/ddl.h"
#include "sql/prepared.h"
#include "sql/syntax.h"

struct change {
	struct change *next;
	uint32_t id;
	struct object *old;	    /* NULL for a new object */
	Stored__Object *definition; /* NULL for one that is dropped */
};

struct kept_object {
	struct kept_object *next;
	struct object *object;
	bool must_stay_current;
};

struct ddl {
	struct sql_session *session;
	struct dictionary *dictionary;
	struct transaction *transaction;
	struct arena arena;

	struct change *changes;
	struct kept_object *kept;
	struct segment *new_segments;
	size_t new_segment_count;
	bool spares_queries; /* a query that runs on the old definitions comes to no harm */
	uint64_t row_count;
};

/* Appends to a repeated field of a stored message: APPEND(ddl, table, indexes, index). */
#define APPEND(ddl, message, field, item)                                                          \
	do {                                                                                       \
		size_t used = (message)->n_##field * sizeof(*(message)->field);                    \
		(message)->field = arena_grow(&(ddl)->arena, (message)->field, used,               \
					      used + sizeof(*(message)->field));                   \
		(message)->field[(message)->n_##field++] = (item);                                 \
	} while (0)

#define REMOVE(message, field, position)                                                           \
	memmove(&(message)->field[position], &(message)->field[(position) + 1],                    \
		(--(message)->n_##field - (position)) * sizeof(*(message)->field))

/* A stored message with its defaults: NEW_STORED(ddl, Stored__Index, STORED__INDEX__INIT). */
#define NEW_STORED(ddl, type, initial)                                                             \
	((type *)arena_memdup(&(ddl)->arena, &(type)initial, sizeof(type)))

/* Locking */

enum object_kind {
	OBJECT_TABLE = 1,
	OBJECT_INDEX = 2,
	OBJECT_VIEW = 4,
	OBJECT_SEQUENCE = 8,
};

struct target {
	struct qualified_name name;
	unsigned kinds; /* those that it may be; messages name the first */
	bool missing_ok;
	bool enables_locks; /* may be a table whose locks are disabled */
	unsigned privilege; /* that will do in place of owning it */
};

/*
 * Locks the object, or an index's table, and starts a change of it. With `missing_ok`, `*change` is
 * NULL after a notice if there is no such name.
 */
MUST_USE struct error *ddl_open(struct ddl *ddl, const struct target *target,
				struct change **change);

/* The same for a table that must exist. */
MUST_USE struct error *ddl_open_table(struct ddl *ddl, const PgQuery__RangeVar *name,
				      struct change **change);

/* The same by id. `*change` is NULL if the object is gone. */
MUST_USE struct error *ddl_open_id(struct ddl *ddl, uint32_t id, struct change **change);

/* Starts a change with no lock. The statement starts again if the object changes meanwhile. */
struct change *ddl_edit(struct ddl *ddl, struct object *object);

/* Leaves an opened object as it was. */
void ddl_forget(struct ddl *ddl, struct change *change);

struct change *ddl_find_change(const struct ddl *ddl, uint32_t id);

/* Makes the statement start again if this object changes before the commit. */
void ddl_rely_on(struct ddl *ddl, struct object *object);

/* Creating */

/*
 * Checks the schema and the name of a new object. With `if_not_exists`, a notice may set `exists`.
 */
MUST_USE struct error *ddl_check_new_name(struct ddl *ddl, const PgQuery__RangeVar *name,
					  bool if_not_exists, bool *exists);
bool ddl_name_is_taken(const struct ddl *ddl, const char *name);
NEW_ERROR struct error *error_name_taken(const char *name);

/*
 * A free name of the form table_columns_label, cut to fit, that none of the table's constraints
 * has either. `columns` may be NULL.
 */
char *ddl_choose_name(struct ddl *ddl, const Stored__Object *table, const char *columns,
		      const char *label);

/* An object with no columns yet, that is not yet a table, view or sequence. */
struct change *ddl_create(struct ddl *ddl, uint32_t id, const char *name);
MUST_USE struct error *ddl_new_segment(struct ddl *ddl, Stored__Segment **segment);

/* The relation as it is defined at this point of the statement. It lasts as long as `ddl`. */
MUST_USE struct error *ddl_draft(struct ddl *ddl, const struct change *change,
				 const struct relation **relation);

/* A compiled statement to plan into, with its request. Release it with compiled_release(). */
struct compiled *ddl_planning(struct ddl *ddl, struct plan_request *request);

/* The position of a live column, or 42703. */
MUST_USE struct error *definition_find_column(const Stored__Object *definition, const char *name,
					      uint32_t *position);
bool definition_has_column(const Stored__Object *definition, const char *name);
bool index_has_column(const Stored__Index *index, uint32_t position);
bool definition_has_constraint(const Stored__Object *definition, const char *name);
