#include "tests/storage/fixture.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/view.h"

instance_set fixture_members(const instance_id *instances)
{
	instance_set set = 0;

	for (; *instances != NO_INSTANCE; instances++)
		set |= instance_bit(*instances);
	return set;
}

/* ---- The fixture ---- */

struct fixture *fixture_create(void)
{
	struct fixture *fixture = NEW(struct fixture);

	fixture->folder = test_folder_create();
	fixture->image_path = xasprintf("%s/image", fixture->folder);
	fixture->observer = test_runtime_create(MAX_INSTANCES, NULL);
	parameters_init(&fixture->parameters);
	fixture_set(fixture, "workers", "2");
	fixture_set(fixture, "db_block_buffers", "1024");
	fixture_set(fixture, "log_file_size", "4M");
	fixture_set(fixture, "log_buffer", "1M");
	/* A member that halts closes its connections. No test waits for silence. */
	fixture_set(fixture, "heartbeat_timeout", "20000");
	for (instance_id id = 1; id <= FIXTURE_MEMBERS; id++)
		fixture->members[id] = (struct member){.fixture = fixture, .id = id};
	return fixture;
}

void fixture_crash_all(struct fixture *fixture)
{
	for (instance_id id = 1; id <= FIXTURE_MEMBERS; id++) {
		if (fixture->members[id].runtime)
			member_halt(&fixture->members[id]);
	}
	for (instance_id id = 1; id <= FIXTURE_MEMBERS; id++) {
		if (fixture->members[id].runtime)
			member_crash(&fixture->members[id]);
	}
}

void fixture_destroy(struct fixture *fixture)
{
	fixture_crash_all(fixture);
	test_runtime_destroy(fixture->observer);
	test_folder_remove(fixture->folder);
	free(fixture->image_path);
	free(fixture);
}

void fixture_set(struct fixture *fixture, const char *parameter, const char *value)
{
	assert_ok(parameters_set(&fixture->parameters, parameter, value));
}

/* ---- Starting ---- */

static void call_above(member_function *function, struct member *member)
{
	if (function)
		function(member);
}

static void format(void *argument)
{
	struct fixture *fixture = argument;
	struct image_format_options options = {.thread_size = fixture->parameters.log_file_size};

	assert_ok(image_format(fixture->image_path, &options));
}

static void on_fatal(void *context, const struct error *reason)
{
	const struct member *member = context;

	fail_msg("instance %u has failed: %s", member->id, reason->message);
}

static void join(void *argument)
{
	struct member *member = argument;

	assert_ok(cgs_start(member->cgs));
	call_above(member->fixture->above.open, member);
	cgs_announce_open(member->cgs);
}

static void launch(void *argument)
{
	struct member *member = argument;
	const char *path = member->fixture->image_path;

	assert_ok(image_open(path, 0, &member->image));
	const struct cgs_options options = {
		.self = member->id,
		.image = member->image->file,
		.voting_offset = member->image->header.voting_offset,
		.lock_path = path,
		.client_host = "127.0.0.1",
		.on_fatal = on_fatal,
		.context = member,
	};

	member->cgs = cgs_create(member->runtime, &options);
	member->dlm = dlm_create(member->runtime, member->cgs);
	assert_ok(blocks_create(member->image, &member->blocks));
	member->fusion = cachefusion_create(member->cgs, member->dlm, member->blocks);
	call_above(member->fixture->above.create, member);
	dlm_start(member->dlm);
	blocks_start(member->blocks);
	cachefusion_start(member->fusion);
	member->starter = task_spawn(&(struct task_options){.name = "starter"}, join, member);
}

static void await_start(void *argument)
{
	struct member *member = argument;

	task_join(member->starter);
}

void fixture_start(struct fixture *fixture, instance_set members)
{
	if (!fixture->formatted)
		test_run(fixture->observer, format, fixture);
	fixture->formatted = true;
	FOR_EACH_INSTANCE(id, members) {
		struct member *member = &fixture->members[id];

		assert_null(member->runtime);
		member->runtime = test_runtime_create(id, &fixture->parameters);
		test_run(member->runtime, launch, member);
	}
	FOR_EACH_INSTANCE(id, members)
		test_run(fixture->members[id].runtime, await_start, &fixture->members[id]);
	fixture_settle(fixture);
}

static void await_members(struct member *member, void *argument)
{
	const instance_set *members = argument;
	struct cgs_membership membership = {0};

	while (membership.members != *members)
		assert_ok(cgs_wait_stable(member->cgs, membership.incarnation, &membership));
}

void fixture_settle(struct fixture *fixture)
{
	instance_set running = 0;

	for (instance_id id = 1; id <= FIXTURE_MEMBERS; id++) {
		if (fixture->members[id].runtime)
			running |= instance_bit(id);
	}
	FOR_EACH_INSTANCE(id, running)
		member_run(&fixture->members[id], await_members, &running);
}

/* ---- Stopping ---- */

static void halt(void *argument)
{
	struct member *member = argument;

	cachefusion_stop(member->fusion);
	dlm_stop(member->dlm);
	cgs_stop(member->cgs);
	call_above(member->fixture->above.stop, member);
	blocks_stop(member->blocks);
}

