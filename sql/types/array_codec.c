/* The text and binary forms of arrays, and of int2vector and oidvector. */
#include "sql/types/array.h"
#include "sql/types/codec.h"
#include "sql/types/text.h"

#define BINARY_HEADER_SIZE 12
#define BINARY_DIMENSION_SIZE 8

static struct conversion for_elements(const struct conversion *how)
{
	struct conversion element = *how;

	element.type = type_get(how->type->element);
	return element;
}

struct error *too_many_dimensions(void)
{
	return error_new("0A000", "arrays of more than one dimension are not supported");
}

static struct error *malformed(struct value text)
{
	return error_new("22P02", "malformed array literal: \"%.*s\"", TEXT_EXCERPT(text));
}

static char *skip_spaces(char *at)
{
	while (is_space(*at))
		at++;
	return at;
}

/* Unescapes one element in place, and stops at what follows it. False if it is malformed. */
static bool scan_element(char **cursor, struct value *element)
{
	char *at = *cursor;
	char *start = at;
	char *to = at;
	char *kept = at; /* unquoted spaces at the end do not count */
	bool is_quoted = *at == '"';
	bool is_literal = is_quoted;

	for (at += is_quoted; *at && (is_quoted ? *at != '"' : !strchr(",{}\"", *at));) {
		bool is_escaped = *at == '\\' && at[1];

		is_literal |= is_escaped;
		at += is_escaped;
		*to++ = *at++;
		if (is_quoted || is_escaped || !is_space(to[-1]))
			kept = to;
	}
	if (!*at)
		return false;
	*cursor = skip_spaces(at + is_quoted);
	*element = value_bytes(start, (size_t)(kept - start));
	if (!is_literal && text_is_word(*element, "null"))
		*element = value_null();
	return (is_literal || kept > start) && (**cursor == ',' || **cursor == '}');
}

/* Reads "[lower:upper]=". */
static bool scan_bounds(char **cursor, int32_t *lower_bound, int64_t *count)
{
	char *at = NULL;
	long lower = 1;
	long upper = strtol(*cursor + 1, &at, 10);

	if (*at == ':') {
		lower = upper;
		upper = strtol(at + 1, &at, 10);
	}
	if (*at != ']' || *skip_spaces(at + 1) != '=' || lower != (int32_t)lower ||
	    upper != (int32_t)upper || upper < lower)
		return false;
	*cursor = skip_spaces(skip_spaces(at + 1) + 1);
	*lower_bound = (int32_t)lower;
	*count = upper - lower + 1;
	return true;
}

static struct error *read_elements(const struct conversion *how, struct bytes *texts,
				   int32_t lower_bound, struct value *result)
{
	struct conversion element = for_elements(how);
	struct value *elements = (struct value *)(void *)texts->data;
	size_t count = texts->size / sizeof(struct value);

	for (size_t i = 0; i < count; i++) {
		if (!elements[i].is_null)
			TRY(element.type->codec->from_text(&element, elements[i], &elements[i]));
	}
	return array_build_from(how->context->arena, how->type->element, lower_bound, elements,
				count, result);
}

static struct error *array_from_text(const struct conversion *how, struct value text,
				     struct value *result)
{
	SCOPED_BYTES texts = {0};
	char *at = skip_spaces(value_to_string(how->context->arena, text));
	int32_t lower_bound = 1;
	int64_t count = -1;

	if ((*at == '[' && !scan_bounds(&at, &lower_bound, &count)) || *at != '{')
		return malformed(text);
	at = skip_spaces(at + 1);
	if (*at == '{')
		return too_many_dimensions();
	while (*at != '}') {
		struct value element;

		if (texts.size > 0)
			at = skip_spaces(at + 1);
		if (!scan_element(&at, &element))
			return malformed(text);
		bytes_append(&texts, &element, sizeof(element));
		TRY(check_value_size(texts.size));
	}
	if (*skip_spaces(at + 1) ||
	    (count >= 0 && (size_t)count != texts.size / sizeof(struct value)))
		return malformed(text);
	return read_elements(how, &texts, lower_bound, result);
}

static void write_element(struct value text, struct bytes *out)
{
	bool needs_quotes = text.size == 0 || text_is_word(text, "null");

	for (size_t i = 0; i < text.size && !needs_quotes; i++)
		needs_quotes = is_space(text.data[i]) || strchr("{},\"\\", text.data[i]);
	if (!needs_quotes) {
		bytes_append(out, text.data, text.size);
		return;
	}
	bytes_append_byte(out, '"');
	for (size_t i = 0; i < text.size; i++) {
		if (text.data[i] == '"' || text.data[i] == '\\')
			bytes_append_byte(out, '\\');
		bytes_append_byte(out, text.data[i]);
	}
	bytes_append_byte(out, '"');
}

