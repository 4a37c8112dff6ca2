/* Binds an expression by its kind, and holds the simple kinds. */
#include "sql/binder/internal.h"
#include "sql/binder/type_name.h"

struct expression *share_begin(struct binder *binder, struct expression **operands, size_t count)
{
	struct expression *let = expression_new(binder->arena, EXPRESSION_LET, TYPE_BOOL, NULL, 0);

	let->slot = (slot_number)binder->statement->slot_count;
	for (size_t i = 0; i < count; i++) {
		struct expression *operand = operands[i];

		/* Simple ones stay as they are, so that the planner recognizes them. */
		if (expression_reads_slot(operand) || (operand->traits == 0 && operand->size <= 8))
			continue;
		APPEND(binder->arena, let->arguments, let->count, operand);
		operands[i] = expression_of_slot(binder->arena, EXPRESSION_TEMPORARY, operand->type,
						 new_slots(binder, 1));
		operands[i]->typmod = operand->typmod;
		operands[i]->location = operand->location;
		operands[i]->let = let;
	}
	return let;
}

struct expression *share_end(struct binder *binder, struct expression *let, struct expression *body)
{
	slot_number slot = let->slot;

	if (let->count == 0)
		return body;
	APPEND(binder->arena, let->arguments, let->count, body);
	*let = *expression_new(binder->arena, EXPRESSION_LET, body->type, let->arguments,
			       let->count);
	let->slot = slot;
	let->typmod = body->typmod;
	return let;
}

struct error *bind_expressions(struct scope *scope, PgQuery__Node *const *nodes, size_t count,
			       struct expression_list *list)
{
	*list = (struct expression_list){0};
	for (size_t i = 0; i < count; i++) {
		struct expression *bound;

		TRY(bind_expression(scope, nodes[i], &bound));
		expression_list_add(scope->binder->arena, list, bound);
	}
	return NULL;
}

struct error *bind_fields(struct scope *scope, const PgQuery__Node *node,
			  struct expression_list *fields)
{
	PgQuery__Node *only = (PgQuery__Node *)node;

	if (!NODE_IS(node, ROW_EXPR))
		return bind_expressions(scope, &only, 1, fields);
	if (node->row_expr->n_args == 0)
		return unsupported(scope, node->row_expr->location, "a row of no fields");
	return bind_expressions(scope, node->row_expr->args, node->row_expr->n_args, fields);
}

struct error *bind_condition(struct scope *scope, const PgQuery__Node *node, const char *construct,
			     struct expression **bound)
{
	*bound = NULL;
	if (!node)
		return NULL;
	TRY(bind_expression(scope, node, bound));
	return coerce_argument(scope, bound, TYPE_BOOL, construct);
}

struct error *bind_stored(struct scope *scope, const char *text, struct expression **bound)
{
	struct binder *binder = scope->binder;
	const PgQuery__Node *node;

	TRY(parse_expression(&binder->scratch, text, &node));
	binder->stored_depth++;

	struct error *error = bind_expression(scope, node, bound);

	binder->stored_depth--;
	return error;
}

static struct error *bind_logic(struct scope *scope, const PgQuery__BoolExpr *node,
				struct expression **bound)
{
	bool is_and = node->boolop == PG_QUERY__BOOL_EXPR_TYPE__AND_EXPR;
	bool is_or = node->boolop == PG_QUERY__BOOL_EXPR_TYPE__OR_EXPR;
	const char *name = is_and ? "AND" : is_or ? "OR" : "NOT";
	enum expression_kind kind = is_and  ? EXPRESSION_AND
				    : is_or ? EXPRESSION_OR
					    : EXPRESSION_NOT;
	struct expression **arguments =
		ARENA_ARRAY(&scope->binder->scratch, struct expression *, node->n_args);

	for (size_t i = 0; i < node->n_args; i++)
		TRY(bind_condition(scope, node->args[i], name, &arguments[i]));
	*bound = expression_new(scope->binder->arena, kind, TYPE_BOOL, arguments, node->n_args);
	return NULL;
}

/* A row is NULL if all its fields are, and NOT NULL if none is. */
static struct error *bind_null_test(struct scope *scope, const PgQuery__NullTest *node,
				    struct expression **bound)
{
	struct arena *arena = scope->binder->arena;
	struct expression_list tests;

	TRY(bind_fields(scope, node->arg, &tests));
	for (size_t i = 0; i < tests.count; i++) {
		tests.items[i] = expression_is_null(arena, tests.items[i]);
		if (node->nulltesttype == PG_QUERY__NULL_TEST_TYPE__IS_NOT_NULL)
			tests.items[i] = expression_not(arena, tests.items[i]);
	}
	*bound = expression_all_of(arena, tests);
	return NULL;
}

