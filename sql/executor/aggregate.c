/*
 * Grouping, by hash. Once the table is full, rows of its groups still go there, and other rows go
 * to partitions on disk that are grouped afterwards.
 *
 * An aggregate with DISTINCT or ORDER BY sends its arguments through a sorter, behind the number of
 * their group, and takes them in order when that group's turn comes. So does one that keeps its
 * inputs, such as string_agg, so that memory holds only one group's.
 */
#include "sql/executor/internal.h"
#include "sql/executor/key_table.h"
#include "sql/executor/partitions.h"
#include "sql/types/key.h"
#include "storage/temporary/sorter.h"

struct group {
	uint64_t number;
	const uint8_t *keys; /* packed */
	struct aggregate_state states[];
};

struct sorted_call {
	struct sorter sorter;
	struct record next;
	bool has_next;
};

/* A call over one slot or none, with no filter and no sort: made ready once for all rows. */
struct direct_call {
	aggregate_step_body *step; /* NULL for any other call */
	struct call call;
	const bool *skips;
};

struct aggregate {
	struct iterator base;
	struct key_table groups;
	struct partitions partitions;
	struct spool_reader reader;
	struct sorted_call **sorted; /* for each call; NULL if it takes rows as they come */
	struct direct_call *direct;  /* for each call */
	struct arena sorted_states;  /* for the current group */
	struct value *values;	     /* room for the keys, or for one call's arguments */
	struct bytes last_key;
	struct key_entry *next;
};

static const struct aggregate_node *node_of(const struct aggregate *aggregate)
{
	return &aggregate->base.node->aggregate;
}

static struct group *group_of(struct key_entry *entry)
{
	return (struct group *)entry->payload;
}

static bool needs_sorting(const struct aggregate_node *node, const struct row_call *call)
{
	return call->distinct || call->order.count > 0 ||
	       (call->function->function->keeps_inputs && !node->is_total);
}

/* Appends `values`, which are those of the expressions, to the iterator's key. */
static void append_values(struct aggregate *aggregate, struct expression_list expressions)
{
	for (size_t i = 0; i < expressions.count; i++)
		key_append(&aggregate->base.key, expressions.items[i]->type, aggregate->values[i],
			   0);
}

static struct error *add_group(struct aggregate *aggregate, struct key_entry **entry)
{
	const struct aggregate_node *node = node_of(aggregate);
	struct key_table *groups = &aggregate->groups;
	struct iterator *base = &aggregate->base;

	TRY(pack_values(aggregate->values, node->keys.count, &base->row));
	*entry = key_table_add(groups, bytes_slice(&base->key),
			       sizeof(struct group) +
				       node->call_count * sizeof(struct aggregate_state));
	group_of(*entry)->number = groups->entries.count;
	group_of(*entry)->keys = arena_memdup(&groups->arena, base->row.data, base->row.size);
	return NULL;
}

/* Leaves `*entry` NULL if the row was put off. */
static struct error *find_group(struct aggregate *aggregate, struct key_entry **entry)
{
	const struct aggregate_node *node = node_of(aggregate);
	struct partitions *partitions = &aggregate->partitions;
	struct iterator *base = &aggregate->base;

	TRY(evaluate_list(base->execution, &base->context, node->keys, aggregate->values));
	base->key.size = 0;
	append_values(aggregate, node->keys);
	*entry = key_table_find(&aggregate->groups, bytes_slice(&base->key));
	if (*entry)
		return NULL;
	if (!partitions_are_filling(partitions)) {
		if (key_table_memory(&aggregate->groups) <= work_memory() ||
		    !partitions_can_split(partitions))
			return add_group(aggregate, entry);
		partitions_split(partitions);
	}
	TRY(pack_slots(base->execution, base->node->input->slots, &base->row));
	return partitions_add(partitions, 0,
			      (struct record){bytes_slice(&base->key), bytes_slice(&base->row)});
}

static inline struct error *step(struct aggregate *aggregate, const struct row_call *call,
				 const struct value *arguments, struct aggregate_state *state,
				 struct arena *states)
{
	size_t size = states->size;

	TRY(aggregate_step(call->function, &aggregate->base.context, arguments, state, states));
	return states->size == size ? NULL
				    : check_memory(states->size, "The state of an aggregate");
}

