/* Reading a redo thread from the image, for recovery and for `paraserv dump`. */
#pragma once

#include "storage/image/control.h"
#include "storage/redo/record.h"

struct redo_reading {
	const struct control_record *thread;
	uint64_t first_sequence; /* from the thread's start_sequence on */
	bool is_live;		 /* its instance may be writing it now */
	/* Gets each record of each whole group, in order. Its bytes last until the return. */
	struct error *(*visit)(void *context, const struct redo_record *record);
	void *context;

	/* The results */
	uint64_t end_sequence;
	scn_t last_scn; /* SCN_NONE if there was no group */
};

/*
 * Reads to the end of the log. A torn last write is that end; damage before it is XX001. Waits, and
 * stops at the first error of `visit`.
 */
MUST_USE struct error *redo_read(struct image *image, struct redo_reading *reading);
