/*
 * What redo says. A group is the atomic unit: one SCN, and a record for each block that it changes.
 * A record is a list of operations on that block's bytes. Nothing here waits or does I/O.
 */
#pragma once

#include "common/bytes.h"
#include "storage/image/block.h"

#define BLOCK_BODY_START sizeof(struct block_header)
#define BLOCK_BODY_SIZE (BLOCK_SIZE - BLOCK_BODY_START)

/* These three headers are stored at any alignment. */
struct group_header {
	uint32_t size; /* this header included */
	uint32_t record_count;
	scn_t scn;
};

struct record_header {
	scn_t previous; /* the block's SCN before the change */
	struct block_ref ref;
	uint32_t size; /* of the operations that follow */
};

struct operation {
	uint16_t code;
	uint16_t offset;
	uint16_t size;
	uint16_t argument;
};

/* These numbers are on the disk. */
enum operation_code {
	OPERATION_FORMAT = 1, /* zeroes the block, and makes it of the kind `argument` */
	OPERATION_PUT = 2,    /* `size` bytes follow, which go to `offset` */
	OPERATION_MOVE = 3,   /* moves `size` bytes from `argument` to `offset` */
	OPERATION_STAMP = 4,  /* stores the group's SCN at `offset` */
	OPERATION_UNPACK = 5, /* `size` bytes of LZ4 follow, which hold the block's whole body */
};

/* An image is a format, then the body; a stamp may follow. No record is larger. */
#define IMAGE_MAX_SIZE (2 * sizeof(struct operation) + BLOCK_BODY_SIZE)
#define RECORD_MAX_SIZE (sizeof(struct record_header) + IMAGE_MAX_SIZE + sizeof(struct operation))

struct redo_record {
	struct record_header header;
	scn_t scn;
	const uint8_t *operations;
};

/* Applies one operation, at run time and in recovery. False, and no harm, if it is malformed. */
MUST_USE bool operation_apply(void *block, struct block_ref ref, scn_t scn,
			      struct operation operation, const void *data);

/* Writes the operations that rebuild `block` from nothing, and returns their size. */
size_t record_encode_image(const void *block, uint8_t out[IMAGE_MAX_SIZE]);

/* Whether the record begins with a format, and so needs no earlier version of its block. */
bool record_is_image(const struct redo_record *record);

/* Applies the record, and gives the block its SCN. False if it is malformed. */
MUST_USE bool record_apply(const struct redo_record *record, void *block);

/* Takes the next record off the front of `records`, the rest of a group. False if malformed. */
MUST_USE bool record_next(struct slice *records, scn_t scn, struct redo_record *record);

/* Appends one line of text about the record and its operations. */
void record_describe(const struct redo_record *record, struct bytes *text);
