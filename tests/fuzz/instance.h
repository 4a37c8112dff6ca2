/* A whole instance on a temporary image, which lasts from a target's first input to its exit. */
#pragma once

#include "node/instance.h"
#include "tests/support/support.h"

static struct runtime *runtime;
static struct instance *instance;

static inline void abort_on_fatal(void *context, const struct error *reason)
{
	fail_msg("the instance failed: %s", reason->message);
}

static inline void format_and_start(void *argument)
{
	assert_ok(instance_format_image(false));
	assert_ok(instance_create(
		&(struct instance_options){.listens = true, .on_fatal = abort_on_fatal},
		&instance));
	assert_ok(instance_start(instance));
}

static inline void start_instance(struct parameters *parameters)
{
	char *folder = test_folder_create();
	char *image = xasprintf("%s/image", folder);

	assert_ok(parameters_set(parameters, "image", image));
	assert_ok(parameters_set(parameters, "auth", "trust"));
	assert_ok(parameters_set(parameters, "port", "0"));
	assert_ok(parameters_set(parameters, "workers", "1"));
	assert_ok(parameters_set(parameters, "db_block_buffers", "2048"));
	runtime = test_runtime_create(1, parameters);
	test_run(runtime, format_and_start, NULL);
	free(image);
	free(folder);
}
