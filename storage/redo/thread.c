/* The life of a redo thread, the room in it, and appending. lgwr.c writes it. */
#include "common/log.h"
#include "common/runtime.h"
#include "common/sga.h"
#include "common/statistics.h"
#include "storage/redo/record.h"
#include "storage/redo/state.h"

/* Room for the largest groups, however short log_checkpoint_interval is. */
#define LEAST_ACTIVE (MIB / REDO_BLOCK_SIZE)

/* ---- Life ---- */

struct error *redo_create(struct image *image, struct redo **created)
{
	const struct parameters *parameters = current_parameters();
	uint64_t buffer_blocks = parameters->log_buffer / REDO_BLOCK_SIZE;
	uint64_t ring_blocks = redo_thread_blocks(image);
	void *buffer;

	if (current_instance() > image->header.thread_count)
		return error_hint(error_new("54000", "the image has redo threads for %u instances",
					    image->header.thread_count),
				  "Use a lower instance number.");
	TRY(sga_allocate(SGA_LOG_BUFFER, "log_buffer", buffer_blocks * REDO_BLOCK_SIZE, &buffer));
	struct redo *redo = NEW(struct redo);

	redo->image = image;
	redo->instance = current_instance();
	redo->buffer = buffer;
	redo->buffer_blocks = buffer_blocks;
	redo->ring_blocks = ring_blocks;
	redo->write_trigger = MIN(buffer_blocks / 3, MIB / REDO_BLOCK_SIZE);
	redo->checkpoint_interval =
		MIN(parameters->log_checkpoint_interval / REDO_BLOCK_SIZE, ring_blocks / 2);
	redo->most_active = MIN(MAX(2 * redo->checkpoint_interval, LEAST_ACTIVE), ring_blocks);
	redo->checkpoint_timeout = parameters->log_checkpoint_timeout * SECOND;
	redo->oldest_pending = redo->oldest_unsealed = SCN_INFINITE;
	latch_init(&redo->latch, LATCH_REDO);
	*created = redo;
	return NULL;
}

void redo_start(struct redo *redo)
{
	struct task_options options = {
		.name = "LGWR", .description = "Redo writer", .urgent = true};

	redo->lgwr = task_spawn(&options, lgwr_main, redo);
}

void redo_refuse(struct redo *redo)
{
	latch_acquire(&redo->latch);
	redo->refusing = true;
	wake_all(&redo->room);
	wake_all(&redo->lgwr_idle);
	wake_all(&redo->checkpoint_due);
	wake_all(&redo->archive_due);
	latch_release(&redo->latch);
}

void redo_stop(struct redo *redo)
{
	redo_refuse(redo);
	task_join(redo->lgwr);
	redo->lgwr = NULL;
}

void redo_destroy(struct redo *redo)
{
	free(redo);
}

/* The latch is held. */
static void publish_horizon(struct redo *redo)
{
	atomic_store(&redo->image_horizon, redo->unfixed ? SCN_INFINITE : redo->fixed_horizon);
}

static void resume_at_end(struct redo *redo, const struct control_record *record)
{
	latch_acquire(&redo->latch);
	redo->opened = true;
	redo->epoch = record->epoch;
	redo->tail = redo->checkpoint_position = record->start_sequence;
	redo->zeroed = redo->written = redo->head = record->end_sequence;
	redo->last_scn = record->last_scn;
	redo->checkpoint = record->checkpoint;
	redo->checkpoint_time = time_now();
	/* The clock has passed every checkpoint that this instance had no part in. */
	redo->fixed_horizon = MAX(redo->fixed_horizon, scn_current());
	publish_horizon(redo);
	wake_all(&redo->room);
	wake_all(&redo->lgwr_idle);
	latch_release(&redo->latch);
}

static struct error *take_over(struct redo *redo)
{
	struct image *image = redo->image;
	struct control_record *record = &redo->control;
	struct control control;

