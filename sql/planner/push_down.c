/* Moves conditions into the subqueries whose outputs they test. */
#include "sql/planner/internal.h"

/* Each level copies what is pushed, and substitution may double its size. */
#define MAX_PUSHED_SIZE 200
#define MAX_PUSHED 64
#define MAX_SEEN_THROUGH 8 /* levels of views */

bool table_is_inlined(const struct common_table *table)
{
	return table->references == 1 && !table->must_materialize;
}

struct query *query_of_source(const struct source *source)
{
	if (source->kind == SOURCE_COMMON_TABLE && table_is_inlined(source->table))
		return source->table->query;
	return source->kind == SOURCE_QUERY ? source->query : NULL;
}

/* Replaces the slots from `first` with a query's outputs, or else with `columns`. */
struct substitution {
	slot_number first;
	size_t count;
	const struct query *query;
	struct expression *const *columns;
};

static struct expression *substitute_column(struct expression *expression, void *context)
{
	const struct substitution *substitution = context;
	size_t index = expression->slot - substitution->first;

	if (expression->kind != EXPRESSION_COLUMN || expression->slot < substitution->first ||
	    index >= substitution->count)
		return NULL;
	return substitution->query ? substitution->query->outputs[index].expression
				   : substitution->columns[index];
}

static bool can_move(const struct expression *condition)
{
	return !(condition->traits & (TRAIT_VOLATILE | TRAIT_SUBQUERY)) &&
	       condition->size <= MAX_PUSHED_SIZE;
}

/* Adds to `moved` the conditions that can move, as they then read, and returns the others. */
static struct expression_list substitute(struct arena *arena, struct substitution substitution,
					 struct expression_list conditions,
					 struct expression_list *moved)
{
	struct expression_list kept = {0};

	for (size_t i = 0; i < conditions.count; i++) {
		struct expression *condition = conditions.items[i];
		struct expression *changed = NULL;

		if (i < MAX_PUSHED && can_move(condition))
			changed = expression_rewrite(arena, condition, substitute_column,
						     &substitution);
		if (changed && can_move(changed))
			expression_list_add(arena, moved, changed);
		else
			expression_list_add(arena, &kept, condition);
	}
	return kept;
}

/* Whether leaving out some of its input leaves the rest of its output as it was. */
static bool takes_conditions(const struct query *query)
{
	return !query->limit && !query->offset && !query->distinct_keys && !query->window_count &&
	       !query->set_call_count && !query->write;
}

static void mark_searched(struct expression *column, void *context)
{
	struct statement *statement = context;

	statement->slots[column->slot].is_searched = true;
}

struct expression_list push_into_query(struct planner *planner, struct query *query,
				       slot_number first, struct expression_list conditions)
{
	struct substitution substitution = {first, query->column_count, query, NULL};
	struct expression **clause = query->is_grouped ? &query->having : &query->where;
	struct expression_list moved = {0};

	if (!takes_conditions(query))
		return conditions;
	conditions = substitute(planner->arena, substitution, conditions, &moved);
	/* They now run before a row is locked, so a change in what they read must restart. */
	for (size_t i = 0; query->locked_count > 0 && i < moved.count; i++)
		expression_visit_columns(moved.items[i], mark_searched, planner->statement);
	*clause = expression_and(planner->arena, *clause, expression_all_of(planner->arena, moved));
	return conditions;
}

void push_into_side(struct planner *planner, const struct source *source, size_t side,
		    struct expression_list conditions)
{
	const struct set_operation *set = &source->set;
	struct substitution substitution = {source->first_column, source->column_count, NULL,
					    set->columns[side]};
	struct expression_list moved = {0};

	if (set->operation != SET_UNION || !set->all || set->recursion)
		return;
	substitute(planner->arena, substitution, conditions, &moved);
	push_into_query(planner, set->sides[side], set->sides[side]->first_output, moved);
}

const struct source *see_through(struct planner *planner, const struct source *source,
				 struct expression_list *conditions)
{
	for (size_t level = 0; source->kind != SOURCE_RELATION; level++) {
		const struct query *query = query_of_source(source);
		struct expression_list inside = {0};

		if (level == MAX_SEEN_THROUGH || !query || !query->from ||
		    !takes_conditions(query) || query->is_grouped || query->is_distinct ||
		    query->is_volatile)
			return NULL;
		expression_split(&planner->scratch, query->where, &inside);
		substitute(&planner->scratch,
			   (struct substitution){source->first_column, source->column_count, query,
						 NULL},
			   *conditions, &inside);
		*conditions = inside;
		source = query->from;
	}
	return source;
}