static void leave(void *argument)
{
	struct member *member = argument;

	call_above(member->fixture->above.stop, member);
	assert_ok(cachefusion_close(member->fusion));
	cachefusion_stop(member->fusion);
	dlm_stop(member->dlm);
	assert_ok(cgs_leave(member->cgs));
	blocks_stop(member->blocks);
}

static void destroy(void *argument)
{
	struct member *member = argument;

	call_above(member->fixture->above.destroy, member);
	cachefusion_destroy(member->fusion);
	blocks_destroy(member->blocks);
	dlm_destroy(member->dlm);
	cgs_destroy(member->cgs);
	image_close(member->image);
}

void member_halt(struct member *member)
{
	if (!member->halted)
		test_run(member->runtime, halt, member);
	member->halted = true;
}

void member_crash(struct member *member)
{
	member_halt(member);
	test_run(member->runtime, destroy, member);
	test_runtime_destroy(member->runtime);
	*member = (struct member){.fixture = member->fixture, .id = member->id};
}

void member_leave(struct member *member)
{
	test_run(member->runtime, leave, member);
	member->halted = true;
	member_crash(member);
}

/* ---- Looking into a member ---- */

struct member_call {
	struct member *member;
	void (*function)(struct member *member, void *argument);
	void *argument;
};

static void run_call(void *argument)
{
	struct member_call *call = argument;

	call->function(call->member, call->argument);
}

void member_run(struct member *member, void (*function)(struct member *member, void *argument),
		void *argument)
{
	test_run(member->runtime, run_call, &(struct member_call){member, function, argument});
}

int64_t member_statistic(struct member *member, enum statistic statistic)
{
	return stat_of_runtime(member->runtime, statistic);
}

struct row_counter {
	struct view_sink sink;
	const char *view_name, *column_name, *value;
	const struct view *view;
	size_t column;
	size_t count;
};

static void count_row(struct view_sink *sink, const struct view_value *values, size_t count)
{
	struct row_counter *counter = CONTAINER_OF(sink, struct row_counter, sink);
	struct view_value value = values[counter->column];
	char number[32];

	assert_int_equal(count, counter->view->column_count);
	if (value.is_null)
		return;
	if (counter->view->columns[counter->column].type != VIEW_TEXT) {
		(void)snprintf(number, sizeof(number), "%" PRId64, value.integer);
		value.text = number;
	}
	counter->count += strcmp(value.text, counter->value) == 0;
}

static void count_rows(void *argument)
{
	struct row_counter *counter = argument;
	const struct view *view = view_find(counter->view_name);

	ASSERT(view);
	counter->view = view;
	while (strcmp(view->columns[counter->column].name, counter->column_name) != 0)
		assert_true(++counter->column < view->column_count);
	view->scan(view->context, &counter->sink);
}

size_t member_count_rows(struct member *member, const char *view, const char *column,
			 const char *value)
{
	struct row_counter counter = {{count_row}, view, column, value};

	test_run(member->runtime, count_rows, &counter);
	return counter.count;
}

/* ---- Looking at the disk ---- */

struct disk_access {
	struct fixture *fixture;
	block_address address;
	const void *source; /* or NULL to read */
	void *destination;
	uint64_t damaged;
};

static void access_block(void *argument)
{
	struct disk_access *access = argument;
	void *block = xaligned(IO_ALIGNMENT, BLOCK_SIZE);
	struct image *image;

	assert_ok(image_open(access->fixture->image_path, 0, &image));
	uint64_t offset = image_block_offset(image, access->address);

	if (access->source) {
		memcpy(block, access->source, BLOCK_SIZE);
		assert_ok(file_write(image->file, offset, block, BLOCK_SIZE, 0, WAIT_DATA_WRITE));
	} else {
		assert_ok(
			file_read(image->file, offset, block, BLOCK_SIZE, 0, WAIT_SEQUENTIAL_READ));
		memcpy(access->destination, block, BLOCK_SIZE);
	}
	image_close(image);
	free(block);
}

void fixture_read_block(struct fixture *fixture, block_address address, void *block)
{
	test_run(fixture->observer, access_block,
		 &(struct disk_access){fixture, address, .destination = block});
}

void fixture_write_block(struct fixture *fixture, block_address address, const void *block)
{
	test_run(fixture->observer, access_block,
		 &(struct disk_access){fixture, address, .source = block});
}

void fixture_tear_block(struct fixture *fixture, block_address address)
{
	uint8_t block[BLOCK_SIZE];

	fixture_read_block(fixture, address, block);
	memset(block + BLOCK_SIZE / 2, 0xA5, BLOCK_SIZE / 2);
	fixture_write_block(fixture, address, block);
}

static void scan(void *argument)
{
	struct disk_access *access = argument;
	struct image_scan results = {0};
	struct image *image;

	assert_ok(image_open(access->fixture->image_path, FILE_READ_ONLY, &image));
	assert_ok(image_scan(image, &results));
	image_close(image);
	access->damaged = results.damaged;
}

uint64_t fixture_count_damage(struct fixture *fixture)
{
	struct disk_access access = {.fixture = fixture};

	test_run(fixture->observer, scan, &access);
	return access.damaged;
}