	TRY(control_read(image, &control));
	*record = control.threads[redo->instance];
	if (record->state == THREAD_OPEN)
		return error_new("XX001", "redo thread %u was not recovered", redo->instance);
	struct error *error = file_allocate(image->file, image_thread_offset(image, redo->instance),
					    image->header.thread_size);
	if (error)
		return error_prefix(error, "could not make room for redo thread %u",
				    redo->instance);
	TRY(image_sync(image));

	/* Older redo stays until a checkpoint: it may hold the only image of a block. */
	if (record->last_scn <= control.checkpoint)
		record->start_sequence = record->end_sequence;
	record->checkpoint = control.checkpoint;
	record->state = THREAD_OPEN;
	record->epoch++;
	TRY(control_write(image, record));
	resume_at_end(redo, record);
	return NULL;
}

struct error *redo_open(struct redo *redo)
{
	struct error *error = NULL;

	mutex_lock(&redo->control_mutex, WAIT_CONTROL_WRITE);
	latch_acquire(&redo->latch);
	bool wanted = !redo->opened && !redo->refusing;

	latch_release(&redo->latch);
	if (wanted)
		error = take_over(redo);
	mutex_unlock(&redo->control_mutex);
	return error;
}

bool redo_is_ours(struct redo *redo)
{
	latch_acquire(&redo->latch);
	bool opened = redo->opened;

	latch_release(&redo->latch);
	return opened;
}

void redo_quiesce(struct redo *redo)
{
	redo_refuse(redo);
	latch_acquire(&redo->latch);
	while (redo->reserved > 0)
		wait_on(&redo->room, &redo->latch, WAIT_LOG_BUFFER_SPACE);
	latch_release(&redo->latch);
}

struct error *redo_close(struct redo *redo)
{
	struct error *error = NULL;

	redo_flush(redo, scn_current());
	mutex_lock(&redo->control_mutex, WAIT_CONTROL_WRITE);
	latch_acquire(&redo->latch);
	bool open = redo->opened && !redo->closed;

	ASSERT(redo->refusing && redo->reserved == 0 && redo->written == redo->head);
	redo->closed = true;
	redo->control.state = THREAD_CLOSED;
	redo->control.end_sequence = redo->head;
	redo->control.last_scn = redo->last_scn;
	latch_release(&redo->latch);
	if (open)
		error = control_write(redo->image, &redo->control);
	mutex_unlock(&redo->control_mutex);
	return error;
}

struct redo_status redo_status(struct redo *redo)
{
	latch_acquire(&redo->latch);
	struct redo_status status = {
		.open = redo->opened && !redo->closed,
		.tail = redo->tail,
		.written = redo->written,
		.head = redo->head,
		.checkpoint = redo->checkpoint,
		.last_scn = redo->last_scn,
	};

	latch_release(&redo->latch);
	return status;
}

/* ---- Room ---- */

/* Waits once, for whatever stands in the way of `blocks` more. False if nothing does. */
static bool await_room(struct redo *redo, uint64_t blocks)
{
	uint64_t end = redo->head + 1 + redo->reserved + blocks;

	if (!redo->opened) {
		wait_on(&redo->room, &redo->latch, WAIT_LOG_FILE_SPACE);
	} else if (end > redo->tail + redo->most_active) {
		stat_add(STAT_REDO_SPACE_REQUESTS, 1);
		wake_all(&redo->checkpoint_due);
		wait_on(&redo->room, &redo->latch, WAIT_LOG_FILE_SPACE);
	} else if (redo->archiving && end > redo->archived + redo->ring_blocks) {
		wait_on(&redo->room, &redo->latch, WAIT_LOG_ARCHIVE);
	} else if (end > redo->written + redo->buffer_blocks) {
		if (redo->written < redo->head)
			redo_flush_latched(redo, redo->last_scn, NULL, NULL);
		else
			wait_on(&redo->room, &redo->latch, WAIT_LOG_BUFFER_SPACE);
	} else if (end > redo->zeroed && redo->zeroed < redo->ring_blocks) {
		wake_all(&redo->lgwr_idle);
		wait_on(&redo->room, &redo->latch, WAIT_LOG_INIT);
	} else {
		return false;
	}
	return true;
}

