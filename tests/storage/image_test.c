/* Formatting and opening an image, its layout, and its control records. */
#include <sys/stat.h>

#include "storage/image/control.h"
#include "tests/support/support.h"

static const struct image_format_options small = {.thread_size = MIB};

struct scratch {
	char *folder, *path;
	struct image *image;
};

static struct scratch scratch_create(const struct image_format_options *options)
{
	struct scratch scratch = {.folder = test_folder_create()};

	scratch.path = xasprintf("%s/image", scratch.folder);
	if (options) {
		assert_ok(image_format(scratch.path, options));
		assert_ok(image_open(scratch.path, 0, &scratch.image));
	}
	return scratch;
}

static void scratch_destroy(struct scratch *scratch)
{
	image_close(scratch->image);
	free(scratch->path);
	test_folder_remove(scratch->folder);
}

static void poke(const char *path, uint64_t offset, const void *data, size_t size)
{
	struct file *file;

	assert_ok(file_open(path, FILE_CREATE, &file));
	assert_ok(file_write(file, offset, (void *)data, size, IO_DURABLE, WAIT_DATA_WRITE));
	file_close(file);
}

static void write_block(struct image *image, block_address address)
{
	struct block_header *block = xaligned(IO_ALIGNMENT, BLOCK_SIZE);

	block->address = address;
	assert_ok(image_write_blocks(image, &(struct block_transfer){address, block}, 1,
				     WAIT_DATA_WRITE));
	free(block);
}

static void an_image_is_private_and_unused_threads_cost_nothing(void **state)
{
	struct scratch scratch = scratch_create(&(struct image_format_options){64 * MIB});
	struct stat status;

	assert_int_equal(scratch.image->header.thread_count, MAX_INSTANCES);
	assert_int_equal(stat(scratch.path, &status), 0);
	assert_int_equal(status.st_mode & 0777, 0600);
	assert_in_range((size_t)status.st_blocks * 512, MIB, 16 * MIB);
	scratch_destroy(&scratch);
}

static void nothing_is_overwritten_unasked(void **state)
{
	struct scratch scratch = scratch_create(NULL);
	struct image_format_options forced = {.thread_size = 2 * MIB, .overwrite = true};
	struct image_scan scan = {0};

	poke(scratch.path, 0, "my diary", 8);
	assert_sqlstate(image_format(scratch.path, &small), "58P02");
	assert_sqlstate(image_open(scratch.path, 0, &scratch.image), "58000");
	assert_ok(image_format(scratch.path, &forced));
	assert_sqlstate(image_format(scratch.path, &small), "58P02");

	assert_ok(image_open(scratch.path, 0, &scratch.image));
	uint64_t first_id = scratch.image->header.database_id;

	write_block(scratch.image, 9);
	image_close(scratch.image);
	assert_ok(image_format(scratch.path, &forced));
	assert_ok(image_open(scratch.path, 0, &scratch.image));
	assert_int_not_equal(scratch.image->header.database_id, first_id);
	assert_ok(image_scan(scratch.image, &scan));
	assert_int_equal(scan.sound, 1);
	assert_int_equal(scan.damaged, 0);
	scratch_destroy(&scratch);
}

static void a_newer_or_damaged_header_is_refused(void **state)
{
	struct scratch scratch = scratch_create(&small);
	uint32_t version = IMAGE_FORMAT_VERSION + 1;
	struct image *image;

	poke(scratch.path, offsetof(struct image_header, created), "x", 1);
	poke(scratch.path, offsetof(struct image_header, thread_count), "\x07", 1);
	assert_sqlstate(image_open(scratch.path, 0, &image), "XX001");
	poke(scratch.path, offsetof(struct image_header, version), &version, sizeof(version));
	struct error *error = image_open(scratch.path, 0, &image);

	assert_non_null(strstr(error->message, "format version 2"));
	assert_sqlstate(error, "0A000");
	scratch_destroy(&scratch);
}

static void blocks_and_threads_never_overlap(void **state)
{
	struct scratch scratch = scratch_create(&small);
	struct image *image = scratch.image;
	uint64_t next = image->header.body_offset;
	instance_id thread = 1;
	block_address end;

	for (block_address address = 0; address < 70 * MIB / BLOCK_SIZE; address++) {
		if (thread <= MAX_INSTANCES && image_thread_offset(image, thread) == next) {
			next += MIB;
			thread++;
		}
		assert_int_equal(image_block_offset(image, address), next);
		next += BLOCK_SIZE;
	}
	assert_int_equal(thread, MAX_INSTANCES + 1);
	assert_ok(image_grow(image, 1000));
	assert_ok(image_end(image, &end));
	assert_in_range(end, 1000, 2000);
	scratch_destroy(&scratch);
}

static struct error *allocate_nothing(struct file *file, uint64_t offset, uint64_t size)
{
	return error_new("53100", "full");
}

