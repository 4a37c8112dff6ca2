/*
 * The instance's only way to the outside: clocks, randomness, threads, network, disk and processes.
 * real_env_create() gives the operating system's; the simulator has another.
 *
 * Most code uses the short forms in clock.h, file.h, net.h, log.h and at the end of this file.
 */
#pragma once

#include "common/bytes.h"
#include "common/clock.h"
#include "common/file.h"
#include "common/net.h"

struct env;
struct env_thread; /* a worker's thread with its event loop */
struct parameters;

/* Names one process for good, though its pid may be used again. */
struct process_identity {
	uint8_t boot_id[16];
	uint64_t pid_namespace;
	uint64_t start_time;
	int32_t pid;
};

struct program {
	const char *const *arguments; /* ends with NULL; the first is looked up in PATH; no shell */
	struct slice input;
	nanoseconds deadline; /* then it is killed, and the error's `number` is ETIMEDOUT */
};

struct shared_segment {
	int id;
	size_t size;
};

/* As the deadline of a poll. */
#define POLL_WITHOUT_SLEEP ((nanoseconds)-1)

struct env_operations {
	nanoseconds (*now)(struct env *env);
	int64_t (*wall_time)(struct env *env);
	void (*random)(struct env *env, void *buffer, size_t size);

	/* Sets `*thread` before `body` starts. */
	struct error *(*thread_start)(struct env *env, const char *name, void (*body)(void *),
				      void *argument, struct env_thread **thread);
	/* On that thread: delivers events. With none, sleeps until one, a wake or the deadline. */
	void (*thread_poll)(struct env_thread *thread, nanoseconds deadline);
	/* From any thread: ends its current poll, or its next. */
	void (*thread_wake)(struct env_thread *thread);
	void (*thread_join)(struct env_thread *thread);
	/* Optional. Called where a task holds no latch and another thread could overtake it. */
	void (*preempt)(struct env *env);

	struct error *(*listen)(struct env *env, const char *host, uint16_t port,
				struct socket **listener);
	struct error *(*connect)(struct env *env, const char *host, uint16_t port,
				 nanoseconds deadline, struct socket **connected);

	struct error *(*open)(struct env *env, const char *path, unsigned flags,
			      struct file **opened);
	struct error *(*open_temporary)(struct env *env, struct file **opened);

	/* One range of addresses. Appends a struct shared_segment for each part of it, in order. */
	struct error *(*map_shared)(struct env *env, size_t size, void **memory,
				    struct bytes *segments);
	void (*unmap_shared)(struct env *env, void *memory, size_t size);

	struct error *(*kill)(struct env *env, const struct process_identity *process);
	struct error *(*run)(struct env *env, const struct program *program, int *exit_status,
			     struct bytes *output);

	/* A whole line, with its newline. */
	void (*log)(struct env *env, const char *line, size_t size);
	/* With `keeps_traces`. Removes the oldest of the files whose names start with `series`. */
	struct error *(*trace)(struct env *env, const char *series, const char *name,
			       struct slice report);
	/* Does not return. */
	void (*stop)(struct env *env);
};

struct env {
	const struct env_operations *operations;
	char host_name[256];
	uint8_t machine_id[16]; /* outlives a reboot; zero where the host has none */
	struct process_identity process;
	unsigned processors;
	size_t memory_size; /* of the host; 0 if unknown */
	bool keeps_traces;
};

struct real_env_options {
	const char *log_path; /* appended to; NULL for none */
	bool log_to_stderr;
	const char *temporary_folder; /* NULL for /var/tmp */
	const char *trace_folder;     /* made when it is first needed; NULL for no trace files */
};

/* One for each runtime. These two are called from a plain thread. */
MUST_USE struct error *real_env_create(const struct real_env_options *options,
				       struct env **created);
void real_env_destroy(struct env *env);
/* For adapters to a library that has its own descriptor. Only in the real env. */
enum wake_reason real_wait_readable(int descriptor, const struct wait *wait);

/*
 * Sends SIGKILL through a pidfd. Succeeds too if that process is gone; fails if it is not on this
 * kernel and in this pid namespace, or is the caller. Success is no proof that it has stopped.
 */
MUST_USE struct error *process_kill(const struct process_identity *process);
/* Runs a program to its end. `output`, if not NULL, gets the first 64 KiB of stdout and stderr. */
MUST_USE struct error *program_run(const struct program *program, int *exit_status,
				   struct bytes *output);
