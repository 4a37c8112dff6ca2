/* A redo thread on its own: what is written is read back, and where the log ends after a crash. */
#include "common/statistics.h"
#include "storage/redo/frame.h"
#include "storage/redo/reader.h"
#include "storage/redo/replay.h"
#include "storage/redo/thread.h"
#include "tests/support/support.h"

#define COMMITTERS 20

struct log {
	char *folder;
	struct image *image;
	struct redo *redo;
	char seen[64]; /* a letter for each group that was read */
};

static void log_open(struct log *log)
{
	assert_ok(redo_create(log->image, &log->redo));
	redo_start(log->redo);
	assert_ok(redo_open(log->redo));
}

static void log_crash(struct log *log)
{
	redo_stop(log->redo);
	redo_destroy(log->redo);
}

static void log_create(struct log *log)
{
	*log = (struct log){.folder = test_folder_create()};
	char *path = xasprintf("%s/image", log->folder);

	assert_ok(image_format(path, &(struct image_format_options){.thread_size = MIB}));
	assert_ok(image_open(path, 0, &log->image));
	free(path);
	log_open(log);
}

static void log_destroy(struct log *log)
{
	log_crash(log);
	image_close(log->image);
	test_folder_remove(log->folder);
}

/* Formats the block whose address is `letter`, and puts `size` bytes in it. */
static scn_t try_append(struct log *log, char letter, uint16_t size, scn_t oldest)
{
	struct operation operations[] = {{OPERATION_FORMAT, .argument = BLOCK_HEAP},
					 {OPERATION_PUT, BLOCK_BODY_START, size}};
	struct record_header record = {.ref = {(block_address)letter, 1},
				       .size = sizeof(operations) + size};
	struct group_header header = {sizeof(header) + sizeof(record) + record.size, 1};
	struct bytes group = {0};
	redo_reservation reservation;

	bytes_append(&group, &header, sizeof(header));
	bytes_append(&group, &record, sizeof(record));
	bytes_append(&group, operations, sizeof(operations));
	memset(bytes_extend(&group, size), letter, size);
	assert_ok(redo_reserve(log->redo, group.size, &reservation));
	scn_t scn = redo_append(log->redo, reservation, group.data, group.size, oldest);

	if (scn == SCN_NONE)
		redo_unreserve(log->redo, reservation);
	bytes_destroy(&group);
	return scn;
}

static scn_t append(struct log *log, char letter, uint16_t size)
{
	return try_append(log, letter, size, SCN_INFINITE);
}

static struct error *see(void *context, const struct redo_record *record)
{
	struct log *log = context;
	_Alignas(8) uint8_t block[BLOCK_SIZE];

	assert_true(record_apply(record, block));
	assert_true(strlen(log->seen) + 1 < sizeof(log->seen));
	log->seen[strlen(log->seen)] = (char)block[BLOCK_BODY_START];
	return NULL;
}

static struct error *read_log(struct log *log)
{
	struct control control;

	assert_ok(control_read(log->image, &control));
	struct redo_reading reading = {&control.threads[1], control.threads[1].start_sequence,
				       .visit = see, .context = log};

	memset(log->seen, 0, sizeof(log->seen));
	return redo_read(log->image, &reading);
}

static void assert_log(struct log *log, const char *expected)
{
	assert_ok(read_log(log));
	assert_string_equal(log->seen, expected);
}

static void lose_block(struct log *log, uint64_t sequence)
{
	void *zeros = xaligned(IO_ALIGNMENT, REDO_BLOCK_SIZE);

	assert_ok(file_write(log->image->file, redo_block_offset(log->image, 1, sequence), zeros,
			     REDO_BLOCK_SIZE, 0, WAIT_LOG_WRITE));
	free(zeros);
}

static struct error *go_on(void *context)
{
	return NULL;
}

static void recover(struct log *log)
{
	struct replay *replay;

	assert_ok(replay_begin(log->image, &(struct replay_options){.check = go_on}, &replay));
	assert_ok(replay_apply(replay));
	replay_destroy(replay);
}

static void groups_span_blocks_and_are_durable_once_flushed(void **state)
{
	struct log log;

	log_create(&log);
	append(&log, 'a', 10);
	append(&log, 'b', 8000);
	scn_t scn = append(&log, 'c', 10);

	assert_false(redo_is_durable(log.redo, scn));
	redo_flush(log.redo, scn);
	assert_true(redo_is_durable(log.redo, scn));
	assert_log(&log, "abc");

	/* A block that was written is not written again. */
	uint64_t written = redo_status(log.redo).written;

	redo_flush(log.redo, append(&log, 'd', 10));
	lose_block(&log, written);
	assert_log(&log, "abc");
	log_destroy(&log);
}

static void the_debris_of_a_torn_write_is_never_read(void **state)
{
	struct log log;

	log_create(&log);
	redo_flush(log.redo, append(&log, 'a', 10));
	append(&log, 'b', 6000);
	append(&log, 'c', 3000);
	redo_flush(log.redo, append(&log, 'd', 10));
	log_crash(&log);
	lose_block(&log, 2);
	assert_log(&log, "a");

	/* The next life writes block 2 anew. Half of "b" is before it, and "d" after it. */
	assert_ok(redo_create(log.image, &log.redo));
	assert_sqlstate(redo_open(log.redo), "XX001");
	redo_destroy(log.redo);
	recover(&log);
	log_open(&log);
	redo_flush(log.redo, append(&log, 'e', 10));
	assert_log(&log, "ae");
	log_destroy(&log);
}

