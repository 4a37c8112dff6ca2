/*
 * Window functions. The input is sorted, and one partition at a time is stored, unless the
 * functions only number the rows. A large partition goes to disk, where each function has readers
 * of its own, since each moves through it at its own distance from the current row.
 */
#include <math.h>

#include "sql/executor/internal.h"
#include "sql/types/key.h"
#include "sql/types/numeric.h"

struct window_row {
	uint64_t position; /* of its data */
	uint64_t size;
	int64_t group; /* of peers, from 0 */
};

struct partition_reader {
	struct spool_reader rows, data;
	struct spool_reader groups[2]; /* for a frame's start, and for its end */
};

/* The rows from `start` up to, and without, `end`. */
struct frame {
	int64_t start, end;
};

/* What a call keeps from one row to the next. */
struct running {
	/* An aggregate's state over a frame, which the next row's frame may only have to extend. */
	struct frame frame;
	struct aggregate_state state;
	struct arena *arena;
	struct partition_reader reader;
	/* A RANGE's start and end, which only move forward. */
	int64_t bounds[2];
	struct partition_reader bound_readers[2];
};

struct windowing {
	struct iterator base;
	struct record ahead; /* the row that was read last; its key is the partition's */
	bool has_ahead;
	struct bytes order_key, last_order_key;

	struct spool rows;	   /* of struct window_row */
	struct spool data;	   /* their packed slots */
	struct spool group_starts; /* of int64_t: the first row of each group of peers */
	size_t row_count, group_count;
	int64_t current, current_group;
	struct partition_reader reader; /* for the current row */
	struct running *running;	/* for each call */
	struct running *computing;	/* of the call whose turn it is */

	bool only_numbers;
	struct bytes last_partition_key;
	int64_t numbers[WINDOW_DENSE_RANK + 1]; /* by window_function */
};

static struct error *read_ahead(struct windowing *windowing)
{
	const struct window *window = windowing->base.node->window;

	TRY(next_input(&windowing->base, &windowing->has_ahead));
	if (!windowing->has_ahead)
		return NULL;
	windowing->order_key.size = 0;
	TRY(append_sort_keys(windowing->base.execution, window->order, &windowing->order_key));
	return make_record(&windowing->base, window->partition, &windowing->ahead);
}

/* Replaces `last` with `key`, and tells whether that changed it. */
static bool renew_key(struct bytes *last, struct slice key)
{
	if (slice_equal(bytes_slice(last), key))
		return false;
	last->size = 0;
	bytes_append(last, key.data, key.size);
	return true;
}

static void start_reader(struct windowing *windowing, struct partition_reader *reader)
{
	spool_reader_start(&reader->rows, &windowing->rows);
	spool_reader_start(&reader->data, &windowing->data);
	spool_reader_start(&reader->groups[0], &windowing->group_starts);
	spool_reader_start(&reader->groups[1], &windowing->group_starts);
}

static void destroy_reader(struct partition_reader *reader)
{
	spool_reader_destroy(&reader->rows);
	spool_reader_destroy(&reader->data);
	spool_reader_destroy(&reader->groups[0]);
	spool_reader_destroy(&reader->groups[1]);
}

static struct error *store_row(struct windowing *windowing, struct slice data)
{
	int64_t number = (int64_t)windowing->row_count++;

	if (renew_key(&windowing->last_order_key, bytes_slice(&windowing->order_key)) ||
	    number == 0) {
		windowing->group_count++;
		TRY(spool_append_item(&windowing->group_starts, &number, sizeof(number)));
	}

	struct window_row row = {spool_size(&windowing->data), data.size,
				 (int64_t)windowing->group_count - 1};

	TRY(spool_append_item(&windowing->rows, &row, sizeof(row)));
	return spool_append_item(&windowing->data, data.data, data.size);
}

