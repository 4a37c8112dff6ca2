/* Sorting, and what is done with sorted rows: DISTINCT ON, INTERSECT and EXCEPT. */
#include "sql/executor/internal.h"
#include "storage/temporary/sorter.h"

struct sort {
	struct iterator base;
	struct sorter sorter;
};

static struct error *sort_start(struct iterator *iterator)
{
	struct sorter *sorter = &((struct sort *)iterator)->sorter;
	const struct sort_node *node = &iterator->node->sort;
	uint64_t skipped, count;
	struct record record;
	bool found;

	TRY(evaluate_limits(iterator->execution, node->offset, node->limit, &skipped, &count));
	sorter_begin(sorter, work_memory(), count == UINT64_MAX ? 0 : skipped + count);
	TRY(start_input(iterator));
	for (;;) {
		TRY(next_input(iterator, &found));
		if (!found)
			return sorter_finish(sorter);
		TRY(make_record(iterator, node->keys, &record));
		TRY(sorter_add(sorter, record));
	}
}

static struct error *sort_next(struct iterator *iterator, bool *found)
{
	struct record record;

	TRY(sorter_next(&((struct sort *)iterator)->sorter, &record, found));
	if (*found)
		unpack_slots(iterator->execution, iterator->node->input->slots, record.row);
	return NULL;
}

static void sort_close(struct iterator *iterator)
{
	sorter_destroy(&((struct sort *)iterator)->sorter);
}

const struct iterator_methods sort_methods = {
	.size = sizeof(struct sort), .start = sort_start, .next = sort_next, .close = sort_close};

struct runs {
	struct iterator base;
	/* The row that was read last, which begins the next run. */
	struct record ahead;
	bool has_ahead;
	bool ahead_is_second;
	struct record first; /* of the current run */
	uint64_t copies;     /* of it that are still to be given */
};

static struct error *read_ahead(struct runs *runs)
{
	struct iterator *base = &runs->base;
	const struct set_operation *set = base->node->runs.set;

	TRY(next_input(base, &runs->has_ahead));
	if (!runs->has_ahead)
		return NULL;
	runs->ahead_is_second = set && base->execution->slots[set->side_slot].integer;
	return make_record(base, base->node->runs.keys, &runs->ahead);
}

static struct error *runs_start(struct iterator *iterator)
{
	((struct runs *)iterator)->copies = 0;
	TRY(start_input(iterator));
	return read_ahead((struct runs *)iterator);
}

static uint64_t copies_of_run(const struct set_operation *set, uint64_t first, uint64_t second)
{
	if (!set)
		return 1;
	if (set->operation == SET_INTERSECT)
		return set->all ? MIN(first, second) : first > 0 && second > 0;
	return set->all ? first - MIN(first, second) : second == 0;
}

static struct slice slice_copy(struct arena *arena, struct slice slice)
{
	return slice_of(arena_memdup(arena, slice.data, slice.size), slice.size);
}

static struct error *read_run(struct runs *runs)
{
	struct arena *arena = &runs->base.arena;
	uint64_t counts[2] = {0};

	arena_reset(arena);
	runs->first.key = slice_copy(arena, runs->ahead.key);
	runs->first.row = slice_copy(arena, runs->ahead.row);
	while (runs->has_ahead && slice_equal(runs->ahead.key, runs->first.key)) {
		counts[runs->ahead_is_second]++;
		TRY(read_ahead(runs));
	}
	runs->copies = copies_of_run(runs->base.node->runs.set, counts[0], counts[1]);
	return NULL;
}

static struct error *runs_next(struct iterator *iterator, bool *found)
{
	struct runs *runs = (struct runs *)iterator;

	while (runs->copies == 0 && runs->has_ahead)
		TRY(read_run(runs));
	*found = runs->copies > 0;
	if (*found) {
		runs->copies--;
		unpack_slots(iterator->execution, iterator->node->input->slots, runs->first.row);
	}
	return NULL;
}

const struct iterator_methods runs_methods = {
	.size = sizeof(struct runs), .start = runs_start, .next = runs_next};
