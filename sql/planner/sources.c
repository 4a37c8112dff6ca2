/* Plans the items of FROM that are not relations. */
#include "sql/planner/internal.h"

/* Guesses. */
#define RECURSION_ROUNDS 10
#define WORK_TABLE_ROWS 10
#define COMMON_TABLE_ROWS 100

bool reads_only(struct expression *expression, const struct source *source)
{
	return !expression_reads_columns(expression, 0, source->first_slot) &&
	       !expression_reads_columns(expression, source->end_slot, UINT32_MAX);
}

bool split_equality(struct expression *condition, const struct source *inner,
		    struct expression *sides[2])
{
	if (expression_comparison(condition) != COMPARISON_EQUAL ||
	    (condition->traits & TRAIT_VOLATILE))
		return false;
	for (size_t i = 0; i < 2; i++) {
		sides[0] = condition->arguments[i];
		sides[1] = condition->arguments[1 - i];
		if (reads_only(sides[1], inner) && (sides[1]->traits & TRAIT_ROW) &&
		    !expression_reads_columns(sides[0], inner->first_slot, inner->end_slot))
			return true;
	}
	return false;
}

struct node *make_hash_join(struct planner *planner, enum join_kind kind, struct node *outer,
			    struct node *inner, const struct source *inner_source,
			    struct expression_list conditions)
{
	struct node *node = new_node(planner, NODE_HASH_JOIN, outer);
	struct expression_list rest = {0};

	for (size_t i = 0; i < conditions.count; i++) {
		struct expression *sides[2];

		if (!split_equality(conditions.items[i], inner_source, sides)) {
			expression_list_add(&planner->scratch, &rest, conditions.items[i]);
			continue;
		}
		for (size_t side = 0; side < 2; side++)
			expression_list_add(planner->arena, &node->join.keys[side], sides[side]);
	}
	node->second = inner;
	node->join.kind = kind;
	node->join.condition = expression_all_of(planner->arena, rest);
	node->slots = slots_joined(planner, outer->slots, inner->slots);
	return node;
}

static struct error *plan_full_join(struct planner *planner, struct source *source,
				    struct node **node)
{
	struct expression_list none = {0}, conditions = {0};
	struct node *left, *right;

	TRY(plan_from(planner, source->left, none, NULL, &left));
	TRY(plan_from(planner, source->right, none, NULL, &right));
	expression_split(&planner->scratch, source->condition, &conditions);
	*node = make_hash_join(planner, JOIN_FULL, left, right, source->right, conditions);
	(*node)->rows = left->rows + right->rows;
	return NULL;
}

/* Leaves in `conditions` those that could not be pushed down. */
static struct error *plan_subquery(struct planner *planner, struct query *query,
				   const struct source *source, struct expression_list *conditions,
				   struct node **node)
{
	*conditions = push_into_query(planner, query, source->first_column, *conditions);
	TRY(plan_query(planner, query, node));
	if (source->first_column == query->first_output) {
		(*node)->slots = source_slots(planner, source);
		return NULL;
	}

	struct expression **columns =
		ARENA_ARRAY(&planner->scratch, struct expression *, source->column_count);

	for (size_t i = 0; i < source->column_count; i++)
		columns[i] = expression_of_slot(planner->arena, EXPRESSION_COLUMN,
						query->outputs[i].expression->type,
						query->first_output + (slot_number)i);
	*node = project_into(planner, *node, columns, source->column_count, source->first_column);
	return NULL;
}

static struct error *plan_side(struct planner *planner, struct source *source, size_t side,
			       struct expression_list conditions, struct node **node)
{
	const struct set_operation *set = &source->set;
	struct expression_list columns = {0};

	push_into_side(planner, source, side, conditions);
	TRY(plan_query(planner, set->sides[side], node));
	/* The slot for the side lies just before the columns. */
	if (set->operation != SET_UNION)
		expression_list_add(&planner->scratch, &columns,
				    expression_constant(planner->arena, TYPE_INT4,
							value_integer((int64_t)side)));
	for (size_t i = 0; i < source->column_count; i++)
		expression_list_add(&planner->scratch, &columns, set->columns[side][i]);
	*node = project_into(planner, *node, columns.items, columns.count,
			     set->operation == SET_UNION ? source->first_column : set->side_slot);
	return NULL;
}

static struct node *combine_rows(struct planner *planner, const struct source *source,
				 struct node *input)
{
	const struct set_operation *set = &source->set;
	struct expression_list columns = {0};
	struct sort_list keys = {0};
	struct node *node;

	for (size_t i = 0; i < source->column_count; i++) {
		struct expression *column = expression_of_slot(
			planner->arena, EXPRESSION_COLUMN, set->columns[0][i]->type,
			source->first_column + (slot_number)i);

		expression_list_add(planner->arena, &columns, column);
		APPEND(planner->arena, keys.items, keys.count, (struct sort_key){column, 0});
	}
	if (set->operation == SET_UNION) {
		node = new_node(planner, NODE_AGGREGATE, input);
		node->aggregate.keys = columns;
		node->aggregate.key_slots = input->slots;
		return node;
	}
	node = new_node(planner, NODE_SORT, input);
	node->sort.keys = keys;
	node = new_node(planner, NODE_RUNS, node);
	node->runs = (struct runs_node){keys, set};
	return node;
}

static struct error *plan_set_operation(struct planner *planner, struct source *source,
					struct expression_list conditions, struct node **node)
{
	const struct set_operation *set = &source->set;
	struct node *sides[2];

	for (size_t side = 0; side < 2; side++)
		TRY(plan_side(planner, source, side, conditions, &sides[side]));
	*node = new_node(planner, set->recursion ? NODE_RECURSION : NODE_APPEND, sides[0]);
	(*node)->second = sides[1];
	(*node)->source = source;
	(*node)->rows += sides[1]->rows * (set->recursion ? RECURSION_ROUNDS : 1);
	if (!set->recursion && !(set->operation == SET_UNION && set->all))
		*node = combine_rows(planner, source, *node);
	return NULL;
}

static struct node *plan_stored_rows(struct planner *planner, const struct source *source)
{
	enum node_kind kind = source->kind == SOURCE_VALUES	  ? NODE_VALUES
			      : source->kind == SOURCE_WORK_TABLE ? NODE_WORK_SCAN
								  : NODE_WITH_SCAN;
	struct node *node = new_node(planner, kind, NULL);

	node->source = source;
	node->slots = slot_range(planner, source->first_column, source->column_count);
	node->rows = kind == NODE_VALUES      ? (double)source->row_count
		     : kind == NODE_WORK_SCAN ? WORK_TABLE_ROWS
					      : COMMON_TABLE_ROWS;
	return node;
}

struct error *plan_source(struct planner *planner, struct source *source,
			  struct expression_list conditions, struct node **node)
{
	struct query *query = query_of_source(source);

	if (source->kind == SOURCE_JOIN && source->join != JOIN_FULL)
		return plan_from(planner, source, conditions, NULL, node);
	if (query)
		TRY(plan_subquery(planner, query, source, &conditions, node));
	else if (source->kind == SOURCE_JOIN)
		TRY(plan_full_join(planner, source, node));
	else if (source->kind == SOURCE_SET_OPERATION)
		TRY(plan_set_operation(planner, source, conditions, node));
	else
		*node = plan_stored_rows(planner, source);
	add_filter(planner, *node, expression_all_of(planner->arena, conditions));
	(*node)->rows *= selectivity(planner, conditions);
	return NULL;
}
