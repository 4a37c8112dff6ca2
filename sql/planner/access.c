/* Chooses how to read one relation: through an index, or all of it. */
#include "sql/executor/index_key.h"
#include "sql/functions/like.h"
#include "sql/planner/internal.h"
#include "sql/types/key.h"

#define UNKNOWN_ROWS 1000

#define DESCENT_COST 8
#define FETCH_COST 2
#define SCATTER_COST 2.5 /* more, if the table's order has nothing to do with the index's */

/*
 * A condition that an index could answer: "column <comparison> value". With COMPARISON_NONE it is a
 * prefix of the key: "column LIKE value", or else "column IS NULL".
 */
struct term {
	struct expression *condition;
	size_t column;
	enum comparison comparison;
	struct expression *value;
	bool is_list;
	/* In place of `value` and `condition`: a list that an OR implies, but does not equal. */
	struct expression_list choices;
};

struct search {
	struct planner *planner;
	const struct source *source;
	struct term *terms;
	size_t term_count;
};

struct path {
	const struct index *index; /* NULL for the whole table */
	const struct term *equal[INDEX_MAX_COLUMNS];
	size_t equal_count;
	const struct term *list, *low, *high, *prefix;
	bool is_single;
	bool is_ordered;
	bool backward;
	bool is_guess; /* its rows do not follow from statistics */
	double rows;
	double cost;
	double weight; /* the cost, less what its order saves */
};

double relation_rows(const struct relation *relation)
{
	return relation->row_estimate ? (double)relation->row_estimate : UNKNOWN_ROWS;
}

static bool find_column(const struct source *source, struct expression *expression, size_t *column)
{
	expression = expression_stripped(expression);
	*column = expression->slot - source->first_column;
	return expression->kind == EXPRESSION_COLUMN && expression->slot >= source->first_column &&
	       *column < source->column_count;
}

static bool is_known_before(const struct source *source, struct expression *value)
{
	return !(value->traits & TRAIT_VOLATILE) &&
	       !expression_reads_columns(value, source->first_slot, source->end_slot);
}

/* The equality of "column IN (SELECT ...)", if the subquery's rows are the same for every row. */
static struct expression *membership_test(const struct expression *condition)
{
	const struct subquery *subquery = condition->subquery;

	if (subquery->kind != SUBQUERY_ANY || subquery->query->outer_columns.count > 0 ||
	    expression_comparison(subquery->result) != COMPARISON_EQUAL)
		return NULL;
	return subquery->result;
}

static bool read_term(const struct source *source, struct expression *condition, struct term *term)
{
	struct expression *test = condition;

	if (condition->kind == EXPRESSION_SUBQUERY && !(test = membership_test(condition)))
		return false;
	if (test->kind != EXPRESSION_CALL && test->kind != EXPRESSION_ANY)
		return false;
	*term = (struct term){.condition = condition,
			      .comparison = test->function->function->comparison,
			      .is_list = condition->kind != EXPRESSION_CALL};
	if (term->comparison == COMPARISON_NONE || term->comparison == COMPARISON_NOT_EQUAL ||
	    (term->is_list && term->comparison != COMPARISON_EQUAL))
		return false;
	for (size_t side = 0; side < (term->is_list ? 1u : 2u); side++) {
		term->value = test->arguments[1 - side];
		if (find_column(source, test->arguments[side], &term->column) &&
		    is_known_before(source, term->value))
			return true;
		term->comparison = comparison_mirrored(term->comparison);
	}
	return false;
}

static bool read_prefix_term(const struct search *search, struct expression *condition,
			     struct term *term)
{
	const struct source *source = search->source;
	struct estimator estimator = estimator_of(search->planner);
	struct value pattern;

	*term = (struct term){.condition = condition};
	if ((condition->kind != EXPRESSION_IS_NULL && !is_like_test(condition)) ||
	    !find_column(source, condition->arguments[0], &term->column))
		return false;
	if (condition->kind == EXPRESSION_IS_NULL)
		return true;
	term->value = condition->arguments[1];
	if (!types_comparable(source->relation->columns[term->column].type, TYPE_TEXT) ||
	    !is_known_before(source, term->value))
		return false;
	/* A computed pattern, such as '%' || $1, usually begins with a wildcard. */
	if (!peek_value(&estimator, term->value, &pattern))
		return expression_stripped(term->value)->kind == EXPRESSION_PARAMETER;
	return !pattern.is_null && like_prefix(pattern).size > 0;
}

