/* Expressions that choose one of their arguments: CASE, and those that are short for it. */
#include "sql/binder/internal.h"

static struct error *refuse_sets(struct scope *scope, const struct expression *expression)
{
	if (expression->traits & TRAIT_SET)
		return unsupported(scope, expression->location,
				   "a set-returning function in CASE or COALESCE");
	return NULL;
}

/* `results` begins with the ELSE, which has the first say in the type. */
static struct error *make_case(struct scope *scope, struct expression_list conditions,
			       struct expression_list results, struct expression **made)
{
	struct binder *binder = scope->binder;
	struct expression **arms =
		ARENA_ARRAY(&binder->scratch, struct expression *, 2 * results.count);

	TRY(coerce_to_common(scope, "CASE", results.items, results.count, 1));
	for (size_t i = 0; i < conditions.count; i++) {
		arms[2 * i] = conditions.items[i];
		arms[2 * i + 1] = results.items[i + 1];
	}
	arms[2 * conditions.count] = results.items[0];
	*made = make_expression(binder, EXPRESSION_CASE, results.items[0]->type, arms,
				2 * conditions.count + 1);
	(*made)->typmod = common_typmod(results.items, results.count, 1);
	return refuse_sets(scope, *made);
}

static struct expression *untyped_null(struct scope *scope)
{
	return expression_constant(scope->binder->arena, TYPE_UNKNOWN, value_null());
}

struct error *bind_case(struct scope *scope, const PgQuery__CaseExpr *node,
			struct expression **bound)
{
	struct arena *scratch = &scope->binder->scratch;
	struct expression_list conditions = {0}, results = {0};
	struct expression *tested = NULL;

	if (node->arg) {
		TRY(bind_expression(scope, node->arg, &tested));
		TRY(coerce_unknown(scope, &tested));
	}

	struct expression *let = share_begin(scope->binder, &tested, tested ? 1 : 0);

	expression_list_add(scratch, &results, untyped_null(scope));
	for (size_t i = 0; i < node->n_args; i++) {
		const PgQuery__CaseWhen *arm = node->args[i]->case_when;
		struct expression *condition, *result;

		TRY(bind_expression(scope, arm->expr, &condition));
		if (tested)
			TRY(make_operator(scope, "=", tested, condition, arm->location,
					  &condition));
		TRY(coerce_argument(scope, &condition, TYPE_BOOL, "CASE/WHEN"));
		TRY(bind_expression(scope, arm->result, &result));
		expression_list_add(scratch, &conditions, condition);
		expression_list_add(scratch, &results, result);
	}
	if (node->defresult)
		TRY(bind_expression(scope, node->defresult, &results.items[0]));
	TRY(make_case(scope, conditions, results, bound));
	*bound = share_end(scope->binder, let, *bound);
	return NULL;
}

/* Oracle's decode(value, search, result, ..., default), in which NULL matches NULL. */
struct error *bind_decode(struct scope *scope, const PgQuery__FuncCall *node,
			  struct expression **bound)
{
	struct arena *scratch = &scope->binder->scratch;
	struct expression_list arguments, conditions = {0}, results = {0};

	TRY(bind_expressions(scope, node->args, node->n_args, &arguments));

	struct expression *let = share_begin(scope->binder, arguments.items, 1);
	bool has_default = arguments.count % 2 == 0;

	expression_list_add(scratch, &results,
			    has_default ? arguments.items[arguments.count - 1]
					: untyped_null(scope));
	for (size_t i = 1; i + 1 < arguments.count; i += 2) {
		struct expression *condition;

		TRY(make_not_distinct(scope, arguments.items[0], arguments.items[i], node->location,
				      &condition));
		expression_list_add(scratch, &conditions, condition);
		expression_list_add(scratch, &results, arguments.items[i + 1]);
	}
	TRY(make_case(scope, conditions, results, bound));
	*bound = share_end(scope->binder, let, *bound);
	return NULL;
}

struct error *bind_nullif(struct scope *scope, const PgQuery__AExpr *node,
			  struct expression **bound)
{
	struct binder *binder = scope->binder;
	struct expression *left, *right, *equal;

	TRY(bind_expression(scope, node->lexpr, &left));
	TRY(bind_expression(scope, node->rexpr, &right));

	struct expression *let = share_begin(binder, &left, 1);

	TRY(make_operator(scope, "=", left, right, node->location, &equal));
	left = equal->arguments[0]; /* in the operator's type, which is the result's */

	struct expression *arms[] = {
		equal, expression_constant(binder->arena, left->type, value_null()), left};

	*bound = make_expression(binder, EXPRESSION_CASE, left->type, arms, ARRAY_SIZE(arms));
	(*bound)->typmod = left->typmod;
	*bound = share_end(binder, let, *bound);
	return NULL;
}

struct error *make_choice(struct scope *scope, enum expression_kind kind,
			  struct expression_list arguments, struct expression **made)
{
	const char *name = kind == EXPRESSION_COALESCE	 ? "COALESCE"
			   : kind == EXPRESSION_GREATEST ? "GREATEST"
							 : "LEAST";

	TRY(coerce_to_common(scope, name, arguments.items, arguments.count, 1));
	*made = make_expression(scope->binder, kind, arguments.items[0]->type, arguments.items,
				arguments.count);
	(*made)->typmod = common_typmod(arguments.items, arguments.count, 1);
	return kind == EXPRESSION_COALESCE ? refuse_sets(scope, *made) : NULL;
}
