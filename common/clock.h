/* Time and randomness, from the current task's env. */
#pragma once

#include "common/base.h"

/* A span, or a moment on this instance's monotonic clock. Moments are positive. */
typedef int64_t nanoseconds;

#define MICROSECOND ((nanoseconds)1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)
/* Wherever a deadline is taken, 0 means none too. */
#define NO_DEADLINE INT64_MAX

nanoseconds time_now(void);
/* This worker's latest reading, which costs nothing. Each wait, yield and statement takes one. */
nanoseconds time_recent(void);
/* time_now() + span, or NO_DEADLINE if that overflows. */
nanoseconds deadline_after(nanoseconds span);

/* For background work that has failed: how long to wait, given the last such pause or 0. */
static inline nanoseconds next_pause(nanoseconds last)
{
	return last ? MIN(2 * last, 60 * SECOND) : 200 * MILLISECOND;
}

/* Microseconds since 1970 UTC. It can jump, and differs between hosts. */
int64_t time_wall(void);

/* Fit for secrets. */
void random_bytes(void *buffer, size_t size);
/* Fast, and not for secrets. */
uint64_t random_integer(void);
uint64_t random_below(uint64_t bound);
