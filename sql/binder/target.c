/* The table that a statement writes: its columns, defaults and checks. */
#include "sql/binder/internal.h"

struct error *find_target(struct scope *scope, const PgQuery__RangeVar *node,
			  const struct relation **table, const char **alias)
{
	*alias = arena_strdup(scope->binder->arena,
			      node->alias ? node->alias->aliasname : node->relname);
	return locate(scope, node->location,
		      resolver_find(scope->binder->request->resolver, node->schemaname,
				    node->relname, RELATION_WRITE, table));
}

/* A check knows the table by its own name, and sees nothing else. */
static struct error *bind_checks(struct scope *scope, struct write *write)
{
	const struct relation *table = write->target->relation;
	struct scope_item item = *scope->items[scope->item_count - 1];
	struct scope_item *items[] = {&item};
	struct scope alone = {
		.binder = scope->binder, .query = scope->query, .items = items, .item_count = 1};

	item.name = table->name;
	scope_set_clause(&alone, "check constraints", 0, false);
	write->checks = ARENA_ARRAY(scope->binder->arena, struct expression *, table->check_count);
	for (size_t i = 0; i < table->check_count; i++) {
		TRY(bind_stored(&alone, table->checks[i].text, &write->checks[i]));
		TRY(coerce_argument(&alone, &write->checks[i], TYPE_BOOL, "CHECK"));
	}
	return NULL;
}

struct error *add_target(struct scope *scope, enum write_command command,
			 const struct relation *table, const char *alias)
{
	struct write *write = ARENA_NEW(scope->binder->arena, struct write);

	write->command = command;
	write->target = add_relation(scope, table, alias, true);
	scope->query->write = write;
	scope->binder->statement->writes = true;
	scope->binder->volatile_calls++;
	return command == WRITE_DELETE ? NULL : bind_checks(scope, write);
}

struct error *find_target_column(struct scope *scope, const struct relation *table,
				 const PgQuery__ResTarget *node, size_t *position)
{
	int found = relation_find_column(table, node->name);

	if (found < 0)
		return bind_error(scope, node->location, "42703",
				  "column \"%s\" of relation \"%s\" does not exist", node->name,
				  table->name);
	if (node->n_indirection > 0)
		return unsupported(scope, node->location, "assigning to a part of a column");
	*position = (size_t)found;
	return NULL;
}

struct error *bind_default(struct scope *scope, const struct column *column,
			   struct expression **bound)
{
	struct scope alone = {.binder = scope->binder, .query = scope->query};

	if (!column->default_text) {
		*bound = expression_constant(scope->binder->arena, column->type, value_null());
		return NULL;
	}
	scope_set_clause(&alone, "DEFAULT expressions", 0, false);
	TRY(bind_stored(&alone, column->default_text, bound));
	return coerce_to_column(&alone, bound, column);
}

struct error *bind_column_value(struct scope *scope, const struct column *column,
				const PgQuery__Node *node, struct expression **bound)
{
	if (NODE_IS(node, SET_TO_DEFAULT))
		return bind_default(scope, column, bound);
	TRY(bind_expression(scope, node, bound));
	return coerce_to_column(scope, bound, column);
}

static struct error *bind_assigned(struct scope *scope, const struct column *column,
				   const PgQuery__Node *node, struct expression **bound)
{
	if (NODE_IS(node, MULTI_ASSIGN_REF)) {
		const PgQuery__MultiAssignRef *part = node->multi_assign_ref;
		size_t index = (size_t)part->colno - 1;
		size_t width = (size_t)part->ncolumns;

		node = part->source;
		if (NODE_IS(node, ROW_EXPR) && node->row_expr->n_args == width)
			return bind_assigned(scope, column, node->row_expr->args[index], bound);
		if (!NODE_IS(node, SUB_LINK) ||
		    node->sub_link->sub_link_type != PG_QUERY__SUB_LINK_TYPE__EXPR_SUBLINK)
			return error_new("42601",
					 "number of columns does not match number of values");
		/* Each column runs the subquery anew, so it must give the same row each time. */
		TRY(bind_sublink(scope, node->sub_link, index, width, bound));
		if (width > 1 && (*bound)->subquery->query->is_volatile)
			return unsupported(scope, node->sub_link->location,
					   "a volatile subquery for several columns");
		TRY(coerce_to_column(scope, bound, column));
	} else {
		TRY(bind_column_value(scope, column, node, bound));
	}
	if (column->identity == IDENTITY_ALWAYS && !NODE_IS(node, SET_TO_DEFAULT))
		return error_new("428C9", "column \"%s\" can only be updated to DEFAULT",
				 column->name);
	return NULL;
}

struct error *bind_assignments(struct scope *scope, PgQuery__Node *const *nodes, size_t count,
			       struct expression ***assignments)
{
	const struct relation *table = scope->query->write->target->relation;

	scope_set_clause(scope, "UPDATE", TRAIT_SUBQUERY, false);
	*assignments = ARENA_ARRAY(scope->binder->arena, struct expression *, table->column_count);
	for (size_t i = 0; i < count; i++) {
		const PgQuery__ResTarget *target = nodes[i]->res_target;
		size_t position = 0;

		TRY(find_target_column(scope, table, target, &position));
		if ((*assignments)[position])
			return error_new("42601", "multiple assignments to same column \"%s\"",
					 target->name);
		TRY(bind_assigned(scope, &table->columns[position], target->val,
				  &(*assignments)[position]));
	}
	return NULL;
}

struct error *bind_returning(struct scope *scope, PgQuery__Node *const *nodes, size_t count)
{
	scope_set_clause(scope, "RETURNING", TRAIT_SUBQUERY, false);
	TRY(bind_outputs(scope, nodes, count));
	finish_outputs(scope);
	return NULL;
}