struct error *redo_reserve(struct redo *redo, size_t size, redo_reservation *reservation)
{
	/* One more, since a write may close the group's last block when it is nearly empty. */
	redo_reservation blocks = (redo_reservation)DIVIDE_UP(size, REDO_PAYLOAD_SIZE) + 1;

	latch_acquire(&redo->latch);
	while (!redo->refusing && await_room(redo, blocks))
		continue;
	bool refused = redo->refusing;

	if (!refused)
		redo->reserved += blocks;
	latch_release(&redo->latch);
	*reservation = blocks;
	return refused ? error_new("57P01", "the instance is stopping") : NULL;
}

static void give_back(struct redo *redo, redo_reservation reservation)
{
	ASSERT(redo->reserved >= reservation);
	redo->reserved -= reservation;
	if (!wait_queue_is_empty(&redo->room))
		wake_all(&redo->room);
}

void redo_unreserve(struct redo *redo, redo_reservation reservation)
{
	latch_acquire(&redo->latch);
	give_back(redo, reservation);
	latch_release(&redo->latch);
}

/* ---- Appending ---- */

scn_t redo_image_horizon(struct redo *redo)
{
	return atomic_load(&redo->image_horizon);
}

void redo_seal_head(struct redo *redo)
{
	buffered_block(redo, redo->head)->used = redo->head_used;
	redo->head++;
	redo->head_used = 0;
	if (redo->head - redo->checkpoint_position >= redo->checkpoint_interval)
		wake_all(&redo->checkpoint_due);
	if (lgwr_is_needed(redo))
		wake_all(&redo->lgwr_idle);
}

static void copy_in(struct redo *redo, const uint8_t *group, size_t size)
{
	for (size_t done = 0; done < size;) {
		struct redo_block *block = buffered_block(redo, redo->head);
		size_t piece = MIN(size - done, (size_t)REDO_PAYLOAD_SIZE - redo->head_used);

		ASSERT(redo->head < redo->written + redo->buffer_blocks);
		ASSERT(redo->head < redo->tail + redo->ring_blocks);
		if (redo->head_used == 0)
			block->first_group = NO_GROUP_START;
		if (done == 0 && block->first_group == NO_GROUP_START)
			block->first_group = redo->head_used;
		memcpy(block->payload + redo->head_used, group + done, piece);
		redo->head_used += (uint16_t)piece;
		done += piece;
		if (redo->head_used == REDO_PAYLOAD_SIZE)
			redo_seal_head(redo);
	}
}

scn_t redo_append(struct redo *redo, redo_reservation reservation, void *group, size_t size,
		  scn_t oldest)
{
	ASSERT(size <= (size_t)(reservation - 1) * REDO_PAYLOAD_SIZE);
	latch_acquire(&redo->latch);
	if (oldest != SCN_INFINITE && oldest <= atomic_load(&redo->image_horizon)) {
		latch_release(&redo->latch);
		return SCN_NONE;
	}
	/* Before the SCN exists, so that nobody who learns of it can take it for durable. */
	if (redo->oldest_unsealed == SCN_INFINITE)
		redo->oldest_unsealed = scn_current() + 1;
	if (atomic_load(&redo->oldest_pending) == SCN_INFINITE)
		atomic_store(&redo->oldest_pending, redo->oldest_unsealed);
	scn_t scn = scn_next();

	store_le64((uint8_t *)group + offsetof(struct group_header, scn), scn);
	copy_in(redo, group, size);
	redo->last_scn = scn;
	give_back(redo, reservation);
	latch_release(&redo->latch);
	stat_add(STAT_REDO_ENTRIES, 1);
	stat_add(STAT_REDO_SIZE, (int64_t)size);
	return scn;
}

/* ---- Checkpoints ---- */

uint64_t redo_checkpoint_begin(struct redo *redo, instance_id initiator)
{
	latch_acquire(&redo->latch);
	uint64_t position = redo->head;

	redo->unfixed |= instance_bit(initiator);
	redo->checkpoint_position = position;
	redo->checkpoint_time = time_now();
	publish_horizon(redo);
	latch_release(&redo->latch);
	return position;
}

