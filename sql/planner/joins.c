/*
 * Orders the joins of a FROM clause, and chooses a method for each.
 *
 * Inner joins, and the left sides of left joins, are flattened into one list of items. Starting
 * from each item in turn, the cheapest next item is joined until none is left, and the cheapest of
 * these orders wins. A condition is tested as soon as its items have been joined.
 *
 * Under a LIMIT, one more order is tried: from the table whose index has the rows in the wanted
 * order, by nested loops alone, which keep that order and can stop early.
 */
#include <math.h>

#include "sql/parser/limits.h"
#include "sql/planner/internal.h"

#define STARTS_TRIED 8

typedef unsigned __int128 item_set;

struct item {
	struct source *source;
	bool is_optional; /* the right side of a left join */
	bool is_lateral;
	item_set needs;
	struct expression_list on;    /* if it is optional: what a row must meet to match */
	struct expression_list local; /* the conditions on this item alone */
	struct node *plan;	      /* made beforehand, unless it just reads one relation */
	struct access_estimate alone; /* with the local conditions */
	double size;		      /* its rows without them */
};

struct condition {
	struct expression *expression;
	item_set items;
};

struct block {
	struct planner *planner;
	struct item *items;
	size_t count;
	struct expression_list where;
	struct condition *conditions; /* those of `where` that are not local */
	size_t condition_count;
	struct expression_list constant; /* those that need no item */
	bool keeps_order;		 /* of the first item's rows */
};

struct step {
	bool loops;
	double cost;
	double rows;
};

static item_set only(size_t item)
{
	return (item_set)1 << item;
}

/* Whether a comparison in WHERE drops every row in which the source's columns are NULL. */
static bool rejects_nulls(const struct block *block, const struct source *source)
{
	for (size_t i = 0; i < block->where.count; i++) {
		const struct expression *test = block->where.items[i];

		for (size_t side = 0; expression_comparison(test) != COMPARISON_NONE && side < 2;
		     side++) {
			const struct expression *operand =
				expression_stripped(test->arguments[side]);

			if (operand->kind == EXPRESSION_COLUMN &&
			    operand->slot >= source->first_slot && operand->slot < source->end_slot)
				return true;
		}
	}
	return false;
}

static void flatten(struct block *block, struct source *source)
{
	struct arena *scratch = &block->planner->scratch;

	if (source->kind != SOURCE_JOIN || source->join == JOIN_FULL) {
		APPEND(scratch, block->items, block->count, (struct item){.source = source});
	} else if (source->join == JOIN_INNER || rejects_nulls(block, source->right)) {
		expression_split(scratch, source->condition, &block->where);
		flatten(block, source->left);
		flatten(block, source->right);
	} else {
		flatten(block, source->left);
		APPEND(scratch, block->items, block->count,
		       (struct item){.source = source->right, .is_optional = true});
		expression_split(scratch, source->condition, &block->items[block->count - 1].on);
	}
}

struct item_search {
	const struct block *block;
	item_set found;
};

static void add_item_of(struct expression *column, void *context)
{
	struct item_search *search = context;

	for (size_t i = 0; i < search->block->count; i++) {
		const struct source *source = search->block->items[i].source;

		if (column->slot >= source->first_slot && column->slot < source->end_slot)
			search->found |= only(i);
	}
}

static item_set items_of(const struct block *block, struct expression *expression)
{
	struct item_search search = {block, 0};

	expression_visit_columns(expression, add_item_of, &search);
	return search.found;
}

static void place_where(struct block *block, struct expression *expression)
{
	struct arena *scratch = &block->planner->scratch;
	item_set all = ~(item_set)0 >> (MAX_JOINED - block->count);
	/* What is volatile must be tested once for each row of the result. */
	item_set items = expression->traits & TRAIT_VOLATILE ? all : items_of(block, expression);

	if (!items) {
		expression_list_add(scratch, &block->constant, expression);
		return;
	}
	for (size_t i = 0; i < block->count; i++) {
		if (items == only(i) && !block->items[i].is_optional) {
			expression_list_add(scratch, &block->items[i].local, expression);
			return;
		}
	}
	APPEND(scratch, block->conditions, block->condition_count,
	       (struct condition){expression, items});
}

static struct error *prepare_item(struct block *block, size_t index)
{
	struct planner *planner = block->planner;
	struct item *item = &block->items[index];
	struct item_search search = {block, 0};
	struct expression_list on = item->on;

