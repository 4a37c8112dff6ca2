/* Queries, clause by clause. */
#include "sql/binder/internal.h"

void add_output(struct scope *scope, const char *name, struct expression *expression)
{
	struct arena *arena = scope->binder->arena;

	APPEND(arena, scope->query->outputs, scope->query->output_count,
	       (struct output){arena_strdup(arena, name), expression});
}

void finish_outputs(struct scope *scope)
{
	struct query *query = scope->query;

	query->first_output = new_slots(scope->binder, query->output_count);
	for (size_t i = 0; i < query->output_count; i++)
		scope->binder->statement->slots[query->first_output + i].name =
			query->outputs[i].name;
	for (size_t i = 0; i < query->order.count; i++)
		query->order.items[i].expression->slot += query->first_output;
}

struct error *read_output(struct scope *scope, struct query *query, size_t index, type_oid type,
			  struct expression **column)
{
	struct expression **output = &query->outputs[index].expression;

	if ((*output)->type == TYPE_UNKNOWN)
		TRY(coerce_implicitly(scope, output, type));
	*column = make_column(scope->binder, query->first_output + (slot_number)index, *output);
	(*column)->location = (*output)->location;
	scope->binder->statement->slots[(*column)->slot].is_read = true;
	return NULL;
}

static bool is_star(const PgQuery__Node *node)
{
	return NODE_IS(node, COLUMN_REF) &&
	       NODE_IS(node->column_ref->fields[node->column_ref->n_fields - 1], A_STAR);
}

struct error *bind_outputs(struct scope *scope, PgQuery__Node *const *nodes, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const PgQuery__ResTarget *target = nodes[i]->res_target;
		struct expression *bound;

		if (is_star(target->val)) {
			TRY(expand_star(scope, target->val->column_ref));
		} else {
			TRY(bind_expression(scope, target->val, &bound));
			add_output(scope, *target->name ? target->name : output_name(target->val),
				   bound);
		}
		if (scope->query->output_count > MAX_OUTPUTS)
			return too_many_outputs();
	}
	scope->query->column_count = scope->query->output_count;
	return NULL;
}

struct error *too_many_outputs(void)
{
	return error_new("54011", "target lists can have at most %d entries", MAX_OUTPUTS);
}

static struct error *bind_simple_select(struct scope *scope, const PgQuery__SelectStmt *node)
{
	struct query *query = scope->query;

	if (node->into_clause)
		return error_hint(unsupported(scope, NO_LOCATION, "SELECT INTO"),
				  "Use CREATE TABLE AS.");
	TRY(bind_from(scope, node->from_clause, node->n_from_clause));
	scope_set_clause(scope, "the select list", EVERY_TRAIT, false);
	TRY(bind_outputs(scope, node->target_list, node->n_target_list));
	scope_set_clause(scope, "WHERE", TRAIT_SUBQUERY, true);
	TRY(bind_condition(scope, node->where_clause, "WHERE", &query->where));
	scope_set_clause(scope, "HAVING", TRAIT_SUBQUERY | TRAIT_AGGREGATE, false);
	TRY(bind_condition(scope, node->having_clause, "HAVING", &query->having));
	query->is_grouped |= query->having != NULL;
	return bind_group_by(scope, node);
}

static struct error *bind_select_in(struct scope *scope, const PgQuery__SelectStmt *node)
{
	scope->select = node;
	TRY(bind_with(scope, node->with_clause));
	if (node->larg)
		TRY(bind_set_operation(scope, node));
	else if (node->n_values_lists > 0)
		TRY(bind_values(scope, node));
	else
		TRY(bind_simple_select(scope, node));
	TRY(bind_ordering(scope, node));
	TRY(bind_limit(scope, node));
	TRY(finish_grouping(scope));
	finish_outputs(scope);
	return finish_locking(scope);
}

static struct error *bind_in_scope(struct scope *scope, const PgQuery__Node *node)
{
	switch (node->node_case) {
	case PG_QUERY__NODE__NODE_SELECT_STMT:
		return bind_select_in(scope, node->select_stmt);
	case PG_QUERY__NODE__NODE_INSERT_STMT:
		return bind_insert(scope, node->insert_stmt);
	case PG_QUERY__NODE__NODE_UPDATE_STMT:
		return bind_update(scope, node->update_stmt);
	case PG_QUERY__NODE__NODE_DELETE_STMT:
		return bind_delete(scope, node->delete_stmt);
	default:
		return unsupported(scope, NO_LOCATION, "this kind of statement as a query");
	}
}

struct error *bind_query(struct binder *binder, struct scope *parent, const PgQuery__Node *node,
			 struct query **query)
{
	struct scope *scope = scope_open(binder, parent);
	size_t volatile_calls = binder->volatile_calls;

	*query = scope->query;
	TRY(binder_enter(binder));
	TRY(bind_in_scope(scope, node));
	binder_leave(binder);
	scope->query->is_volatile = binder->volatile_calls != volatile_calls;
	return NULL;
}

struct error *bind_select(struct binder *binder, struct scope *parent,
			  const PgQuery__SelectStmt *node, struct query **query)
{
	PgQuery__Node wrapper = {.node_case = PG_QUERY__NODE__NODE_SELECT_STMT,
				 .select_stmt = (PgQuery__SelectStmt *)node};

	return bind_query(binder, parent, &wrapper, query);
}

struct error *bind_typed_query(struct binder *binder, struct scope *parent,
			       const PgQuery__Node *node, struct query **query)
{
	struct scope outside = {.binder = binder};

	TRY(bind_query(binder, parent, node, query));
	for (size_t i = 0; i < (*query)->column_count; i++) {
		struct expression **output = &(*query)->outputs[i].expression;

		/* A later use of a parameter may have given it a type. */
		if ((*output)->kind == EXPRESSION_PARAMETER && (*output)->type == TYPE_UNKNOWN)
			(*output)->type = (*output)->input->type;
		TRY(coerce_unknown(&outside, output));
	}
	return NULL;
}
