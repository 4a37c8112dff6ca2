/* Plans one query: a node for each of its stages, above those of its FROM clause. */
#include "sql/parser/limits.h"
#include "sql/planner/internal.h"
#include "sql/types/key.h"

#define SET_ROWS 100  /* the guess for a set-returning function */
#define LIMIT_ROWS 10 /* and for a LIMIT */

/* What HAVING asks of grouping columns alone can be asked before the grouping. */
static void move_having(struct planner *planner, struct query *query, struct expression_list *where)
{
	struct expression_list conjuncts = {0}, kept = {0};

	if (!query->from || query->group_keys.count == 0)
		return;
	expression_split(&planner->scratch, query->having, &conjuncts);
	for (size_t i = 0; i < conjuncts.count; i++) {
		struct expression *condition = conjuncts.items[i];
		bool moves =
			condition->traits == TRAIT_ROW &&
			!expression_reads_columns(condition, query->from->end_slot, UINT32_MAX);

		expression_list_add(&planner->scratch, moves ? where : &kept, condition);
	}
	query->having = expression_all_of(planner->arena, kept);
}

/* A lone min or max needs only the first row in its argument's order, with NULLs last. */
static struct sort_list extreme_order(struct planner *planner, const struct query *query)
{
	struct sort_list keys = {0};

	if (query->group_keys.count > 0 || query->aggregate_count != 1 ||
	    query->aggregates[0]->filter)
		return keys;

	const struct row_call *call = query->aggregates[0];
	const struct function *function = call->function->function;
	bool is_max = strcmp(function->name, "max") == 0;

	if (!function->schema && (is_max || strcmp(function->name, "min") == 0))
		APPEND(&planner->scratch, keys.items, keys.count,
		       (struct sort_key){call->arguments.items[0], is_max ? KEY_DESCENDING : 0});
	return keys;
}

static struct wanted_order order_of_input(struct planner *planner, const struct query *query)
{
	struct wanted_order order = {.is_limited = query->limit || query->is_grouped};

	if (query->is_grouped) {
		order.keys = extreme_order(planner, query);
		return order;
	}
	if (query->window_count || query->set_call_count || query->is_distinct)
		return order;
	for (size_t i = 0; i < query->order.count; i++) {
		struct sort_key key = query->order.items[i];

		key.expression =
			query->outputs[key.expression->slot - query->first_output].expression;
		APPEND(&planner->scratch, order.keys.items, order.keys.count, key);
	}
	return order;
}

static struct error *plan_input(struct planner *planner, struct query *query,
				struct wanted_order *order, struct node **node)
{
	struct expression_list conditions = {0};

	if (!query->from) {
		*node = add_filter(planner, new_node(planner, NODE_ONE_ROW, NULL), query->where);
		return NULL;
	}
	expression_split(&planner->scratch, query->where, &conditions);
	move_having(planner, query, &conditions);
	return plan_from(planner, query->from, conditions, order->keys.count ? order : NULL, node);
}

static struct slot_list slots_of_calls(struct planner *planner, struct row_call *const *calls,
				       size_t count)
{
	struct slot_list list = slot_range(planner, 0, count);

	for (size_t i = 0; i < count; i++)
		list.items[i] = calls[i]->result->slot;
	return list;
}

static struct node *first_row_of(struct planner *planner, struct node *input)
{
	struct node *node = new_node(planner, NODE_LIMIT, input);
	struct query *limits = ARENA_NEW(planner->arena, struct query);

	limits->limit = expression_constant(planner->arena, TYPE_INT8, value_integer(1));
	node->query = limits;
	return node;
}

static struct node *plan_grouping(struct planner *planner, const struct query *query,
				  struct node *input)
{
	struct node *node = new_node(planner, NODE_AGGREGATE, input);
	struct slot_list key_slots = slot_range(planner, 0, query->group_keys.count);

	for (size_t i = 0; i < key_slots.count; i++)
		key_slots.items[i] = query->group_results.items[i]->slot;
	node->aggregate = (struct aggregate_node){query->group_keys, key_slots, query->aggregates,
						  query->aggregate_count, key_slots.count == 0};
	node->slots =
		slots_joined(planner, key_slots,
			     slots_of_calls(planner, query->aggregates, query->aggregate_count));
	node->rows = count_groups(planner, query->group_keys, input->rows);
	return add_filter(planner, node, query->having);
}

