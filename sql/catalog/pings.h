/* A ping is counted by the instance that writes the block, so whoever caused it has to ask. */
#pragma once

#include "common/error.h"
#include "common/instance.h"

struct sql_session;

struct ping_counts {
	int64_t of_instance[MAX_INSTANCES + 1];
};

/* The pings so far on each instance but this one. May wait. */
MUST_USE struct error *count_pings_elsewhere(struct sql_session *session,
					     struct ping_counts *counts);
int64_t pings_between(const struct ping_counts *before, const struct ping_counts *after);
