/* Functions and operators on arrays. */
#include "sql/functions/builtin.h"
#include "sql/types/array.h"

struct error *collect_set(const struct call *call, set_body *next, struct value *array)
{
	SCOPED_BYTES elements = {0};
	struct set_state state = {0};

	for (;;) {
		struct value element;
		bool done = false;

		TRY(next(call, &state, &element, &done));
		if (done)
			break;
		bytes_append(&elements, &element, sizeof(element));
		TRY(check_value_size(elements.size));
	}
	return array_build(call_arena(call), type_get(result_type(call))->element,
			   (void *)elements.data, elements.size / sizeof(struct value), array);
}

FUNCTION(cardinality)
{
	return give(result, value_integer((int64_t)array_count(argument(call, 0))));
}

enum {
	LENGTH,
	LOWER,
	UPPER,
	DIMENSIONS
};

FUNCTION(measure)
{
	int64_t count = (int64_t)array_count(argument(call, 0));
	int64_t lower = array_lower_bound(argument(call, 0));
	int64_t measures[] = {count, lower, lower + count - 1, 1};

	if (count == 0 || (argument_count(call) > 1 && integer_argument(call, 1) != 1))
		return give(result, value_null());
	return give(result, value_integer(measures[call_variant(call)]));
}

/* Joins two arguments, of which one may be an element. A NULL array counts as empty. */
FUNCTION(concatenate)
{
	SCOPED_BYTES elements = {0};
	int32_t lower_bound = 1;
	bool is_null = true;

	for (size_t i = 2; i > 0; i--) {
		struct value part = argument(call, i - 1);

		if (argument_type(call, i - 1) == result_type(call) && !part.is_null &&
		    array_count(part) > 0)
			lower_bound = array_lower_bound(part);
	}
	for (size_t i = 0; i < 2; i++) {
		struct value part = argument(call, i);
		bool is_array = argument_type(call, i) == result_type(call);

		is_null &= is_array && part.is_null;
		if (!is_array)
			bytes_append(&elements, &part, sizeof(part));
		else if (!part.is_null)
			bytes_append(&elements, array_unpack(call_arena(call), part),
				     array_count(part) * sizeof(part));
	}
	if (is_null)
		return give(result, value_null());
	return array_build_from(call_arena(call), type_get(result_type(call))->element, lower_bound,
				(void *)elements.data, elements.size / sizeof(struct value),
				result);
}

/* The index from 0, or the count if it is not there. */
static size_t find_element(struct value array, struct value wanted)
{
	size_t index = 0;

	while (index < array_count(array) &&
	       value_compare(array_element_type(array), array_element(array, index), wanted) != 0)
		index++;
	return index;
}

FUNCTION(position)
{
	struct value array = argument(call, 0);
	size_t index = array.is_null ? 0 : find_element(array, argument(call, 1));

	if (array.is_null || index == array_count(array))
		return give(result, value_null());
	return give(result, value_integer(array_lower_bound(array) + (int64_t)index));
}

/* Without a third argument, removes. */
FUNCTION(replace)
{
	struct value array = argument(call, 0);
	size_t count = 0;

	if (array.is_null)
		return give(result, array);

	struct value *elements = array_unpack(call_arena(call), array);

	for (size_t i = 0; i < array_count(array); i++) {
		if (value_compare(array_element_type(array), elements[i], argument(call, 1)) != 0)
			elements[count++] = elements[i];
		else if (argument_count(call) > 2)
			elements[count++] = argument(call, 2);
	}
	return array_build_from(call_arena(call), array_element_type(array),
				array_lower_bound(array), elements, count, result);
}

enum {
	CONTAINS,
	IS_CONTAINED,
	OVERLAPS
};

FUNCTION(share_elements)
{
	struct value whole = argument(call, call_variant(call) == IS_CONTAINED);
	struct value part = argument(call, call_variant(call) != IS_CONTAINED);
	bool wants_any = call_variant(call) == OVERLAPS;

	for (size_t i = 0; i < array_count(part); i++) {
		struct value element = array_element(part, i);

		if ((!element.is_null && find_element(whole, element) < array_count(whole)) ==
		    wants_any)
			return give(result, value_boolean(wants_any));
		TRY(check_interrupts(call->context));
	}
	return give(result, value_boolean(!wants_any));
}

