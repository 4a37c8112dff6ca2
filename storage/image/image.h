/*
 * The image: the one file or block device that all instances share. This module knows where things
 * lie in it, and checks what it reads. docs/format.md describes the layout.
 *
 * Everything here runs in a task, and whatever returns an error waits for the disk. Any number of
 * tasks may use one image.
 */
#pragma once

#include "common/file.h"
#include "common/instance.h"
#include "storage/image/block.h"

#define IMAGE_FORMAT_VERSION 1
#define IMAGE_FIRST_BLOCK ((block_address)1)

/* Fixed when the image is formatted. */
struct image_header {
	uint8_t magic[16];
	uint32_t version;
	uint32_t checksum; /* of all that follows */
	uint64_t database_id;
	int64_t created; /* microseconds since 1970 UTC */
	uint32_t block_size;
	uint32_t thread_count; /* instances 1 to this have a redo thread */
	uint64_t thread_size;
	uint64_t control_offset;
	uint64_t voting_offset;
	uint64_t body_offset;
	uint64_t stripe_blocks; /* the blocks that lie between one thread and the next */
};

/* Read its fields freely. */
struct image {
	struct file *file;
	struct image_header header;
	_Atomic block_address allocated; /* all below are known to have room */
	struct mutex syncing;
	struct error *failed_sync; /* the first */
};

/*
 * Makes all completed writes durable. The kernel reports a lost write to one sync only, so after a
 * failure every later call fails too, and names the cause.
 */
MUST_USE struct error *image_sync(struct image *image);

struct image_format_options {
	uint64_t thread_size; /* the parameter log_file_size */
	/*
	 * The highest instance number. 0 gives 64 in a file, where a thread takes no space until it
	 * is used, and on a device as many as fit in a quarter of it.
	 */
	unsigned instances;
	/* Otherwise a database, or a file that is not blank, is refused with 58P02. */
	bool overwrite;
};

/*
 * Creates the file, with mode 0600, if it is missing. The caller sees to it that no instance runs
 * on an image that it overwrites. A format that is cut short leaves something that is no image.
 */
MUST_USE struct error *image_format(const char *path, const struct image_format_options *options);

/* The same in two steps, between which the caller may fill the image. Close it in any case. */
MUST_USE struct error *image_format_begin(const char *path,
					  const struct image_format_options *options,
					  struct image **image);
MUST_USE struct error *image_format_end(struct image *image);

/* `flags` is 0 or FILE_READ_ONLY. Refuses what is no image, and a newer format by its number. */
MUST_USE struct error *image_open(const char *path, unsigned flags, struct image **opened);
/* Accepts NULL. */
void image_close(struct image *image);

/* Makes durable room for every address below `end`, or fails with 53100. */
MUST_USE struct error *image_grow(struct image *image, block_address end);
/* The first address that lies beyond the end of the file or device. */
MUST_USE struct error *image_end(struct image *image, block_address *end);

uint64_t image_block_offset(const struct image *image, block_address address);
uint64_t image_thread_offset(const struct image *image, instance_id instance);

/* A block's place on the disk, and BLOCK_SIZE bytes of memory that is aligned for direct I/O. */
struct block_transfer {
	block_address address;
	void *data;
};

_Static_assert(offsetof(struct block_transfer, address) == 0, "transfers are sorted as addresses");

/* Neighbours in both the array and the image travel together. Reading verifies nothing. */
MUST_USE struct error *image_read_blocks(struct image *image, const struct block_transfer *blocks,
					 size_t count, enum wait_event event);
/* Seals each block in place, then writes. It does not sync. */
MUST_USE struct error *image_write_blocks(struct image *image, const struct block_transfer *blocks,
					  size_t count, enum wait_event event);

enum block_condition {
	BLOCK_SOUND,
	BLOCK_BLANK,   /* all zeros: never written */
	BLOCK_DAMAGED, /* torn, rotten, misplaced or of another database */
};

enum block_condition image_examine_block(const struct image *image, block_address address,
					 const void *block);

/* Whether a damaged block is rather what a device held before it was formatted. */
bool image_block_is_foreign(const struct image *image, block_address address, const void *block);

struct image_scan {
	/* Called for each damaged block or control record, with an XX001 that it must not keep. */
	void (*report)(void *context, const struct error *fault);
	void *context;
	uint64_t sound, damaged; /* the results, in blocks and records */
};

/* Verifies every checksum of an image on which no instance writes. Fails only if it cannot read. */
MUST_USE struct error *image_scan(struct image *image, struct image_scan *scan);
