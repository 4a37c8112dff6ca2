/* Pings, the block server and SCN propagation, between members that stay alive. */
#include "tests/storage/ledger.h"

static int64_t count(struct ledger *ledger, instance_id id, enum statistic statistic)
{
	return member_statistic(ledger_member(ledger, id), statistic);
}

static size_t buffers(struct ledger *ledger, instance_id id, const char *status)
{
	return member_count_rows(ledger_member(ledger, id), "v$bh", "status", status);
}

static void a_reader_gets_a_copy_and_causes_no_ping(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1, 2), 4, 0);

	ledger_touch(ledger, 1, 0);
	assert_int_equal(ledger_version(ledger, 2, 0), 1);
	ledger_touch(ledger, 1, 0);
	assert_int_equal(ledger_version(ledger, 2, 0), 2);
	assert_int_equal(count(ledger, 1, STAT_GC_CR_SERVED), 2);
	assert_int_equal(count(ledger, 2, STAT_GC_CR_RECEIVED), 2);
	assert_int_equal(count(ledger, 1, STAT_PHYSICAL_WRITES), 0);
	assert_int_equal(buffers(ledger, 1, "xcur"), 4);

	/* What another instance has seen is not lost. */
	member_crash(ledger_member(ledger, 1));
	assert_int_equal(ledger_version(ledger, 2, 0), 2);
	ledger_destroy(ledger);
}

static bool answer_with_the_question(void *context, struct block_ref ref, const void *block,
				     struct slice question, struct bytes *answer)
{
	const struct account *account = block;

	bytes_append(answer, question.data, question.size);
	bytes_append_byte(answer, (uint8_t)('0' + account->version));
	return question.data[0] == 'y';
}

static void ask_two_questions(struct member *member, void *argument)
{
	struct block_request request = {ledger_ref(argument, 0), slice_of_text("yes")};
	struct block_reading reading;

	assert_ok(block_read(member->blocks, &request, &reading));
	assert_null(reading.block);
	assert_true(slice_equal(reading.answer, slice_of_text("yes1")));
	block_reading_release(&reading);

	request.question = slice_of_text("no");
	assert_ok(block_read(member->blocks, &request, &reading));
	assert_int_equal(((const struct account *)reading.block)->version, 1);
	block_reading_release(&reading);

	request.ref.object++;
	assert_sqlstate(block_read(member->blocks, &request, &reading), "XX001");
}

static void install_hook(struct member *member)
{
	blocks_set_consistent_read(member->blocks, answer_with_the_question, NULL);
}

static void the_hook_answers_or_declines(void **state)
{
	struct fixture *fixture = fixture_create();

	fixture->above.create = install_hook;
	struct ledger *ledger = ledger_create(fixture, MEMBERS(1, 2), 4, 0);

	ledger_touch(ledger, 1, 0);
	member_run(ledger_member(ledger, 2), ask_two_questions, ledger);
	assert_int_equal(count(ledger, 1, STAT_BSP_LIGHT_WORKS), 1);
	assert_int_equal(member_count_rows(ledger_member(ledger, 1), "v$bsp", "data_requests", "2"),
			 1);
	ledger_destroy(ledger);
}

static void a_writer_pings_and_a_written_block_pings_softly(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1, 2), 4, 0);

	ledger_touch(ledger, 1, 0);
	ledger_touch(ledger, 2, 0);
	assert_int_equal(count(ledger, 1, STAT_GC_PINGS), 1);
	assert_int_equal(count(ledger, 1, STAT_PHYSICAL_WRITES), 1);
	assert_int_equal(buffers(ledger, 1, "cr"), 1);
	assert_int_equal(member_count_rows(ledger_member(ledger, 1), "v$bh", "xnc", "1"), 1);

	ledger_checkpoint(ledger, 1);
	ledger_touch(ledger, 1, 0);
	assert_int_equal(count(ledger, 2, STAT_GC_PINGS), 0);
	assert_int_equal(count(ledger, 2, STAT_GC_SOFT_PINGS), 1);
	assert_int_equal(ledger_version(ledger, 1, 0), 3);
	assert_int_equal(member_count_rows(ledger_member(ledger, 1), "v$bh", "forced_reads", "1"),
			 1);
	ledger_destroy(ledger);
}

