/* What goes wrong. Each seed enables its own mix of kinds, since some kinds hide others' bugs. */
#pragma once

#include "cgs/cgs.h"
#include "tests/sim/cluster.h"

enum fault_kind {
	FAULT_KILL,
	FAULT_KILL_WRITING,
	FAULT_KILL_RECOVERING,
	FAULT_KILL_ALL,
	FAULT_STOP,
	FAULT_STOP_RECOVERING,
	FAULT_STOP_EARLY,
	FAULT_HOST,
	FAULT_POWER,
	FAULT_PAUSE,
	FAULT_CONNECTION,
	FAULT_PARTITION,
	FAULT_ONE_WAY,
	FAULT_DISK_STALL,
	FAULT_IO_ERROR,
	FAULT_READ_ERROR,
	FAULT_CONTROL_ERROR,
	FAULT_DISK_FULL,
	FAULT_FENCE_AGENT,
	FAULT_MONITOR,
	FAULT_CANCEL,
	FAULT_HANGUP,
	FAULT_KILL_SESSION,
	FAULT_KIND_COUNT
};

const char *fault_name(enum fault_kind kind);
/* How often it has struck in this run. */
uint64_t fault_count(enum fault_kind kind);

/* Draws the mix, from the kinds whose bits are in `allowed`, and the speeds of all devices. */
void faults_init(uint32_t allowed);
/* From the director. Each round is a rush of work with a fault in it. All heals at the end. */
void faults_run(unsigned rounds);

/* For faults that are decided where they happen: true once in `odds`, while that kind is on. */
bool fault_strikes(enum fault_kind kind, uint64_t odds);
/* At each step of each instance's reconfiguration. */
void faults_at_step(void);
/* When an instance's upper layers have stopped, and it is still a member. May wait. */
void faults_before_leaving(void);
