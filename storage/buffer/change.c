/* A change gathers operations as it applies them, and becomes one group of redo at its commit. */
#include "common/statistics.h"
#include "storage/buffer/cache.h"
#include "storage/redo/record.h"
#include "storage/redo/thread.h"

/* A block whose operations take more than this is logged as an image. */
#define MOST_OPERATIONS_SIZE (BLOCK_SIZE / 2)
#define INLINE_SIZE 184
#define SMALL_GROUP (sizeof(struct group_header) + 3 * RECORD_MAX_SIZE)

struct touched_block {
	struct buffer *buffer;
	scn_t previous;
	bool formatted;	 /* its operations begin with a format */
	bool overflowed; /* its operations are no longer kept */
	uint16_t stamp;	 /* the offset for the group's SCN, or 0 */
	size_t size;
	uint8_t *spilled; /* the operations, once they outgrow `operations` */
	uint8_t operations[INLINE_SIZE];
};

struct change {
	struct redo *redo;
	redo_reservation reservation;
	unsigned capacity, count;
	struct touched_block blocks[];
};

static size_t group_size_limit(unsigned block_count)
{
	return sizeof(struct group_header) + block_count * RECORD_MAX_SIZE;
}

struct error *change_begin(struct blocks *blocks, unsigned block_count, struct change **begun)
{
	redo_reservation reservation;

	ASSERT(block_count <= CHANGE_MAX_BLOCKS);
	TRY(redo_reserve(blocks->redo, group_size_limit(block_count), &reservation));
	struct change *change = xmalloc(sizeof(*change) + block_count * sizeof(change->blocks[0]));

	*change = (struct change){
		.redo = blocks->redo, .reservation = reservation, .capacity = block_count};
	*begun = change;
	return NULL;
}

/* ---- Operations ---- */

static uint8_t *operations_of(struct touched_block *block)
{
	return block->spilled ? block->spilled : block->operations;
}

static void keep(struct touched_block *block, struct operation operation, const void *data)
{
	size_t data_size = data ? operation.size : 0;
	size_t end = block->size + sizeof(operation) + data_size;

	block->overflowed |= end > MOST_OPERATIONS_SIZE;
	if (block->overflowed)
		return;
	if (end > INLINE_SIZE && !block->spilled) {
		block->spilled = xmalloc(MOST_OPERATIONS_SIZE);
		memcpy(block->spilled, block->operations, block->size);
	}
	uint8_t *to = operations_of(block) + block->size;

	memcpy(to, &operation, sizeof(operation));
	if (data_size > 0)
		memcpy(to + sizeof(operation), data, data_size);
	block->size = end;
}

static struct touched_block *touch(struct change *change, struct buffer *buffer)
{
	struct touched_block *block = change->blocks;

	ASSERT(buffer->writer);
	while (block < change->blocks + change->count && block->buffer != buffer)
		block++;
	if (block == change->blocks + change->count) {
		ASSERT(change->count < change->capacity);
		change->count++;
		memset(block, 0, offsetof(struct touched_block, operations));
		block->buffer = buffer;
		block->previous = header_of(buffer)->scn;
	}
	return block;
}

/* Recovery must start from the bytes that the next operation does. */
static void keep_hints(struct touched_block *block)
{
	struct buffer *buffer = block->buffer;
	struct operation put = {OPERATION_PUT, buffer->hint_from,
				(uint16_t)(buffer->hint_to - buffer->hint_from), 0};

	if (buffer->hint_from < buffer->hint_to)
		keep(block, put, buffer->data + buffer->hint_from);
	buffer->hint_from = buffer->hint_to = 0;
}

static void apply(struct buffer *buffer, scn_t scn, struct operation operation, const void *data)
{
	bool within_the_block = operation_apply(buffer->data, buffer->ref, scn, operation, data);

	ASSERT(within_the_block);
}

static void perform(struct change *change, struct buffer *buffer, struct operation operation,
		    const void *data)
{
	struct touched_block *block = touch(change, buffer);

	ASSERT(buffer->formatted || buffer->state == BUFFER_CURRENT);
	keep_hints(block);
	keep(block, operation, data);
	apply(buffer, SCN_NONE, operation, data);
}

void change_format(struct change *change, struct buffer *buffer, enum block_kind kind)
{
	struct touched_block *block = touch(change, buffer);

	block->size = 0;
	block->stamp = 0;
	block->overflowed = false;
	block->formatted = buffer->formatted = true;
	buffer->hint_from = buffer->hint_to = 0;
	perform(change, buffer, (struct operation){OPERATION_FORMAT, .argument = kind}, NULL);
}