static struct error *read_partition(struct windowing *windowing)
{
	spool_clear(&windowing->rows);
	spool_clear(&windowing->data);
	spool_clear(&windowing->group_starts);
	windowing->row_count = windowing->group_count = 0;
	windowing->current = 0;
	renew_key(&windowing->last_partition_key, windowing->ahead.key);
	while (windowing->has_ahead &&
	       slice_equal(windowing->ahead.key, bytes_slice(&windowing->last_partition_key))) {
		TRY(store_row(windowing, windowing->ahead.row));
		TRY(read_ahead(windowing));
	}
	start_reader(windowing, &windowing->reader);
	for (size_t i = 0; i < windowing->base.node->window->call_count; i++) {
		struct running *running = &windowing->running[i];

		running->frame.start = -1;
		start_reader(windowing, &running->reader);
		for (size_t end = 0; end < 2; end++) {
			running->bounds[end] = 0;
			start_reader(windowing, &running->bound_readers[end]);
		}
	}
	return NULL;
}

static struct error *find_row(struct partition_reader *reader, int64_t number,
			      struct window_row *row)
{
	const uint8_t *item;

	TRY(spool_read_item(&reader->rows, (uint64_t)number * sizeof(*row), sizeof(*row), &item));
	memcpy(row, item, sizeof(*row));
	return NULL;
}

/* Puts a row in its slots. Its values last until the same reader visits another. */
static struct error *visit_row(struct windowing *windowing, struct partition_reader *reader,
			       int64_t number)
{
	struct window_row row;
	const uint8_t *data;

	if (number == windowing->current)
		reader = &windowing->reader;
	TRY(find_row(reader, number, &row));
	TRY(spool_read_item(&reader->data, row.position, row.size, &data));
	unpack_slots(windowing->base.execution, windowing->base.node->input->slots,
		     slice_of(data, row.size));
	return NULL;
}

/* The first row of a group of peers; for one outside the partition, the nearer end. */
static struct error *find_group(const struct windowing *windowing, struct spool_reader *reader,
				int64_t group, int64_t *start)
{
	const uint8_t *item;

	*start = group <= 0 ? 0 : (int64_t)windowing->row_count;
	if (group <= 0 || group >= (int64_t)windowing->group_count)
		return NULL;
	TRY(spool_read_item(reader, (uint64_t)group * sizeof(*start), sizeof(*start), &item));
	memcpy(start, item, sizeof(*start));
	return NULL;
}

static bool is_nan(type_oid type, struct value value)
{
	if (value.is_null)
		return false;
	if (type == TYPE_NUMERIC)
		return numeric_kind(value) == NUMERIC_NAN;
	return type == TYPE_FLOAT8 && isnan(value.real);
}

/* The key at which the current row's frame has a bound. */
struct reach {
	struct value key;
	bool is_any_number; /* infinity less infinity, within which every number lies */
};

static struct error *find_reach(struct windowing *windowing, const struct frame_bound *bound,
				struct reach *reach)
{
	struct iterator *base = &windowing->base;
	type_oid type = bound->key->type;
	struct value offset, own;

	*reach = (struct reach){0};
	TRY(evaluate(base->execution, &base->context, bound->offset, &offset));
	if (is_nan(bound->offset->type, offset))
		return error_new("22013", "a frame's offset must not be NaN");
	TRY(visit_row(windowing, &windowing->reader, windowing->current));
	TRY(evaluate(base->execution, &base->context, bound->reach, &reach->key));
	if (!is_nan(type, reach->key))
		return NULL;
	TRY(evaluate(base->execution, &base->context, bound->key, &own));
	reach->is_any_number = !is_nan(type, own);
	return NULL;
}

/* Negative if the row comes before those at `reach`, and positive if after. */
static struct error *compare_with_reach(struct windowing *windowing,
					const struct frame_bound *bound, struct reach reach,
					int *order)
{
	unsigned bits = windowing->base.node->window->order.items[0].order;
	struct execution *execution = windowing->base.execution;
	struct arena_mark mark = scratch_mark(execution);
	struct value key;

	TRY(evaluate(execution, &execution->context, bound->key, &key));
	if (reach.is_any_number && !key.is_null)
		*order = is_nan(bound->key->type, key);
	else
		*order = value_compare(bound->key->type, key, reach.key);
	if (bits & (key.is_null || reach.key.is_null ? KEY_NULLS_FIRST : KEY_DESCENDING))
		*order = (*order < 0) - (*order > 0);
	scratch_release(execution, mark);
	return execution_tick(execution);
}

