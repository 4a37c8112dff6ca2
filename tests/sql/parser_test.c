#include "sql/parser/parser.h"

#include "common/task.h"
#include "sql/parser/shape.h"
#include "tests/support/support.h"

/* `key` is NULL for a text that cannot be shared. */
static void assert_shape(const char *text, const char *key)
{
	struct arena arena = {0};
	struct shape shape;

	assert_int_equal(shape_of(&arena, slice_of_text(text), &shape), key != NULL);
	if (key)
		assert_string_equal(
			arena_strndup(&arena, (const char *)shape.key.data, shape.key.size), key);
	arena_destroy(&arena);
}

static void literals_leave_the_key(void **state)
{
	assert_shape("select 1, 3000000000, 1.5, .5e-3, 'a''b' from t1;",
		     "select :i, :b, :n, :n, :s from t1;");
	assert_shape("UPDATE t SET a = a + -7 WHERE b = $1::int",
		     "UPDATE t SET a = a + -:i WHERE b = $1::int");
	assert_shape("select -2147483648, 9223372036854775808",
		     "select -2147483648, 9223372036854775808");
}

static void quotes_and_comments_hide_literals(void **state)
{
	const char *const texts[] = {
		"select \"1\"\"2\", e'\\'1', x'1', u&'1', $$1$$, $a$ $$ 1 $a$",
		"select /* 1 /* 2 */ 3 */ a -- 4",
		"select 'a' -- continued\n 'b'",
	};

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		assert_shape(texts[i], texts[i]);
}

static void some_texts_have_no_shape(void **state)
{
	const char *const texts[] = {
		"",	     "begin",	  "select 1; select 2", "select 'a", "select /* 1",
		"select 1a", "select :i",
	};

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		assert_shape(texts[i], NULL);
}

static void literals_have_values_and_places(void **state)
{
	struct arena arena = {0};
	struct shape shape;

	assert_true(shape_of(&arena, slice_of_text("select - 42, 'it''s'"), &shape));
	assert_int_equal(shape.literal_count, 2);
	assert_int_equal(shape.literals[0].integer, 42);
	assert_int_equal(shape.literals[0].minus_location, 7);
	assert_int_equal(shape.literals[0].location, 9);
	assert_true(slice_equal(shape.literals[1].text, slice_of_text("it's")));
	arena_destroy(&arena);
}

static void statements_know_their_text(void **state)
{
	struct arena arena = {0};
	struct parsed_text parsed;

	assert_ok(parse_sql(&arena, slice_of_text("begin;; select ';'"), &parsed));
	assert_int_equal(parsed.count, 2);
	assert_int_equal(parsed.statements[0].size, 5);
	assert_int_equal(parsed.statements[1].offset + parsed.statements[1].size, 18);
	assert_sqlstate(parse_sql(&arena, slice_of_text("select from where"), &parsed), "42601");
	assert_sqlstate(parse_sql(&arena, slice_of_text("select file\xff"), &parsed), "22021");
	arena_destroy(&arena);
}

static void an_expression_survives_being_stored(void **state)
{
	struct arena arena = {0};
	const PgQuery__Node *node;
	const char *text;

	assert_ok(parse_expression(&arena, "(file#+1)*-2 > a#b or c = '#' -- note", &node));
	assert_ok(deparse_expression(&arena, node, &text));
	assert_string_equal(text, "((\"file#\" + 1) * -2) > (a # b) OR c = '#'");
	arena_destroy(&arena);
}

static void refuse_a_deep_sum(void *argument)
{
	struct arena arena = {0};
	struct bytes text = {0};
	struct parsed_text parsed;

	bytes_append_text(&text, "select 1");
	for (size_t i = 0; i < SQL_MAX_DEPTH - 1; i++)
		bytes_append_text(&text, "+1");
	assert_sqlstate(parse_sql(&arena, bytes_slice(&text), &parsed), "54001");
	bytes_destroy(&text);
	arena_destroy(&arena);
}

static void depth_is_checked_against_the_stack(void **state)
{
	struct task_options options = {.name = "small stack", .stack_size = 256 * KIB};

	task_join(task_spawn(&options, refuse_a_deep_sum, NULL));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(literals_leave_the_key),
		cmocka_unit_test(quotes_and_comments_hide_literals),
		cmocka_unit_test(some_texts_have_no_shape),
		cmocka_unit_test(literals_have_values_and_places),
		task_test(statements_know_their_text),
		task_test(an_expression_survives_being_stored),
		task_test(depth_is_checked_against_the_stack),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