static void damage_before_the_end_is_not_taken_for_the_end(void **state)
{
	struct log log;

	log_create(&log);
	for (const char *letter = "abc"; *letter; letter++)
		redo_flush(log.redo, append(&log, *letter, 10));
	lose_block(&log, 1);
	assert_sqlstate(read_log(&log), "XX001");
	log_destroy(&log);
}

static void checkpoint(struct log *log)
{
	uint64_t position = redo_checkpoint_begin(log->redo, 1);
	scn_t scn = scn_current();

	redo_checkpoint_fix(log->redo, 1, scn);
	redo_flush(log->redo, scn);
	assert_ok(redo_checkpoint_complete(log->redo, scn, position));
}

static void fill_the_ring(void *argument)
{
	for (int i = 0; i < 400; i++)
		append(argument, 'x', 8000);
}

static void a_full_ring_waits_for_a_checkpoint(void **state)
{
	struct log log;

	log_create(&log);
	struct task *filler =
		task_spawn(&(struct task_options){.name = "filler"}, fill_the_ring, &log);

	while (stat_of_task(filler, STAT_REDO_SPACE_REQUESTS) == 0)
		task_sleep(MILLISECOND);
	assert_in_range(redo_status(log.redo).head, 200, 255);
	while (stat_of_task(filler, STAT_REDO_ENTRIES) < 400) {
		if (redo_await_checkpoint_due(log.redo, deadline_after(MILLISECOND)))
			checkpoint(&log);
	}
	task_join(filler);
	redo_flush(log.redo, scn_current());
	checkpoint(&log);
	redo_flush(log.redo, append(&log, 'z', 10));
	assert_log(&log, "z");
	log_destroy(&log);
}

static void a_checkpoint_calls_for_images(void **state)
{
	struct log log;

	log_create(&log);
	scn_t before = append(&log, 'a', 10);

	assert_int_not_equal(try_append(&log, 'a', 10, before), SCN_NONE);
	redo_checkpoint_begin(log.redo, 2);
	scn_t meanwhile = append(&log, 'b', 10);

	assert_int_equal(try_append(&log, 'b', 10, meanwhile), SCN_NONE);
	redo_checkpoint_fix(log.redo, 2, meanwhile - 1);
	assert_int_equal(try_append(&log, 'a', 10, before), SCN_NONE);
	assert_int_not_equal(try_append(&log, 'b', 10, meanwhile), SCN_NONE);
	log_destroy(&log);
}

static void do_nothing(void *context)
{
}

static void commit(void *argument)
{
	struct log *log = argument;

	redo_flush_commit(log->redo, append(log, 'c', 10), do_nothing, NULL);
}

static void commits_share_a_write(void **state)
{
	struct task_options options = {.name = "committer", .placement = ON_THIS_WORKER};
	struct task *tasks[COMMITTERS];
	struct log log;

	log_create(&log);
	redo_flush(log.redo, append(&log, 'a', 10));
	for (size_t i = 0; i < COMMITTERS; i++)
		tasks[i] = task_spawn(&options, commit, &log);
	for (size_t i = 0; i < COMMITTERS; i++)
		task_join(tasks[i]);
	assert_in_range(stat_of_runtime(current_runtime(), STAT_REDO_WRITES), 2, COMMITTERS / 2);
	assert_ok(read_log(&log));
	assert_int_equal(strlen(log.seen), 1 + COMMITTERS);
	log_destroy(&log);
}

static void images_rebuild_any_block(void **state)
{
	struct block_header *block = xcalloc(1, BLOCK_SIZE);
	struct block_header *rebuilt = xmalloc(BLOCK_SIZE);
	uint8_t operations[IMAGE_MAX_SIZE];

	*block = (struct block_header){.address = 5, .scn = 9, .object = 3, .kind = BLOCK_BTREE};
	for (size_t noise = 0; noise <= BLOCK_BODY_SIZE; noise += BLOCK_BODY_SIZE / 2) {
		struct redo_record record = {{.ref = {5, 3}}, 9, operations};

		random_bytes(block + 1, noise);
		record.header.size = (uint32_t)record_encode_image(block, operations);
		assert_in_range(record.header.size, noise, noise + 200);
		assert_true(record_is_image(&record) && record_apply(&record, rebuilt));
		assert_memory_equal(block, rebuilt, BLOCK_SIZE);
		record.header.size--;
		assert_false(record_apply(&record, rebuilt));
	}
	free(block);
	free(rebuilt);
}

static void malformed_operations_are_refused(void **state)
{
	const struct operation malformed[] = {
		{0},
		{OPERATION_PUT, 0, 4},
		{OPERATION_PUT, BLOCK_SIZE - 3, 4},
		{OPERATION_MOVE, 100, 200, BLOCK_SIZE - 100},
		{OPERATION_STAMP, BLOCK_SIZE - 7},
		{OPERATION_UNPACK, BLOCK_BODY_START, 4},
	};
	void *block = xcalloc(1, BLOCK_SIZE);

	for (size_t i = 0; i < ARRAY_SIZE(malformed); i++)
		assert_false(
			operation_apply(block, (struct block_ref){1}, 1, malformed[i], "junk"));
	free(block);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		task_test(groups_span_blocks_and_are_durable_once_flushed),
		task_test(the_debris_of_a_torn_write_is_never_read),
		task_test(damage_before_the_end_is_not_taken_for_the_end),
		task_test(a_full_ring_waits_for_a_checkpoint),
		task_test(a_checkpoint_calls_for_images),
		task_test(commits_share_a_write),
		task_test(images_rebuild_any_block),
		task_test(malformed_operations_are_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
