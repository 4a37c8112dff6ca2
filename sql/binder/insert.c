/* INSERT, with ON CONFLICT. */
#include "sql/binder/internal.h"

struct insertion {
	struct scope *scope;
	const PgQuery__InsertStmt *node;
	const struct relation *table;
	size_t *positions; /* of the columns that are given values, in the statement's order */
	size_t count;
	struct expression **assignments;
};

static const struct column *column_at(const struct insertion *insertion, size_t index)
{
	return &insertion->table->columns[insertion->positions[index]];
}

static struct error *find_columns(struct insertion *insertion)
{
	const PgQuery__InsertStmt *node = insertion->node;
	const struct relation *table = insertion->table;
	struct arena *scratch = &insertion->scope->binder->scratch;
	bool *is_named = ARENA_ARRAY(scratch, bool, table->column_count);

	insertion->positions = ARENA_ARRAY(scratch, size_t, table->column_count);
	for (size_t i = 0; node->n_cols == 0 && i < table->column_count; i++) {
		if (!table->columns[i].dropped)
			insertion->positions[insertion->count++] = i;
	}
	for (size_t i = 0; i < node->n_cols; i++) {
		const PgQuery__ResTarget *target = node->cols[i]->res_target;
		size_t position = 0;

		TRY(find_target_column(insertion->scope, table, target, &position));
		if (is_named[position])
			return bind_error(insertion->scope, target->location, "42701",
					  "column \"%s\" specified more than once", target->name);
		is_named[position] = true;
		insertion->positions[insertion->count++] = position;
	}
	return NULL;
}

static struct error *accept_width(struct insertion *insertion, size_t width)
{
	if (width > insertion->count)
		return error_new("42601", "INSERT has more expressions than target columns");
	if (width < insertion->node->n_cols)
		return error_new("42601", "INSERT has more target columns than expressions");
	insertion->count = width;
	return NULL;
}

static struct error *check_identity(const struct insertion *insertion, const struct column *column)
{
	if (column->identity != IDENTITY_ALWAYS ||
	    insertion->node->override != PG_QUERY__OVERRIDING_KIND__OVERRIDING_NOT_SET)
		return NULL;
	return error_hint(error_new("428C9", "cannot insert a non-DEFAULT value into column \"%s\"",
				    column->name),
			  "Use OVERRIDING SYSTEM VALUE to override.");
}

static struct error *bind_row(const struct insertion *insertion, struct scope *scope,
			      const PgQuery__List *row, struct expression **cells)
{
	for (size_t i = 0; i < insertion->count; i++) {
		const struct column *column = column_at(insertion, i);

		if (!NODE_IS(row->items[i], SET_TO_DEFAULT))
			TRY(check_identity(insertion, column));
		TRY(bind_column_value(scope, column, row->items[i], &cells[i]));
	}
	return NULL;
}

/* Makes the source the statement's. It has a column of the right type for each given one. */
static void assign_from(struct insertion *insertion, struct source *source)
{
	struct binder *binder = insertion->scope->binder;

	insertion->scope->query->from = source;
	for (size_t i = 0; i < insertion->count; i++)
		insertion->assignments[insertion->positions[i]] = expression_of_slot(
			binder->arena, EXPRESSION_COLUMN, column_at(insertion, i)->type,
			source->first_column + (slot_number)i);
}

/* One row needs no source, unless a set-returning function makes several of it. */
static struct error *bind_one_row(struct insertion *insertion, const PgQuery__List *row)
{
	struct binder *binder = insertion->scope->binder;
	struct scope *inner = scope_open(binder, insertion->scope);
	struct expression **cells =
		ARENA_ARRAY(&binder->scratch, struct expression *, row->n_items);

