/*
 * A restore lays a backup's blocks into a new image, and rolls them forward by merging all threads
 * in order of SCN: first the backup's own redo, then the archive's. It stops at one SCN in all
 * threads, and never beyond the point up to which every thread is known to be complete.
 */
#include <inttypes.h>

#include "common/hash.h"
#include "storage/backup/archive.h"
#include "storage/backup/manifest.h"
#include "storage/image/control.h"
#include "storage/redo/stream.h"

#define REDO_CHUNK 64
#define BLOCK_CHUNK 128
#define MOST_CACHED 16384

/* One thread, on its way through the merge. */
struct source {
	struct archive backup, archive;
	uint64_t next, backup_end, end; /* sequences */
	struct redo_block *chunk;
	uint64_t chunk_count, chunk_used;
	struct redo_stream stream;
	struct redo_group group; /* its next */
};

struct cached_block {
	struct hash_link link;
	struct block_transfer block;
	bool sound;
};

struct restore {
	const struct restore_options *options;
	const struct backup_observer *observer;
	struct backup_result *result;
	struct manifest manifest;
	scn_t target;
	struct source sources[MAX_INSTANCES + 1];
	instance_set threads; /* those that have redo */
	uint64_t redo_total;
	struct image *image;
	struct hash_table cache;
};

/* ---- How far to go ---- */

struct reach {
	instance_set found, expected;
	scn_t through;
	instance_id laggard;
	scn_t unarchived;
	uint64_t ends[MAX_INSTANCES + 1];
};

static struct error *survey_archive(struct restore *restore, struct reach *reach)
{
	for (instance_id id = 1; id <= MAX_INSTANCES; id++) {
		struct archive_status status;

		TRY(archive_read_status(&restore->sources[id].archive, &status));
		if (restore->manifest.threads[id].end > 0)
			reach->expected |= instance_bit(id);
		if (status.version == 0)
			continue;
		reach->found |= instance_bit(id);
		reach->expected |= status.threads;
		reach->unarchived = MAX(reach->unarchived, status.unarchived);
		reach->ends[id] = status.end_sequence;
		if (!status.closed && status.through < reach->through) {
			reach->through = status.through;
			reach->laggard = id;
		}
	}
	return NULL;
}

static struct error *verify_archive(struct restore *restore, const struct reach *reach)
{
	instance_id missing = instance_set_first(reach->expected & ~reach->found);
	struct error *error = NULL;

	if (missing != NO_INSTANCE) {
		char *path = archive_status_path(&restore->sources[missing].archive);

		error = error_new("58P01", "%s is missing", path);
		free(path);
	} else if (reach->unarchived > restore->manifest.end) {
		error = error_new("58P01",
				  "the archive lacks redo between the backup and SCN %" PRIu64,
				  reach->unarchived);
	}
	if (error)
		error_hint(error, "The backup alone can be restored, until SCN %" PRIu64 ".",
			   restore->manifest.end);
	return error;
}

static struct error *plan_with_archive(struct restore *restore, const char *folder, scn_t until)
{
	struct reach reach = {.through = SCN_INFINITE};

	if (folder[0] != '\0')
		TRY(survey_archive(restore, &reach));
	if (folder[0] != '\0' && !reach.found)
		observe_warning(restore->observer, "%s holds no redo of this database", folder);
	if (reach.found)
		TRY(verify_archive(restore, &reach));
	if (reach.found && reach.through > restore->target) {
		restore->target = until ? MIN(until, reach.through) : reach.through;
		restore->result->used_archive = true;
		for (instance_id id = 1; id <= MAX_INSTANCES; id++)
			restore->sources[id].end = MAX(restore->sources[id].end, reach.ends[id]);
	}
	if (until <= restore->target)
		return NULL;
	struct error *error =
		error_new("22023", "the redo reaches only SCN %" PRIu64, restore->target);

	if (reach.laggard != NO_INSTANCE)
		error_detail(error, "Later redo of instance %u is not archived.", reach.laggard);
	return error;
}

static struct error *plan(struct restore *restore)
{
	const struct manifest *manifest = &restore->manifest;
	const struct restore_options *options = restore->options;
	const char *archive = options->archive ? options->archive : manifest->archive;