static const struct term *find_term(const struct search *search, size_t column, bool is_list,
				    enum comparison either, enum comparison other)
{
	for (size_t i = 0; i < search->term_count; i++) {
		const struct term *term = &search->terms[i];

		if (term->column == column && term->is_list == is_list &&
		    (term->comparison == either || term->comparison == other))
			return term;
	}
	return NULL;
}

static void match_columns(const struct search *search, struct path *path)
{
	for (; path->equal_count < path->index->column_count; path->equal_count++) {
		size_t column = path->index->columns[path->equal_count].column;

		path->equal[path->equal_count] =
			find_term(search, column, false, COMPARISON_EQUAL, COMPARISON_EQUAL);
		if (path->equal[path->equal_count])
			continue;
		path->list = find_term(search, column, true, COMPARISON_EQUAL, COMPARISON_EQUAL);
		if (path->list)
			return;
		path->low = find_term(search, column, false, COMPARISON_GREATER,
				      COMPARISON_GREATER_EQUAL);
		path->high =
			find_term(search, column, false, COMPARISON_LESS, COMPARISON_LESS_EQUAL);
		if (!path->low && !path->high)
			path->prefix =
				find_term(search, column, false, COMPARISON_NONE, COMPARISON_NONE);
		return;
	}
}

static bool is_fixed(const struct path *path, size_t column)
{
	for (size_t i = 0; i < path->equal_count; i++) {
		if (path->equal[i]->column == column)
			return true;
	}
	return false;
}

static bool gives_order(const struct search *search, struct path *path, struct sort_list keys)
{
	const struct index *index = path->index;
	size_t next = path->equal_count;

	for (size_t i = 0; i < keys.count && !path->is_single; i++) {
		size_t column;

		if (!find_column(search->source, keys.items[i].expression, &column))
			return false;
		if (is_fixed(path, column))
			continue;
		if (next == index->column_count || index->columns[next].column != column)
			return false;

		unsigned difference =
			index_column_order(&index->columns[next]) ^ keys.items[i].order;
		bool backward = difference & KEY_DESCENDING;

		if (next++ > path->equal_count && backward != path->backward)
			return false;
		if (backward != !!(difference & KEY_NULLS_FIRST) &&
		    !index->table->columns[column].not_null)
			return false;
		path->backward = backward;
	}
	return true;
}

static size_t list_terms(const struct path *path, const struct term **terms)
{
	const struct term *last[] = {path->list, path->low, path->high, path->prefix};
	size_t count = 0;

	for (size_t i = 0; i < path->equal_count; i++)
		terms[count++] = path->equal[i];
	for (size_t i = 0; i < ARRAY_SIZE(last); i++) {
		if (last[i])
			terms[count++] = last[i];
	}
	return count;
}

static double count_descents(const struct term *list)
{
	if (!list)
		return 1;
	if (list->choices.count > 0)
		return (double)list->choices.count;
	return list->condition->kind == EXPRESSION_ANY ? length_of_list(list->value) : LIST_LENGTH;
}

static double guess_share(const struct path *path, double descents)
{
	double share = descents * (path->low ? 0.3 : 1) * (path->high ? 0.3 : 1) *
		       (path->prefix ? 0.05 : 1);

	for (size_t i = 0; i < path->equal_count + (path->list != NULL); i++)
		share *= i == 0 ? 0.01 : 0.1;
	return MIN(share, 1);
}

