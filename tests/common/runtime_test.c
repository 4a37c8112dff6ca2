/* Parameters, the SGA, views and the independence of runtimes. */
#include <inttypes.h>
#include <sys/shm.h>

#include "common/scn.h"
#include "common/sga.h"
#include "common/statistics.h"
#include "common/view.h"
#include "tests/support/support.h"

struct rows {
	struct view_sink sink;
	const struct view *view;
	struct bytes text;
};

static void collect(struct view_sink *sink, const struct view_value *values, size_t count)
{
	struct rows *rows = CONTAINER_OF(sink, struct rows, sink);

	assert_int_equal(count, rows->view->column_count);
	for (size_t i = 0; i < count; i++) {
		enum view_type type = rows->view->columns[i].type;

		if (values[i].is_null)
			bytes_append_text(&rows->text, "null|");
		else if (type == VIEW_TEXT)
			bytes_printf(&rows->text, "%s|", values[i].text);
		else
			bytes_printf(&rows->text, "%" PRId64 "|",
				     type == VIEW_BOOLEAN ? values[i].boolean : values[i].integer);
	}
	bytes_append_byte(&rows->text, '\n');
}

static char *scan(const char *name)
{
	struct rows rows = {{collect}, view_find(name)};

	assert_non_null(rows.view);
	rows.view->scan(rows.view->context, &rows.sink);
	return bytes_text(&rows.text);
}

static void assert_view_has(const char *name, const char *part)
{
	char *text = scan(name);

	if (!strstr(text, part))
		fail_msg("no \"%s\" in %s:\n%s", part, name, text);
	free(text);
}

static void parameters_refuse_bad_names_and_values(void **state)
{
	static const char *const bad[] = {
		"", "x", "0", "257", "1K", "4 4", "99999999999999999999", "9000000000000G"};
	struct parameters parameters;

	parameters_init(&parameters);
	assert_ok(parameters_set(&parameters, "IO_Threads", "3"));
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_sqlstate(parameters_set(&parameters, "io_threads", bad[i]), "22023");
	assert_int_equal(parameters.io_threads, 3);
	struct error *error = parameters_set(&parameters, "wokrers", "1");
	assert_string_equal(error->hint, "The nearest valid name is \"workers\".");
	assert_sqlstate(error, "42704");
}

static void every_parameter_reads_back_its_own_text(void **state)
{
	const struct parameter_definition *definition;
	struct parameters defaults, copy;
	char text[PARAMETER_TEXT_SIZE];

	parameters_init(&defaults);
	memset(&copy, 0, sizeof(copy));
	for (size_t i = 0; (definition = parameter_at(i)); i++) {
		parameter_format(&defaults, definition, text);
		assert_ok(parameters_set(&copy, definition->name, text));
	}
	assert_memory_equal(&copy, &defaults, sizeof(copy));
}

static void declared_names_are_unique(void **state)
{
	for (int i = 0; i < STATISTIC_COUNT; i++) {
		for (int j = 0; j < i; j++)
			assert_string_not_equal(stat_name(i), stat_name(j));
	}
	for (int i = 0; i < WAIT_EVENT_COUNT; i++) {
		for (int j = 0; j < i; j++)
			assert_string_not_equal(wait_event_name(i), wait_event_name(j));
	}
}

static void the_sga_is_shared_memory_that_leaves_no_orphan(void **state)
{
	void *small, *large, *again;
	struct shmid_ds segment;

	assert_ok(sga_allocate(SGA_SHARED_POOL, "rows", 10, &small));
	assert_ok(sga_allocate(SGA_SHARED_POOL, "rows", 8 * KIB, &again));
	assert_ok(sga_allocate(SGA_BUFFER_CACHE, "blocks", 3 * MIB, &large));
	assert_int_equal((uintptr_t)again % IO_ALIGNMENT, 0);
	assert_int_equal(((uint8_t *)large)[3 * MIB - 1], 0);
	assert_sqlstate(sga_allocate(SGA_LARGE_POOL, "all", SIZE_MAX / 4, &again), "53200");
	assert_view_has("v$sgastat", "shared pool|rows|8202|\nbuffer cache|blocks|3145728|\n");
	assert_view_has("v$sga", "Database Buffers|3145728|");

	char *segments = scan("v$sga_segment");
	assert_int_equal(shmctl((int)strtol(segments, NULL, 10), IPC_STAT, &segment), 0);
	assert_true(segment.shm_perm.mode & SHM_DEST);
	free(segments);
}

static void idle(void *argument)
{
	wait_sleep(&(struct wait){.event = WAIT_PROGRAM, .interruptible = true});
}

static void views_show_live_state(void **state)
{
	struct task_options options = {"IDLE", "does nothing", ON_THIS_WORKER};
	struct task *daemon = task_spawn(&options, idle, NULL);

	while (!task_current_wait(daemon).waiting)
		task_yield();
	assert_view_has("v$bgprocess", "IDLE|does nothing|0|external program|");
	task_interrupt(daemon, INTERRUPT_TERMINATE);
	task_join(daemon);
	assert_view_has("v$system_event", "external program|1|0|");
	assert_view_has("v$sysstat", "|tasks started|1|");
	assert_view_has("v$parameter", "|workers|2|0|0|");
	assert_view_has("v$fixed_table", "gv$latch|VIEW|6|");
	assert_view_has("v$latch", "|sga allocation|0|0|0|");
	assert_null(view_find("v$nothing"));
}

static void advance_own_clock(void *argument)
{
	assert_int_equal(scn_current(), SCN_NONE);
	scn_observe(100 * (scn_t)current_instance());
	scn_observe(5);
	*(scn_t *)argument = scn_next();
}

static void runtimes_in_one_process_share_nothing(void **state)
{
	struct runtime *runtimes[3];
	scn_t drawn;

	for (instance_id id = 1; id <= 3; id++)
		runtimes[id - 1] = test_runtime_create(id, NULL);
	for (instance_id id = 1; id <= 3; id++) {
		test_run(runtimes[id - 1], advance_own_clock, &drawn);
		assert_int_equal(drawn, 100 * id + 1);
		test_runtime_destroy(runtimes[id - 1]);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(parameters_refuse_bad_names_and_values),
		cmocka_unit_test(every_parameter_reads_back_its_own_text),
		cmocka_unit_test(declared_names_are_unique),
		task_test(the_sga_is_shared_memory_that_leaves_no_orphan),
		task_test(views_show_live_state),
		cmocka_unit_test(runtimes_in_one_process_share_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