void change_put(struct change *change, struct buffer *buffer, size_t offset, const void *data,
		size_t size)
{
	ASSERT(offset <= BLOCK_SIZE && size <= BLOCK_SIZE);
	if (size > 0)
		perform(change, buffer,
			(struct operation){OPERATION_PUT, (uint16_t)offset, (uint16_t)size, 0},
			data);
}

void change_move(struct change *change, struct buffer *buffer, size_t to, size_t from, size_t size)
{
	ASSERT(to <= BLOCK_SIZE && from <= BLOCK_SIZE && size <= BLOCK_SIZE);
	if (size > 0)
		perform(change, buffer,
			(struct operation){OPERATION_MOVE, (uint16_t)to, (uint16_t)size,
					   (uint16_t)from},
			NULL);
}

void change_put_scn(struct change *change, struct buffer *buffer, size_t offset)
{
	struct touched_block *block = touch(change, buffer);

	ASSERT(block->stamp == 0 && offset >= BLOCK_BODY_START && offset < BLOCK_SIZE);
	keep_hints(block);
	block->stamp = (uint16_t)offset;
}

void buffer_hint(struct buffer *buffer, size_t offset, const void *data, size_t size)
{
	ASSERT(buffer->writer && offset >= BLOCK_BODY_START && offset + size <= BLOCK_SIZE);
	if (size == 0)
		return;
	bool first = buffer->hint_from >= buffer->hint_to;

	memmove(buffer->data + offset, data, size);
	buffer->hint_from = (uint16_t)(first ? offset : MIN(buffer->hint_from, offset));
	buffer->hint_to = (uint16_t)(first ? offset + size : MAX(buffer->hint_to, offset + size));
}

/* ---- Committing ---- */

static struct operation stamp_of(const struct touched_block *block)
{
	return (struct operation){OPERATION_STAMP, block->stamp, 0, 0};
}

static size_t encode_record(struct touched_block *block, bool as_image, uint8_t *out)
{
	struct record_header header = {.previous = block->previous, .ref = block->buffer->ref};
	uint8_t *operations = out + sizeof(header);
	size_t size = block->size;

	if (as_image)
		size = record_encode_image(block->buffer->data, operations);
	else
		memcpy(operations, operations_of(block), size);
	if (block->stamp) {
		struct operation stamp = stamp_of(block);

		memcpy(operations + size, &stamp, sizeof(stamp));
		size += sizeof(stamp);
	}
	header.size = (uint32_t)size;
	memcpy(out, &header, sizeof(header));
	return sizeof(header) + size;
}

/* SCN_NONE if a checkpoint began meanwhile, and so more blocks need an image. */
static scn_t try_append(struct change *change, uint8_t *group)
{
	struct group_header header = {.size = sizeof(header), .record_count = change->count};
	scn_t horizon = redo_image_horizon(change->redo);
	scn_t oldest = SCN_INFINITE;
	int64_t images = 0;

	for (unsigned i = 0; i < change->count; i++) {
		struct touched_block *block = &change->blocks[i];
		bool as_image =
			block->overflowed || (!block->formatted && block->previous <= horizon);

		if (!as_image && !block->formatted)
			oldest = MIN(oldest, block->previous);
		images += as_image;
		header.size += (uint32_t)encode_record(block, as_image, group + header.size);
	}
	memcpy(group, &header, sizeof(header));
	scn_t scn = redo_append(change->redo, change->reservation, group, header.size, oldest);

	if (scn != SCN_NONE && images > 0)
		stat_add(STAT_REDO_IMAGES, images);
	return scn;
}

static scn_t append(struct change *change)
{
	/* Only the part that is used is touched. */
	uint8_t small[SMALL_GROUP];
	size_t limit = group_size_limit(change->count);
	uint8_t *group = limit <= sizeof(small) ? small : xmalloc(limit);
	scn_t scn;

	while ((scn = try_append(change, group)) == SCN_NONE)
		continue;
	if (group != small)
		free(group);
	return scn;
}

scn_t change_commit(struct change *change)
{
	scn_t scn = SCN_NONE;

	if (change->count == 0)
		redo_unreserve(change->redo, change->reservation);
	else
		scn = append(change);
	for (unsigned i = 0; i < change->count; i++) {
		struct touched_block *block = &change->blocks[i];
		struct buffer *buffer = block->buffer;

		ASSERT(buffer->writer && scn > block->previous);
		if (block->stamp)
			apply(buffer, scn, stamp_of(block), NULL);
		header_of(buffer)->scn = scn;
		if (buffer->changed == SCN_NONE)
			buffer->changed = scn;
		free(block->spilled);
	}
	stat_add(STAT_DB_BLOCK_CHANGES, change->count);
	free(change);
	return scn;
}
