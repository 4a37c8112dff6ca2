/* What the planner's files share. */
#pragma once

#include "sql/planner/node.h"

#define LIST_LENGTH 10 /* the guess for IN and ANY */
#define SORT_COST 3    /* of one row. Costs are in rows of a table scan. */
#define FEW_ROWS 100   /* below this, how many there are makes no difference to a plan */

struct planner {
	struct arena *arena;
	struct arena scratch;
	struct program *program;
	struct statement *statement;
	const struct shape *shape; /* may be NULL */
	/* By slot: the output that a subquery's column stands for. */
	struct expression **definitions;
	bool has_joins; /* so far */
};

/* An order that the rows of FROM would best come in. */
struct wanted_order {
	struct sort_list keys;
	bool is_limited; /* only the first rows are likely to be read */
	bool is_met;	 /* the answer */
};

/* nodes.c */

/* It starts with its input's slots and estimate. */
struct node *new_node(struct planner *planner, enum node_kind kind, struct node *input);
struct node *add_filter(struct planner *planner, struct node *node, struct expression *filter);
struct slot_list slot_range(struct planner *planner, slot_number first, size_t count);
struct slot_list slots_joined(struct planner *planner, struct slot_list a, struct slot_list b);
/* Those of a source's columns that are read, and what it takes to write its rows. */
struct slot_list source_slots(struct planner *planner, const struct source *source);
/* Puts the expressions in consecutive slots, which are then all that a row consists of. */
struct node *project_into(struct planner *planner, struct node *input,
			  struct expression *const *expressions, size_t count, slot_number first);

/* distribution.c */

/* A column's statistics. Shares are of all the table's rows. */
struct distribution {
	bool is_known; /* if not, the rest is zero */
	type_oid type;
	double present;	 /* the share that is not NULL */
	double uncommon; /* the part of that which has none of the common values */
	double distinct;
	double correlation;
	struct value common, bounds; /* arrays, or NULL */
	const float *common_shares;
	size_t common_count;
};

struct distribution distribution_of(const struct relation *relation, size_t column);
double share_equal(const struct distribution *column, struct value value);
double share_below(struct arena *arena, const struct distribution *column, struct value value,
		   bool or_equal);

/* selectivity.c and peek.c */

struct estimator {
	const struct statement *statement;
	struct expression *const *definitions; /* may be NULL */
	const struct shape *shape;
	struct arena *arena;
	bool has_read_literal; /* of the shape */
	bool has_guessed;      /* at where a range ends */
};

struct estimator estimator_of(struct planner *planner);
/* Lets estimates see through the subqueries in a FROM clause to the tables' columns. */
void note_definitions(struct planner *planner, const struct source *source);
struct distribution find_distribution(const struct estimator *estimator,
				      struct expression *expression);
/* The share of rows that are thought to pass. */
double estimate_share(struct estimator *estimator, struct expression_list conditions);
double selectivity(struct planner *planner, struct expression_list conditions);
double count_groups(struct planner *planner, struct expression_list keys, double rows);
double length_of_list(struct expression *list);
/* Whether it is "text LIKE pattern". */
bool is_like_test(const struct expression *condition);
/* The one that means the same with its sides exchanged. */
enum comparison comparison_mirrored(enum comparison comparison);
/* False if the value cannot be known while planning. */
bool peek_value(struct estimator *estimator, struct expression *expression, struct value *value);

/* assumptions.c */

/* Of the conditions with which a relation is read. */
void note_assumptions(struct planner *planner, const struct source *source,
		      struct expression_list conditions);
bool assumptions_hold(const struct program *program, const struct shape *shape);

/* stages.c */

MUST_USE struct error *plan_query(struct planner *planner, struct query *query, struct node **node);

/* joins.c. `order` may be NULL. */

MUST_USE struct error *plan_from(struct planner *planner, struct source *source,
				 struct expression_list conditions, struct wanted_order *order,
				 struct node **node);

/* sources.c */

/* Any source but a relation. */
MUST_USE struct error *plan_source(struct planner *planner, struct source *source,
				   struct expression_list conditions, struct node **node);
/* Whether all the columns that it reads are the source's. */
bool reads_only(struct expression *expression, const struct source *source);

/*
 * If the condition is an equality between something over `inner` and something that is not, gives
 * the two, the inner one second.
 */
bool split_equality(struct expression *condition, const struct source *inner,
		    struct expression *sides[2]);
/* A join without lateral references. Equalities among the conditions become its keys. */
struct node *make_hash_join(struct planner *planner, enum join_kind kind, struct node *outer,
			    struct node *inner, const struct source *inner_source,
			    struct expression_list conditions);

/* push_down.c */

bool table_is_inlined(const struct common_table *table);
/* The query that is planned in the source's place, if there is one. */
struct query *query_of_source(const struct source *source);
/*
 * Makes conditions on a query's outputs, which are found in slots from `first`, the query's own.
 * Returns those that cannot move.
 */
struct expression_list push_into_query(struct planner *planner, struct query *query,
				       slot_number first, struct expression_list conditions);
/* Copies what it can of the conditions on a set operation into one of its sides. */
void push_into_side(struct planner *planner, const struct source *source, size_t side,
		    struct expression_list conditions);
/*
 * The relation that the source is, or that it merely filters and projects, as many views do; else
 * NULL. `conditions` become all those that reading the relation would be given.
 */
const struct source *see_through(struct planner *planner, const struct source *source,
				 struct expression_list *conditions);

/* access.c. The conditions may read any columns that are set when the scan starts. */

struct access_estimate {
	double cost;
	double rows;
	bool uses_index;
	bool is_ordered;
};

double relation_rows(const struct relation *relation);
struct access_estimate estimate_access(struct planner *planner, const struct source *source,
				       struct expression_list conditions,
				       const struct wanted_order *order);
struct node *plan_access(struct planner *planner, const struct source *source,
			 struct expression_list conditions, struct wanted_order *order);