	source_visit_columns(item->source, add_item_of, &search);
	item->needs = search.found & ~only(index);
	item->is_lateral = item->needs != 0;
	item->on = (struct expression_list){0};
	for (size_t i = 0; i < on.count; i++) {
		item_set others = items_of(block, on.items[i]) & ~only(index);
		bool is_local = !others && !(on.items[i]->traits & TRAIT_VOLATILE);

		item->needs |= others;
		expression_list_add(&planner->scratch, is_local ? &item->local : &item->on,
				    on.items[i]);
	}
	struct expression_list conditions = item->local;
	const struct source *table = see_through(planner, item->source, &conditions);

	if (table) {
		item->size = relation_rows(table->relation);
		item->alone = estimate_access(planner, table, conditions, NULL);
		item->alone.rows = MAX(1, item->alone.rows);
		return NULL;
	}
	TRY(plan_source(planner, item->source, item->local, &item->plan));
	item->size = MAX(1, item->plan->rows);
	item->alone = (struct access_estimate){.cost = item->size, .rows = item->size};
	return NULL;
}

/* The conditions of WHERE that can first be tested when `next` is added to `joined`. */
static struct expression_list newly_testable(const struct block *block, item_set joined,
					     size_t next)
{
	struct expression_list list = {0};

	for (size_t i = 0; i < block->condition_count; i++) {
		item_set items = block->conditions[i].items;

		if ((items & ~joined) == only(next))
			expression_list_add(&block->planner->scratch, &list,
					    block->conditions[i].expression);
	}
	return list;
}

static struct expression_list join_conditions(const struct block *block, item_set joined,
					      size_t next)
{
	const struct item *item = &block->items[next];

	return item->is_optional ? item->on : newly_testable(block, joined, next);
}

static struct expression_list concatenate(struct planner *planner, struct expression_list a,
					  struct expression_list b)
{
	struct expression_list list = {0};

	for (size_t i = 0; i < a.count + b.count; i++)
		expression_list_add(&planner->scratch, &list,
				    i < a.count ? a.items[i] : b.items[i - a.count]);
	return list;
}

/* The share of pairs that meet an equality. Without statistics, the smaller table has the key. */
static double share_of_equality(const struct block *block, const struct item *item,
				struct expression *condition, struct expression *sides[2],
				double *largest)
{
	struct estimator estimator = estimator_of(block->planner);
	item_set others = items_of(block, sides[0]);
	double smallest = item->size;

	for (size_t i = 0; i < block->count; i++) {
		if (others & only(i)) {
			smallest = MIN(smallest, block->items[i].size);
			*largest = MAX(*largest, block->items[i].size);
		}
	}
	if (find_distribution(&estimator, sides[0]).is_known ||
	    find_distribution(&estimator, sides[1]).is_known)
		return estimate_share(&estimator, (struct expression_list){&condition, 1});
	return 1 / smallest;
}

/* The share of all pairs that match. `has_key` tells whether a hash table can find them. */
static double share_of_pairs(const struct block *block, const struct item *item,
			     struct expression_list conditions, bool *has_key)
{
	struct expression_list rest = {0};
	double share = 1, least = 1, largest = item->size;

	for (size_t i = 0; i < conditions.count; i++) {
		struct expression *sides[2];

		if (!split_equality(conditions.items[i], item->source, sides)) {
			expression_list_add(&block->planner->scratch, &rest, conditions.items[i]);
			continue;
		}

		double part = share_of_equality(block, item, conditions.items[i], sides, &largest);

		share *= part;
		least = MIN(least, part);
	}
	*has_key = rest.count < conditions.count;
	/* The columns of a composite key are far from independent. */
	return MIN(MAX(share, 1 / largest), least) * selectivity(block->planner, rest);
}

static struct step estimate_step(const struct block *block, item_set joined, double rows,
				 size_t next)
{
	struct planner *planner = block->planner;
	struct arena_mark mark = arena_mark(&planner->scratch);
	const struct item *item = &block->items[next];
	struct expression_list conditions = join_conditions(block, joined, next);
	bool has_key;
	double share = share_of_pairs(block, item, conditions, &has_key);
	double pairs = rows * item->alone.rows;
	struct step step = {
		.loops = item->is_lateral,
		.cost = item->alone.cost + 2 * item->alone.rows + (has_key ? rows : pairs),
		.rows = pairs * share,
	};

	if (item->is_lateral)
		step.cost = rows * item->alone.cost;
	if (!item->plan) {
		struct expression_list all = concatenate(planner, item->local, conditions);
		const struct source *table = see_through(planner, item->source, &all);
		struct access_estimate probe = estimate_access(planner, table, all, NULL);

		if (probe.uses_index && (block->keeps_order || rows * probe.cost < step.cost)) {
			step.loops = true;
			step.cost = rows * probe.cost;
		}
	}
	if (block->keeps_order && !step.loops)
		step.cost = INFINITY;
	step.rows = fmin(fmax(step.rows, item->is_optional ? rows : 1), 1e100);
	step.cost += step.rows;
	arena_release(&planner->scratch, mark);
	return step;
}