static struct error *bind_truth_test(struct scope *scope, const PgQuery__BooleanTest *node,
				     struct expression **bound)
{
	static const struct {
		const char *name;
		enum expression_kind kind;
		bool negates_argument, negates_result;
	} tests[] = {
		{"IS TRUE", EXPRESSION_IS_TRUE, false, false},
		{"IS NOT TRUE", EXPRESSION_IS_TRUE, false, true},
		{"IS FALSE", EXPRESSION_IS_TRUE, true, false},
		{"IS NOT FALSE", EXPRESSION_IS_TRUE, true, true},
		{"IS UNKNOWN", EXPRESSION_IS_NULL, false, false},
		{"IS NOT UNKNOWN", EXPRESSION_IS_NULL, false, true},
	};
	size_t which = (size_t)node->booltesttype - PG_QUERY__BOOL_TEST_TYPE__IS_TRUE;
	struct arena *arena = scope->binder->arena;

	TRY(bind_condition(scope, node->arg, tests[which].name, bound));
	if (tests[which].negates_argument)
		*bound = expression_not(arena, *bound);
	*bound = expression_new(arena, tests[which].kind, TYPE_BOOL, bound, 1);
	if (tests[which].negates_result)
		*bound = expression_not(arena, *bound);
	return NULL;
}

struct error *make_array(struct scope *scope, type_oid element, struct expression_list elements,
			 struct expression **array)
{
	type_oid type = type_get(element)->array;

	if (type == TYPE_INVALID)
		return error_new("0A000", "an array of %s is not supported", type_name(element));
	*array = make_expression(scope->binder, EXPRESSION_ARRAY, type, elements.items,
				 elements.count);
	return NULL;
}

/* `element` is the type that a cast around it asks for, or TYPE_INVALID. */
static struct error *bind_array(struct scope *scope, const PgQuery__AArrayExpr *node,
				type_oid element, struct expression **bound)
{
	struct expression_list elements;

	TRY(bind_expressions(scope, node->elements, node->n_elements, &elements));
	if (element != TYPE_INVALID) {
		for (size_t i = 0; i < elements.count; i++)
			TRY(coerce(scope, &elements.items[i], element, TYPMOD_NONE, CAST_EXPLICIT));
	} else if (elements.count > 0) {
		TRY(coerce_to_common(scope, "ARRAY", elements.items, elements.count, 1));
		element = elements.items[0]->type;
	} else {
		return bind_error(scope, node->location, "42P18",
				  "cannot determine type of empty array");
	}
	return locate(scope, node->location, make_array(scope, element, elements, bound));
}

static struct error *bind_cast(struct scope *scope, const PgQuery__TypeCast *node,
			       struct expression **bound)
{
	type_oid type;
	int32_t typmod;

	TRY(locate(scope, node->type_name->location,
		   bind_type_name(node->type_name, &type, &typmod)));
	if (NODE_IS(node->arg, A_ARRAY_EXPR))
		TRY(bind_array(scope, node->arg->a_array_expr, type_get(type)->element, bound));
	else
		TRY(bind_expression(scope, node->arg, bound));
	return coerce(scope, bound, type, typmod, CAST_EXPLICIT);
}

static struct error *bind_field(struct scope *scope, struct expression *record, const char *name,
				struct expression **bound)
{
	struct binder *binder = scope->binder;
	const struct function_request request = {FIELD_SCHEMA, name, 1, &record->type,
						 .extra = binder->request->functions};
	const struct resolved_function *function;
	struct error *error = function_resolve(binder->arena, &request, &function);

	if (error) {
		error_free(error);
		return bind_error(scope, record->location, "42703",
				  "could not identify column \"%s\" in record data type", name);
	}
	*bound = make_call(binder, function, &record);
	return NULL;
}

static struct error *bind_subscript(struct scope *scope, const PgQuery__AIndirection *node,
				    struct expression **bound)
{
	const PgQuery__Node *step = node->indirection[0];
	struct expression *arguments[2];

	TRY(bind_expression(scope, node->arg, &arguments[0]));
	if (node->n_indirection == 1 && node_string(step) && arguments[0]->type == TYPE_RECORD)
		return bind_field(scope, arguments[0], node_string(step), bound);
	if (node->n_indirection > 1 || !NODE_IS(step, A_INDICES) || step->a_indices->is_slice)
		return unsupported(scope, arguments[0]->location,
				   "a field, a slice or a second subscript");

	type_oid element = type_get(arguments[0]->type)->element;

