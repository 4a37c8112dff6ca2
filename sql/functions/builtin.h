/* What the files of built-in functions share. Each ends with its table, which tables.c lists. */
#pragma once

#include "sql/functions/function.h"
#include "sql/types/codec.h"

#define FUNCTION(name) static struct error *name(const struct call *call, struct value *result)
#define SET_FUNCTION(name)                                                                         \
	static struct error *name(const struct call *call, struct set_state *state,                \
				  struct value *result, bool *done)

#define FUNCTION_TABLE(name, rows) const struct function_table name = {rows, ARRAY_SIZE(rows)}

#define RETURNS_SET(body) .kind = FUNCTION_SET, .next = (body)

/* X(…, left, right, the wider of the two) for each pair of integer types. */
#define FOR_INTEGER_PAIRS(X, ...)                                                                  \
	X(__VA_ARGS__, TYPE_INT4, TYPE_INT4, TYPE_INT4),                                           \
		X(__VA_ARGS__, TYPE_INT4, TYPE_INT2, TYPE_INT4),                                   \
		X(__VA_ARGS__, TYPE_INT4, TYPE_INT8, TYPE_INT8),                                   \
		X(__VA_ARGS__, TYPE_INT2, TYPE_INT2, TYPE_INT2),                                   \
		X(__VA_ARGS__, TYPE_INT2, TYPE_INT4, TYPE_INT4),                                   \
		X(__VA_ARGS__, TYPE_INT2, TYPE_INT8, TYPE_INT8),                                   \
		X(__VA_ARGS__, TYPE_INT8, TYPE_INT2, TYPE_INT8),                                   \
		X(__VA_ARGS__, TYPE_INT8, TYPE_INT4, TYPE_INT8),                                   \
		X(__VA_ARGS__, TYPE_INT8, TYPE_INT8, TYPE_INT8)
#define FOR_FLOAT_PAIRS(X, ...)                                                                    \
	X(__VA_ARGS__, TYPE_FLOAT8, TYPE_FLOAT8, TYPE_FLOAT8),                                     \
		X(__VA_ARGS__, TYPE_FLOAT8, TYPE_FLOAT4, TYPE_FLOAT8),                             \
		X(__VA_ARGS__, TYPE_FLOAT4, TYPE_FLOAT8, TYPE_FLOAT8),                             \
		X(__VA_ARGS__, TYPE_FLOAT4, TYPE_FLOAT4, TYPE_FLOAT4)
#define BINARY_ROW(name, body, left, right, result)                                                \
	{                                                                                          \
		name, result, {left, right}, body                                                  \
	}

extern const struct function_table comparison_functions, integer_functions, float_functions,
	numeric_functions, numeric_power_functions, string_functions, formatting_functions,
	binary_functions, like_functions, regex_functions, datetime_arithmetic_functions,
	datetime_field_functions, datetime_functions, array_functions, aggregate_functions,
	series_functions, general_functions, datetime_format_functions, datetime_parse_functions,
	number_format_functions;

static inline struct value argument(const struct call *call, size_t index)
{
	return call->arguments[index];
}

static inline int64_t integer_argument(const struct call *call, size_t index)
{
	return call->arguments[index].integer;
}

static inline double real_argument(const struct call *call, size_t index)
{
	return call->arguments[index].real;
}

static inline size_t argument_count(const struct call *call)
{
	return call->resolved->count;
}

static inline type_oid argument_type(const struct call *call, size_t index)
{
	return call->resolved->argument_types[index];
}

static inline type_oid result_type(const struct call *call)
{
	return call->resolved->result_type;
}

static inline int call_variant(const struct call *call)
{
	return call->resolved->function->variant;
}

static inline struct arena *call_arena(const struct call *call)
{
	return call->context->arena;
}

/* Ends a body with success: `return give(result, value)`. */
static inline struct error *give(struct value *result, struct value value)
{
	*result = value;
	return NULL;
}

/* Ends a body with a buffer's contents, and destroys the buffer. */
static inline struct error *give_buffer(const struct call *call, struct bytes *buffer,
					struct value *result)
{
	return value_from_buffer(call_arena(call), buffer, result);
}

/* Appends a string value, unless the buffer would outgrow a value. */
MUST_USE static inline struct error *append_value(struct bytes *buffer, struct value text)
{
	TRY(check_value_size(buffer->size + text.size));
	write_bytes(NULL, text, buffer);
	return NULL;
}

/* Runs a set-returning body to its end, and makes an array of the call's result type. */
MUST_USE struct error *collect_set(const struct call *call, set_body *next, struct value *array);
