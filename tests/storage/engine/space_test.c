/* What is reclaimed, and what an old snapshot gets once it has been. */
#include <errno.h>

#include "storage/space/allocator.h"
#include "storage/transaction/horizon.h"
#include "storage/transaction/state.h"
#include "storage/undo/rollback_segment.h"
#include "tests/storage/engine/rig.h"

#define ROWS 400

static void fill(struct session *session, uint32_t first, uint32_t count, uint32_t size)
{
	for (uint32_t number = first; number < first + count; number++)
		assert_ok(session_insert(session, (struct item){number, 1, size}));
}

static void delete_all(struct session *session, uint32_t first, uint32_t count)
{
	for (uint32_t number = first; number < first + count; number++)
		assert_ok(session_replace(session, number, (struct item){0}));
}

static uint32_t churn(struct rig *rig, unsigned first_round, unsigned rounds, uint32_t stride)
{
	for (unsigned round = first_round; round < first_round + rounds; round++) {
		fill(&rig->sessions[round % 2], round * stride, ROWS, 300);
		session_end(&rig->sessions[round % 2], true);
		delete_all(&rig->sessions[(round + 1) % 2], round * stride, ROWS);
		session_end(&rig->sessions[(round + 1) % 2], true);
		rig_reclaim(rig);
	}
	return rig_used_blocks(rig);
}

static void a_table_of_constant_size_stops_growing(void **state)
{
	struct rig *rig = rig_create();

	rig->key_padding = 300;
	rig_start(rig, 2);
	uint32_t settled = churn(rig, 0, 5, 0);

	assert_in_range(churn(rig, 5, 8, 0), settled, settled + settled / 4);
	rig_check(rig);
	rig_destroy(rig);
}

/* Old leaves get no more inserts, so only merging can free them. */
static void a_queue_stops_growing(void **state)
{
	struct rig *rig = rig_create();

	rig->key_padding = 300;
	rig_start(rig, 2);
	uint32_t settled = churn(rig, 0, 8, ROWS);

	/* Without merging, the rounds below would add 130 leaves. */
	assert_in_range(churn(rig, 8, 16, ROWS), settled, settled + 40);
	rig_check(rig);
	rig_destroy(rig);
}

/* Four keys fill a node, so the queue leaves whole subtrees behind. */
static void a_queue_with_a_deep_index_stops_growing(void **state)
{
	struct rig *rig = rig_create();

	rig->key_padding = 1500;
	rig_start(rig, 2);
	uint32_t settled = churn(rig, 0, 6, ROWS);

	assert_in_range(churn(rig, 6, 10, ROWS), settled, settled + settled / 2);
	assert_true(member_statistic(&rig->fixture->members[1], STAT_BRANCH_MERGES) > 0);
	rig_check(rig);
	rig_destroy(rig);
}

/* A reader keeps the slots of deleted rows from being used again, so directories grow. */
static void blocks_full_of_free_slots_are_used_again(void **state)
{
	struct rig *rig = rig_create();

	rig_start(rig, 1);
	session_begin_repeatable(&rig->sessions[1]);
	for (unsigned round = 0; round < 200; round++) {
		fill(rig->sessions, round * 20, 20, LEAST_ROW);
		delete_all(rig->sessions, round * 20, 20);
		session_end(rig->sessions, true);
	}
	session_end(&rig->sessions[1], true);
	rig_reclaim(rig);
	uint32_t used = rig_used_blocks(rig);

	fill(rig->sessions, 5000, 8, 7000);
	session_end(rig->sessions, true);
	assert_in_range(rig_used_blocks(rig), used, used + 2);
	rig_check(rig);
	rig_destroy(rig);
}

static void space_that_rows_give_up_is_used_again(void **state)
{
	struct rig *rig = rig_create();

	rig_start(rig, 1);
	fill(rig->sessions, 0, ROWS, 1000);
	session_end(rig->sessions, true);
	for (uint32_t number = 0; number < ROWS; number++)
		assert_ok(session_replace(rig->sessions, number, (struct item){number, 2, 100}));
	session_end(rig->sessions, true);
	rig_reclaim(rig);
	uint32_t used = rig_used_blocks(rig);

	fill(rig->sessions, ROWS, ROWS / 2, 1000);
	session_end(rig->sessions, true);
	assert_in_range(rig_used_blocks(rig), used, used + 2);
	rig_destroy(rig);
}

