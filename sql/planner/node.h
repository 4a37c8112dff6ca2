/*
 * The inside of a plan: a tree of nodes, each of which makes rows by filling in slots.
 * sql/executor/ has an iterator for each kind.
 */
#pragma once

#include "sql/binder/query.h"

enum node_kind {
	NODE_ONE_ROW,
	NODE_TABLE_SCAN,
	NODE_INDEX_SCAN,
	NODE_VIRTUAL_SCAN,
	NODE_VALUES,
	NODE_WITH,	/* forgets the results of its query's WITH each time it starts */
	NODE_WITH_SCAN, /* reads such a result */
	NODE_RECURSION, /* `input` once, then `second` for as long as it finds rows */
	NODE_WORK_SCAN, /* reads what a recursion found in its last round */
	NODE_APPEND,	/* `input`, then `second` */
	NODE_PROJECT,	/* computes expressions */
	NODE_EXPAND,	/* runs its query's set-returning functions for each row */
	NODE_LOOP_JOIN, /* starts `second` anew for each row of `input` */
	NODE_HASH_JOIN, /* stores `second`, and looks up each row of `input` there */
	NODE_AGGREGATE,
	NODE_SORT,
	NODE_RUNS, /* turns each run of rows with equal keys into copies of its first */
	NODE_WINDOW,
	NODE_LOCK,
	NODE_LIMIT,
	NODE_WRITE,
	NODE_KIND_COUNT
};

struct slot_list {
	slot_number *items;
	size_t count;
};

struct index_bound {
	struct expression *value; /* NULL for none */
	bool exclusive;
};

/*
 * The leading columns are `equal` to values. The next is in a `list`, lies between bounds, begins
 * as a LIKE `pattern` does, or is NULL.
 */
struct index_range {
	const struct index *index;
	struct expression_list equal;
	struct expression *list; /* an array, or "column IN (SELECT ...)" */
	struct index_bound low, high;
	struct expression *pattern;
	bool is_null;
	bool backward;
	bool is_single; /* at most one row can match */
};

struct scan_node {
	const struct source *source;
	size_t wanted; /* the leading columns that hold all that is read */
	struct index_range range;
};

struct project_node {
	struct expression_list expressions;
	slot_number first_target;
};

struct join_node {
	enum join_kind kind;
	struct expression *condition;	/* a hash join's, besides its keys */
	struct expression_list keys[2]; /* a hash join's: over `input`, and over `second` */
	bool keeps_table;		/* `second` gives the same rows every time */
};

struct aggregate_node {
	struct expression_list keys;
	struct slot_list key_slots;
	struct row_call *const *calls;
	size_t call_count;
	bool is_total; /* it gives one row even for no input */
};

struct sort_node {
	struct sort_list keys;
	/* If there is a `limit`, no row past it and the offset will be asked for. */
	struct expression *limit, *offset;
};

struct runs_node {
	struct sort_list keys;
	const struct set_operation *set; /* which says how many copies; one if NULL */
};

struct node {
	enum node_kind kind;
	size_t number;
	struct node *input, *second;
	struct expression *filter; /* a row that fails it is not passed on */
	struct slot_list slots;	   /* what a row consists of, for a node that has to store it */
	double rows;		   /* an estimate */
	union {
		struct scan_node scan;
		struct project_node project;
		struct join_node join;
		struct aggregate_node aggregate;
		struct sort_node sort;
		struct runs_node runs;
		const struct source *source; /* of VALUES, a recursion, or a scan of a WITH query */
		const struct query *query;
		const struct window *window;
	};
};

struct program {
	struct statement statement;
	const struct node *root;
	size_t node_count;
	struct assumption *assumptions; /* about its literals */
	size_t assumption_count;
	bool analyzes; /* EXPLAIN ANALYZE */
};