static double share_of_path(const struct search *search, struct path *path, double descents)
{
	struct estimator estimator = estimator_of(search->planner);
	const struct term *terms[INDEX_MAX_COLUMNS + 1];
	struct expression *conditions[INDEX_MAX_COLUMNS + 1];
	struct expression_list list = {conditions, 0};
	double share = 1;

	for (size_t i = 0, count = list_terms(path, terms); i < count; i++) {
		struct distribution column = distribution_of(path->index->table, terms[i]->column);
		struct expression *condition = terms[i]->condition;

		if (!column.is_known) {
			path->is_guess = true;
			return guess_share(path, descents);
		}
		if (condition && condition->kind != EXPRESSION_SUBQUERY) {
			conditions[list.count++] = condition;
			continue;
		}
		path->is_guess = true;
		share *= MIN(descents / column.distinct, 1);
	}
	share *= estimate_share(&estimator, list);
	path->is_guess |= estimator.has_guessed;
	return share;
}

static void estimate_path(const struct search *search, struct path *path)
{
	const struct index *index = path->index;
	struct distribution first = distribution_of(index->table, index->columns[0].column);
	double scatter = first.is_known ? 1 - first.correlation * first.correlation : 0;
	double descents = count_descents(path->list);

	if (index->unique && path->equal_count + (path->list != NULL) == index->column_count)
		path->rows = descents;
	else
		path->rows =
			1 + relation_rows(index->table) * share_of_path(search, path, descents);
	path->cost = descents * DESCENT_COST + path->rows * (FETCH_COST + scatter * SCATTER_COST);
}

/* A table may have grown since it was analyzed, so an index gives way only where that is clear. */
static bool loses_to_scan(const struct path *path)
{
	double sorting = path->is_ordered ? path->rows * SORT_COST : 0;

	return !path->is_guess && path->rows > FEW_ROWS &&
	       path->cost > relation_rows(path->index->table) + sorting;
}

static struct path choose_path(const struct search *search, const struct wanted_order *order)
{
	const struct relation *relation = search->source->relation;
	struct path best = {.rows = relation_rows(relation), .cost = relation_rows(relation)};

	for (size_t i = 0; relation->kind == RELATION_TABLE && i < relation->index_count; i++) {
		struct path path = {.index = &relation->indexes[i]};

		match_columns(search, &path);
		path.is_single = path.index->unique && path.equal_count == path.index->column_count;
		path.is_ordered = order && gives_order(search, &path, order->keys);

		bool stops_early = path.is_ordered && order->is_limited;

		if (!path.equal_count && !path.list && !path.low && !path.high && !path.prefix &&
		    !stops_early)
			continue;
		estimate_path(search, &path);
		if (!stops_early && loses_to_scan(&path))
			continue;
		path.weight = path.cost * (stops_early ? 0.05 : path.is_ordered ? 0.9 : 1);
		if (!best.index || path.is_single || (path.weight < best.weight && !best.is_single))
			best = path;
	}
	return best;
}

/* What the arm of an OR says that the column equals, or NULL. */
static struct expression *value_in_arm(const struct source *source, struct expression *arm,
				       size_t column)
{
	struct term term;

	for (size_t i = 0; arm->kind == EXPRESSION_AND && i < arm->count; i++) {
		struct expression *value = value_in_arm(source, arm->arguments[i], column);

		if (value)
			return value;
	}
	if (read_term(source, arm, &term) && !term.is_list && term.column == column &&
	    term.comparison == COMPARISON_EQUAL)
		return term.value;
	return NULL;
}

static void add_choices(struct arena *arena, struct search *search, struct expression *either,
			size_t column)
{
	struct term term = {.column = column, .comparison = COMPARISON_EQUAL, .is_list = true};

	for (size_t i = 0; i < either->count; i++) {
		struct expression *value =
			value_in_arm(search->source, either->arguments[i], column);

		if (!value || type_get(value->type)->array == TYPE_INVALID ||
		    (i > 0 && value->type != term.choices.items[0]->type))
			return;
		expression_list_add(arena, &term.choices, value);
	}
	APPEND(arena, search->terms, search->term_count, term);
}

static struct search begin_search(struct planner *planner, const struct source *source,
				  struct expression_list conditions)
{
	const struct relation *relation = source->relation;
	struct search search = {.planner = planner, .source = source};
	struct term term;

