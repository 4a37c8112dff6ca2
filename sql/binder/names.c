/* The name that an output gets when the statement gives it none. */
#include "sql/binder/internal.h"

static const char *value_function_name(PgQuery__SQLValueFunctionOp operation)
{
	/* In the enum's order. A function that takes a precision is there twice. */
	static const char *const names[] = {
		NULL,
		"current_date",
		"current_time",
		"current_time",
		"current_timestamp",
		"current_timestamp",
		"localtime",
		"localtime",
		"localtimestamp",
		"localtimestamp",
		"current_role",
		"current_user",
		"user",
		"session_user",
		"current_catalog",
		"current_schema",
	};

	return (size_t)operation < ARRAY_SIZE(names) ? names[operation] : NULL;
}

static const char *sublink_name(const PgQuery__SubLink *sublink)
{
	if (sublink->sub_link_type == PG_QUERY__SUB_LINK_TYPE__EXISTS_SUBLINK)
		return "exists";
	if (sublink->sub_link_type == PG_QUERY__SUB_LINK_TYPE__ARRAY_SUBLINK)
		return "array";
	if (sublink->sub_link_type != PG_QUERY__SUB_LINK_TYPE__EXPR_SUBLINK)
		return NULL;

	const PgQuery__SelectStmt *select = sublink->subselect->select_stmt;

	while (select->larg)
		select = select->larg;
	if (select->n_target_list == 0)
		return select->n_values_lists ? "column1" : NULL;

	const PgQuery__ResTarget *target = select->target_list[0]->res_target;

	return *target->name ? target->name : output_name(target->val);
}

/* A name that a cast or a CASE around the expression does not override; NULL if it has none. */
static const char *firm_name(const PgQuery__Node *node)
{
	switch (node ? node->node_case : PG_QUERY__NODE__NODE__NOT_SET) {
	case PG_QUERY__NODE__NODE_COLUMN_REF:
		return last_name(node->column_ref->fields, node->column_ref->n_fields);
	case PG_QUERY__NODE__NODE_FUNC_CALL:
		return call_name(node->func_call);
	case PG_QUERY__NODE__NODE_A_INDIRECTION:
		if (node_string(node->a_indirection->indirection[0]))
			return node_string(node->a_indirection->indirection[0]);
		return firm_name(node->a_indirection->arg);
	case PG_QUERY__NODE__NODE_TYPE_CAST:
		return firm_name(node->type_cast->arg);
	case PG_QUERY__NODE__NODE_COLLATE_CLAUSE:
		return firm_name(node->collate_clause->arg);
	case PG_QUERY__NODE__NODE_CASE_EXPR:
		return firm_name(node->case_expr->defresult);
	case PG_QUERY__NODE__NODE_A_EXPR:
		return node->a_expr->kind == PG_QUERY__A__EXPR__KIND__AEXPR_NULLIF ? "nullif"
										   : NULL;
	case PG_QUERY__NODE__NODE_SUB_LINK:
		return sublink_name(node->sub_link);
	case PG_QUERY__NODE__NODE_A_ARRAY_EXPR:
		return "array";
	case PG_QUERY__NODE__NODE_COALESCE_EXPR:
		return "coalesce";
	case PG_QUERY__NODE__NODE_MIN_MAX_EXPR:
		return node->min_max_expr->op == PG_QUERY__MIN_MAX_OP__IS_GREATEST ? "greatest"
										   : "least";
	case PG_QUERY__NODE__NODE_SQLVALUE_FUNCTION:
		return value_function_name(node->sqlvalue_function->op);
	default:
		return NULL;
	}
}

const char *output_name(const PgQuery__Node *node)
{
	const char *name = firm_name(node);

	if (name)
		return name;
	if (NODE_IS(node, COLLATE_CLAUSE))
		return output_name(node->collate_clause->arg);
	if (NODE_IS(node, TYPE_CAST))
		return last_name(node->type_cast->type_name->names,
				 node->type_cast->type_name->n_names);
	return NODE_IS(node, CASE_EXPR) ? "case" : "?column?";
}
