/* Files through the real env. */
#include <errno.h>
#include <liburing.h>

#include "common/statistics.h"
#include "common/task.h"
#include "tests/support/support.h"

#define BLOCKS 300
#define EVENT WAIT_FILE_OPERATION

static struct file *open_in(const char *folder, unsigned flags)
{
	char *path = xasprintf("%s/file", folder);
	struct file *file = NULL;

	assert_ok(file_open(path, flags, &file));
	free(path);
	return file;
}

static bool try_lock(struct file *file, uint64_t offset)
{
	bool held = false, locked = false;

	assert_ok(file_test_lock(file, offset, 1, &held));
	assert_ok(file_try_lock(file, offset, 1, &locked));
	assert_int_not_equal(held, locked);
	return locked;
}

/* Returns how many transfers went through io_uring. */
static int64_t write_and_read(struct file *file)
{
	int64_t before = stat_of_task(task_current(), STAT_RING_TRANSFERS);
	uint8_t *written = xaligned(IO_ALIGNMENT, BLOCKS * IO_ALIGNMENT);
	uint8_t *read = xaligned(IO_ALIGNMENT, BLOCKS * IO_ALIGNMENT);
	struct io_extent extents[BLOCKS];

	random_bytes(written, BLOCKS * IO_ALIGNMENT);
	/* A run too long for one vectored call, then blocks in falling order. */
	for (size_t i = 0; i < BLOCKS; i++) {
		size_t offset = (i < 200 ? i : BLOCKS + 199 - i) * IO_ALIGNMENT;

		extents[i] = (struct io_extent){offset, written + offset, IO_ALIGNMENT};
	}
	assert_ok(file_allocate(file, 0, BLOCKS * IO_ALIGNMENT));
	assert_ok(file_write_many(file, extents, BLOCKS, 0, EVENT));
	assert_ok(file_sync(file, EVENT));
	written[0]++;
	assert_ok(file_write(file, 0, written, IO_ALIGNMENT, IO_DURABLE, EVENT));
	assert_ok(file_read(file, 0, read, BLOCKS * IO_ALIGNMENT, 0, EVENT));
	assert_memory_equal(read, written, BLOCKS * IO_ALIGNMENT);
	assert_sqlstate(file_read(file, IO_ALIGNMENT, read, BLOCKS * IO_ALIGNMENT, 0, EVENT),
			"58030");
	free(written);
	free(read);
	return stat_of_task(task_current(), STAT_RING_TRANSFERS) - before;
}

static bool system_has_rings(void)
{
	struct io_uring ring;

	if (io_uring_queue_init(1, &ring, 0) != 0)
		return false;
	bool is_recent = io_uring_register_iowq_max_workers(&ring, (unsigned[]){0, 0}) == 0;

	io_uring_queue_exit(&ring);
	return is_recent;
}

static void only_the_holder_of_a_lock_writes_asynchronously(void **state)
{
	const int reads = 2, writes = 2 + 100 + 1;
	char *folder = test_folder_create();
	struct file *file = open_in(folder, FILE_CREATE | FILE_DIRECT);
	bool rings = file->is_direct && system_has_rings();

	assert_int_equal(write_and_read(file), rings ? reads : 0);
	assert_true(try_lock(file, 1));
	assert_int_equal(write_and_read(file), rings ? reads + writes : 0);
	assert_ok(file_unlock(file, 1, 1));
	assert_int_equal(write_and_read(file), rings ? reads : 0);
	file_close(file);
	test_folder_remove(folder);
}

static void transfer_without_rings(void *argument)
{
	char *folder = test_folder_create();
	struct file *file = open_in(folder, FILE_CREATE | FILE_DIRECT);

	assert_true(try_lock(file, 1));
	assert_int_equal(write_and_read(file), 0);
	file_close(file);
	test_folder_remove(folder);
}

static void threads_can_do_all_transfers(void **state)
{
	struct parameters parameters;

	parameters_init(&parameters);
	parameters.disk_asynch_io = false;
	struct runtime *runtime = test_runtime_create(1, &parameters);

	test_run(runtime, transfer_without_rings, NULL);
	test_runtime_destroy(runtime);
}

static void files_grow_with_zeroes_and_never_shrink(void **state)
{
	struct file *file;
	uint64_t size;
	char text[8];

	assert_ok(file_open_temporary(&file));
	assert_ok(file_write(file, 0, "abc", 3, 0, EVENT));
	assert_sqlstate(file_read(file, 0, text, 4, 0, EVENT), "58030");
	assert_ok(file_allocate(file, 0, 8));
	assert_ok(file_allocate(file, 0, 2));
	assert_ok(file_size(file, &size));
	assert_int_equal(size, 8);
	assert_ok(file_read(file, 0, text, 8, 0, EVENT));
	assert_memory_equal(text, "abc\0\0\0\0\0", 8);
	file_close(file);
}

static void assert_open_fails(const char *path, unsigned flags, int number)
{
	struct file *file;
	struct error *error = file_open(path, flags, &file);

	assert_non_null(error);
	assert_int_equal(error->number, number);
	error_free(error);
}

static void opening_says_why_it_fails(void **state)
{
	char *folder = test_folder_create();
	char *path = xasprintf("%s/file", folder);

	assert_open_fails(path, 0, ENOENT);
	assert_open_fails(folder, FILE_READ_ONLY, EISDIR);
	file_close(open_in(folder, FILE_CREATE | FILE_EXCLUSIVE));
	assert_open_fails(path, FILE_CREATE | FILE_EXCLUSIVE, EEXIST);
	struct file *file = open_in(folder, FILE_READ_ONLY);
	assert_sqlstate(file_write(file, 0, "x", 1, 0, EVENT), "58030");
	file_close(file);
	free(path);
	test_folder_remove(folder);
}

static void locks_belong_to_the_open_file(void **state)
{
	char *folder = test_folder_create();
	struct file *first = open_in(folder, FILE_CREATE), *second = open_in(folder, 0);

	assert_memory_equal(&first->identity, &second->identity, sizeof(first->identity));
	assert_true(try_lock(first, 1));
	assert_false(try_lock(second, 1));
	assert_true(try_lock(second, 2));
	assert_ok(file_unlock(second, 2, 1));
	assert_true(try_lock(first, 2));
	file_close(first);
	assert_true(try_lock(second, 1));
	file_close(second);
	test_folder_remove(folder);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		task_test(only_the_holder_of_a_lock_writes_asynchronously),
		cmocka_unit_test(threads_can_do_all_transfers),
		task_test(files_grow_with_zeroes_and_never_shrink),
		task_test(opening_says_why_it_fails),
		task_test(locks_belong_to_the_open_file),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
