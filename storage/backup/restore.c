/* A restore lays a backup's blocks into a new image, and rolls them forward to one SCN. */
#include "storage/backup/restore.h"

#include "storage/backup/block_file.h"
#include "storage/image/control.h"

static struct error *lay_chunk(void *image, struct block_transfer *blocks, size_t count)
{
	TRY(image_grow(image, blocks[count - 1].address + 1));
	return image_write_blocks(image, blocks, count, WAIT_DATA_WRITE);
}

static struct error *lay_blocks(struct restore *restore, struct file *file)
{
	struct block_file_reader reader = {&restore->manifest, restore->observer,
					   "restoring blocks", lay_chunk, restore->image};

	restore->result->blocks = restore->manifest.block_count;
	return block_file_read(file, &reader);
}

/* The first instance's clock starts from the checkpoint. */
static struct error *record_checkpoint(struct image *image, scn_t scn)
{
	struct control control;

	TRY(control_read(image, &control));
	control.threads[1].checkpoint = scn;
	TRY(control_write(image, &control.threads[1]));
	return control_write(image, &control.threads[1]);
}

static struct error *rebuild(struct restore *restore, struct file *blocks)
{
	struct image_format_options format = {.thread_size = restore->manifest.image.thread_size};

	TRY(image_format_begin(restore->options->image_path, &format, &restore->image));
	TRY(lay_blocks(restore, blocks));
	TRY(restore_roll_forward(restore));
	TRY(record_checkpoint(restore->image, restore->result->scn));
	return image_format_end(restore->image);
}

static struct error *run(struct restore *restore)
{
	struct file *blocks;

	TRY(manifest_read(restore->options->folder, &restore->manifest));
	TRY(restore_plan(restore));
	TRY(backup_file_open(restore->options->folder, BLOCKS_FILE, FILE_READ_ONLY, &blocks));
	struct error *error = rebuild(restore, blocks);

	file_close(blocks);
	return error;
}

struct error *backup_restore(const struct restore_options *options,
			     const struct backup_observer *observer, struct backup_result *result)
{
	struct restore *restore = NEW(struct restore);

	*result = (struct backup_result){0};
	restore->options = options;
	restore->observer = observer;
	restore->result = result;
	struct error *error = run(restore);

	image_close(restore->image);
	free(restore);
	return error;
}
