/*
 * Finds the value of a constant or a literal, for an estimate. This also runs under the library
 * cache's latch, for no session, so it reads only what is short and needs no time zone or name.
 */
#include <ctype.h>

#include "sql/planner/internal.h"
#include "sql/types/array.h"

#define LONGEST_TEXT 256
#define LONGEST_LIST 100

static bool succeeded(struct error *error)
{
	error_free(error);
	return error == NULL;
}

static bool is_plain(type_oid oid, struct slice text)
{
	const struct type *type = type_get(oid);

	if (type->family == FAMILY_ARRAY)
		type = type_get(type->element);
	if (text.size > LONGEST_TEXT || type->category == 'X' || type->category == 'P' ||
	    type->oid == TYPE_REGCLASS || type->oid == TYPE_REGPROC ||
	    type->oid == TYPE_REGNAMESPACE)
		return false;
	for (size_t i = 0; type->category == 'D' && i < text.size; i++) {
		bool is_separator = text.data[i] == 'T' && i > 0 && isdigit(text.data[i - 1]) &&
				    i + 1 < text.size && isdigit(text.data[i + 1]);

		if (isalpha(text.data[i]) && !is_separator)
			return false;
	}
	return true;
}

static bool peek_input(struct estimator *estimator, const struct input *input, struct value *value)
{
	struct slice text = slice_of(input->text.data, input->text.size);

	if (input->kind == INPUT_LITERAL) {
		const struct literal *literal = &estimator->shape->literals[input->index];

		estimator->has_read_literal = true;
		*value = value_integer(input->negated ? -literal->integer : literal->integer);
		if (literal->kind == LITERAL_INTEGER || literal->kind == LITERAL_BIGINT)
			return true;
		text = literal->text;
	}
	if (!is_plain(input->type, text))
		return false;
	if (input->negated)
		text = slice_of_text(arena_printf(estimator->arena, "-%.*s", (int)text.size,
						  (const char *)text.data));
	return succeeded(value_from_text(&(struct call_context){.arena = estimator->arena},
					 input->type, input->typmod, (const char *)text.data,
					 text.size, value));
}

static bool peek_cast(struct estimator *estimator, const struct expression *cast,
		      struct value *value)
{
	struct expression *argument = expression_stripped(cast->arguments[0]);
	char category = type_get(cast->type)->category;
	struct value original;

	if (argument->kind == EXPRESSION_CAST || type_get(argument->type)->category != category ||
	    !strchr("NDS", category) || !peek_value(estimator, argument, &original))
		return false;
	return succeeded(cast_apply(cast->cast, &(struct call_context){.arena = estimator->arena},
				    original, value));
}

static bool peek_array(struct estimator *estimator, const struct expression *array,
		       struct value *value)
{
	if (array->count > LONGEST_LIST)
		return false;

	struct value *elements = ARENA_ARRAY(estimator->arena, struct value, array->count);

	for (size_t i = 0; i < array->count; i++) {
		if (!peek_value(estimator, array->arguments[i], &elements[i]))
			return false;
	}
	return succeeded(array_build(estimator->arena, type_get(array->type)->element, elements,
				     array->count, value));
}

bool peek_value(struct estimator *estimator, struct expression *expression, struct value *value)
{
	expression = expression_stripped(expression);
	switch (expression->kind) {
	case EXPRESSION_CONSTANT:
		*value = expression->constant;
		return true;
	case EXPRESSION_LITERAL:
		return peek_input(estimator, expression->input, value);
	case EXPRESSION_CAST:
		return peek_cast(estimator, expression, value);
	case EXPRESSION_ARRAY:
		return peek_array(estimator, expression, value);
	default:
		return false;
	}
}
