/*
 * Checks that need to see all instances at once. They reach into the production code through the
 * linker's --wrap, so that code carries nothing for the simulator's sake.
 */
#pragma once

#include "tests/sim/cluster.h"

/* What --trace follows beside the story. */
struct following {
	uint32_t block;	      /* or 0 */
	const char *resource; /* such as "TX:65537:9", a prefix of it with a final colon, or NULL */
};

/* From the director, once the image is formatted. */
void invariants_watch(const struct following *following);
