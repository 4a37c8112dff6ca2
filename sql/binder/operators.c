/* Operators, and what is made of them: row comparisons, IN, BETWEEN, ANY and ALL. */
#include "sql/binder/internal.h"

static struct expression *combine(struct scope *scope, enum expression_kind kind,
				  struct expression *const *parts, size_t count)
{
	if (count == 1)
		return parts[0];
	return expression_new(scope->binder->arena, kind, TYPE_BOOL, parts, count);
}

static struct expression **new_parts(struct scope *scope, size_t count)
{
	return ARENA_ARRAY(&scope->binder->scratch, struct expression *, count);
}

struct error *make_operator(struct scope *scope, const char *name, struct expression *left,
			    struct expression *right, int location, struct expression **made)
{
	struct expression *arguments[] = {left ? left : right, right};
	const struct resolved_function *function;

	TRY(locate(scope, location,
		   operator_resolve(scope->binder->arena, name, left ? left->type : TYPE_INVALID,
				    right->type, &function)));
	for (size_t i = 0; i < (left ? 2u : 1u); i++)
		TRY(coerce_implicitly(scope, &arguments[i], function->argument_types[i]));
	*made = make_call(scope->binder, function, arguments);
	return NULL;
}

struct error *make_not_distinct(struct scope *scope, struct expression *left,
				struct expression *right, int location, struct expression **made)
{
	TRY(make_operator(scope, "=", left, right, location, made));
	(*made)->kind = EXPRESSION_NOT_DISTINCT;
	return NULL;
}

static struct error *check_widths(struct scope *scope, struct expression_list left,
				  struct expression_list right, int location)
{
	if (left.count != right.count)
		return bind_error(scope, location, "42601",
				  "unequal number of entries in row expressions");
	return NULL;
}

/*
 * The first pair of fields that is not equal decides. What that implies for the first fields is
 * said as well, since an index can use it.
 */
static struct error *order_rows(struct scope *scope, const char *name, struct expression_list left,
				struct expression_list right, int location,
				struct expression **made)
{
	struct binder *binder = scope->binder;
	size_t count = left.count;
	struct expression **fields = new_parts(scope, 2 * count);
	struct expression **arms = new_parts(scope, 2 * count);
	struct expression *parts[2];

	memcpy(fields, left.items, count * sizeof(*fields));
	memcpy(fields + count, right.items, count * sizeof(*fields));

	struct expression *let = share_begin(binder, fields, 2 * count);

	for (size_t i = 0; i + 1 < count; i++) {
		struct expression *equal;

		TRY(make_operator(scope, "=", fields[i], fields[count + i], location, &equal));
		equal = expression_new(binder->arena, EXPRESSION_IS_TRUE, TYPE_BOOL, &equal, 1);
		arms[2 * i] = expression_not(binder->arena, equal);
		TRY(make_operator(scope, name, fields[i], fields[count + i], location,
				  &arms[2 * i + 1]));
	}
	TRY(make_operator(scope, name, fields[count - 1], fields[2 * count - 1], location,
			  &arms[2 * count - 2]));
	TRY(make_operator(scope, name[0] == '<' ? "<=" : ">=", fields[0], fields[count], location,
			  &parts[0]));
	parts[1] = expression_new(binder->arena, EXPRESSION_CASE, TYPE_BOOL, arms, 2 * count - 1);
	*made = share_end(binder, let, combine(scope, EXPRESSION_AND, parts, 2));
	return NULL;
}

struct error *make_comparison(struct scope *scope, const char *name, struct expression_list left,
			      struct expression_list right, int location, struct expression **made)
{
	struct expression **parts = new_parts(scope, left.count);

	TRY(check_widths(scope, left, right, location));
	for (size_t i = 0; i < left.count; i++) {
		TRY(make_operator(scope, name, left.items[i], right.items[i], location, &parts[i]));
		if (parts[i]->type != TYPE_BOOL)
			return bind_error(scope, location, "42804",
					  "operator %s must yield type boolean here, not type %s",
					  name, type_name(parts[i]->type));
	}

	enum comparison comparison = expression_comparison(parts[0]);

	if (left.count == 1 || comparison == COMPARISON_EQUAL)
		*made = combine(scope, EXPRESSION_AND, parts, left.count);
	else if (comparison == COMPARISON_NOT_EQUAL)
		*made = combine(scope, EXPRESSION_OR, parts, left.count);
	else if (comparison == COMPARISON_NONE)
		return unsupported(scope, location, "this operator between rows");
	else
		return order_rows(scope, name, left, right, location, made);
	return NULL;
}

static struct error *bind_plain(struct scope *scope, const char *name, const PgQuery__AExpr *node,
				struct expression **bound)
{
	struct expression *left = NULL;
	struct expression *right;

