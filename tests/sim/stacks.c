#include "tests/sim/stacks.h"

#include <execinfo.h>
#include <inttypes.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/scheduler.h"
#include "tests/sim/process.h"

#define MOST_FRAMES 32
#define SIGNAL_STACK (256 * KIB)
#define SAVED_FRAME_POINTER 5 /* its place among the registers that context.c pushes */

extern const char __executable_start[], etext[];

static void print_frames(void *const *frames, size_t count)
{
	char program[32], addresses[MOST_FRAMES][20];
	char *arguments[MOST_FRAMES + 4] = {"addr2line", "-fipse", program};
	size_t used = 3;
	pid_t child;

	snprintf(program, sizeof(program), "/proc/%d/exe", getpid());
	for (size_t i = 0; i < count; i++) {
		const char *address = frames[i];

		snprintf(addresses[i], sizeof(addresses[i]), "%tx",
			 address - 1 - __executable_start);
		if (address > __executable_start && address < etext)
			arguments[used++] = addresses[i];
	}
	fflush(stdout);
	if (used > 3 && posix_spawnp(&child, arguments[0], NULL, NULL, arguments, environ) == 0)
		waitpid(child, NULL, 0);
}

static void print_parked_stack(const struct task *task)
{
#ifndef CONTEXT_PORTABLE
	void **frame = ((void ***)task->context.stack_pointer)[SAVED_FRAME_POINTER];
	void *frames[MOST_FRAMES];
	size_t count = 0;

	for (; count < MOST_FRAMES &&
	       (uintptr_t)frame - (uintptr_t)task->stack.base < task->stack.size;
	     frame = frame[0])
		frames[count++] = frame[1];
	print_frames(frames, count);
#endif
}

static void print_task(const struct process *process, const struct task *task)
{
	enum wait_event event = counter_read(&task->last_wait.event);

	if (task->state == TASK_AWAKE || strcmp(wait_event_class(event), "Idle") == 0)
		return;
	nanoseconds waited = process->clock - counter_read(&task->last_wait.started);
	printf("-- instance %u, task %s: %s (%" PRId64 ", %" PRId64 ") for %.3f s\n", process->node,
	       task->name, wait_event_name(event), counter_read(&task->last_wait.p1),
	       counter_read(&task->last_wait.p2), (double)waited / SECOND);
	if (waited > SECOND)
		print_parked_stack(task);
}

void print_all_tasks(void)
{
	void *frames[MOST_FRAMES];

	LIST_FOR_EACH(process, &scheduling.processes, struct process, link) {
		LIST_FOR_EACH(task, &process->runtime->tasks, struct task, runtime_link)
			print_task(process, task);
	}
	printf("-- running: %s\n", running_task ? running_task->name : "an event");
	print_frames(frames, backtrace(frames, MOST_FRAMES));
}

static void on_crash(int number)
{
	violation("%s in task %s", number == SIGPROF ? "an endless loop" : strsignal(number),
		  running_task ? running_task->name : "none");
}

void catch_crashes(unsigned seconds)
{
	static const int signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGPROF};
	struct sigaction action = {.sa_handler = on_crash, .sa_flags = SA_ONSTACK | SA_RESETHAND};

	sigaltstack(&(stack_t){.ss_sp = stack_map(SIGNAL_STACK).base, .ss_size = SIGNAL_STACK},
		    NULL);
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		sigaction(signals[i], &action, NULL);
	setitimer(ITIMER_PROF, &(struct itimerval){.it_value.tv_sec = seconds}, NULL);
}
