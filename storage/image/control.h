/*
 * Control records: one for each redo thread, in two copies that are written in turn, so that a torn
 * write leaves the one before. A record has one writer at a time: the thread's instance or, once
 * that is fenced, the instance that recovers it.
 */
#pragma once

#include "storage/image/image.h"

#define CONTROL_COPY_SIZE 4096
#define CONTROL_AREA_SIZE ((size_t)MAX_INSTANCES * 2 * CONTROL_COPY_SIZE)

enum thread_state {
	THREAD_UNUSED,
	THREAD_OPEN,   /* in use, or in need of recovery */
	THREAD_CLOSED, /* all its changes are in synced blocks */
};

struct control_record {
	uint32_t checksum;
	uint32_t instance;
	uint64_t version; /* counts the writes; its parity picks the copy */
	uint32_t state;
	uint32_t epoch;		 /* counts the times that the thread was opened */
	uint64_t start_sequence; /* no earlier redo block has a change after `checkpoint` */
	uint64_t end_sequence;	 /* where writing began when it was opened, or ended when closed */
	scn_t checkpoint;	 /* every thread's changes up to here are in synced blocks */
	scn_t last_scn;		 /* no change before `end_sequence` is newer */
};

struct control {
	struct control_record threads[MAX_INSTANCES + 1]; /* by instance number */
	scn_t checkpoint;				  /* the newest of theirs */
};

/* Writes the records of a new image, and does not sync. */
MUST_USE struct error *control_format(struct image *image);
/* Fails with XX001 if both copies of a record are damaged. */
MUST_USE struct error *control_read(struct image *image, struct control *control);
/* Raises the record's version, and replaces the older copy durably. */
MUST_USE struct error *control_write(struct image *image, struct control_record *record);
