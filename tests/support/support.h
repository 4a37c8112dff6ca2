/* What unit tests share: cmocka, a runtime to run in, temporary folders and free ports. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "common/env.h"
#include "common/runtime.h"

/*
 * In place of cmocka_unit_test(body): runs `void body(void **state)` as a task in a fresh runtime
 * of instance 1, with two workers. cmocka's assertions work in any task, but one that fails ends
 * the whole program, with its message. So does a test that takes over a minute.
 */
#define task_test(body)                                                                            \
	{                                                                                          \
#body, run_task_test, NULL, NULL, (void *)(body)                                   \
	}
void run_task_test(void **state);

/* Both free the error. */
#define assert_ok(call) check_error(call, NULL, __FILE__, __LINE__)
#define assert_sqlstate(call, sqlstate) check_error(call, sqlstate, __FILE__, __LINE__)
void check_error(struct error *error, const char *sqlstate, const char *file, int line);

/*
 * For tests with several instances or their own parameters (NULL: the defaults, with two workers).
 * From the main thread. The log goes to stderr if PARASERV_TEST_LOG is set.
 */
struct runtime *test_runtime_create(instance_id instance, const struct parameters *parameters);
void test_runtime_destroy(struct runtime *runtime);
/* From the main thread: runs `function` as a task, and waits for it. */
void test_run(struct runtime *runtime, task_function *function, void *argument);

/* A new folder under $TMPDIR or /var/tmp. It is removed when the program ends, even by a crash. */
char *test_folder_create(void);
/* Removes it now with its contents, and frees the name. */
void test_folder_remove(char *folder);
