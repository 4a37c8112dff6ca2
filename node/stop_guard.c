#include "node/stop_guard.h"

#include "cgs/cgs.h"
#include "common/runtime.h"

#define POLL (100 * MILLISECOND)

/* Enough for a vote, and for a fence agent that works. */
static nanoseconds patience(void)
{
	const struct parameters *parameters = current_parameters();
	int64_t agent = *parameters->fence_agent ? parameters->fence_timeout : 0;

	return (2 * parameters->heartbeat_timeout + agent) * MILLISECOND;
}

/* The next incarnation is entered once the dead are fenced. The recovery after that does end. */
static bool lacks_incarnation(const struct cgs *cgs)
{
	return cgs_is_over(cgs, cgs_incarnation(cgs));
}

static void run_guard(void *argument)
{
	struct stop_guard *guard = argument;

	for (nanoseconds lacked = 0; lacked < patience();) {
		const struct wait poll = {.event = WAIT_TIMER,
					  .deadline = deadline_after(POLL),
					  .interruptible = true};

		if (wait_sleep(&poll) == WAKE_INTERRUPTED)
			return;
		lacked = lacks_incarnation(guard->cgs) ? lacked + POLL : 0;
	}
	guard->has_cut = true;
	guard->cut(guard->context);
}

void stop_guard_start(struct stop_guard *guard)
{
	guard->task = task_spawn(&(struct task_options){.name = "stop guard"}, run_guard, guard);
}

bool stop_guard_finish(struct stop_guard *guard)
{
	task_interrupt(guard->task, INTERRUPT_TERMINATE);
	task_join(guard->task);
	return guard->has_cut;
}