static struct error *find_range_bound(struct windowing *windowing, const struct frame_bound *bound,
				      bool is_end, int64_t *position)
{
	struct running *running = windowing->computing;
	int64_t *row = &running->bounds[is_end];
	struct reach reach;
	int order;

	TRY(find_reach(windowing, bound, &reach));
	for (; *row < (int64_t)windowing->row_count; ++*row) {
		TRY(visit_row(windowing, &running->bound_readers[is_end], *row));
		TRY(compare_with_reach(windowing, bound, reach, &order));
		if (order >= is_end)
			break;
	}
	*position = *row;
	return NULL;
}

static struct error *find_bound(struct windowing *windowing, const struct window_call *call,
				bool is_end, int64_t *position)
{
	const struct frame_bound *bound = is_end ? &call->end : &call->start;
	int64_t count = (int64_t)windowing->row_count;
	struct value offset = value_integer(0);

	if (bound->kind == FRAME_UNBOUNDED) {
		*position = is_end ? count : 0;
		return NULL;
	}
	if (bound->offset)
		TRY(evaluate_scalar(windowing->base.execution, bound->is_negative ?: bound->offset,
				    &offset));
	if (offset.is_null || (bound->is_negative ? offset.integer != 0 : offset.integer < 0))
		return error_new(offset.is_null ? "22004" : "22013",
				 "frame %s offset must not be %s", is_end ? "ending" : "starting",
				 offset.is_null ? "null" : "negative");
	if (bound->reach)
		return find_range_bound(windowing, bound, is_end, position);

	int64_t step =
		MIN(offset.integer, count) * (bound->kind == FRAME_PRECEDING ? -1 : 1) + is_end;

	if (!call->counts_rows)
		return find_group(windowing, &windowing->computing->reader.groups[is_end],
				  windowing->current_group + step, position);
	*position = MAX(0, MIN(windowing->current + step, count));
	return NULL;
}

static struct error *find_frame(struct windowing *windowing, const struct window_call *call,
				struct frame *frame)
{
	TRY(find_bound(windowing, call, false, &frame->start));
	TRY(find_bound(windowing, call, true, &frame->end));
	frame->end = MAX(frame->start, frame->end);
	return NULL;
}

static struct error *add_to_aggregate(struct windowing *windowing, const struct row_call *call,
				      struct running *running)
{
	struct execution *execution = windowing->base.execution;
	struct arena_mark mark = arena_mark(&execution->scratch);
	struct value *arguments =
		ARENA_ARRAY(&execution->scratch, struct value, call->arguments.count);
	bool counts;

	TRY(visit_row(windowing, &running->reader, running->frame.end++));
	TRY(test_condition(execution, call->filter, &counts));
	if (counts) {
		TRY(evaluate_list(execution, &execution->context, call->arguments, arguments));
		TRY(aggregate_step(call->function, &execution->context, arguments, &running->state,
				   running->arena));
	}
	arena_release(&execution->scratch, mark);
	return execution_tick(execution);
}

static struct error *compute_aggregate(struct windowing *windowing, const struct window_call *call,
				       struct running *running, struct value *result)
{
	struct frame frame;

	TRY(find_frame(windowing, call, &frame));
	if (frame.start != running->frame.start || frame.end < running->frame.end) {
		arena_reset(running->arena);
		running->state = (struct aggregate_state){0};
		running->frame = (struct frame){frame.start, frame.start};
	}
	while (running->frame.end < frame.end)
		TRY(add_to_aggregate(windowing, &call->call, running));
	return aggregate_final(call->call.function, &windowing->base.context, &running->state,
			       result);
}

