/* Input, output and casts, and the stored forms: rows and keys. */
#include "sql/types/cast.h"
#include "sql/types/key.h"
#include "sql/types/row.h"
#include "tests/sql/values_fixture.h"

static const struct {
	type_oid type;
	const char *input, *output;
} forms[] = {
	{TYPE_BOOL, " YE ", "t"},
	{TYPE_BOOL, "o", "!22P02"},
	{TYPE_INT2, "-32768", "-32768"},
	{TYPE_INT2, "32768", "!22003"},
	{TYPE_INT4, "1.0", "!22P02"},
	{TYPE_INT8, "-9223372036854775808", "-9223372036854775808"},
	{TYPE_INT8, "18446744073709551617", "!22003"},
	{TYPE_OID, "-1", "4294967295"},
	{TYPE_FLOAT4, "1234567", "1.234567e+06"},
	{TYPE_FLOAT8, "1e23", "9.999999999999999e+22"},
	{TYPE_FLOAT8, "5e-324", "5e-324"},
	{TYPE_FLOAT8, "1e-400", "!22003"},
	{TYPE_NUMERIC, "-.050", "-0.050"},
	{TYPE_NUMERIC, "1.5e40", "15000000000000000000000000000000000000000"},
	{TYPE_NUMERIC, "-inf", "-Infinity"},
	{TYPE_NUMERIC, "1e131072", "!22003"},
	{TYPE_TEXT, "\xC0\x80", "!22021"},
	{TYPE_TEXT, "surrogate \xED\xA0\x80", "!22021"},
	{TYPE_BYTEA, "a\\000\\\\", "\\x61005c"},
	{TYPE_UUID, "{A0EEBC999C0B4EF8BB6D6BB9BD380A11}", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"},
	{TYPE_DATE, "Jan 8, 99 BC", "0099-01-08 BC"},
	{TYPE_DATE, "1900-02-29", "!22008"},
	{TYPE_TIME, "4:05:06.50 PM", "16:05:06.5"},
	{TYPE_TIMESTAMP, "2024-02-29T24:00", "2024-03-01 00:00:00"},
	{TYPE_TIMESTAMP, "294277-01-01", "!22008"},
	{TYPE_TIMESTAMPTZ, "2024-01-01 00:00+05:30", "2023-12-31 18:30:00+00"},
	{TYPE_TIMESTAMPTZ, "2018-03-11 02:30 America/New_York", "2018-03-11 07:30:00+00"},
	{TYPE_TIMESTAMPTZ, "2118-11-06 01:30 america/new_york", "2118-11-06 06:30:00+00"},
	{TYPE_TIMESTAMPTZ, "2024-01-01 00:00 Europe/../UTC", "!22023"},
	{TYPE_INTERVAL, "1.5 mons -2 hours ago", "-1 mons -15 days +02:00:00"},
	{TYPE_INTERVAL, "P1Y2M3DT4M", "1 year 2 mons 3 days 00:04:00"},
	{TYPE_INTERVAL, "1 day 1 day", "!22007"},
	{TYPE_TEXT_ARRAY, "{ a b ,NULL,\"null\",\"\",\\\"}",
	 "{\"a b\",NULL,\"null\",\"\",\"\\\"\"}"},
	{TYPE_INT4_ARRAY, "[0:1]={1,2}", "[0:1]={1,2}"},
	{TYPE_INT4_ARRAY, "{1,}", "!22P02"},
	{TYPE_INT4_ARRAY, "{{1}}", "!0A000"},
	{TYPE_REGTYPE, "VARCHAR(3)[]", "character varying[]"},
};

/* Each in ascending order. */
static const struct {
	type_oid type;
	const char *texts[12];
} orders[] = {
	{TYPE_BOOL, {"f", "t"}},
	{TYPE_INT2, {"-32768", "-1", "0", "32767"}},
	{TYPE_INT8,
	 {"-9223372036854775808", "-257", "-256", "-2", "-1", "0", "1", "255", "256",
	  "9223372036854775807"}},
	{TYPE_OID, {"0", "4294967295"}},
	{TYPE_FLOAT4, {"-1.5", "0.1"}},
	{TYPE_FLOAT8, {"-inf", "-2", "-1e-320", "0", "1e-320", "2", "inf", "nan"}},
	{TYPE_NUMERIC,
	 {"-inf", "-1e30", "-1.01", "-1", "-0.001", "0", "0.001", "1", "1.0000000000000000000001",
	  "10", "nan"}},
	{TYPE_TEXT, {"", " ", "a", "a ", "ab", "é"}},
	{TYPE_BPCHAR, {"", "a  ", "a\t", "b"}},
	{TYPE_BYTEA, {"\\x", "\\x00", "\\x0000", "\\x0001", "\\x01", "\\x02", "\\xff", "\\xffff"}},
	{TYPE_DATE, {"-infinity", "4714-11-24 BC", "1999-12-31", "5874897-12-31", "infinity"}},
	{TYPE_TIMESTAMPTZ, {"-infinity", "epoch", "2000-01-01", "infinity"}},
	{TYPE_INTERVAL, {"-1000000 years", "-1 us", "0", "29 days", "1 mon", "721 hours"}},
	{TYPE_TEXT_ARRAY, {"{}", "{\"\"}", "{a}", "{a,b}", "{a,NULL}", "{b}", "{NULL}"}},
};

static void text_forms(void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
		struct value value;
		struct error *error =
			value_from_text(*state, forms[i].type, TYPMOD_NONE, forms[i].input,
					strlen(forms[i].input), &value);

		assert_string_equal(outcome(*state, error, forms[i].type, &value), forms[i].output);
	}
}

