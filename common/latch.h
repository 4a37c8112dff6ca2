/*
 * A latch guards a shared structure for a few microseconds. It blocks the whole worker thread, so
 * a task never holds one across a wait or a yield; the scheduler asserts that. Latches are not
 * recursive. They also work on plain threads.
 */
#pragma once

#include <stdatomic.h>

#include "common/base.h"

enum latch_class {
#define LATCH(id, name) LATCH_##id,
#include "common/declared.h"
	LATCH_CLASS_COUNT
};

/* Zeroed, it is free, and counted as "miscellaneous". It needs no clean-up. */
struct latch {
	_Atomic uint32_t state;
	uint32_t class;
};

void latch_init(struct latch *latch, enum latch_class class);
void latch_acquire(struct latch *latch);
MUST_USE bool latch_try_acquire(struct latch *latch);
void latch_release(struct latch *latch);
/* Whether anyone holds it. For assertions. */
bool latch_is_held(const struct latch *latch);
