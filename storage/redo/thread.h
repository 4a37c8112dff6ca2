/*
 * This instance's redo thread: the log buffer, group commit, and the room in the ring.
 *
 * Whoever needs redo on the disk and finds no write under way does the write, for everyone. So a
 * commit passes through no other task. LGWR writes only what nobody waits for. A failed write stops
 * the instance.
 */
#pragma once

#include "storage/image/image.h"

struct redo;

/* Room in the log buffer and in the ring, counted in redo blocks. */
typedef uint32_t redo_reservation;

MUST_USE struct error *redo_create(struct image *image, struct redo **created);
void redo_start(struct redo *redo);
/* Fails every present and future redo_reserve with 57P01. Flushing still works. */
void redo_refuse(struct redo *redo);
/* Refuses, and waits for LGWR to end. */
void redo_stop(struct redo *redo);
void redo_destroy(struct redo *redo);

/* Takes the thread over, unless this process has done so before. It must need no recovery. */
MUST_USE struct error *redo_open(struct redo *redo);
/* Whether this process has ever opened it: then it is not for anyone to recover. */
bool redo_is_ours(struct redo *redo);
/* Refuses new changes, and waits for those that are under way. */
void redo_quiesce(struct redo *redo);
/* Records that the thread needs no recovery. All its changes must be in synced blocks. */
MUST_USE struct error *redo_close(struct redo *redo);

/* Waits until a group of `size` bytes can be appended with no further wait. */
MUST_USE struct error *redo_reserve(struct redo *redo, size_t size, redo_reservation *reservation);
void redo_unreserve(struct redo *redo, redo_reservation reservation);

/* A change to a block whose SCN is at most this must log an image of it. */
scn_t redo_image_horizon(struct redo *redo);

/*
 * Draws an SCN, stores it in the group's header, appends the group and uses up the reservation.
 * `oldest` is the lowest SCN of the blocks that the group changes without an image. If the horizon
 * has reached that meanwhile, this does nothing and returns SCN_NONE. Never waits.
 */
scn_t redo_append(struct redo *redo, redo_reservation reservation, void *group, size_t size,
		  scn_t oldest);

/* Whether all of this thread's groups up to `scn` are durable. One atomic load. */
bool redo_is_durable(struct redo *redo, scn_t scn);
/* Waits until they are. */
void redo_flush(struct redo *redo, scn_t scn);
/* The same for a commit. If this task does the write, it calls `on_write` just before. */
void redo_flush_commit(struct redo *redo, scn_t scn, void (*on_write)(void *context),
		       void *context);

/*
 * A checkpoint's three steps here. Any instance may run one at any time, so each names its
 * initiator. From `begin`, which returns a position in the thread, every change logs an image,
 * until `fix` tells the checkpoint's SCN. `complete` waits, and frees the redo before the position.
 */
uint64_t redo_checkpoint_begin(struct redo *redo, instance_id initiator);
void redo_checkpoint_fix(struct redo *redo, instance_id initiator, scn_t scn);
MUST_USE struct error *redo_checkpoint_complete(struct redo *redo, scn_t scn, uint64_t position);
/* Forgets the checkpoints that were begun and will not be completed. */
void redo_checkpoint_abandon(struct redo *redo);

/* Waits until a checkpoint is due (true), or for the deadline or redo_refuse (false). */
bool redo_await_checkpoint_due(struct redo *redo, nanoseconds deadline);
/* Whether the ring is so full that a checkpoint should not take its time. */
bool redo_is_short_of_room(struct redo *redo);

/* From the first call on, blocks from `sequence` on are kept, until a later call frees them. */
void redo_set_archived(struct redo *redo, uint64_t sequence);
/* Waits until much is not archived, or for the deadline. False after redo_refuse. */
bool redo_await_archive_due(struct redo *redo, nanoseconds deadline);

struct redo_status {
	bool open;
	uint64_t tail, written, head; /* sequences of redo blocks */
	scn_t checkpoint;
	scn_t last_scn;
};

struct redo_status redo_status(struct redo *redo);
