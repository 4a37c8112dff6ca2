/* The simulated cluster: its shape, its parameters, and the life of each instance's process. */
#pragma once

#include "common/statistics.h"
#include "tests/sim/process.h"

#define CLIENT_PORT 5501

enum member_state {
	MEMBER_DOWN,
	MEMBER_STARTING,
	MEMBER_OPEN,
	MEMBER_STOPPING,
};

/* One life of an instance. */
struct life {
	struct process *process;
	enum member_state state;
	bool had_io_errors;
	bool stops_early; /* as soon as it is open */
	struct latch latch;
	struct wait_queue stop_signal;

	/* For invariants.c. */
	struct dlm *dlm;
	struct redo *redo;
	uint64_t incarnation; /* the newest that it entered */
	uint64_t completed_incarnation, ended_incarnation;
	bool is_leaving; /* its locks count no longer */
	bool has_left;	 /* it is closing its slot, or has */
};

struct cluster {
	unsigned size;
	instance_set all;
	/* With the local monitor; otherwise a host each, and the simulated monitor. */
	bool one_host;
	struct parameters parameters;
	struct host hosts[MAX_INSTANCES + 1];
	struct life *lives[MAX_INSTANCES + 1]; /* the latest; NULL before the first */
	bool reuses_slots_soon; /* of transaction tables, rather than each in its turn */
	uint64_t newest_incarnation;
	instance_set newest_members;
	/* What has happened so far that can excuse an error or an instance's own stop. */
	bool was_disturbed, had_io_errors, was_full, is_undo_short;
	int64_t statistics[STATISTIC_COUNT]; /* of the processes that have ended */
};

extern struct cluster cluster;

/* Draws the shape and the parameters. */
void cluster_init(unsigned size);
void cluster_reshape(bool one_host);
struct host *host_of(instance_id id);
struct life *life_of(const struct process *process);
instance_set members_in(enum member_state state);

/* From the director. These two wait; the others only set things going. */
void cluster_format(void);
/* Verifies the image as `paraserv check` does, once all instances are down. */
void cluster_check(void);
/* Boots its host if need be. */
void member_start(instance_id id);
void member_stop(instance_id id);
