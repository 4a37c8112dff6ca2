#include "storage/redo/reader.h"

#include "storage/redo/stream.h"

#define CHUNK_BLOCKS 256

struct reader {
	struct image *image;
	struct redo_reading *reading;
	struct redo_block *chunk;
	uint64_t chunk_first, chunk_end; /* the sequences that it holds */
	struct redo_stream stream;
};

static struct error *corrupt(const struct reader *reader, uint64_t sequence, const char *what)
{
	return redo_corrupt(reader->reading->thread->instance, sequence, what);
}

/* Sets `*block` to NULL if the disk does not hold that sequence. */
static struct error *fetch(struct reader *reader, uint64_t sequence,
			   const struct redo_block **block)
{
	const struct control_record *thread = reader->reading->thread;
	struct image *image = reader->image;

	if (sequence >= reader->chunk_end) {
		uint64_t count = CHUNK_BLOCKS;

		TRY(redo_read_blocks(image, thread->instance, sequence, reader->chunk, &count));
		reader->chunk_first = sequence;
		reader->chunk_end = sequence + count;
	}
	const struct redo_block *found = &reader->chunk[sequence - reader->chunk_first];
	bool valid = redo_block_is(found, image->header.database_id, thread->instance, sequence) &&
		     (sequence < thread->end_sequence || found->epoch == thread->epoch);

	*block = valid ? found : NULL;
	return NULL;
}

static struct error *consume(struct reader *reader, const struct redo_block *block)
{
	struct redo_reading *reading = reader->reading;
	struct redo_record record;
	struct redo_group group;

	redo_stream_feed(&reader->stream, block);
	for (;;) {
		TRY(redo_stream_next(&reader->stream, &group));
		if (group.scn == SCN_NONE)
			return NULL;
		reading->last_scn = group.scn;
		while (record_next(&group.records, group.scn, &record))
			TRY(reading->visit(reading->context, &record));
	}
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
	reader.chunk = xaligned(IO_ALIGNMENT, (size_t)CHUNK_BLOCKS * REDO_BLOCK_SIZE);
	struct error *error = read_to_end(&reader);

	free(reader.chunk);
	redo_stream_destroy(&reader.stream);
	return error;
}
