#include "storage/redo/stream.h"

#include <inttypes.h>

#include "storage/blocks.h"

#define GROUP_MAX_SIZE (sizeof(struct group_header) + CHANGE_MAX_BLOCKS * RECORD_MAX_SIZE)

struct error *redo_corrupt(instance_id instance, uint64_t sequence, const char *what)
{
	return error_new("XX001", "block %" PRIu64 " of redo thread %u is corrupt: %s", sequence,
			 instance, what);
}

void redo_stream_feed(struct redo_stream *stream, const struct redo_block *block)
{
	size_t start = 0;

	if (stream->taken > 0)
		bytes_consume(&stream->pending, stream->taken);
	stream->taken = 0;
	stream->instance = block->instance;
	stream->sequence = block->sequence;
	/* A crash may have cut the last group of an epoch short. */
	if (block->epoch != stream->epoch) {
		stream->epoch = block->epoch;
		stream->pending.size = 0;
		stream->in_step = false;
	}
	if (!stream->in_step) {
		if (block->first_group >= block->used)
			return;
		start = block->first_group;
		stream->in_step = true;
	}
	bytes_append(&stream->pending, block->payload + start, block->used - start);
}

static bool is_well_formed(struct slice records, uint32_t count)
{
	struct redo_record record;

	for (uint32_t i = 0; i < count; i++) {
		if (!record_next(&records, SCN_NONE, &record))
			return false;
	}
	return records.size == 0;
}

struct error *redo_stream_next(struct redo_stream *stream, struct redo_group *group)
{
	size_t available = stream->pending.size - stream->taken;
	struct group_header header;

	*group = (struct redo_group){0};
	if (available < sizeof(header))
		return NULL;
	const uint8_t *start = stream->pending.data + stream->taken;

	memcpy(&header, start, sizeof(header));
	if (header.size < sizeof(header) || header.size > GROUP_MAX_SIZE)
		return redo_corrupt(stream->instance, stream->sequence, "a group's size is wrong");
	if (header.size > available)
		return NULL;
	struct slice records = slice_of(start + sizeof(header), header.size - sizeof(header));

	if (header.scn <= stream->last_scn)
		return redo_corrupt(stream->instance, stream->sequence, "its SCNs do not rise");
	if (!is_well_formed(records, header.record_count))
		return redo_corrupt(stream->instance, stream->sequence, "a record is malformed");
	stream->taken += header.size;
	stream->last_scn = header.scn;
	*group = (struct redo_group){header.scn, records};
	return NULL;
}

void redo_stream_destroy(struct redo_stream *stream)
{
	bytes_destroy(&stream->pending);
}
