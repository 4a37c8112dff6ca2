#include "storage/backup/archive.h"

#include <errno.h>
#include <inttypes.h>

#define STATUS_COPY_SIZE 4096

/* ---- Pieces ---- */

void archive_close(struct archive *archive)
{
	file_close(archive->file);
	archive->file = NULL;
	archive->unsynced = false;
}

struct error *archive_sync(struct archive *archive)
{
	if (archive->unsynced)
		TRY(file_sync(archive->file, WAIT_BACKUP_IO));
	archive->unsynced = false;
	return NULL;
}

char *archive_piece_path(const struct archive *archive, uint64_t piece)
{
	return xasprintf("%s/%016" PRIx64 "-thread%u-%010" PRIu64 ".redo", archive->folder,
			 archive->database_id, archive->instance, piece);
}

static struct error *open_piece(struct archive *archive, uint64_t sequence, unsigned flags)
{
	if (archive->file && archive->piece == sequence / PIECE_BLOCKS)
		return NULL;
	TRY(archive_sync(archive));
	archive_close(archive);
	archive->piece = sequence / PIECE_BLOCKS;
	char *path = archive_piece_path(archive, archive->piece);
	struct error *error = file_open(path, flags, &archive->file);

	if (error && error->number == ENOENT && flags == FILE_READ_ONLY) {
		error_free(error);
		error = error_new("58P01", "the redo in %s is missing", path);
	}
	free(path);
	return error;
}

struct error *archive_write(struct archive *archive, const struct redo_block *blocks,
			    uint64_t count)
{
	while (count > 0) {
		uint64_t place = blocks->sequence % PIECE_BLOCKS;
		uint64_t run = MIN(count, PIECE_BLOCKS - place);

		TRY(open_piece(archive, blocks->sequence, FILE_CREATE));
		archive->unsynced = true;
		TRY(file_write(archive->file, place * REDO_BLOCK_SIZE, blocks,
			       run * REDO_BLOCK_SIZE, 0, WAIT_BACKUP_IO));
		blocks += run;
		count -= run;
	}
	return NULL;
}

struct error *archive_read(struct archive *archive, uint64_t sequence, struct redo_block *blocks,
			   uint64_t *count)
{
	uint64_t place = sequence % PIECE_BLOCKS;
	uint64_t valid = 0;
	uint64_t size;

	TRY(open_piece(archive, sequence, FILE_READ_ONLY));
	TRY(file_size(archive->file, &size));
	uint64_t held = MIN(size / REDO_BLOCK_SIZE, PIECE_BLOCKS);

	if (held <= place)
		return error_new("XX001", "the redo in %s is cut short", archive->file->path);
	*count = MIN(*count, held - place);
	TRY(file_read(archive->file, place * REDO_BLOCK_SIZE, blocks, *count * REDO_BLOCK_SIZE, 0,
		      WAIT_BACKUP_IO));
	while (valid < *count && redo_block_is(&blocks[valid], archive->database_id,
					       archive->instance, sequence + valid))
		valid++;
	*count = valid;
	if (valid == 0)
		return error_new("XX001", "the redo in %s is damaged at byte %" PRIu64,
				 archive->file->path, place * REDO_BLOCK_SIZE);
	return NULL;
}

/* ---- Status ---- */

char *archive_status_path(const struct archive *archive)
{
	return xasprintf("%s/%016" PRIx64 "-thread%u.status", archive->folder, archive->database_id,
			 archive->instance);
}

static struct error *open_status(const struct archive *archive, unsigned flags, struct file **file)
{
	char *path = archive_status_path(archive);
	struct error *error = file_open(path, flags, file);

	free(path);
	return error;
}

static uint32_t status_checksum(const struct archive *archive, const struct archive_status *status)
{
	size_t skipped = sizeof(status->checksum);

	return crc32c_extend((uint32_t)archive->database_id + archive->instance,
			     (const char *)status + skipped, sizeof(*status) - skipped);
}

/* The first write goes to the first copy, so a short file may never have had a sound one. */
static struct error *read_copies(const struct archive *archive, struct file *file,
				 struct archive_status *status)
{
	uint64_t size;

	TRY(file_size(file, &size));
	for (uint64_t offset = 0; offset <= STATUS_COPY_SIZE; offset += STATUS_COPY_SIZE) {
		struct archive_status copy;

		if (offset + sizeof(copy) > size)
			break;
		TRY(file_read(file, offset, &copy, sizeof(copy), 0, WAIT_BACKUP_IO));
		if (copy.checksum == status_checksum(archive, &copy) &&
		    copy.version > status->version)
			*status = copy;
	}
	if (status->version == 0 && size > STATUS_COPY_SIZE)
		return error_new("XX001", "%s is damaged", file->path);
	return NULL;
}

struct error *archive_read_status(const struct archive *archive, struct archive_status *status)
{
	struct file *file;
	struct error *error = open_status(archive, FILE_READ_ONLY, &file);

	*status = (struct archive_status){0};
	if (error && error->number == ENOENT) {
		error_free(error);
		return NULL;
	}
	TRY(error);
	error = read_copies(archive, file, status);
	file_close(file);
	return error;
}

struct error *archive_write_status(const struct archive *archive, struct archive_status *status)
{
	uint64_t offset = status->version % 2 * STATUS_COPY_SIZE;
	struct file *file;

	TRY(open_status(archive, FILE_CREATE, &file));
	status->version++;
	status->checksum = status_checksum(archive, status);
	struct error *error =
		file_write(file, offset, status, sizeof(*status), IO_DURABLE, WAIT_BACKUP_IO);

	file_close(file);
	return error;
}
