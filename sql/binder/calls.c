/* Calls of functions, aggregates and set-returning functions. */
#include "sql/binder/internal.h"

const char *call_name(const PgQuery__FuncCall *node)
{
	return last_name(node->funcname, node->n_funcname);
}

struct error *check_allowed(const struct scope *scope, enum trait trait, int location)
{
	if (scope->allowed & trait)
		return NULL;
	switch (trait) {
	case TRAIT_AGGREGATE:
		return bind_error(scope, location, "42803",
				  "aggregate functions are not allowed in %s", scope->clause);
	case TRAIT_WINDOW:
		return bind_error(scope, location, "42P20",
				  "window functions are not allowed in %s", scope->clause);
	case TRAIT_SET:
		return bind_error(scope, location, "0A000",
				  "set-returning functions are not allowed in %s", scope->clause);
	default:
		return bind_error(scope, location, "0A000", "cannot use subquery in %s",
				  scope->clause);
	}
}

struct expression *make_call(struct binder *binder, const struct resolved_function *function,
			     struct expression *const *arguments)
{
	struct expression *call = make_expression(binder, EXPRESSION_CALL, function->result_type,
						  arguments, function->count);

	call->function = function;
	if (function->function->volatility == VOLATILITY_VOLATILE) {
		call->traits |= TRAIT_VOLATILE;
		call->cache = 0;
		binder->volatile_calls++;
	}
	return call;
}

static struct error *bind_arguments(struct scope *scope, const PgQuery__FuncCall *node,
				    struct expression **given, struct function_request *request)
{
	struct arena *scratch = &scope->binder->scratch;
	type_oid *types = ARENA_ARRAY(scratch, type_oid, node->n_args);
	const char **names = ARENA_ARRAY(scratch, const char *, node->n_args);

	*request = (struct function_request){
		.schema = node->n_funcname > 1 ? node_string(node->funcname[node->n_funcname - 2])
					       : NULL,
		.name = call_name(node),
		.count = node->n_args,
		.types = types,
		.extra = scope->binder->request->functions,
	};
	for (size_t i = 0; i < node->n_args; i++) {
		const PgQuery__Node *argument = node->args[i];

		if (NODE_IS(argument, NAMED_ARG_EXPR)) {
			request->names = names;
			names[i] = argument->named_arg_expr->name;
			argument = argument->named_arg_expr->arg;
		} else if (request->names) {
			return bind_error(scope, node->location, "42601",
					  "positional argument cannot follow named argument");
		}
		TRY(bind_expression(scope, argument, &given[i]));
		types[i] = given[i]->type;
	}
	return NULL;
}

/* Puts the arguments in the function's order and types, with its defaults. */
static struct error *arrange_arguments(struct scope *scope, struct expression *const *given,
				       struct row_call *call)
{
	const struct resolved_function *function = call->function;
	struct arena *arena = scope->binder->arena;

	for (size_t i = 0; i < function->count; i++) {
		type_oid type = function->argument_types[i];
		struct expression *argument =
			function->sources[i] < 0
				? expression_constant(arena, type, function->defaults[i])
				: given[function->sources[i]];

		TRY(coerce_implicitly(scope, &argument, type));
		/* A later use must not give the parameter a type that this one does not expect. */
		if (argument->kind == EXPRESSION_PARAMETER)
			TRY(coerce_unknown(scope, &argument));
		expression_list_add(arena, &call->arguments, argument);
	}
	return NULL;
}

/* Leaves the function NULL for a call such as int4(x), whose one argument is then the cast. */
struct error *resolve_call(struct scope *scope, const PgQuery__FuncCall *node,
			   struct row_call *call)
{
	struct binder *binder = scope->binder;
	struct expression **given =
		ARENA_ARRAY(&binder->scratch, struct expression *, node->n_args);
	struct function_request request;

	if (node->n_args > FUNCTION_MAX_ARGUMENTS)
		return bind_error(scope, node->location, "54023",
				  "cannot pass more than %d arguments to a function",
				  FUNCTION_MAX_ARGUMENTS);
	if (node->agg_within_group || node->func_variadic)
		return unsupported(scope, node->location, "WITHIN GROUP or VARIADIC");
	TRY(bind_arguments(scope, node, given, &request));
	TRY(bind_condition(scope, node->agg_filter, "FILTER", &call->filter));

