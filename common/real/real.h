/* What the parts of the operating system's env share. */
#pragma once

#include <pthread.h>
#include <sys/uio.h>

#include "common/env.h"

struct event_base;
struct uring;

/* The jobs that one task waits for. It lives on that task's stack. */
struct job_batch {
	struct latch latch;
	struct wait_queue waiter;
	size_t unfinished;
};

/* Work that may block, for a helper thread. `run` returns 0 or an errno. */
struct job {
	int (*run)(struct job *job);
	struct list link;
	struct job_batch *batch;
	int result;
};

/* One vectored read or write. */
struct transfer {
	struct job job;
	int descriptor;
	enum io_direction direction;
	bool durable;
	uint64_t offset;
	size_t size;
	struct iovec *vectors;
	unsigned vector_count;
	int ring_result; /* the bytes done, or minus an errno */
};

struct real_file {
	struct file file;
	int descriptor;
	bool is_temporary;
	_Atomic bool holds_lock;
	pthread_mutex_t extension;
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
	char *trace_folder; /* or NULL */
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
/* NULL where the kernel or the container refuses io_uring. */
struct uring *real_current_uring(void);
enum wake_reason real_wait_for_descriptor(int descriptor, short events, const struct wait *wait);

/* pool.c */
void pool_init(struct pool *pool, const char *name);
void pool_destroy(struct pool *pool);
/* Runs the jobs, linked through `link`, in parallel, and parks until all have ended. */
void run_jobs(struct list *jobs, bool urgent, const struct wait *wait);
int run_job(struct job *job, bool urgent, enum wait_event event);
void job_batch_init(struct job_batch *batch, size_t count);
void job_batch_await(struct job_batch *batch, const struct wait *wait);
/* After this, the job may be gone. */
void job_finish(struct job *job);

/* uring.c */
struct uring *uring_create(struct event_base *base);
void uring_destroy(struct uring *ring);
/* Runs as many of the first transfers as it has room for, parks until they end, and counts them. */
size_t uring_run(struct uring *ring, struct transfer *transfers, size_t count,
		 const struct wait *wait);

/* transfer.c */
struct error *real_transfer(struct file *file, enum io_direction direction,
			    const struct io_extent *extents, size_t count, unsigned flags,
			    enum wait_event event);

/* file.c */
struct error *real_open(struct env *env, const char *path, unsigned flags, struct file **opened);
struct error *real_open_temporary(struct env *env, struct file **opened);

/* trace.c */
struct error *real_trace(struct env *env, const char *series, const char *name,
			 struct slice report);

/* connect.c */
struct error *real_listen(struct env *env, const char *host, uint16_t port,
			  struct socket **listener);
struct error *real_connect(struct env *env, const char *host, uint16_t port, nanoseconds deadline,
			   struct socket **connected);

/* socket.c: takes over a non-blocking descriptor, and closes it on failure. */
struct error *real_socket_adopt(int descriptor, bool is_listener, struct socket **adopted);

/* shared_memory.c */
struct error *real_map_shared(struct env *env, size_t size, void **memory, struct bytes *segments);
void real_unmap_shared(struct env *env, void *memory, size_t size);

/* process.c */
struct error *real_identify(struct env *env);
struct error *real_kill(struct env *env, const struct process_identity *process);
struct error *real_run(struct env *env, const struct program *program, int *exit_status,
		       struct bytes *output);

/* env.c */
nanoseconds real_now(struct env *env);
