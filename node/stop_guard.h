/*
 * Ends a clean stop that the cluster holds up. Rolling sessions back takes locks and answers from
 * other instances, and there are none while a vote or a fence is outstanding, which can be for
 * ever.
 */
#pragma once

#include "common/base.h"

struct cgs;
struct task;

struct stop_guard {
	struct cgs *cgs;
	/* Must end every wait for the cluster. Runs at most once, on the guard's task. */
	void (*cut)(void *context);
	void *context;

	struct task *task;
	bool has_cut;
};

void stop_guard_start(struct stop_guard *guard);
/* Returns whether `cut` has run. Waits for its end. */
MUST_USE bool stop_guard_finish(struct stop_guard *guard);
