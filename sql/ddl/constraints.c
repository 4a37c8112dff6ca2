/* NOT NULL, CHECK, PRIMARY KEY and UNIQUE. */
#include "sql/ddl/statements.h"
#include "sql/dictionary/violation.h"
#include "storage/engine.h"

/* NOT NULL */

struct error *error_has_nulls(const struct relation *table, uint32_t column)
{
	return error_of_column(table, column,
			       error_new("23502",
					 "column \"%s\" of relation \"%s\" contains null values",
					 table->columns[column].name, table->name));
}

struct null_search {
	const struct relation *table;
	uint32_t column;
};

static struct error *refuse_null(void *context, const struct value *row)
{
	const struct null_search *search = context;

	if (!row[search->column].is_null)
		return NULL;
	return error_has_nulls(search->table, search->column);
}

struct error *verify_not_null(struct ddl *ddl, struct change *table, uint32_t column)
{
	struct null_search search = {.column = column};

	TRY(ddl_draft(ddl, table, &search.table));
	return visit_rows(ddl, search.table, refuse_null, &search);
}

/* CHECK */

struct violation_search {
	const struct relation *table;
	const char *constraint;
	struct evaluator evaluator;
};

static struct error *refuse_violation(void *context, const struct value *row)
{
	const struct violation_search *search = context;
	struct value holds;

	TRY(execution_evaluate(search->evaluator.execution, row, &holds));
	if (holds.is_null || value_is_true(holds))
		return NULL;
	return error_of_constraint(
		search->table, search->constraint,
		error_new("23514",
			  "check constraint \"%s\" of relation \"%s\" is violated by some row",
			  search->constraint, search->table->name));
}

static struct error *verify_check(struct ddl *ddl, const struct relation *table, const char *name,
				  const PgQuery__Node *expression)
{
	struct violation_search search = {table, name};
	struct error *error =
		evaluator_open(ddl,
			       &(struct expression_request){.node = expression,
							    .clause = "check constraints",
							    .relation = table,
							    .type = TYPE_BOOL,
							    .typmod = TYPMOD_NONE},
			       &search.evaluator);

	if (!error)
		error = visit_rows(ddl, table, refuse_violation, &search);
	evaluator_close(&search.evaluator);
	return error;
}

struct error *verify_checks(struct ddl *ddl, struct change *change)
{
	const struct relation *table;
	const PgQuery__Node *expression;

	TRY(ddl_draft(ddl, change, &table));
	for (size_t i = 0; i < table->check_count; i++) {
		TRY(parse_expression(&ddl->arena, table->checks[i].text, &expression));
		TRY(verify_check(ddl, table, table->checks[i].name, expression));
	}
	return NULL;
}

/* Looks for a column in an expression, and may rename it. */
struct column_search {
	const char *name; /* NULL: becomes the first column that is met */
	const char *new_name;
	bool has_it;
	bool has_others;
};

/* Also drops the table's name from the reference, so that renaming the table cannot break it. */
static void visit_reference(void *message, void *context)
{
	PgQuery__ColumnRef *reference = message;
	struct column_search *search = context;
	PgQuery__Node *last = reference->fields[reference->n_fields - 1];

	if (!NODE_IS(last, STRING))
		return;
	reference->fields += reference->n_fields - 1;
	reference->n_fields = 1;
	if (!search->name)
		search->name = last->string->sval;
	if (strcmp(search->name, last->string->sval) != 0) {
		search->has_others = true;
		return;
	}
	search->has_it = true;
	if (search->new_name)
		last->string->sval = (char *)search->new_name;
}

static struct error *search_check(struct ddl *ddl, Stored__Check *check,
				  struct column_search *search)
{
	const PgQuery__Node *expression;
	const char *text;

	TRY(parse_expression(&ddl->arena, check->text, &expression));
	tree_visit(expression, &pg_query__column_ref__descriptor, visit_reference, search);
	TRY(deparse_expression(&ddl->arena, expression, &text));
	check->text = (char *)text;
	return NULL;
}

struct error *drop_checks_on(struct ddl *ddl, Stored__Table *table, const char *column)
{
	for (size_t i = table->n_checks; i-- > 0;) {
		struct column_search search = {column};

		TRY(search_check(ddl, table->checks[i], &search));
		if (search.has_it)
			REMOVE(table, checks, i);
	}
	return NULL;
}

struct error *rename_in_checks(struct ddl *ddl, Stored__Table *table, const char *column,
			       const char *new_name)
{
	for (size_t i = 0; i < table->n_checks; i++)
		TRY(search_check(ddl, table->checks[i], &(struct column_search){column, new_name}));
	return NULL;
}

