/*
 * The horizon is an SCN that no snapshot in the cluster is, or ever will be, older than. What only
 * an older one could see may be reclaimed: undo, row slots and index entries. Each member reports
 * its oldest snapshot a few times a second, and the horizon is the least of their reports.
 */
#pragma once

#include "storage/engine_state.h"

struct horizon *horizon_create(struct engine *engine);
void horizon_destroy(struct horizon *horizon);

/* Tells all members of this instance's oldest snapshot. Never waits. */
void horizon_report(struct engine *engine);

scn_t horizon_get(const struct engine *engine);

/* An index purge reads rows as of the horizon, which moves on meanwhile. None reads as of less. */
scn_t horizon_get_trailing(const struct engine *engine);