	if (element == TYPE_INVALID)
		return bind_error(scope, arguments[0]->location, "42804",
				  "cannot subscript type %s because it is not an array",
				  type_name(arguments[0]->type));
	TRY(bind_expression(scope, step->a_indices->uidx, &arguments[1]));
	TRY(coerce_argument(scope, &arguments[1], TYPE_INT4, "an array subscript"));
	*bound = make_expression(scope->binder, EXPRESSION_SUBSCRIPT, element, arguments, 2);
	return NULL;
}

/* All text sorts by its bytes, so only the collations that say the same are accepted. */
static struct error *bind_collate(struct scope *scope, const PgQuery__CollateClause *node,
				  struct expression **bound)
{
	const char *name = last_name(node->collname, node->n_collname);

	if (strcmp(name, "default") != 0 && strcmp(name, "C") != 0 && strcmp(name, "POSIX") != 0 &&
	    strcmp(name, "ucs_basic") != 0)
		return bind_error(scope, node->location, "0A000",
				  "collation \"%s\" is not supported", name);
	return bind_expression(scope, node->arg, bound);
}

static struct error *bind_choice(struct scope *scope, enum expression_kind kind,
				 PgQuery__Node *const *nodes, size_t count,
				 struct expression **bound)
{
	struct expression_list arguments;

	TRY(bind_expressions(scope, nodes, count, &arguments));
	return make_choice(scope, kind, arguments, bound);
}

static struct error *bind_by_kind(struct scope *scope, const PgQuery__Node *node,
				  struct expression **bound)
{
	switch (node->node_case) {
	case PG_QUERY__NODE__NODE_COLUMN_REF:
		return bind_column(scope, node->column_ref, bound);
	case PG_QUERY__NODE__NODE_A_CONST:
		return bind_constant(scope, node->a_const, bound);
	case PG_QUERY__NODE__NODE_PARAM_REF:
		return bind_parameter(scope, node->param_ref, bound);
	case PG_QUERY__NODE__NODE_A_EXPR:
		return bind_operator(scope, node->a_expr, bound);
	case PG_QUERY__NODE__NODE_BOOL_EXPR:
		return bind_logic(scope, node->bool_expr, bound);
	case PG_QUERY__NODE__NODE_NULL_TEST:
		return bind_null_test(scope, node->null_test, bound);
	case PG_QUERY__NODE__NODE_BOOLEAN_TEST:
		return bind_truth_test(scope, node->boolean_test, bound);
	case PG_QUERY__NODE__NODE_TYPE_CAST:
		return bind_cast(scope, node->type_cast, bound);
	case PG_QUERY__NODE__NODE_FUNC_CALL:
		return bind_call(scope, node->func_call, bound);
	case PG_QUERY__NODE__NODE_SQLVALUE_FUNCTION:
		return bind_value_function(scope, node->sqlvalue_function, bound);
	case PG_QUERY__NODE__NODE_CASE_EXPR:
		return bind_case(scope, node->case_expr, bound);
	case PG_QUERY__NODE__NODE_COALESCE_EXPR:
		return bind_choice(scope, EXPRESSION_COALESCE, node->coalesce_expr->args,
				   node->coalesce_expr->n_args, bound);
	case PG_QUERY__NODE__NODE_MIN_MAX_EXPR:
		return bind_choice(scope,
				   node->min_max_expr->op == PG_QUERY__MIN_MAX_OP__IS_GREATEST
					   ? EXPRESSION_GREATEST
					   : EXPRESSION_LEAST,
				   node->min_max_expr->args, node->min_max_expr->n_args, bound);
	case PG_QUERY__NODE__NODE_SUB_LINK:
		return bind_sublink(scope, node->sub_link, 0, 1, bound);
	case PG_QUERY__NODE__NODE_A_ARRAY_EXPR:
		return bind_array(scope, node->a_array_expr, TYPE_INVALID, bound);
	case PG_QUERY__NODE__NODE_A_INDIRECTION:
		return bind_subscript(scope, node->a_indirection, bound);
	case PG_QUERY__NODE__NODE_COLLATE_CLAUSE:
		return bind_collate(scope, node->collate_clause, bound);
	case PG_QUERY__NODE__NODE_SET_TO_DEFAULT:
		return bind_error(scope, node->set_to_default->location, "42601",
				  "DEFAULT is not allowed in this context");
	case PG_QUERY__NODE__NODE_ROW_EXPR:
		return unsupported(scope, node->row_expr->location, "a row as a value");
	default:
		return error_new("0A000", "an expression of the kind %s is not supported",
				 protobuf_c_message_descriptor_get_field(node->base.descriptor,
									 node->node_case)
					 ->name);
	}
}

struct error *bind_expression(struct scope *scope, const PgQuery__Node *node,
			      struct expression **bound)
{
	TRY(binder_enter(scope->binder));
	TRY(bind_by_kind(scope, node, bound));
	binder_leave(scope->binder);
	return NULL;
}
