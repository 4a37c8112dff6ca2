#include "cgs/slots.h"

#include "common/hash.h"

#define HEADER_SIZE (64 * KIB)
#define PREFIX_SIZE 8 /* checksum and tag */
#define MOST_READS 8

_Static_assert(HEADER_SIZE + MAX_INSTANCES * SLOT_SIZE == CGS_VOTING_SIZE, "the parts must add up");

enum slot_block {
	BLOCK_RECORD, /* and the next */
	BLOCK_HEARTBEAT = 2,
	BLOCK_ORDERS,
};

enum block_state {
	BLOCK_EMPTY,
	BLOCK_GOOD,
	BLOCK_TORN, /* damaged, or read while it was being written */
};

/* The tag tells a block that was written in the wrong place. */
static uint32_t tag_of(instance_id instance, unsigned block)
{
	return 0x56540000U | instance << 8 | block;
}

static enum block_state check_block(const uint8_t *block, uint32_t tag)
{
	if (load_le64(block) == 0)
		return BLOCK_EMPTY;
	if (load_le32(block + 4) == tag && load_le32(block) == crc32c(block + 4, VOTING_BLOCK - 4))
		return BLOCK_GOOD;
	return BLOCK_TORN;
}

static void seal_block(uint8_t *block, uint32_t tag, struct slice contents)
{
	store_le32(block + 4, tag);
	memcpy(block + PREFIX_SIZE, contents.data, contents.size);
	store_le32(block, crc32c(block + 4, VOTING_BLOCK - 4));
}

uint64_t slot_offset(struct voting_area area, instance_id instance)
{
	ASSERT(instance_is_valid(instance));
	return area.offset + HEADER_SIZE + (instance - 1) * SLOT_SIZE;
}

struct error *cgs_format(struct file *image, uint64_t offset)
{
	struct voting_header header = {.version = VOTING_VERSION};
	uint8_t *blocks = xaligned(IO_ALIGNMENT, CGS_VOTING_SIZE);

	random_bytes(header.image_id, sizeof(header.image_id));
	random_bytes(header.secret, sizeof(header.secret));
	seal_block(blocks, tag_of(0, 0), slice_of(&header, sizeof(header)));
	struct error *error =
		file_write(image, offset, blocks, CGS_VOTING_SIZE, IO_DURABLE, WAIT_VOTING_WRITE);
	free(blocks);
	return error;
}

/* Leaves `contents` zero unless the block is good. */
static struct error *read_block(struct file *image, uint64_t offset, uint32_t tag, void *contents,
				size_t size)
{
	uint8_t *block = xaligned(IO_ALIGNMENT, VOTING_BLOCK);
	struct error *error =
		file_read(image, offset, block, VOTING_BLOCK, IO_URGENT, WAIT_VOTING_READ);

	memset(contents, 0, size);
	if (!error && check_block(block, tag) == BLOCK_GOOD)
		memcpy(contents, block + PREFIX_SIZE, size);
	free(block);
	return error;
}

struct error *voting_read_header(struct voting_area area, struct voting_header *header)
{
	TRY(read_block(area.image, area.offset, tag_of(0, 0), header, sizeof(*header)));
	if (header->version == 0)
		return error_new("XX001", "the header of the voting area in \"%s\" is corrupt",
				 area.image->path);
	if (header->version != VOTING_VERSION)
		return error_new("0A000",
				 "the voting area in \"%s\" has version %u, and this program "
				 "knows version %u",
				 area.image->path, header->version, VOTING_VERSION);
	return NULL;
}

struct error *slot_read_orders(struct voting_area area, instance_id instance,
			       struct slot_orders *orders)
{
	return read_block(area.image, slot_offset(area, instance) + BLOCK_ORDERS * VOTING_BLOCK,
			  tag_of(instance, BLOCK_ORDERS), orders, sizeof(*orders));
}

#define TERMINATE(text) ((text)[sizeof(text) - 1] = '\0')

