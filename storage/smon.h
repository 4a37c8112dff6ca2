/*
 * SMON, the system monitor, rolls back what dead instances left open, repeats failed rollbacks,
 * lets go of finished prepared transactions, publishes free space and shrinks rollback segments. A
 * second task reports the horizon, which must not stand still during a long rollback.
 */
#pragma once

#include "storage/engine_state.h"

struct smon *smon_create(struct engine *engine);
void smon_start(struct smon *smon);
/* Returns whether it was running. */
bool smon_stop(struct smon *smon);
void smon_destroy(struct smon *smon);

/* Has SMON look again at the prepared transactions that this instance keeps. Never waits. */
void smon_request_review(struct smon *smon);
