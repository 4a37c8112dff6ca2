/* The bodies of the DDL statements, and the steps that several of them share. */
#pragma once

#include "sql/ddl/change.h"
#include "sql/executor/executor.h"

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

/* constraints.c. Each of these verifies the rows that the table has. */
MUST_USE struct error *add_constraint(struct ddl *ddl, struct change *table,
				      const PgQuery__Constraint *constraint, const char *column);
MUST_USE struct error *add_column_constraints(struct ddl *ddl, struct change *table,
					      const PgQuery__ColumnDef *column);
MUST_USE struct error *verify_not_null(struct ddl *ddl, struct change *table, uint32_t column);
MUST_USE struct error *verify_checks(struct ddl *ddl, struct change *table);
/* These two keep the CHECK constraints in step with a column. */
MUST_USE struct error *drop_checks_on(struct ddl *ddl, Stored__Table *table, const char *column);
MUST_USE struct error *rename_in_checks(struct ddl *ddl, Stored__Table *table, const char *column,
					const char *new_name);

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

/*
 * Copies the rows of `old` to new segments in the table's present form, computing one column from
 * each old row.
 */
typedef struct error *column_source(void *context, const struct value *old_row,
				    struct value *value);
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

/* sequence.c */
ddl_body create_sequence, alter_sequence;
/* Makes the sequence of a serial or identity column, and the column's default. */
MUST_USE struct error *create_column_sequence(struct ddl *ddl, struct change *table,
					      Stored__Column *column, PgQuery__Node *const *options,
					      size_t option_count);
