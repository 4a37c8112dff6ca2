/* Builds nodes and their lists of slots. */
#include "sql/planner/internal.h"

struct node *new_node(struct planner *planner, enum node_kind kind, struct node *input)
{
	struct node *node = ARENA_NEW(planner->arena, struct node);

	node->kind = kind;
	node->number = planner->program->node_count++;
	node->input = input;
	node->rows = input ? input->rows : 1;
	if (input)
		node->slots = input->slots;
	return node;
}

struct node *add_filter(struct planner *planner, struct node *node, struct expression *filter)
{
	node->filter = expression_and(planner->arena, node->filter, filter);
	return node;
}

struct slot_list slot_range(struct planner *planner, slot_number first, size_t count)
{
	struct slot_list list = {ARENA_ARRAY(planner->arena, slot_number, count), count};

	for (size_t i = 0; i < count; i++)
		list.items[i] = first + (slot_number)i;
	return list;
}

struct slot_list slots_joined(struct planner *planner, struct slot_list a, struct slot_list b)
{
	struct slot_list list = slot_range(planner, 0, a.count + b.count);

	for (size_t i = 0; i < list.count; i++)
		list.items[i] = i < a.count ? a.items[i] : b.items[i - a.count];
	return list;
}

struct slot_list source_slots(struct planner *planner, const struct source *source)
{
	struct slot_list list = {0};

	for (slot_number i = 0; i < source->column_count; i++) {
		if (planner->statement->slots[source->first_column + i].is_read)
			APPEND(planner->arena, list.items, list.count, source->first_column + i);
	}
	if (source->kind == SOURCE_RELATION && source->is_written) {
		APPEND(planner->arena, list.items, list.count, source_address_slot(source));
		APPEND(planner->arena, list.items, list.count, source_bytes_slot(source));
	}
	return list;
}

struct node *project_into(struct planner *planner, struct node *input,
			  struct expression *const *expressions, size_t count, slot_number first)
{
	struct node *node = new_node(planner, NODE_PROJECT, input);

	for (size_t i = 0; i < count; i++)
		expression_list_add(planner->arena, &node->project.expressions, expressions[i]);
	node->project.first_target = first;
	node->slots = slot_range(planner, first, count);
	return node;
}
