/*
 * Redo blocks. A thread is a ring of them, and groups run on from one into the next. A block is
 * written once in a lap, whole, so a torn write cannot harm what an earlier write made durable.
 */
#pragma once

#include "common/hash.h"
#include "storage/image/image.h"

#define REDO_BLOCK_SIZE 4096
#define REDO_PAYLOAD_SIZE (REDO_BLOCK_SIZE - 32)
#define NO_GROUP_START UINT16_MAX

struct redo_block {
	uint32_t checksum;
	uint32_t epoch;	   /* of the thread's opening; tells new blocks from a crash's debris */
	uint64_t sequence; /* counts the thread's blocks over all laps, from 0 */
	uint64_t write_sequence; /* of the first block of its write: all before that were durable */
	uint32_t instance;
	uint16_t used;	      /* bytes of the payload */
	uint16_t first_group; /* where the first group that starts here does, or NO_GROUP_START */
	uint8_t payload[REDO_PAYLOAD_SIZE];
};

_Static_assert(sizeof(struct redo_block) == REDO_BLOCK_SIZE, "a redo block has no padding");

static inline uint64_t redo_thread_blocks(const struct image *image)
{
	return image->header.thread_size / REDO_BLOCK_SIZE;
}

static inline uint64_t redo_block_offset(const struct image *image, instance_id instance,
					 uint64_t sequence)
{
	return image_thread_offset(image, instance) +
	       sequence % redo_thread_blocks(image) * REDO_BLOCK_SIZE;
}

/* `used` must be within the payload. */
static inline uint32_t redo_block_checksum(uint64_t database_id, const struct redo_block *block)
{
	size_t skipped = sizeof(block->checksum);

	return crc32c_extend((uint32_t)database_id, (const char *)block + skipped,
			     offsetof(struct redo_block, payload) - skipped + block->used);
}

/* Whether it is whole, and is that block of that thread. Its epoch is the caller's to judge. */
static inline bool redo_block_is(const struct redo_block *block, uint64_t database_id,
				 instance_id instance, uint64_t sequence)
{
	return block->sequence == sequence && block->instance == instance &&
	       block->used <= REDO_PAYLOAD_SIZE &&
	       block->checksum == redo_block_checksum(database_id, block);
}

/* Reads up to `*count` blocks, as far as the end of the ring, and says how many. Waits. */
static inline struct error *redo_read_blocks(struct image *image, instance_id instance,
					     uint64_t sequence, struct redo_block *blocks,
					     uint64_t *count)
{
	uint64_t ring = redo_thread_blocks(image);

	if (instance > image->header.thread_count)
		return error_new("XX001", "the image has no redo thread %u", instance);
	*count = MIN(*count, ring - sequence % ring);
	return file_read(image->file, redo_block_offset(image, instance, sequence), blocks,
			 *count * REDO_BLOCK_SIZE, 0, WAIT_LOG_READ);
}
