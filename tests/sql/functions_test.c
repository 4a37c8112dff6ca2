/*
 * Resolution and the calling conventions, and every built-in function on awkward arguments. Results
 * are compared with PostgreSQL's in tests/cluster/test_differential.py.
 */
#include "sql/functions/function.h"
#include "tests/sql/values_fixture.h"

/* The chosen signature, as "argument,argument:result", or the SQLSTATE. */
static const char *signature(const struct call_context *context, struct error *error,
			     const struct resolved_function *const *resolved)
{
	const char *text = "";

	if (error)
		return outcome(context, error, TYPE_INVALID, NULL);
	for (size_t i = 0; i < (*resolved)->count; i++)
		text = arena_printf(context->arena, "%s%s%s", text, i > 0 ? "," : "",
				    type_get((*resolved)->argument_types[i])->name);
	return arena_printf(context->arena, "%s:%s", text,
			    type_get((*resolved)->result_type)->name);
}

static void operators_resolve_as_in_postgresql(void **state)
{
	static const struct {
		type_oid left;
		const char *name;
		type_oid right;
		const char *chosen;
	} cases[] = {
		{TYPE_INT4, "=", TYPE_INT8, "int4,int8:bool"},
		{TYPE_INT2, "+", TYPE_UNKNOWN, "int2,int2:int2"},
		{TYPE_INT4, "*", TYPE_NUMERIC, "numeric,numeric:numeric"},
		{TYPE_FLOAT4, "+", TYPE_INT4, "float4,float8:float8"},
		{TYPE_UNKNOWN, "=", TYPE_UNKNOWN, "text,text:bool"},
		{TYPE_VARCHAR, "=", TYPE_UNKNOWN, "text,text:bool"},
		{TYPE_BPCHAR, "=", TYPE_VARCHAR, "bpchar,bpchar:bool"},
		{TYPE_UNKNOWN, "||", TYPE_INT4, "text,int4:text"},
		{TYPE_INT4_ARRAY, "||", TYPE_NUMERIC, "_numeric,numeric:_numeric"},
		{TYPE_INT4_ARRAY, "<@", TYPE_UNKNOWN, "_int4,_int4:bool"},
		{TYPE_TIMESTAMPTZ, "+", TYPE_UNKNOWN, "timestamptz,interval:timestamptz"},
		{TYPE_INVALID, "-", TYPE_INT2, "int2:int2"},
		{TYPE_DATE, "+", TYPE_UNKNOWN, "!42725"},
		{TYPE_INT4, "=", TYPE_TEXT, "!42883"},
	};
	const struct call_context *context = *state;
	const struct resolved_function *resolved = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct error *error = operator_resolve(context->arena, cases[i].name, cases[i].left,
						       cases[i].right, &resolved);

		assert_string_equal(signature(context, error, &resolved), cases[i].chosen);
	}
}

static void named_arguments_and_defaults(void **state)
{
	const struct call_context *context = *state;
	const struct function request = {"request",
					 TYPE_INT4,
					 {TYPE_INT8, TYPE_INT4, TYPE_BOOL},
					 .schema = "locks",
					 .names = (const char *const[]){"id", "mode", "wait"},
					 .defaults = (const char *const[]){NULL, "6", "true"}};
	const char *names[] = {"wait", "id"};
	struct function_request call = {"locks", "request",
					2,	 (type_oid[]){TYPE_UNKNOWN, TYPE_INT4},
					names,	 &(struct function_table){&request, 1}};
	const struct resolved_function *resolved = NULL;

	assert_string_equal(
		signature(context, function_resolve(context->arena, &call, &resolved), &resolved),
		"int8,int4,bool:int4");
	assert_memory_equal(resolved->sources, ((int[]){1, -1, 0}), 3 * sizeof(int));
	assert_int_equal(resolved->defaults[1].integer, 6);
	names[1] = "mode";
	assert_sqlstate(function_resolve(context->arena, &call, &resolved), "42883");
	names[1] = "id";
	call.schema = NULL;
	assert_sqlstate(function_resolve(context->arena, &call, &resolved), "42883");
}

