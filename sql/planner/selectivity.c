/*
 * The share of rows that pass some conditions. Those on different columns are taken to be
 * independent; bounds on one column are taken together, as a range.
 */
#include <math.h>

#include "sql/functions/like.h"
#include "sql/planner/internal.h"
#include "sql/types/array.h"

/* Guesses, for where there are no statistics or no value. */
#define EQUAL_SHARE 0.01
#define LIST_SHARE 0.05
#define BETWEEN_SHARE 0.005
#define INFIX_SHARE 0.5
#define OTHER_SHARE 0.3

#define DEEPEST 6 /* levels of AND, OR and NOT, and of subqueries around a column */
#define MOST_RANGES 8

struct range {
	slot_number slot;
	struct distribution column;
	double from, to; /* the shares of the rows that lie below its two ends */
	bool lacks[2];	 /* the value of its lower end, and of its upper */
};

/* "column <comparison> value", with the column on the left. */
struct test {
	struct expression *column, *value;
	enum comparison comparison;
	struct distribution distribution;
};

static double share_of_all(struct estimator *estimator, struct expression *const *conditions,
			   size_t count, unsigned depth);

struct estimator estimator_of(struct planner *planner)
{
	return (struct estimator){.statement = planner->statement,
				  .definitions = planner->definitions,
				  .shape = planner->shape,
				  .arena = &planner->scratch};
}

static void note_source(struct planner *planner, const struct source *source, unsigned depth)
{
	for (; source->kind == SOURCE_JOIN; source = source->left)
		note_source(planner, source->right, depth);

	const struct query *query = query_of_source(source);

	if (!query || depth == DEEPEST)
		return;
	for (size_t i = 0; i < source->column_count; i++)
		planner->definitions[source->first_column + i] = query->outputs[i].expression;
	if (query->from)
		note_source(planner, query->from, depth + 1);
}

void note_definitions(struct planner *planner, const struct source *source)
{
	note_source(planner, source, 0);
}

struct distribution find_distribution(const struct estimator *estimator,
				      struct expression *expression)
{
	for (unsigned depth = 0; expression && depth <= DEEPEST; depth++) {
		expression = expression_stripped(expression);
		if (expression->kind != EXPRESSION_COLUMN)
			break;

		const struct source *source = estimator->statement->slots[expression->slot].source;

		if (source && expression->slot - source->first_column < source->column_count)
			return distribution_of(source->relation,
					       expression->slot - source->first_column);
		expression =
			estimator->definitions ? estimator->definitions[expression->slot] : NULL;
	}
	return (struct distribution){0};
}

enum comparison comparison_mirrored(enum comparison comparison)
{
	switch (comparison) {
	case COMPARISON_LESS:
		return COMPARISON_GREATER;
	case COMPARISON_LESS_EQUAL:
		return COMPARISON_GREATER_EQUAL;
	case COMPARISON_GREATER:
		return COMPARISON_LESS;
	case COMPARISON_GREATER_EQUAL:
		return COMPARISON_LESS_EQUAL;
	default:
		return comparison;
	}
}

/* False unless it is a comparison, and one side is a column that has statistics. */
static bool read_test(const struct estimator *estimator, struct expression *condition,
		      struct test *test)
{
	enum comparison comparison = expression_comparison(condition);

	for (size_t side = 0; comparison != COMPARISON_NONE && side < 2; side++) {
		*test = (struct test){expression_stripped(condition->arguments[side]),
				      condition->arguments[1 - side],
				      side ? comparison_mirrored(comparison) : comparison,
				      find_distribution(estimator, condition->arguments[side])};
		if (test->distribution.is_known)
			return true;
	}
	return false;
}

static bool peek_for(struct estimator *estimator, const struct distribution *column,
		     struct expression *expression, struct value *value)
{
	return types_comparable(column->type, expression->type) &&
	       peek_value(estimator, expression, value);
}

static double share_of_equality(struct estimator *estimator, const struct test *test)
{
	const struct distribution *column = &test->distribution;
	struct distribution other = find_distribution(estimator, test->value);
	struct value value;

	if (other.is_known)
		return column->present * other.present / fmax(column->distinct, other.distinct);
	if (column->common_count > 0 && peek_for(estimator, column, test->value, &value))
		return share_equal(column, value);
	return column->present / column->distinct;
}

double length_of_list(struct expression *list)
{
	list = expression_stripped(list);
	if (list->kind == EXPRESSION_CONSTANT && !list->constant.is_null)
		return (double)array_count(list->constant);
	return list->kind == EXPRESSION_ARRAY ? (double)list->count : LIST_LENGTH;
}

static double share_of_list(struct estimator *estimator, const struct expression *any)
{
	struct distribution column = find_distribution(estimator, any->arguments[0]);
	struct expression *list = any->arguments[1];
	struct value array;
	double share = 0;

	if (!column.is_known || any->function->function->comparison != COMPARISON_EQUAL)
		return LIST_SHARE;
	if (column.common_count == 0 ||
	    !types_comparable(column.type, type_get(list->type)->element) ||
	    !peek_value(estimator, list, &array))
		return column.present * fmin(length_of_list(list) / column.distinct, 1);
	for (size_t i = 0; !array.is_null && i < array_count(array); i++)
		share += share_equal(&column, array_element(array, i));
	return fmin(share, column.present);
}

bool is_like_test(const struct expression *condition)
{
	return condition->kind == EXPRESSION_CALL &&
	       strcmp(condition->function->function->name, "~~") == 0 &&
	       type_get(condition->function->argument_types[0])->family == FAMILY_TEXT;
}

