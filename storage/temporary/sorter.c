#include "storage/temporary/sorter.h"

#include "common/statistics.h"
#include "common/task.h"

#define BOUND_SLACK 256 /* records past twice the bound that are gathered between two trims */
#define INSERTION_SORTED 8
#define LEAST_FAN_IN 8

struct entry {
	uint64_t prefix; /* of the key, which settles most comparisons */
	const uint8_t *data;
	uint32_t key_size;
	uint32_t row_size;
};

struct run {
	uint64_t start, end;
};

struct merge_input {
	struct spool_reader reader;
	struct record record;
	uint64_t prefix;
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

static uint64_t prefix_of(struct slice key)
{
	uint64_t prefix = 0;

	if (key.size >= sizeof(prefix))
		return load_be64(key.data);
	for (size_t i = 0; i < key.size; i++)
		prefix |= (uint64_t)key.data[i] << (56 - 8 * i);
	return prefix;
}

static inline bool is_before(const struct entry *a, const struct entry *b)
{
	if (a->prefix != b->prefix)
		return a->prefix < b->prefix;
	if (a->key_size <= sizeof(a->prefix) || b->key_size <= sizeof(b->prefix))
		return a->key_size < b->key_size;
	return slice_compare(record_of(a).key, record_of(b).key) < 0;
}

static void sort_by_insertion(struct entry *entries, size_t count)
{
	for (size_t i = 1; i < count; i++) {
		struct entry moved = entries[i];
		size_t place = i;

		for (; place > 0 && is_before(&moved, &entries[place - 1]); place--)
			entries[place] = entries[place - 1];
		entries[place] = moved;
	}
}

/* `spare` has room for half of them. Unlike qsort, it is sure to be stable, and it can yield. */
static void sort_by_merging(struct entry *entries, size_t count, struct entry *spare)
{
	if (count <= INSERTION_SORTED) {
		sort_by_insertion(entries, count);
		return;
	}

	size_t half = count / 2;
	const struct entry *left = spare, *right = entries + half, *end = entries + count;

	sort_by_merging(entries, half, spare);
	sort_by_merging(entries + half, count - half, spare);
	if (!is_before(right, right - 1))
		return;
	if (count > KIB)
		task_yield_if_long();
	memcpy(spare, entries, half * sizeof(*entries));
	while (left < spare + half && right < end) {
		bool takes_right = is_before(right, left);

		*entries++ = *(takes_right ? right : left);
		right += takes_right;
		left += !takes_right;
	}
	memcpy(entries, left, (size_t)(spare + half - left) * sizeof(*entries));
}

static void sort_entries(struct sorter *sorter)
{
	struct arena_mark mark = arena_mark(&sorter->arena);

	sort_by_merging(entries_of(sorter), entry_count(sorter),
			arena_alloc(&sorter->arena, sorter->entries.size / 2));
	arena_release(&sorter->arena, mark);
}

static void forget_entries(struct sorter *sorter)
{
	arena_reset(&sorter->arena);
	sorter->entries.size = 0;
	sorter->cutoff = (struct slice){0};
}

static void end_merge(struct sorter *sorter)
{
	struct merge_input *inputs = (void *)sorter->inputs.data;

	for (size_t i = 0; i < sorter->inputs.size / sizeof(*inputs); i++)
		spool_reader_destroy(&inputs[i].reader);
	sorter->inputs.size = sorter->heap.size = 0;
}

void sorter_begin(struct sorter *sorter, size_t memory, uint64_t bound)
{
	end_merge(sorter);
	forget_entries(sorter);
	spool_clear(&sorter->spool);
	sorter->spool.memory = MIN(memory / 8, 256 * KIB);
	sorter->arena.use = sorter->entries.use = MEMORY_SORTS;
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
	struct arena kept = {.use = MEMORY_SORTS};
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
	if (sorter->cutoff.data && slice_compare(record.key, sorter->cutoff) >= 0)
		return NULL;

	uint8_t *data = arena_alloc(&sorter->arena, record.key.size + record.row.size);
	struct entry *entry = (void *)bytes_extend(&sorter->entries, sizeof(*entry));

	record_copy(record, data);
	*entry = (struct entry){prefix_of(record.key), data, (uint32_t)record.key.size,
				(uint32_t)record.row.size};
	if (sorter->bound && entry_count(sorter) >= 2 * sorter->bound + BOUND_SLACK)
		trim(sorter);
	if (sorter->arena.size + sorter->entries.size / 2 * 3 > memory_work_share(sorter->memory))
		return write_run(sorter);
	return NULL;
}

static struct merge_input **heap_of(const struct sorter *sorter)
{
	return (struct merge_input **)(void *)sorter->heap.data;
}

static size_t heap_count(const struct sorter *sorter)
{
	return sorter->heap.size / sizeof(struct merge_input *);
}

/* Of equal keys, the earlier run's comes first. */
static inline bool comes_first(const struct merge_input *a, const struct merge_input *b)
{
	if (a->prefix != b->prefix)
		return a->prefix < b->prefix;

	int order = slice_compare(a->record.key, b->record.key);

	return order != 0 ? order < 0 : a < b;
}

static void sift_down(struct sorter *sorter, size_t parent)
{
	struct merge_input **heap = heap_of(sorter);
	struct merge_input *moved = heap[parent];
	size_t count = heap_count(sorter);

	for (size_t child; (child = 2 * parent + 1) < count; parent = child) {
		child += child + 1 < count && comes_first(heap[child + 1], heap[child]);
		if (comes_first(moved, heap[child]))
			break;
		heap[parent] = heap[child];
	}
	heap[parent] = moved;
}

static struct error *advance_input(struct merge_input *input, bool *found)
{
	TRY(spool_read(&input->reader, &input->record, found));
	input->prefix = *found ? prefix_of(input->record.key) : 0;
	return NULL;
}

static struct error *begin_merge(struct sorter *sorter, const struct run *runs, size_t count)
{
	bool found;