/* Returns how many copies of the record are torn. */
static unsigned decode_slot(const uint8_t *blocks, instance_id instance, struct slot *slot)
{
	unsigned torn = 0;

	memset(slot, 0, sizeof(*slot));
	for (unsigned index = 0; index < SLOT_SIZE / VOTING_BLOCK; index++) {
		const uint8_t *block = blocks + index * VOTING_BLOCK;
		const uint8_t *contents = block + PREFIX_SIZE;
		enum block_state state = check_block(block, tag_of(instance, index));

		if (state != BLOCK_GOOD)
			torn += state == BLOCK_TORN && index < BLOCK_HEARTBEAT;
		else if (index == BLOCK_HEARTBEAT)
			memcpy(&slot->heartbeat, contents, sizeof(slot->heartbeat));
		else if (index == BLOCK_ORDERS)
			memcpy(&slot->orders, contents, sizeof(slot->orders));
		else if (load_le64(contents) > slot->record.sequence)
			memcpy(&slot->record, contents, sizeof(slot->record));
	}
	TERMINATE(slot->record.where.interconnect_host);
	TERMINATE(slot->record.where.client_host);
	TERMINATE(slot->record.where.host_name);
	TERMINATE(slot->record.where.plug);
	TERMINATE(slot->heartbeat.waiting_for);
	return torn;
}

/*
 * Beside a torn copy, the good one may have been read two writes ago. It is the newest if it is
 * still there on a second reading.
 */
static struct error *settle_slot(struct voting_area area, instance_id instance, uint8_t *blocks,
				 struct slot *slot)
{
	uint64_t seen = UINT64_MAX;

	for (unsigned reads = 0; reads < MOST_READS; reads++) {
		unsigned torn = decode_slot(blocks, instance, slot);

		if (torn == 0 || (torn == 1 && slot->record.sequence == seen))
			return NULL;
		seen = torn == 1 ? slot->record.sequence : UINT64_MAX;
		TRY(file_read(area.image, slot_offset(area, instance), blocks, SLOT_SIZE, IO_URGENT,
			      WAIT_VOTING_READ));
	}
	return error_new("XX001", "both copies of voting slot %u in \"%s\" are corrupt", instance,
			 area.image->path);
}

struct error *slots_read(struct voting_area area, instance_id first, unsigned count,
			 struct slot *slots)
{
	uint8_t *blocks = xaligned(IO_ALIGNMENT, count * SLOT_SIZE);
	struct error *error = file_read(area.image, slot_offset(area, first), blocks,
					count * SLOT_SIZE, IO_URGENT, WAIT_VOTING_READ);

	for (unsigned index = 0; index < count && !error; index++)
		error = settle_slot(area, first + index, blocks + index * SLOT_SIZE, &slots[index]);
	free(blocks);
	return error;
}

static struct error *write_block(struct voting_area area, instance_id instance, unsigned index,
				 struct slice contents, unsigned flags)
{
	uint8_t *block = xaligned(IO_ALIGNMENT, VOTING_BLOCK);

	seal_block(block, tag_of(instance, index), contents);
	struct error *error =
		file_write(area.image, slot_offset(area, instance) + index * VOTING_BLOCK, block,
			   VOTING_BLOCK, flags, WAIT_VOTING_WRITE);
	free(block);
	return error;
}

struct error *slot_write_record(struct voting_area area, instance_id instance,
				struct slot_record *record)
{
	record->sequence++;
	struct error *error = write_block(area, instance, BLOCK_RECORD + record->sequence % 2,
					  slice_of(record, sizeof(*record)), IO_DURABLE);

	/* That copy may now be torn, so a later write must spare the other. */
	if (error)
		record->sequence--;
	return error;
}

struct error *slot_write_heartbeat(struct voting_area area, instance_id instance,
				   const struct slot_heartbeat *heartbeat)
{
	return write_block(area, instance, BLOCK_HEARTBEAT, slice_of(heartbeat, sizeof(*heartbeat)),
			   IO_URGENT);
}

struct error *slot_write_orders(struct voting_area area, instance_id instance,
				const struct slot_orders *orders)
{
	return write_block(area, instance, BLOCK_ORDERS, slice_of(orders, sizeof(*orders)),
			   IO_DURABLE);
}