static struct node *plan_window(struct planner *planner, const struct window *window,
				struct node *node)
{
	struct slot_list results = slot_range(planner, 0, window->call_count);
	struct sort_list keys = {0};

	for (size_t i = 0; i < window->partition.count; i++)
		APPEND(planner->arena, keys.items, keys.count, window->partition.items[i]);
	for (size_t i = 0; i < window->order.count; i++)
		APPEND(planner->arena, keys.items, keys.count, window->order.items[i]);
	for (size_t i = 0; i < window->call_count; i++)
		results.items[i] = window->calls[i]->call.result->slot;
	if (keys.count > 0) {
		node = new_node(planner, NODE_SORT, node);
		node->sort.keys = keys;
	}
	node = new_node(planner, NODE_WINDOW, node);
	node->window = window;
	node->slots = slots_joined(planner, node->slots, results);
	return node;
}

static struct node *query_node(struct planner *planner, enum node_kind kind,
			       const struct query *query, struct node *input)
{
	struct node *node = new_node(planner, kind, input);

	node->query = query;
	return node;
}

static struct node *plan_outputs(struct planner *planner, const struct query *query,
				 struct node *input)
{
	struct expression_list outputs = {0};
	struct node *node;

	for (size_t i = 0; i < query->output_count; i++)
		expression_list_add(&planner->scratch, &outputs, query->outputs[i].expression);
	node = project_into(planner, input, outputs.items, outputs.count, query->first_output);
	/* The outputs of a row that turns out to have changed are computed again. */
	if (query->locked_count > 0)
		node->slots = slots_joined(planner, node->slots, input->slots);
	if (!query->is_distinct)
		return node;
	node = new_node(planner, NODE_AGGREGATE, node);
	node->aggregate.key_slots = node->slots;
	node->rows = count_groups(planner, outputs, node->rows);
	for (size_t i = 0; i < outputs.count; i++)
		expression_list_add(planner->arena, &node->aggregate.keys,
				    expression_of_slot(planner->arena, EXPRESSION_COLUMN,
						       outputs.items[i]->type,
						       node->slots.items[i]));
	return node;
}

static bool is_steady(const struct expression *count)
{
	return !count || !(count->traits & TRAIT_VOLATILE);
}

static struct node *plan_ordering(struct planner *planner, const struct query *query,
				  bool is_sorted, struct node *node)
{
	if (query->order.count > 0 && !is_sorted) {
		node = new_node(planner, NODE_SORT, node);
		node->sort.keys = query->order;
		if (!query->distinct_keys && !query->tie_keys && !query->locked_count &&
		    is_steady(query->limit) && is_steady(query->offset)) {
			node->sort.limit = query->limit;
			node->sort.offset = query->offset;
		}
	}
	if (query->distinct_keys > 0) {
		node = new_node(planner, NODE_RUNS, node);
		node->runs.keys = (struct sort_list){query->order.items, query->distinct_keys};
	}
	if (query->locked_count > 0)
		node = query_node(planner, NODE_LOCK, query, node);
	if (query->limit || query->offset)
		node = query_node(planner, NODE_LIMIT, query, node);
	if (query->limit)
		node->rows = MIN(node->rows, LIMIT_ROWS);
	return node;
}

struct error *plan_query(struct planner *planner, struct query *query, struct node **result)
{
	struct wanted_order order = order_of_input(planner, query);
	struct node *node = NULL;

	TRY(check_stack(0));
	TRY(plan_input(planner, query, &order, &node));
	if (query->write)
		node = query_node(planner, NODE_WRITE, query, node);
	if (query->is_grouped)
		node = plan_grouping(planner, query,
				     order.is_met ? first_row_of(planner, node) : node);
	for (size_t i = 0; i < query->window_count; i++)
		node = plan_window(planner, query->windows[i], node);
	if (query->set_call_count > 0) {
		node = query_node(planner, NODE_EXPAND, query, node);
		node->rows *= SET_ROWS;
	}
	if (!query->write || query->output_count > 0)
		node = plan_outputs(planner, query, node);
	node = plan_ordering(planner, query, order.is_met && !query->is_grouped, node);
	*result = query->table_count > 0 ? query_node(planner, NODE_WITH, query, node) : node;
	return NULL;
}
