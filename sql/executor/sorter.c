#include "sql/executor/sorter.h"

#include "common/statistics.h"
#include "common/task.h"

#define BOUND_SLACK 256 /* records past twice the bound that are gathered between two trims */

struct entry {
	uint64_t prefix; /* of the key, which settles most comparisons */
	const uint8_t *data;
	uint32_t key_size;
	uint32_t row_size;
};

struct run {
	uint64_t start, end;
	struct spool_reader reader;
	struct record record;
};

static struct entry *entries_of(const struct sorter *sorter)
{
	return (struct entry *)(void *)sorter->entries.data;
}

static size_t entry_count(const struct sorter *sorter)
{
	return sorter->entries.size / sizeof(struct entry);
}

static struct run *runs_of(const struct sorter *sorter)
{
	return (struct run *)(void *)sorter->runs.data;
}

static size_t run_count(const struct sorter *sorter)
{
	return sorter->runs.size / sizeof(struct run);
}

static struct record record_of(const struct entry *entry)
{
	return (struct record){slice_of(entry->data, entry->key_size),
			       slice_of(entry->data + entry->key_size, entry->row_size)};
}

static int compare_entries(const void *left, const void *right)
{
	const struct entry *a = left, *b = right;

	if (a->prefix != b->prefix)
		return a->prefix < b->prefix ? -1 : 1;
	return slice_compare(record_of(a).key, record_of(b).key);
}

static void sort_entries(struct sorter *sorter)
{
	if (entry_count(sorter) > 1)
		qsort(entries_of(sorter), entry_count(sorter), sizeof(struct entry),
		      compare_entries);
}

static void forget_entries(struct sorter *sorter)
{
	arena_reset(&sorter->arena);
	sorter->entries.size = 0;
	sorter->cutoff = (struct slice){0};
}

void sorter_begin(struct sorter *sorter, size_t memory, uint64_t bound)
{
	for (size_t i = 0; i < run_count(sorter); i++)
		spool_reader_destroy(&runs_of(sorter)[i].reader);
	forget_entries(sorter);
	spool_clear(&sorter->spool);
	sorter->spool.memory = MIN(memory / 8, 256 * KIB);
	sorter->memory = memory;
	sorter->bound = bound < memory ? bound : 0;
	sorter->runs.size = 0;
}

static struct error *write_run(struct sorter *sorter)
{
	struct run run = {.start = spool_size(&sorter->spool)};

	sort_entries(sorter);
	for (size_t i = 0; i < entry_count(sorter); i++)
		TRY(spool_append(&sorter->spool, record_of(&entries_of(sorter)[i])));
	run.end = spool_size(&sorter->spool);
	bytes_append(&sorter->runs, &run, sizeof(run));
	forget_entries(sorter);
	return task_check_interrupt();
}

/* Keeps only the records that can still be among the first. */
static void trim(struct sorter *sorter)
{
	struct arena kept = {0};
	struct entry *entries = entries_of(sorter);

	sort_entries(sorter);
	sorter->entries.size = sorter->bound * sizeof(struct entry);
	for (size_t i = 0; i < sorter->bound; i++)
		entries[i].data = arena_memdup(&kept, entries[i].data,
					       (size_t)entries[i].key_size + entries[i].row_size);
	arena_destroy(&sorter->arena);
	sorter->arena = kept;
	sorter->cutoff = record_of(&entries[sorter->bound - 1]).key;
}

struct error *sorter_add(struct sorter *sorter, struct record record)
{
	uint8_t prefix[sizeof(uint64_t)] = {0};

	if (sorter->cutoff.data && slice_compare(record.key, sorter->cutoff) >= 0)
		return NULL;

	uint8_t *data = arena_alloc(&sorter->arena, record.key.size + record.row.size);

	if (record.key.size > 0)
		memcpy(data, record.key.data, record.key.size);
	if (record.row.size > 0)
		memcpy(data + record.key.size, record.row.data, record.row.size);
	memcpy(prefix, data, MIN(record.key.size, sizeof(prefix)));

	struct entry entry = {load_be64(prefix), data, (uint32_t)record.key.size,
			      (uint32_t)record.row.size};

	bytes_append(&sorter->entries, &entry, sizeof(entry));
	if (sorter->bound && entry_count(sorter) >= 2 * sorter->bound + BOUND_SLACK)
		trim(sorter);
	return sorter->arena.size + sorter->entries.size > sorter->memory ? write_run(sorter)
									  : NULL;
}

static void swap_runs(struct run *a, struct run *b)
{
	struct run held = *a;

	*a = *b;
	*b = held;
}

static void sift_down(struct sorter *sorter, size_t parent)
{
	struct run *runs = runs_of(sorter);

	for (size_t child; (child = 2 * parent + 1) < sorter->live_runs; parent = child) {
		if (child + 1 < sorter->live_runs &&
		    slice_compare(runs[child + 1].record.key, runs[child].record.key) < 0)
			child++;
		if (slice_compare(runs[parent].record.key, runs[child].record.key) <= 0)
			return;
		swap_runs(&runs[parent], &runs[child]);
	}
}

struct error *sorter_rewind(struct sorter *sorter)
{
	bool found;

	sorter->position = 0;
	sorter->has_read = false;
	sorter->live_runs = run_count(sorter);
	for (size_t i = sorter->live_runs; i-- > 0;) {
		struct run *run = &runs_of(sorter)[i];

		spool_reader_start_range(&run->reader, &sorter->spool, run->start, run->end);
		TRY(spool_read(&run->reader, &run->record, &found));
		ASSERT(found);
		sift_down(sorter, i);
	}
	return NULL;
}

struct error *sorter_finish(struct sorter *sorter)
{
	stat_add(run_count(sorter) ? STAT_SORTS_ON_DISK : STAT_SORTS_IN_MEMORY, 1);
	if (run_count(sorter) == 0)
		sort_entries(sorter);
	else if (entry_count(sorter) > 0)
		TRY(write_run(sorter));
	return sorter_rewind(sorter);
}

static struct error *merge_next(struct sorter *sorter, struct record *record, bool *found)
{
	struct run *least = runs_of(sorter);

	if (sorter->has_read && sorter->live_runs > 0) {
		TRY(spool_read(&least->reader, &least->record, found));
		if (!*found)
			swap_runs(least, &least[--sorter->live_runs]);
		sift_down(sorter, 0);
	}
	sorter->has_read = true;
	*found = sorter->live_runs > 0;
	*record = least->record;
	return NULL;
}

struct error *sorter_next(struct sorter *sorter, struct record *record, bool *found)
{
	if (run_count(sorter) > 0)
		return merge_next(sorter, record, found);
	*found = sorter->position < entry_count(sorter);
	if (*found)
		*record = record_of(&entries_of(sorter)[sorter->position++]);
	return NULL;
}

void sorter_destroy(struct sorter *sorter)
{
	sorter_begin(sorter, 0, 0);
	arena_destroy(&sorter->arena);
	bytes_destroy(&sorter->entries);
	bytes_destroy(&sorter->runs);
	spool_destroy(&sorter->spool);
}