static void array_write_text(const struct conversion *how, struct value array, struct bytes *out)
{
	SCOPED_BYTES text = {0};
	int32_t lower_bound = array_lower_bound(array);

	if (lower_bound != 1)
		bytes_printf(out, "[%d:%d]=", lower_bound,
			     lower_bound + (int32_t)array_count(array) - 1);
	bytes_append_byte(out, '{');
	for (size_t i = 0; i < array_count(array); i++) {
		struct value element = array_element(array, i);

		if (i > 0)
			bytes_append_byte(out, ',');
		if (element.is_null) {
			bytes_append_text(out, "NULL");
			continue;
		}
		text.size = 0;
		value_write_text(how->context, how->type->element, element, &text);
		write_element(value_bytes(text.data, text.size), out);
	}
	bytes_append_byte(out, '}');
}

static struct error *read_binary_element(const struct conversion *how, struct value *input,
					 struct value *element)
{
	if (input->size < 4)
		return invalid_binary(how);

	uint32_t size = load_be32(input->data);

	*input = text_skip(*input, 4);
	*element = value_null();
	if (size == UINT32_MAX)
		return NULL;
	if (size > input->size)
		return invalid_binary(how);
	TRY(value_from_binary(how->context, how->type->element, TYPMOD_NONE, input->data, size,
			      element));
	*input = text_skip(*input, size);
	return NULL;
}

static struct error *array_from_binary(const struct conversion *how, struct value input,
				       struct value *result)
{
	if (input.size < BINARY_HEADER_SIZE || load_be32(input.data + 4) > 1)
		return invalid_binary(how);

	uint32_t dimensions = load_be32(input.data);
	type_oid element = load_be32(input.data + 8);
	int32_t lower_bound = 1;
	size_t count = 0;

	if (dimensions > 1)
		return too_many_dimensions();
	if (element != how->type->element)
		return error_new("42804", "binary data has array element type %u instead of %u",
				 element, how->type->element);
	input = text_skip(input, BINARY_HEADER_SIZE);
	if (dimensions == 1) {
		if (input.size < BINARY_DIMENSION_SIZE || load_be32(input.data) > input.size / 4)
			return invalid_binary(how);
		count = load_be32(input.data);
		lower_bound = (int32_t)load_be32(input.data + 4);
		input = text_skip(input, BINARY_DIMENSION_SIZE);
	}
	TRY(check_value_size(count * sizeof(struct value)));

	struct value *elements = ARENA_ARRAY(how->context->arena, struct value, count);

	for (size_t i = 0; i < count; i++)
		TRY(read_binary_element(how, &input, &elements[i]));
	if (input.size > 0)
		return invalid_binary(how);
	return array_build_from(how->context->arena, element, lower_bound, elements, count, result);
}

static void array_write_binary(const struct conversion *how, struct value array, struct bytes *out)
{
	size_t count = array_count(array);
	size_t has_nulls_at = out->size + 4;

	bytes_append_be32(out, count > 0);
	bytes_append_be32(out, 0);
	bytes_append_be32(out, how->type->element);
	if (count > 0) {
		bytes_append_be32(out, (uint32_t)count);
		bytes_append_be32(out, (uint32_t)array_lower_bound(array));
	}
	for (size_t i = 0; i < count; i++) {
		struct value element = array_element(array, i);
		size_t size_at = out->size;

		bytes_append_be32(out, UINT32_MAX);
		if (element.is_null) {
			store_be32(out->data + has_nulls_at, 1);
			continue;
		}
		value_write_binary(how->context, how->type->element, element, out);
		store_be32(out->data + size_at, (uint32_t)(out->size - size_at - 4));
	}
}

static struct error *array_apply_typmod(const struct conversion *how, struct value array,
					struct value *result)
{
	struct conversion element = for_elements(how);
	struct value *elements = array_unpack(how->context->arena, array);
	size_t size = 0;

	for (size_t i = 0; i < array_count(array); i++) {
		if (!elements[i].is_null)
			TRY(convert_to_typmod(&element, elements[i], &elements[i]));
		size += elements[i].size;
		TRY(check_value_size(size));
	}
	return array_build_from(how->context->arena, how->type->element, array_lower_bound(array),
				elements, array_count(array), result);
}

const struct type_codec array_codec = {array_from_text, array_from_binary, array_write_text,
				       array_write_binary, array_apply_typmod};

static struct error *vector_from_text(const struct conversion *how, struct value text,
				      struct value *result)
{
	SCOPED_BYTES texts = {0};

	for (text = text_trim(text); text.size > 0;) {
		struct value element = {.data = text.data};

		while (element.size < text.size && !is_space(text.data[element.size]))
			element.size++;
		bytes_append(&texts, &element, sizeof(element));
		TRY(check_value_size(texts.size));
		text = text_trim(text_skip(text, element.size));
	}
	return read_elements(how, &texts, 0, result);
}

static void vector_write_text(const struct conversion *how, struct value array, struct bytes *out)
{
	for (size_t i = 0; i < array_count(array); i++) {
		if (i > 0)
			bytes_append_byte(out, ' ');
		append_decimal(out, array_element(array, i).integer, 0);
	}
}

const struct type_codec vector_codec = {vector_from_text, array_from_binary, vector_write_text,
					array_write_binary};
