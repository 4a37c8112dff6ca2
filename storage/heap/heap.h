/*
 * Heap tables. A row is an opaque string of bytes, of any size up to HEAP_MAX_ROW, with an address
 * that never changes. Readers never wait for a row lock. No block stays pinned between calls.
 */
#pragma once

#include "storage/space/segment.h"
#include "storage/transaction/transaction.h"

#define HEAP_MAX_ROW (256u << 20)

/* A plain value. An option of 0 means its default, which follows the semicolon. */
struct heap {
	struct segment segment;
	uint8_t fillfactor; /* percent of a block that inserts may fill; 100 */
	uint8_t initrans;   /* entries in a new block's transaction list; 2 */
	uint8_t maxtrans;   /* the most that it grows to; HEAP_MAX_TRANSACTIONS */
	bool cache;	    /* scans keep its blocks cached however large it is */

	/* These two are fixed for the segment's life. */
	uint32_t gc_locks; /* hashed lock elements; one for each block */
	uint32_t gc_group; /* adjacent blocks under each; 1 */
};

#define HEAP_MAX_TRANSACTIONS 127

struct row_address {
	block_address block;
	uint16_t slot;
};

struct row {
	struct row_address address;
	struct slice data; /* `data.data` is NULL when there is no row */
};

/* Reading */

struct heap_scan;

/* The scan lives in `arena` and needs no closing. */
MUST_USE struct error *heap_scan_open(const struct heap *heap, const struct snapshot *snapshot,
				      struct arena *arena, struct heap_scan **scan);

/*
 * Before the first row: makes it read at most `blocks` blocks, one from each stretch of the table.
 * Returns the length of a stretch.
 */
uint32_t heap_scan_thin_out(struct heap_scan *scan, uint32_t blocks);

/* The row's bytes last until the next call. Yields and checks for interrupts between blocks. */
MUST_USE struct error *heap_scan_next(struct heap_scan *scan, struct row *row);

/* The same for up to `*count` rows, which then says how many there are: none only at the end. */
MUST_USE struct error *heap_scan_next_many(struct heap_scan *scan, struct row *rows, size_t *count);

enum read_intent {
	READ_ONLY,
	READ_TO_WRITE, /* the row will most likely be changed, so fetch the block itself */
};

/* The row at this address as the snapshot sees it, copied to `arena`. */
MUST_USE struct error *heap_fetch(const struct heap *heap, const struct snapshot *snapshot,
				  struct row_address address, enum read_intent intent,
				  struct arena *arena, struct row *row);

/* Writing. After an error the caller rolls back to a savepoint. Indexes are the caller's job. */

/* Inserts the rows and fills in their addresses. Many at once cost much less than one by one. */
MUST_USE struct error *heap_insert(const struct heap *heap, struct transaction *transaction,
				   struct row *rows, size_t count);

enum row_action {
	ROW_UPDATE,
	ROW_DELETE,
	ROW_LOCK,
};

enum row_wait {
	ROW_WAIT,   /* for the holder's transaction; may end in 40P01, 55P03 or 57014 */
	ROW_NOWAIT, /* 55P03 */
	ROW_SKIP,   /* ROW_SKIPPED */
};

struct row_write {
	enum row_action action;
	enum row_wait wait;
	struct row seen;	  /* as the statement read it */
	struct slice replacement; /* for ROW_UPDATE */
};

enum row_outcome {
	ROW_DONE,
	/* It is no longer what was seen: it is now locked, and `current` has its bytes. */
	ROW_CHANGED,
	ROW_GONE,	     /* another transaction deleted it and committed */
	ROW_ALREADY_WRITTEN, /* this transaction changed or deleted it after the snapshot */
	ROW_SKIPPED,
};

struct row_result {
	enum row_outcome outcome;
	struct slice current; /* in the caller's arena */
};

/*
 * Updates, deletes or locks a row for the snapshot's transaction, provided that it is still what
 * the statement saw. After ROW_CHANGED, a second call with `current` as `seen` cannot miss. Under a
 * repeatable snapshot, 40001 takes the place of ROW_CHANGED and ROW_GONE.
 */
MUST_USE struct error *heap_write(const struct heap *heap, const struct snapshot *snapshot,
				  const struct row_write *write, struct arena *arena,
				  struct row_result *result);

/* Verifies the structure of every block. The first fault is returned as XX001. */
MUST_USE struct error *heap_check(struct engine *engine, const struct heap *heap);
