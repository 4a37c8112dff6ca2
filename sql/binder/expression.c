#include "sql/binder/expression.h"

#define SIZE_CEILING (1u << 30)

static void add_up_size(struct expression *expression)
{
	expression->size = 1;
	for (size_t i = 0; i < expression->count; i++)
		expression->size =
			MIN(expression->size + expression->arguments[i]->size, SIZE_CEILING);
}

struct expression *expression_new(struct arena *arena, enum expression_kind kind, type_oid type,
				  struct expression *const *arguments, size_t count)
{
	struct expression *expression = ARENA_NEW(arena, struct expression);

	expression->kind = kind;
	expression->type = type;
	expression->typmod = TYPMOD_NONE;
	expression->location = count ? arguments[0]->location : NO_LOCATION;
	expression->count = count;
	if (count)
		expression->arguments = arena_memdup(arena, arguments, count * sizeof(*arguments));
	for (size_t i = 0; i < count; i++)
		expression->traits |= arguments[i]->traits;
	add_up_size(expression);
	return expression;
}

struct expression *expression_of_slot(struct arena *arena, enum expression_kind kind, type_oid type,
				      slot_number slot)
{
	static const unsigned traits[EXPRESSION_CONSTANT] = {
		[EXPRESSION_COLUMN] = TRAIT_ROW,
		[EXPRESSION_TEMPORARY] = TRAIT_ROW,
		[EXPRESSION_AGGREGATE] = TRAIT_ROW | TRAIT_AGGREGATE,
		[EXPRESSION_WINDOW] = TRAIT_ROW | TRAIT_WINDOW,
		[EXPRESSION_SET_RESULT] = TRAIT_ROW | TRAIT_SET,
	};
	struct expression *expression = expression_new(arena, kind, type, NULL, 0);

	expression->slot = slot;
	expression->traits = traits[kind];
	return expression;
}

struct expression *expression_constant(struct arena *arena, type_oid type, struct value value)
{
	struct expression *expression = expression_new(arena, EXPRESSION_CONSTANT, type, NULL, 0);

	expression->constant = value;
	return expression;
}

struct expression *expression_not(struct arena *arena, struct expression *argument)
{
	return expression_new(arena, EXPRESSION_NOT, TYPE_BOOL, &argument, 1);
}

struct expression *expression_is_null(struct arena *arena, struct expression *argument)
{
	return expression_new(arena, EXPRESSION_IS_NULL, TYPE_BOOL, &argument, 1);
}

struct expression *expression_and(struct arena *arena, struct expression *left,
				  struct expression *right)
{
	struct expression_list conjuncts = {0};

	if (!left || !right)
		return left ? left : right;
	expression_split(arena, left, &conjuncts);
	expression_split(arena, right, &conjuncts);
	return expression_all_of(arena, conjuncts);
}

struct expression *expression_all_of(struct arena *arena, struct expression_list conditions)
{
	if (conditions.count < 2)
		return conditions.count ? conditions.items[0] : NULL;
	return expression_new(arena, EXPRESSION_AND, TYPE_BOOL, conditions.items, conditions.count);
}

void expression_split(struct arena *arena, struct expression *condition,
		      struct expression_list *conjuncts)
{
	if (!condition)
		return;
	if (condition->kind != EXPRESSION_AND) {
		expression_list_add(arena, conjuncts, condition);
		return;
	}
	for (size_t i = 0; i < condition->count; i++)
		expression_split(arena, condition->arguments[i], conjuncts);
}

struct expression *expression_stripped(struct expression *expression)
{
	while (expression->kind == EXPRESSION_CAST && cast_is_relabeling(expression->cast) &&
	       types_comparable(expression->cast->from, expression->cast->to))
		expression = expression->arguments[0];
	return expression;
}

enum comparison expression_comparison(const struct expression *expression)
{
	if (expression->kind != EXPRESSION_CALL)
		return COMPARISON_NONE;
	return expression->function->function->comparison;
}

void expression_visit_columns(struct expression *expression, column_visitor *visit, void *context)
{
	if (!expression || !(expression->traits & TRAIT_ROW))
		return;
	if (expression->kind == EXPRESSION_COLUMN)
		visit(expression, context);
	for (size_t i = 0; i < expression->count; i++)
		expression_visit_columns(expression->arguments[i], visit, context);
}

struct range_search {
	slot_number first, end;
	bool found;
};

static void search_range(struct expression *column, void *context)
{
	struct range_search *search = context;

	search->found |= column->slot >= search->first && column->slot < search->end;
}

bool expression_reads_columns(struct expression *expression, slot_number first, slot_number end)
{
	struct range_search search = {first, end, false};

	expression_visit_columns(expression, search_range, &search);
	return search.found;
}

struct expression *expression_rewrite(struct arena *arena, struct expression *expression,
				      expression_replacer *replace, void *context)
{
	if (!expression || expression_is_invariant(expression))
		return expression;

	struct expression *copy = replace(expression, context);

	if (copy)
		return copy;
	for (size_t i = 0; i < expression->count; i++) {
		struct expression *argument =
			expression_rewrite(arena, expression->arguments[i], replace, context);

		if (argument == expression->arguments[i])
			continue;
		if (!copy) {
			copy = arena_memdup(arena, expression, sizeof(*copy));
			copy->arguments = arena_memdup(arena, expression->arguments,
						       expression->count * sizeof(argument));
		}
		copy->arguments[i] = argument;
		copy->traits |= argument->traits;
	}
	if (!copy)
		return expression;
	add_up_size(copy);
	return copy;
}
