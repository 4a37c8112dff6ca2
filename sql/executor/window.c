/* Window functions. The input is sorted, and one partition at a time is held in memory, unless the
 * functions only number the rows. */
#include "sql/executor/internal.h"

struct window_row {
	const uint8_t *data;
	int64_t group; /* of peers, from 0 */
};

/* The rows from `start` up to, and without, `end`. */
struct frame {
	int64_t start, end;
};

/* An aggregate's state over a frame, which the next row's frame may only have to extend. */
struct running {
	struct frame frame;
	struct aggregate_state state;
	struct arena *arena;
};

struct windowing {
	struct iterator base;
	struct record ahead; /* the row that was read last; its key is the partition's */
	bool has_ahead;
	struct bytes order_key, last_order_key;

	struct arena partition;
	struct window_row *rows;
	int64_t *group_starts;
	size_t row_count, group_count;
	int64_t current;
	struct running *running; /* for each call */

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

static struct error *read_partition(struct windowing *windowing)
{
	struct arena *arena = &windowing->partition;
	struct slice key = windowing->ahead.key;

	arena_reset(arena);
	key.data = arena_memdup(arena, key.data, key.size);
	windowing->row_count = windowing->group_count = 0;
	windowing->current = 0;
	while (windowing->has_ahead && slice_equal(windowing->ahead.key, key)) {
		struct slice row = windowing->ahead.row;

		if (renew_key(&windowing->last_order_key, bytes_slice(&windowing->order_key)) ||
		    windowing->row_count == 0)
			APPEND(arena, windowing->group_starts, windowing->group_count,
			       (int64_t)windowing->row_count);
		APPEND(arena, windowing->rows, windowing->row_count,
		       (struct window_row){arena_memdup(arena, row.data, row.size),
					   (int64_t)windowing->group_count - 1});
		TRY(check_memory(arena->size, "A window's partition"));
		TRY(read_ahead(windowing));
	}
	for (size_t i = 0; i < windowing->base.node->window->call_count; i++)
		windowing->running[i].frame.start = -1;
	return NULL;
}

static void visit_row(struct windowing *windowing, int64_t row)
{
	unpack_slots(windowing->base.execution, windowing->base.node->input->slots,
		     (struct slice){.data = windowing->rows[row].data});
}

/* The first row of a group of peers; for one outside the partition, the nearer end. */
static int64_t group_start(const struct windowing *windowing, int64_t group)
{
	if (group >= (int64_t)windowing->group_count)
		return (int64_t)windowing->row_count;
	return windowing->group_starts[MAX(group, 0)];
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
		TRY(evaluate_scalar(windowing->base.execution, bound->offset, &offset));
	if (offset.is_null || offset.integer < 0)
		return error_new(offset.is_null ? "22004" : "22013",
				 "frame %s offset must not be %s", is_end ? "ending" : "starting",
				 offset.is_null ? "null" : "negative");

	int64_t step =
		MIN(offset.integer, count) * (bound->kind == FRAME_PRECEDING ? -1 : 1) + is_end;

	*position =
		call->counts_rows
			? MAX(0, MIN(windowing->current + step, count))
			: group_start(windowing, windowing->rows[windowing->current].group + step);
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

	visit_row(windowing, running->frame.end++);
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
	visit_row(windowing, row);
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

static struct value compute_rank(const struct windowing *windowing, enum window_function kind)
{
	int64_t group = windowing->rows[windowing->current].group;
	double count = (double)windowing->row_count;

	switch (kind) {
	case WINDOW_ROW_NUMBER:
		return value_integer(windowing->current + 1);
	case WINDOW_RANK:
		return value_integer(group_start(windowing, group) + 1);
	case WINDOW_DENSE_RANK:
		return value_integer(group + 1);
	case WINDOW_PERCENT_RANK:
		return value_real((double)group_start(windowing, group) / MAX(count - 1, 1));
	default:
		return value_real((double)group_start(windowing, group + 1) / count);
	}
}

static struct error *compute_call(struct windowing *windowing, size_t index)
{
	const struct window_call *call = windowing->base.node->window->calls[index];
	struct value *result = &windowing->base.execution->slots[call->call.result->slot];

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
		*result = compute_rank(windowing, call->kind);
		return NULL;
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
	windowing->only_numbers = only_numbers_rows(iterator->node->window);
	memset(windowing->numbers, 0, sizeof(windowing->numbers));
	TRY(start_input(iterator));
	return windowing->only_numbers ? NULL : read_ahead(windowing);
}

static struct error *window_next(struct iterator *iterator, bool *found)
{
	struct windowing *windowing = (struct windowing *)iterator;

	if (windowing->only_numbers)
		return number_next_row(windowing, found);
	if (windowing->current == (int64_t)windowing->row_count && windowing->has_ahead)
		TRY(read_partition(windowing));
	*found = windowing->current < (int64_t)windowing->row_count;
	if (!*found)
		return NULL;
	arena_reset(&iterator->arena);
	for (size_t i = 0; i < iterator->node->window->call_count; i++)
		TRY(compute_call(windowing, i));
	visit_row(windowing, windowing->current++);
	return NULL;
}

static void window_close(struct iterator *iterator)
{
	struct windowing *windowing = (struct windowing *)iterator;

	bytes_destroy(&windowing->order_key);
	bytes_destroy(&windowing->last_partition_key);
	bytes_destroy(&windowing->last_order_key);
	arena_destroy(&windowing->partition);
}

const struct iterator_methods window_methods = {.size = sizeof(struct windowing),
						.start = window_start,
						.next = window_next,
						.close = window_close};
