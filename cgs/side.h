/* Which side lives. A pure function of what the voters wrote in their slots. */
#pragma once

#include "common/instance.h"

/* By instance number: whom each says that it reaches. */
struct reach {
	instance_set of[MAX_INSTANCES + 1];
};

/* Whether every two of a set reach each other. */
bool side_is_connected(const struct reach *reach, instance_set side);

/*
 * Extends `core` by the largest mutually connected set of `candidates` that is also connected to
 * all of `core`. Between sets of one size, the lower instance numbers win.
 */
instance_set side_extend(const struct reach *reach, instance_set core, instance_set candidates);
