/*
 * All that a client sends, from its first byte, to a whole instance. No client begins with an 's',
 * so that letter is taken off, and means that the instance asks for a password.
 */
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/instance.h"
#include "tests/fuzz/script.h"

#define PATIENCE (500 * MILLISECOND)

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
	bool needs_password = size > 0 && data[0] == 's';
	struct scripted_socket client =
		scripted_socket(slice_of(data + needs_password, size - needs_password));

	if (!runtime) {
		struct parameters parameters;

		parameters_init(&parameters);
		start_instance(&parameters);
	}
	instance->service.access.needs_password = needs_password;
	test_run(runtime, serve, &client.socket);
	return 0;
}
