/* Turns one thread's redo blocks, wherever they come from, back into groups. Does no I/O. */
#pragma once

#include "storage/redo/frame.h"
#include "storage/redo/record.h"

/* Zeroed, it is ready for a first block, which may begin in the middle of a group. */
struct redo_stream {
	struct bytes pending;
	size_t taken; /* the bytes of `pending` that have been handed out */
	bool in_step; /* the start of a group has been found */
	instance_id instance;
	uint32_t epoch;
	uint64_t sequence;
	scn_t last_scn;
};

struct redo_group {
	scn_t scn;	      /* SCN_NONE if there is no group */
	struct slice records; /* for record_next, which will succeed until it is empty */
};

/* Takes the next block, which must be valid. Groups that were handed out are then gone. */
void redo_stream_feed(struct redo_stream *stream, const struct redo_block *block);
/* Gives the next whole group, if there is one. Fails with XX001 for one that is malformed. */
MUST_USE struct error *redo_stream_next(struct redo_stream *stream, struct redo_group *group);
void redo_stream_destroy(struct redo_stream *stream);

NEW_ERROR struct error *redo_corrupt(instance_id instance, uint64_t sequence, const char *what);
