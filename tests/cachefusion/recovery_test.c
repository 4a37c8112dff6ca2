/* Deaths, torn blocks and lost writes. */
#include "tests/storage/ledger.h"

static int64_t count(struct ledger *ledger, instance_id id, enum statistic statistic)
{
	return member_statistic(ledger_member(ledger, id), statistic);
}

static void crash(struct ledger *ledger, instance_set members)
{
	FOR_EACH_INSTANCE(id, members)
		member_halt(ledger_member(ledger, id));
	FOR_EACH_INSTANCE(id, members)
		member_crash(ledger_member(ledger, id));
}

static void a_survivor_recovers_only_what_it_lacks(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1, 2), 10, 0);

	ledger_checkpoint(ledger, 1);
	ledger_transfer(ledger, 1, 0, 1);
	ledger_transfer(ledger, 1, 2, 3);
	ledger_transfer(ledger, 2, 3, 4);
	crash(ledger, MEMBERS(1));
	fixture_settle(ledger->fixture);
	assert_int_equal(count(ledger, 2, STAT_RECOVERY_BLOCKS_READ), 3);
	assert_int_equal(count(ledger, 2, STAT_RECOVERY_BLOCKS_WRITTEN), 3);
	ledger_audit(ledger, 2);
	fixture_start(ledger->fixture, MEMBERS(1));
	ledger_audit(ledger, 1);
	ledger_destroy(ledger);
}

static void a_clean_leave_needs_no_recovery(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1, 2), 10, 0);

	ledger_touch(ledger, 1, 0);
	member_leave(ledger_member(ledger, 1));
	assert_int_equal(ledger_version(ledger, 2, 0), 1);
	fixture_settle(ledger->fixture);
	assert_int_equal(count(ledger, 2, STAT_RECOVERY_BLOCKS_READ), 0);
	ledger_transfer(ledger, 2, 0, 1);
	member_leave(ledger_member(ledger, 2));
	fixture_start(ledger->fixture, MEMBERS(3));
	assert_int_equal(count(ledger, 3, STAT_RECOVERY_BLOCKS_READ), 0);
	ledger_audit(ledger, 3);
	ledger_destroy(ledger);
}

/* The image is logged by 1, which is gone, back and alive by the time that 2 tears the block. */
static void a_torn_block_is_repaired_from_a_living_thread(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1, 2), 10, 0);

	ledger_checkpoint(ledger, 2);
	ledger_transfer(ledger, 1, 0, 1);
	member_leave(ledger_member(ledger, 1));
	fixture_start(ledger->fixture, MEMBERS(1));
	ledger_transfer(ledger, 2, 0, 2);
	member_halt(ledger_member(ledger, 2));
	fixture_tear_block(ledger->fixture, ledger_ref(ledger, 0).address);
	assert_int_equal(fixture_count_damage(ledger->fixture), 1);
	member_crash(ledger_member(ledger, 2));
	fixture_settle(ledger->fixture);
	assert_int_equal(count(ledger, 1, STAT_RECOVERY_BLOCKS_REPAIRED), 1);
	assert_int_equal(fixture_count_damage(ledger->fixture), 0);
	ledger_audit(ledger, 1);
	ledger_destroy(ledger);
}

/* The dead thread has an image of it, but a survivor had changed it since. */
static void a_repair_takes_in_the_changes_of_the_living(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1, 2), 10, 0);

	ledger_transfer(ledger, 1, 0, 1);
	ledger_transfer(ledger, 2, 0, 2);
	ledger_flush_cache(ledger, 2);
	fixture_tear_block(ledger->fixture, ledger_ref(ledger, 0).address);
	crash(ledger, MEMBERS(1));
	assert_int_equal(ledger_version(ledger, 2, 0), 2);
	ledger_audit(ledger, 2);
	ledger_destroy(ledger);
}

/* Nothing but redo was synced after the checkpoint, so any write since may be lost or torn. */
static void a_power_cut_loses_no_commit(void **state)
{
	enum {
		ACCOUNTS = 30
	};
	struct fixture *fixture = fixture_create();
	uint8_t(*synced)[BLOCK_SIZE] = xmalloc((size_t)ACCOUNTS * BLOCK_SIZE);

	fixture_set(fixture, "log_file_size", "256M");
	struct ledger *ledger = ledger_create(fixture, MEMBERS(1, 2, 3), ACCOUNTS, 0);

	ledger_checkpoint(ledger, 3);
	for (uint32_t i = 0; i < ACCOUNTS; i++)
		fixture_read_block(fixture, ledger_ref(ledger, i).address, synced[i]);
	for (uint32_t i = 0; i < ACCOUNTS; i += 2)
		ledger_transfer(ledger, 1 + i % 3, i, i + 1);
	ledger_start_load(ledger, MEMBERS(1, 2, 3));
	ledger_await_transfers(ledger, MEMBERS(1, 2, 3), 100);
	assert_int_equal(count(ledger, 1, STAT_CHECKPOINTS), 1);
	crash(ledger, MEMBERS(1, 2, 3));
	for (uint32_t i = 0; i < ACCOUNTS; i++) {
		if (i % 3 == 0)
			fixture_write_block(fixture, ledger_ref(ledger, i).address, synced[i]);
		else if (i % 3 == 1)
			fixture_tear_block(fixture, ledger_ref(ledger, i).address);
	}
	fixture_start(fixture, MEMBERS(2));
	assert_int_equal(count(ledger, 2, STAT_RECOVERY_BLOCKS_REPAIRED), ACCOUNTS / 3);
	ledger_audit(ledger, 2);
	ledger_destroy(ledger);
	free(synced);
}