static void a_shared_element_pings_falsely(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1, 2), 8, 1);

	ledger_checkpoint(ledger, 1);
	assert_int_equal(
		member_count_rows(ledger_member(ledger, 1), "v$lock_element", "block_count", "8"),
		1);
	ledger_transfer(ledger, 1, 0, 1);
	ledger_touch(ledger, 2, 5);
	assert_int_equal(count(ledger, 1, STAT_GC_FALSE_PINGS), 2);
	assert_int_equal(buffers(ledger, 1, "cr"), 8);
	ledger_touch(ledger, 1, 5);
	assert_int_equal(count(ledger, 2, STAT_GC_PINGS), 1);
	assert_int_equal(count(ledger, 2, STAT_GC_FALSE_PINGS), 0);
	ledger_audit(ledger, 2);
	ledger_destroy(ledger);
}

static void a_block_that_is_only_read_comes_to_be_shared(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1, 2), 4, 0);

	for (int round = 0; round < 3; round++) {
		ledger_touch(ledger, 1, 0);
		for (int i = 0; i < 3; i++)
			ledger_version(ledger, 2, 0);
	}
	assert_int_equal(buffers(ledger, 1, "scur"), 0);
	while (buffers(ledger, 2, "scur") == 0)
		assert_int_equal(ledger_version(ledger, 2, 0), 3);
	assert_int_equal(buffers(ledger, 1, "scur"), 1);
	assert_int_equal(count(ledger, 1, STAT_GC_FAIRNESS_CONVERTS), 1);
	assert_int_equal(count(ledger, 1, STAT_GC_PINGS), 0);

	ledger_touch(ledger, 1, 0);
	assert_int_equal(buffers(ledger, 2, "scur"), 0);
	assert_int_equal(ledger_version(ledger, 2, 0), 4);
	ledger_destroy(ledger);
}

static void check_clock(struct member *member, void *argument)
{
	struct ledger *ledger = argument;

	assert_true(scn_current() >= ledger->newest_commit);
}

static void every_clock_has_passed_an_acknowledged_commit(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1, 2, 3), 4, 0);

	for (int i = 0; i < 100; i++) {
		ledger_transfer(ledger, 1, 0, 1);
		member_run(ledger_member(ledger, 2 + i % 2), check_clock, ledger);
	}
	fixture_start(ledger->fixture, MEMBERS(4));
	member_run(ledger_member(ledger, 4), check_clock, ledger);
	ledger_destroy(ledger);
}

/* Each member must make its transfers, so none of them starves. */
static void run_load(struct fixture *fixture, uint32_t accounts, uint32_t shared_elements)
{
	struct ledger *ledger = ledger_create(fixture, MEMBERS(1, 2, 3), accounts, shared_elements);

	ledger_start_load(ledger, MEMBERS(1, 2, 3));
	ledger_await_transfers(ledger, MEMBERS(1, 2, 3), 400);
	ledger_stop_load(ledger);
	for (instance_id id = 1; id <= 3; id++)
		ledger_audit(ledger, id);
	ledger_destroy(ledger);
}

static void three_members_fight_over_three_blocks(void **state)
{
	run_load(fixture_create(), 3, 0);
}

static void three_members_fight_over_shared_elements(void **state)
{
	run_load(fixture_create(), 40, 4);
}

static void a_tiny_cache_and_a_tiny_ring_suffice(void **state)
{
	struct fixture *fixture = fixture_create();

	fixture_set(fixture, "db_block_buffers", "64");
	fixture_set(fixture, "log_file_size", "1M");
	run_load(fixture, 700, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_reader_gets_a_copy_and_causes_no_ping),
		cmocka_unit_test(the_hook_answers_or_declines),
		cmocka_unit_test(a_writer_pings_and_a_written_block_pings_softly),
		cmocka_unit_test(a_shared_element_pings_falsely),
		cmocka_unit_test(a_block_that_is_only_read_comes_to_be_shared),
		cmocka_unit_test(every_clock_has_passed_an_acknowledged_commit),
		cmocka_unit_test(three_members_fight_over_three_blocks),
		cmocka_unit_test(three_members_fight_over_shared_elements),
		cmocka_unit_test(a_tiny_cache_and_a_tiny_ring_suffice),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
