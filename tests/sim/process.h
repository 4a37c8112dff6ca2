/*
 * Simulated hosts and processes. A process is an env. Its threads are coroutines that the world
 * resumes, and that can lose the processor at every latch and every poll.
 */
#pragma once

#include "common/env.h"
#include "common/runtime.h"
#include "tests/sim/world.h"

/* The node of the process that runs the clients and the faults. No fault touches it. */
#define DIRECTOR 0

#define ANY_TRANSFER WAIT_EVENT_COUNT

struct host {
	unsigned number;
	unsigned boots;
	bool is_on;
	int64_t drift;	     /* parts per million, of its monotonic clock */
	int64_t wall_offset; /* microseconds */
};

struct process {
	struct env env;
	struct list link;
	struct host *host;
	unsigned node; /* its instance number, and its address on the network */
	struct runtime *runtime;
	void *owner; /* for whoever started it */
	nanoseconds clock_origin, clock;
	nanoseconds paused_until;
	bool is_dead;
	bool lost_power; /* so nothing was closed or finished on its behalf */
	char last_words[400];

	/* Its disk path. */
	unsigned transfers_in_flight;
	uint64_t io_error_odds;
	enum wait_event io_error_event; /* the only transfers that fail, or ANY_TRANSFER */
	nanoseconds large_write_delay;
	nanoseconds io_stalled_until;
};

struct scheduling {
	uint64_t preemption_odds;
	nanoseconds longest_preemption;
	/* Told of each end of a process, with its cause: NULL if it stopped itself by fatal(). */
	void (*on_death)(struct process *process, const char *cause);
	/* Stands in for every external program. */
	struct error *(*run_program)(const struct program *program, int *exit_status);
	struct list processes; /* the living */
};

extern struct scheduling scheduling;

void processes_init(void);
struct process *process_start(struct host *host, unsigned node,
			      const struct parameters *parameters);
/* As kill -9. If the process is the caller's own, these two do not return. */
void process_end(struct process *process, const char *cause);
void host_power_off(struct host *host, const char *cause);
void host_boot(struct host *host);

struct process *process_of(struct env *env);
struct process *current_process(void);
/* Parks the current task for a span of the world's time, whatever its own clock does. */
void park_for(nanoseconds span, enum wait_event event);
