#include "node/cli/overlay.h"

#include <stdio.h>

/* The unit in which writes are remembered: the smallest that direct I/O allows anywhere. */
#define SECTOR 512
#define FATAL_LEVEL "] FATAL"

struct overlay {
	struct env_operations operations;
	const struct env_operations *real;
};

struct overlaid_file {
	struct file file;
	struct file *base;    /* read-only */
	struct file *changes; /* sparse; each sector is at its own offset */
	uint64_t base_size;

	struct latch latch;
	uint64_t size;
	struct bytes changed; /* a bit for each sector */
};

enum source {
	FROM_BASE,
	FROM_CHANGES,
	FROM_NOWHERE, /* grown, and not written: zeroes */
};

static struct overlaid_file *overlaid(struct file *file)
{
	return CONTAINER_OF(file, struct overlaid_file, file);
}

static enum source source_of(const struct overlaid_file *file, uint64_t offset)
{
	uint64_t sector = offset / SECTOR;

	if (sector / 8 < file->changed.size && (file->changed.data[sector / 8] >> (sector % 8)) & 1)
		return FROM_CHANGES;
	return offset < file->base_size ? FROM_BASE : FROM_NOWHERE;
}

/* How much from `offset` on has the same source. 0 if `size` reaches past the end of the file. */
static size_t find_run(struct overlaid_file *file, uint64_t offset, size_t size,
		       enum source *source)
{
	size_t run = 0;

	latch_acquire(&file->latch);
	*source = source_of(file, offset);
	while (offset + size <= file->size && run < size &&
	       source_of(file, offset + run) == *source)
		run += SECTOR;
	latch_release(&file->latch);
	return run;
}

static struct error *read_extent(struct overlaid_file *file, const struct io_extent *extent,
				 enum wait_event event)
{
	for (size_t done = 0, run; done < extent->size; done += run) {
		uint64_t offset = extent->offset + done;
		uint8_t *data = (uint8_t *)extent->data + done;
		enum source source;

		run = find_run(file, offset, extent->size - done, &source);
		if (run == 0)
			return error_new("58030", "cannot read %s past its end", file->file.path);
		if (source == FROM_NOWHERE)
			memset(data, 0, run);
		else
			TRY(file_read(source == FROM_BASE ? file->base : file->changes, offset,
				      data, run, 0, event));
	}
	return NULL;
}

static struct error *write_extent(struct overlaid_file *file, const struct io_extent *extent,
				  enum wait_event event)
{
	uint64_t end = extent->offset + extent->size;
	size_t map_size = DIVIDE_UP(end / SECTOR, 8);

	TRY(file_write(file->changes, extent->offset, extent->data, extent->size, 0, event));
	latch_acquire(&file->latch);
	if (map_size > file->changed.size) {
		size_t more = map_size - file->changed.size;

		memset(bytes_extend(&file->changed, more), 0, more);
	}
	for (uint64_t sector = extent->offset / SECTOR; sector < end / SECTOR; sector++)
		file->changed.data[sector / 8] |= (uint8_t)(1u << (sector % 8));
	file->size = MAX(file->size, end);
	latch_release(&file->latch);
	return NULL;
}

static struct error *transfer(struct file *file, enum io_direction direction,
			      const struct io_extent *extents, size_t count, unsigned flags,
			      enum wait_event event)
{
	for (size_t i = 0; i < count; i++) {
		ASSERT(extents[i].offset % SECTOR == 0 && extents[i].size % SECTOR == 0);
		TRY(direction == IO_READ ? read_extent(overlaid(file), &extents[i], event)
					 : write_extent(overlaid(file), &extents[i], event));
	}
	return NULL;
}

static struct error *sync_nothing(struct file *file, enum wait_event event)
{
	return NULL;
}

static struct error *get_size(struct file *file, uint64_t *size)
{
	latch_acquire(&overlaid(file)->latch);
	*size = overlaid(file)->size;
	latch_release(&overlaid(file)->latch);
	return NULL;
}

static struct error *allocate(struct file *file, uint64_t offset, uint64_t size)
{
	latch_acquire(&overlaid(file)->latch);
	overlaid(file)->size = MAX(overlaid(file)->size, offset + size);
	latch_release(&overlaid(file)->latch);
	return NULL;
}

static struct error *grant_lock(struct file *file, uint64_t offset, uint64_t size, bool *locked)
{
	*locked = true;
	return NULL;
}

static struct error *find_no_lock(struct file *file, uint64_t offset, uint64_t size, bool *held)
{
	*held = false;
	return NULL;
}

static struct error *unlock_nothing(struct file *file, uint64_t offset, uint64_t size)
{
	return NULL;
}

static void close_overlaid(struct file *file)
{
	file_close(overlaid(file)->base);
	file_close(overlaid(file)->changes);
	bytes_destroy(&overlaid(file)->changed);
	free(overlaid(file));
}

static const struct file_operations overlaid_operations = {
	.transfer = transfer,
	.sync = sync_nothing,
	.size = get_size,
	.allocate = allocate,
	.try_lock = grant_lock,
	.test_lock = find_no_lock,
	.unlock = unlock_nothing,
	.close = close_overlaid,
};

static struct error *open_overlaid(struct env *env, const char *path, unsigned flags,
				   struct file **opened)
{
	const struct env_operations *real =
		CONTAINER_OF(env->operations, const struct overlay, operations)->real;
	struct overlaid_file *file = NEW(struct overlaid_file);
	struct error *error =
		real->open(env, path, FILE_READ_ONLY | (flags & FILE_DIRECT), &file->base);

	if (!error)
		error = real->open_temporary(env, &file->changes);
	if (!error)
		error = file_size(file->base, &file->base_size);
	if (error) {
		close_overlaid(&file->file);
		return error;
	}
	file->size = file->base_size;
	file->file = *file->base;
	file->file.operations = &overlaid_operations;
	*opened = &file->file;
	return NULL;
}

static struct error *refuse_to_kill(struct env *env, const struct process_identity *process)
{
	return error_new("42501", "a private instance kills no process");
}

static struct error *refuse_to_run(struct env *env, const struct program *program, int *exit_status,
				   struct bytes *output)
{
	return error_new("42501", "a private instance runs no program");
}

static void log_last_words(struct env *env, const char *line, size_t size)
{
	if (memmem(line, size, FATAL_LEVEL, strlen(FATAL_LEVEL)))
		fwrite(line, 1, size, stderr);
}

struct overlay *overlay_install(struct env *env)
{
	struct overlay *overlay = NEW(struct overlay);

	overlay->real = env->operations;
	overlay->operations = *env->operations;
	overlay->operations.open = open_overlaid;
	overlay->operations.kill = refuse_to_kill;
	overlay->operations.run = refuse_to_run;
	overlay->operations.log = log_last_words;
	env->operations = &overlay->operations;
	return overlay;
}

void overlay_remove(struct overlay *overlay, struct env *env)
{
	env->operations = overlay->real;
	free(overlay);
}
