/* WITH, and the references to its queries. */
#include "sql/binder/internal.h"

#define MAX_TABLES 1000

struct error *describe_table(struct scope_table *table, struct query *query)
{
	const PgQuery__CommonTableExpr *definition = table->definition;
	struct binder *binder = table->scope->binder;

	if (definition->n_aliascolnames > query->column_count)
		return bind_error(
			table->scope, definition->location, "42P10",
			"WITH query \"%s\" has %zu columns available but %zu columns specified",
			definition->ctename, query->column_count, definition->n_aliascolnames);
	table->column_count = query->column_count;
	table->columns = ARENA_ARRAY(&binder->scratch, struct output, query->column_count);
	for (size_t i = 0; i < query->column_count; i++) {
		TRY(read_output(table->scope, query, i, TYPE_TEXT, &table->columns[i].expression));
		table->columns[i].name =
			i < definition->n_aliascolnames
				? arena_strdup(binder->arena,
					       node_string(definition->aliascolnames[i]))
				: query->outputs[i].name;
	}
	return NULL;
}

static struct error *bind_table(struct scope_table *table)
{
	const PgQuery__CommonTableExpr *definition = table->definition;
	struct scope *scope = table->scope;
	struct common_table *bound = table->table;

	if (definition->search_clause || definition->cycle_clause)
		return unsupported(scope, definition->location, "SEARCH or CYCLE");
	if (!NODE_IS(definition->ctequery, SELECT_STMT) &&
	    (scope->parent || scope->binder->stored_depth > 0))
		return bind_error(scope, definition->location, "0A000",
				  "WITH clause containing a data-modifying statement must be at "
				  "the top level");
	if (table->state == TABLE_UNBOUND)
		table->state = TABLE_BINDING;
	TRY(bind_typed_query(scope->binder, scope, definition->ctequery, &bound->query));
	table->state = TABLE_BOUND;
	bound->must_materialize =
		bound->query->is_volatile || table->self_references > 0 ||
		definition->ctematerialized == PG_QUERY__CTEMATERIALIZE__CTEMaterializeAlways;
	return describe_table(table, bound->query);
}

static struct error *declare_table(struct scope *scope, const PgQuery__CommonTableExpr *definition,
				   bool is_recursive)
{
	struct binder *binder = scope->binder;
	struct statement *statement = binder->statement;
	struct common_table *table = ARENA_NEW(binder->arena, struct common_table);

	for (size_t i = 0; i < scope->table_count; i++) {
		if (strcmp(scope->tables[i].table->name, definition->ctename) == 0)
			return bind_error(scope, definition->location, "42712",
					  "WITH query name \"%s\" specified more than once",
					  definition->ctename);
	}
	table->name = arena_strdup(binder->arena, definition->ctename);
	table->number = statement->table_count;
	APPEND(binder->arena, statement->tables, statement->table_count, table);
	APPEND(binder->arena, scope->query->tables, scope->query->table_count, table);
	APPEND(&binder->scratch, scope->tables, scope->table_count,
	       (struct scope_table){.definition = definition,
				    .scope = scope,
				    .table = table,
				    .state = is_recursive ? TABLE_UNBOUND : TABLE_HIDDEN});
	return NULL;
}

struct error *bind_with(struct scope *scope, const PgQuery__WithClause *node)
{
	if (!node)
		return NULL;
	if (node->n_ctes > MAX_TABLES)
		return error_new("54000", "WITH may have at most %d queries", MAX_TABLES);
	for (size_t i = 0; i < node->n_ctes; i++)
		TRY(declare_table(scope, node->ctes[i]->common_table_expr, node->recursive));
	for (size_t i = 0; i < node->n_ctes; i++) {
		if (scope->tables[i].state != TABLE_BOUND)
			TRY(bind_table(&scope->tables[i]));
	}
	return NULL;
}

static bool is_body_of(const struct scope *scope, const struct scope_table *table)
{
	const PgQuery__Node *body = table->definition->ctequery;

	return NODE_IS(body, SELECT_STMT) && body->select_stmt == scope->select;
}

struct scope_table *table_being_defined(const struct scope *scope)
{
	for (size_t i = 0; scope->parent && i < scope->parent->table_count; i++) {
		struct scope_table *table = &scope->parent->tables[i];

		if (table->state == TABLE_BINDING && is_body_of(scope, table))
			return table;
	}
	return NULL;
}

static struct scope_table *find_table(const struct scope *scope, const char *name)
{
	for (; scope; scope = scope->parent) {
		for (size_t i = 0; i < scope->table_count; i++) {
			struct scope_table *table = &scope->tables[i];

			if (table->state != TABLE_HIDDEN && strcmp(table->table->name, name) == 0)
				return table;
		}
	}
	return NULL;
}

static struct error *refer_to_work_table(struct scope *scope, struct scope_table *table,
					 int location)
{
	const struct scope *body = scope;

	while (body && !is_body_of(body, table))
		body = body->parent;
	if (!body)
		return unsupported(scope, location, "mutual recursion between WITH queries");
	if (table->state != TABLE_RECURSING || table->self_references++ > 0)
		return bind_error(scope, location, "42P19",
				  "recursive query \"%s\" must refer to itself once, after UNION",
				  table->table->name);
	scope_use(scope, expression_of_slot(scope->binder->arena, EXPRESSION_COLUMN, TYPE_BOOL,
					    table->table->marker));
	return NULL;
}

static struct error *refer_to_result(struct scope *scope, struct scope_table *table, int location)
{
	const struct query *query = table->table->query;

	if (query->write && query->column_count == 0)
		return bind_error(scope, location, "0A000",
				  "WITH query \"%s\" does not have a RETURNING clause",
				  table->table->name);
	for (size_t i = 0; i < query->outer_columns.count; i++)
		scope_use(scope, query->outer_columns.items[i]);
	table->table->references++;
	return NULL;
}

struct error *bind_table_reference(struct scope *scope, const PgQuery__RangeVar *node,
				   const char *alias, struct source **source)
{
	struct scope_table *table = find_table(scope, node->relname);

	if (!table)
		return NULL;
	if (table->state == TABLE_UNBOUND)
		TRY(bind_table(table));

	bool is_bound = table->state == TABLE_BOUND;

	TRY(is_bound ? refer_to_result(scope, table, node->location)
		     : refer_to_work_table(scope, table, node->location));
	*source = source_begin(scope->binder, is_bound ? SOURCE_COMMON_TABLE : SOURCE_WORK_TABLE);
	(*source)->alias = alias;
	(*source)->table = table->table;
	source_add_columns(scope->binder, *source, table->column_count);
	scope_add_source(scope, *source, table->columns);
	return NULL;
}
