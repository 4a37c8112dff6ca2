/* A backup's file of blocks, read back. */
#pragma once

#include "storage/backup/manifest.h"

struct block_file_reader {
	const struct manifest *manifest;
	const struct backup_observer *observer;
	const char *activity; /* for the observer */
	/* Gets sound blocks, in order of address. May be NULL. */
	struct error *(*take)(void *context, struct block_transfer *blocks, size_t count);
	void *context;
};

/* Reads and verifies all of it. Damage gives XX001, with the place. */
MUST_USE struct error *block_file_read(struct file *file, const struct block_file_reader *reader);
