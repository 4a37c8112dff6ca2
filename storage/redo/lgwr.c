/* Writing redo: group commit, and the daemon that writes when nobody asks. */
#include "common/log.h"
#include "common/statistics.h"
#include "storage/redo/state.h"

#define WRITE_INTERVAL (3 * SECOND)
#define ZERO_STEP (MIB / REDO_BLOCK_SIZE)
#define ZERO_LEAD (4 * ZERO_STEP)
/* The log buffer and the ring can each wrap once within a write. */
#define MOST_EXTENTS 3

static void write_blocks(struct redo *redo, uint64_t first, uint64_t end)
{
	struct io_extent extents[MOST_EXTENTS];
	size_t count = 0;

	for (uint64_t sequence = first; sequence < end; sequence++) {
		struct redo_block *block = buffered_block(redo, sequence);

		block->epoch = redo->epoch;
		block->sequence = sequence;
		block->write_sequence = first;
		block->instance = redo->instance;
		block->checksum = redo_block_checksum(redo->image->header.database_id, block);
		if (count == 0 || block == redo->buffer || sequence % redo->ring_blocks == 0) {
			ASSERT(count < MOST_EXTENTS);
			extents[count++] = (struct io_extent){
				redo_block_offset(redo->image, redo->instance, sequence), block, 0};
		}
		extents[count - 1].size += REDO_BLOCK_SIZE;
	}
	struct error *error =
		file_write_many(redo->image->file, extents, count, IO_DURABLE, WAIT_LOG_WRITE);

	if (error)
		fatal("could not write redo: %s", error->message);
	stat_add(STAT_REDO_WRITES, 1);
	stat_add(STAT_REDO_BLOCKS_WRITTEN, (int64_t)(end - first));
}

/* Writes all that has been appended. The latch is held, and released meanwhile. */
static void lead_write(struct redo *redo, void (*on_write)(void *), void *context)
{
	redo->writing = true;
	if (on_write) {
		/* Sessions that are about to commit on this worker come along. */
		latch_release(&redo->latch);
		task_yield_to_end_of_turn();
		latch_acquire(&redo->latch);
	}
	if (redo->head_used > 0) {
		stat_add(STAT_REDO_WASTAGE, REDO_PAYLOAD_SIZE - redo->head_used);
		redo_seal_head(redo);
	}
	uint64_t first = redo->written;
	uint64_t end = redo->head;
	uint64_t number = ++redo->write_number;

	redo->oldest_unsealed = SCN_INFINITE;
	latch_release(&redo->latch);
	if (on_write)
		on_write(context);
	write_blocks(redo, first, end);
	latch_acquire(&redo->latch);
	redo->written = end;
	redo->writing = false;
	atomic_store(&redo->oldest_pending, redo->oldest_unsealed);
	wake_one(&redo->flushers[(number + 1) % 2]);
	wake_all(&redo->flushers[number % 2]);
	wake_all(&redo->room);
	if (archive_is_due(redo))
		wake_all(&redo->archive_due);
}

bool redo_is_durable(struct redo *redo, scn_t scn)
{
	return scn < atomic_load(&redo->oldest_pending);
}

void redo_flush_latched(struct redo *redo, scn_t scn, void (*on_write)(void *), void *context)
{
	while (!redo_is_durable(redo, scn)) {
		uint64_t awaited = redo->write_number + (scn >= redo->oldest_unsealed);

		if (redo->writing)
			wait_on(&redo->flushers[awaited % 2], &redo->latch, WAIT_LOG_FILE_SYNC);
		else
			lead_write(redo, on_write, context);
	}
}

void redo_flush_commit(struct redo *redo, scn_t scn, void (*on_write)(void *context), void *context)
{
	if (redo_is_durable(redo, scn))
		return;
	latch_acquire(&redo->latch);
	redo_flush_latched(redo, MIN(scn, redo->last_scn), on_write, context);
	latch_release(&redo->latch);
}

void redo_flush(struct redo *redo, scn_t scn)
{
	redo_flush_commit(redo, scn, NULL, NULL);
}

/*
 * A durable write to space that a file system has only promised must also commit its journal, which
 * takes several times as long. So in the first lap LGWR writes zeros ahead of the head.
 */
static bool must_zero(const struct redo *redo)
{
	return redo->opened && redo->zeroed < redo->ring_blocks &&
	       redo->zeroed < redo->head + redo->reserved + ZERO_LEAD;
}

static void zero_ahead(struct redo *redo)
{
	struct image *image = redo->image;
	uint64_t first = redo->zeroed;
	uint64_t count = MIN(ZERO_STEP, redo->ring_blocks - first);

	if (image->file->is_block_device) {
		count = redo->ring_blocks - first;
	} else {
		latch_release(&redo->latch);
		void *zeros = xaligned(IO_ALIGNMENT, count * REDO_BLOCK_SIZE);
		struct error *error =
			file_write(image->file, redo_block_offset(image, redo->instance, first),
				   zeros, count * REDO_BLOCK_SIZE, IO_DURABLE, WAIT_LOG_INIT);

		if (error)
			fatal("could not write redo: %s", error->message);
		free(zeros);
		latch_acquire(&redo->latch);
	}
	redo->zeroed = first + count;
	wake_all(&redo->room);
}

static bool must_write(const struct redo *redo)
{
	return !redo->writing && redo->head - redo->written >= redo->write_trigger;
}

bool lgwr_is_needed(const struct redo *redo)
{
	return must_zero(redo) || must_write(redo);
}

void lgwr_main(void *argument)
{
	struct redo *redo = argument;
	struct wait idle = {.event = WAIT_DAEMON_IDLE, .deadline = deadline_after(WRITE_INTERVAL)};

	latch_acquire(&redo->latch);
	while (!redo->refusing) {
		if (must_write(redo) || time_now() >= idle.deadline) {
			if (must_write(redo))
				stat_add(STAT_REDO_WRITES_BY_VOLUME, 1);
			else if (redo->oldest_unsealed != SCN_INFINITE)
				stat_add(STAT_REDO_WRITES_BY_TIMER, 1);
			redo_flush_latched(redo, redo->last_scn, NULL, NULL);
			idle.deadline = deadline_after(WRITE_INTERVAL);
		}
		if (must_zero(redo))
			zero_ahead(redo);
		else if (!redo->refusing && !must_write(redo))
			wait_for(&redo->lgwr_idle, &redo->latch, &idle);
	}
	latch_release(&redo->latch);
}