static struct error *sort_arguments(struct aggregate *aggregate, const struct group *group,
				    size_t i)
{
	const struct row_call *call = node_of(aggregate)->calls[i];
	struct iterator *base = &aggregate->base;

	base->key.size = 0;
	if (!node_of(aggregate)->is_total)
		bytes_append_be64(&base->key, group->number);
	TRY(append_sort_keys(base->execution, call->order, &base->key));
	if (call->distinct)
		append_values(aggregate, call->arguments);
	TRY(pack_values(aggregate->values, call->arguments.count, &base->row));
	return sorter_add(&aggregate->sorted[i]->sorter,
			  (struct record){bytes_slice(&base->key), bytes_slice(&base->row)});
}

static struct error *add_to_call(struct aggregate *aggregate, struct group *group, size_t i)
{
	const struct row_call *call = node_of(aggregate)->calls[i];
	struct iterator *base = &aggregate->base;
	bool counts = true;

	if (call->filter)
		TRY(test_condition(base->execution, call->filter, &counts));
	if (!counts)
		return NULL;
	TRY(evaluate_list(base->execution, &base->context, call->arguments, aggregate->values));
	if (aggregate->sorted[i])
		return sort_arguments(aggregate, group, i);
	return step(aggregate, call, aggregate->values, &group->states[i],
		    &aggregate->groups.arena);
}

static inline struct error *add_to_group(struct aggregate *aggregate, struct group *group,
					 size_t call_count)
{
	const struct direct_call *direct = aggregate->direct;

	for (size_t i = 0; i < call_count; i++, direct++) {
		if (!direct->step)
			TRY(add_to_call(aggregate, group, i));
		else if (!*direct->skips)
			TRY(direct->step(&direct->call, &group->states[i],
					 &aggregate->groups.arena));
	}
	return NULL;
}

static struct direct_call prepare_call(struct aggregate *aggregate, const struct row_call *call)
{
	static const bool never = false;
	const struct function *function = call->function->function;
	const struct value *argument = NULL;

	if (call->filter || call->arguments.count > 1 || function->accepts_null ||
	    needs_sorting(node_of(aggregate), call))
		return (struct direct_call){0};
	if (call->arguments.count == 1) {
		if (!expression_reads_slot(call->arguments.items[0]))
			return (struct direct_call){0};
		argument = &aggregate->base.execution->slots[call->arguments.items[0]->slot];
	}
	return (struct direct_call){function->step,
				    {&aggregate->base.context, call->function, argument},
				    argument ? &argument->is_null : &never};
}

static struct error *advance_sorted(struct sorted_call *sorted)
{
	return sorter_next(&sorted->sorter, &sorted->next, &sorted->has_next);
}

static struct error *step_in_order(struct aggregate *aggregate, struct group *group, size_t i)
{
	const struct aggregate_node *node = node_of(aggregate);
	const struct row_call *call = node->calls[i];
	struct sorted_call *sorted = aggregate->sorted[i];
	struct bytes *last = &aggregate->last_key;

	last->size = 0;
	while (sorted->has_next &&
	       (node->is_total || load_be64(sorted->next.key.data) == group->number)) {
		struct record record = sorted->next;

		if (!call->distinct || !slice_equal(record.key, bytes_slice(last))) {
			last->size = 0;
			bytes_append(last, record.key.data, record.key.size);
			unpack_values(aggregate->values, call->arguments.count, record.row);
			begin_row(&aggregate->base);
			TRY(step(aggregate, call, aggregate->values, &group->states[i],
				 &aggregate->sorted_states));
		}
		TRY(execution_tick(aggregate->base.execution));
		TRY(advance_sorted(sorted));
	}
	return NULL;
}

static struct error *read_row(struct aggregate *aggregate, bool *found)
{
	struct iterator *base = &aggregate->base;

	if (!aggregate->partitions.current)
		return next_input(base, found);
	TRY(execution_tick(base->execution));
	return read_slots(base->execution, &aggregate->reader, base->node->input->slots, found);
}

static struct error *add_rows_to_groups(struct aggregate *aggregate)
{
	struct key_entry *entry;
	bool found;

	for (;;) {
		TRY(read_row(aggregate, &found));
		if (!found)
			return NULL;
		begin_row(&aggregate->base);
		TRY(find_group(aggregate, &entry));
		if (entry)
			TRY(add_to_group(aggregate, group_of(entry),
					 node_of(aggregate)->call_count));
	}
}

