/* How a fixed relation is declared, and how it gives its rows. */
#pragma once

#include "sql/session.h"

/* The ids that PostgreSQL has for the same things, where it has them. */
enum {
	CATALOG_SCHEMA_ID = 11,
	USER_SCHEMA_ID = 2200,
	INFORMATION_SCHEMA_ID = 13000,

	FIRST_USER_ID = 10,
	FIRST_ROLE_ID = 16384, /* plus the id of its stored object */
	DATABASE_ID = 5,
	TABLESPACE_ID = 1663,
	HEAP_METHOD_ID = 2,
	BTREE_METHOD_ID = 403,
	DEFAULT_COLLATION_ID = 100,
};

struct fixed_relation {
	const char *name;
	/*
	 * "name type, name type = constant, ...". A row gives its leading columns; each of the rest
	 * is its constant, or else NULL.
	 */
	const char *columns;
	virtual_reader *read; /* NULL if there are never any rows */
};

/* Each list ends with a null name. */
extern const struct fixed_relation postgres_relations[];
extern const struct fixed_relation postgres_views[];
extern const struct fixed_relation information_relations[];
extern const struct fixed_relation system_relations[];

struct row_collector {
	struct sql_session *session;
	const struct edition *edition;
	const struct object *object; /* the relation that is being read */
	struct arena *arena;	     /* for scratch too */
	instance_set instances;	     /* those that a GV$ view need ask */
	struct bytes values;
	size_t count;
};

/* Copies the values. Does not wait. */
void collect_row(struct row_collector *rows, const struct value *values, size_t count);

#define ADD_ROW(rows, ...)                                                                         \
	do {                                                                                       \
		const struct value added[] = {__VA_ARGS__};                                        \
		collect_row(rows, added, ARRAY_SIZE(added));                                       \
	} while (0)

/* Adds an object with the next id, and no columns yet. */
struct object *fixed_object_add(struct edition *fixed, const char *schema, const char *name,
				virtual_reader *read);

/* dynamic_views.c */
void add_dynamic_views(struct edition *fixed);
size_t view_column_position(const struct view *view, const char *name); /* it must exist */

/* locked_objects.c and ping_views.c */
void register_locked_objects(void);
void register_ping_views(struct dictionary *dictionary);

/* object_names.c */
struct schema {
	uint32_t id;
	const char *name;
};
const struct schema *schema_at(size_t index);			   /* NULL past the last */
uint32_t schema_id(const char *name);				   /* 0 if there is none */
uint32_t user_id(const struct edition *edition, const char *name); /* likewise */
/* Reads a name as SQL would, perhaps with quotes and a schema. Fails with 42P01 or 42602. */
MUST_USE struct error *find_relation_by_text(const struct edition *edition, struct slice text,
					     const struct entry **entry);

/* definitions.c: definitions as SQL text, in `arena`. */
const char *quoted_name(struct arena *arena, const char *name);
const char *default_as_text(struct arena *arena, const struct edition *edition,
			    const struct object *table, size_t position);
const char *action_name(Stored__Action action);
const char *index_as_text(struct arena *arena, const struct index *index, bool with_schema);

/* sizes.c: the extents of a table or an index; none for anything else. May wait. */
MUST_USE struct error *entry_layout(struct sql_session *session, uint32_t id, struct arena *arena,
				    struct segment_layout *layout);

/* routines.c */
MUST_USE struct error *read_routines(struct row_collector *rows);
uint32_t input_routine_id(const struct type *type);
/* NULL if there is none. */
const char *routine_name(const struct sql_session *session, uint32_t id, struct arena *arena);
MUST_USE struct error *routine_find(struct sql_session *session, const char *name, uint32_t *id);

/* privilege_functions.c. Fails with 3D000. */
MUST_USE struct error *check_database_name(struct value name);

/* Tables of functions, for catalog_functions_create(). */
struct function_table session_functions(void);
struct function_table definition_functions(void);
struct function_table size_functions(void);
struct function_table sequence_functions(void);
struct function_table routine_functions(void);
struct function_table driver_functions(void);
struct function_table privilege_functions(void);
struct function_table lock_functions(void);

static inline struct value value_from_wall(int64_t microseconds)
{
	return value_integer(timestamp_from_unix(microseconds));
}

static inline const char *xid_as_text(struct arena *arena, struct xid xid)
{
	return arena_printf(arena, "%u.%u.%u", xid.segment, xid.slot, xid.sequence);
}

static inline struct sql_session *session_of(const struct call *call)
{
	return call->context->session;
}