	struct error *error = function_resolve(binder->arena, &request, &call->function);
	const struct type *type = error && node->n_args == 1 ? type_find(request.name) : NULL;

	if (!error)
		return arrange_arguments(scope, given, call);
	if (!type || type->category == 'P' || !error_is(error, "42883"))
		return locate(scope, node->location, error);
	error_free(error);
	call->function = NULL;
	TRY(coerce(scope, &given[0], type->oid, TYPMOD_NONE, CAST_EXPLICIT));
	expression_list_add(binder->arena, &call->arguments, given[0]);
	return NULL;
}

/* Everything that a call reads, as one expression to ask questions of. */
static struct expression *call_inputs(struct scope *scope, const struct row_call *call)
{
	struct arena *scratch = &scope->binder->scratch;
	struct expression_list inputs = {0};

	for (size_t i = 0; i < call->arguments.count; i++)
		expression_list_add(scratch, &inputs, call->arguments.items[i]);
	for (size_t i = 0; i < call->order.count; i++)
		expression_list_add(scratch, &inputs, call->order.items[i].expression);
	if (call->filter)
		expression_list_add(scratch, &inputs, call->filter);
	return expression_new(scratch, EXPRESSION_AND, TYPE_BOOL, inputs.items, inputs.count);
}

bool may_share_result(struct scope *scope, const struct row_call *call)
{
	return scope->seeks_output || !(call_inputs(scope, call)->traits & TRAIT_VOLATILE);
}

/* Gives the call a slot for its result, unless the query makes the same call already. */
static struct expression *add_row_call(struct scope *scope, enum expression_kind kind,
				       struct row_call *call, struct row_call ***calls,
				       size_t *count)
{
	struct binder *binder = scope->binder;
	bool may_share = may_share_result(scope, call);

	for (size_t i = 0; may_share && i < MIN(*count, MAX_OUTPUTS); i++) {
		if (row_calls_equal(binder, (*calls)[i], call))
			return (*calls)[i]->result;
	}
	call->result = expression_of_slot(binder->arena, kind, call->function->result_type,
					  new_slots(binder, 1));
	binder->statement->slots[call->result->slot].name = call->function->function->name;
	APPEND(binder->arena, *calls, *count, arena_memdup(binder->arena, call, sizeof(*call)));
	return call->result;
}

static struct error *check_distinct_order(struct scope *scope, const struct row_call *call)
{
	for (size_t i = 0; call->distinct && i < call->order.count; i++) {
		struct expression *key = call->order.items[i].expression;
		bool found = false;

		for (size_t j = 0; j < call->arguments.count && !found; j++)
			found = expressions_equal(scope->binder, expression_stripped(key),
						  expression_stripped(call->arguments.items[j]));
		if (!found)
			return bind_error(
				scope, key->location, "42P10",
				"in an aggregate with DISTINCT, ORDER BY expressions must "
				"appear in argument list");
	}
	return NULL;
}

static struct error *add_aggregate(struct scope *scope, const PgQuery__FuncCall *node,
				   struct row_call *call, struct expression **bound)
{
	struct query *query = scope->query;

	call->distinct = node->agg_distinct;
	TRY(bind_sort_list(scope, node->agg_order, node->n_agg_order, &call->order));
	TRY(check_distinct_order(scope, call));

	struct expression *inputs = call_inputs(scope, call);

	if (expression_reads_columns(inputs, 0, query->first_slot) &&
	    !expression_reads_columns(inputs, query->first_slot, UINT32_MAX))
		return unsupported(scope, node->location,
				   "an aggregate over only an outer query's columns");
	TRY(check_allowed(scope, TRAIT_AGGREGATE, node->location));
	if (inputs->traits & (TRAIT_AGGREGATE | TRAIT_WINDOW))
		return bind_error(scope, node->location, "42803",
				  "aggregate function calls cannot be nested");
	if (inputs->traits & TRAIT_SET)
		return unsupported(scope, node->location,
				   "a set-returning function within an aggregate");
	if (node->n_args == 0 && !node->agg_star)
		return bind_error(scope, node->location, "42809",
				  "%s(*) must be used to call a parameterless aggregate function",
				  call_name(node));
	query->is_grouped = true;
	*bound = add_row_call(scope, EXPRESSION_AGGREGATE, call, &query->aggregates,
			      &query->aggregate_count);
	return NULL;
}

