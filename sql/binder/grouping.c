/* GROUP BY, and the rule that what follows it reads only keys and aggregates. */
#include "sql/binder/internal.h"

static bool is_own_column(const struct scope *scope, const struct expression *expression)
{
	return expression->kind == EXPRESSION_COLUMN &&
	       expression->slot >= scope->query->first_slot;
}

static struct expression *find_key(struct scope *scope, struct expression *expression)
{
	const struct query *query = scope->query;

	for (size_t i = 0; i < query->group_keys.count; i++) {
		if (expressions_equal(scope->binder, query->group_keys.items[i], expression))
			return query->group_results.items[i];
	}
	return NULL;
}

/* A key that is a column goes back in that column's slot, where subqueries look for it. */
static void add_key(struct scope *scope, struct expression *key)
{
	struct binder *binder = scope->binder;

	if (find_key(scope, key))
		return;
	expression_list_add(binder->arena, &scope->query->group_keys, key);
	expression_list_add(
		binder->arena, &scope->query->group_results,
		is_own_column(scope, key) ? key : make_column(binder, new_slots(binder, 1), key));
}

static struct error *bind_key(struct scope *scope, const PgQuery__Node *node)
{
	const char *name =
		NODE_IS(node, COLUMN_REF) ? node_string(node->column_ref->fields[0]) : NULL;
	struct expression *key;
	int output = -1;

	if (NODE_IS(node, GROUPING_SET))
		return unsupported(scope, node->grouping_set->location,
				   "GROUPING SETS, ROLLUP or CUBE");
	/* Here, unlike in ORDER BY, an input's name comes before an output's. */
	if (!name || !scope_has_column(scope, name))
		TRY(find_output(scope, node, &output));
	if (output < 0) {
		TRY(bind_expression(scope, node, &key));
		TRY(coerce_unknown(scope, &key));
	} else {
		TRY(coerce_unknown(scope, &scope->query->outputs[output].expression));
		key = scope->query->outputs[output].expression;
	}
	for (unsigned trait = TRAIT_AGGREGATE; trait <= TRAIT_SET; trait *= 2) {
		if (key->traits & trait)
			TRY(check_allowed(scope, (enum trait)trait, key->location));
	}
	add_key(scope, key);
	return scope->query->group_keys.count > MAX_OUTPUTS ? too_many_outputs() : NULL;
}

struct error *bind_group_by(struct scope *scope, const PgQuery__SelectStmt *node)
{
	scope_set_clause(scope, "GROUP BY", TRAIT_SUBQUERY, false);
	for (size_t i = 0; i < node->n_group_clause; i++) {
		const PgQuery__Node *key = node->group_clause[i];

		scope->query->is_grouped = true;
		if (!NODE_IS(key, ROW_EXPR))
			TRY(bind_key(scope, key));
		for (size_t j = 0; NODE_IS(key, ROW_EXPR) && j < key->row_expr->n_args; j++)
			TRY(bind_key(scope, key->row_expr->args[j]));
	}
	return NULL;
}

static bool groups_by_slot(const struct query *query, slot_number slot)
{
	for (size_t i = 0; i < query->group_results.count; i++) {
		if (query->group_results.items[i]->slot == slot)
			return true;
	}
	return false;
}

/* Then each of the table's columns has one value in a group. */
static bool groups_by_primary_key(const struct query *query, const struct source *source)
{
	for (size_t i = 0; source && i < source->relation->index_count; i++) {
		const struct index *index = &source->relation->indexes[i];
		bool covered = index->primary;

		for (size_t j = 0; covered && j < index->column_count; j++)
			covered = groups_by_slot(query,
						 source->first_column + index->columns[j].column);
		if (covered)
			return true;
	}
	return false;
}

struct regrouping {
	struct scope *scope;
	const struct expression *ungrouped; /* the first such column */
};

static struct expression *replace_with_key(struct expression *expression, void *context)
{
	struct regrouping *regrouping = context;
	struct scope *scope = regrouping->scope;
	struct expression *key = find_key(scope, expression);

	if (key || !is_own_column(scope, expression))
		return key;
	if (groups_by_primary_key(scope->query,
				  scope->binder->statement->slots[expression->slot].source))
		add_key(scope, expression);
	else if (!regrouping->ungrouped)
		regrouping->ungrouped = expression;
	return expression;
}

static void regroup(struct regrouping *regrouping, struct expression **expression)
{
	*expression = expression_rewrite(regrouping->scope->binder->arena, *expression,
					 replace_with_key, regrouping);
}

static void regroup_call(struct regrouping *regrouping, struct row_call *call)
{
	for (size_t i = 0; i < call->arguments.count; i++)
		regroup(regrouping, &call->arguments.items[i]);
	regroup(regrouping, &call->filter);
}

static void regroup_window(struct regrouping *regrouping, struct window *window)
{
	for (size_t i = 0; i < window->partition.count; i++)
		regroup(regrouping, &window->partition.items[i].expression);
	for (size_t i = 0; i < window->order.count; i++)
		regroup(regrouping, &window->order.items[i].expression);
	for (size_t i = 0; i < window->call_count; i++) {
		struct window_call *call = window->calls[i];

		regroup_call(regrouping, &call->call);
		regroup(regrouping, &call->start.key);
		regroup(regrouping, &call->start.reach);
		regroup(regrouping, &call->end.key);
		regroup(regrouping, &call->end.reach);
	}
}

struct error *finish_grouping(struct scope *scope)
{
	struct regrouping regrouping = {.scope = scope};
	struct query *query = scope->query;

	if (!query->is_grouped)
		return NULL;
	for (size_t i = 0; i < query->output_count; i++)
		regroup(&regrouping, &query->outputs[i].expression);
	regroup(&regrouping, &query->having);
	for (size_t i = 0; i < query->window_count; i++)
		regroup_window(&regrouping, query->windows[i]);
	for (size_t i = 0; i < query->set_call_count; i++)
		regroup_call(&regrouping, query->set_calls[i]);
	if (!regrouping.ungrouped)
		return NULL;

	const struct slot_use *use = &scope->binder->statement->slots[regrouping.ungrouped->slot];

	return bind_error(scope, regrouping.ungrouped->location, "42803",
			  "column \"%s%s%s\" must appear in the GROUP BY clause or be used in an "
			  "aggregate function",
			  use->table ?: "", use->table ? "." : "", use->name);
}