	scope_set_clause(inner, "VALUES", TRAIT_SUBQUERY | TRAIT_SET, false);
	TRY(bind_row(insertion, inner, row, cells));
	if (inner->query->set_call_count == 0) {
		for (size_t i = 0; i < insertion->count; i++)
			insertion->assignments[insertion->positions[i]] = cells[i];
		return NULL;
	}
	for (size_t i = 0; i < insertion->count; i++)
		add_output(inner, column_at(insertion, i)->name, cells[i]);
	inner->query->column_count = insertion->count;
	finish_outputs(inner);
	assign_from(insertion, source_of_query(binder, inner->query));
	return NULL;
}

static struct error *bind_rows(struct insertion *insertion, const PgQuery__SelectStmt *values)
{
	struct binder *binder = insertion->scope->binder;
	size_t width = values->values_lists[0]->list->n_items;

	TRY(check_values_lengths(values));
	TRY(accept_width(insertion, width));
	if (values->n_values_lists == 1)
		return bind_one_row(insertion, values->values_lists[0]->list);

	struct source *source = source_begin(binder, SOURCE_VALUES);

	scope_set_clause(insertion->scope, "VALUES", TRAIT_SUBQUERY, false);
	source->row_count = values->n_values_lists;
	source->cells = ARENA_ARRAY(binder->arena, struct expression *, source->row_count * width);
	for (size_t i = 0; i < source->row_count; i++)
		TRY(bind_row(insertion, insertion->scope, values->values_lists[i]->list,
			     source->cells + i * width));
	source_add_columns(binder, source, width);
	assign_from(insertion, source);
	return NULL;
}

static struct error *bind_selected_rows(struct insertion *insertion, const PgQuery__Node *node)
{
	struct scope *scope = insertion->scope;
	struct query *query;

	TRY(bind_query(scope->binder, scope, node, &query));
	TRY(accept_width(insertion, query->column_count));
	scope->query->from = source_of_query(scope->binder, query);
	for (size_t i = 0; i < insertion->count; i++) {
		const struct column *column = column_at(insertion, i);
		struct expression **assignment = &insertion->assignments[insertion->positions[i]];

		TRY(check_identity(insertion, column));
		TRY(read_output(scope, query, i, column->type, assignment));
		TRY(coerce_to_column(scope, assignment, column));
	}
	return NULL;
}

static bool is_plain_values(const PgQuery__SelectStmt *node)
{
	return node->n_values_lists > 0 && !node->n_sort_clause && !node->limit_count &&
	       !node->limit_offset && !node->n_locking_clause && !node->with_clause;
}

static struct error *finish_insertion(struct insertion *insertion, const char *alias,
				      bool ignores_identities)
{
	const struct relation *table = insertion->table;

	for (size_t i = 0; i < table->column_count; i++) {
		const struct column *column = &table->columns[i];

		if (ignores_identities && column->identity != IDENTITY_NONE)
			insertion->assignments[i] = NULL;
		if (!insertion->assignments[i] && !column->dropped)
			TRY(bind_default(insertion->scope, column, &insertion->assignments[i]));
	}
	TRY(add_target(insertion->scope, WRITE_INSERT, table, alias));
	insertion->scope->query->write->assignments = insertion->assignments;
	return NULL;
}

static struct error *mark_named_columns(struct scope *scope, const struct relation *table,
					const PgQuery__InferClause *infer, bool *is_named)
{
	for (size_t i = 0; i < infer->n_index_elems; i++) {
		const PgQuery__IndexElem *element = infer->index_elems[i]->index_elem;
		int position = relation_find_column(table, element->name);

		if (element->expr)
			return unsupported(scope, infer->location, "ON CONFLICT on an expression");
		if (position < 0)
			return bind_error(scope, infer->location, "42703",
					  "column \"%s\" does not exist", element->name);
		is_named[position] = true;
	}
	return NULL;
}

static bool has_exactly(const struct index *index, const bool *is_named)
{
	for (size_t position = 0; position < index->table->column_count; position++) {
		bool is_indexed = false;

		for (size_t i = 0; i < index->column_count; i++)
			is_indexed |= index->columns[i].column == position;
		if (is_indexed != is_named[position])
			return false;
	}
	return true;
}

