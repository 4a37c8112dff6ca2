#include "storage/redo/reader.h"

#include <inttypes.h>

#include "storage/blocks.h"
#include "storage/redo/frame.h"

#define CHUNK_BLOCKS 256
#define GROUP_MAX_SIZE (sizeof(struct group_header) + CHANGE_MAX_BLOCKS * RECORD_MAX_SIZE)

struct reader {
	struct image *image;
	struct redo_reading *reading;
	struct redo_block *chunk;
	uint64_t chunk_first, chunk_end; /* the sequences that it holds */
	struct bytes pending;		 /* the start of a group that is not whole yet */
	bool in_step;			 /* the start of a group has been found */
	uint32_t epoch;
};

static struct error *corrupt(const struct reader *reader, uint64_t sequence, const char *what)
{
	return error_new("XX001", "block %" PRIu64 " of redo thread %u is corrupt: %s", sequence,
			 reader->reading->thread->instance, what);
}

/* Sets `*block` to NULL if the disk does not hold that sequence. */
static struct error *fetch(struct reader *reader, uint64_t sequence,
			   const struct redo_block **block)
{
	const struct control_record *thread = reader->reading->thread;
	struct image *image = reader->image;

	if (sequence >= reader->chunk_end) {
		uint64_t ring = redo_thread_blocks(image);
		uint64_t count = MIN(CHUNK_BLOCKS, ring - sequence % ring);

		TRY(file_read(image->file, redo_block_offset(image, thread->instance, sequence),
			      reader->chunk, count * REDO_BLOCK_SIZE, 0, WAIT_LOG_READ));
		reader->chunk_first = sequence;
		reader->chunk_end = sequence + count;
	}
	const struct redo_block *found = &reader->chunk[sequence - reader->chunk_first];
	bool valid = found->sequence == sequence && found->instance == thread->instance &&
		     found->used <= REDO_PAYLOAD_SIZE &&
		     (sequence < thread->end_sequence || found->epoch == thread->epoch) &&
		     found->checksum == redo_block_checksum(image, found);

	*block = valid ? found : NULL;
	return NULL;
}

static struct error *visit_group(struct reader *reader, struct group_header header,
				 const uint8_t *group, uint64_t sequence)
{
	struct redo_reading *reading = reader->reading;
	struct slice records = slice_of(group + sizeof(header), header.size - sizeof(header));

	if (header.scn <= reading->last_scn)
		return corrupt(reader, sequence, "its SCNs do not rise");
	reading->last_scn = header.scn;
	for (uint32_t i = 0; i < header.record_count; i++) {
		struct redo_record record;

		if (!record_next(&records, header.scn, &record))
			return corrupt(reader, sequence, "a record is malformed");
		TRY(reading->visit(reading->context, &record));
	}
	return NULL;
}

static struct error *visit_whole_groups(struct reader *reader, uint64_t sequence)
{
	struct bytes *pending = &reader->pending;
	struct group_header header;
	size_t done = 0;

	while (pending->size - done >= sizeof(header)) {
		memcpy(&header, pending->data + done, sizeof(header));
		if (header.size < sizeof(header) || header.size > GROUP_MAX_SIZE)
			return corrupt(reader, sequence, "a group has an impossible size");
		if (header.size > pending->size - done)
			break;
		TRY(visit_group(reader, header, pending->data + done, sequence));
		done += header.size;
	}
	if (done > 0)
		bytes_consume(pending, done);
	return NULL;
}

static struct error *consume(struct reader *reader, const struct redo_block *block)
{
	size_t start = 0;

	/* A crash may have cut the last group of an epoch short. */
	if (block->epoch != reader->epoch) {
		reader->epoch = block->epoch;
		reader->pending.size = 0;
		reader->in_step = false;
	}
	if (!reader->in_step) {
		if (block->first_group >= block->used)
			return NULL;
		start = block->first_group;
		reader->in_step = true;
	}
	bytes_append(&reader->pending, block->payload + start, block->used - start);
	return visit_whole_groups(reader, block->sequence);
}

/* A block that a later write follows was once durable, so its loss is damage, not the log's end. */
static struct error *verify_end(struct reader *reader, uint64_t end)
{
	if (end < reader->reading->thread->end_sequence)
		return corrupt(reader, end, "its checksum does not match");
	if (reader->reading->is_live)
		return NULL;
	for (uint64_t sequence = end + 1; sequence <= end + 2 * (uint64_t)CHUNK_BLOCKS;
	     sequence++) {
		const struct redo_block *block;

		TRY(fetch(reader, sequence, &block));
		if (block && block->write_sequence > end)
			return corrupt(reader, end, "it is unreadable, and later redo follows it");
	}
	return NULL;
}

static struct error *read_to_end(struct reader *reader)
{
	struct redo_reading *reading = reader->reading;
	const struct control_record *thread = reading->thread;

	while (thread->state == THREAD_OPEN || reading->end_sequence < thread->end_sequence) {
		const struct redo_block *block;

		TRY(fetch(reader, reading->end_sequence, &block));
		if (!block)
			return verify_end(reader, reading->end_sequence);
		TRY(consume(reader, block));
		reading->end_sequence++;
	}
	return NULL;
}

struct error *redo_read(struct image *image, struct redo_reading *reading)
{
	struct reader reader = {.image = image, .reading = reading};

	reading->end_sequence = reading->first_sequence;
	reading->last_scn = SCN_NONE;
	if (reading->thread->state == THREAD_UNUSED)
		return NULL;
	if (reading->thread->instance > image->header.thread_count)
		return error_new("XX001", "the image has no redo thread %u",
				 reading->thread->instance);
	reader.chunk = xaligned(IO_ALIGNMENT, (size_t)CHUNK_BLOCKS * REDO_BLOCK_SIZE);
	struct error *error = read_to_end(&reader);

	free(reader.chunk);
	bytes_destroy(&reader.pending);
	return error;
}