/* NULLs are left out, unless a third argument stands for them. */
FUNCTION(join_as_text)
{
	SCOPED_BYTES out = {0};
	struct value array = argument(call, 0);
	bool is_first = true;

	if (array.is_null || argument(call, 1).is_null)
		return give(result, value_null());
	for (size_t i = 0; i < array_count(array); i++) {
		struct value text = value_to_text(call->context, array_element_type(array),
						  array_element(array, i));

		if (text.is_null && argument_count(call) > 2)
			text = argument(call, 2);
		if (text.is_null)
			continue;
		if (!is_first)
			TRY(append_value(&out, argument(call, 1)));
		TRY(append_value(&out, text));
		is_first = false;
	}
	return give_buffer(call, &out, result);
}

SET_FUNCTION(unnest)
{
	*done = (size_t)state->position >= array_count(argument(call, 0));
	return *done ? NULL
		     : give(result, array_element(argument(call, 0), (size_t)state->position++));
}

SET_FUNCTION(subscripts)
{
	*done = (size_t)state->position >= array_count(argument(call, 0)) ||
		integer_argument(call, 1) != 1;
	return give(result,
		    value_integer(array_lower_bound(argument(call, 0)) + state->position++));
}

#define ARRAY TYPE_ANYCOMPATIBLEARRAY
#define ELEMENT TYPE_ANYCOMPATIBLE

static const struct function rows[] = {
	{"cardinality", TYPE_INT4, {TYPE_ANYARRAY}, cardinality},
	{"array_length", TYPE_INT4, {TYPE_ANYARRAY, TYPE_INT4}, measure, .variant = LENGTH},
	{"array_lower", TYPE_INT4, {TYPE_ANYARRAY, TYPE_INT4}, measure, .variant = LOWER},
	{"array_upper", TYPE_INT4, {TYPE_ANYARRAY, TYPE_INT4}, measure, .variant = UPPER},
	{"array_ndims", TYPE_INT4, {TYPE_ANYARRAY}, measure, .variant = DIMENSIONS},
	{"||", ARRAY, {ARRAY, ARRAY}, concatenate, .accepts_null = true},
	{"||", ARRAY, {ARRAY, ELEMENT}, concatenate, .accepts_null = true},
	{"||", ARRAY, {ELEMENT, ARRAY}, concatenate, .accepts_null = true},
	{"array_cat", ARRAY, {ARRAY, ARRAY}, concatenate, .accepts_null = true},
	{"array_append", ARRAY, {ARRAY, ELEMENT}, concatenate, .accepts_null = true},
	{"array_prepend", ARRAY, {ELEMENT, ARRAY}, concatenate, .accepts_null = true},
	{"array_position", TYPE_INT4, {ARRAY, ELEMENT}, position, .accepts_null = true},
	{"array_remove", ARRAY, {ARRAY, ELEMENT}, replace, .accepts_null = true},
	{"array_replace", ARRAY, {ARRAY, ELEMENT, ELEMENT}, replace, .accepts_null = true},
	{"@>", TYPE_BOOL, {TYPE_ANYARRAY, TYPE_ANYARRAY}, share_elements, .variant = CONTAINS},
	{"<@", TYPE_BOOL, {TYPE_ANYARRAY, TYPE_ANYARRAY}, share_elements, .variant = IS_CONTAINED},
	{"&&", TYPE_BOOL, {TYPE_ANYARRAY, TYPE_ANYARRAY}, share_elements, .variant = OVERLAPS},
	{"array_to_string", TYPE_TEXT, {TYPE_ANYARRAY, TYPE_TEXT}, join_as_text, STABLE},
	{"array_to_string",
	 TYPE_TEXT,
	 {TYPE_ANYARRAY, TYPE_TEXT, TYPE_TEXT},
	 join_as_text,
	 STABLE,
	 .accepts_null = true},
	{"unnest", TYPE_ANYELEMENT, {TYPE_ANYARRAY}, RETURNS_SET(unnest)},
	{"generate_subscripts", TYPE_INT4, {TYPE_ANYARRAY, TYPE_INT4}, RETURNS_SET(subscripts)},
};

FUNCTION_TABLE(array_functions, rows);