	if (node->lexpr && NODE_IS(node->lexpr, ROW_EXPR) && NODE_IS(node->rexpr, SUB_LINK) &&
	    node->rexpr->sub_link->sub_link_type == PG_QUERY__SUB_LINK_TYPE__EXPR_SUBLINK) {
		PgQuery__SubLink comparison = *node->rexpr->sub_link;

		comparison.sub_link_type = PG_QUERY__SUB_LINK_TYPE__ROWCOMPARE_SUBLINK;
		comparison.testexpr = node->lexpr;
		comparison.oper_name = node->name;
		comparison.n_oper_name = node->n_name;
		return bind_sublink(scope, &comparison, 0, 1, bound);
	}
	if (node->lexpr && NODE_IS(node->lexpr, ROW_EXPR) && NODE_IS(node->rexpr, ROW_EXPR)) {
		struct expression_list rows[2];

		TRY(bind_fields(scope, node->lexpr, &rows[0]));
		TRY(bind_fields(scope, node->rexpr, &rows[1]));
		return make_comparison(scope, name, rows[0], rows[1], node->location, bound);
	}
	if (node->lexpr)
		TRY(bind_expression(scope, node->lexpr, &left));
	TRY(bind_expression(scope, node->rexpr, &right));
	return make_operator(scope, name, left, right, node->location, bound);
}

static struct error *bind_distinct(struct scope *scope, const PgQuery__AExpr *node,
				   struct expression **bound)
{
	struct expression_list left, right;

	TRY(bind_fields(scope, node->lexpr, &left));
	TRY(bind_fields(scope, node->rexpr, &right));
	TRY(check_widths(scope, left, right, node->location));
	for (size_t i = 0; i < left.count; i++)
		TRY(make_not_distinct(scope, left.items[i], right.items[i], node->location,
				      &left.items[i]));
	*bound = combine(scope, EXPRESSION_AND, left.items, left.count);
	if (node->kind == PG_QUERY__A__EXPR__KIND__AEXPR_DISTINCT)
		*bound = expression_not(scope->binder->arena, *bound);
	return NULL;
}

static struct error *make_quantified(struct scope *scope, enum expression_kind kind,
				     const char *name, struct expression *operands[2], int location,
				     struct expression **made)
{
	type_oid element = operands[1]->type == TYPE_UNKNOWN ? TYPE_UNKNOWN
							     : type_get(operands[1]->type)->element;
	const struct resolved_function *function;

	if (element == TYPE_INVALID)
		return bind_error(scope, location, "42809",
				  "op ANY/ALL (array) requires array on right side");
	TRY(locate(scope, location,
		   operator_resolve(scope->binder->arena, name, operands[0]->type, element,
				    &function)));
	if (function->result_type != TYPE_BOOL)
		return bind_error(scope, location, "42809",
				  "op ANY/ALL (array) requires operator to yield boolean");
	TRY(coerce_implicitly(scope, &operands[0], function->argument_types[0]));
	if (function->argument_types[1] != element) {
		type_oid array = type_get(function->argument_types[1])->array;

		if (array == TYPE_INVALID)
			return unsupported(scope, location, "an array of arrays");
		TRY(coerce_implicitly(scope, &operands[1], array));
	}
	*made = make_expression(scope->binder, kind, TYPE_BOOL, operands, 2);
	(*made)->function = function;
	return NULL;
}

static struct error *bind_quantified(struct scope *scope, const char *name,
				     const PgQuery__AExpr *node, struct expression **bound)
{
	bool is_any = node->kind == PG_QUERY__A__EXPR__KIND__AEXPR_OP_ANY;
	struct expression *operands[2];

	TRY(bind_expression(scope, node->lexpr, &operands[0]));
	TRY(bind_expression(scope, node->rexpr, &operands[1]));
	return make_quantified(scope, is_any ? EXPRESSION_ANY : EXPRESSION_ALL, name, operands,
			       node->location, bound);
}

/* The type of an array that can hold the list of an IN, or TYPE_INVALID. */
static type_oid list_element_type(struct scope *scope, const struct expression *tested,
				  const struct expression_list *rows, size_t count)
{
	type_oid *types = ARENA_ARRAY(&scope->binder->scratch, type_oid, count + 1);
	type_oid common;

	types[0] = tested->type;
	for (size_t i = 0; i < count; i++) {
		if (rows[i].count != 1 || !expression_is_invariant(rows[i].items[0]))
			return TYPE_INVALID;
		types[i + 1] = rows[i].items[0]->type;
	}

	struct error *error = type_common("IN", types, count + 1, &common);
	bool fits = !error && type_get(common)->array != TYPE_INVALID;

	error_free(error);
	return fits ? common : TYPE_INVALID;
}

static struct error *bind_in(struct scope *scope, const char *name, const PgQuery__AExpr *node,
			     struct expression **bound)
{
	const PgQuery__List *list = node->rexpr->list;
	struct expression_list *rows =
		ARENA_ARRAY(&scope->binder->scratch, struct expression_list, list->n_items);
	struct expression_list parts = {new_parts(scope, list->n_items), list->n_items};
	bool is_in = strcmp(name, "=") == 0;
	type_oid element = TYPE_INVALID;
	struct expression_list tested;

