/*
 * Cache Fusion makes the caches of all instances one: lock elements and pings, the block server,
 * SCN propagation, checkpoints, and the recovery of dead redo threads. It implements
 * storage/coherence.h, and nothing calls it but through that and the life cycle below.
 *
 * All from a task, in this order:
 *   create   image_open, cgs_create, dlm_create, blocks_create, cachefusion_create, the engine
 *   start    dlm_start, blocks_start, cachefusion_start, cgs_start (which recovers, and opens this
 *            instance's redo thread)
 *   leave    stop all users of blocks; cachefusion_close, cachefusion_stop, dlm_stop, cgs_leave,
 *            blocks_stop
 *   abort    cachefusion_stop, dlm_stop, cgs_stop; let the users of blocks end; blocks_stop
 *   destroy  cachefusion_destroy, blocks_destroy, dlm_destroy, cgs_destroy, image_close
 */
#pragma once

#include "common/error.h"

struct blocks;
struct cachefusion;
struct cgs;
struct dlm;

/* Registers handlers, reconfiguration hooks and views. Does not wait. */
struct cachefusion *cachefusion_create(struct cgs *cgs, struct dlm *dlm, struct blocks *blocks);

/* Starts LCK and CKPT. */
void cachefusion_start(struct cachefusion *fusion);

/*
 * Writes and syncs every dirty buffer, and closes the redo thread, so that it needs no recovery.
 * Any later change fails with 57P01. Waits.
 */
MUST_USE struct error *cachefusion_close(struct cachefusion *fusion);

/*
 * Ends LCK, tells CKPT to end, and fails with 57P01 every present and future wait for a block lock,
 * for redo space or for a commit's acknowledgement. Waits. May be called twice, or with no start.
 */
void cachefusion_stop(struct cachefusion *fusion);

void cachefusion_destroy(struct cachefusion *fusion);
