/*
 * Counters, kept for each task (v$sesstat) and for the instance (v$sysstat). Adding costs two plain
 * stores. Any thread may read them.
 */
#pragma once

#include "common/wait.h"

enum statistic {
#define STATISTIC(id, name) STAT_##id,
#include "common/declared.h"
	STATISTIC_COUNT
};

struct runtime;

struct wait_totals {
	uint64_t waits;
	uint64_t timeouts;
	nanoseconds time_waited;
};

/* Outside a task it does nothing, so a core without I/O can be tested without a runtime. */
void stat_add(enum statistic statistic, int64_t amount);
const char *stat_name(enum statistic statistic);

int64_t stat_of_runtime(const struct runtime *runtime, enum statistic statistic);
struct wait_totals waits_of_runtime(const struct runtime *runtime, enum wait_event event);

/* The caller sees to it that the task has not ended, or is joinable and not yet joined. */
int64_t stat_of_task(const struct task *task, enum statistic statistic);
struct wait_totals waits_of_task(const struct task *task, enum wait_event event);
