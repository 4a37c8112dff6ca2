/* ORDER BY, DISTINCT, LIMIT and OFFSET. */
#include "sql/binder/internal.h"
#include "sql/types/key.h"

static struct error *read_order(struct scope *scope, const PgQuery__SortBy *node, unsigned *order)
{
	bool descending = node->sortby_dir == PG_QUERY__SORT_BY_DIR__SORTBY_DESC;
	bool nulls_first =
		node->sortby_nulls == PG_QUERY__SORT_BY_NULLS__SORTBY_NULLS_DEFAULT
			? descending
			: node->sortby_nulls == PG_QUERY__SORT_BY_NULLS__SORTBY_NULLS_FIRST;

	if (node->n_use_op > 0)
		return unsupported(scope, node->location, "ORDER BY with USING");
	*order = (descending ? KEY_DESCENDING : 0u) | (nulls_first ? KEY_NULLS_FIRST : 0u);
	return NULL;
}

struct error *bind_sort_list(struct scope *scope, PgQuery__Node *const *nodes, size_t count,
			     struct sort_list *keys)
{
	for (size_t i = 0; i < count; i++) {
		const PgQuery__Node *node = nodes[i];
		struct sort_key key = {0};

		if (NODE_IS(node, SORT_BY)) {
			TRY(read_order(scope, node->sort_by, &key.order));
			node = node->sort_by->node;
		}
		TRY(bind_expression(scope, node, &key.expression));
		TRY(coerce_unknown(scope, &key.expression));
		APPEND(scope->binder->arena, keys->items, keys->count, key);
	}
	return NULL;
}

static struct error *find_output_at(struct scope *scope, const PgQuery__AConst *position,
				    int *index)
{
	if (position->val_case != PG_QUERY__A__CONST__VAL_IVAL)
		return bind_error(scope, position->location, "42601", "non-integer constant in %s",
				  scope->clause);

	int number = position->ival->ival;

	if (number < 1 || (size_t)number > scope->query->column_count)
		return bind_error(scope, position->location, "42P10",
				  "%s position %d is not in select list", scope->clause, number);
	*index = number - 1;
	return NULL;
}

struct error *find_output(struct scope *scope, const PgQuery__Node *node, int *index)
{
	const struct output *outputs = scope->query->outputs;

	*index = -1;
	if (NODE_IS(node, A_CONST))
		return find_output_at(scope, node->a_const, index);
	if (!NODE_IS(node, COLUMN_REF) || node->column_ref->n_fields != 1)
		return NULL;

	const char *name = node_string(node->column_ref->fields[0]);

	for (size_t i = 0; name && i < scope->query->column_count; i++) {
		if (strcmp(outputs[i].name, name) != 0)
			continue;
		if (*index < 0)
			*index = (int)i;
		else if (!expressions_equal(scope->binder, outputs[*index].expression,
					    outputs[i].expression))
			return bind_error(scope, node->column_ref->location, "42702",
					  "%s \"%s\" is ambiguous", scope->clause, name);
	}
	return NULL;
}

static struct error *find_or_add_output(struct scope *scope, const PgQuery__Node *node,
					size_t *index)
{
	struct query *query = scope->query;
	struct expression *bound;
	int named;

	TRY(find_output(scope, node, &named));
	if (named >= 0) {
		*index = (size_t)named;
		return NULL;
	}
	scope->seeks_output = true;
	TRY(bind_expression(scope, node, &bound));
	scope->seeks_output = false;
	for (*index = 0; *index < query->output_count; ++*index) {
		if (expressions_equal(scope->binder, query->outputs[*index].expression, bound))
			return NULL;
	}
	if (scope->select->larg)
		return bind_error(scope, bound->location, "0A000",
				  "invalid UNION/INTERSECT/EXCEPT ORDER BY clause");
	if (query->is_distinct)
		return bind_error(
			scope, bound->location, "42P10",
			"for SELECT DISTINCT, ORDER BY expressions must appear in select list");
	add_output(scope, output_name(node), bound);
	return query->output_count > MAX_OUTPUTS ? too_many_outputs() : NULL;
}

/* Until finish_outputs, a key's slot is its output's index. */
static struct error *add_key(struct scope *scope, size_t output, unsigned order)
{
	struct query *query = scope->query;
	struct expression **expression = &query->outputs[output].expression;

	for (size_t i = 0; i < query->order.count; i++) {
		if (query->order.items[i].expression->slot == output)
			return NULL;
	}
	TRY(coerce_unknown(scope, expression));
	APPEND(scope->binder->arena, query->order.items, query->order.count,
	       (struct sort_key){make_column(scope->binder, (slot_number)output, *expression),
				 order});
	return NULL;
}

static struct error *bind_distinct_on(struct scope *scope, const PgQuery__SelectStmt *node)
{
	struct query *query = scope->query;
	bool *is_distinct = ARENA_ARRAY(&scope->binder->scratch, bool, MAX_OUTPUTS);

	scope->clause = "DISTINCT ON";
	for (size_t i = 0; i < node->n_distinct_clause; i++) {
		size_t output;

		TRY(find_or_add_output(scope, node->distinct_clause[i], &output));
		TRY(add_key(scope, output, 0));
		query->distinct_keys += !is_distinct[output];
		is_distinct[output] = true;
	}
	for (size_t i = 0; i < query->distinct_keys; i++) {
		if (!is_distinct[query->order.items[i].expression->slot])
			return error_new("42P10",
					 "SELECT DISTINCT ON expressions must match initial "
					 "ORDER BY expressions");
	}
	return NULL;
}

struct error *bind_ordering(struct scope *scope, const PgQuery__SelectStmt *node)
{
	struct query *query = scope->query;

	/* A plain DISTINCT is a list of one empty node. */
	query->is_distinct = node->n_distinct_clause > 0 &&
			     node->distinct_clause[0]->node_case == PG_QUERY__NODE__NODE__NOT_SET;
	for (size_t i = 0; query->is_distinct && i < query->column_count; i++)
		TRY(coerce_unknown(scope, &query->outputs[i].expression));
	scope_set_clause(scope, "ORDER BY", EVERY_TRAIT, false);
	for (size_t i = 0; i < node->n_sort_clause; i++) {
		const PgQuery__SortBy *key = node->sort_clause[i]->sort_by;
		unsigned order = 0;
		size_t output;

		TRY(read_order(scope, key, &order));
		TRY(find_or_add_output(scope, key->node, &output));
		TRY(add_key(scope, output, order));
	}
	if (node->limit_option == PG_QUERY__LIMIT_OPTION__LIMIT_OPTION_WITH_TIES)
		query->tie_keys = query->order.count;
	if (node->n_distinct_clause > 0 && !query->is_distinct)
		return bind_distinct_on(scope, node);
	return NULL;
}

static struct error *bind_count(struct scope *scope, const PgQuery__Node *node, const char *clause,
				struct expression **count)
{
	if (!node)
		return NULL;
	scope_set_clause(scope, clause, TRAIT_SUBQUERY, false);
	TRY(bind_expression(scope, node, count));
	TRY(coerce_argument(scope, count, TYPE_INT8, clause));
	if (expression_reads_columns(*count, scope->query->first_slot, UINT32_MAX))
		return bind_error(scope, (*count)->location, "42P10",
				  "argument of %s must not contain variables", clause);
	return NULL;
}

struct error *bind_limit(struct scope *scope, const PgQuery__SelectStmt *node)
{
	TRY(bind_count(scope, node->limit_offset, "OFFSET", &scope->query->offset));
	return bind_count(scope, node->limit_count, "LIMIT", &scope->query->limit);
}
