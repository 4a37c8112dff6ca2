/* `paraserv serve`: one instance as one process. */
#include <errno.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/env.h"
#include "common/log.h"
#include "common/runtime.h"
#include "common/trace.h"
#include "node/cli/command.h"
#include "node/cli/namespaces.h"
#include "node/cli/process.h"
#include "node/cli/tool.h"
#include "node/instance.h"

/* How long a stop signal waits for a start that is under way, to leave cleanly after it. */
#define START_GRACE (5 * SECOND)

struct server {
	int signals; /* readable once a stop signal is pending */
	bool log_is_stderr;
};

static void exit_at_once(void *context, const struct error *reason)
{
	_exit(EXIT_FAILURE);
}

static enum wake_reason await_stop_signal(const struct server *server)
{
	return real_wait_readable(server->signals,
				  &(struct wait){.event = WAIT_STOP_SIGNAL, .interruptible = true});
}

/* A start can wait for ever, as for a fence. Ending it like a crash is always safe. */
static void cut_start_short(void *argument)
{
	if (await_stop_signal(argument) != WAKE_SIGNALLED)
		return;
	struct wait grace = {.event = WAIT_TIMER,
			     .deadline = deadline_after(START_GRACE),
			     .interruptible = true};

	if (wait_sleep(&grace) == WAKE_INTERRUPTED)
		return;
	log_info("stopped by a signal before the instance opened");
	_exit(EXIT_SUCCESS);
}

static struct error *live(const struct server *server, struct instance *instance)
{
	struct task *guard = task_spawn(&(struct task_options){.name = "start guard"},
					cut_start_short, (void *)server);
	struct error *error = instance_start(instance);

	task_interrupt(guard, INTERRUPT_TERMINATE);
	task_join(guard);
	if (!error)
		await_stop_signal(server);
	return error_first(error, instance_stop(instance));
}

static struct error *serve_task(void *argument)
{
	const struct server *server = argument;
	struct instance_options options = {.listens = true, .on_fatal = exit_at_once};
	struct instance *instance;

	log_info("paraserv " PARASERV_VERSION " starts instance %u as process %d",
		 current_instance(), getpid());
	struct error *error = instance_create(&options, &instance);

	if (!error) {
		error = live(server, instance);
		instance_destroy(instance);
	}
	if (!error)
		log_info("instance %u has stopped", current_instance());
	else if (!server->log_is_stderr)
		log_and_free(error_copy(error), "instance %u failed", current_instance());
	return error;
}

/* Before there is a second thread, so that all inherit the mask. */
static struct error *prepare_process(const struct cluster *cluster, struct server *server)
{
	struct rlimit descriptors;
	sigset_t stop;

	umask(S_IRWXG | S_IRWXO);
	if (chdir(cluster->dir) != 0)
		return error_from_errno(errno, "cannot enter %s", cluster->dir);
	if (getrlimit(RLIMIT_NOFILE, &descriptors) == 0) {
		descriptors.rlim_cur = descriptors.rlim_max;
		setrlimit(RLIMIT_NOFILE, &descriptors);
	}
	signal(SIGPIPE, SIG_IGN);
	signal(SIGHUP, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	sigemptyset(&stop);
	sigaddset(&stop, SIGTERM);
	sigaddset(&stop, SIGINT);
	sigprocmask(SIG_BLOCK, &stop, NULL);
	server->signals = signalfd(-1, &stop, SFD_CLOEXEC | SFD_NONBLOCK);
	return server->signals < 0 ? error_from_errno(errno, "cannot watch for signals") : NULL;
}

static bool is_stderr(const char *path)
{
	struct stat file, stream;

	return stat(path, &file) == 0 && fstat(STDERR_FILENO, &stream) == 0 &&
	       file.st_dev == stream.st_dev && file.st_ino == stream.st_ino;
}

struct error *command_serve(struct cluster *cluster, const struct invocation *invocation)
{
	instance_id id =
		invocation->instance ? invocation->instance : cluster_first_instance(cluster);
	struct path log = cluster_alert_log(cluster, id);
	struct path traces = cluster_path(cluster, TRACE_FOLDER);
	struct server server = {.log_is_stderr = is_stderr(log.text)};
	struct real_env_options options = {
		.log_path = log.text,
		.log_to_stderr = !server.log_is_stderr,
		.temporary_folder = cluster->dir,
		.trace_folder = traces.text,
	};
	struct parameters parameters;
	struct env *env;

	TRY(cluster_parameters(cluster, id, &parameters));
	if (*parameters.log_archive_dest != '\0')
		TRY(ensure_folder(parameters.log_archive_dest, "log_archive_dest"));
	TRY(prepare_process(cluster, &server));
	TRY(namespace_enter(cluster, id, &parameters));
	TRY(process_claim(cluster, id));
	TRY(real_env_create(&options, &env));
	struct error *error = run_in_new_runtime(env, id, &parameters, serve_task, &server);

	real_env_destroy(env);
	return error;
}
