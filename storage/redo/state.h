/*
 * What thread.c and lgwr.c share. Positions are sequences of redo blocks, and obey:
 *
 * 1. written <= head. Blocks before `written` are durable; the rest are in the log buffer.
 * 2. Block `head` is open for appending. Those before it never change again.
 * 3. head + reserved stays below the limits of the log buffer, of the ring, and of its zeroed part.
 * 4. SCNs are drawn under the latch, so they rise along the thread.
 */
#pragma once

#include "common/task.h"
#include "storage/image/control.h"
#include "storage/redo/frame.h"
#include "storage/redo/thread.h"

struct redo {
	struct image *image;
	instance_id instance;
	struct redo_block *buffer;
	uint64_t buffer_blocks;
	uint64_t ring_blocks;
	uint64_t write_trigger;	      /* LGWR writes when so many blocks wait */
	uint64_t checkpoint_interval; /* in blocks */
	uint64_t most_active;	      /* the blocks that recovery may have to replay */
	nanoseconds checkpoint_timeout;
	struct task *lgwr;

	struct mutex control_mutex; /* guards `control`, and its writing */
	struct control_record control;

	_Atomic scn_t oldest_pending; /* the first SCN that is not durable, or SCN_INFINITE */
	_Atomic scn_t image_horizon;

	struct latch latch; /* guards the rest, and stores to those two */
	bool opened, closed, refusing;
	uint32_t epoch;
	uint64_t tail;	 /* recovery may need everything from here */
	uint64_t zeroed; /* in the first lap, the disk is ready for blocks before this */
	uint64_t written;
	uint64_t head;
	uint16_t head_used;
	uint64_t reserved;
	scn_t last_scn;
	scn_t oldest_unsealed; /* the first SCN that no write has taken, or SCN_INFINITE */
	struct wait_queue room;

	bool writing;
	uint64_t write_number;
	struct wait_queue flushers[2]; /* of this write and the next, by the parity of its number */
	struct wait_queue lgwr_idle;

	scn_t checkpoint;
	scn_t fixed_horizon;
	instance_set unfixed; /* initiators whose checkpoint has no SCN yet */
	uint64_t checkpoint_position;
	nanoseconds checkpoint_time;
	struct wait_queue checkpoint_due;

	bool archiving;
	uint64_t archived; /* the ring is not used again from here on */
	struct wait_queue archive_due;
};

static inline bool archive_is_due(const struct redo *redo)
{
	return redo->archiving && redo->written >= redo->archived + MIN(redo->ring_blocks / 8,
									redo->write_trigger * 4);
}

static inline struct redo_block *buffered_block(const struct redo *redo, uint64_t sequence)
{
	return &redo->buffer[sequence % redo->buffer_blocks];
}

/* Closes the open block, which is not empty. The latch is held. */
void redo_seal_head(struct redo *redo);
/* With the latch held, which it releases meanwhile: waits until `scn` is durable. */
void redo_flush_latched(struct redo *redo, scn_t scn, void (*on_write)(void *), void *context);
/* Whether LGWR has something to do before its time. The latch is held. */
bool lgwr_is_needed(const struct redo *redo);
void lgwr_main(void *argument);
