/*
 * Bound statements: what the binder makes and the planner reads.
 *
 * Every statement is a query over sources. VALUES and set operations are sources, and INSERT,
 * UPDATE and DELETE are queries that write each row before their RETURNING list sees it.
 */
#pragma once

#include "sql/binder/expression.h"
#include "sql/dictionary/relation.h"
#include "sql/parser/shape.h"
#include "storage/heap/heap.h"

struct node;
struct query;

/* A slot that is filled when an execution opens. */
struct input {
	enum {
		INPUT_PARAMETER,
		INPUT_LITERAL, /* from the statement's shape */
		INPUT_TEXT,    /* whose value depends on the session, as a timestamptz's does */
	} kind;
	slot_number slot;
	type_oid type;
	int32_t typmod;
	size_t index; /* of the parameter or the shape's literal, from 0 */
	bool negated;
	struct value text;
};

struct sort_key {
	struct expression *expression;
	unsigned order; /* key_order bits */
};

struct sort_list {
	struct sort_key *items;
	size_t count;
};

/* A query of a WITH clause. */
struct common_table {
	const char *name;
	struct query *query;
	size_t number;
	size_t references; /* from outside itself */
	bool must_materialize;
	slot_number marker; /* stands for its work table among a query's outer columns */
	const struct node *plan;
};

enum source_kind {
	SOURCE_RELATION,
	SOURCE_QUERY,
	SOURCE_COMMON_TABLE,
	SOURCE_WORK_TABLE, /* a recursive query's reference to itself */
	SOURCE_VALUES,
	SOURCE_SET_OPERATION,
	SOURCE_JOIN,
};

enum join_kind {
	JOIN_INNER,
	JOIN_LEFT,
	JOIN_FULL,
};

enum set_operator {
	SET_UNION,
	SET_INTERSECT,
	SET_EXCEPT,
};

struct set_operation {
	enum set_operator operation;
	bool all;
	struct query *sides[2];
	struct expression **columns[2]; /* each side's outputs, in the common types */
	struct common_table *recursion; /* whose work table the second side reads, or NULL */
	slot_number side_slot;		/* which side a row came from; just before the columns */
};

/* Something in FROM. Its columns are in consecutive slots. */
struct source {
	enum source_kind kind;
	const char *alias;
	slot_number first_slot, end_slot; /* all that belong to it, and to what it contains */
	slot_number first_column;
	size_t column_count;
	union {
		struct {
			const struct relation *relation;
			size_t number;	 /* among the statement's virtual relations */
			bool is_written; /* then two slots follow the columns: see below */
		};
		struct query *query;
		struct common_table *table;
		struct {
			struct expression **cells; /* row after row */
			size_t row_count;
		};
		struct set_operation set;
		struct {
			enum join_kind join;
			struct source *left, *right;
			struct expression *condition; /* may be NULL */
		};
	};
};

/* Of a table whose rows are written or locked: where a row is, and its bytes as they were read. */
static inline slot_number source_address_slot(const struct source *source)
{
	return source->first_column + (slot_number)source->column_count;
}

static inline slot_number source_bytes_slot(const struct source *source)
{
	return source_address_slot(source) + 1;
}

/* A call of an aggregate or of a set-returning function. */
struct row_call {
	const struct resolved_function *function;
	struct expression_list arguments;
	struct expression *result; /* reads its slot */
	struct expression *filter;
	bool distinct;
	struct sort_list order;
};

enum window_function {
	WINDOW_AGGREGATE,
	WINDOW_ROW_NUMBER,
	WINDOW_RANK,
	WINDOW_DENSE_RANK,
	WINDOW_PERCENT_RANK,
	WINDOW_CUME_DIST,
	WINDOW_NTILE,
	WINDOW_LAG,
	WINDOW_LEAD,
	WINDOW_FIRST_VALUE,
	WINDOW_LAST_VALUE,
	WINDOW_NTH_VALUE,
};

