/*
 * Redo in a folder, as the archive and a backup both hold it. A thread is cut into pieces of a
 * fixed number of blocks, each a file in which a block has a fixed place. So copying a block again
 * is harmless, and anyone can finish what another began. All of these wait for the disk.
 */
#pragma once

#include "storage/redo/frame.h"

#define PIECE_BLOCKS 4096

/* One thread in one folder. Set the first three fields, zero the rest, and close it after use. */
struct archive {
	const char *folder;
	uint64_t database_id;
	instance_id instance;
	struct file *file; /* the piece that is open */
	uint64_t piece;
	bool unsynced;
};

void archive_close(struct archive *archive);
/* Free it. */
char *archive_piece_path(const struct archive *archive, uint64_t piece);

/* The blocks follow each other in the thread. */
MUST_USE struct error *archive_write(struct archive *archive, const struct redo_block *blocks,
				     uint64_t count);
MUST_USE struct error *archive_sync(struct archive *archive);
/* Reads from one to `*count` valid blocks. An error names the missing or damaged file. */
MUST_USE struct error *archive_read(struct archive *archive, uint64_t sequence,
				    struct redo_block *blocks, uint64_t *count);

/* How far a thread is archived. It has a file of its own, with two copies. */
struct archive_status {
	uint32_t checksum;
	uint32_t closed;  /* the thread has no later redo, and clears this before it makes any */
	uint64_t version; /* counts the writes; 0 if there is no such file */
	uint64_t end_sequence;
	scn_t through;	      /* all the thread's groups up to this SCN are in the archive */
	scn_t unarchived;     /* but some up to this one were made with archiving off */
	instance_set threads; /* that are known to have a status too */
};

MUST_USE struct error *archive_read_status(const struct archive *archive,
					   struct archive_status *status);
/* Raises the version, and replaces the older copy durably. */
MUST_USE struct error *archive_write_status(const struct archive *archive,
					    struct archive_status *status);
/* Free it. */
char *archive_status_path(const struct archive *archive);