/* Fills in the rest of `order`, whose first item is given. */
static struct error *complete_order(const struct block *block, size_t *order, struct step *total)
{
	item_set joined = only(order[0]);

	*total = (struct step){.cost = block->items[order[0]].alone.cost,
			       .rows = block->items[order[0]].alone.rows};
	for (size_t position = 1; position < block->count; position++) {
		struct step best = {.cost = -1};

		TRY(yield_and_check());
		for (size_t i = 0; i < block->count; i++) {
			if ((joined & only(i)) || (block->items[i].needs & ~joined))
				continue;

			struct step step = estimate_step(block, joined, total->rows, i);

			if (best.cost < 0 || step.cost < best.cost) {
				best = step;
				order[position] = i;
			}
		}
		ASSERT(best.cost >= 0);
		joined |= only(order[position]);
		total->cost += best.cost;
		total->rows = best.rows;
	}
	return NULL;
}

/* Of the untried items that can come first, the one with the fewest rows, or the most. */
static bool next_start(const struct block *block, bool wants_most, item_set *tried, size_t *start)
{
	bool found = false;

	for (size_t i = 0; i < block->count; i++) {
		const struct item *item = &block->items[i];

		if (item->is_optional || item->needs || (*tried & only(i)))
			continue;
		if (!found || (item->alone.rows < block->items[*start].alone.rows) != wants_most)
			*start = i;
		found = true;
	}
	if (found)
		*tried |= only(*start);
	return found;
}

static bool can_give_order(const struct item *item, struct sort_list keys)
{
	if (item->is_optional || item->needs || item->source->kind != SOURCE_RELATION)
		return false;
	for (size_t i = 0; i < keys.count; i++) {
		struct expression *key = expression_stripped(keys.items[i].expression);

		if (key->kind != EXPRESSION_COLUMN || !reads_only(key, item->source))
			return false;
	}
	return true;
}

/* Replaces `best` if it finds something cheaper than that, with its sort. */
static struct error *try_keeping_order(struct block *block, const struct wanted_order *wanted,
				       struct step least, size_t *best)
{
	size_t *order = ARENA_ARRAY(&block->planner->scratch, size_t, block->count);
	struct step total;

	while (order[0] < block->count && !can_give_order(&block->items[order[0]], wanted->keys))
		order[0]++;
	if (order[0] == block->count)
		return NULL;

	const struct item *first = &block->items[order[0]];
	struct access_estimate ordered =
		estimate_access(block->planner, first->source, first->local, wanted);

	if (!ordered.is_ordered)
		return NULL;
	block->keeps_order = true;
	TRY(complete_order(block, order, &total));
	total.cost += ordered.cost - first->alone.cost;
	block->keeps_order =
		total.cost * fmin(FEW_ROWS / total.rows, 1) < least.cost + least.rows * SORT_COST;
	if (block->keeps_order)
		memcpy(best, order, block->count * sizeof(*order));
	return NULL;
}

static struct error *choose_order(struct block *block, const struct wanted_order *wanted,
				  size_t *best)
{
	size_t *order = ARENA_ARRAY(&block->planner->scratch, size_t, block->count);
	struct step least = {0}, total;
	item_set tried = 0;

	/* The largest is tried too: only the first item needs neither a hash table nor an index. */
	for (size_t i = 0;
	     i <= STARTS_TRIED && next_start(block, i == STARTS_TRIED, &tried, &order[0]); i++) {
		TRY(complete_order(block, order, &total));
		if (i == 0 || total.cost < least.cost) {
			least = total;
			memcpy(best, order, block->count * sizeof(*order));
		}
	}
	block->keeps_order = block->count == 1;
	if (block->count > 1 && wanted && wanted->is_limited)
		return try_keeping_order(block, wanted, least, best);
	return NULL;
}

/*
 * A correlated subquery that looks for an outer value, with no index to help, would read its table
 * each time. It gets a hash table that is built once. Returns NULL for any other.
 */
static struct node *plan_kept_lookup(struct planner *planner, const struct item *item)
{
	const struct source *source = item->source;
	struct expression_list fixed = {0}, varying = {0};
	bool has_key = false;