	end_merge(sorter);
	sorter->has_read = false;

	struct merge_input *inputs = (void *)bytes_extend(&sorter->inputs, count * sizeof(*inputs));

	memset(inputs, 0, count * sizeof(*inputs));
	bytes_extend(&sorter->heap, count * sizeof(struct merge_input *));
	for (size_t i = count; i-- > 0;) {
		spool_reader_start_range(&inputs[i].reader, &sorter->spool, runs[i].start,
					 runs[i].end);
		TRY(advance_input(&inputs[i], &found));
		ASSERT(found);
		heap_of(sorter)[i] = &inputs[i];
		sift_down(sorter, i);
	}
	return NULL;
}

static struct error *merge_next(struct sorter *sorter, struct record *record, bool *found)
{
	struct merge_input **heap = heap_of(sorter);

	if (sorter->has_read && heap_count(sorter) > 0) {
		TRY(advance_input(heap[0], found));
		if (!*found) {
			sorter->heap.size -= sizeof(struct merge_input *);
			heap[0] = heap[heap_count(sorter)];
		}
		sift_down(sorter, 0);
	}
	sorter->has_read = true;
	*found = heap_count(sorter) > 0;
	*record = heap[0]->record;
	return NULL;
}

/* Writes the records of some neighbouring runs again, as one. */
static struct error *join_runs(struct sorter *sorter, const struct run *runs, size_t count,
			       struct run *joined)
{
	uint64_t start = spool_size(&sorter->spool);
	struct record record;
	bool found;

	TRY(begin_merge(sorter, runs, count));
	for (;;) {
		TRY(merge_next(sorter, &record, &found));
		if (!found)
			break;
		TRY(spool_append(&sorter->spool, record));
	}
	*joined = (struct run){start, spool_size(&sorter->spool)};
	return task_check_interrupt();
}

/* Leaves no more runs than there is memory to read at once. */
static struct error *reduce_runs(struct sorter *sorter)
{
	size_t fan_in = MAX(memory_work_share(sorter->memory) / SPOOL_BUFFER, LEAST_FAN_IN);
	struct run *runs = runs_of(sorter);

	while (run_count(sorter) > fan_in) {
		size_t count = 0;

		for (size_t first = 0; first < run_count(sorter); first += fan_in)
			TRY(join_runs(sorter, &runs[first], MIN(fan_in, run_count(sorter) - first),
				      &runs[count++]));
		sorter->runs.size = count * sizeof(*runs);
	}
	return NULL;
}

struct error *sorter_rewind(struct sorter *sorter)
{
	sorter->position = 0;
	return run_count(sorter) > 0 ? begin_merge(sorter, runs_of(sorter), run_count(sorter))
				     : NULL;
}

struct error *sorter_finish(struct sorter *sorter)
{
	stat_add(run_count(sorter) ? STAT_SORTS_ON_DISK : STAT_SORTS_IN_MEMORY, 1);
	if (run_count(sorter) == 0) {
		sort_entries(sorter);
		return sorter_rewind(sorter);
	}
	if (entry_count(sorter) > 0)
		TRY(write_run(sorter));
	bytes_destroy(&sorter->entries);
	TRY(reduce_runs(sorter));
	return sorter_rewind(sorter);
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
	bytes_destroy(&sorter->inputs);
	bytes_destroy(&sorter->heap);
	spool_destroy(&sorter->spool);
}