static struct error *add_check(struct ddl *ddl, struct change *change,
			       const PgQuery__Constraint *constraint)
{
	Stored__Check *check = NEW_STORED(ddl, Stored__Check, STORED__CHECK__INIT);
	struct column_search search = {0};
	const struct relation *table;
	const char *text;

	TRY(deparse_expression(&ddl->arena, constraint->raw_expr, &text));
	check->text = (char *)text;
	TRY(search_check(ddl, check, &search));
	check->name = *constraint->conname
			      ? constraint->conname
			      : ddl_choose_name(ddl, change->definition,
						search.has_others ? NULL : search.name, "check");
	TRY(ddl_draft(ddl, change, &table));
	TRY(verify_check(ddl, table, check->name, constraint->raw_expr));
	TRY(engine_new_object(ddl->dictionary->engine, &check->id));
	APPEND(ddl, change->definition->table, checks, check);
	return NULL;
}

/* PRIMARY KEY and UNIQUE */

static struct error *make_primary(struct ddl *ddl, struct change *table, const Stored__Index *index)
{
	Stored__Object *definition = table->definition;

	for (size_t i = 0; i < definition->table->n_indexes; i++) {
		if (definition->table->indexes[i]->primary)
			return error_new("42P16",
					 "multiple primary keys for table \"%s\" are not allowed",
					 definition->name);
	}
	for (size_t i = 0; i < index->n_columns; i++) {
		uint32_t position = index->columns[i]->column;

		if (!definition->columns[position]->not_null)
			TRY(verify_not_null(ddl, table, position));
		definition->columns[position]->not_null = true;
	}
	return NULL;
}

static struct error *add_key(struct ddl *ddl, struct change *table,
			     const PgQuery__Constraint *constraint, const char *column)
{
	Stored__Index *index = NEW_STORED(ddl, Stored__Index, STORED__INDEX__INIT);

	if (constraint->n_including > 0 || constraint->nulls_not_distinct ||
	    *constraint->indexname || constraint->n_options > 0 || *constraint->indexspace)
		return error_unsupported(
			"a key with INCLUDE, NULLS NOT DISTINCT, WITH or USING INDEX");
	index->name = constraint->conname;
	index->unique = index->constraint = true;
	index->primary = constraint->contype == CONSTRAINT(PRIMARY);
	if (column)
		TRY(append_index_column(ddl, table->definition, index, column));
	for (size_t i = 0; i < constraint->n_keys; i++) {
		const char *name = node_string(constraint->keys[i]);

		for (size_t earlier = 0; earlier < i; earlier++) {
			if (strcmp(node_string(constraint->keys[earlier]), name) == 0)
				return error_new("42701", "column \"%s\" appears twice in a key",
						 name);
		}
		TRY(append_index_column(ddl, table->definition, index, name));
	}
	if (index->primary)
		TRY(make_primary(ddl, table, index));
	return add_index(ddl, table, index);
}

struct error *add_constraint(struct ddl *ddl, struct change *table,
			     const PgQuery__Constraint *constraint, const char *column)
{
	if (constraint->deferrable || constraint->skip_validation)
		return error_unsupported("a DEFERRABLE or NOT VALID constraint");
	if (*constraint->conname &&
	    definition_has_constraint(table->definition, constraint->conname))
		return error_new("42710", "constraint \"%s\" for relation \"%s\" already exists",
				 constraint->conname, table->definition->name);
	switch (constraint->contype) {
	case CONSTRAINT(CHECK):
		return add_check(ddl, table, constraint);
	case CONSTRAINT(PRIMARY):
	case CONSTRAINT(UNIQUE):
		return add_key(ddl, table, constraint, column);
	case CONSTRAINT(FOREIGN):
		return add_foreign_key(ddl, table, constraint, column);
	case CONSTRAINT(EXCLUSION):
		return error_unsupported("an exclusion constraint");
	case CONSTRAINT(GENERATED):
		return error_unsupported("a generated column");
	case CONSTRAINT(ATTR_DEFERRABLE):
	case CONSTRAINT(ATTR_DEFERRED):
		return error_unsupported("a DEFERRABLE constraint");
	default: /* part of the column's definition */
		return NULL;
	}
}

bool is_foreign_key(const PgQuery__Constraint *constraint)
{
	return constraint->contype == CONSTRAINT(FOREIGN);
}

struct error *add_column_constraints(struct ddl *ddl, struct change *table,
				     const PgQuery__ColumnDef *column, bool foreign_keys)
{
	for (size_t i = 0; i < column->n_constraints; i++) {
		const PgQuery__Constraint *constraint = column->constraints[i]->constraint;

		if (is_foreign_key(constraint) == foreign_keys)
			TRY(add_constraint(ddl, table, constraint, column->colname));
	}
	return NULL;
}
