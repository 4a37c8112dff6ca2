#include "storage/backup/archiver.h"

#include "common/log.h"
#include "common/runtime.h"
#include "common/statistics.h"
#include "storage/backup/archive.h"
#include "storage/image/control.h"
#include "storage/redo/stream.h"

#define CHUNK_BLOCKS 256
#define INTERVAL (SECOND / 2)

struct archiver {
	struct image *image;
	struct redo *redo;
	char *folder;
	struct task *arch;
	_Atomic instance_set threads;

	struct mutex mutex; /* guards the rest, and this thread's files */
	bool open;
	bool failing;
	struct archive_status status;
};

static struct archive archive_of(const struct archiver *archiver, instance_id instance)
{
	return (struct archive){archiver->folder, archiver->image->header.database_id, instance};
}

/* ---- Copying ---- */

static struct error *copy_chunks(struct image *image, struct archive *archive, uint64_t first,
				 uint64_t end, struct redo_block *chunk)
{
	while (first < end) {
		uint64_t count = MIN(CHUNK_BLOCKS, end - first);

		TRY(redo_read_blocks(image, archive->instance, first, chunk, &count));
		for (uint64_t i = 0; i < count; i++) {
			if (!redo_block_is(&chunk[i], archive->database_id, archive->instance,
					   first + i))
				return redo_corrupt(archive->instance, first + i,
						    "it is damaged or overwritten");
		}
		TRY(archive_write(archive, chunk, count));
		stat_add(STAT_REDO_BLOCKS_ARCHIVED, (int64_t)count);
		first += count;
	}
	return archive_sync(archive);
}

static struct error *copy(struct archiver *archiver, instance_id instance, uint64_t first,
			  uint64_t end)
{
	if (first >= end)
		return NULL;
	struct archive archive = archive_of(archiver, instance);
	struct redo_block *chunk =
		xaligned(IO_ALIGNMENT, MIN(CHUNK_BLOCKS, end - first) * sizeof(*chunk));
	struct error *error = copy_chunks(archiver->image, &archive, first, end, chunk);

	archive_close(&archive);
	free(chunk);
	return error;
}

/* Brings the archive of a thread that is not open up to its end. The caller writes the status. */
static struct error *catch_up(struct archiver *archiver, const struct control_record *thread,
			      struct archive_status *status)
{
	bool whole = status->version > 0 && status->end_sequence <= thread->end_sequence;

	if (whole) {
		struct error *error = copy(archiver, thread->instance, status->end_sequence,
					   thread->end_sequence);

		whole = !error;
		if (!error_is(error, "XX001"))
			TRY(error);
		log_and_free(error, "the archive has a gap, so take a new backup");
	}
	if (!whole)
		status->unarchived = thread->last_scn;
	status->end_sequence = thread->end_sequence;
	status->through = MAX(status->through, thread->last_scn);
	return NULL;
}

/* ---- Other threads ---- */

static struct error *adopt(struct archiver *archiver, const struct control_record *thread)
{
	struct archive archive = archive_of(archiver, thread->instance);
	struct archive_status status;

	TRY(archive_read_status(&archive, &status));
	if (status.closed && status.end_sequence == thread->end_sequence)
		return NULL;
	TRY(catch_up(archiver, thread, &status));
	status.closed = true;
	return archive_write_status(&archive, &status);
}

void archiver_adopt(struct archiver *archiver)
{
	struct control control;

	if (!archiver)
		return;
	struct error *error = control_read(archiver->image, &control);

	for (instance_id id = 1; !error && id <= MAX_INSTANCES; id++) {
		if (control.threads[id].state == THREAD_CLOSED)
			error = adopt(archiver, &control.threads[id]);
	}
	log_and_free(error, "could not archive the redo of a departed instance");
}

/* ---- This thread ---- */

static struct error *open_own(struct archiver *archiver)
{
	struct archive archive = archive_of(archiver, current_instance());
	struct archive_status *status = &archiver->status;
	struct control control;