/* A binary form reads back as the same value, and no shortened one is read past its end. */
static void binary_forms(void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
		struct bytes wire = {0};
		struct value back;

		if (forms[i].output[0] == '!')
			continue;

		struct value value = parsed(*state, forms[i].type, forms[i].input);

		value_write_binary(*state, forms[i].type, value, &wire);
		assert_ok(value_from_binary(*state, forms[i].type, TYPMOD_NONE, wire.data,
					    wire.size, &back));
		assert_true(value_identical(value, back));
		for (size_t size = 1; size < wire.size && forms[i].type != TYPE_BYTEA; size++) {
			uint8_t *cut = xmemdup(wire.data, size);

			assert_sqlstate(value_from_binary(*state, forms[i].type, TYPMOD_NONE, cut,
							  size, &back),
					"22P03");
			free(cut);
		}
		bytes_destroy(&wire);
	}
}

static int compare_keys(type_oid type, struct value left, struct value right, unsigned order)
{
	struct bytes keys[2] = {0};

	/* A second column must not matter unless the first is equal. */
	key_append(&keys[0], type, left, order);
	key_append(&keys[0], TYPE_INT4, value_integer(1), 0);
	key_append(&keys[1], type, right, order);
	key_append(&keys[1], TYPE_INT8, value_integer(1), 0);

	int result = slice_compare(bytes_slice(&keys[0]), bytes_slice(&keys[1]));

	bytes_destroy(&keys[0]);
	bytes_destroy(&keys[1]);
	return result;
}

static void keys_sort_as_values_do(void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(orders); i++) {
		type_oid type = orders[i].type;

		/* The last of each list is compared with NULL. */
		for (const char *const *text = orders[i].texts; *text; text++) {
			struct value low = parsed(*state, type, text[0]);
			struct value high = parsed(*state, type, text[1]);

			assert_true(value_compare(type, low, high) < 0);
			assert_true(value_compare(type, high, low) > 0);
			assert_true(compare_keys(type, low, high, 0) < 0);
			assert_true(compare_keys(type, low, high,
						 KEY_DESCENDING | KEY_NULLS_FIRST) > 0);
		}
	}
}

static void equal_values_have_one_key_and_hash(void **state)
{
	static const struct {
		type_oid type;
		const char *left, *right;
	} pairs[] = {
		{TYPE_NUMERIC, "10", "10.000000000000000000000"},
		{TYPE_NUMERIC, "0", "-0.00"},
		{TYPE_FLOAT8, "0", "-0"},
		{TYPE_FLOAT8, "nan", "-nan"},
		{TYPE_BPCHAR, "a", "a  "},
		{TYPE_INTERVAL, "1 mon", "720 hours"},
		{TYPE_NUMERIC_ARRAY, "{1,NULL}", "{1.0,NULL}"},
	};

	for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
		type_oid type = pairs[i].type;
		struct value left = parsed(*state, type, pairs[i].left);
		struct value right = parsed(*state, type, pairs[i].right);

		assert_int_equal(value_compare(type, left, right), 0);
		assert_int_equal(compare_keys(type, left, right, 0), 0);
		assert_int_equal(value_hash(type, left, 7), value_hash(type, right, 7));
	}
}

static void rows_keep_every_value(void **state)
{
	const struct call_context *context = *state;
	type_oid types[ARRAY_SIZE(orders)];
	struct value values[ARRAY_SIZE(orders)];
	struct value back[ARRAY_SIZE(orders)];
	struct row_layout layout = {ARRAY_SIZE(orders), types};

	for (size_t row = 0; row < ARRAY_SIZE(orders[0].texts); row++) {
		for (size_t i = 0; i < layout.count; i++) {
			types[i] = orders[i].type;
			values[i] = parsed(context, types[i], orders[i].texts[row]);
		}

		struct slice stored = row_encode(context->arena, &layout, values);

		assert_ok(row_decode(&layout, stored, layout.count, back));
		for (size_t i = 0; i < layout.count; i++)
			assert_true(value_identical(values[i], back[i]));
		while (stored.size-- > 0)
			assert_sqlstate(row_decode(&layout, stored, layout.count, back), "XX001");
	}
}

