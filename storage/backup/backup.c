/*
 * A backup copies the blocks as they come, while it follows every redo thread from the last
 * checkpoint. A block that it reads half written was changed since, so that redo has its image.
 *
 * The threads cannot be read at one moment, so the end is found like this. Once the blocks are
 * copied, a pass over the threads gives the highest SCN. Further passes follow until one finds no
 * new group at or below it. The groups up to that SCN are then just those that were durable between
 * the last two passes, and whatever one of them depends on is older, and was durable before it.
 */
#include "common/task.h"
#include "storage/backup/archive.h"
#include "storage/backup/manifest.h"
#include "storage/image/control.h"
#include "storage/redo/stream.h"

#define POLL_INTERVAL (2 * MILLISECOND)
#define CONTROL_INTERVAL (50 * MILLISECOND)

struct follower {
	struct archive copy;
	struct redo_stream stream;
};

struct backup {
	struct image *image;
	const char *folder;
	const struct backup_observer *observer;
	struct manifest manifest;

	struct control control;
	struct follower followers[MAX_INSTANCES + 1];
	struct redo_block *chunk;
	scn_t lowest_new, highest; /* of the groups of this pass, and of all */

	/* The two tasks share a worker. */
	bool copied;
	bool failed;
	struct error *copy_error;
};

/* ---- Redo ---- */

static struct error *overtaken(instance_id instance)
{
	return error_hint(error_new("55000",
				    "instance %u has overwritten redo that the backup needs",
				    instance),
			  "Back up to a faster disk or under less load, or format with a larger "
			  "log_file_size.");
}

static struct error *note_groups(struct backup *backup, struct redo_stream *stream)
{
	for (;;) {
		struct redo_group group;

		TRY(redo_stream_next(stream, &group));
		if (group.scn == SCN_NONE)
			return NULL;
		backup->lowest_new = MIN(backup->lowest_new, group.scn);
		backup->highest = MAX(backup->highest, group.scn);
	}
}

/* Takes the leading blocks of the chunk that continue the thread. */
static struct error *take_chunk(struct backup *backup, instance_id id, uint64_t count,
				uint64_t *taken)
{
	struct follower *follower = &backup->followers[id];
	uint64_t *end = &backup->manifest.threads[id].end;
	uint64_t database_id = follower->copy.database_id;

	for (*taken = 0; *taken < count; ++*taken, ++*end) {
		const struct redo_block *block = &backup->chunk[*taken];

		if (block->sequence > *end &&
		    redo_block_is(block, database_id, id, block->sequence))
			return overtaken(id);
		/* An older epoch after a newer one is the debris of a torn write. */
		if (!redo_block_is(block, database_id, id, *end) ||
		    block->epoch < follower->stream.epoch)
			break;
		redo_stream_feed(&follower->stream, block);
		TRY(note_groups(backup, &follower->stream));
	}
	return archive_write(&follower->copy, backup->chunk, *taken);
}

static struct error *follow(struct backup *backup, instance_id id)
{
	const struct control_record *record = &backup->control.threads[id];
	const uint64_t *end = &backup->manifest.threads[id].end;
	uint64_t count = 0;
	uint64_t taken = 0;

	if (record->state == THREAD_UNUSED)
		return NULL;
	while (taken == count) {
		count = REDO_CHUNK;
		TRY(redo_read_blocks(backup->image, id, *end, backup->chunk, &count));
		TRY(take_chunk(backup, id, count, &taken));
	}
	if (*end < MAX(record->start_sequence, record->end_sequence))
		return redo_corrupt(id, *end, "it is damaged or overwritten");
	return NULL;
}

static struct error *follow_all(struct backup *backup, bool look_for_new_threads)
{
	if (look_for_new_threads)
		TRY(control_read(backup->image, &backup->control));
	backup->lowest_new = SCN_INFINITE;
	for (instance_id id = 1; id <= MAX_INSTANCES; id++)
		TRY(follow(backup, id));
	return NULL;
}

static struct error *begin_following(struct backup *backup)
{
	struct manifest *manifest = &backup->manifest;

	TRY(control_read(backup->image, &backup->control));
	manifest->checkpoint = backup->highest = backup->control.checkpoint;
	for (instance_id id = 1; id <= MAX_INSTANCES; id++) {
		const struct control_record *record = &backup->control.threads[id];
		bool obsolete =
			record->state == THREAD_CLOSED && record->last_scn <= manifest->checkpoint;
		uint64_t first = obsolete ? record->end_sequence : record->start_sequence;

		manifest->threads[id] = (struct manifest_thread){first, first};
		backup->followers[id].copy =
			(struct archive){backup->folder, manifest->image.database_id, id};
		/* Debris may lie at the very start, if the thread has just been opened. */
		if (first >= record->end_sequence)
			backup->followers[id].stream.epoch = record->epoch;
	}
	TRY(follow_all(backup, false));
	/* An object that was dropped during the checkpoint may never have been written. */
	manifest->earliest = backup->highest;
	return NULL;
}

static struct error *follow_while_copying(struct backup *backup)
{
	nanoseconds next_look = 0;

	while (!backup->copied) {
		bool look = time_now() >= next_look;

		if (look)
			next_look = deadline_after(CONTROL_INTERVAL);
		TRY(follow_all(backup, look));
		if (backup->lowest_new == SCN_INFINITE)
			task_sleep(POLL_INTERVAL);
	}
	return NULL;
}

