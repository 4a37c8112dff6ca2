/*
 * The functions that drivers call when they read the catalogs. Two have results of a type that is
 * otherwise not supported, `json` and `record`; such a value is its text form.
 */
#include <jansson.h>

#include "sql/catalog/fixed.h"
#include "sql/functions/builtin.h"
#include "sql/parser/parser.h"
#include "sql/types/array.h"
#include "sql/types/text.h"

/* ---- json_build_object ---- */

static struct error *append_json_string(struct bytes *out, struct value text)
{
	json_t *string = json_stringn(text.size ? text.text : "", text.size);
	char *quoted = json_dumps(string, JSON_ENCODE_ANY);
	struct error *error = quoted ? append_value(out, value_string(quoted))
				     : error_new("53200", "out of memory");

	json_decref(string);
	free(quoted);
	return error;
}

static struct error *json_text(const struct call *call, size_t index, struct value *text)
{
	type_oid type = argument_type(call, index);
	struct value value = argument(call, index);

	*text = type == TYPE_BOOL ? value_string(value_is_true(value) ? "true" : "false")
				  : value_to_text(call->context, type, value);
	if (type_get(type)->element || type == TYPE_RECORD || type == TYPE_TIMESTAMP ||
	    type == TYPE_TIMESTAMPTZ)
		return error_new("0A000", "a value of type %s in JSON is not supported",
				 type_name(type));
	return NULL;
}

static struct error *append_json_key(const struct call *call, size_t index, struct bytes *out)
{
	type_oid type = argument_type(call, index);
	struct value text;

	if (argument(call, index).is_null)
		return error_new("22023", "argument %zu cannot be null", index + 1);
	if (type_get(type)->element || type == TYPE_RECORD || type == TYPE_JSON)
		return error_new("22023",
				 "key value must be scalar, not array, composite, or json");
	TRY(json_text(call, index, &text));
	return append_json_string(out, text);
}

static struct error *append_json(const struct call *call, size_t index, struct bytes *out)
{
	type_oid type = argument_type(call, index);
	struct value text;

	if (argument(call, index).is_null)
		return append_value(out, value_string("null"));
	TRY(json_text(call, index, &text));

	enum type_family family = type_get(type)->family;
	bool is_number = type_get(type)->codec == &integer_codec || family == FAMILY_FLOAT ||
			 family == FAMILY_NUMERIC;

	/* NaN and the infinities are strings. */
	if (type == TYPE_JSON || type == TYPE_BOOL ||
	    (is_number && is_digit(text.data[text.size - 1])))
		return append_value(out, text);
	return append_json_string(out, text);
}

FUNCTION(json_build_object)
{
	SCOPED_BYTES out = {0};

	if (argument_count(call) % 2 != 0)
		return error_new("22023", "argument list must have even number of elements");
	bytes_append_byte(&out, '{');
	for (size_t i = 0; i < argument_count(call); i += 2) {
		bytes_append_text(&out, i > 0 ? ", " : "");
		TRY(append_json_key(call, i, &out));
		bytes_append_text(&out, " : ");
		TRY(append_json(call, i + 1, &out));
	}
	bytes_append_byte(&out, '}');
	return give_buffer(call, &out, result);
}

/* ---- _pg_expandarray: "(x,n)" for the nth element x ---- */

SET_FUNCTION(expand_array)
{
	*done = (size_t)state->position >= array_count(argument(call, 0));
	if (*done)
		return NULL;

	struct value element = array_element(argument(call, 0), (size_t)state->position++);
	const char *x =
		element.is_null ? "" : arena_printf(call_arena(call), "%d", (int)element.integer);

	return give(result, value_string(arena_printf(call_arena(call), "(%s,%d)", x,
						      (int)state->position)));
}

/* The variant is the character before the field. */
FUNCTION(record_field)
{
	const char *text = value_to_string(call_arena(call), argument(call, 0));
	const char *before = strchr(text, call_variant(call));

	if (!before || before[1] == ',')
		return give(result, value_null());
	return give(result, value_integer(strtol(before + 1, NULL, 10)));
}

/* ---- pg_get_keywords ---- */

/* The grammar calls its tokens by their words, with a suffix where C has the name already. */
SET_FUNCTION(keywords)
{
	int token = PG_QUERY__TOKEN__ABORT_P + (int)state->position++;

	*done = token > PG_QUERY__TOKEN__ZONE;
	if (*done)
		return NULL;

	char *word = arena_strdup(
		call_arena(call),
		protobuf_c_enum_descriptor_get_value(&pg_query__token__descriptor, token)->name);
	size_t size = strlen(word);

	if (strcmp(word + size - 2, "_P") == 0)
		size -= 2;
	for (size_t i = 0; i < size; i++)
		word[i] = (char)to_lower((uint8_t)word[i]);
	return give(result, value_bytes(word, size));
}

/* clang-format off */
static const struct function functions[] = {
	{"json_build_object", TYPE_JSON, {TYPE_ANY}, json_build_object, STABLE, .is_variadic = true,
	 .accepts_null = true},
	{"json_build_object", TYPE_JSON, {0}, json_build_object},
	{"_pg_expandarray", TYPE_RECORD, {TYPE_INT2_ARRAY}, RETURNS_SET(expand_array),
	 .schema = INFORMATION_SCHEMA},
	{"x", TYPE_INT2, {TYPE_RECORD}, record_field, .schema = FIELD_SCHEMA, .variant = '('},
	{"n", TYPE_INT4, {TYPE_RECORD}, record_field, .schema = FIELD_SCHEMA, .variant = ','},
	{"pg_get_keywords", TYPE_TEXT, {0}, RETURNS_SET(keywords), .column = "word"},
};
/* clang-format on */

struct function_table driver_functions(void)
{
	return (struct function_table){functions, ARRAY_SIZE(functions)};
}