	for (size_t i = 0; i < item->local.count; i++) {
		struct expression *condition = item->local.items[i];
		struct expression *sides[2];
		bool varies =
			(condition->traits & TRAIT_VOLATILE) || !reads_only(condition, source);

		has_key |= varies && split_equality(condition, source, sides);
		expression_list_add(&planner->scratch, varies ? &varying : &fixed, condition);
	}
	if (!has_key || item->alone.uses_index || source->is_written)
		return NULL;

	struct node *join =
		make_hash_join(planner, JOIN_INNER, new_node(planner, NODE_ONE_ROW, NULL),
			       plan_access(planner, source, fixed, NULL), source, varying);

	join->join.keeps_table = true;
	join->rows = item->alone.rows;
	return join;
}

/* Reads the item with its local conditions and `more`. */
static struct error *plan_item(struct planner *planner, const struct item *item,
			       struct expression_list more, struct wanted_order *order,
			       struct node **node)
{
	struct expression_list conditions = concatenate(planner, item->local, more);

	if (item->plan)
		*node = add_filter(planner, item->plan, expression_all_of(planner->arena, more));
	else if (item->source->kind == SOURCE_RELATION)
		*node = plan_access(planner, item->source, conditions, order);
	else
		return plan_source(planner, item->source, conditions, node);
	return NULL;
}

static struct error *plan_first(const struct block *block, const struct item *item,
				struct wanted_order *order, struct node **node)
{
	struct planner *planner = block->planner;

	*node = item->source->kind == SOURCE_RELATION ? plan_kept_lookup(planner, item) : NULL;
	if (!*node)
		TRY(plan_item(planner, item, (struct expression_list){0}, order, node));
	/* These go first, as a false one should spare the rest. */
	(*node)->filter =
		expression_and(planner->arena, expression_all_of(planner->arena, block->constant),
			       (*node)->filter);
	return NULL;
}

/* Replaces `*node` with its join to the next item. */
static struct error *join_next(const struct block *block, item_set joined, size_t next,
			       struct node **node)
{
	struct planner *planner = block->planner;
	const struct item *item = &block->items[next];
	struct expression_list conditions = join_conditions(block, joined, next);
	struct step step = estimate_step(block, joined, (*node)->rows, next);
	enum join_kind kind = item->is_optional ? JOIN_LEFT : JOIN_INNER;
	struct node *inner = NULL;

	TRY(plan_item(planner, item, step.loops ? conditions : (struct expression_list){0}, NULL,
		      &inner));
	if (step.loops) {
		*node = new_node(planner, NODE_LOOP_JOIN, *node);
		(*node)->join.kind = kind;
		(*node)->second = inner;
		(*node)->slots = slots_joined(planner, (*node)->slots, inner->slots);
	} else {
		*node = make_hash_join(planner, kind, *node, inner, item->source, conditions);
	}
	if (item->is_optional)
		(*node)->filter =
			expression_all_of(planner->arena, newly_testable(block, joined, next));
	(*node)->rows = step.rows;
	return NULL;
}

struct error *plan_from(struct planner *planner, struct source *source,
			struct expression_list conditions, struct wanted_order *order,
			struct node **node)
{
	struct block block = {
		.planner = planner,
		.where = concatenate(planner, conditions, (struct expression_list){0})};

	TRY(check_stack(0));
	flatten(&block, source);
	if (block.count > MAX_JOINED)
		return too_many_joins();
	planner->has_joins |= block.count > 1;
	note_definitions(planner, source);
	/* Conditions with subqueries cost the most, and so are tested last. */
	for (unsigned dear = 0; dear <= TRAIT_SUBQUERY; dear += TRAIT_SUBQUERY) {
		for (size_t i = 0; i < block.where.count; i++) {
			if ((block.where.items[i]->traits & TRAIT_SUBQUERY) == dear)
				place_where(&block, block.where.items[i]);
		}
	}
	for (size_t i = 0; i < block.count; i++)
		TRY(prepare_item(&block, i));

	size_t *sequence = ARENA_ARRAY(&planner->scratch, size_t, block.count);

	TRY(choose_order(&block, order, sequence));
	TRY(plan_first(&block, &block.items[sequence[0]], block.keeps_order ? order : NULL, node));

	item_set joined = only(sequence[0]);

	for (size_t i = 1; i < block.count; i++) {
		TRY(join_next(&block, joined, sequence[i], node));
		joined |= only(sequence[i]);
	}
	return NULL;
}