	TRY(control_read(archiver->image, &control));
	TRY(archive_read_status(&archive, status));
	TRY(catch_up(archiver, &control.threads[archive.instance], status));
	status->closed = false;
	status->through = scn_current();
	/* Both copies, so that the loss of one cannot make the thread look closed. */
	TRY(archive_write_status(&archive, status));
	TRY(archive_write_status(&archive, status));
	redo_set_archived(archiver->redo, status->end_sequence);
	archiver->open = true;
	return NULL;
}

struct error *archiver_open(struct archiver *archiver)
{
	if (!archiver)
		return NULL;
	mutex_lock(&archiver->mutex, WAIT_BACKUP_IO);
	struct error *error = open_own(archiver);

	mutex_unlock(&archiver->mutex);
	if (!error)
		return NULL;
	return error_hint(error_prefix(error, "could not archive redo"),
			  "log_archive_dest must be a folder that this instance can write to.");
}

/* An idle thread must keep up with the clock too: a restore stops where any thread may go on. */
static struct error *advance(struct archiver *archiver, bool closing)
{
	struct archive archive = archive_of(archiver, current_instance());
	struct archive_status status = archiver->status;

	status.through = scn_current();
	status.threads |= atomic_load(&archiver->threads);
	status.closed = closing;
	if (memcmp(&status, &archiver->status, sizeof(status)) == 0)
		return NULL;
	redo_flush(archiver->redo, status.through);
	status.end_sequence = MAX(status.end_sequence, redo_status(archiver->redo).written);
	TRY(copy(archiver, archive.instance, archiver->status.end_sequence, status.end_sequence));
	TRY(archive_write_status(&archive, &status));
	archiver->status = status;
	redo_set_archived(archiver->redo, status.end_sequence);
	return NULL;
}

/* Returns whether it worked. */
static bool archive_own(struct archiver *archiver, bool closing)
{
	mutex_lock(&archiver->mutex, WAIT_BACKUP_IO);
	struct error *error = archiver->open ? advance(archiver, closing) : NULL;
	bool failed = error != NULL;

	if (failed && !archiver->failing)
		log_error(
			"could not archive redo, and changes will wait when the thread is full: %s",
			error->message);
	else if (!failed && archiver->failing)
		log_info("archiving works again");
	archiver->failing = failed;
	archiver->open &= !closing;
	mutex_unlock(&archiver->mutex);
	error_free(error);
	return !failed;
}

void archiver_flush(struct archiver *archiver)
{
	if (archiver)
		archive_own(archiver, false);
}

void archiver_close(struct archiver *archiver)
{
	if (archiver)
		archive_own(archiver, true);
}

void archiver_note_threads(struct archiver *archiver, instance_set threads)
{
	if (archiver)
		atomic_fetch_or(&archiver->threads, threads);
}

/* ---- Life ---- */

static void arch_main(void *argument)
{
	struct archiver *archiver = argument;

	while (redo_await_archive_due(archiver->redo, deadline_after(INTERVAL))) {
		if (!archive_own(archiver, false))
			task_sleep(INTERVAL);
	}
}

struct archiver *archiver_create(struct image *image, struct redo *redo)
{
	const char *folder = current_parameters()->log_archive_dest;

	if (folder[0] == '\0')
		return NULL;
	struct archiver *archiver = NEW(struct archiver);

	archiver->image = image;
	archiver->redo = redo;
	archiver->folder = xstrdup(folder);
	return archiver;
}

void archiver_start(struct archiver *archiver)
{
	struct task_options options = {.name = "ARCH", .description = "Redo archiver"};

	if (archiver)
		archiver->arch = task_spawn(&options, arch_main, archiver);
}

void archiver_stop(struct archiver *archiver)
{
	if (!archiver)
		return;
	task_join(archiver->arch);
	archiver->arch = NULL;
}

void archiver_destroy(struct archiver *archiver)
{
	if (archiver)
		free(archiver->folder);
	free(archiver);
}
