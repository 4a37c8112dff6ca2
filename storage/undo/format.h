/* What rollback segments hold on the disk: a transaction table, and blocks of undo records. */
#pragma once

#include "common/instance.h"
#include "storage/space/root.h"
#include "storage/transaction/transaction.h"

#define SEGMENTS_PER_INSTANCE (MAX_ROLLBACK_SEGMENTS / MAX_INSTANCES)
#define TRANSACTION_SLOTS 200

static inline bool xid_equal(struct xid a, struct xid b)
{
	return a.segment == b.segment && a.slot == b.slot && a.sequence == b.sequence;
}

static inline uint64_t xid_number(struct xid xid)
{
	return (uint64_t)xid.segment << 48 | (uint64_t)xid.slot << 32 | xid.sequence;
}

static inline struct xid xid_from_number(uint64_t number)
{
	return (struct xid){(uint16_t)(number >> 48), (uint16_t)(number >> 32), (uint32_t)number};
}

static inline bool xid_is_valid(struct xid xid)
{
	return xid.segment >= 1 && xid.segment <= MAX_ROLLBACK_SEGMENTS &&
	       xid.slot < TRANSACTION_SLOTS;
}

MUST_USE static inline struct error *xid_check(struct xid xid)
{
	if (xid_is_valid(xid))
		return NULL;
	return error_new("XX001", "transaction %u.%u.%u cannot exist", xid.segment, xid.slot,
			 xid.sequence);
}

/* The only instance that starts transactions in a segment. */
static inline instance_id undo_home(uint32_t segment)
{
	return (segment - 1) / SEGMENTS_PER_INSTANCE + 1;
}

/* One lock element covers a segment's table and undo, so its home writes them with no message. */
static inline struct block_ref undo_ref(uint16_t segment, block_address address)
{
	return (struct block_ref){.address = address, .object = segment, .element = 1};
}

struct __attribute__((packed, aligned(2))) undo_address {
	block_address block; /* 0: no record */
	uint32_t sequence;   /* the block's, which changes when it is overwritten */
	uint16_t offset;
};

static inline bool undo_address_equal(struct undo_address a, struct undo_address b)
{
	return a.block == b.block && a.sequence == b.sequence && a.offset == b.offset;
}

enum transaction_state {
	TRANSACTION_ENDED,
	TRANSACTION_OPEN,
	TRANSACTION_PREPARED,
};

/*
 * A transaction ends at an SCN, whether it commits or rolls back. A rollback takes its marks out of
 * every block first, so a mark that outlives its transaction is a committed one, or lies in a copy
 * that was made for a snapshot older than the end.
 */
struct transaction_slot {
	uint32_t sequence;
	block_address newest_block; /* where the transaction's undo ends */
	uint32_t newest_sequence;
	struct undo_address begin; /* its UNDO_BEGIN record */
	uint8_t state;
	uint8_t reserved;
	union {
		scn_t end_scn;
		uint16_t prepare_offset; /* of its UNDO_PREPARE record, in the newest block */
	};
	scn_t previous_end_scn; /* of sequence - 1, and so a bound for all before that */
};

/* The block after the segment's header. */
struct transaction_table {
	struct block_header header;
	struct transaction_slot slots[TRANSACTION_SLOTS];
};

enum itl_state {
	ITL_UNUSED,
	ITL_OPEN,  /* as far as this block knows */
	ITL_ENDED, /* `scn` is set; lock bytes may still name the entry */
	ITL_CLEAN, /* none does */
};

/* An entry of a data block's transaction list. */
struct itl_entry {
	struct xid xid;
	scn_t scn;
	savepoint change;	  /* the number of the transaction's newest change to this block */
	struct undo_address undo; /* and its record */
	uint8_t state;
	uint8_t exact; /* `scn` is the end itself, not an upper bound */
};

enum undo_kind {
	UNDO_BEGIN = 1,
	UNDO_INSERT,
	UNDO_UPDATE,
	UNDO_DELETE,
	UNDO_LOCK,
	UNDO_PREPARE,
};

struct undo_record {
	struct xid xid;
	savepoint change;
	struct undo_address previous; /* in the same transaction */
	uint16_t size;		      /* of the bytes that follow the record */
	uint8_t kind;
	uint8_t itl;	   /* the index of the transaction's entry in the block */
	uint8_t row_flags; /* these two as they were */
	uint8_t row_lock;
	uint16_t slot;
	uint16_t slot_count; /* more than one only in UNDO_INSERT */
	union {
		struct {
			struct itl_entry replaced; /* what the entry held before */
			struct block_ref block;
			/* The old row is the new one's first `prefix` bytes, the bytes that follow
			 * the record, and its last `suffix` bytes. */
			uint16_t prefix, suffix;
		};
		/* UNDO_BEGIN: the transaction slot as it was, so that it can be rolled back too. */
		struct {
			scn_t slot_previous_end_scn;
			struct undo_address slot_begin;
		};
	};
};

/* Records follow, unaligned. One open transaction at most writes to a block. */
struct undo_block {
	struct block_header header;
	uint32_t sequence;
	uint16_t used;
	/* Its last record; until it has one, its transaction's last in an earlier block. */
	struct undo_address newest;
};

#define UNDO_MAX_BYTES (BLOCK_SIZE - sizeof(struct undo_block) - sizeof(struct undo_record))

/* A record, read out of its block. */
struct undo_copy {
	struct undo_record record;
	uint8_t bytes[UNDO_MAX_BYTES];
};

/* The size of the record that `bytes` begin with; 0 if there is no whole one. */
static inline size_t undo_stored_size(struct slice bytes)
{
	if (bytes.size < sizeof(struct undo_record))
		return 0;
	size_t size = sizeof(struct undo_record) +
		      load_le16(bytes.data + offsetof(struct undo_record, size));

	return size <= MIN(bytes.size, sizeof(struct undo_record) + UNDO_MAX_BYTES) ? size : 0;
}

_Static_assert(sizeof(struct transaction_slot) == 40, "part of the image format");
_Static_assert(sizeof(struct itl_entry) == 32, "part of the image format");
_Static_assert(sizeof(struct undo_record) == 80, "part of the image format");
_Static_assert(sizeof(struct undo_block) == 40, "part of the image format");
_Static_assert(sizeof(struct transaction_table) <= BLOCK_SIZE, "a table is one block");
