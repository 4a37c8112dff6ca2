/* Computes expressions. */
#include "sql/executor/internal.h"
#include "sql/types/array.h"

/* What each step of an evaluation is given. */
struct evaluation {
	struct execution *execution;
	const struct call_context *context;
	const struct expression *expression;
};

static inline struct error *argument(const struct evaluation *evaluation, size_t index,
				     struct value *result)
{
	return evaluate(evaluation->execution, evaluation->context,
			evaluation->expression->arguments[index], result);
}

static struct error *all_arguments(const struct evaluation *evaluation, struct value *results)
{
	for (size_t i = 0; i < evaluation->expression->count; i++)
		TRY(argument(evaluation, i, &results[i]));
	return NULL;
}

static struct error *evaluate_call(const struct evaluation *evaluation, struct value *result)
{
	const struct expression *call = evaluation->expression;
	struct value few[4];
	struct value *arguments =
		call->count <= ARRAY_SIZE(few)
			? few
			: ARENA_ARRAY(evaluation->context->arena, struct value, call->count);

	TRY(all_arguments(evaluation, arguments));
	if (call->kind == EXPRESSION_NOT_DISTINCT &&
	    (arguments[0].is_null || arguments[1].is_null)) {
		*result = value_boolean(arguments[0].is_null && arguments[1].is_null);
		return NULL;
	}
	return function_call(call->function, evaluation->context, arguments, result);
}

/* One step of an AND (`decisive` is false) or an OR. Returns whether it settles the result. */
static bool fold_truth(struct value *result, struct value next, bool decisive)
{
	if (!next.is_null && (next.integer != 0) != decisive)
		return false;
	*result = next;
	return !next.is_null;
}

static struct error *evaluate_logic(const struct evaluation *evaluation, bool decisive,
				    struct value *result)
{
	struct value next;

	*result = value_boolean(!decisive);
	for (size_t i = 0; i < evaluation->expression->count; i++) {
		TRY(argument(evaluation, i, &next));
		if (fold_truth(result, next, decisive))
			break;
	}
	return NULL;
}

static struct error *evaluate_quantified(const struct evaluation *evaluation, bool decisive,
					 struct value *result)
{
	struct value operands[2], array, next;

	TRY(argument(evaluation, 0, &operands[0]));
	TRY(argument(evaluation, 1, &array));
	*result = array.is_null ? value_null() : value_boolean(!decisive);
	for (size_t i = 0, count = array.is_null ? 0 : array_count(array); i < count; i++) {
		operands[1] = array_element(array, i);
		TRY(execution_tick(evaluation->execution));
		TRY(function_call(evaluation->expression->function, evaluation->context, operands,
				  &next));
		if (fold_truth(result, next, decisive))
			break;
	}
	return NULL;
}

static struct error *evaluate_case(const struct evaluation *evaluation, struct value *result)
{
	size_t last = evaluation->expression->count - 1;

	for (size_t i = 0; i < last; i += 2) {
		TRY(argument(evaluation, i, result));
		if (value_is_true(*result))
			return argument(evaluation, i + 1, result);
	}
	return argument(evaluation, last, result);
}

static struct error *evaluate_coalesce(const struct evaluation *evaluation, struct value *result)
{
	*result = value_null();
	for (size_t i = 0; i < evaluation->expression->count && result->is_null; i++)
		TRY(argument(evaluation, i, result));
	return NULL;
}

static struct error *evaluate_extreme(const struct evaluation *evaluation, bool is_greatest,
				      struct value *result)
{
	struct value next;

	*result = value_null();
	for (size_t i = 0; i < evaluation->expression->count; i++) {
		TRY(argument(evaluation, i, &next));
		if (next.is_null)
			continue;

		int order = value_compare(evaluation->expression->type, next, *result);

		if (result->is_null || (is_greatest ? order > 0 : order < 0))
			*result = next;
	}
	return NULL;
}

static struct error *evaluate_let(const struct evaluation *evaluation, struct value *result)
{
	const struct expression *let = evaluation->expression;

	for (size_t i = 0; i + 1 < let->count; i++)
		TRY(argument(evaluation, i, &evaluation->execution->slots[let->slot + i]));
	return argument(evaluation, let->count - 1, result);
}

static struct error *evaluate_array(const struct evaluation *evaluation, struct value *result)
{
	const struct expression *array = evaluation->expression;
	struct arena *arena = evaluation->context->arena;
	struct value *elements = ARENA_ARRAY(arena, struct value, array->count);

	TRY(all_arguments(evaluation, elements));
	return array_build(arena, type_get(array->type)->element, elements, array->count, result);
}

/* The kinds that need the values of their one or two arguments, and nothing else. */
static struct error *evaluate_simple(const struct evaluation *evaluation, struct value *result)
{
	const struct expression *expression = evaluation->expression;
	struct value operands[2] = {0};