void redo_checkpoint_fix(struct redo *redo, instance_id initiator, scn_t scn)
{
	latch_acquire(&redo->latch);
	redo->unfixed &= ~instance_bit(initiator);
	redo->fixed_horizon = MAX(redo->fixed_horizon, scn);
	publish_horizon(redo);
	latch_release(&redo->latch);
}

void redo_checkpoint_abandon(struct redo *redo)
{
	latch_acquire(&redo->latch);
	redo->unfixed = 0;
	redo->checkpoint_position = redo->tail;
	publish_horizon(redo);
	latch_release(&redo->latch);
}

/* The record goes first: recovery must never be sent to redo that has been overwritten. */
static struct error *advance_tail(struct redo *redo, scn_t scn, uint64_t position)
{
	struct control_record *record = &redo->control;
	struct redo_status status = redo_status(redo);

	if (!status.open)
		return NULL;
	if (position > status.written)
		return error_new("08P01", "a checkpoint names redo that is not written");
	record->checkpoint = MAX(record->checkpoint, scn);
	record->start_sequence = MAX(record->start_sequence, position);
	struct error *error = control_write(redo->image, record);

	/* The fault is this instance's, and not that of the one that runs the checkpoint. */
	if (error)
		fatal("could not write a control record: %s", error->message);
	latch_acquire(&redo->latch);
	redo->checkpoint = record->checkpoint;
	redo->tail = record->start_sequence;
	wake_all(&redo->room);
	latch_release(&redo->latch);
	return NULL;
}

struct error *redo_checkpoint_complete(struct redo *redo, scn_t scn, uint64_t position)
{
	mutex_lock(&redo->control_mutex, WAIT_CONTROL_WRITE);
	struct error *error = advance_tail(redo, scn, position);

	mutex_unlock(&redo->control_mutex);
	return error;
}

static bool is_short_of_room(const struct redo *redo)
{
	return redo->head + redo->reserved - redo->tail > redo->most_active / 4 * 3;
}

static bool checkpoint_is_due(const struct redo *redo)
{
	uint64_t since = redo->head - redo->checkpoint_position;

	if (!redo->opened)
		return false;
	if (since >= redo->checkpoint_interval)
		return true;
	if (since > 0 && is_short_of_room(redo) && !wait_queue_is_empty(&redo->room))
		return true;
	return redo->last_scn > redo->checkpoint &&
	       time_now() - redo->checkpoint_time >= redo->checkpoint_timeout;
}

bool redo_await_checkpoint_due(struct redo *redo, nanoseconds deadline)
{
	struct wait wait = {.event = WAIT_DAEMON_IDLE, .deadline = deadline};

	latch_acquire(&redo->latch);
	while (!redo->refusing && !checkpoint_is_due(redo) &&
	       wait_for(&redo->checkpoint_due, &redo->latch, &wait) == WAKE_SIGNALLED)
		continue;
	bool due = !redo->refusing && checkpoint_is_due(redo);

	latch_release(&redo->latch);
	return due;
}

bool redo_is_short_of_room(struct redo *redo)
{
	latch_acquire(&redo->latch);
	bool is_short = is_short_of_room(redo);

	latch_release(&redo->latch);
	return is_short;
}

/* ---- Archiving ---- */

void redo_set_archived(struct redo *redo, uint64_t sequence)
{
	latch_acquire(&redo->latch);
	redo->archiving = true;
	redo->archived = sequence;
	wake_all(&redo->room);
	latch_release(&redo->latch);
}

bool redo_await_archive_due(struct redo *redo, nanoseconds deadline)
{
	struct wait wait = {.event = WAIT_DAEMON_IDLE, .deadline = deadline};

	latch_acquire(&redo->latch);
	if (!redo->refusing && !archive_is_due(redo))
		wait_for(&redo->archive_due, &redo->latch, &wait);
	bool go_on = !redo->refusing;

	latch_release(&redo->latch);
	return go_on;
}
