/*
 * Recovery of redo threads, from disk to disk. It uses no buffer and no lock: the caller keeps
 * everyone away from the blocks that it claims. Until replay_apply succeeds, the threads stay open,
 * and a replay can be begun again by anyone, whatever an earlier one had done.
 */
#pragma once

#include "storage/image/image.h"

struct replay;

/* A block that a dead thread has changed since the last checkpoint. */
struct claim {
	struct block_ref ref;
	bool held; /* a survivor has the current copy, so the block needs no recovery */
	scn_t scn; /* of the dead's last change to it */
};

struct replay_options {
	instance_set living; /* open threads that are in use; all other open ones are dead */
	/* Asked now and then. An error from it ends the call that is under way. */
	struct error *(*check)(void *context);
	void *context;
};

/* Reads the dead threads, and moves the clock past them and past all closed threads. Waits. */
MUST_USE struct error *replay_begin(struct image *image, const struct replay_options *options,
				    struct replay **begun);

/* In order of address. They are the replay's; the caller sets `held`. */
struct claim *replay_claims(struct replay *replay, size_t *count);

/* Brings the claimed blocks up to date, syncs them, and closes the dead threads. Waits. */
MUST_USE struct error *replay_apply(struct replay *replay);

/* Accepts NULL. */
void replay_destroy(struct replay *replay);