/* Every block is half free, and so too small for any of the new rows. */
static void long_rows_are_cut_to_the_room_that_there_is(void **state)
{
	struct rig *rig = rig_create();
	struct item items[ROWS + 20];

	rig_start(rig, 1);
	fill(rig->sessions, 0, ROWS, 950);
	session_end(rig->sessions, true);
	for (uint32_t number = 0; number < ROWS; number += 2)
		delete_all(rig->sessions, number, 1);
	session_end(rig->sessions, true);
	rig_reclaim(rig);
	uint32_t used = rig_used_blocks(rig);

	for (uint32_t i = 0; i < 20; i++) {
		fill(rig->sessions, ROWS + i, 1, i % 2 ? 6000 : 9000);
		session_end(rig->sessions, true);
		rig_reclaim(rig);
	}
	assert_in_range(rig_used_blocks(rig), used, used + 2);
	assert_ok(session_scan(rig->sessions, items, ARRAY_SIZE(items)));
	assert_int_equal(items[ROWS + 19].size, 6000);
	rig_check(rig);
	rig_destroy(rig);
}

static void shrink_ring(struct member *member, void *argument)
{
	struct ring *ring = &rollback_segment_at(member->above, 0)->ring;

	assert_ok(ring_shrink(member->above, ring, horizon_get(member->above)));
	*(struct ring_statistics *)argument = ring_statistics(ring);
}

static void a_grown_ring_shrinks_when_its_undo_is_not_needed(void **state)
{
	struct rig *rig = rig_create();
	struct ring_statistics ring;
	struct item items[ROWS];

	fixture_set(rig->fixture, "rollback_optimal_size", "512K");
	rig_start(rig, 2);
	fill(rig->sessions, 0, ROWS, 7000);
	session_end(rig->sessions, true);
	session_begin_repeatable(&rig->sessions[1]);
	delete_all(rig->sessions, 0, ROWS);
	session_end(rig->sessions, true);
	member_run(rig->sessions->member, shrink_ring, &ring);
	assert_true(ring.blocks >= ROWS);
	assert_ok(session_scan(&rig->sessions[1], items, ROWS));
	session_end(&rig->sessions[1], true);

	rig_reclaim(rig);
	member_run(rig->sessions->member, shrink_ring, &ring);
	assert_true(ring.shrinks > 0 && ring.blocks < 128);
	/* The table grows into the freed extents, and all survives a crash. */
	fill(rig->sessions, 0, ROWS, 14000);
	session_end(rig->sessions, true);
	member_crash(rig->sessions->member);
	rig_restart(rig, 1);
	assert_ok(session_scan(&rig->sessions[1], items, ROWS));
	assert_int_equal(items[ROWS - 1].size, 14000);
	rig_check(rig);
	rig_destroy(rig);
}

static void assert_load_fits_freed_space(struct rig *rig, uint32_t most_new_blocks)
{
	rig_reclaim(rig);
	uint32_t used = rig_used_blocks(rig);

	fill(rig->sessions, 0, ROWS, 1000);
	session_end(rig->sessions, true);
	assert_in_range(rig_used_blocks(rig), used, used + most_new_blocks);
}

static void space_of_a_rolled_back_load_is_used_again(void **state)
{
	struct rig *rig = rig_create();

	rig_start(rig, 1);
	fill(rig->sessions, 0, ROWS, 1000);
	session_end(rig->sessions, false);
	assert_load_fits_freed_space(rig, 2);
	rig_destroy(rig);
}

static const struct file_operations *sound_disk;
static _Atomic bool are_reads_failing;

static struct error *transfer_or_fail(struct file *file, enum io_direction direction,
				      const struct io_extent *extents, size_t count, unsigned flags,
				      enum wait_event event)
{
	if (are_reads_failing && event == WAIT_SEQUENTIAL_READ)
		return error_from_errno(EIO, "could not read");
	return sound_disk->transfer(file, direction, extents, count, flags, event);
}

static void fail_to_publish(struct member *member, void *argument)
{
	assert_sqlstate(allocator_publish_notes(member->above, SCN_INFINITE), "58030");
}

