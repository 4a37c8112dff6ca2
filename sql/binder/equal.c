/* Whether two expressions are the same, as GROUP BY and ORDER BY need to know. */
#include "sql/binder/internal.h"

static bool details_equal(struct binder *binder, struct expression *left, struct expression *right)
{
	switch (left->kind) {
	case EXPRESSION_LITERAL:
		return literals_equal(binder, left->input, right->input);
	case EXPRESSION_TEMPORARY:
		return left->let->twin == right->let &&
		       left->slot - left->let->slot == right->slot - right->let->slot;
	case EXPRESSION_LET:
		left->twin = right;
		return true;
	case EXPRESSION_CONSTANT:
		return value_identical(left->constant, right->constant);
	case EXPRESSION_CALL:
	case EXPRESSION_NOT_DISTINCT:
	case EXPRESSION_ANY:
	case EXPRESSION_ALL:
		return left->function->function == right->function->function;
	case EXPRESSION_CAST:
		return left->typmod == TYPMOD_NONE ||
		       left->cast->is_explicit == right->cast->is_explicit;
	case EXPRESSION_SUBQUERY:
		return left->subquery == right->subquery;
	default:
		return left->slot == right->slot;
	}
}

static bool lists_equal(struct binder *binder, struct expression *const *left,
			struct expression *const *right, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (!expressions_equal(binder, left[i], right[i]))
			return false;
	}
	return true;
}

bool expressions_equal(struct binder *binder, struct expression *left, struct expression *right)
{
	if (left == right || !left || !right)
		return left == right;
	return left->kind == right->kind && left->type == right->type &&
	       left->typmod == right->typmod && left->size == right->size &&
	       left->count == right->count && details_equal(binder, left, right) &&
	       lists_equal(binder, left->arguments, right->arguments, left->count);
}

bool sort_lists_equal(struct binder *binder, struct sort_list left, struct sort_list right)
{
	if (left.count != right.count)
		return false;
	for (size_t i = 0; i < left.count; i++) {
		if (left.items[i].order != right.items[i].order ||
		    !expressions_equal(binder, left.items[i].expression, right.items[i].expression))
			return false;
	}
	return true;
}

bool row_calls_equal(struct binder *binder, const struct row_call *left,
		     const struct row_call *right)
{
	if (!left->function != !right->function ||
	    (left->function && left->function->function != right->function->function))
		return false;
	return left->distinct == right->distinct &&
	       left->arguments.count == right->arguments.count &&
	       lists_equal(binder, left->arguments.items, right->arguments.items,
			   left->arguments.count) &&
	       expressions_equal(binder, left->filter, right->filter) &&
	       sort_lists_equal(binder, left->order, right->order);
}
