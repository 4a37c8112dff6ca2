/* Running and killing programs, and the mistakes that must end a process. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/log.h"
#include "tests/support/support.h"

static struct error *run_shell(const char *script, const char *input, nanoseconds limit,
			       int *status, struct bytes *output)
{
	const char *arguments[] = {"sh", "-c", script, NULL};

	return program_run(
		&(struct program){arguments, slice_of_text(input), deadline_after(limit)}, status,
		output);
}

static void a_program_gets_input_and_gives_its_status(void **state)
{
	struct bytes output = {0};
	int status;

	assert_ok(run_shell("cat; echo oops >&2; exit 2", "action=off\n", 30 * SECOND, &status,
			    &output));
	assert_int_equal(status, 2);
	assert_string_equal(bytes_text(&output), "action=off\noops\n");
	output.size = 0;
	assert_ok(run_shell("head -c 1000000 /dev/zero", "", 30 * SECOND, &status, &output));
	assert_int_equal(output.size, 64 * KIB);
	bytes_destroy(&output);
}

static void a_slow_or_missing_program_is_an_error(void **state)
{
	const char *missing[] = {"/nonexistent/agent", NULL};
	int status;
	struct error *error =
		run_shell("exec >&- 2>&-; sleep 600", "", 20 * MILLISECOND, &status, NULL);

	assert_int_equal(error->number, ETIMEDOUT);
	error_free(error);
	error = program_run(&(struct program){missing}, &status, NULL);
	assert_int_equal(error->number, ENOENT);
	error_free(error);
}

static void kill_victim(void *argument)
{
	struct process_identity victim = *(struct process_identity *)argument;
	struct process_identity namesake = victim, stranger = victim;

	namesake.start_time++;
	stranger.boot_id[0]++;
	assert_ok(process_kill(&namesake));
	assert_sqlstate(process_kill(&stranger), "55000");
	assert_sqlstate(process_kill(&current_env()->process), "55000");
	task_sleep(10 * MILLISECOND);
	assert_int_equal(waitpid(victim.pid, NULL, WNOHANG), 0);

	int status;
	assert_ok(process_kill(&victim));
	assert_int_equal(waitpid(victim.pid, &status, 0), victim.pid);
	assert_int_equal(WTERMSIG(status), SIGKILL);
	assert_ok(process_kill(&victim));
}

static void only_the_named_process_is_killed(void **state)
{
	struct process_identity victim;
	int ends[2];

	assert_int_equal(pipe(ends), 0);
	if (fork() == 0) {
		struct env *env = NULL;

		assert_ok(real_env_create(&(struct real_env_options){0}, &env));
		if (write(ends[1], &env->process, sizeof(env->process)) > 0)
			sleep(60);
		_exit(0);
	}
	assert_int_equal(read(ends[0], &victim, sizeof(victim)), sizeof(victim));
	struct runtime *runtime = test_runtime_create(1, NULL);
	test_run(runtime, kill_victim, &victim);
	test_runtime_destroy(runtime);
}

/* Runs the task in a child process, and returns its wait status and what it logged. */
static int run_in_child(task_function *function, char *log, size_t capacity)
{
	int ends[2], status;

	assert_int_equal(pipe(ends), 0);
	pid_t child = fork();
	if (child == 0) {
		dup2(ends[1], STDERR_FILENO);
		setenv("PARASERV_TEST_LOG", "1", 1);
		test_run(test_runtime_create(1, NULL), function, NULL);
		_exit(0);
	}
	close(ends[1]);
	FILE *stream = fdopen(ends[0], "r");
	log[fread(log, 1, capacity - 1, stream)] = '\0';
	fclose(stream);
	assert_int_equal(waitpid(child, &status, 0), child);
	return status;
}

static void sleep_with_a_latch(void *argument)
{
	struct latch latch = {0};

	latch_acquire(&latch);
	task_sleep(1);
}

static void waiting_with_a_latch_is_caught(void **state)
{
	char log[4096];

	assert_int_equal(WTERMSIG(run_in_child(sleep_with_a_latch, log, sizeof(log))), SIGABRT);
	assert_non_null(strstr(log, "latches_held == 0"));
}

static void log_and_stop(void *argument)
{
	log_and_free(error_hint(error_new("XX001", "two\nlines\x1b"), "Look."), "block %d", 7);
	fatal("redo is lost");
}

static void the_log_escapes_and_fatal_stops(void **state)
{
	char log[4096];

	assert_int_equal(WEXITSTATUS(run_in_child(log_and_stop, log, sizeof(log))), 1);
	assert_non_null(
		strstr(log, "Z [main] ERROR: block 7: two\\nlines\\x1b (XX001) Hint: Look.\n"));
	assert_non_null(strstr(log, "Z [main] FATAL: redo is lost\n"));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		task_test(a_program_gets_input_and_gives_its_status),
		task_test(a_slow_or_missing_program_is_an_error),
		cmocka_unit_test(only_the_named_process_is_killed),
		cmocka_unit_test(waiting_with_a_latch_is_caught),
		cmocka_unit_test(the_log_escapes_and_fatal_stops),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