static void read_damaged(struct member *member, void *argument)
{
	struct block_request request = {.ref = ledger_ref(argument, 0), .scan_ahead = 3};
	struct block_reading reading;
	struct buffer *buffer;

	assert_sqlstate(block_read(member->blocks, &request, &reading), "XX001");
	assert_sqlstate(buffer_get(member->blocks, request.ref, PIN_WRITE, &buffer), "XX001");
}

static void damage_that_redo_does_not_cover_is_reported(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1), 4, 0);

	ledger_checkpoint(ledger, 1);
	crash(ledger, MEMBERS(1));
	fixture_tear_block(ledger->fixture, ledger_ref(ledger, 0).address);
	fixture_start(ledger->fixture, MEMBERS(1));
	member_run(ledger_member(ledger, 1), read_damaged, ledger);
	assert_int_equal(ledger_version(ledger, 1, 1), 0);
	assert_int_equal(fixture_count_damage(ledger->fixture), 1);
	ledger_destroy(ledger);
}

/* Once armed, holds every member at the end of a step until the incarnation is over. */
struct trap {
	enum cgs_step step;
	atomic_bool armed;
	_Atomic instance_set caught;
};

static struct error *spring(void *context, const struct cgs_reconfiguration *reconfiguration)
{
	struct member *member = context;
	struct trap *trap = member->fixture->context;

	if (!trap->armed)
		return NULL;
	trap->caught |= instance_bit(member->id);
	while (!cgs_is_over(member->cgs, reconfiguration->incarnation))
		task_sleep(MILLISECOND);
	return cgs_check(member->cgs, reconfiguration->incarnation);
}

static void set_trap(struct member *member)
{
	struct trap *trap = member->fixture->context;

	cgs_on_step(member->cgs, trap->step, spring, member);
}

static void await_catch(void *argument)
{
	struct trap *trap = argument;

	while (instance_set_count(trap->caught) < 2)
		task_sleep(MILLISECOND);
	trap->armed = false;
}

static void interrupt_recovery_in(enum cgs_step step)
{
	struct fixture *fixture = fixture_create();
	struct trap trap = {.step = step};

	fixture->context = &trap;
	fixture->above.create = set_trap;
	struct ledger *ledger = ledger_create(fixture, MEMBERS(1, 2, 3), 60, 0);

	ledger_start_load(ledger, MEMBERS(1, 2, 3));
	ledger_await_transfers(ledger, MEMBERS(1, 2, 3), 50);
	trap.armed = true;
	crash(ledger, MEMBERS(2));
	test_run(fixture->observer, await_catch, &trap);
	crash(ledger, MEMBERS(1));
	ledger_await_transfers(ledger, MEMBERS(3), 50);
	ledger_stop_load(ledger);
	ledger_audit(ledger, 3);
	ledger_destroy(ledger);
}

static void the_recoverer_may_die_at_any_step(void **state)
{
	interrupt_recovery_in(CGS_STEP_CLAIM);
	interrupt_recovery_in(CGS_STEP_THAW_BLOCK_LOCKS);
	interrupt_recovery_in(CGS_STEP_APPLY_REDO);
	interrupt_recovery_in(CGS_STEP_ADOPT);
}

static void crash_in_turns(uint32_t accounts, uint32_t shared_elements)
{
	const instance_set victims[] = {MEMBERS(1), MEMBERS(3), MEMBERS(1, 2), MEMBERS(1, 2, 3),
					MEMBERS(2)};
	const instance_set all = MEMBERS(1, 2, 3);
	struct fixture *fixture = fixture_create();

	fixture_set(fixture, "db_block_buffers", "64");
	fixture_set(fixture, "log_file_size", "1M");
	fixture_set(fixture, "log_checkpoint_interval", "128K");
	struct ledger *ledger = ledger_create(fixture, all, accounts, shared_elements);

	ledger_start_load(ledger, all);
	for (size_t round = 0; round < ARRAY_SIZE(victims); round++) {
		ledger_await_transfers(ledger, all, 60);
		crash(ledger, victims[round]);
		ledger_await_transfers(ledger, all & ~victims[round], 20);
		fixture_start(fixture, victims[round]);
		ledger_start_load(ledger, victims[round]);
	}
	ledger_stop_load(ledger);
	FOR_EACH_INSTANCE(id, all)
		ledger_audit(ledger, id);
	FOR_EACH_INSTANCE(id, all)
		member_leave(ledger_member(ledger, id));
	assert_int_equal(fixture_count_damage(fixture), 0);
	ledger_destroy(ledger);
}

static void members_crash_in_turns_under_load(void **state)
{
	crash_in_turns(200, 0);
	crash_in_turns(30, 5);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_survivor_recovers_only_what_it_lacks),
		cmocka_unit_test(a_clean_leave_needs_no_recovery),
		cmocka_unit_test(a_torn_block_is_repaired_from_a_living_thread),
		cmocka_unit_test(a_repair_takes_in_the_changes_of_the_living),
		cmocka_unit_test(a_power_cut_loses_no_commit),
		cmocka_unit_test(damage_that_redo_does_not_cover_is_reported),
		cmocka_unit_test(the_recoverer_may_die_at_any_step),
		cmocka_unit_test(members_crash_in_turns_under_load),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