static struct error *argument_at(struct windowing *windowing, const struct window_call *call,
				 size_t argument, int64_t row, struct value *result)
{
	TRY(visit_row(windowing, &windowing->computing->reader, row));
	return evaluate(windowing->base.execution, &windowing->base.context,
			call->call.arguments.items[argument], result);
}

static struct error *compute_neighbour(struct windowing *windowing, const struct window_call *call,
				       struct value *result)
{
	struct value distance = value_integer(1);

	*result = value_null();
	if (call->call.arguments.count > 1)
		TRY(argument_at(windowing, call, 1, windowing->current, &distance));
	if (distance.is_null)
		return NULL;

	int64_t row = windowing->current + (call->kind == WINDOW_LAG ? -1 : 1) * distance.integer;

	if (row >= 0 && row < (int64_t)windowing->row_count)
		return argument_at(windowing, call, 0, row, result);
	if (call->call.arguments.count > 2)
		return argument_at(windowing, call, 2, windowing->current, result);
	return NULL;
}

static struct error *compute_from_frame(struct windowing *windowing, const struct window_call *call,
					struct value *result)
{
	struct value nth = value_integer(1);
	struct frame frame;

	*result = value_null();
	TRY(find_frame(windowing, call, &frame));
	if (call->kind == WINDOW_NTH_VALUE)
		TRY(argument_at(windowing, call, 1, windowing->current, &nth));
	if (nth.is_null)
		return NULL;
	if (nth.integer <= 0)
		return error_new("22016", "argument of nth_value must be greater than zero");
	if (nth.integer > frame.end - frame.start)
		return NULL;
	return argument_at(windowing, call, 0,
			   call->kind == WINDOW_LAST_VALUE ? frame.end - 1
							   : frame.start + nth.integer - 1,
			   result);
}

/* The first buckets take one row more than the rest, if the rows do not divide evenly. */
static struct error *compute_bucket(struct windowing *windowing, const struct window_call *call,
				    struct value *result)
{
	TRY(argument_at(windowing, call, 0, 0, result));
	if (result->is_null)
		return NULL;
	if (result->integer <= 0)
		return error_new("22014", "argument of ntile must be greater than zero");

	int64_t size = (int64_t)windowing->row_count / result->integer;
	int64_t larger = (int64_t)windowing->row_count % result->integer;
	int64_t row = windowing->current;

	*result = value_integer(
		1 + (row < larger * (size + 1) ? row / (size + 1) : (row - larger) / size));
	return NULL;
}

static struct error *compute_rank(const struct windowing *windowing, enum window_function kind,
				  struct value *result)
{
	double count = (double)windowing->row_count;
	int64_t before;

	if (kind == WINDOW_ROW_NUMBER || kind == WINDOW_DENSE_RANK) {
		before = kind == WINDOW_ROW_NUMBER ? windowing->current : windowing->current_group;
		*result = value_integer(before + 1);
		return NULL;
	}
	TRY(find_group(windowing, &windowing->computing->reader.groups[0],
		       windowing->current_group + (kind == WINDOW_CUME_DIST), &before));
	if (kind == WINDOW_RANK)
		*result = value_integer(before + 1);
	else
		*result = value_real((double)before /
				     (kind == WINDOW_CUME_DIST ? count : MAX(count - 1, 1)));
	return NULL;
}

static struct error *compute_call(struct windowing *windowing, size_t index)
{
	const struct window_call *call = windowing->base.node->window->calls[index];
	struct value *result = &windowing->base.execution->slots[call->call.result->slot];

	windowing->computing = &windowing->running[index];
	switch (call->kind) {
	case WINDOW_AGGREGATE:
		return compute_aggregate(windowing, call, &windowing->running[index], result);
	case WINDOW_NTILE:
		return compute_bucket(windowing, call, result);
	case WINDOW_LAG:
	case WINDOW_LEAD:
		return compute_neighbour(windowing, call, result);
	case WINDOW_FIRST_VALUE:
	case WINDOW_LAST_VALUE:
	case WINDOW_NTH_VALUE:
		return compute_from_frame(windowing, call, result);
	default:
		return compute_rank(windowing, call->kind, result);
	}
}

