/* Reads the rows in one range of an index, or in one for each value of a list. */
#include "sql/executor/index_key.h"
#include "sql/executor/internal.h"
#include "sql/functions/like.h"
#include "sql/types/array.h"
#include "sql/types/key.h"
#include "storage/temporary/sorter.h"

#define KEY_BUFFER 64

struct index_scan {
	struct iterator base;
	struct btree_scan *scan;
	bool in_range;
	struct bytes low, high;
	uint8_t buffers[2][KEY_BUFFER];
	struct sorter *list; /* the list's keys, in the order of the scan */
	bool list_is_open;
	size_t prefix_size;
};

static const struct index_range *range_of(const struct index_scan *scan)
{
	return &scan->base.node->scan.range;
}

/* Appends a value for the index's column. Nothing compares with NULL, which makes `is_empty`. */
static struct error *append_value(struct index_scan *scan, struct bytes *key, size_t column,
				  const struct expression *expression, bool *is_empty)
{
	struct value value;

	TRY(evaluate(scan->base.execution, &scan->base.context, expression, &value));
	key_append(key, expression->type, value,
		   index_column_order(&range_of(scan)->index->columns[column]));
	*is_empty |= value.is_null;
	return NULL;
}

static void open_range(struct index_scan *scan, struct key_bound low, struct key_bound high)
{
	struct execution *execution = scan->base.execution;
	const struct scan_node *node = &scan->base.node->scan;
	/* If a filter may yet refuse the row, taking its block from others may be a waste. */
	bool will_write =
		node->source->is_written && (!scan->base.node->filter || node->range.is_single);
	struct btree_range range = {low, high, node->range.backward,
				    will_write ? READ_TO_WRITE : READ_ONLY};

	if (scan->scan)
		btree_scan_restart(scan->scan, &range);
	else
		scan->scan = btree_scan_open(node->range.index->btree, &execution->snapshot, &range,
					     execution->arena);
	scan->in_range = true;
}

static void open_prefix(struct index_scan *scan)
{
	struct key_bound bound = {bytes_slice(&scan->low), false};

	open_range(scan, bound, bound);
}

static struct error *open_between(struct index_scan *scan)
{
	const struct index_range *range = range_of(scan);
	bool descending = range->index->columns[range->equal.count].descending;
	const struct index_bound *bounds[] = {descending ? &range->high : &range->low,
					      descending ? &range->low : &range->high};
	struct bytes *keys[] = {&scan->low, &scan->high};
	bool is_empty = false;

	scan->high.size = 0;
	bytes_append(&scan->high, scan->low.data, scan->low.size);
	for (size_t i = 0; i < 2; i++) {
		if (bounds[i]->value)
			TRY(append_value(scan, keys[i], range->equal.count, bounds[i]->value,
					 &is_empty));
		else
			key_append_not_null(keys[i]);
	}
	if (!is_empty)
		open_range(scan, (struct key_bound){bytes_slice(keys[0]), bounds[0]->exclusive},
			   (struct key_bound){bytes_slice(keys[1]), bounds[1]->exclusive});
	return NULL;
}

static struct error *open_pattern(struct index_scan *scan)
{
	const struct index_range *range = range_of(scan);
	struct value pattern;

	TRY(evaluate(scan->base.execution, &scan->base.context, range->pattern, &pattern));
	if (pattern.is_null)
		return NULL;
	key_append(&scan->low, TYPE_TEXT, like_prefix(pattern),
		   index_column_order(&range->index->columns[range->equal.count]));
	scan->low.size--; /* the byte that ends the text */
	open_prefix(scan);
	return NULL;
}

static struct error *add_to_list(struct index_scan *scan, type_oid type, struct value value)
{
	const struct index_range *range = range_of(scan);
	unsigned order = index_column_order(&range->index->columns[range->equal.count]);
	struct iterator *base = &scan->base;

	if (value.is_null)
		return NULL;
	base->key.size = base->row.size = 0;
	key_append(&base->key, type, value, range->backward ? order ^ KEY_DESCENDING : order);
	key_append(&base->row, type, value, order);
	TRY(execution_tick(base->execution));
	return sorter_add(scan->list,
			  (struct record){bytes_slice(&base->key), bytes_slice(&base->row)});
}

static struct error *add_array(struct index_scan *scan, const struct expression *list)
{
	type_oid type = type_get(list->type)->element;
	struct value array;

