#include "tests/support/support.h"

#include <fcntl.h>
#include <ftw.h>
#include <spawn.h>
#include <stdio.h>
#include <unistd.h>

#include "common/scheduler.h"

#define TEST_SECONDS 60

void check_error(struct error *error, const char *sqlstate, const char *file, int line)
{
	bool as_expected = sqlstate ? error_is(error, sqlstate) : !error;
	char story[1024] = "";

	if (!as_expected)
		snprintf(story, sizeof(story), "expected %s, got %s %s",
			 sqlstate ? sqlstate : "success", error ? error->sqlstate : "success",
			 error ? error->message : "");
	error_free(error);
	_assert_true(as_expected, story, file, line);
}

static const char *temporary_root(void)
{
	const char *folder = getenv("TMPDIR");

	return folder ? folder : "/var/tmp";
}

struct runtime *test_runtime_create(instance_id instance, const struct parameters *parameters)
{
	struct real_env_options options = {
		.log_to_stderr = getenv("PARASERV_TEST_LOG") != NULL,
		.temporary_folder = temporary_root(),
	};
	struct parameters defaults;
	struct runtime *runtime = NULL;
	struct env *env = NULL;

	/* cmocka cannot jump from a task back to the main thread, but it can say why and abort. */
	if (!getenv("CMOCKA_TEST_ABORT"))
		setenv("CMOCKA_TEST_ABORT", "1", 1);
	parameters_init(&defaults);
	defaults.workers = 2;
	assert_ok(real_env_create(&options, &env));
	assert_ok(runtime_create(env, instance, parameters ? parameters : &defaults, &runtime));
	return runtime;
}

void test_runtime_destroy(struct runtime *runtime)
{
	struct env *env = runtime->env;

	alarm(TEST_SECONDS);
	runtime_destroy(runtime);
	alarm(0);
	real_env_destroy(env);
}

struct plain_call {
	task_function *function;
	void *argument;
};

static struct error *make_plain_call(void *argument)
{
	struct plain_call *call = argument;

	call->function(call->argument);
	return NULL;
}

void test_run(struct runtime *runtime, task_function *function, void *argument)
{
	alarm(TEST_SECONDS);
	assert_ok(runtime_call(runtime, make_plain_call, &(struct plain_call){function, argument}));
	alarm(0);
}

static void run_test_body(void *body)
{
	void *state = NULL;

	((CMUnitTestFunction)body)(&state);
}

void run_task_test(void **state)
{
	struct runtime *runtime = test_runtime_create(1, NULL);

	test_run(runtime, run_test_body, *state);
	test_runtime_destroy(runtime);
}

/* Starts a process that removes the folder when its input ends, which is when this program does. */
static void remove_at_exit(char *folder)
{
	char *arguments[] = {"sh", "-c", "read -r nothing; rm -rf -- \"$0\"", folder, NULL};
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	int ends[2];
	pid_t child;

	assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[0], STDIN_FILENO);
	posix_spawn_file_actions_addclosefrom_np(&actions, STDOUT_FILENO);
	assert_int_equal(posix_spawnp(&child, "sh", &actions, &attributes, arguments, environ), 0);
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	close(ends[0]);
}

char *test_folder_create(void)
{
	char *folder = xasprintf("%s/paraserv-test-XXXXXX", temporary_root());

	assert_non_null(mkdtemp(folder));
	remove_at_exit(folder);
	return folder;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
	return remove(path);
}

void test_folder_remove(char *folder)
{
	assert_int_equal(nftw(folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS), 0);
	free(folder);
}
