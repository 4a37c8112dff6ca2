/* Merges the threads in order of SCN: of each, first the backup's own redo, then the archive's. */
#include <inttypes.h>

#include "storage/backup/restore.h"

#define MOST_CACHED 16384

struct cached_block {
	struct hash_link link;
	struct block_transfer block;
	bool sound;
};

/* ---- A cache for rolling forward ---- */

static void empty_cache(struct restore *restore)
{
	HASH_FOR_EACH(cached, &restore->cache, struct cached_block, link) {
		free(cached->block.data);
		free(cached);
	}
	hash_table_destroy(&restore->cache);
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
	qsort(blocks, count, sizeof(*blocks), compare_addresses);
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

static struct error *merge_threads(struct restore *restore)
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

struct error *restore_roll_forward(struct restore *restore)
{
	struct error *error = merge_threads(restore);

	for (instance_id id = 1; id <= MAX_INSTANCES; id++) {
		struct source *source = &restore->sources[id];

		archive_close(&source->backup);
		archive_close(&source->archive);
		redo_stream_destroy(&source->stream);
		free(source->chunk);
	}
	empty_cache(restore);
	return error;
}
