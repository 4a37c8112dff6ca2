/* System change numbers: the instance's Lamport clock. None of these calls waits. */
#pragma once

#include "common/base.h"

typedef uint64_t scn_t;

#define SCN_NONE ((scn_t)0)
#define SCN_INFINITE UINT64_MAX

/* The highest SCN that this instance has drawn or heard of. */
scn_t scn_current(void);
/* Draws an SCN above all those. */
scn_t scn_next(void);
/* Moves the clock up to an SCN that came from a peer or from the disk. */
void scn_observe(scn_t seen);