	TRY(evaluate(scan->base.execution, &scan->base.context, list, &array));
	for (size_t i = 0; !array.is_null && i < array_count(array); i++)
		TRY(add_to_list(scan, type, array_element(array, i)));
	return NULL;
}

static struct error *add_subquery(struct index_scan *scan, const struct subquery *subquery)
{
	const struct expression *element = subquery->result->arguments[1];
	struct iterator *base = &scan->base;
	struct value value;
	bool found;

	TRY(node_start(base->execution, subquery->plan));
	for (;;) {
		TRY(node_next(base->execution, subquery->plan, &found));
		if (!found)
			return NULL;
		arena_reset(&base->arena);
		TRY(evaluate(base->execution, &base->context, element, &value));
		TRY(add_to_list(scan, element->type, value));
	}
}

static struct error *open_list(struct index_scan *scan)
{
	const struct expression *list = range_of(scan)->list;
	bool is_subquery =
		list->kind == EXPRESSION_SUBQUERY && list->subquery->kind == SUBQUERY_ANY;

	scan->list_is_open = true;
	scan->prefix_size = scan->low.size;
	if (scan->list && (is_subquery || expression_is_invariant(list)))
		return sorter_rewind(scan->list);
	if (!scan->list)
		scan->list = ARENA_NEW(scan->base.execution->arena, struct sorter);
	sorter_begin(scan->list, work_memory(), 0);
	TRY(is_subquery ? add_subquery(scan, list->subquery) : add_array(scan, list));
	return sorter_finish(scan->list);
}

/* Opens the range of the list's next value that differs from the last. */
static struct error *advance_list(struct index_scan *scan)
{
	struct slice last =
		slice_of(scan->low.data + scan->prefix_size, scan->low.size - scan->prefix_size);
	struct record record;

	do {
		TRY(sorter_next(scan->list, &record, &scan->list_is_open));
		if (!scan->list_is_open)
			return NULL;
	} while (slice_equal(record.row, last));
	scan->low.size = scan->prefix_size;
	bytes_append(&scan->low, record.row.data, record.row.size);
	open_prefix(scan);
	return execution_tick(scan->base.execution);
}

static struct error *index_scan_start(struct iterator *iterator)
{
	struct index_scan *scan = (struct index_scan *)iterator;
	const struct index_range *range = range_of(scan);
	bool is_empty = false;

	if (iterator->starts == 1) {
		scan->low = bytes_over(scan->buffers[0], KEY_BUFFER);
		scan->high = bytes_over(scan->buffers[1], KEY_BUFFER);
	}
	arena_reset(&iterator->arena);
	scan->in_range = scan->list_is_open = false;
	scan->low.size = 0;
	for (size_t i = 0; i < range->equal.count; i++)
		TRY(append_value(scan, &scan->low, i, range->equal.items[i], &is_empty));
	if (is_empty)
		return NULL;
	if (range->list)
		return open_list(scan);
	if (range->low.value || range->high.value)
		return open_between(scan);
	if (range->pattern)
		return open_pattern(scan);
	if (range->is_null)
		key_append(&scan->low, TYPE_TEXT, value_null(),
			   index_column_order(&range->index->columns[range->equal.count]));
	open_prefix(scan);
	return NULL;
}

static struct error *index_scan_next(struct iterator *iterator, bool *found)
{
	struct index_scan *scan = (struct index_scan *)iterator;
	struct row row = {0};

	while (!row.data.data && (scan->in_range || scan->list_is_open)) {
		if (!scan->in_range) {
			TRY(advance_list(scan));
			continue;
		}
		arena_reset(&iterator->arena);
		TRY(btree_scan_next(scan->scan, &iterator->arena, &row));
		scan->in_range = row.data.data && !range_of(scan)->is_single;
	}
	*found = row.data.data != NULL;
	return *found ? load_row(iterator->execution, &iterator->node->scan, &row) : NULL;
}

static void index_scan_close(struct iterator *iterator)
{
	struct index_scan *scan = (struct index_scan *)iterator;

	bytes_destroy(&scan->low);
	bytes_destroy(&scan->high);
	if (scan->list)
		sorter_destroy(scan->list);
}

const struct iterator_methods index_scan_methods = {.size = sizeof(struct index_scan),
						    .arena_size = 2 * KIB,
						    .start = index_scan_start,
						    .next = index_scan_next,
						    .close = index_scan_close};