static void free_space_is_remembered_past_a_disk_error(void **state)
{
	static struct file_operations failing_disk;
	struct rig *rig = rig_create();

	rig_start(rig, 2);
	struct member *member = rig->sessions[0].member;

	sound_disk = member->image->file->operations;
	failing_disk = *sound_disk;
	failing_disk.transfer = transfer_or_fail;
	member->image->file->operations = &failing_disk;
	fill(rig->sessions, 0, ROWS, 1000);
	session_end(rig->sessions, true);
	delete_all(rig->sessions, 0, ROWS);
	fill(&rig->sessions[1], ROWS, 1, 1000); /* takes the segment's header away */
	session_end(&rig->sessions[1], true);
	are_reads_failing = true;
	session_end(rig->sessions, true);
	member_run(member, fail_to_publish, NULL);
	are_reads_failing = false;
	assert_load_fits_freed_space(rig, 8);
	rig_destroy(rig);
}

static void rewrite(struct session *session, uint32_t number, unsigned times, uint32_t size)
{
	for (uint32_t version = 2; version < 2 + times; version++) {
		assert_ok(session_replace(session, number, (struct item){number, version, size}));
		session_end(session, true);
	}
}

/*
 * Row 0 is changed after the reader's snapshot, and the block leaves before the commit can mark it.
 * Then the writer's slot is used again several times, for a row in another block.
 */
static struct rig *overtake_a_reader(const char *rollback_max_size, unsigned transactions)
{
	struct rig *rig = rig_create();
	struct session *writer = &rig->sessions[0];

	fixture_set(rig->fixture, "rollback_max_size", rollback_max_size);
	rig_start(rig, 2);
	fill(writer, 0, 3, 3000);
	session_end(writer, true);
	session_begin_repeatable(&rig->sessions[1]);
	assert_ok(session_replace(writer, 0, (struct item){0, 2, 3000}));
	assert_sqlstate(session_replace(&rig->sessions[3], 0, (struct item){0}), "55P03");
	session_end(&rig->sessions[3], false);
	session_end(writer, true);
	rewrite(writer, 2, transactions, 3000);
	return rig;
}

static void a_reader_rolls_a_reused_slot_back(void **state)
{
	struct rig *rig = overtake_a_reader("64M", 650);
	struct item items[3];

	assert_ok(session_range(&rig->sessions[1], items, 0, 0, false));
	assert_int_equal(items[0].version, 1);
	assert_true(member_statistic(&rig->fixture->members[1],
				     STAT_TRANSACTION_TABLE_UNDO_APPLIED) > 0);
	rig_destroy(rig);
}

static void expect_a_run_of_one(struct member *member, void *argument)
{
	struct rig *rig = argument;
	const struct transaction *writer = rig->sessions[0].transaction;
	struct arena arena = {0};
	struct undo_run run = {&arena};
	struct undo_question question = {writer->xid, rig->sessions[1].repeatable,
					 writer->newest_undo, &run};
	struct outcome outcome;
	struct undo_copy copy;

	assert_ok(outcome_find_with_undo(member->above, question, &outcome));
	assert_true(undo_run_next(&run, &copy));
	assert_true(!copy.record.replaced.exact && copy.record.replaced.scn > question.snapshot);
	assert_false(undo_run_next(&run, &copy));
	arena_destroy(&arena);
}

/* The undo behind it is older than every snapshot, so the ring may have given its extent away. */
static void a_run_of_undo_stops_at_an_upper_bound(void **state)
{
	struct rig *rig = rig_create();
	struct session *writer = &rig->sessions[0];

	rig->tree.heap.maxtrans = 1;
	rig_start(rig, 2);
	fill(writer, 0, 3, 3000);
	session_end(writer, true);
	assert_ok(session_replace(writer, 0, (struct item){0, 2, 3000}));
	assert_sqlstate(session_replace(&rig->sessions[3], 0, (struct item){0}), "55P03");
	session_end(&rig->sessions[3], false);
	session_end(writer, true);
	session_begin_repeatable(&rig->sessions[1]);
	rewrite(writer, 2, 650, 3000);
	assert_ok(session_replace(writer, 0, (struct item){0, 3, 3000}));
	member_run(rig->sessions[1].member, expect_a_run_of_one, rig);
	rig_destroy(rig);
}

static void assert_too_old(struct session *reader, uint32_t number, const char *cause)
{
	struct item items[3];
	struct error *error = session_range(reader, items, number, number, false);

	assert_true(error_is(error, "72000"));
	assert_non_null(strstr(error->detail, cause));
	error_free(error);
}

