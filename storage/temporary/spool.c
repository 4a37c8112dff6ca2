#include "storage/temporary/spool.h"

#include "common/file.h"
#include "common/statistics.h"

static struct error *write_tail(struct spool *spool)
{
	if (!spool->file)
		TRY(file_open_temporary(&spool->file));
	TRY(file_write(spool->file, spool->written, spool->tail.data, spool->tail.size, 0,
		       WAIT_TEMPORARY_WRITE));
	stat_add(STAT_TEMPORARY_BYTES, (int64_t)spool->tail.size);
	spool->written += spool->tail.size;
	spool->tail.size = 0;
	return NULL;
}

static struct error *write_if_full(struct spool *spool)
{
	return spool->tail.size < MAX(spool->memory, SPOOL_BUFFER) ? NULL : write_tail(spool);
}

static uint8_t *extend(struct spool *spool, size_t size)
{
	spool->tail.use = MEMORY_SORTS;
	return bytes_extend(&spool->tail, size);
}

struct error *spool_append(struct spool *spool, struct record record)
{
	uint8_t *header = extend(spool, SPOOL_RECORD_HEADER + record.key.size + record.row.size);

	store_le32(header, (uint32_t)record.key.size);
	store_le32(header + 4, (uint32_t)record.row.size);
	record_copy(record, header + SPOOL_RECORD_HEADER);
	return write_if_full(spool);
}

struct error *spool_append_item(struct spool *spool, const void *item, size_t size)
{
	if (size > 0)
		memcpy(extend(spool, size), item, size);
	return write_if_full(spool);
}

void spool_clear(struct spool *spool)
{
	file_close(spool->file);
	spool->file = NULL;
	spool->written = 0;
	spool->tail.size = 0;
}

void spool_destroy(struct spool *spool)
{
	spool_clear(spool);
	bytes_destroy(&spool->tail);
}

void spool_reader_start_range(struct spool_reader *reader, const struct spool *spool,
			      uint64_t start, uint64_t end)
{
	reader->spool = spool;
	reader->position = start;
	reader->end = end;
	reader->window_start = start;
	reader->window.size = 0;
}

void spool_reader_start(struct spool_reader *reader, const struct spool *spool)
{
	spool_reader_start_range(reader, spool, 0, UINT64_MAX);
}

/* The file and the tail meet between records. */
static struct error *move_window(struct spool_reader *reader, size_t needed)
{
	const struct spool *spool = reader->spool;
	uint64_t start = reader->position;
	bool in_file = start < spool->written;
	uint64_t available = MIN(in_file ? spool->written : spool_size(spool), reader->end) - start;
	size_t size = MIN(available, MAX(needed, SPOOL_BUFFER));

	if (size < needed)
		return error_new("XX001", "a temporary file is damaged");
	reader->window_start = start;
	reader->window.size = 0;
	reader->window.use = MEMORY_SORTS;

	uint8_t *window = bytes_extend(&reader->window, size);

	if (in_file)
		return file_read(spool->file, start, window, size, 0, WAIT_TEMPORARY_READ);
	memcpy(window, spool->tail.data + (start - spool->written), size);
	return NULL;
}

/* Makes the window hold the next `needed` bytes. */
static inline struct error *fill_window(struct spool_reader *reader, size_t needed)
{
	if (reader->position >= reader->window_start &&
	    reader->position + needed <= reader->window_start + reader->window.size)
		return NULL;
	return move_window(reader, needed);
}

static const uint8_t *at_position(const struct spool_reader *reader)
{
	return reader->window.data + (reader->position - reader->window_start);
}

struct error *spool_read(struct spool_reader *reader, struct record *record, bool *found)
{
	*found = reader->position < MIN(reader->end, spool_size(reader->spool));
	if (!*found)
		return NULL;
	TRY(fill_window(reader, SPOOL_RECORD_HEADER));

	size_t key_size = load_le32(at_position(reader));
	size_t row_size = load_le32(at_position(reader) + 4);

	TRY(fill_window(reader, SPOOL_RECORD_HEADER + key_size + row_size));
	record->key = slice_of(at_position(reader) + SPOOL_RECORD_HEADER, key_size);
	record->row = slice_of(record->key.data + key_size, row_size);
	reader->position += SPOOL_RECORD_HEADER + key_size + row_size;
	return NULL;
}

struct error *spool_read_item(struct spool_reader *reader, uint64_t position, size_t size,
			      const uint8_t **item)
{
	const struct spool *spool = reader->spool;

	*item = NULL;
	if (size == 0)
		return NULL;
	if (position >= spool->written) {
		*item = spool->tail.data + (position - spool->written);
		return NULL;
	}
	reader->position = position;
	TRY(fill_window(reader, size));
	*item = at_position(reader);
	return NULL;
}

void spool_reader_destroy(struct spool_reader *reader)
{
	bytes_destroy(&reader->window);
}
