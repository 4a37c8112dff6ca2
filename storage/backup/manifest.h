/* What a backup says of itself. It is written last, so a backup that has one is complete. */
#pragma once

#include "common/parameters.h"
#include "storage/backup/backup.h"

#define MANIFEST_FILE "manifest"
#define BLOCKS_FILE "blocks"

/* The blocks that are read or written at a time. */
#define REDO_CHUNK 64
#define BLOCK_CHUNK 128

struct manifest {
	uint8_t magic[16];
	uint32_t version;
	uint32_t checksum; /* of all that follows */
	struct image_header image;
	uint64_t block_count; /* in the file of blocks, in order of address */
	scn_t checkpoint;     /* the blocks hold every change up to here */
	scn_t earliest;	      /* they may hold changes up to here, so no restore can stop sooner */
	scn_t end;	      /* its own redo, up to here, makes them consistent */
	struct manifest_thread {
		uint64_t first, end; /* sequences */
	} threads[MAX_INSTANCES + 1];
	char archive[PARAMETER_TEXT_SIZE];
};

MUST_USE struct error *backup_file_open(const char *folder, const char *name, unsigned flags,
					struct file **file);
MUST_USE struct error *manifest_write(const char *folder, struct manifest *manifest);
MUST_USE struct error *manifest_read(const char *folder, struct manifest *manifest);
/* verify.c: reads the manifest and all it lists. An error names the missing or damaged file. */
MUST_USE struct error *backup_verify(const char *folder, const struct backup_observer *observer,
				     struct manifest *manifest);

void observe_progress(const struct backup_observer *observer, const char *what, uint64_t done,
		      uint64_t total);
PRINTF_LIKE(2, 3)
void observe_warning(const struct backup_observer *observer, const char *format, ...);
