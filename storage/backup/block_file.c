#include "storage/backup/block_file.h"

#include <inttypes.h>

static struct error *read_chunk(const struct block_file_reader *reader, struct file *file,
				uint64_t first, size_t count, uint8_t *memory)
{
	const struct image original = {.header = reader->manifest->image};
	struct block_transfer blocks[BLOCK_CHUNK];
	block_address highest = 0;

	TRY(file_read(file, first * BLOCK_SIZE, memory, count * BLOCK_SIZE, 0, WAIT_BACKUP_IO));
	for (size_t i = 0; i < count; i++) {
		struct block_header *header = (void *)(memory + i * BLOCK_SIZE);

		if (header->address <= highest ||
		    image_examine_block(&original, header->address, header) != BLOCK_SOUND)
			return error_new("XX001", "%s is damaged at byte %" PRIu64, file->path,
					 (first + i) * BLOCK_SIZE);
		blocks[i] = (struct block_transfer){header->address, header};
		highest = header->address;
	}
	return reader->take ? reader->take(reader->context, blocks, count) : NULL;
}

struct error *block_file_read(struct file *file, const struct block_file_reader *reader)
{
	uint64_t total = reader->manifest->block_count;
	struct error *error = NULL;
	uint64_t size;

	TRY(file_size(file, &size));
	if (size != total * BLOCK_SIZE)
		return error_new("XX001", "%s has %" PRIu64 " bytes, and should have %" PRIu64,
				 file->path, size, total * BLOCK_SIZE);
	uint8_t *memory = xaligned(IO_ALIGNMENT, (size_t)BLOCK_CHUNK * BLOCK_SIZE);

	for (uint64_t done = 0; !error && done < total; done += BLOCK_CHUNK) {
		error = read_chunk(reader, file, done, MIN(BLOCK_CHUNK, total - done), memory);
		observe_progress(reader->observer, reader->activity, done, total);
	}
	free(memory);
	return error;
}
