/* All that a client sends, from its first byte, to a whole instance on a temporary image. */
#include "node/instance.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/support.h"

#define PATIENCE (500 * MILLISECOND)

struct scripted_socket {
	struct socket socket;
	struct slice script;
};

static struct runtime *runtime;
static struct instance *instance;

static struct error *read_script(struct socket *socket, void *data, size_t capacity, size_t *size,
				 const struct wait *wait)
{
	struct slice *script = &CONTAINER_OF(socket, struct scripted_socket, socket)->script;

	*size = MIN(capacity, script->size);
	memcpy(data, script->data, *size);
	*script = slice_of(script->data + *size, script->size - *size);
	return NULL;
}

static struct error *swallow(struct socket *socket, const void *data, size_t size, size_t *written)
{
	*written = size;
	return NULL;
}

static void never_hang_up(struct socket *socket, struct task *task)
{
}

static const struct socket_operations scripted_operations = {
	.read = read_script,
	.try_write = swallow,
	.watch_hangup = never_hang_up,
};

static void abort_on_fatal(void *context, const struct error *reason)
{
	abort();
}

static void start(void *argument)
{
	assert_ok(instance_format_image(false));
	assert_ok(instance_create(
		&(struct instance_options){.listens = true, .on_fatal = abort_on_fatal},
		&instance));
	assert_ok(instance_start(instance));
}

static void start_instance(void)
{
	char *folder = test_folder_create();
	char *image = xasprintf("%s/image", folder);
	struct parameters parameters;

	parameters_init(&parameters);
	assert_ok(parameters_set(&parameters, "image", image));
	assert_ok(parameters_set(&parameters, "auth", "trust"));
	assert_ok(parameters_set(&parameters, "port", "0"));
	assert_ok(parameters_set(&parameters, "workers", "1"));
	assert_ok(parameters_set(&parameters, "db_block_buffers", "2048"));
	runtime = test_runtime_create(1, &parameters);
	test_run(runtime, start, NULL);
	free(image);
	free(folder);
}

/* A statement may rightly run for ever, but it must then be possible to end its session. */
static void end_long_session(void *server)
{
	struct wait wait = {
		.event = WAIT_TIMER, .deadline = deadline_after(PATIENCE), .interruptible = true};

	if (wait_sleep(&wait) == WAKE_TIMED_OUT)
		task_interrupt(server, INTERRUPT_TERMINATE);
}

static void serve(void *socket)
{
	struct task *guard = task_spawn(&(struct task_options){.name = "guard"}, end_long_session,
					task_current());

	connection_serve(&instance->service, socket);
	task_interrupt(guard, INTERRUPT_TERMINATE);
	task_join(guard);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct scripted_socket client = {
		.socket = {.operations = &scripted_operations, .peer = {.host = "127.0.0.1"}},
		.script = slice_of(data, size),
	};

	if (!runtime)
		start_instance();
	test_run(runtime, serve, &client.socket);
	return 0;
}