	for (size_t i = 0; i < conditions.count; i++) {
		if (read_term(source, conditions.items[i], &term) ||
		    read_prefix_term(&search, conditions.items[i], &term))
			APPEND(&planner->scratch, search.terms, search.term_count, term);
	}
	for (size_t i = 0; i < conditions.count; i++) {
		for (size_t j = 0;
		     conditions.items[i]->kind == EXPRESSION_OR && j < relation->index_count; j++)
			add_choices(&planner->scratch, &search, conditions.items[i],
				    relation->indexes[j].columns[0].column);
	}
	return search;
}

/* The conditions that the path does not answer. */
static struct expression_list left_over(struct planner *planner, const struct path *path,
					struct expression_list conditions)
{
	const struct term *terms[INDEX_MAX_COLUMNS + 1];
	size_t count = list_terms(path, terms);
	struct expression_list rest = {0};

	for (size_t i = 0; i < conditions.count; i++) {
		bool is_answered = false;

		for (size_t j = 0; j < count; j++)
			is_answered |= terms[j]->condition == conditions.items[i];
		if (!is_answered)
			expression_list_add(&planner->scratch, &rest, conditions.items[i]);
	}
	return rest;
}

static double rows_passing(struct planner *planner, const struct path *path,
			   struct expression_list rest)
{
	/* An OR that the index serves is tested again, but must not count twice. */
	if (path->list && !path->list->condition)
		return path->rows;
	return path->rows * selectivity(planner, rest);
}

struct access_estimate estimate_access(struct planner *planner, const struct source *source,
				       struct expression_list conditions,
				       const struct wanted_order *order)
{
	struct search search = begin_search(planner, source, conditions);
	struct path path = choose_path(&search, order);

	return (struct access_estimate){
		.cost = path.cost,
		.rows = rows_passing(planner, &path, left_over(planner, &path, conditions)),
		.uses_index = path.index != NULL,
		.is_ordered = path.is_ordered,
	};
}

static struct expression *list_of(struct planner *planner, const struct term *term)
{
	struct expression_list choices = term->choices;

	if (choices.count > 0)
		return expression_new(planner->arena, EXPRESSION_ARRAY,
				      type_get(choices.items[0]->type)->array, choices.items,
				      choices.count);
	return term->condition->kind == EXPRESSION_SUBQUERY ? term->condition : term->value;
}

static struct index_range make_range(struct planner *planner, const struct path *path)
{
	struct index_range range = {.index = path->index,
				    .backward = path->is_ordered && path->backward,
				    .is_single = path->is_single};

	for (size_t i = 0; i < path->equal_count; i++)
		expression_list_add(planner->arena, &range.equal, path->equal[i]->value);
	if (path->list)
		range.list = list_of(planner, path->list);
	if (path->low)
		range.low = (struct index_bound){path->low->value,
						 path->low->comparison == COMPARISON_GREATER};
	if (path->high)
		range.high = (struct index_bound){path->high->value,
						  path->high->comparison == COMPARISON_LESS};
	if (path->prefix) {
		range.pattern = path->prefix->value;
		range.is_null = !range.pattern;
	}
	return range;
}

struct node *plan_access(struct planner *planner, const struct source *source,
			 struct expression_list conditions, struct wanted_order *order)
{
	struct search search = begin_search(planner, source, conditions);
	struct path path = choose_path(&search, order);
	struct expression_list rest = left_over(planner, &path, conditions);
	enum node_kind kind = path.index				 ? NODE_INDEX_SCAN
			      : source->relation->kind == RELATION_TABLE ? NODE_TABLE_SCAN
									 : NODE_VIRTUAL_SCAN;
	struct node *node = new_node(planner, kind, NULL);

	node->scan.source = source;
	node->slots = source_slots(planner, source);
	node->filter = expression_all_of(planner->arena, rest);
	if (path.prefix && path.prefix->value)
		add_filter(planner, node, path.prefix->condition);
	node->rows = MAX(1, rows_passing(planner, &path, rest));
	if (!path.is_single)
		note_assumptions(planner, source, conditions);
	for (size_t i = 0; i < source->column_count; i++) {
		if (planner->statement->slots[source->first_column + i].is_read)
			node->scan.wanted = i + 1;
	}
	if (path.index)
		node->scan.range = make_range(planner, &path);
	if (order)
		order->is_met = path.is_ordered;
	return node;
}