static double share_of_like(struct estimator *estimator, const struct expression *like)
{
	struct distribution column = find_distribution(estimator, like->arguments[0]);
	struct value pattern;

	if (!peek_value(estimator, like->arguments[1], &pattern) || pattern.is_null) {
		estimator->has_guessed = true;
		return LIST_SHARE;
	}

	struct value prefix = like_prefix(pattern);

	if (prefix.size == 0)
		return INFIX_SHARE;
	if (!column.is_known || !types_comparable(column.type, TYPE_TEXT))
		return EQUAL_SHARE;

	uint8_t *past = arena_grow(estimator->arena, prefix.data, prefix.size, prefix.size + 1);

	past[prefix.size] = UINT8_MAX;
	return fmax(
		share_below(estimator->arena, &column, value_bytes(past, prefix.size + 1), true) -
			share_below(estimator->arena, &column, prefix, false),
		0);
}

static double share_of_either(struct estimator *estimator, const struct expression *either,
			      unsigned depth)
{
	double failing = 1;

	for (size_t i = 0; i < either->count; i++)
		failing *= 1 - share_of_all(estimator, &either->arguments[i], 1, depth + 1);
	return 1 - failing;
}

static double share_of_other(struct estimator *estimator, struct expression *condition,
			     unsigned depth)
{
	enum comparison comparison = expression_comparison(condition);
	struct distribution column;

	switch (depth < DEEPEST ? condition->kind : EXPRESSION_CALL) {
	case EXPRESSION_AND:
		return share_of_all(estimator, condition->arguments, condition->count, depth + 1);
	case EXPRESSION_OR:
		return share_of_either(estimator, condition, depth);
	case EXPRESSION_NOT:
		return 1 - share_of_all(estimator, condition->arguments, 1, depth + 1);
	case EXPRESSION_IS_TRUE:
		return share_of_all(estimator, condition->arguments, 1, depth + 1);
	case EXPRESSION_ANY:
		return share_of_list(estimator, condition);
	case EXPRESSION_IS_NULL:
		column = find_distribution(estimator, condition->arguments[0]);
		return column.is_known ? 1 - column.present : OTHER_SHARE;
	case EXPRESSION_COLUMN:
		column = find_distribution(estimator, condition);
		return column.is_known ? share_equal(&column, value_boolean(true)) : OTHER_SHARE;
	default:
		if (is_like_test(condition))
			return share_of_like(estimator, condition);
		if (comparison == COMPARISON_EQUAL)
			return EQUAL_SHARE;
		return comparison == COMPARISON_NOT_EQUAL ? 1 : OTHER_SHARE;
	}
}

static void narrow(struct estimator *estimator, struct range *range, const struct test *test)
{
	enum comparison comparison = test->comparison;
	bool is_upper = comparison == COMPARISON_LESS || comparison == COMPARISON_LESS_EQUAL;
	struct value value;

	if (!peek_for(estimator, &range->column, test->value, &value) || value.is_null) {
		range->lacks[is_upper] = estimator->has_guessed = true;
		return;
	}

	double below = share_below(estimator->arena, &range->column, value,
				   comparison == COMPARISON_LESS_EQUAL ||
					   comparison == COMPARISON_GREATER);

	if (is_upper)
		range->to = fmin(range->to, below);
	else
		range->from = fmax(range->from, below);
}

static double share_of_range(const struct range *range)
{
	double share = fmax(range->to - range->from, 0);

	if (range->lacks[0] && range->lacks[1])
		return share * BETWEEN_SHARE;
	return range->lacks[0] || range->lacks[1] ? share * OTHER_SHARE : share;
}

static struct range *range_for(struct range *ranges, size_t *count, const struct test *test)
{
	for (size_t i = 0; i < *count; i++) {
		if (ranges[i].slot == test->column->slot)
			return &ranges[i];
	}
	if (*count == MOST_RANGES)
		return NULL;
	ranges[*count] = (struct range){test->column->slot, test->distribution, 0,
					test->distribution.present};
	return &ranges[(*count)++];
}

static double share_of_all(struct estimator *estimator, struct expression *const *conditions,
			   size_t count, unsigned depth)
{
	struct range ranges[MOST_RANGES], *range;
	size_t range_count = 0;
	struct test test;
	double share = 1;

	for (size_t i = 0; i < count; i++) {
		if (!read_test(estimator, conditions[i], &test))
			share *= share_of_other(estimator, conditions[i], depth);
		else if (test.comparison == COMPARISON_EQUAL)
			share *= share_of_equality(estimator, &test);
		else if (test.comparison == COMPARISON_NOT_EQUAL)
			share *= fmax(
				test.distribution.present - share_of_equality(estimator, &test), 0);
		else if ((range = range_for(ranges, &range_count, &test)))
			narrow(estimator, range, &test);
	}
	for (size_t i = 0; i < range_count; i++)
		share *= share_of_range(&ranges[i]);
	return share;
}

double estimate_share(struct estimator *estimator, struct expression_list conditions)
{
	struct arena_mark mark = arena_mark(estimator->arena);
	double share = share_of_all(estimator, conditions.items, conditions.count, 0);

	arena_release(estimator->arena, mark);
	return share;
}

double selectivity(struct planner *planner, struct expression_list conditions)
{
	struct estimator estimator = estimator_of(planner);

	return estimate_share(&estimator, conditions);
}

double count_groups(struct planner *planner, struct expression_list keys, double rows)
{
	struct estimator estimator = estimator_of(planner);
	double groups = 1;

	for (size_t i = 0; i < keys.count && groups < rows; i++) {
		struct distribution column = find_distribution(&estimator, keys.items[i]);

		groups *= column.is_known ? column.distinct + (column.present < 1)
					  : fmax(rows / 10, 1);
	}
	return fmax(fmin(groups, rows), 1);
}
