#include "node/cli/process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/pidfd.h>
#include <time.h>
#include <unistd.h>

static struct path pid_file(const struct cluster *cluster, instance_id instance)
{
	return cluster_path(cluster, "instance-%u.pid", instance);
}

static struct flock whole_file(void)
{
	return (struct flock){.l_type = F_WRLCK, .l_whence = SEEK_SET};
}

struct error *process_claim(const struct cluster *cluster, instance_id instance)
{
	struct path path = pid_file(cluster, instance);
	struct flock lock = whole_file();
	/* Never closed, and never opened again here: either would release the lock. */
	int descriptor = open(path.text, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

	if (descriptor < 0)
		return error_from_errno(errno, "cannot open %s", path.text);
	if (fcntl(descriptor, F_SETLK, &lock) != 0) {
		if (errno != EAGAIN && errno != EACCES)
			return error_from_errno(errno, "cannot lock %s", path.text);
		return error_hint(error_new("55006", "instance %u is running already", instance),
				  "\"paraserv status\" shows it.");
	}
	/* The number is only for people. On a full disk, the instance does without. */
	if (ftruncate(descriptor, 0) == 0)
		dprintf(descriptor, "%d\n", getpid());
	return NULL;
}

/* The pid of the lock's holder; 0 if that is in another pid namespace, and -1 if there is none. */
static struct error *find_holder(int descriptor, pid_t *pid)
{
	struct flock lock = whole_file();

	if (fcntl(descriptor, F_GETLK, &lock) != 0)
		return error_from_errno(errno, "cannot test the lock of a pid file");
	*pid = lock.l_type == F_UNLCK ? -1 : MAX(lock.l_pid, 0);
	return NULL;
}

static struct error *open_holder(int descriptor, struct process *process)
{
	pid_t pid = -1, still = -1;

	TRY(find_holder(descriptor, &pid));
	while (pid > 0) {
		int pidfd = pidfd_open(pid, 0);

		if (pidfd < 0 && errno != ESRCH)
			return error_from_errno(errno, "cannot reach process %d", pid);
		struct error *error = find_holder(descriptor, &still);

		if (!error && pidfd >= 0 && still == pid) {
			*process = (struct process){.running = true, .pid = pid, .pidfd = pidfd};
			return NULL;
		}
		if (pidfd >= 0)
			close(pidfd);
		TRY(error);
		pid = still == pid ? 0 : still;
	}
	process->running = pid == 0;
	return NULL;
}

struct error *process_find_holder(const char *path, struct process *process)
{
	int descriptor = open(path, O_RDONLY | O_CLOEXEC);

	*process = (struct process){0};
	if (descriptor < 0 && errno == ENOENT)
		return NULL;
	if (descriptor < 0)
		return explain_access(error_from_errno(errno, "cannot open %s", path), "--dir");
	struct error *error = open_holder(descriptor, process);

	close(descriptor);
	return error;
}

struct error *process_find(const struct cluster *cluster, instance_id instance,
			   struct process *process)
{
	return process_find_holder(pid_file(cluster, instance).text, process);
}

static int spawn_daemon(char *const *arguments, int log, pid_t *pid)
{
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;

	posix_spawnattr_init(&attributes);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, log, STDOUT_FILENO);
	posix_spawn_file_actions_adddup2(&actions, log, STDERR_FILENO);
	posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
	/* A pipe of the caller's that stayed open would keep its reader waiting. */
	posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
	int failure = posix_spawnp(pid, arguments[0], &actions, &attributes, arguments, environ);

	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	return failure;
}

struct error *process_launch(const struct cluster *cluster, instance_id instance,
			     struct process *process)
{
	struct path log_path = cluster_alert_log(cluster, instance), self = {0};
	char number[16];
	pid_t pid;

	if (readlink("/proc/self/exe", self.text, sizeof(self.text) - 1) < 0)
		return error_from_errno(errno, "cannot find the paraserv executable");
	int log = open(log_path.text, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);

	if (log < 0)
		return error_from_errno(errno, "cannot open %s", log_path.text);
	snprintf(number, sizeof(number), "%u", instance);
	char *const arguments[] = {self.text,	 "serve", "--dir", cluster->dir,
				   "--instance", number,  NULL};
	int failure = spawn_daemon(arguments, log, &pid);

	close(log);
	if (failure)
		return error_from_errno(failure, "cannot start %s", arguments[0]);
	int pidfd = pidfd_open(pid, 0);

	if (pidfd < 0)
		return error_from_errno(errno, "cannot watch process %d", pid);
	*process = (struct process){.running = true, .pid = pid, .pidfd = pidfd};
	return NULL;
}

void process_forget(struct process *process)
{
	if (process->pid != 0)
		close(process->pidfd);
	*process = (struct process){0};
}

struct error *process_signal(const struct process *process, int signal)
{
	if (process->running && process->pid == 0)
		return error_hint(error_new("55000", "its process is in another container"),
				  "Run this command there.");
	if (process->running && pidfd_send_signal(process->pidfd, signal, NULL, 0) != 0 &&
	    errno != ESRCH)
		return error_from_errno(errno, "cannot signal process %d", process->pid);
	return NULL;
}

bool process_has_ended(const struct process *process, nanoseconds patience)
{
	struct pollfd watched = {.fd = process->pidfd, .events = POLLIN};

	if (process->pid == 0)
		return !process->running;
	return poll(&watched, 1, (int)(patience / MILLISECOND)) > 0;
}

bool pid_has_ended(pid_t pid)
{
	struct process process = {.running = true, .pid = pid, .pidfd = pidfd_open(pid, 0)};

	if (process.pidfd < 0)
		return errno == ESRCH;
	bool ended = process_has_ended(&process, 0);

	process_forget(&process);
	return ended;
}

nanoseconds thread_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * SECOND + now.tv_nsec;
}

void thread_sleep(nanoseconds span)
{
	nanosleep(&(struct timespec){.tv_sec = span / SECOND, .tv_nsec = span % SECOND}, NULL);
}
