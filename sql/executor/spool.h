/*
 * A spool is a sequence of records that is kept in memory up to a limit, and in a temporary file
 * past it. Any number of readers may follow it while it grows. Calls that return an error may wait.
 */
#pragma once

#include "common/bytes.h"
#include "common/error.h"

/* How much is read or written at once, and the least memory that is worth giving a spool. */
#define SPOOL_BUFFER (32 * KIB)

/* Either part may be empty. Each is less than 4 GiB. */
struct record {
	struct slice key;
	struct slice row;
};

/* Zeroed, it is empty and has the least memory. */
struct spool {
	size_t memory;
	struct file *file;
	uint64_t written;
	struct bytes tail; /* what follows the file's part */
};

struct spool_reader {
	const struct spool *spool;
	uint64_t position;
	uint64_t end;
	uint64_t window_start;
	struct bytes window;
};

MUST_USE struct error *spool_append(struct spool *spool, struct record record);

static inline uint64_t spool_size(const struct spool *spool)
{
	return spool->written + spool->tail.size;
}

/* Both leave it empty. Clearing keeps the buffer, for the next use. */
void spool_clear(struct spool *spool);
void spool_destroy(struct spool *spool);

/* The reader must be zeroed or used before. A range's ends are sizes that the spool has had. */
void spool_reader_start(struct spool_reader *reader, const struct spool *spool);
void spool_reader_start_range(struct spool_reader *reader, const struct spool *spool,
			      uint64_t start, uint64_t end);

/* The record lasts until the reader's next call. */
MUST_USE struct error *spool_read(struct spool_reader *reader, struct record *record, bool *found);
void spool_reader_destroy(struct spool_reader *reader);
