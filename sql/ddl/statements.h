/* The bodies of the DDL statements, and the steps that several of them share. */
#pragma once

#include "sql/ddl/change.h"
#include "sql/executor/executor.h"

#define CONSTRAINT(kind) PG_QUERY__CONSTR_TYPE__CONSTR_##kind
#define OBJECT(type) PG_QUERY__OBJECT_TYPE__OBJECT_##type

/* table.c */
ddl_body create_table, create_table_as, truncate_tables;
MUST_USE struct error *set_table_option(struct ddl *ddl, struct change *table,
					const PgQuery__DefElem *option, bool resets);

/* columns.c */
MUST_USE struct error *append_column(struct ddl *ddl, Stored__Object *definition, const char *name,
				     type_oid type, int32_t typmod);
/* Appends the column with its default and NOT NULL, but without its other constraints. */
MUST_USE struct error *define_column(struct ddl *ddl, struct change *table,
				     const PgQuery__ColumnDef *syntax);
MUST_USE struct error *set_default(struct ddl *ddl, Stored__Column *column,
				   const PgQuery__Node *expression);
MUST_USE struct error *check_column_type(const char *column, type_oid type);

/* constraints.c. Adding a constraint verifies the rows that the table has. */
MUST_USE struct error *add_constraint(struct ddl *ddl, struct change *table,
				      const PgQuery__Constraint *constraint, const char *column);
/* Foreign keys go in a second pass, as they may refer to a key that is defined after them. */
MUST_USE struct error *add_column_constraints(struct ddl *ddl, struct change *table,
					      const PgQuery__ColumnDef *column, bool foreign_keys);
bool is_foreign_key(const PgQuery__Constraint *constraint);
MUST_USE struct error *verify_not_null(struct ddl *ddl, struct change *table, uint32_t column);
MUST_USE struct error *verify_checks(struct ddl *ddl, struct change *table);
NEW_ERROR struct error *error_has_nulls(const struct relation *table, uint32_t column);
/* These two keep the CHECK constraints in step with a column. */
MUST_USE struct error *drop_checks_on(struct ddl *ddl, Stored__Table *table, const char *column);
MUST_USE struct error *rename_in_checks(struct ddl *ddl, Stored__Table *table, const char *column,
					const char *new_name);

/* foreign_keys.c */
MUST_USE struct error *add_foreign_key(struct ddl *ddl, struct change *child,
				       const PgQuery__Constraint *constraint, const char *column);
void drop_foreign_keys_on(Stored__Table *table, uint32_t column);
/* Fails if a key has lost its parent's table or index; or drops such keys. */
MUST_USE struct error *drop_stranded_foreign_keys(struct ddl *ddl, bool cascades);
/* For TRUNCATE: fails if a table that is not open refers to one that is; or opens such tables. */
MUST_USE struct error *open_referring_tables(struct ddl *ddl, bool cascades);
MUST_USE struct error *refuse_if_in_foreign_key(struct ddl *ddl, const struct change *table,
						uint32_t column);

/* users.c */
ddl_body create_user, alter_user, drop_users;
/* The name of a user that exists, and must go on existing until the commit. */
MUST_USE struct error *ddl_find_user(struct ddl *ddl, const PgQuery__RoleSpec *spec,
				     const char **name);

/* grants.c */
ddl_body grant_or_revoke;
/* An object that the user owns or has a grant on, or NULL. */
const struct object *find_object_naming(const struct edition *edition, const char *user);

/* index.c */
ddl_body create_index;
MUST_USE struct error *append_index_column(struct ddl *ddl, const Stored__Object *table,
					   Stored__Index *index, const char *name);
/* Names the index if it has no name, adds it to the table, and builds it. */
MUST_USE struct error *add_index(struct ddl *ddl, struct change *table, Stored__Index *index);
/* Gives every index a new segment, built from the table's. */
MUST_USE struct error *rebuild_indexes(struct ddl *ddl, struct change *table);

/* rows.c */
typedef struct error *row_visitor(void *context, const struct value *row);
MUST_USE struct error *visit_rows(struct ddl *ddl, const struct relation *table, row_visitor *visit,
				  void *context);

/* Fills a new table, whose indexes are built afterwards. Zeroed but for the first two. */
struct filler {
	struct ddl *ddl;
	const struct relation *table;
	struct arena arena;
	struct row rows[256];
	size_t count;
};
MUST_USE struct error *filler_add(struct filler *filler, const struct value *row);
/* Stores what is pending unless there is an error, frees the memory, and returns the error. */
MUST_USE struct error *filler_end(struct filler *filler, struct error *error);

/* An expression, ready for execution_evaluate(). Close it even if opening failed. */
struct evaluator {
	struct compiled *compiled;
	struct execution *execution;
};
MUST_USE struct error *evaluator_open(struct ddl *ddl, const struct expression_request *expression,
				      struct evaluator *evaluator);
void evaluator_close(struct evaluator *evaluator);

typedef struct error *column_source(void *context, const struct value *old_row,
				    struct value *value);
/*
 * Copies the rows of `old` to new segments in the table's present form, computing one column from
 * each old row.
 */
MUST_USE struct error *rewrite_table(struct ddl *ddl, struct change *table,
				     const struct relation *old, uint32_t column,
				     column_source *source, void *context);

/* alter.c */
ddl_body alter_table;

/* rename.c */
ddl_body rename_object;

/* drop.c */
ddl_body drop_objects;
/* Drops it with its sequences. Call drop_dependents() once all named objects are dropped. */
MUST_USE struct error *drop_object(struct ddl *ddl, struct change *change);
MUST_USE struct error *drop_dependents(struct ddl *ddl, bool cascades);

/* view.c */
ddl_body create_view;
/* Gives a new table or view the columns of a query, with `names` for the first of them. */
MUST_USE struct error *append_query_columns(struct ddl *ddl, Stored__Object *definition,
					    const struct plan *plan, PgQuery__Node *const *names,
					    size_t name_count);
/* Fails with `sqlstate` if the change alters what some view means; or drops such views. */
MUST_USE struct error *check_dependent_views(struct ddl *ddl, struct change *change,
					     const char *sqlstate, bool cascades);

/* identity.c */
MUST_USE struct error *check_identity_type(const Stored__Column *column);
MUST_USE struct error *make_identity(struct ddl *ddl, struct change *table, Stored__Column *column,
				     const PgQuery__Constraint *constraint);
MUST_USE struct error *alter_identity(struct ddl *ddl, struct change *table, Stored__Column *column,
				      const PgQuery__AlterTableCmd *command);

/* sequence.c */
ddl_body create_sequence, alter_sequence;
MUST_USE struct error *change_sequence(struct ddl *ddl, struct change *sequence,
				       PgQuery__Node *const *list, size_t count);
/* After a change of type: lets an identity's sequence use all of a wider integer. */
MUST_USE struct error *widen_identity(struct ddl *ddl, const Stored__Column *column);
/* Makes the sequence of a serial or identity column, and the column's default. */
MUST_USE struct error *create_column_sequence(struct ddl *ddl, struct change *table,
					      Stored__Column *column, PgQuery__Node *const *options,
					      size_t option_count);
