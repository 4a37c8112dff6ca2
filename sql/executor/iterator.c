/* What is the same for every kind of node: creation, filters, interrupts and counting. */
#include "common/memory.h"
#include "common/runtime.h"
#include "sql/executor/internal.h"

#define UNSPILLED_MEMORY (256 * MIB)
#define STACK_PER_EXPRESSION KIB

static const struct iterator_methods *const methods_by_kind[NODE_KIND_COUNT] = {
	[NODE_ONE_ROW] = &one_row_methods,
	[NODE_TABLE_SCAN] = &table_scan_methods,
	[NODE_INDEX_SCAN] = &index_scan_methods,
	[NODE_VIRTUAL_SCAN] = &virtual_scan_methods,
	[NODE_VALUES] = &values_methods,
	[NODE_WITH] = &with_methods,
	[NODE_WITH_SCAN] = &with_scan_methods,
	[NODE_RECURSION] = &recursion_methods,
	[NODE_WORK_SCAN] = &work_scan_methods,
	[NODE_APPEND] = &append_methods,
	[NODE_PROJECT] = &project_methods,
	[NODE_EXPAND] = &expand_methods,
	[NODE_LOOP_JOIN] = &loop_join_methods,
	[NODE_HASH_JOIN] = &hash_join_methods,
	[NODE_AGGREGATE] = &aggregate_methods,
	[NODE_SORT] = &sort_methods,
	[NODE_RUNS] = &runs_methods,
	[NODE_WINDOW] = &window_methods,
	[NODE_LOCK] = &lock_methods,
	[NODE_LIMIT] = &limit_methods,
	[NODE_WRITE] = &write_methods,
};

struct error *check_depth(const struct execution *execution)
{
	return check_stack(execution->statement->depth * STACK_PER_EXPRESSION);
}

static nanoseconds clock_if_analyzing(const struct execution *execution)
{
	return UNLIKELY(execution->plan->program->analyzes) ? time_now() : 0;
}

static struct error *next_plain(struct iterator *iterator, bool *found)
{
	TRY(execution_tick(iterator->execution));
	return iterator->methods->next(iterator, found);
}

static struct error *next_filtered(struct iterator *iterator, bool *found)
{
	bool passes = false;

	do {
		TRY(next_plain(iterator, found));
		if (*found)
			TRY(test_condition(iterator->execution, iterator->node->filter, &passes));
	} while (*found && !passes);
	return NULL;
}

/* For the first row, and for every row under EXPLAIN ANALYZE. */
static struct error *next_watched(struct iterator *iterator, bool *found)
{
	struct execution *execution = iterator->execution;
	nanoseconds began = clock_if_analyzing(execution);
	__auto_type next = iterator->node->filter      ? next_filtered
			   : iterator->methods->yields ? iterator->methods->next
						       : next_plain;

	TRY(check_depth(execution));
	TRY(next(iterator, found));
	iterator->rows += *found;
	iterator->time += clock_if_analyzing(execution) - began;
	if (*found && !execution->plan->program->analyzes)
		iterator->next = next;
	return NULL;
}

static struct iterator *create_iterator(struct execution *execution, const struct node *node)
{
	const struct iterator_methods *methods = methods_by_kind[node->kind];
	struct iterator *iterator = arena_calloc(execution->arena, 1, methods->size);

	iterator->methods = methods;
	iterator->next = next_watched;
	iterator->execution = execution;
	iterator->node = node;
	iterator->context = execution->context;
	iterator->context.arena = &iterator->arena;
	if (methods->arena_size > 0)
		arena_init_buffer(&iterator->arena,
				  arena_alloc(execution->arena, methods->arena_size),
				  methods->arena_size);
	execution->iterators[node->number] = iterator;
	return iterator;
}

struct error *node_start(struct execution *execution, const struct node *node)
{
	struct iterator *iterator = execution->iterators[node->number];
	nanoseconds began = clock_if_analyzing(execution);

	if (!iterator) {
		TRY(check_depth(execution));
		iterator = create_iterator(execution, node);
	}
	iterator->starts++;
	TRY(iterator->methods->start(iterator));
	iterator->time += clock_if_analyzing(execution) - began;
	return NULL;
}

struct error *start_input(struct iterator *iterator)
{
	return node_start(iterator->execution, iterator->node->input);
}

void close_iterators(struct execution *execution)
{
	for (size_t i = 0; i < execution->plan->program->node_count; i++) {
		struct iterator *iterator = execution->iterators[i];

		if (!iterator)
			continue;
		if (iterator->methods->close)
			iterator->methods->close(iterator);
		bytes_destroy(&iterator->key);
		bytes_destroy(&iterator->row);
		arena_destroy(&iterator->arena);
	}
}

size_t work_memory(void)
{
	return memory_work_share(current_parameters()->work_mem);
}

struct error *check_memory(size_t size, const char *what)
{
	if (size <= UNSPILLED_MEMORY || size <= 2 * work_memory())
		return NULL;
	return error_detail(error_new("53200", "out of memory"),
			    "%s cannot be kept on disk, and needs more than %zu MB.", what,
			    MAX(UNSPILLED_MEMORY, 2 * work_memory()) / MIB);
}
