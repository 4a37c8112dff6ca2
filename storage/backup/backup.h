/*
 * Online backup, and restore. Neither is an instance: a backup reads the image beside a running
 * cluster, asks nothing of it, and does not mind who dies or joins. Both run in a task, and wait.
 */
#pragma once

#include "storage/image/image.h"

struct backup_observer {
	/* Called often. `total` is 0 where it is not known. Either may be NULL. */
	void (*progress)(void *context, const char *what, uint64_t done, uint64_t total);
	void (*warning)(void *context, const char *text);
	void *context;
};

struct backup_result {
	uint64_t blocks;
	uint64_t redo_blocks;
	scn_t scn;	   /* the backup, or the restored image, is consistent here */
	bool used_archive; /* by a restore */
};

/*
 * Writes a backup into `folder`, which exists and is empty. It holds every commit that was
 * acknowledged before the call, and needs no archive. `archive` is noted for the restore, or is "".
 */
MUST_USE struct error *backup_take(struct image *image, const char *folder, const char *archive,
				   const struct backup_observer *observer,
				   struct backup_result *result);

struct restore_options {
	const char *folder;
	const char *archive; /* NULL for the one that the backup has noted; "" for none */
	scn_t until;	     /* the last SCN to apply; SCN_NONE for as far as the redo goes */
	const char *image_path;
};

/*
 * Makes a new image, with a database id of its own, and overwrites none. Transactions that were
 * open at the result's SCN are rolled back when it is started. After an error there is no valid
 * image.
 */
MUST_USE struct error *backup_restore(const struct restore_options *options,
				      const struct backup_observer *observer,
				      struct backup_result *result);