/* Each row's memory is gone before the next, as in the executor. */
static void aggregates_keep_their_own_state(void **state)
{
	static const struct {
		const char *name;
		type_oid type;
		const char *inputs[3], *result;
	} cases[] = {
		{"sum", TYPE_INT8, {"9223372036854775807", NULL, "1"}, "9223372036854775808"},
		{"sum", TYPE_INT4, {NULL}, "NULL"},
		{"count", TYPE_TEXT, {"a", NULL, ""}, "2"},
		{"avg", TYPE_INT4, {"1", "2", "2"}, "1.6666666666666667"},
		{"sum", TYPE_NUMERIC, {"0.1", "1e25", "-0.05"}, "10000000000000000000000000.05"},
		{"max", TYPE_TEXT, {"a", "much longer", "b"}, "much longer"},
		{"stddev", TYPE_NUMERIC, {"1", "2", "4"}, "1.5275252316519467"},
		{"array_agg", TYPE_TEXT, {"a", NULL, "c"}, "{a,NULL,c}"},
	};
	const struct call_context *context = *state;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct function_request request = {NULL, cases[i].name, 1, &cases[i].type};
		const struct resolved_function *resolved = NULL;
		struct aggregate_state group = {0};
		struct value value;

		assert_ok(function_resolve(context->arena, &request, &resolved));
		for (size_t row = 0; row < ARRAY_SIZE(cases[i].inputs); row++) {
			struct arena arena = {0};
			struct call_context of_row = {&arena};

			value = value_copy(&arena,
					   parsed(&of_row, cases[i].type, cases[i].inputs[row]));
			assert_ok(
				aggregate_step(resolved, &of_row, &value, &group, context->arena));
			arena_destroy(&arena);
		}
		assert_string_equal(outcome(context,
					    aggregate_final(resolved, context, &group, &value),
					    resolved->result_type, &value),
				    cases[i].result);
	}
}

#define SAMPLES 5
#define MAX_CALLS 125

static struct value awkward_value(const struct call_context *context, type_oid type, size_t index)
{
	static const struct {
		type_oid type;
		const char *texts[SAMPLES];
	} samples[] = {
		{TYPE_BOOL, {"t", "f"}},
		{TYPE_INT2, {"-32768", "32767", "0", "-1"}},
		{TYPE_INT4, {"-2147483648", "2147483647", "0", "-1", "2"}},
		{TYPE_INT8, {"-9223372036854775808", "9223372036854775807", "0", "-1"}},
		{TYPE_OID, {"0", "4294967295", "1186"}},
		{TYPE_FLOAT4, {"nan", "-inf", "3e38", "0"}},
		{TYPE_FLOAT8, {"nan", "-inf", "1e308", "0", "-0.5"}},
		{TYPE_NUMERIC, {"nan", "-inf", "9e300", "0", "-1e-300"}},
		{TYPE_TEXT, {"", "é\\", "%*s(", "year", "hex"}},
		{TYPE_BPCHAR, {"", "é  "}},
		{TYPE_NAME, {"", "latin1"}},
		{TYPE_BYTEA, {"", "\\x00ff5c"}},
		{TYPE_DATE, {"-infinity", "4714-11-24 BC", "5874897-12-31"}},
		{TYPE_TIME, {"00:00", "24:00"}},
		{TYPE_TIMESTAMP, {"infinity", "4714-11-24 BC", "294276-12-31 23:59:59"}},
		{TYPE_TIMESTAMPTZ, {"-infinity", "4714-11-25 BC", "294276-12-30 23:59:59"}},
		{TYPE_INTERVAL,
		 {"0", "-2147483648 mons -2147483648 days -9223372036854775808 us", "1 day",
		  "9223372036854775807 us"}},
		{TYPE_INT4_ARRAY, {"{}", "{NULL,1}", "[2147483646:2147483646]={1}"}},
	};

