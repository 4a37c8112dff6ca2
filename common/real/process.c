/* Who this process is, killing another, and running a program. */
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/real/real.h"

#define MOST_OUTPUT (64 * KIB)
#define FIELDS_FROM_NAME_TO_START_TIME 20
#define EXIT_CHECK_INTERVAL (20 * MILLISECOND)
#define SIGNAL_EXIT_BASE 128

static bool read_small_file(const char *path, char *text, size_t capacity)
{
	int descriptor = open(path, O_RDONLY | O_CLOEXEC);

	if (descriptor < 0)
		return false;
	ssize_t size = read(descriptor, text, capacity - 1);
	close(descriptor);
	text[MAX(size, 0)] = '\0';
	return size > 0;
}

/* Reads 32 hexadecimal digits, with or without dashes. */
static bool read_id(const char *path, uint8_t id[16])
{
	char text[64];
	size_t count = 0;

	if (!read_small_file(path, text, sizeof(text)))
		return false;
	for (const char *next = text; count < 16; next += 2) {
		next += *next == '-';
		if (!isxdigit((unsigned char)next[0]) || !isxdigit((unsigned char)next[1]))
			return false;
		id[count++] = (uint8_t)strtoul((char[]){next[0], next[1], '\0'}, NULL, 16);
	}
	return true;
}

static bool read_start_time(const char *process, uint64_t *start_time)
{
	char path[64], text[1024];

	snprintf(path, sizeof(path), "/proc/%s/stat", process);
	if (!read_small_file(path, text, sizeof(text)))
		return false;
	/* The program's name, in parentheses, may hold anything. */
	const char *field = strrchr(text, ')');
	for (int i = 0; field && i < FIELDS_FROM_NAME_TO_START_TIME; i++)
		field = strchr(field + 1, ' ');
	if (field)
		*start_time = strtoull(field, NULL, 10);
	return field != NULL;
}

struct error *real_identify(struct env *env)
{
	struct stat pid_namespace;
	cpu_set_t allowed;

	if (!read_id("/proc/sys/kernel/random/boot_id", env->process.boot_id) ||
	    !read_start_time("self", &env->process.start_time) ||
	    stat("/proc/self/ns/pid", &pid_namespace) != 0)
		return error_hint(error_new("58030", "could not identify this process"),
				  "Fencing needs /proc to be mounted.");
	env->process.pid = getpid();
	env->process.pid_namespace = pid_namespace.st_ino;
	if (!read_id("/etc/machine-id", env->machine_id))
		memset(env->machine_id, 0, sizeof(env->machine_id));
	gethostname(env->host_name, sizeof(env->host_name) - 1);
	env->memory_size = (size_t)sysconf(_SC_PHYS_PAGES) * (size_t)sysconf(_SC_PAGESIZE);
	env->processors = sched_getaffinity(0, sizeof(allowed), &allowed) == 0
				  ? CPU_COUNT(&allowed)
				  : sysconf(_SC_NPROCESSORS_ONLN);
	return NULL;
}

struct error *real_kill(struct env *env, const struct process_identity *process)
{
	const struct process_identity *self = &env->process;
	struct error *error = NULL;
	uint64_t start_time;
	char name[16];

	if (memcmp(process->boot_id, self->boot_id, sizeof(self->boot_id)) != 0 ||
	    process->pid_namespace != self->pid_namespace)
		return error_new("55000", "process %d is on another host or in another container",
				 process->pid);
	if (process->pid == self->pid)
		return error_new("55000", "process %d is this process", process->pid);
	int handle = pidfd_open(process->pid, 0);
	if (handle < 0)
		return errno == ESRCH
			       ? NULL
			       : error_from_errno(errno, "could not find process %d", process->pid);
	/*
	 * The handle names one process for good, so a check made after opening it cannot go stale.
	 */
	snprintf(name, sizeof(name), "%d", process->pid);
	if (read_start_time(name, &start_time) && start_time == process->start_time &&
	    pidfd_send_signal(handle, SIGKILL, NULL, 0) != 0 && errno != ESRCH)
		error = error_from_errno(errno, "could not kill process %d", process->pid);
	close(handle);
	return error;
}

/* In a process group of its own, so that a time-out ends its children too. */
static int spawn(const struct program *program, int input, int output, pid_t *child)
{
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	sigset_t none, all;

	sigemptyset(&none);
	sigfillset(&all);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &none);
	posix_spawnattr_setsigdefault(&attributes, &all);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK |
						      POSIX_SPAWN_SETSIGDEF);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
	posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
	posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
	int number = posix_spawnp(child, program->arguments[0], &actions, &attributes,
				  (char *const *)program->arguments, environ);
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	return number;
}

struct run {
	struct job job;
	const struct program *program;
	struct bytes output;
	int status;
};

/* Takes what the pipe holds now, up to its capacity. Returns false at its end. */
static bool drain(int pipe, struct bytes *output)
{
	uint8_t buffer[MOST_OUTPUT];
	ssize_t size = read(pipe, buffer, sizeof(buffer));

	if (size > 0)
		bytes_append(output, buffer, MIN((size_t)size, MOST_OUTPUT - output->size));
	return size != 0;
}

static int supervise(struct run *run, pid_t child, int pipe)
{
	nanoseconds deadline = run->program->deadline ? run->program->deadline : NO_DEADLINE;
	struct pollfd watched[] = {{pipe, POLLIN}, {pidfd_open(child, 0), POLLIN}};
	pid_t ended;

	/* The end of the output says nothing: the program may close it, or leave it to a child. */
	while ((ended = waitpid(child, &run->status, WNOHANG)) == 0 && real_now(NULL) < deadline) {
		poll(watched, ARRAY_SIZE(watched), EXIT_CHECK_INTERVAL / MILLISECOND);
		if (!drain(pipe, &run->output))
			watched[0].fd = -1;
	}
	int number = ended < 0 ? errno : 0;
	if (ended == 0) {
		kill(-child, SIGKILL);
		waitpid(child, NULL, 0);
		number = ETIMEDOUT;
	}
	drain(pipe, &run->output);
	if (watched[1].fd >= 0)
		close(watched[1].fd);
	return number;
}

static int run_with_input(struct run *run, int input)
{
	struct slice text = run->program->input;
	int ends[2];
	pid_t child;

	if (text.size && pwrite(input, text.data, text.size, 0) != (ssize_t)text.size)
		return ENOMEM;
	if (pipe2(ends, O_CLOEXEC) != 0)
		return errno;
	fcntl(ends[0], F_SETFL, O_NONBLOCK);
	int number = spawn(run->program, input, ends[1], &child);
	close(ends[1]);
	if (number == 0)
		number = supervise(run, child, ends[0]);
	close(ends[0]);
	return number;
}

static int run_program(struct job *job)
{
	int input = memfd_create("input", MFD_CLOEXEC);

	if (input < 0)
		return errno;
	int number = run_with_input(CONTAINER_OF(job, struct run, job), input);
	close(input);
	return number;
}

struct error *real_run(struct env *env, const struct program *program, int *exit_status,
		       struct bytes *output)
{
	struct run run = {.job.run = run_program, .program = program};
	int number = run_job(&run.job, true, WAIT_PROGRAM);

	if (output)
		bytes_append(output, run.output.data, run.output.size);
	bytes_destroy(&run.output);
	if (number)
		return error_from_errno(number, "could not run \"%s\"", program->arguments[0]);
	*exit_status = WIFEXITED(run.status) ? WEXITSTATUS(run.status)
					     : SIGNAL_EXIT_BASE + WTERMSIG(run.status);
	return NULL;
}
