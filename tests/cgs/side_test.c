#include "cgs/side.h"
#include "tests/support/support.h"

static void connect_all(struct reach *reach, instance_set set)
{
	FOR_EACH_INSTANCE(instance, set)
		reach->of[instance] |= set;
}

static void the_largest_side_wins(void **state)
{
	struct reach reach = {0};

	connect_all(&reach, 0x03);
	connect_all(&reach, 0x1c);
	assert_int_equal(side_extend(&reach, 0, 0x1f), 0x1c);
	assert_false(side_is_connected(&reach, 0x1f));
	assert_true(side_is_connected(&reach, 0x1c));
}

static void a_tie_goes_to_the_lowest_number(void **state)
{
	struct reach reach = {0};

	assert_int_equal(side_extend(&reach, 0, 0x06), 0x02);
	connect_all(&reach, 0x09);
	connect_all(&reach, 0x06);
	assert_int_equal(side_extend(&reach, 0, 0x0f), 0x09);
}

static void a_link_that_works_one_way_is_no_link(void **state)
{
	struct reach reach = {0};

	connect_all(&reach, 0x07);
	reach.of[2] &= ~instance_bit(1);
	assert_int_equal(side_extend(&reach, 0, 0x07), 0x05);
}

static void candidates_cannot_outvote_the_core(void **state)
{
	struct reach reach = {0};

	connect_all(&reach, 0x07);
	connect_all(&reach, 0x18);
	assert_int_equal(side_extend(&reach, 0x10, 0x0f), 0x18);
}

static void the_worst_graph_still_gets_a_connected_side(void **state)
{
	struct reach reach = {0};

	connect_all(&reach, UINT64_MAX);
	assert_int_equal(side_extend(&reach, 0, UINT64_MAX), UINT64_MAX);
	/* Twenty-one triples with no link inside them have 3^21 largest sides. */
	for (instance_id instance = 1; instance < MAX_INSTANCES; instance++)
		reach.of[instance] &= ~((instance_set)7 << (instance - 1) / 3 * 3);
	instance_set side = side_extend(&reach, 0, UINT64_MAX);

	assert_true(side_is_connected(&reach, side));
	assert_int_equal(instance_set_count(side), 22);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_largest_side_wins),
		cmocka_unit_test(a_tie_goes_to_the_lowest_number),
		cmocka_unit_test(a_link_that_works_one_way_is_no_link),
		cmocka_unit_test(candidates_cannot_outvote_the_core),
		cmocka_unit_test(the_worst_graph_still_gets_a_connected_side),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
