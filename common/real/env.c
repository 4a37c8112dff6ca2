/* The operating system's env: its table, clocks and log. */
#include <errno.h>
#include <event2/thread.h>
#include <fcntl.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "common/real/real.h"

static nanoseconds read_clock(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec * SECOND + now.tv_nsec;
}

nanoseconds real_now(struct env *env)
{
	return read_clock(CLOCK_MONOTONIC);
}

static int64_t real_wall_time(struct env *env)
{
	return read_clock(CLOCK_REALTIME) / MICROSECOND;
}

static void real_random(struct env *env, void *buffer, size_t size)
{
	for (size_t done = 0; done < size;) {
		ssize_t piece = getrandom((uint8_t *)buffer + done, size - done, 0);

		ASSERT(piece >= 0 || errno == EINTR);
		done += MAX(piece, 0);
	}
}

static void real_log(struct env *env, const char *line, size_t size)
{
	struct real_env *real = real_env_of(env);
	bool logged = real->log_descriptor >= 0 &&
		      write(real->log_descriptor, line, size) == (ssize_t)size;
	bool lost = real->log_descriptor >= 0 && !logged;

	/* If that fails too, there is nowhere left to say so. */
	if ((real->log_to_stderr || lost) && write(STDERR_FILENO, line, size) < 0)
		return;
}

static void real_stop(struct env *env)
{
	_exit(EXIT_FAILURE);
}

static const struct env_operations real_operations = {
	.now = real_now,
	.wall_time = real_wall_time,
	.random = real_random,
	.thread_start = real_thread_start,
	.thread_poll = real_thread_poll,
	.thread_wake = real_thread_wake,
	.thread_join = real_thread_join,
	.listen = real_listen,
	.connect = real_connect,
	.open = real_open,
	.open_temporary = real_open_temporary,
	.map_shared = real_map_shared,
	.unmap_shared = real_unmap_shared,
	.kill = real_kill,
	.run = real_run,
	.log = real_log,
	.trace = real_trace,
	.stop = real_stop,
};

/* The usual soft limit of 1024 would be reached by a few hundred sessions. */
static void raise_descriptor_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
		limit.rlim_cur = MAX(limit.rlim_cur, MIN(limit.rlim_max, 256 * KIB));
		setrlimit(RLIMIT_NOFILE, &limit);
	}
}

static struct error *prepare(struct real_env *real, const struct real_env_options *options)
{
	if (evthread_use_pthreads() != 0)
		return error_new("58000", "libevent was built without threads");
	raise_descriptor_limit();
	if (options->log_path) {
		real->log_descriptor =
			open(options->log_path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
		if (real->log_descriptor < 0)
			return error_from_errno(errno, "could not open \"%s\"", options->log_path);
	}
	return real_identify(&real->env);
}

struct error *real_env_create(const struct real_env_options *options, struct env **created)
{
	struct real_env *real = NEW(struct real_env);

	real->env.operations = &real_operations;
	real->log_descriptor = -1;
	real->log_to_stderr = options->log_to_stderr;
	real->temporary_folder =
		xstrdup(options->temporary_folder ? options->temporary_folder : "/var/tmp");
	real->env.keeps_traces = options->trace_folder != NULL;
	real->trace_folder = options->trace_folder ? xstrdup(options->trace_folder) : NULL;
	list_init(&real->threads);
	pool_init(&real->bulk, "bulk i/o");
	pool_init(&real->urgent, "urgent i/o");

	struct error *error = prepare(real, options);
	if (error) {
		real_env_destroy(&real->env);
		return error;
	}
	*created = &real->env;
	return NULL;
}

void real_env_destroy(struct env *env)
{
	struct real_env *real = real_env_of(env);

	pool_destroy(&real->bulk);
	pool_destroy(&real->urgent);
	real_threads_destroy(real);
	if (real->log_descriptor >= 0)
		close(real->log_descriptor);
	free(real->temporary_folder);
	free(real->trace_folder);
	free(real);
}
