#include "storage/redo/record.h"

#include <inttypes.h>
#include <lz4.h>

static bool in_body(size_t offset, size_t size)
{
	return offset >= BLOCK_BODY_START && offset + size <= BLOCK_SIZE;
}

static void format(void *block, struct block_ref ref, unsigned kind)
{
	struct block_header *header = block;

	memset(block, 0, BLOCK_SIZE);
	header->address = ref.address;
	header->object = ref.object;
	header->kind = (uint8_t)kind;
}

bool operation_apply(void *block, struct block_ref ref, scn_t scn, struct operation operation,
		     const void *data)
{
	uint8_t *bytes = block;

	switch (operation.code) {
	case OPERATION_FORMAT:
		format(block, ref, operation.argument);
		return true;
	case OPERATION_PUT:
		if (!in_body(operation.offset, operation.size))
			return false;
		memmove(bytes + operation.offset, data, operation.size);
		return true;
	case OPERATION_MOVE:
		if (!in_body(operation.offset, operation.size) ||
		    !in_body(operation.argument, operation.size))
			return false;
		memmove(bytes + operation.offset, bytes + operation.argument, operation.size);
		return true;
	case OPERATION_STAMP:
		if (!in_body(operation.offset, sizeof(scn)))
			return false;
		store_le64(bytes + operation.offset, scn);
		return true;
	case OPERATION_UNPACK:
		return LZ4_decompress_safe(data, (char *)bytes + BLOCK_BODY_START, operation.size,
					   BLOCK_BODY_SIZE) == BLOCK_BODY_SIZE;
	default:
		return false;
	}
}

/* Beside LZ4's default, this takes half the time on table blocks, for a tenth more bytes. */
#define ACCELERATION 8

size_t record_encode_image(const void *block, uint8_t out[IMAGE_MAX_SIZE])
{
	const struct block_header *header = block;
	const char *body = (const char *)block + BLOCK_BODY_START;
	struct operation operations[2] = {
		{.code = OPERATION_FORMAT, .argument = header->kind},
		{.code = OPERATION_UNPACK, .offset = BLOCK_BODY_START},
	};
	char *data = (char *)out + sizeof(operations);
	int size = LZ4_compress_fast(body, data, BLOCK_BODY_SIZE, BLOCK_BODY_SIZE, ACCELERATION);

	if (size <= 0) {
		operations[1].code = OPERATION_PUT;
		size = BLOCK_BODY_SIZE;
		memcpy(data, body, BLOCK_BODY_SIZE);
	}
	operations[1].size = (uint16_t)size;
	memcpy(out, operations, sizeof(operations));
	return sizeof(operations) + (size_t)size;
}

static bool take(struct slice *from, size_t size, const uint8_t **taken)
{
	if (from->size < size)
		return false;
	*taken = from->data;
	from->data += size;
	from->size -= size;
	return true;
}

static bool next_operation(struct slice *rest, struct operation *operation, const uint8_t **data)
{
	if (!take(rest, sizeof(*operation), data))
		return false;
	memcpy(operation, *data, sizeof(*operation));
	bool has_data = operation->code == OPERATION_PUT || operation->code == OPERATION_UNPACK;

	return take(rest, has_data ? operation->size : 0, data);
}

bool record_is_image(const struct redo_record *record)
{
	return record->header.size >= sizeof(struct operation) &&
	       load_le16(record->operations) == OPERATION_FORMAT;
}

bool record_apply(const struct redo_record *record, void *block)
{
	struct slice rest = slice_of(record->operations, record->header.size);
	struct block_header *header = block;

	while (rest.size > 0) {
		struct operation operation;
		const uint8_t *data;

		if (!next_operation(&rest, &operation, &data) ||
		    !operation_apply(block, record->header.ref, record->scn, operation, data))
			return false;
	}
	header->scn = record->scn;
	header->flags = 0;
	return true;
}

bool record_next(struct slice *records, scn_t scn, struct redo_record *record)
{
	const uint8_t *header;

	if (!take(records, sizeof(record->header), &header))
		return false;
	memcpy(&record->header, header, sizeof(record->header));
	record->scn = scn;
	return record->header.ref.address != 0 &&
	       take(records, record->header.size, &record->operations);
}

static void describe_operation(struct operation operation, struct bytes *text)
{
	switch (operation.code) {
	case OPERATION_FORMAT:
		bytes_printf(text, " format(%s)", block_kind_name(operation.argument));
		break;
	case OPERATION_PUT:
		bytes_printf(text, " put(%u at %u)", operation.size, operation.offset);
		break;
	case OPERATION_MOVE:
		bytes_printf(text, " move(%u from %u to %u)", operation.size, operation.argument,
			     operation.offset);
		break;
	case OPERATION_STAMP:
		bytes_printf(text, " stamp(at %u)", operation.offset);
		break;
	case OPERATION_UNPACK:
		bytes_printf(text, " unpack(%u)", operation.size);
		break;
	default:
		bytes_printf(text, " unknown(%u)", operation.code);
	}
}

void record_describe(const struct redo_record *record, struct bytes *text)
{
	struct slice rest = slice_of(record->operations, record->header.size);
	struct block_ref ref = record->header.ref;
	struct operation operation;
	const uint8_t *data;

	bytes_printf(text, "scn %" PRIu64 " block %u object %u element %u previous %" PRIu64 ":",
		     record->scn, ref.address, ref.object, ref.element, record->header.previous);
	while (next_operation(&rest, &operation, &data))
		describe_operation(operation, text);
	bytes_append_byte(text, '\n');
}
