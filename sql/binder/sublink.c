/* Subqueries within expressions. */
#include "sql/binder/internal.h"

static struct error *read_outputs(struct scope *scope, struct query *query,
				  struct expression_list *columns)
{
	for (size_t i = 0; i < query->column_count; i++) {
		struct expression *column;

		TRY(read_output(scope, query, i, TYPE_TEXT, &column));
		expression_list_add(&scope->binder->scratch, columns, column);
	}
	return NULL;
}

static struct error *bind_test(struct scope *scope, const PgQuery__SubLink *node,
			       struct expression_list tested, struct subquery *subquery)
{
	const char *name = node->n_oper_name ? last_name(node->oper_name, node->n_oper_name) : "=";
	struct expression_list columns = {0};

	TRY(read_outputs(scope, subquery->query, &columns));
	if (columns.count != tested.count)
		return bind_error(scope, node->location, "42601", "subquery has too %s columns",
				  columns.count > tested.count ? "many" : "few");
	return make_comparison(scope, name, tested, columns, node->location, &subquery->result);
}

static struct error *bind_result(struct scope *scope, const PgQuery__SubLink *node, size_t index,
				 size_t width, struct subquery *subquery, type_oid *type)
{
	if (subquery->query->column_count != width)
		return bind_error(scope, node->location, "42601", "%s",
				  width == 1 ? "subquery must return only one column"
					     : "number of columns does not match number of values");
	TRY(read_output(scope, subquery->query, index, TYPE_TEXT, &subquery->result));
	*type = subquery->result->type;
	if (subquery->kind == SUBQUERY_ARRAY)
		*type = type_get(*type)->array;
	if (*type == TYPE_INVALID)
		return unsupported(scope, node->location, "an array of this type");
	return NULL;
}

static enum subquery_kind kind_of(PgQuery__SubLinkType type)
{
	switch (type) {
	case PG_QUERY__SUB_LINK_TYPE__EXISTS_SUBLINK:
		return SUBQUERY_EXISTS;
	case PG_QUERY__SUB_LINK_TYPE__ANY_SUBLINK:
		return SUBQUERY_ANY;
	case PG_QUERY__SUB_LINK_TYPE__ALL_SUBLINK:
		return SUBQUERY_ALL;
	case PG_QUERY__SUB_LINK_TYPE__ARRAY_SUBLINK:
		return SUBQUERY_ARRAY;
	default:
		return SUBQUERY_ONE_ROW;
	}
}

struct error *bind_sublink(struct scope *scope, const PgQuery__SubLink *node, size_t index,
			   size_t width, struct expression **bound)
{
	struct binder *binder = scope->binder;
	struct statement *statement = binder->statement;
	struct subquery *subquery = ARENA_NEW(binder->arena, struct subquery);
	struct expression_list inputs = {0};
	type_oid type = TYPE_BOOL;

	TRY(check_allowed(scope, TRAIT_SUBQUERY, node->location));
	if (node->testexpr)
		TRY(bind_fields(scope, node->testexpr, &inputs));

	struct expression *let = share_begin(binder, inputs.items, inputs.count);

	subquery->kind = kind_of(node->sub_link_type);
	TRY(bind_typed_query(binder, scope, node->subselect, &subquery->query));
	if (node->testexpr)
		TRY(bind_test(scope, node, inputs, subquery));
	else if (subquery->kind != SUBQUERY_EXISTS)
		TRY(bind_result(scope, node, index, width, subquery, &type));
	subquery->number = statement->subquery_count;
	APPEND(binder->arena, statement->subqueries, statement->subquery_count, subquery);

	const struct expression_list *outer = &subquery->query->outer_columns;

	for (size_t i = 0; i < outer->count; i++)
		expression_list_add(binder->arena, &inputs, outer->items[i]);
	*bound = make_expression(binder, EXPRESSION_SUBQUERY, type, inputs.items, inputs.count);
	(*bound)->subquery = subquery;
	(*bound)->location = node->location;
	(*bound)->traits |= TRAIT_SUBQUERY;
	if (subquery->kind == SUBQUERY_ONE_ROW)
		(*bound)->typmod = subquery->result->typmod;
	if (outer->count > 0 && subquery->query->is_volatile)
		(*bound)->traits |= TRAIT_VOLATILE;
	*bound = share_end(binder, let, *bound);
	return NULL;
}
