/* Reads a backup from end to end, as a restore would, and writes nothing. */
#include "storage/backup/archive.h"
#include "storage/backup/block_file.h"

static struct error *verify_blocks(const char *folder, const struct manifest *manifest,
				   const struct backup_observer *observer)
{
	struct block_file_reader reader = {manifest, observer, "verifying blocks"};
	struct file *file;

	TRY(backup_file_open(folder, BLOCKS_FILE, FILE_READ_ONLY, &file));
	struct error *error = block_file_read(file, &reader);

	file_close(file);
	return error;
}

static struct error *verify_thread(const char *folder, const struct manifest *manifest,
				   instance_id id)
{
	struct archive copy = {folder, manifest->image.database_id, id};
	struct redo_block *chunk = xmalloc(REDO_CHUNK * sizeof(*chunk));
	uint64_t next = manifest->threads[id].first, end = manifest->threads[id].end;
	struct error *error = NULL;

	while (!error && next < end) {
		uint64_t count = MIN(REDO_CHUNK, end - next);

		error = archive_read(&copy, next, chunk, &count);
		next += count;
	}
	archive_close(&copy);
	free(chunk);
	return error;
}

struct error *backup_verify(const char *folder, const struct backup_observer *observer,
			    struct manifest *manifest)
{
	TRY(manifest_read(folder, manifest));
	TRY(verify_blocks(folder, manifest, observer));
	for (instance_id id = 1; id <= MAX_INSTANCES; id++)
		TRY(verify_thread(folder, manifest, id));
	return NULL;
}