struct frame_bound {
	enum {
		FRAME_UNBOUNDED,
		FRAME_CURRENT,
		FRAME_PRECEDING,
		FRAME_FOLLOWING,
	} kind;
	struct expression *offset;
	/* For RANGE with an offset. The first two are over a row, and compare with each other. */
	struct expression *key;
	struct expression *reach; /* the key at which the row's frame has this bound */
	struct expression *is_negative;
};

struct window_call {
	enum window_function kind;
	struct row_call call;
	bool counts_rows; /* ROWS; with RANGE and GROUPS, peers stay together */
	struct frame_bound start, end;
};

/* The calls that share a partitioning and an order. */
struct window {
	struct sort_list partition;
	struct sort_list order;
	struct window_call **calls;
	size_t call_count;
};

enum write_command {
	WRITE_INSERT,
	WRITE_UPDATE,
	WRITE_DELETE,
};

struct on_conflict {
	const struct index **arbiters;
	size_t arbiter_count;
	struct expression **assignments; /* as a write's; NULL for DO NOTHING */
	struct expression *condition;
	slot_number excluded; /* the first column of the row that was proposed */
};

struct write {
	enum write_command command;
	struct source *target;
	struct expression **assignments; /* for each column; NULL where it stays as it is */
	struct expression **checks;	 /* for each of the table's, over the target's slots */
	struct on_conflict *conflict;
};

struct output {
	const char *name;
	struct expression *expression;
};

/* The stages apply in the order of the fields. */
struct query {
	slot_number first_slot; /* any below it belongs to an enclosing query */
	struct expression_list outer_columns;
	bool is_volatile;
	struct common_table **tables;
	size_t table_count;

	struct source *from; /* NULL is one row of no columns */
	struct expression *where;
	struct write *write;

	bool is_grouped;
	struct expression_list group_keys;
	struct expression_list group_results; /* read the slots that the keys are put in */
	struct row_call **aggregates;
	size_t aggregate_count;
	struct expression *having;

	struct window **windows;
	size_t window_count;

	struct row_call **set_calls; /* they run side by side */
	size_t set_call_count;
	struct expression *ordinality;

	/* Output N goes to slot first_output + N. Those past `column_count` are sort keys. */
	struct output *outputs;
	size_t output_count;
	size_t column_count;
	slot_number first_output;

	bool is_distinct;
	struct sort_list order; /* each key reads an output's slot */
	size_t distinct_keys;	/* DISTINCT ON: this many leading keys of `order` */

	struct source **locked;
	size_t locked_count;
	enum row_wait lock_wait;

	struct expression *offset;
	struct expression *limit;
	size_t tie_keys; /* WITH TIES: this many leading keys of `order` */
};

enum subquery_kind {
	SUBQUERY_EXISTS,
	SUBQUERY_ONE_ROW, /* `result` for its only row */
	SUBQUERY_ARRAY,	  /* `result` for each row */
	SUBQUERY_ANY,
	SUBQUERY_ALL,
};

struct subquery {
	enum subquery_kind kind;
	size_t number;
	struct query *query;
	struct expression *result; /* over the query's outputs */
	const struct node *plan;
};

/* What is known of a slot that holds a column. */
struct slot_use {
	const char *table; /* may be NULL */
	const char *name;
	const struct source *source; /* if it is a relation's column */
	bool is_read;
	bool is_searched; /* it helps decide which rows the statement works on */
};

struct statement {
	struct query *query;
	struct slot_use *slots;
	size_t slot_count;
	struct input **inputs;
	size_t input_count;
	struct subquery **subqueries;
	size_t subquery_count;
	struct common_table **tables;
	size_t table_count;
	size_t virtual_count;
	type_oid *parameter_types;
	size_t parameter_count;
	/* For each literal of the shape: its text if the plan fits no other, else no data. */
	struct slice *pinned;
	size_t literal_count;
	bool writes;
	size_t depth; /* the deepest that expressions and queries nest */
};

/* The most items in one FROM. */
#define MAX_JOINED 128

NEW_ERROR struct error *too_many_joins(void);

/* Visits the columns that a source needs before it can be read, and those in its conditions. */
void source_visit_columns(const struct source *source, column_visitor *visit, void *context);