	for (instance_id id = 1; id <= MAX_INSTANCES; id++) {
		restore->sources[id] = (struct source){
			.backup = {options->folder, manifest->image.database_id, id},
			.archive = {archive, manifest->image.database_id, id},
			.next = manifest->threads[id].first,
			.backup_end = manifest->threads[id].end,
			.end = manifest->threads[id].end,
		};
	}
	if (options->until != SCN_NONE && options->until < manifest->earliest)
		return error_hint(error_new("22023", "this backup cannot stop before SCN %" PRIu64,
					    manifest->earliest),
				  "Restore an older one.");
	restore->target = manifest->end;
	if (options->until != SCN_NONE && options->until <= manifest->end) {
		restore->target = options->until;
		return NULL;
	}
	return plan_with_archive(restore, archive, options->until);
}

/* ---- The blocks ---- */

static struct error *lay_chunk(struct restore *restore, struct file *file, uint64_t first,
			       size_t count, uint8_t *memory)
{
	const struct image original = {.header = restore->manifest.image};
	struct block_transfer blocks[BLOCK_CHUNK];
	block_address highest = 0;

	TRY(file_read(file, first * BLOCK_SIZE, memory, count * BLOCK_SIZE, 0, WAIT_BACKUP_IO));
	for (size_t i = 0; i < count; i++) {
		struct block_header *header = (void *)(memory + i * BLOCK_SIZE);

		if (header->address <= highest ||
		    image_examine_block(&original, header->address, header) != BLOCK_SOUND)
			return error_new("XX001", "%s is damaged at byte %" PRIu64, file->path,
					 (first + i) * BLOCK_SIZE);
		blocks[i] = (struct block_transfer){header->address, header};
		highest = header->address;
	}
	TRY(image_grow(restore->image, highest + 1));
	return image_write_blocks(restore->image, blocks, count, WAIT_DATA_WRITE);
}

static struct error *lay_blocks(struct restore *restore, struct file *file)
{
	uint64_t total = restore->manifest.block_count;
	struct error *error = NULL;
	uint64_t size;

	TRY(file_size(file, &size));
	if (size != total * BLOCK_SIZE)
		return error_new("XX001", "%s has %" PRIu64 " bytes, and should have %" PRIu64,
				 file->path, size, total * BLOCK_SIZE);
	uint8_t *memory = xaligned(IO_ALIGNMENT, (size_t)BLOCK_CHUNK * BLOCK_SIZE);

	for (uint64_t done = 0; !error && done < total; done += BLOCK_CHUNK) {
		error = lay_chunk(restore, file, done, MIN(BLOCK_CHUNK, total - done), memory);
		observe_progress(restore->observer, "restoring blocks", done, total);
	}
	free(memory);
	restore->result->blocks = total;
	return error;
}

/* ---- A cache for rolling forward ---- */

static void empty_cache(struct restore *restore)
{
	HASH_FOR_EACH(cached, &restore->cache, struct cached_block, link) {
		free(cached->block.data);
		free(cached);
	}
	hash_table_destroy(&restore->cache);
}

static int compare_transfers(const void *left, const void *right)
{
	block_address a = ((const struct block_transfer *)left)->address;
	block_address b = ((const struct block_transfer *)right)->address;

	return (a > b) - (a < b);
}

static struct error *write_cache(struct restore *restore)
{
	struct block_transfer *blocks = xcalloc(restore->cache.count + 1, sizeof(*blocks));
	struct error *error = NULL;
	size_t count = 0;

	HASH_FOR_EACH(cached, &restore->cache, struct cached_block, link) {
		if (cached->sound)
			blocks[count++] = cached->block;
	}
	qsort(blocks, count, sizeof(*blocks), compare_transfers);
	for (size_t done = 0; !error && done < count; done += BLOCK_CHUNK)
		error = image_write_blocks(restore->image, blocks + done,
					   MIN(BLOCK_CHUNK, count - done), WAIT_DATA_WRITE);
	free(blocks);
	empty_cache(restore);
	return error;
}

static struct error *get_block(struct restore *restore, block_address address,
			       struct cached_block **found)
{
	uint64_t hash = hash_integer(address);

	HASH_FOR_EACH_MATCH(cached, &restore->cache, hash, struct cached_block, link) {
		*found = cached;
		if (cached->block.address == address)
			return NULL;
	}
	if (restore->cache.count >= MOST_CACHED)
		TRY(write_cache(restore));
	struct cached_block *cached = NEW(struct cached_block);

