/* What the steps of a restore share. backup.h has the way in. */
#pragma once

#include "common/hash.h"
#include "storage/backup/archive.h"
#include "storage/backup/manifest.h"
#include "storage/redo/stream.h"

/* One thread, on its way through the merge. */
struct source {
	struct archive backup, archive;
	uint64_t next, backup_end, end; /* sequences */
	struct redo_block *chunk;
	uint64_t chunk_count, chunk_used;
	struct redo_stream stream;
	struct redo_group group; /* its next */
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

/* reach.c: sets the target, and where each source begins and ends. Writes nothing. */
MUST_USE struct error *restore_plan(struct restore *restore);

/* roll_forward.c: applies the sources to the image, up to the target. Frees what it has used. */
MUST_USE struct error *restore_roll_forward(struct restore *restore);