static struct error *number_next_row(struct windowing *windowing, bool *found)
{
	const struct window *window = windowing->base.node->window;
	int64_t *numbers = windowing->numbers;

	TRY(read_ahead(windowing));
	*found = windowing->has_ahead;
	if (!*found)
		return NULL;
	if (renew_key(&windowing->last_partition_key, windowing->ahead.key))
		memset(numbers, 0, sizeof(windowing->numbers));
	numbers[WINDOW_ROW_NUMBER]++;
	if (renew_key(&windowing->last_order_key, bytes_slice(&windowing->order_key)) ||
	    numbers[WINDOW_ROW_NUMBER] == 1) {
		numbers[WINDOW_RANK] = numbers[WINDOW_ROW_NUMBER];
		numbers[WINDOW_DENSE_RANK]++;
	}
	for (size_t i = 0; i < window->call_count; i++)
		windowing->base.execution->slots[window->calls[i]->call.result->slot] =
			value_integer(numbers[window->calls[i]->kind]);
	return NULL;
}

static bool only_numbers_rows(const struct window *window)
{
	for (size_t i = 0; i < window->call_count; i++) {
		enum window_function kind = window->calls[i]->kind;

		if (kind != WINDOW_ROW_NUMBER && kind != WINDOW_RANK && kind != WINDOW_DENSE_RANK)
			return false;
	}
	return true;
}

static struct error *window_start(struct iterator *iterator)
{
	struct windowing *windowing = (struct windowing *)iterator;
	size_t call_count = iterator->node->window->call_count;
	struct arena *arena = iterator->execution->arena;

	if (!windowing->running) {
		windowing->running = ARENA_ARRAY(arena, struct running, call_count);
		for (size_t i = 0; i < call_count; i++)
			windowing->running[i].arena = arena_child(arena);
	}
	windowing->current = 0;
	windowing->row_count = 0;
	windowing->data.memory = work_memory() / 2;
	windowing->rows.memory = windowing->group_starts.memory = work_memory() / 4;
	windowing->only_numbers = only_numbers_rows(iterator->node->window);
	memset(windowing->numbers, 0, sizeof(windowing->numbers));
	TRY(start_input(iterator));
	return windowing->only_numbers ? NULL : read_ahead(windowing);
}

static struct error *window_next(struct iterator *iterator, bool *found)
{
	struct windowing *windowing = (struct windowing *)iterator;
	struct window_row row;

	if (windowing->only_numbers)
		return number_next_row(windowing, found);
	if (windowing->current == (int64_t)windowing->row_count && windowing->has_ahead)
		TRY(read_partition(windowing));
	*found = windowing->current < (int64_t)windowing->row_count;
	if (!*found)
		return NULL;
	TRY(find_row(&windowing->reader, windowing->current, &row));
	windowing->current_group = row.group;
	arena_reset(&iterator->arena);
	for (size_t i = 0; i < iterator->node->window->call_count; i++)
		TRY(compute_call(windowing, i));
	TRY(visit_row(windowing, &windowing->reader, windowing->current));
	windowing->current++;
	return NULL;
}

static void window_close(struct iterator *iterator)
{
	struct windowing *windowing = (struct windowing *)iterator;

	bytes_destroy(&windowing->order_key);
	bytes_destroy(&windowing->last_partition_key);
	bytes_destroy(&windowing->last_order_key);
	spool_destroy(&windowing->rows);
	spool_destroy(&windowing->data);
	spool_destroy(&windowing->group_starts);
	destroy_reader(&windowing->reader);
	for (size_t i = 0; i < iterator->node->window->call_count; i++) {
		destroy_reader(&windowing->running[i].reader);
		destroy_reader(&windowing->running[i].bound_readers[0]);
		destroy_reader(&windowing->running[i].bound_readers[1]);
	}
}

const struct iterator_methods window_methods = {.size = sizeof(struct windowing),
						.start = window_start,
						.next = window_next,
						.close = window_close};
