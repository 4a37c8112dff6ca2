/* A block as it lies on the disk: its header, and the seal that proves it whole. */
#pragma once

#include "common/base.h"
#include "common/scn.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The image is little-endian, and its structures are used in place."
#endif

#define BLOCK_SIZE 8192

typedef uint32_t block_address; /* 0 is no block */
typedef uint32_t object_number; /* never used twice, so it is also the block's generation */

/* Marks a block that is whole, but known to lack changes. Nobody asks for this object. */
#define NO_OBJECT UINT32_MAX

enum block_kind {
	BLOCK_EMPTY = 1, /* belongs to its object, holds nothing yet */
	BLOCK_ROOT,
	BLOCK_SPACE_MAP,
	BLOCK_SEGMENT_HEADER,
	BLOCK_TRANSACTION_TABLE,
	BLOCK_UNDO,
	BLOCK_HEAP,
	BLOCK_BTREE,
};

enum block_flag {
	/* The block holds bytes that are in no redo record, so its next change logs an image. */
	BLOCK_HAS_HINTS = 1 << 0,
};

/* Starts every block. The layers above read it, and never write it. */
struct block_header {
	uint32_t checksum; /* this, `flags` and `stamp` are true only on the disk */
	block_address address;
	scn_t scn; /* of the last change */
	object_number object;
	uint8_t kind;
	uint8_t flags;
	uint16_t stamp; /* tells this database's blocks from whatever a device held before */
};

/* Names a block, and the lock element that covers it. */
struct block_ref {
	block_address address;
	object_number object; /* a block found to belong to another object is reported as XX001 */
	uint32_t element;     /* 0: an element of its own; n: the object's n-th shared element */
};

/* For qsort() and bsearch(), over addresses or structures that begin with one. */
static inline int compare_addresses(const void *left, const void *right)
{
	block_address a = *(const block_address *)left;
	block_address b = *(const block_address *)right;

	return (a > b) - (a < b);
}

/* "heap", "undo" and so on; "unknown" for a number that is no kind. */
const char *block_kind_name(unsigned kind);
