/* Where blocks lie, and how they are sealed, moved and verified. */
#include "storage/image/block.h"

#include "common/hash.h"
#include "storage/image/control.h"
#include "storage/image/image.h"

#define FEW_EXTENTS 8
#define SCAN_BLOCKS 128

const char *block_kind_name(unsigned kind)
{
	static const char *const names[] = {
		[BLOCK_EMPTY] = "empty",
		[BLOCK_ROOT] = "root",
		[BLOCK_SPACE_MAP] = "space map",
		[BLOCK_SEGMENT_HEADER] = "segment header",
		[BLOCK_TRANSACTION_TABLE] = "transaction table",
		[BLOCK_UNDO] = "undo",
		[BLOCK_HEAP] = "heap",
		[BLOCK_BTREE] = "b-tree",
	};

	return kind < ARRAY_SIZE(names) && names[kind] ? names[kind] : "unknown";
}

static uint16_t database_stamp(const struct image *image)
{
	return (uint16_t)(image->header.database_id >> 32);
}

static uint32_t block_checksum(const struct image *image, const void *block)
{
	return crc32c_extend((uint32_t)image->header.database_id,
			     (const char *)block + sizeof(uint32_t), BLOCK_SIZE - sizeof(uint32_t));
}

enum block_condition image_examine_block(const struct image *image, block_address address,
					 const void *block)
{
	const struct block_header *header = block;
	const uint8_t *bytes = block;

	if (header->address == address && header->checksum == block_checksum(image, block))
		return BLOCK_SOUND;
	if (bytes[0] == 0 && memcmp(bytes, bytes + 1, BLOCK_SIZE - 1) == 0)
		return BLOCK_BLANK;
	return BLOCK_DAMAGED;
}

bool image_block_is_foreign(const struct image *image, block_address address, const void *block)
{
	const struct block_header *header = block;

	return image->file->is_block_device &&
	       (header->address != address || header->stamp != database_stamp(image));
}

static struct error *transfer(struct image *image, enum io_direction direction,
			      const struct block_transfer *blocks, size_t count,
			      enum wait_event event)
{
	struct io_extent few[FEW_EXTENTS];
	struct io_extent *extents = count <= FEW_EXTENTS ? few : xmalloc(count * sizeof(*extents));
	struct error *error = NULL;
	/* A session or a ping waits for a single block, so it does not queue behind a batch. */
	unsigned flags = count == 1 ? IO_URGENT : 0;

	for (size_t i = 0; i < count; i++) {
		extents[i] = (struct io_extent){image_block_offset(image, blocks[i].address),
						blocks[i].data, BLOCK_SIZE};
	}
	if (count > 0 && direction == IO_READ)
		error = file_read_many(image->file, extents, count, flags, event);
	else if (count > 0)
		error = file_write_many(image->file, extents, count, flags, event);
	if (extents != few)
		free(extents);
	return error;
}

struct error *image_read_blocks(struct image *image, const struct block_transfer *blocks,
				size_t count, enum wait_event event)
{
	return transfer(image, IO_READ, blocks, count, event);
}

struct error *image_write_blocks(struct image *image, const struct block_transfer *blocks,
				 size_t count, enum wait_event event)
{
	for (size_t i = 0; i < count; i++) {
		struct block_header *header = blocks[i].data;

		ASSERT(header->address == blocks[i].address);
		header->stamp = database_stamp(image);
		header->checksum = block_checksum(image, header);
	}
	return transfer(image, IO_WRITE, blocks, count, event);
}

static void report(struct image_scan *scan, struct error *fault)
{
	scan->damaged++;
	if (scan->report)
		scan->report(scan->context, fault);
	error_free(fault);
}

static void scan_block(const struct image *image, struct block_transfer block,
		       struct image_scan *scan)
{
	const struct block_header *header = block.data;
	enum block_condition condition = image_examine_block(image, block.address, header);

	scan->sound += condition == BLOCK_SOUND;
	if (condition != BLOCK_DAMAGED || image_block_is_foreign(image, block.address, header))
		return;
	report(scan, error_new("XX001", "block %u is corrupt: its checksum does not match",
			       block.address));
}

static struct error *scan_control(struct image *image, struct image_scan *scan)
{
	struct control control;
	struct error *error = control_read(image, &control);

	if (!error_is(error, "XX001"))
		return error;
	report(scan, error);
	return NULL;
}

struct error *image_scan(struct image *image, struct image_scan *scan)
{
	struct block_transfer blocks[SCAN_BLOCKS];
	struct error *error = NULL;
	block_address end;

	scan->sound = scan->damaged = 0;
	TRY(scan_control(image, scan));
	TRY(image_end(image, &end));
	uint8_t *memory = xaligned(IO_ALIGNMENT, (size_t)SCAN_BLOCKS * BLOCK_SIZE);

	for (block_address first = IMAGE_FIRST_BLOCK; !error && first < end;) {
		uint32_t count = MIN(SCAN_BLOCKS, end - first);

		for (uint32_t i = 0; i < count; i++)
			blocks[i] =
				(struct block_transfer){first + i, memory + (size_t)i * BLOCK_SIZE};
		error = image_read_blocks(image, blocks, count, WAIT_SCATTERED_READ);
		for (uint32_t i = 0; !error && i < count; i++)
			scan_block(image, blocks[i], scan);
		first += count;
	}
	free(memory);
	return error;
}
