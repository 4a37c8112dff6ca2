/* Three whole instances in one process, which works only because no layer has global state. */
#include "node/instance.h"
#include "tests/support/support.h"

#define MEMBERS 3

struct member {
	struct runtime *runtime;
	struct instance *instance;
	struct sql_client client;
	const char *statement;
	struct bytes rows; /* as psql -At prints them */
};

static struct error *ignore_columns(struct sql_client *client, const struct sql_column *columns,
				    size_t count)
{
	return NULL;
}

static struct error *keep_row(struct sql_client *client, const struct slice *fields, size_t count)
{
	struct bytes *rows = &CONTAINER_OF(client, struct member, client)->rows;

	for (size_t i = 0; i < count; i++) {
		bytes_append(rows, fields[i].data, fields[i].size);
		bytes_append_byte(rows, i + 1 < count ? '|' : '\n');
	}
	return NULL;
}

static struct error *ignore_tag(struct sql_client *client, const char *tag)
{
	return NULL;
}

static void ignore_notice(struct sql_client *client, const char *severity,
			  const struct error *notice)
{
}

static const struct sql_client_methods methods = {
	.columns = ignore_columns,
	.row = keep_row,
	.complete = ignore_tag,
	.notice = ignore_notice,
};

static void run_statement(void *argument)
{
	struct member *member = argument;
	struct sql_login identity = {1, FIRST_USER, DATABASE_NAME, &member->client};
	struct sql_session *session;

	assert_ok(sql_session_open(member->instance->sql, &identity, &session));
	assert_ok(sql_run(session, member->statement));
	sql_session_close(session);
}

static const char *run(struct member *member, const char *statement)
{
	member->statement = statement;
	member->rows.size = 0;
	test_run(member->runtime, run_statement, member);
	return bytes_text(&member->rows);
}

static void fail_on_eviction(void *context, const struct error *reason)
{
	fail_msg("an instance failed: %s", reason->message);
}

static void format(void *argument)
{
	assert_ok(instance_format_image(false));
}

static void start(void *argument)
{
	struct member *member = argument;

	assert_ok(instance_create(&(struct instance_options){.on_fatal = fail_on_eviction},
				  &member->instance));
	assert_ok(instance_start(member->instance));
}

static void leave(void *argument)
{
	struct member *member = argument;

	assert_ok(instance_stop(member->instance));
	instance_destroy(member->instance);
}

static void crash(void *argument)
{
	instance_destroy(((struct member *)argument)->instance);
}

static void create_member(struct member *member, instance_id id, const char *folder)
{
	char *image = xasprintf("%s/image", folder);
	struct parameters parameters;

	parameters_init(&parameters);
	assert_ok(parameters_set(&parameters, "image", image));
	assert_ok(parameters_set(&parameters, "workers", "2"));
	assert_ok(parameters_set(&parameters, "db_block_buffers", "1024"));
	assert_ok(parameters_set(&parameters, "log_file_size", "4M"));
	*member = (struct member){.runtime = test_runtime_create(id, &parameters),
				  .client = {&methods}};
	free(image);
}

static void end_member(struct member *member, task_function *how)
{
	test_run(member->runtime, how, member);
	test_runtime_destroy(member->runtime);
	bytes_destroy(&member->rows);
}

static void three_instances_share_a_table_and_survive_a_crash(void **state)
{
	char *folder = test_folder_create();
	struct member members[MEMBERS + 1];

	for (instance_id id = 1; id <= MEMBERS; id++) {
		create_member(&members[id], id, folder);
		if (id == 1)
			test_run(members[id].runtime, format, NULL);
		test_run(members[id].runtime, start, &members[id]);
	}
	assert_string_equal(run(&members[2], "select inst_id, status from gv$instance order by 1"),
			    "1|OPEN\n2|OPEN\n3|OPEN\n");

	run(&members[1], "create table counter (id int primary key, value int)");
	run(&members[2], "insert into counter values (1, 0)");
	for (unsigned turn = 0; turn < 30; turn++)
		run(&members[1 + turn % MEMBERS], "update counter set value = value + 1");
	assert_string_equal(run(&members[1], "select value from counter"), "30\n");

	end_member(&members[3], crash);
	assert_string_equal(run(&members[2], "select value from counter where id = 1"), "30\n");
	create_member(&members[3], 3, folder);
	test_run(members[3].runtime, start, &members[3]);
	end_member(&members[1], leave);
	end_member(&members[2], leave);
	assert_string_equal(run(&members[3], "select value from counter"), "30\n");
	end_member(&members[3], leave);
	test_folder_remove(folder);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(three_instances_share_a_table_and_survive_a_crash),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
