/*
 * The horizon is an SCN that no snapshot in the cluster is, or ever will be, older than. What only
 * an older one could see may be reclaimed: undo, row slots and index entries. Each member reports
 * its oldest snapshot a few times a second, and the horizon is the least of their reports.
 */
#pragma once

#include "storage/engine_state.h"

/* The least that is in use on an instance, or will be. */
struct oldest {
	scn_t snapshot;
	scn_t horizon;
};

struct horizon *horizon_create(void);
void horizon_destroy(struct horizon *horizon);

/* Takes in a member's report. Only the message handler calls it. */
void horizon_note(struct engine *engine, instance_id from, struct oldest oldest);

scn_t horizon_get(const struct engine *engine);

/* An index purge reads rows as of the horizon, which moves on meanwhile. None reads as of less. */
scn_t horizon_get_trailing(const struct engine *engine);
