/*
 * A spool is a sequence of records that is kept in memory up to a limit, and in a temporary file
 * past it. Any number of readers may follow it while it grows. Calls that return an error may wait.
 */
#pragma once

#include "common/bytes.h"
#include "common/error.h"
#include "common/memory.h"

/* How much is read or written at once, and the least memory that is worth giving a spool. */
#define SPOOL_BUFFER (32 * KIB)

#define SPOOL_RECORD_HEADER 8 /* the sizes of the key and the row */

/* Either part may be empty. Each is less than 4 GiB. */
struct record {
	struct slice key;
	struct slice row;
};

/* Puts the key, and then the row, at `to`. */
static inline void record_copy(struct record record, uint8_t *to)
{
	if (record.key.size > 0)
		memcpy(to, record.key.data, record.key.size);
	if (record.row.size > 0)
		memcpy(to + record.key.size, record.row.data, record.row.size);
}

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

/*
 * A spool may hold bare items instead of records, to be read in any order by their positions. An
 * item lasts until the reader's next call or the spool's next change. Start the reader again after
 * the spool is cleared.
 */
MUST_USE struct error *spool_append_item(struct spool *spool, const void *item, size_t size);
MUST_USE struct error *spool_read_item(struct spool_reader *reader, uint64_t position, size_t size,
				       const uint8_t **item);