static struct error *find_the_end(struct backup *backup)
{
	struct manifest *manifest = &backup->manifest;

	TRY(follow_all(backup, true));
	manifest->end = MAX(backup->highest, manifest->earliest);
	do
		TRY(follow_all(backup, true));
	while (backup->lowest_new <= manifest->end);
	for (instance_id id = 1; id <= MAX_INSTANCES; id++)
		TRY(archive_sync(&backup->followers[id].copy));
	return NULL;
}

/* ---- Blocks ---- */

/* Whether to keep the block. One that is damaged twice running was not just being written. */
static struct error *judge(struct backup *backup, struct block_transfer block, bool *keep)
{
	struct image *image = backup->image;
	enum block_condition condition = image_examine_block(image, block.address, block.data);

	*keep = false;
	if (condition == BLOCK_DAMAGED &&
	    !image_block_is_foreign(image, block.address, block.data)) {
		TRY(image_read_blocks(image, &block, 1, WAIT_SEQUENTIAL_READ));
		condition = image_examine_block(image, block.address, block.data);
		if (condition == BLOCK_DAMAGED)
			observe_warning(
				backup->observer,
				"block %u is corrupt, and is left out; a restore has it only "
				"if the redo does",
				block.address);
	}
	*keep = condition == BLOCK_SOUND;
	return NULL;
}

static struct error *copy_chunk(struct backup *backup, struct file *file, block_address first,
				uint32_t count, uint8_t *memory)
{
	struct manifest *manifest = &backup->manifest;
	struct block_transfer blocks[BLOCK_CHUNK];
	size_t kept = 0;

	for (uint32_t i = 0; i < count; i++)
		blocks[i] = (struct block_transfer){first + i, memory + (size_t)i * BLOCK_SIZE};
	TRY(image_read_blocks(backup->image, blocks, count, WAIT_SCATTERED_READ));
	for (uint32_t i = 0; i < count; i++) {
		const struct block_header *header = blocks[i].data;
		bool keep;

		TRY(judge(backup, blocks[i], &keep));
		if (!keep)
			continue;
		manifest->earliest = MAX(manifest->earliest, header->scn);
		memmove(memory + kept++ * BLOCK_SIZE, header, BLOCK_SIZE);
	}
	if (kept > 0)
		TRY(file_write(file, manifest->block_count * BLOCK_SIZE, memory, kept * BLOCK_SIZE,
			       0, WAIT_BACKUP_IO));
	manifest->block_count += kept;
	return NULL;
}

/* Blocks beyond the present end will be formatted after the checkpoint, so redo has all of them. */
static struct error *copy_blocks(struct backup *backup, struct file *file, uint8_t *memory)
{
	block_address end;

	TRY(image_end(backup->image, &end));
	for (block_address first = IMAGE_FIRST_BLOCK; first < end && !backup->failed;) {
		uint32_t count = MIN(BLOCK_CHUNK, end - first);

		TRY(copy_chunk(backup, file, first, count, memory));
		first += count;
		observe_progress(backup->observer, "copying blocks", first, end);
	}
	return file_sync(file, WAIT_BACKUP_IO);
}

static void copier_main(void *argument)
{
	struct backup *backup = argument;
	uint8_t *memory = xaligned(IO_ALIGNMENT, (size_t)BLOCK_CHUNK * BLOCK_SIZE);
	struct file *file = NULL;

	backup->copy_error =
		backup_file_open(backup->folder, BLOCKS_FILE, FILE_CREATE | FILE_EXCLUSIVE, &file);
	if (!backup->copy_error)
		backup->copy_error = copy_blocks(backup, file, memory);
	file_close(file);
	free(memory);
	backup->copied = true;
}

/* ---- The whole ---- */

static struct error *run(struct backup *backup)
{
	struct task_options options = {.name = "copier", .placement = ON_THIS_WORKER};

	TRY(begin_following(backup));
	struct task *copier = task_spawn(&options, copier_main, backup);
	struct error *error = follow_while_copying(backup);

	backup->failed = error != NULL;
	task_join(copier);
	TRY(error_first(error, backup->copy_error));
	TRY(find_the_end(backup));
	return manifest_write(backup->folder, &backup->manifest);
}

struct error *backup_take(struct image *image, const char *folder, const char *archive,
			  const struct backup_observer *observer, struct backup_result *result)
{
	struct backup *backup = NEW(struct backup);
	struct manifest *manifest = &backup->manifest;

	backup->image = image;
	backup->folder = folder;
	backup->observer = observer;
	backup->chunk = xaligned(IO_ALIGNMENT, REDO_CHUNK * sizeof(*backup->chunk));
	manifest->image = image->header;
	text_copy(manifest->archive, sizeof(manifest->archive), archive);
	struct error *error = run(backup);

	*result = (struct backup_result){.blocks = manifest->block_count, .scn = manifest->end};
	for (instance_id id = 1; id <= MAX_INSTANCES; id++) {
		result->redo_blocks += manifest->threads[id].end - manifest->threads[id].first;
		archive_close(&backup->followers[id].copy);
		redo_stream_destroy(&backup->followers[id].stream);
	}
	free(backup->chunk);
	free(backup);
	return error;
}