	cached->block = (struct block_transfer){address, xaligned(IO_ALIGNMENT, BLOCK_SIZE)};
	hash_table_insert(&restore->cache, &cached->link, hash);
	*found = cached;
	TRY(image_grow(restore->image, address + 1));
	TRY(image_read_blocks(restore->image, &cached->block, 1, WAIT_SEQUENTIAL_READ));
	cached->sound =
		image_examine_block(restore->image, address, cached->block.data) == BLOCK_SOUND;
	return NULL;
}

/* ---- Rolling forward ---- */

static struct error *apply(struct restore *restore, const struct redo_record *record)
{
	struct cached_block *cached;

	TRY(get_block(restore, record->header.ref.address, &cached));
	struct block_header *header = cached->block.data;

	if (cached->sound && header->scn >= record->scn)
		return NULL;
	if (record_is_image(record) || (cached->sound && header->scn == record->header.previous)) {
		cached->sound = true;
		if (record_apply(record, header))
			return NULL;
		return error_new("XX001", "the redo of SCN %" PRIu64 " is malformed", record->scn);
	}
	if (cached->sound && header->object != NO_OBJECT) {
		observe_warning(restore->observer,
				"block %u lacks a change before SCN %" PRIu64
				", and will be reported as corrupt",
				cached->block.address, record->scn);
		header->object = NO_OBJECT;
	}
	return NULL;
}

static struct error *feed(struct restore *restore, struct source *source)
{
	if (source->chunk_used == source->chunk_count) {
		bool own = source->next < source->backup_end;

		source->chunk_used = 0;
		source->chunk_count =
			MIN(REDO_CHUNK, (own ? source->backup_end : source->end) - source->next);
		TRY(archive_read(own ? &source->backup : &source->archive, source->next,
				 source->chunk, &source->chunk_count));
		observe_progress(restore->observer, "applying redo", restore->result->redo_blocks,
				 restore->redo_total);
	}
	redo_stream_feed(&source->stream, &source->chunk[source->chunk_used++]);
	source->next++;
	restore->result->redo_blocks++;
	return NULL;
}

/* Leaves no group if the thread has ended. */
static struct error *advance(struct restore *restore, struct source *source)
{
	for (;;) {
		TRY(redo_stream_next(&source->stream, &source->group));
		if (source->group.scn != SCN_NONE || source->next >= source->end)
			return NULL;
		TRY(feed(restore, source));
	}
}

static struct source *oldest_source(struct restore *restore)
{
	struct source *oldest = NULL;

	FOR_EACH_INSTANCE(id, restore->threads) {
		struct source *source = &restore->sources[id];

		if (source->group.scn != SCN_NONE && source->group.scn <= restore->target &&
		    (!oldest || source->group.scn < oldest->group.scn))
			oldest = source;
	}
	return oldest;
}

static struct error *roll_forward(struct restore *restore)
{
	struct backup_result *result = restore->result;
	struct redo_record record;
	struct source *source;

	for (instance_id id = 1; id <= MAX_INSTANCES; id++) {
		source = &restore->sources[id];
		if (source->next >= source->end)
			continue;
		restore->threads |= instance_bit(id);
		restore->redo_total += source->end - source->next;
		source->chunk = xmalloc(REDO_CHUNK * sizeof(*source->chunk));
		TRY(advance(restore, source));
	}
	result->scn = restore->manifest.earliest;
	while ((source = oldest_source(restore))) {
		struct redo_group *group = &source->group;

		while (group->scn > restore->manifest.checkpoint &&
		       record_next(&group->records, group->scn, &record))
			TRY(apply(restore, &record));
		result->scn = MAX(result->scn, group->scn);
		TRY(advance(restore, source));
	}
	return write_cache(restore);
}

/* ---- The whole ---- */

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
	TRY(roll_forward(restore));
	TRY(record_checkpoint(restore->image, restore->result->scn));
	return image_format_end(restore->image);
}

static struct error *run(struct restore *restore)
{
	struct file *blocks;

	TRY(manifest_read(restore->options->folder, &restore->manifest));
	TRY(plan(restore));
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

	for (instance_id id = 1; id <= MAX_INSTANCES; id++) {
		struct source *source = &restore->sources[id];

		archive_close(&source->backup);
		archive_close(&source->archive);
		redo_stream_destroy(&source->stream);
		free(source->chunk);
	}
	empty_cache(restore);
	image_close(restore->image);
	free(restore);
	return error;
}
