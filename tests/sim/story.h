/* One run: format, start, load under faults, calm, verify, stop and check. */
#pragma once

#include "tests/sim/faults.h"
#include "tests/sim/invariants.h"

struct story_options {
	unsigned nodes;	    /* 0: the seed decides */
	unsigned rounds;    /* likewise */
	uint32_t faults;    /* a bit for each kind that the seed may choose */
	uint32_t workloads; /* likewise */
	bool trace;
	struct following following;
};

/* NULL past the last. */
const char *workload_name(unsigned index);

/* Returns if the run found nothing wrong. Once in a process. */
void story_run(uint64_t seed, const struct story_options *options);

/* The parts that measure.c shares. */
void story_begin(uint64_t seed, unsigned nodes);
/* Runs the world until `function`, a task of the director, returns. */
void story_direct(task_function *function, void *argument);
/* Keeps all instances started, until all are open and `is_done`, which may be NULL, says so. */
void story_await(const char *what, bool (*is_done)(void));