	TRY(bind_fields(scope, node->lexpr, &tested));
	for (size_t i = 0; i < parts.count; i++)
		TRY(bind_fields(scope, list->items[i], &rows[i]));
	if (tested.count == 1 && parts.count > 1)
		element = list_element_type(scope, tested.items[0], rows, parts.count);
	if (element != TYPE_INVALID) {
		struct expression *operands[2] = {tested.items[0]};

		for (size_t i = 0; i < parts.count; i++) {
			parts.items[i] = rows[i].items[0];
			TRY(coerce_implicitly(scope, &parts.items[i], element));
		}
		TRY(make_array(scope, element, parts, &operands[1]));
		return make_quantified(scope, is_in ? EXPRESSION_ANY : EXPRESSION_ALL, name,
				       operands, node->location, bound);
	}

	struct expression *let = share_begin(scope->binder, tested.items, tested.count);

	for (size_t i = 0; i < parts.count; i++)
		TRY(make_comparison(scope, name, tested, rows[i], node->location, &parts.items[i]));
	*bound = share_end(
		scope->binder, let,
		combine(scope, is_in ? EXPRESSION_OR : EXPRESSION_AND, parts.items, parts.count));
	return NULL;
}

static struct error *make_range_test(struct scope *scope, struct expression *tested,
				     struct expression *low, struct expression *high, int location,
				     struct expression **made)
{
	struct expression *parts[2];

	TRY(make_operator(scope, ">=", tested, low, location, &parts[0]));
	TRY(make_operator(scope, "<=", tested, high, location, &parts[1]));
	*made = combine(scope, EXPRESSION_AND, parts, 2);
	return NULL;
}

static struct error *bind_between(struct scope *scope, const PgQuery__AExpr *node,
				  struct expression **bound)
{
	bool is_symmetric = node->kind >= PG_QUERY__A__EXPR__KIND__AEXPR_BETWEEN_SYM;
	struct expression *operands[3];
	struct expression *tests[2];

	TRY(bind_expression(scope, node->lexpr, &operands[0]));
	TRY(bind_expression(scope, node->rexpr->list->items[0], &operands[1]));
	TRY(bind_expression(scope, node->rexpr->list->items[1], &operands[2]));

	struct expression *let = share_begin(scope->binder, operands, is_symmetric ? 3 : 1);

	TRY(make_range_test(scope, operands[0], operands[1], operands[2], node->location,
			    &tests[0]));
	if (is_symmetric)
		TRY(make_range_test(scope, operands[0], operands[2], operands[1], node->location,
				    &tests[1]));
	*bound = share_end(scope->binder, let,
			   combine(scope, EXPRESSION_OR, tests, is_symmetric ? 2 : 1));
	if (node->kind == PG_QUERY__A__EXPR__KIND__AEXPR_NOT_BETWEEN ||
	    node->kind == PG_QUERY__A__EXPR__KIND__AEXPR_NOT_BETWEEN_SYM)
		*bound = expression_not(scope->binder->arena, *bound);
	return NULL;
}

struct error *bind_operator(struct scope *scope, const PgQuery__AExpr *node,
			    struct expression **bound)
{
	const char *name = last_name(node->name, node->n_name);

	if (node->n_name > 1 && strcmp(node_string(node->name[0]), SYSTEM_SCHEMA) != 0)
		return bind_error(scope, node->location, "42883", "operator does not exist: %s.%s",
				  node_string(node->name[0]), name);
	switch (node->kind) {
	case PG_QUERY__A__EXPR__KIND__AEXPR_OP_ANY:
	case PG_QUERY__A__EXPR__KIND__AEXPR_OP_ALL:
		return bind_quantified(scope, name, node, bound);
	case PG_QUERY__A__EXPR__KIND__AEXPR_DISTINCT:
	case PG_QUERY__A__EXPR__KIND__AEXPR_NOT_DISTINCT:
		return bind_distinct(scope, node, bound);
	case PG_QUERY__A__EXPR__KIND__AEXPR_NULLIF:
		return bind_nullif(scope, node, bound);
	case PG_QUERY__A__EXPR__KIND__AEXPR_IN:
		return bind_in(scope, name, node, bound);
	case PG_QUERY__A__EXPR__KIND__AEXPR_BETWEEN:
	case PG_QUERY__A__EXPR__KIND__AEXPR_NOT_BETWEEN:
	case PG_QUERY__A__EXPR__KIND__AEXPR_BETWEEN_SYM:
	case PG_QUERY__A__EXPR__KIND__AEXPR_NOT_BETWEEN_SYM:
		return bind_between(scope, node, bound);
	default:
		return bind_plain(scope, name, node, bound);
	}
}