static struct error *add_set_call(struct scope *scope, int location, struct row_call *call,
				  struct expression **bound)
{
	struct query *query = scope->query;

	TRY(check_allowed(scope, TRAIT_SET, location));
	if (call_inputs(scope, call)->traits & TRAIT_SET)
		return unsupported(scope, location, "a set-returning function within another");
	if (call->function->function->volatility == VOLATILITY_VOLATILE)
		scope->binder->volatile_calls++;
	*bound = add_row_call(scope, EXPRESSION_SET_RESULT, call, &query->set_calls,
			      &query->set_call_count);
	return NULL;
}

struct error *bind_call(struct scope *scope, const PgQuery__FuncCall *node,
			struct expression **bound)
{
	bool like_aggregate =
		node->agg_star || node->agg_distinct || node->agg_filter || node->n_agg_order > 0;
	const char *name = call_name(node);
	struct row_call call = {0};

	if (node->over)
		return bind_window_call(scope, node, bound);
	if (is_window_function(name))
		return bind_error(scope, node->location, "42809",
				  "window function %s requires an OVER clause", name);
	if (node->n_funcname == 1 && strcmp(name, "decode") == 0 && node->n_args >= 3 &&
	    !like_aggregate)
		return bind_decode(scope, node, bound);
	if (node->n_funcname == 1 && strcmp(name, "nvl") == 0 && node->n_args == 2 &&
	    !like_aggregate) {
		TRY(bind_expressions(scope, node->args, 2, &call.arguments));
		return make_choice(scope, EXPRESSION_COALESCE, call.arguments, bound);
	}
	TRY(resolve_call(scope, node, &call));

	enum function_kind kind = call.function ? call.function->function->kind : FUNCTION_SCALAR;

	if (kind == FUNCTION_AGGREGATE)
		return add_aggregate(scope, node, &call, bound);
	if (like_aggregate)
		return bind_error(scope, node->location, "42809", "%s is not an aggregate function",
				  name);
	if (kind == FUNCTION_SET)
		return add_set_call(scope, node->location, &call, bound);
	if (!call.function) {
		*bound = call.arguments.items[0];
		return NULL;
	}
	*bound = make_call(scope->binder, call.function, call.arguments.items);
	(*bound)->location = node->location;
	return NULL;
}

static const char *value_function(PgQuery__SQLValueFunctionOp operation)
{
	switch (operation) {
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_CURRENT_DATE:
		return "current_date";
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_CURRENT_TIMESTAMP:
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_CURRENT_TIMESTAMP_N:
		return "current_timestamp";
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_LOCALTIME:
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_LOCALTIME_N:
		return "localtime";
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_LOCALTIMESTAMP:
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_LOCALTIMESTAMP_N:
		return "localtimestamp";
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_CURRENT_ROLE:
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_CURRENT_USER:
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_USER:
		return "current_user";
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_SESSION_USER:
		return "session_user";
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_CURRENT_CATALOG:
		return "current_database";
	case PG_QUERY__SQLVALUE_FUNCTION_OP__SVFOP_CURRENT_SCHEMA:
		return "current_schema";
	default:
		return NULL;
	}
}

struct error *bind_value_function(struct scope *scope, const PgQuery__SQLValueFunction *node,
				  struct expression **bound)
{
	struct binder *binder = scope->binder;
	struct function_request request = {.name = value_function(node->op),
					   .extra = binder->request->functions};
	const struct resolved_function *function;
	int32_t typmod;

	if (!request.name)
		return unsupported(scope, node->location, "time with time zone");
	TRY(locate(scope, node->location, function_resolve(binder->arena, &request, &function)));
	*bound = make_call(binder, function, NULL);
	(*bound)->location = node->location;
	if (node->typmod < 0)
		return NULL;
	TRY(type_make_typmod(function->result_type, &node->typmod, 1, &typmod));
	return coerce(scope, bound, function->result_type, typmod, CAST_EXPLICIT);
}
