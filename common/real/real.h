/* What the parts of the operating system's env share. */
#pragma once

#include <pthread.h>

#include "common/env.h"

struct event_base;

/* Work that may block, for a helper thread. `run` returns 0 or an errno. */
struct job {
	int (*run)(struct job *job);
	struct list link;
	struct job_batch *batch;
	int result;
};

#define MOST_POOL_THREADS 256

/* Helper threads, started as they are needed. */
struct pool {
	const char *name;
	pthread_mutex_t mutex;
	pthread_cond_t work;
	struct list jobs;
	size_t queued, idle, thread_count;
	bool stopping;
	pthread_t threads[MOST_POOL_THREADS];
};

struct real_env {
	struct env env;
	int log_descriptor; /* or -1 */
	bool log_to_stderr;
	char *temporary_folder;
	struct list threads;
	/* Two pools, so that a redo write or a heartbeat never waits behind a checkpoint. */
	struct pool bulk, urgent;
};

static inline struct real_env *real_env_of(struct env *env)
{
	return CONTAINER_OF(env, struct real_env, env);
}

/* thread.c */
int real_create_thread(pthread_t *handle, const char *name, void *(*body)(void *), void *argument);
struct error *real_thread_start(struct env *env, const char *name, void (*body)(void *),
				void *argument, struct env_thread **started);
void real_thread_poll(struct env_thread *thread, nanoseconds deadline);
void real_thread_wake(struct env_thread *thread);
void real_thread_join(struct env_thread *thread);
void real_threads_destroy(struct real_env *real);
struct event_base *real_current_base(void);
enum wake_reason real_wait_for_descriptor(int descriptor, short events, const struct wait *wait);

/* pool.c */
void pool_init(struct pool *pool, const char *name);
void pool_destroy(struct pool *pool);
/* Runs the jobs, linked through `link`, in parallel, and parks until all have ended. */
void run_jobs(struct list *jobs, bool urgent, const struct wait *wait);
int run_job(struct job *job, bool urgent, enum wait_event event);

/* file.c */
struct error *real_open(struct env *env, const char *path, unsigned flags, struct file **opened);
struct error *real_open_temporary(struct env *env, struct file **opened);

/* connect.c */
struct error *real_listen(struct env *env, const char *host, uint16_t port,
			  struct socket **listener);
struct error *real_connect(struct env *env, const char *host, uint16_t port, nanoseconds deadline,
			   struct socket **connected);

/* socket.c: takes over a non-blocking descriptor, and closes it on failure. */
struct error *real_socket_adopt(int descriptor, bool is_listener, struct socket **adopted);

/* process.c */
struct error *real_identify(struct env *env);
struct error *real_kill(struct env *env, const struct process_identity *process);
struct error *real_run(struct env *env, const struct program *program, int *exit_status,
		       struct bytes *output);

/* env.c */
nanoseconds real_now(struct env *env);