static void a_full_disk_is_an_error(void **state)
{
	struct scratch scratch = scratch_create(&small);
	const struct file_operations *real = scratch.image->file->operations;
	struct file_operations full = *real;

	assert_ok(image_grow(scratch.image, 100));
	full.allocate = allocate_nothing;
	scratch.image->file->operations = &full;
	assert_ok(image_grow(scratch.image, 100));
	assert_sqlstate(image_grow(scratch.image, 5000), "53100");
	scratch.image->file->operations = real;
	assert_ok(image_grow(scratch.image, 5000));
	scratch_destroy(&scratch);
}

static struct error *fail_sync(struct file *file, enum wait_event event)
{
	return error_new("58030", "a write was lost");
}

/* The kernel tells one sync only, and that may not be the checkpoint's. */
static void a_failed_sync_is_never_forgotten(void **state)
{
	struct scratch scratch = scratch_create(&small);
	const struct file_operations *real = scratch.image->file->operations;
	struct file_operations failing = *real;

	assert_ok(image_sync(scratch.image));
	failing.sync = fail_sync;
	scratch.image->file->operations = &failing;
	assert_sqlstate(image_grow(scratch.image, 5000), "58030");
	scratch.image->file->operations = real;
	assert_sqlstate(image_sync(scratch.image), "58030");

	struct error *error = image_sync(scratch.image);

	assert_non_null(error);
	assert_string_equal(error->message, "an earlier sync failed: a write was lost");
	assert_sqlstate(error, "58030");
	scratch_destroy(&scratch);
}

static void remember_fault(void *context, const struct error *fault)
{
	text_copy(context, 100, fault->message);
}

static void the_scan_names_a_damaged_block(void **state)
{
	struct scratch scratch = scratch_create(&small);
	char fault[100] = "";
	struct image_scan scan = {.report = remember_fault, .context = fault};

	write_block(scratch.image, 200);
	write_block(scratch.image, 300);
	poke(scratch.path, image_block_offset(scratch.image, 300) + 5000, "!", 1);
	assert_ok(image_scan(scratch.image, &scan));
	assert_int_equal(scan.sound, 2);
	assert_int_equal(scan.damaged, 1);
	assert_non_null(strstr(fault, "block 300 "));
	scratch_destroy(&scratch);
}

static void a_torn_control_record_leaves_the_one_before(void **state)
{
	struct scratch scratch = scratch_create(&small);
	uint64_t copies = scratch.image->header.control_offset + 2 * (uint64_t)CONTROL_COPY_SIZE;
	struct control control;

	assert_ok(control_read(scratch.image, &control));
	struct control_record record = control.threads[2];

	for (record.checkpoint = 10; record.checkpoint <= 20; record.checkpoint += 10)
		assert_ok(control_write(scratch.image, &record));
	assert_ok(control_read(scratch.image, &control));
	assert_int_equal(control.checkpoint, 20);

	poke(scratch.path, copies + record.version % 2 * CONTROL_COPY_SIZE + 30, "!", 1);
	assert_ok(control_read(scratch.image, &control));
	assert_int_equal(control.checkpoint, 10);
	poke(scratch.path, copies + (record.version + 1) % 2 * CONTROL_COPY_SIZE + 30, "!", 1);
	assert_sqlstate(control_read(scratch.image, &control), "XX001");
	scratch_destroy(&scratch);
}

static struct error *ruin_and_fail(struct file *file, enum io_direction direction,
				   const struct io_extent *extents, size_t count, unsigned flags,
				   enum wait_event event)
{
	poke(file->path, extents[0].offset + 30, "torn", 4);
	return error_new("58030", "the write failed halfway");
}

static void failed_control_writes_spare_the_good_copy(void **state)
{
	struct scratch scratch = scratch_create(&small);
	const struct file_operations *real = scratch.image->file->operations;
	struct file_operations failing = *real;
	struct control control;

	assert_ok(control_read(scratch.image, &control));
	struct control_record record = control.threads[2];

	record.checkpoint = 10;
	assert_ok(control_write(scratch.image, &record));
	record.checkpoint = 20;
	failing.transfer = ruin_and_fail;
	scratch.image->file->operations = &failing;
	assert_sqlstate(control_write(scratch.image, &record), "58030");
	assert_sqlstate(control_write(scratch.image, &record), "58030");
	scratch.image->file->operations = real;
	assert_ok(control_read(scratch.image, &control));
	assert_int_equal(control.checkpoint, 10);

	assert_ok(control_write(scratch.image, &record));
	assert_ok(control_read(scratch.image, &control));
	assert_int_equal(control.checkpoint, 20);
	scratch_destroy(&scratch);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		task_test(an_image_is_private_and_unused_threads_cost_nothing),
		task_test(nothing_is_overwritten_unasked),
		task_test(a_newer_or_damaged_header_is_refused),
		task_test(blocks_and_threads_never_overlap),
		task_test(a_full_disk_is_an_error),
		task_test(a_failed_sync_is_never_forgotten),
		task_test(the_scan_names_a_damaged_block),
		task_test(a_torn_control_record_leaves_the_one_before),
		task_test(failed_control_writes_spare_the_good_copy),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