static struct error *add_rows_to_total(struct aggregate *aggregate)
{
	struct iterator *base = &aggregate->base;
	struct iterator *input = base->execution->iterators[base->node->input->number];
	size_t call_count = node_of(aggregate)->call_count;
	struct key_entry *entry;
	bool found;

	base->key.size = 0;
	TRY(add_group(aggregate, &entry));
	for (struct group *total = group_of(entry);;) {
		TRY(input->next(input, &found));
		if (!found)
			return NULL;
		begin_row(base);
		TRY(add_to_group(aggregate, total, call_count));
	}
}

/* Groups the input, or the current partition. */
static struct error *fill_groups(struct aggregate *aggregate)
{
	const struct aggregate_node *node = node_of(aggregate);

	key_table_clear(&aggregate->groups);
	for (size_t i = 0; i < node->call_count; i++) {
		if (aggregate->sorted[i])
			sorter_begin(&aggregate->sorted[i]->sorter, work_memory(), 0);
	}
	TRY(node->is_total ? add_rows_to_total(aggregate) : add_rows_to_groups(aggregate));
	for (size_t i = 0; i < node->call_count; i++) {
		if (!aggregate->sorted[i])
			continue;
		TRY(sorter_finish(&aggregate->sorted[i]->sorter));
		TRY(advance_sorted(aggregate->sorted[i]));
	}
	aggregate->next = aggregate->groups.first;
	return NULL;
}

static struct error *aggregate_start(struct iterator *iterator)
{
	struct aggregate *aggregate = (struct aggregate *)iterator;
	const struct aggregate_node *node = node_of(aggregate);
	struct arena *arena = iterator->execution->arena;

	if (!aggregate->values) {
		size_t widest = node->keys.count;

		aggregate->sorted = ARENA_ARRAY(arena, struct sorted_call *, node->call_count);
		aggregate->direct = ARENA_ARRAY(arena, struct direct_call, node->call_count);
		for (size_t i = 0; i < node->call_count; i++) {
			aggregate->direct[i] = prepare_call(aggregate, node->calls[i]);
			widest = MAX(widest, node->calls[i]->arguments.count);
			if (needs_sorting(node, node->calls[i]))
				aggregate->sorted[i] = ARENA_NEW(arena, struct sorted_call);
		}
		aggregate->values = ARENA_ARRAY(arena, struct value, widest);
	}
	partitions_clear(&aggregate->partitions);
	TRY(start_input(iterator));
	return fill_groups(aggregate);
}

static struct error *aggregate_next(struct iterator *iterator, bool *found)
{
	struct aggregate *aggregate = (struct aggregate *)iterator;
	const struct aggregate_node *node = node_of(aggregate);

	while (!aggregate->next && partitions_advance(&aggregate->partitions)) {
		spool_reader_start(&aggregate->reader, &aggregate->partitions.current->sides[0]);
		TRY(fill_groups(aggregate));
	}
	*found = aggregate->next != NULL;
	if (!*found)
		return NULL;

	struct group *group = group_of(aggregate->next);

	aggregate->next = aggregate->next->next;
	arena_reset(&aggregate->sorted_states);
	for (size_t i = 0; i < node->call_count; i++) {
		if (aggregate->sorted[i])
			TRY(step_in_order(aggregate, group, i));
	}
	begin_row(iterator);
	unpack_slots(iterator->execution, node->key_slots, (struct slice){.data = group->keys});
	for (size_t i = 0; i < node->call_count; i++)
		TRY(aggregate_final(node->calls[i]->function, &iterator->context, &group->states[i],
				    &iterator->execution->slots[node->calls[i]->result->slot]));
	return NULL;
}

static void aggregate_close(struct iterator *iterator)
{
	struct aggregate *aggregate = (struct aggregate *)iterator;

	for (size_t i = 0; i < node_of(aggregate)->call_count; i++) {
		if (aggregate->sorted[i])
			sorter_destroy(&aggregate->sorted[i]->sorter);
	}
	arena_destroy(&aggregate->sorted_states);
	key_table_destroy(&aggregate->groups);
	partitions_clear(&aggregate->partitions);
	spool_reader_destroy(&aggregate->reader);
	bytes_destroy(&aggregate->last_key);
}

const struct iterator_methods aggregate_methods = {.size = sizeof(struct aggregate),
						   .start = aggregate_start,
						   .next = aggregate_next,
						   .close = aggregate_close};