	TRY(all_arguments(evaluation, operands));
	switch (expression->kind) {
	case EXPRESSION_CAST:
		return cast_apply(expression->cast, evaluation->context, operands[0], result);
	case EXPRESSION_NOT:
		*result = operands[0].is_null ? value_null() : value_boolean(!operands[0].integer);
		return NULL;
	case EXPRESSION_IS_NULL:
		*result = value_boolean(operands[0].is_null);
		return NULL;
	case EXPRESSION_IS_TRUE:
		*result = value_boolean(value_is_true(operands[0]));
		return NULL;
	case EXPRESSION_SUBSCRIPT:
		*result = array_subscript(operands[0], operands[1]);
		return NULL;
	default:
		UNREACHABLE();
	}
}

__attribute__((noinline)) static struct error *compute(const struct evaluation *evaluation,
						       struct value *result)
{
	enum expression_kind kind = evaluation->expression->kind;

	switch (kind) {
	case EXPRESSION_CONSTANT:
		*result = evaluation->expression->constant;
		return NULL;
	case EXPRESSION_CALL:
	case EXPRESSION_NOT_DISTINCT:
		return evaluate_call(evaluation, result);
	case EXPRESSION_AND:
	case EXPRESSION_OR:
		return evaluate_logic(evaluation, kind == EXPRESSION_OR, result);
	case EXPRESSION_ANY:
	case EXPRESSION_ALL:
		return evaluate_quantified(evaluation, kind == EXPRESSION_ANY, result);
	case EXPRESSION_CASE:
		return evaluate_case(evaluation, result);
	case EXPRESSION_COALESCE:
		return evaluate_coalesce(evaluation, result);
	case EXPRESSION_GREATEST:
	case EXPRESSION_LEAST:
		return evaluate_extreme(evaluation, kind == EXPRESSION_GREATEST, result);
	case EXPRESSION_LET:
		return evaluate_let(evaluation, result);
	case EXPRESSION_ARRAY:
		return evaluate_array(evaluation, result);
	case EXPRESSION_SUBQUERY:
		return evaluate_subquery(evaluation->execution, evaluation->context,
					 evaluation->expression, result);
	default:
		return evaluate_simple(evaluation, result);
	}
}

static struct error *fill_cache(struct execution *execution, const struct expression *expression)
{
	struct value *cache = &execution->slots[expression->cache];
	struct call_context lasting = execution->context;

	lasting.arena = execution->arena;
	TRY(compute(&(struct evaluation){execution, &lasting, expression}, &cache[0]));
	cache[1] = value_boolean(true);
	return check_memory(execution->arena->size, "What a statement computes only once");
}

static bool is_binary_call(const struct expression *expression)
{
	return expression->kind == EXPRESSION_CALL && expression->count == 2;
}

/* Operators are most of what is computed for each row, and so have a short way. */
static inline struct error *evaluate_binary_call(struct execution *execution,
						 const struct call_context *context,
						 const struct expression *call,
						 struct value *result)
{
	const struct function *function = call->function->function;
	struct value operands[2];

	TRY(evaluate(execution, context, call->arguments[0], &operands[0]));
	TRY(evaluate(execution, context, call->arguments[1], &operands[1]));
	if ((operands[0].is_null || operands[1].is_null) && !function->accepts_null) {
		*result = value_null();
		return NULL;
	}
	return function->body(&(struct call){context, call->function, operands}, result);
}

struct error *evaluate_computed(struct execution *execution, const struct call_context *context,
				const struct expression *expression, struct value *result)
{
	if (!expression->cache && is_binary_call(expression))
		return evaluate_binary_call(execution, context, expression, result);
	if (!expression->cache)
		return compute(&(struct evaluation){execution, context, expression}, result);
	if (!execution->slots[expression->cache + 1].integer)
		TRY(fill_cache(execution, expression));
	copy_fields(result, &execution->slots[expression->cache]);
	return NULL;
}

struct error *evaluate_list(struct execution *execution, const struct call_context *context,
			    struct expression_list expressions, struct value *results)
{
	for (size_t i = 0; i < expressions.count; i++)
		TRY(evaluate(execution, context, expressions.items[i], &results[i]));
	return NULL;
}

struct error *evaluate_scalar(struct execution *execution, const struct expression *expression,
			      struct value *result)
{
	struct arena_mark mark = scratch_mark(execution);

	TRY(evaluate(execution, &execution->context, expression, result));
	scratch_release(execution, mark);
	return NULL;
}

struct error *test_condition(struct execution *execution, const struct expression *condition,
			     bool *is_met)
{
	struct value truth = value_boolean(true);

	if (condition)
		TRY(evaluate_scalar(execution, condition, &truth));
	*is_met = value_is_true(truth);
	return NULL;
}