static struct error *find_arbiters(struct scope *scope, const struct relation *table,
				   const PgQuery__InferClause *infer, struct on_conflict *conflict)
{
	bool *is_named = ARENA_ARRAY(&scope->binder->scratch, bool, table->column_count);

	if (infer)
		TRY(mark_named_columns(scope, table, infer, is_named));
	for (size_t i = 0; i < table->index_count; i++) {
		const struct index *index = &table->indexes[i];

		if (index->unique &&
		    (!infer ||
		     (*infer->conname ? index->constraint && !strcmp(index->name, infer->conname)
				      : has_exactly(index, is_named))))
			APPEND(scope->binder->arena, conflict->arbiters, conflict->arbiter_count,
			       index);
	}
	if (!infer || conflict->arbiter_count > 0)
		return NULL;
	if (*infer->conname)
		return error_new("42704", "constraint \"%s\" for table \"%s\" does not exist",
				 infer->conname, table->name);
	return error_new("42P10", "there is no unique or exclusion constraint matching the ON "
				  "CONFLICT specification");
}

static struct error *bind_on_conflict(struct scope *scope, const PgQuery__OnConflictClause *node)
{
	struct on_conflict *conflict = ARENA_NEW(scope->binder->arena, struct on_conflict);
	const struct relation *table = scope->query->write->target->relation;

	scope->query->write->conflict = conflict;
	TRY(find_arbiters(scope, table, node->infer, conflict));
	if (node->action == PG_QUERY__ON_CONFLICT_ACTION__ONCONFLICT_NOTHING)
		return NULL;
	if (!node->infer)
		return bind_error(scope, node->location, "42601",
				  "ON CONFLICT DO UPDATE requires inference specification or "
				  "constraint name");
	scope = scope_narrowed(scope, 0); /* RETURNING does not see what is added here */
	conflict->excluded = add_relation(scope, table, "excluded", false)->first_column;
	TRY(bind_assignments(scope, node->target_list, node->n_target_list,
			     &conflict->assignments));
	scope->clause = "WHERE";
	return bind_condition(scope, node->where_clause, "WHERE", &conflict->condition);
}

struct error *bind_insert(struct scope *scope, const PgQuery__InsertStmt *node)
{
	struct insertion insertion = {.scope = scope, .node = node};
	const char *alias;

	TRY(bind_with(scope, node->with_clause));
	TRY(find_target(scope, node->relation, &insertion.table, &alias));
	TRY(find_columns(&insertion));
	insertion.assignments = ARENA_ARRAY(scope->binder->arena, struct expression *,
					    insertion.table->column_count);
	if (node->select_stmt && is_plain_values(node->select_stmt->select_stmt))
		TRY(bind_rows(&insertion, node->select_stmt->select_stmt));
	else if (node->select_stmt)
		TRY(bind_selected_rows(&insertion, node->select_stmt));
	TRY(finish_insertion(&insertion, alias,
			     node->override == PG_QUERY__OVERRIDING_KIND__OVERRIDING_USER_VALUE));
	if (node->on_conflict_clause)
		TRY(bind_on_conflict(scope, node->on_conflict_clause));
	return bind_returning(scope, node->returning_list, node->n_returning_list);
}

struct error *bind_loading(struct scope *scope, const struct relation *table,
			   const uint16_t *columns, size_t column_count)
{
	struct binder *binder = scope->binder;
	struct source *source = source_begin(binder, SOURCE_VALUES);
	struct insertion insertion = {
		.scope = scope,
		.table = table,
		.positions = ARENA_ARRAY(&binder->scratch, size_t, column_count),
		.count = column_count,
		.assignments = ARENA_ARRAY(binder->arena, struct expression *, table->column_count),
	};

	for (size_t i = 0; i < column_count; i++)
		insertion.positions[i] = columns[i];
	source_add_columns(binder, source, column_count);
	assign_from(&insertion, source);
	return finish_insertion(&insertion, table->name, false);
}
