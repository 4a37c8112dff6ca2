/* Replacement, pools, scans and dropped objects, on one instance. */
#include "storage/buffer/cache.h"
#include "storage/redo/thread.h"
#include "tests/storage/ledger.h"

#define BUFFERS 128
#define HOT_BLOCKS 20
#define TABLE_BLOCKS (10 * BUFFERS)

struct visit {
	struct ledger *ledger;
	uint32_t first, end;
	bool as_scan;
};

static void run_visit(struct member *member, void *argument)
{
	const struct visit *visit = argument;

	for (uint32_t i = visit->first; i < visit->end; i++) {
		struct block_request request = {.ref = ledger_ref(visit->ledger, i),
						.scan_ahead =
							visit->as_scan ? visit->end - i - 1 : 0,
						.large_scan = visit->as_scan};
		struct block_reading reading;

		assert_ok(block_read(member->blocks, &request, &reading));
		block_reading_release(&reading);
	}
}

/* Returns the physical reads that it took. */
static int64_t visit(struct ledger *ledger, uint32_t first, uint32_t end, bool as_scan)
{
	struct member *member = ledger_member(ledger, 1);
	int64_t before = member_statistic(member, STAT_PHYSICAL_READS);

	member_run(member, run_visit, &(struct visit){ledger, first, end, as_scan});
	return member_statistic(member, STAT_PHYSICAL_READS) - before;
}

static size_t rows(struct ledger *ledger, const char *view, const char *column, const char *value)
{
	return member_count_rows(ledger_member(ledger, 1), view, column, value);
}

static struct ledger *cold_table(const char *parameter, const char *value)
{
	struct fixture *fixture = fixture_create();

	fixture->parameters.db_block_buffers = BUFFERS;
	fixture_set(fixture, "_db_aging_touch_time", "0");
	if (parameter)
		fixture_set(fixture, parameter, value);
	struct ledger *ledger = ledger_create(fixture, MEMBERS(1), TABLE_BLOCKS, 0);

	ledger_flush_cache(ledger, 1);
	assert_int_equal(rows(ledger, "v$bh", "status", "free"),
			 fixture->parameters.db_block_buffers);
	assert_int_equal(rows(ledger, "v$lock_element", "class", "releasable"), 0);
	return ledger;
}

static void a_scan_reads_runs_and_leaves_the_rest_cached(void **state)
{
	struct ledger *ledger = cold_table(NULL, NULL);
	struct runtime *runtime = ledger_member(ledger, 1)->runtime;

	assert_int_equal(visit(ledger, 0, HOT_BLOCKS, false), HOT_BLOCKS);
	assert_int_equal(visit(ledger, HOT_BLOCKS, TABLE_BLOCKS, true), TABLE_BLOCKS - HOT_BLOCKS);
	assert_in_range(waits_of_runtime(runtime, WAIT_SCATTERED_READ).waits, 1, TABLE_BLOCKS / 10);
	assert_int_equal(visit(ledger, 0, HOT_BLOCKS, false), 0);
	assert_int_equal(rows(ledger, "v$lock_element", "class", "releasable"), BUFFERS);
	ledger_destroy(ledger);
}

static void touched_blocks_outlast_a_flood_that_the_others_do_not(void **state)
{
	struct ledger *ledger = cold_table(NULL, NULL);

	for (int i = 0; i < 6; i++)
		visit(ledger, 0, HOT_BLOCKS, false);
	for (int i = 0; i < 2; i++)
		visit(ledger, HOT_BLOCKS, 2 * HOT_BLOCKS, false);
	assert_int_equal(rows(ledger, "x$bh", "tch", "6"), HOT_BLOCKS);
	assert_int_equal(rows(ledger, "x$bh", "lru_flag", "8"), 0);

	visit(ledger, 2 * HOT_BLOCKS, TABLE_BLOCKS, false);
	assert_int_equal(rows(ledger, "x$bh", "lru_flag", "8"), HOT_BLOCKS);
	assert_int_equal(rows(ledger, "x$bh", "tch", "3"), HOT_BLOCKS);
	assert_int_equal(visit(ledger, 0, HOT_BLOCKS, false), 0);
	assert_int_equal(visit(ledger, HOT_BLOCKS, 2 * HOT_BLOCKS, false), HOT_BLOCKS);
	ledger_destroy(ledger);
}

