/* pg_proc, which lists the built-in functions, and the names of functions as regproc. */
#include "sql/catalog/fixed.h"
#include "sql/types/array.h"

/* A type's input routine has this plus the type's id. Arrays share one. */
#define INPUT_ROUTINES 20000
#define ARRAY_INPUT INPUT_ROUTINES
/* A function has this plus its place in the tables. */
#define FUNCTIONS 30000

/* NULL past the last. */
static const struct function *function_at(const struct sql_session *session, size_t place)
{
	const struct function_table *table;

	for (size_t i = 0; (table = function_table_at(i)); i++) {
		if (place < table->count)
			return &table->functions[place];
		place -= table->count;
	}
	table = &session->sql->functions;
	return place < table->count ? &table->functions[place] : NULL;
}

static uint32_t schema_of(const struct function *function)
{
	return function->schema ? schema_id(function->schema) : CATALOG_SCHEMA_ID;
}

static bool is_operator(const struct function *function)
{
	return function->name[0] != '_' && (function->name[0] < 'a' || function->name[0] > 'z');
}

struct error *read_routines(struct row_collector *rows)
{
	const struct function *function;

	for (size_t place = 0; (function = function_at(rows->session, place)); place++) {
		struct value types[FUNCTION_MAX_DECLARED], vector;
		size_t count = function_declared_count(function);

		if (is_operator(function) || !schema_of(function))
			continue;
		for (size_t i = 0; i < count; i++)
			types[i] = value_integer(function->arguments[i]);
		TRY(array_build_from(rows->arena, TYPE_OID, 0, types, count, &vector));
		ADD_ROW(rows, value_integer(FUNCTIONS + (int64_t)place),
			value_string(function->name), value_integer(schema_of(function)),
			value_integer(function->kind == FUNCTION_AGGREGATE ? 'a' : 'f'),
			value_boolean(function->kind == FUNCTION_SET),
			value_boolean(!function->accepts_null), value_integer((int64_t)count),
			value_integer(function->result), vector);
	}
	return NULL;
}

/* ---- regproc ---- */

uint32_t input_routine_id(const struct type *type)
{
	return type->name[0] == '_' ? ARRAY_INPUT : INPUT_ROUTINES + type->oid;
}

/* PostgreSQL has int4in, but date_in. */
static bool has_underscore(const struct type *type)
{
	return strchr("DTP", type->category) || type->oid == TYPE_NUMERIC || type->oid == TYPE_UUID;
}

const char *routine_name(const struct sql_session *session, uint32_t id, struct arena *arena)
{
	const struct function *function = function_at(session, id - FUNCTIONS);
	const struct type *type = type_get(id - INPUT_ROUTINES);

	if (id == ARRAY_INPUT)
		return "array_in";
	if (type)
		return arena_printf(arena, "%s%sin", type->name, has_underscore(type) ? "_" : "");
	return function ? function->name : NULL;
}

struct error *routine_find(struct sql_session *session, const char *name, uint32_t *id)
{
	const char *bare = name;
	const struct function *function;
	unsigned matches = 0;

	if (strncmp(name, SYSTEM_SCHEMA ".", strlen(SYSTEM_SCHEMA ".")) == 0)
		bare += strlen(SYSTEM_SCHEMA ".");
	for (size_t i = 0; type_at(i); i++) {
		*id = input_routine_id(type_at(i));
		if (strcmp(routine_name(session, *id, &session->scratch), bare) == 0)
			return NULL;
	}
	for (size_t place = 0; (function = function_at(session, place)); place++) {
		if (!function->schema && strcmp(function->name, bare) == 0 && matches++ == 0)
			*id = FUNCTIONS + (uint32_t)place;
	}
	if (matches > 1)
		return error_new("42725", "more than one function named \"%s\"", name);
	return matches ? NULL : error_new("42883", "function \"%s\" does not exist", name);
}

/* ---- Describing ---- */

static const char *declared_name(type_oid type)
{
	switch (type) {
	case TYPE_ANY:
		return "\"any\"";
	case TYPE_ANYARRAY:
		return "anyarray";
	case TYPE_ANYELEMENT:
		return "anyelement";
	case TYPE_ANYNONARRAY:
		return "anynonarray";
	case TYPE_ANYCOMPATIBLE:
		return "anycompatible";
	case TYPE_ANYCOMPATIBLEARRAY:
		return "anycompatiblearray";
	default:
		return type_name(type);
	}
}

static const struct function *function_of(const struct call *call)
{
	return function_at(session_of(call), (uint32_t)call->arguments[0].integer - FUNCTIONS);
}

static struct error *result_text(const struct call *call, struct value *result)
{
	const struct function *function = function_of(call);

	*result = value_string(function ? arena_printf(call->context->arena, "%s%s",
						       function->next ? "SETOF " : "",
						       declared_name(function->result))
					: NULL);
	return NULL;
}

static struct error *arguments_text(const struct call *call, struct value *result)
{
	const struct function *function = function_of(call);
	size_t count = function ? function_declared_count(function) : 0;
	const char *text = function ? "" : NULL;

	for (size_t i = 0; i < count; i++)
		text = arena_printf(call->context->arena, "%s%s%s%s", text, i > 0 ? ", " : "",
				    function->is_variadic && i + 1 == count ? "VARIADIC " : "",
				    declared_name(function->arguments[i]));
	*result = value_string(text);
	return NULL;
}

static struct error *is_visible(const struct call *call, struct value *result)
{
	*result = function_of(call) ? value_boolean(!function_of(call)->schema) : value_null();
	return NULL;
}

static const struct function functions[] = {
	{"pg_get_function_result", TYPE_TEXT, {TYPE_OID}, result_text, STABLE},
	{"pg_get_function_arguments", TYPE_TEXT, {TYPE_OID}, arguments_text, STABLE},
	{"pg_function_is_visible", TYPE_BOOL, {TYPE_OID}, is_visible, STABLE},
};

struct function_table routine_functions(void)
{
	return (struct function_table){functions, ARRAY_SIZE(functions)};
}
