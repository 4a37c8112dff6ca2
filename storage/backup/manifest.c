#include "storage/backup/manifest.h"

#include <errno.h>

#include "common/bytes.h"
#include "common/hash.h"

#define MAGIC "paraserv backup"

struct error *backup_file_open(const char *folder, const char *name, unsigned flags,
			       struct file **file)
{
	char *path = xasprintf("%s/%s", folder, name);
	struct error *error = file_open(path, flags, file);

	if (error && error->number == ENOENT && flags == FILE_READ_ONLY) {
		error_free(error);
		error = error_hint(error_new("58P01", "%s is missing", path),
				   "The folder is no backup, or one that was not finished.");
	}
	free(path);
	return error;
}

static uint32_t manifest_checksum(const struct manifest *manifest)
{
	size_t skipped = offsetof(struct manifest, image);

	return crc32c((const char *)manifest + skipped, sizeof(*manifest) - skipped);
}

struct error *manifest_write(const char *folder, struct manifest *manifest)
{
	struct file *file;

	memcpy(manifest->magic, MAGIC, sizeof(manifest->magic));
	manifest->version = IMAGE_FORMAT_VERSION;
	manifest->checksum = manifest_checksum(manifest);
	TRY(backup_file_open(folder, MANIFEST_FILE, FILE_CREATE | FILE_EXCLUSIVE, &file));
	struct error *error =
		file_write(file, 0, manifest, sizeof(*manifest), IO_DURABLE, WAIT_BACKUP_IO);

	file_close(file);
	return error;
}

static struct error *load(struct file *file, struct manifest *manifest)
{
	uint64_t size;

	memset(manifest, 0, sizeof(*manifest));
	TRY(file_size(file, &size));
	if (size > 0)
		TRY(file_read(file, 0, manifest, MIN(size, sizeof(*manifest)), 0, WAIT_BACKUP_IO));
	bool is_ours = memcmp(manifest->magic, MAGIC, sizeof(manifest->magic)) == 0;

	if (is_ours && manifest->version > IMAGE_FORMAT_VERSION)
		return error_new("0A000",
				 "the backup has format version %u, and this paraserv reads up to "
				 "version %u",
				 manifest->version, IMAGE_FORMAT_VERSION);
	if (!is_ours || size != sizeof(*manifest) ||
	    manifest->checksum != manifest_checksum(manifest))
		return error_new("XX001", "%s is damaged", file->path);
	manifest->archive[sizeof(manifest->archive) - 1] = '\0';
	return NULL;
}

struct error *manifest_read(const char *folder, struct manifest *manifest)
{
	struct file *file;

	TRY(backup_file_open(folder, MANIFEST_FILE, FILE_READ_ONLY, &file));
	struct error *error = load(file, manifest);

	file_close(file);
	return error;
}

void observe_progress(const struct backup_observer *observer, const char *what, uint64_t done,
		      uint64_t total)
{
	if (observer->progress)
		observer->progress(observer->context, what, done, total);
}

void observe_warning(const struct backup_observer *observer, const char *format, ...)
{
	struct bytes text = {0};
	va_list arguments;

	va_start(arguments, format);
	bytes_vprintf(&text, format, arguments);
	va_end(arguments);
	if (observer->warning)
		observer->warning(observer->context, bytes_text(&text));
	bytes_destroy(&text);
}