	for (size_t i = 0; i < ARRAY_SIZE(samples); i++) {
		if (samples[i].type == type)
			return parsed(context, type, samples[i].texts[index]);
	}
	return value_null();
}

/* A result must be a value of its type: one that its binary form reads back as. */
static void check_result(const struct call_context *context, type_oid type, struct value value)
{
	struct bytes wire = {0};
	struct value back;

	if (value.is_null)
		return;
	value_write_binary(context, type, value, &wire);
	assert_ok(value_from_binary(context, type, TYPMOD_NONE, wire.data, wire.size, &back));
	assert_int_equal(value_compare(type, value, back), 0);
	bytes_destroy(&wire);
}

static struct error *call_once(const struct call_context *context,
			       const struct resolved_function *resolved,
			       const struct value *arguments, struct value *result)
{
	struct aggregate_state group = {0};
	struct set_state set = {0};
	bool done = false;

	if (resolved->function->kind == FUNCTION_SCALAR)
		return function_call(resolved, context, arguments, result);
	for (int i = 0; i < 3 && !done; i++) {
		if (resolved->function->kind == FUNCTION_SET)
			TRY(set_next(resolved, context, arguments, &set, result, &done));
		else
			TRY(aggregate_step(resolved, context, arguments, &group, context->arena));
	}
	if (done)
		*result = value_null();
	return resolved->function->kind == FUNCTION_SET
		       ? NULL
		       : aggregate_final(resolved, context, &group, result);
}

static void call_with_awkward_values(const struct call_context *context,
				     const struct resolved_function *resolved)
{
	size_t calls = 1;

	for (size_t i = 0; i < resolved->count; i++)
		calls = MIN(calls * SAMPLES, MAX_CALLS);
	for (size_t number = 0; number < calls; number++) {
		struct arena_mark mark = arena_mark(context->arena);
		struct value arguments[FUNCTION_MAX_DECLARED];
		struct value result = value_null();

		/* The first three arguments take every combination; later ones follow them. */
		for (size_t i = 0, place = 1; i < resolved->count; i++, place *= SAMPLES)
			arguments[i] = awkward_value(context, resolved->argument_types[i],
						     (number / (i < 3 ? place : i)) % SAMPLES);

		struct error *error = call_once(context, resolved, arguments, &result);

		if (!error)
			check_result(context, resolved->result_type, result);
		else if (!strchr("025", error->sqlstate[0]))
			fail_msg("%s: %s", resolved->function->name, error->message);
		error_free(error);
		arena_release(context->arena, mark);
	}
}

static void every_function_is_reachable_and_survives_extremes(void **state)
{
	struct call_context *context = *state;

	assert_ok(time_zone_find(context->cache, "America/St_Johns", &context->time_zone));
	for (size_t table = 0; function_table_at(table); table++) {
		for (size_t row = 0; row < function_table_at(table)->count; row++) {
			const struct function *function = &function_table_at(table)->functions[row];
			type_oid types[FUNCTION_MAX_DECLARED] = {0};
			struct function_request request = {NULL, function->name, 0, types};
			const struct resolved_function *resolved = NULL;

			for (const type_oid *type = function->arguments; *type; type++) {
				bool is_array =
					*type == TYPE_ANYARRAY || *type == TYPE_ANYCOMPATIBLEARRAY;

				types[request.count++] = type_get(*type) ? *type
							 : is_array	 ? TYPE_INT4_ARRAY
									 : TYPE_INT4;
			}
			assert_ok(function_resolve(context->arena, &request, &resolved));
			assert_ptr_equal(resolved->function, function);
			if (function->volatility != VOLATILITY_VOLATILE)
				call_with_awkward_values(context, resolved);
		}
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		value_test(operators_resolve_as_in_postgresql),
		value_test(named_arguments_and_defaults),
		value_test(aggregates_keep_their_own_state),
		value_test(every_function_is_reachable_and_survives_extremes),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