static void overwritten_undo_gives_snapshot_too_old(void **state)
{
	struct rig *rig = overtake_a_reader("128K", 650);

	assert_too_old(&rig->sessions[1], 0, "transaction slot");
	assert_too_old(&rig->sessions[1], 2, "Undo");
	rig_destroy(rig);
}

static void a_full_rollback_segment_fails_the_statement(void **state)
{
	struct rig *rig = rig_create();
	struct session *session = rig->sessions;
	struct error *error = NULL;
	struct item items[100];
	uint32_t deleted = 0;

	fixture_set(rig->fixture, "rollback_max_size", "128K");
	rig_start(rig, 1);
	fill(session, 0, ARRAY_SIZE(items), 4000);
	session_end(session, true);
	while (!error && deleted < ARRAY_SIZE(items))
		error = session_replace(session, deleted++, (struct item){0});
	assert_sqlstate(error, "53100");
	session_end(session, true);
	assert_ok(session_scan(session, items, ARRAY_SIZE(items)));
	for (uint32_t number = 0; number < ARRAY_SIZE(items); number++)
		assert_int_equal(items[number].version, number >= deleted - 1);
	rig_destroy(rig);
}

static void an_idle_transaction_turns_others_away_from_its_segment(void **state)
{
	struct rig *rig = rig_create();

	fixture_set(rig->fixture, "rollback_max_size", "1M");
	fixture_set(rig->fixture, "rollback_segments", "2");
	rig_start(rig, 1);
	fill(&rig->sessions[1], 1, 1, 3000);
	session_end(&rig->sessions[1], true);
	fill(&rig->sessions[0], 0, 1, 50);
	/* With a transaction open in the other segment too, the two have the same load. */
	for (uint32_t round = 0; round < 50; round++) {
		fill(&rig->sessions[2], 2 + round, 1, 50);
		rewrite(&rig->sessions[1], 1, 20, 3000);
		session_end(&rig->sessions[2], true);
	}
	assert_int_equal(member_count_rows(rig->sessions->member, "v$rollstat", "status", "FULL"),
			 1);
	session_end(&rig->sessions[0], false);
	rig_check(rig);
	rig_destroy(rig);
}

/* A reader holds the horizon back, so the key's dead entries fill several leaves. */
static void a_key_that_spans_leaves_stays_unique(void **state)
{
	struct rig *rig = rig_create();

	rig->key_padding = BTREE_MAX_KEY - 4;
	rig_start(rig, 2);
	session_begin_repeatable(&rig->sessions[3]);
	for (unsigned round = 0; round < 30; round++) {
		struct session *session = &rig->sessions[round % 2];
		struct session *other = &rig->sessions[(round + 1) % 2];

		fill(session, 10, 1, 50);
		assert_sqlstate(session_insert(other, (struct item){10, 1, 50}), "55P03");
		session_end(session, true);
		assert_sqlstate(session_insert(other, (struct item){10, 1, 50}), "23505");
		delete_all(other, 10, 1);
		session_end(other, true);
	}
	assert_true(member_statistic(&rig->fixture->members[1], STAT_LEAF_SPLITS) > 1);
	rig_check(rig);
	rig_destroy(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_table_of_constant_size_stops_growing),
		cmocka_unit_test(a_queue_stops_growing),
		cmocka_unit_test(a_queue_with_a_deep_index_stops_growing),
		cmocka_unit_test(blocks_full_of_free_slots_are_used_again),
		cmocka_unit_test(long_rows_are_cut_to_the_room_that_there_is),
		cmocka_unit_test(space_that_rows_give_up_is_used_again),
		cmocka_unit_test(a_grown_ring_shrinks_when_its_undo_is_not_needed),
		cmocka_unit_test(space_of_a_rolled_back_load_is_used_again),
		cmocka_unit_test(free_space_is_remembered_past_a_disk_error),
		cmocka_unit_test(a_reader_rolls_a_reused_slot_back),
		cmocka_unit_test(a_run_of_undo_stops_at_an_upper_bound),
		cmocka_unit_test(overwritten_undo_gives_snapshot_too_old),
		cmocka_unit_test(a_full_rollback_segment_fails_the_statement),
		cmocka_unit_test(an_idle_transaction_turns_others_away_from_its_segment),
		cmocka_unit_test(a_key_that_spans_leaves_stays_unique),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