/* Images hold these bytes, so they may never change. */
static void stored_forms_are_fixed(void **state)
{
	const struct call_context *context = *state;
	static const char row[] = "\4\0\2\xFE\xFF\xFF\xFF\2hi\4\1\1\0\x0F";
	static const char key[] = "\2\x7E\xFE\3\2hi\0\2\5\x80\x10\0";
	const type_oid types[] = {TYPE_INT4, TYPE_DATE, TYPE_TEXT, TYPE_NUMERIC};
	struct value values[] = {value_integer(-2), value_null(), value_string("hi"),
				 parsed(context, TYPE_NUMERIC, "-1.5")};
	struct slice stored = row_encode(context->arena, &(struct row_layout){4, types}, values);
	struct bytes encoded = {0};

	assert_true(slice_equal(stored, slice_of(row, sizeof(row) - 1)));
	values[3] = parsed(context, TYPE_NUMERIC, "1.5");
	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		key_append(&encoded, types[i], values[i], 0);
	assert_int_equal(encoded.size, sizeof(key) - 1);
	assert_memory_equal(encoded.data, key, encoded.size);
	bytes_destroy(&encoded);
}

static void an_added_column_has_its_default_in_old_rows(void **state)
{
	const struct call_context *context = *state;
	const type_oid types[] = {TYPE_TEXT, TYPE_INT4};
	const char *long_text = arena_printf(context->arena, "%20000s", "end");
	struct value values[] = {value_string(long_text), value_null()};
	struct value missing[] = {value_null(), value_integer(7)};
	struct slice stored = row_encode(context->arena, &(struct row_layout){1, types}, values);

	assert_ok(row_decode(&(struct row_layout){2, types, missing}, stored, 2, values));
	assert_true(value_identical(values[0], value_string(long_text)));
	assert_int_equal(values[1].integer, 7);
}

static void casts(void **state)
{
	static const struct {
		enum cast_context context;
		type_oid from;
		const char *input;
		type_oid to;
		int32_t modifiers[2];
		const char *output; /* NULL if there is no such cast */
	} cases[] = {
		{CAST_IMPLICIT, TYPE_INT8, "1", TYPE_INT4, {0}, NULL},
		{CAST_ASSIGNMENT, TYPE_INT8, "2147483648", TYPE_INT4, {0}, "!22003"},
		{CAST_ASSIGNMENT, TYPE_TEXT, "1", TYPE_INT4, {0}, NULL},
		{CAST_EXPLICIT, TYPE_DATE, "epoch", TYPE_INT4, {0}, NULL},
		{CAST_ASSIGNMENT, TYPE_NUMERIC, "2.5", TYPE_INT4, {0}, "3"},
		{CAST_ASSIGNMENT, TYPE_FLOAT8, "2.5", TYPE_INT4, {0}, "2"},
		{CAST_ASSIGNMENT, TYPE_NUMERIC, "99.995", TYPE_NUMERIC, {4, 2}, "!22003"},
		{CAST_ASSIGNMENT, TYPE_INT4, "150", TYPE_NUMERIC, {2, -2}, "200"},
		{CAST_ASSIGNMENT, TYPE_TEXT, "äöü", TYPE_VARCHAR, {2}, "!22001"},
		{CAST_ASSIGNMENT, TYPE_TEXT, "äö  ", TYPE_VARCHAR, {2}, "äö"},
		{CAST_EXPLICIT, TYPE_TEXT, "äöü", TYPE_VARCHAR, {2}, "äö"},
		{CAST_IMPLICIT, TYPE_UNKNOWN, "ä", TYPE_BPCHAR, {3}, "ä  "},
		{CAST_ASSIGNMENT, TYPE_BOOL, "t", TYPE_TEXT, {0}, "true"},
		{CAST_ASSIGNMENT, TYPE_TIMESTAMP, "-infinity", TYPE_DATE, {0}, "-infinity"},
		{CAST_IMPLICIT,
		 TYPE_INT4_ARRAY,
		 "{1,NULL}",
		 TYPE_NUMERIC_ARRAY,
		 {3, 1},
		 "{1.0,NULL}"},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		size_t count = (cases[i].modifiers[0] != 0) + (cases[i].modifiers[1] != 0);
		struct value value = parsed(*state, cases[i].from, cases[i].input);
		int32_t typmod = 0;
		struct cast cast;

		assert_ok(type_make_typmod(cases[i].to, cases[i].modifiers, count, &typmod));
		assert_int_equal(
			cast_find(cases[i].from, cases[i].to, typmod, cases[i].context, &cast),
			cases[i].output != NULL);
		if (cases[i].output)
			assert_string_equal(outcome(*state,
						    cast_apply(&cast, *state, value, &value),
						    cases[i].to, &value),
					    cases[i].output);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		value_test(text_forms),
		value_test(binary_forms),
		value_test(keys_sort_as_values_do),
		value_test(equal_values_have_one_key_and_hash),
		value_test(rows_keep_every_value),
		value_test(stored_forms_are_fixed),
		value_test(an_added_column_has_its_default_in_old_rows),
		value_test(casts),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
