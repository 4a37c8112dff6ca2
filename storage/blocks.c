/* Ties the image, the redo thread and the cache together. Pins and changes are in buffer/. */
#include "storage/blocks.h"

#include "common/runtime.h"
#include "common/view.h"
#include "storage/backup/archiver.h"
#include "storage/buffer/cache.h"
#include "storage/redo/frame.h"
#include "storage/redo/thread.h"

/* ---- Views ---- */

static const struct view_column log_columns[] = {
	{"thread#", VIEW_INTEGER},	 {"sequence#", VIEW_INTEGER},
	{"bytes", VIEW_INTEGER},	 {"blocksize", VIEW_INTEGER},
	{"status", VIEW_TEXT},		 {"first_change#", VIEW_INTEGER},
	{"last_change#", VIEW_INTEGER},	 {"active_bytes", VIEW_INTEGER},
	{"written_bytes", VIEW_INTEGER},
};

/* A thread is one log that is used again and again, so its sequence# counts the laps. */
static void scan_log(void *context, struct view_sink *sink)
{
	struct blocks *blocks = context;
	struct redo_status status = redo_status(blocks->redo);

	VIEW_EMIT(sink, view_integer(current_instance()),
		  view_integer((int64_t)(status.head / redo_thread_blocks(blocks->image)) + 1),
		  view_integer((int64_t)blocks->image->header.thread_size),
		  view_integer(REDO_BLOCK_SIZE), view_text(status.open ? "CURRENT" : "INACTIVE"),
		  view_integer((int64_t)status.checkpoint + 1),
		  view_integer((int64_t)status.last_scn),
		  view_integer((int64_t)((status.written - status.tail) * REDO_BLOCK_SIZE)),
		  view_integer((int64_t)(status.written * REDO_BLOCK_SIZE)));
}

static const struct view_column database_columns[] = {
	{"dbid", VIEW_INTEGER},	       {"name", VIEW_TEXT},
	{"created", VIEW_TIMESTAMP},   {"checkpoint_change#", VIEW_INTEGER},
	{"current_scn", VIEW_INTEGER}, {"format_version", VIEW_INTEGER},
};

static void scan_database(void *context, struct view_sink *sink)
{
	struct blocks *blocks = context;
	const struct image_header *header = &blocks->image->header;

	VIEW_EMIT(sink, view_integer((int64_t)header->database_id), view_text("paraserv"),
		  view_timestamp(header->created),
		  view_integer((int64_t)redo_status(blocks->redo).checkpoint),
		  view_integer((int64_t)scn_current()), view_integer(header->version));
}

/* ---- Life ---- */

struct error *blocks_create(struct image *image, struct blocks **created)
{
	struct blocks *blocks = NEW(struct blocks);

	blocks->image = image;
	struct error *error = redo_create(image, &blocks->redo);

	if (!error)
		error = cache_create(blocks, &blocks->cache);
	if (error) {
		blocks_destroy(blocks);
		return error;
	}
	blocks->archiver = archiver_create(image, blocks->redo);
	cache_register_views(blocks->cache);
	view_register(&(struct view){"v$log", VIEW_COLUMNS(log_columns), scan_log, blocks});
	view_register(&(struct view){"v$database", VIEW_COLUMNS(database_columns), scan_database,
				     blocks});
	*created = blocks;
	return NULL;
}

void blocks_start(struct blocks *blocks)
{
	ASSERT(blocks->coherence.operations);
	redo_start(blocks->redo);
	dbwr_start(blocks->cache);
	archiver_start(blocks->archiver);
}

void blocks_stop(struct blocks *blocks)
{
	cache_refuse(blocks->cache);
	dbwr_stop(blocks->cache);
	redo_stop(blocks->redo);
	archiver_stop(blocks->archiver);
}

void blocks_destroy(struct blocks *blocks)
{
	if (!blocks)
		return;
	if (blocks->cache)
		cache_destroy(blocks->cache);
	archiver_destroy(blocks->archiver);
	redo_destroy(blocks->redo);
	free(blocks);
}

/* ---- The rest of the interface ---- */

block_address blocks_first_address(const struct blocks *blocks)
{
	return IMAGE_FIRST_BLOCK;
}

struct error *blocks_grow(struct blocks *blocks, block_address end)
{
	return image_grow(blocks->image, end);
}

void blocks_set_consistent_read(struct blocks *blocks, consistent_read_hook *hook, void *context)
{
	blocks->consistent_read = hook;
	blocks->consistent_read_context = context;
}

struct error *blocks_checkpoint(struct blocks *blocks)
{
	return blocks->coherence.operations->checkpoint(blocks->coherence.context);
}

struct error *blocks_wait_committed(struct blocks *blocks, scn_t scn)
{
	const struct coherence *coherence = &blocks->coherence;

	/* The SCN travels while the redo is being written, once for the whole group. */
	redo_flush_commit(blocks->redo, scn, coherence->operations->announce_scn,
			  coherence->context);
	return coherence->operations->await_acknowledgement(coherence->context, scn);
}

struct error *blocks_wait_acknowledged(struct blocks *blocks, scn_t scn)
{
	return blocks->coherence.operations->await_acknowledgement(blocks->coherence.context, scn);
}

bool blocks_is_committed(struct blocks *blocks, scn_t scn)
{
	const struct coherence *coherence = &blocks->coherence;

	return redo_is_durable(blocks->redo, scn) &&
	       coherence->operations->scn_is_acknowledged(coherence->context, scn);
}