static void a_low_stay_count_replaces_the_touch_count(void **state)
{
	struct ledger *ledger = cold_table("_db_aging_stay_count", "0");

	for (int i = 0; i < 6; i++)
		visit(ledger, 0, HOT_BLOCKS, false);
	visit(ledger, HOT_BLOCKS, TABLE_BLOCKS, false);
	assert_int_equal(rows(ledger, "x$bh", "tch", "0"), HOT_BLOCKS);
	ledger_destroy(ledger);
}

static void the_hot_side_is_bounded(void **state)
{
	struct ledger *ledger = cold_table("_db_percent_hot_default", "25");

	for (int i = 0; i < 4; i++)
		visit(ledger, 0, BUFFERS, false);
	visit(ledger, BUFFERS, TABLE_BLOCKS, false);
	assert_int_equal(rows(ledger, "x$bh", "lru_flag", "8"), BUFFERS / 4);
	ledger_destroy(ledger);
}

static void a_burst_of_hits_counts_once(void **state)
{
	struct ledger *ledger = cold_table("_db_aging_touch_time", "3600");

	for (int i = 0; i < 6; i++)
		visit(ledger, 0, HOT_BLOCKS, false);
	assert_int_equal(rows(ledger, "x$bh", "tch", "1"), HOT_BLOCKS);
	ledger_destroy(ledger);
}

static void choose_pool(struct member *member, void *argument)
{
	blocks_set_pool(member->blocks, LEDGER_OBJECT, *(enum buffer_pool *)argument);
}

static void pools_do_not_take_from_each_other(void **state)
{
	struct ledger *ledger = cold_table("buffer_pool_keep", "64");

	member_run(ledger_member(ledger, 1), choose_pool, &(enum buffer_pool){POOL_KEEP});
	visit(ledger, 0, HOT_BLOCKS, false);
	member_run(ledger_member(ledger, 1), choose_pool, &(enum buffer_pool){POOL_DEFAULT});
	visit(ledger, HOT_BLOCKS, TABLE_BLOCKS, false);
	assert_int_equal(visit(ledger, 0, HOT_BLOCKS, false), 0);
	assert_int_equal(rows(ledger, "v$buffer_pool_statistics", "physical_reads", "20"), 1);
	ledger_destroy(ledger);
}

static void discard(struct member *member, void *argument)
{
	struct block_ref ref = ledger_ref(argument, 0);
	struct change *change;
	struct buffer *buffer;

	blocks_discard_object(member->blocks, LEDGER_OBJECT);
	ref.object++;
	assert_ok(change_begin(member->blocks, 1, &change));
	assert_ok(buffer_get(member->blocks, ref, PIN_NEW, &buffer));
	change_format(change, buffer, BLOCK_UNDO);
	assert_ok(blocks_wait_committed(member->blocks, change_commit(change)));
	buffer_release(buffer);
}

static void find_the_new_owner(struct member *member, void *argument)
{
	struct block_ref ref = ledger_ref(argument, 0);
	struct buffer *buffer;

	assert_sqlstate(buffer_get(member->blocks, ref, PIN_READ, &buffer), "XX001");
	ref.object++;
	assert_ok(buffer_get(member->blocks, ref, PIN_READ, &buffer));
	assert_int_equal(((const struct block_header *)buffer_data(buffer))->kind, BLOCK_UNDO);
	buffer_release(buffer);
}

static void a_dropped_object_is_not_written_and_its_blocks_are_used_again(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1), 10, 2);
	struct member *member = ledger_member(ledger, 1);

	member_run(member, discard, ledger);
	assert_int_equal(member_statistic(member, STAT_PHYSICAL_WRITES), 0);
	assert_int_equal(rows(ledger, "v$bh", "status", "xcur"), 1);
	assert_int_equal(rows(ledger, "v$lock_element", "class", "shared"), 1);
	member_crash(member);
	fixture_start(ledger->fixture, MEMBERS(1));
	member_run(member, find_the_new_owner, ledger);
	ledger_destroy(ledger);
}

static void hint(struct member *member, void *argument)
{
	struct buffer *buffer = buffer_get_if_held(member->blocks, ledger_ref(argument, 0));

	assert_non_null(buffer);
	buffer_hint(buffer, offsetof(struct account, hinted), "hint", 4);
	buffer_release(buffer);
}

