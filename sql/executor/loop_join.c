/* The join whose inner side depends on the outer row: an index lookup, or a lateral query. */
#include "sql/executor/internal.h"

struct loop_join {
	struct iterator base;
	bool has_outer;
	bool has_matched;
};

static struct error *loop_join_start(struct iterator *iterator)
{
	((struct loop_join *)iterator)->has_outer = false;
	return start_input(iterator);
}

static struct error *loop_join_next(struct iterator *iterator, bool *found)
{
	struct loop_join *join = (struct loop_join *)iterator;
	struct execution *execution = iterator->execution;
	const struct node *node = iterator->node;

	do {
		if (!join->has_outer) {
			TRY(next_input(iterator, found));
			if (!*found)
				return NULL;
			join->has_matched = false;
			TRY(node_start(execution, node->second));
		}
		TRY(node_next(execution, node->second, &join->has_outer));
		*found = join->has_outer || (node->join.kind == JOIN_LEFT && !join->has_matched);
		join->has_matched = true;
		if (*found && !join->has_outer)
			set_slots_null(execution, node->second->slots);
	} while (!*found);
	return NULL;
}

const struct iterator_methods loop_join_methods = {
	.size = sizeof(struct loop_join), .start = loop_join_start, .next = loop_join_next};
