#include "storage/temporary/key_file.h"

#include "common/hash.h"
#include "common/task.h"

#define HASH_SIZE sizeof(uint64_t)
#define SIGNPOST_DISTANCE (4 * KIB)

struct signpost {
	uint64_t hash; /* of the record that starts there */
	uint64_t position;
};

static uint64_t set_key(struct key_file *file, struct slice key)
{
	uint64_t hash = hash_bytes(key.data, key.size);

	file->key.size = 0;
	bytes_append_be64(&file->key, hash);
	bytes_append(&file->key, key.data, key.size);
	return hash;
}

struct error *key_file_add(struct key_file *file, struct record record, size_t memory)
{
	if (file->count++ == 0)
		sorter_begin(&file->sorter, memory, 0);
	set_key(file, record.key);
	return sorter_add(&file->sorter, (struct record){bytes_slice(&file->key), record.row});
}

struct error *key_file_seal(struct key_file *file)
{
	uint64_t next_signpost = 0;
	struct record record;
	bool found;

	if (file->count == 0)
		return NULL;
	TRY(sorter_finish(&file->sorter));
	for (;;) {
		TRY(sorter_next(&file->sorter, &record, &found));
		if (!found)
			break;

		struct signpost signpost = {load_be64(record.key.data), spool_size(&file->records)};

		if (signpost.position >= next_signpost) {
			bytes_append(&file->directory, &signpost, sizeof(signpost));
			next_signpost = signpost.position + SIGNPOST_DISTANCE;
			task_yield_if_long();
			TRY(task_check_interrupt());
		}
		TRY(spool_append(&file->records, record));
	}
	sorter_destroy(&file->sorter);
	return NULL;
}

void key_file_seek(struct key_file *file, struct slice key)
{
	const struct signpost *signposts = (const void *)file->directory.data;
	size_t count = file->directory.size / sizeof(*signposts);
	uint64_t hash = set_key(file, key);
	size_t low = 0, high = count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (signposts[middle].hash < hash)
			low = middle + 1;
		else
			high = middle;
	}
	while (high < count && signposts[high].hash == hash)
		high++;
	spool_reader_start_range(&file->reader, &file->records,
				 low > 0 ? signposts[low - 1].position : 0,
				 high < count ? signposts[high].position : UINT64_MAX);
}

void key_file_seek_all(struct key_file *file)
{
	file->key.size = 0;
	spool_reader_start(&file->reader, &file->records);
}

struct error *key_file_next(struct key_file *file, struct record *record, bool *found)
{
	for (;;) {
		TRY(spool_read(&file->reader, record, found));
		if (!*found)
			return NULL;
		if (file->key.size == 0)
			break;

		uint64_t hash = load_be64(record->key.data), wanted = load_be64(file->key.data);

		*found = hash <= wanted;
		if (!*found ||
		    (hash == wanted && slice_equal(record->key, bytes_slice(&file->key))))
			break;
	}
	record->key = slice_of(record->key.data + HASH_SIZE, record->key.size - HASH_SIZE);
	return NULL;
}

struct error *key_file_has(struct key_file *file, struct slice key, bool *found)
{
	struct record record;

	*found = false;
	if (file->count == 0)
		return NULL;
	key_file_seek(file, key);
	return key_file_next(file, &record, found);
}

uint64_t key_file_place(const struct key_file *file)
{
	return file->reader.position / (SPOOL_RECORD_HEADER + HASH_SIZE);
}

void key_file_destroy(struct key_file *file)
{
	if (file->count == 0)
		return;
	sorter_destroy(&file->sorter);
	spool_destroy(&file->records);
	spool_reader_destroy(&file->reader);
	bytes_destroy(&file->directory);
	bytes_destroy(&file->key);
	file->count = 0;
}