static void a_hint_leaves_a_buffer_clean(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1), 4, 0);

	ledger_checkpoint(ledger, 1);
	member_run(ledger_member(ledger, 1), hint, ledger);
	assert_int_equal(rows(ledger, "v$bh", "dirty", "Y"), 0);
	ledger_touch(ledger, 1, 0);
	assert_int_equal(rows(ledger, "v$bh", "dirty", "Y"), 1);
	ledger_destroy(ledger);
}

static void await_no_active_redo(struct member *member, void *argument)
{
	for (;;) {
		struct redo_status status = redo_status(member->blocks->redo);

		if (status.checkpoint >= status.last_scn)
			return;
		task_sleep(10 * MILLISECOND);
	}
}

static void time_alone_brings_a_checkpoint(void **state)
{
	struct fixture *fixture = fixture_create();

	fixture_set(fixture, "log_checkpoint_timeout", "1");
	struct ledger *ledger = ledger_create(fixture, MEMBERS(1), 4, 0);

	member_run(ledger_member(ledger, 1), await_no_active_redo, NULL);
	assert_int_equal(rows(ledger, "v$bh", "dirty", "Y"), 0);
	assert_int_equal(rows(ledger, "v$log", "active_bytes", "0"), 1);
	ledger_destroy(ledger);
}

static void write_everything(void *blocks)
{
	cache_write_up_to(((struct blocks *)blocks)->cache, scn_current(), NULL, NULL);
}

static void drop_the_table(void *blocks)
{
	blocks_discard_object(blocks, LEDGER_OBJECT);
}

static uint64_t deferrals(struct write_queues *queues, enum write_reason reason)
{
	latch_acquire(&queues->latch);
	uint64_t count = queues->of[reason].deferrals;

	latch_release(&queues->latch);
	return count;
}

/* The work waits for the ping that is queued before it, and not for one that comes later. */
static void queue_behind_a_ping(struct member *member, enum write_reason reason,
				void (*work)(void *blocks))
{
	struct write_queues *queues = &member->blocks->cache->queues;
	int64_t writes = member_statistic(member, STAT_PHYSICAL_WRITES);
	struct write_request earlier;
	struct write_request later;

	write_request_begin(&earlier, queues, QUEUE_PING);
	struct task *task =
		task_spawn(&(struct task_options){.name = "work"}, work, member->blocks);

	while (deferrals(queues, reason) == 0)
		task_sleep(MILLISECOND);
	assert_int_equal(member_statistic(member, STAT_PHYSICAL_WRITES), writes);
	if (reason == QUEUE_DROP)
		write_request_begin(&later, queues, QUEUE_PING);
	write_request_end(&earlier);
	task_join(task);
	if (reason == QUEUE_DROP)
		write_request_end(&later);
}

static void queue_each_kind_behind_a_ping(struct member *member, void *argument)
{
	queue_behind_a_ping(member, QUEUE_CHECKPOINT, write_everything);
	assert_true(member_statistic(member, STAT_PHYSICAL_WRITES) >= 10);
	queue_behind_a_ping(member, QUEUE_DROP, drop_the_table);
}

static void pings_go_before_checkpoints_and_drops(void **state)
{
	struct ledger *ledger = ledger_create(fixture_create(), MEMBERS(1), 10, 0);

	member_run(ledger_member(ledger, 1), queue_each_kind_behind_a_ping, NULL);
	assert_int_equal(rows(ledger, "v$dbwr_queue", "deferrals", "1"), 2);
	assert_int_equal(rows(ledger, "v$dbwr_queue", "length", "0"), QUEUE_COUNT);
	ledger_destroy(ledger);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_scan_reads_runs_and_leaves_the_rest_cached),
		cmocka_unit_test(touched_blocks_outlast_a_flood_that_the_others_do_not),
		cmocka_unit_test(a_low_stay_count_replaces_the_touch_count),
		cmocka_unit_test(the_hot_side_is_bounded),
		cmocka_unit_test(a_burst_of_hits_counts_once),
		cmocka_unit_test(pools_do_not_take_from_each_other),
		cmocka_unit_test(a_dropped_object_is_not_written_and_its_blocks_are_used_again),
		cmocka_unit_test(a_hint_leaves_a_buffer_clean),
		cmocka_unit_test(time_alone_brings_a_checkpoint),
		cmocka_unit_test(pings_go_before_checkpoints_and_drops),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
