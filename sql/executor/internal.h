/* What the executor's files share. Any call that returns an error may wait. */
#pragma once

#include "common/clock.h"
#include "sql/executor/executor.h"
#include "sql/parser/limits.h"
#include "sql/planner/node.h"
#include "storage/temporary/spool.h"

struct subquery_state;
struct table_state;
struct virtual_rows;
struct writer;

struct execution {
	const struct plan *plan;
	const struct statement *statement;
	struct arena *arena; /* lasts as long as the execution */
	struct snapshot snapshot;
	struct value *slots;
	/* Its arena is `scratch`. Whoever uses that releases what it took before returning. */
	struct call_context context;
	struct arena scratch;

	/* By number, and made at first use. */
	struct iterator **iterators;
	struct subquery_state **subqueries;
	struct table_state **tables;
	struct virtual_rows **virtuals;

	row_observer *row_written;
	void *observer;
	bool lock_only;
	bool needs_restart;
	bool has_started;
	bool has_ended;
	unsigned ticks;
	uint64_t row_count;
	struct writer *loader;
	struct spool results; /* of a statement that runs to its end before it returns a row */
	struct spool_reader result_reader;
	struct bytes result_row;
	struct value explained_line;
};

/*
 * The running state of a node. Each kind's own begins with this, and starts as zeroes.
 *
 * The slots that an iterator fills, and what they point to, stay valid until its next call. One
 * that changes slots of its input puts them back before it asks for the next row, unless it knows
 * that the input sets them all anew.
 */
struct iterator {
	const struct iterator_methods *methods;
	/* The method, wrapped in as much filtering, checking and timing as this node needs. */
	struct error *(*next)(struct iterator *iterator, bool *found);
	struct execution *execution;
	const struct node *node;
	struct arena arena;	     /* for the current row; the iterator resets it */
	struct call_context context; /* with that arena */
	struct bytes key, row;	     /* for make_record */
	uint64_t starts;
	uint64_t rows; /* these two only under EXPLAIN ANALYZE */
	nanoseconds time;
};

struct iterator_methods {
	size_t size;
	size_t arena_size; /* set aside at first, so that small rows need no malloc */
	struct error *(*start)(struct iterator *iterator); /* also to start again */
	struct error *(*next)(struct iterator *iterator, bool *found);
	void (*close)(struct iterator *iterator); /* may be NULL */
	bool yields;				  /* and notices a cancel, by itself */
};

extern const struct iterator_methods one_row_methods, table_scan_methods, index_scan_methods,
	virtual_scan_methods, values_methods, with_methods, with_scan_methods, recursion_methods,
	work_scan_methods, append_methods, project_methods, expand_methods, loop_join_methods,
	hash_join_methods, aggregate_methods, sort_methods, runs_methods, window_methods,
	lock_methods, limit_methods, write_methods;

/* iterator.c */

MUST_USE struct error *node_start(struct execution *execution, const struct node *node);
/* Not after it has found no row, unless it is started again. */
MUST_USE static inline struct error *node_next(struct execution *execution, const struct node *node,
					       bool *found)
{
	struct iterator *iterator = execution->iterators[node->number];

	return iterator->next(iterator, found);
}

MUST_USE struct error *start_input(struct iterator *iterator);

MUST_USE static inline struct error *next_input(struct iterator *iterator, bool *found)
{
	return node_next(iterator->execution, iterator->node->input, found);
}

/* Frees what the iterator computed for its last row. */
static inline void begin_row(struct iterator *iterator)
{
	if (iterator->arena.used > 0)
		arena_reset(&iterator->arena);
}

void close_iterators(struct execution *execution);

/*
 * Fails unless the stack has room for the statement's deepest expression. The parser's check is not
 * enough: a chain of WITH queries nests deeper than its text does.
 */
MUST_USE struct error *check_depth(const struct execution *execution);

/* For each turn of a loop that may be long. */
MUST_USE static inline struct error *execution_tick(struct execution *execution)
{
	return ++execution->ticks % 64 == 0 ? yield_and_check() : NULL;
}

/* As arena_mark and arena_release, with no call where a row needed no memory. */
static inline struct arena_mark scratch_mark(const struct execution *execution)
{
	const struct arena *scratch = &execution->scratch;

	return (struct arena_mark){scratch->chunk, scratch->used, scratch->children};
}

static inline void scratch_release(struct execution *execution, struct arena_mark mark)
{
	if (execution->scratch.used != mark.used || execution->scratch.chunk != mark.chunk)
		arena_release(&execution->scratch, mark);
}

size_t work_memory(void);
/* For what cannot spill: fails with 53200 if it has grown too large. */
MUST_USE struct error *check_memory(size_t size, const char *what);

/* instance_filter.c: all, unless the scan is of a GV$ view and its filter rules some out. */
MUST_USE struct error *instances_to_ask(struct execution *execution, const struct node *scan,
					instance_set *wanted);

/* evaluate.c. Results are built in the context's arena. */

/*
 * A value is written field by field. One wide load of it just afterwards, as a struct's assignment
 * makes, would stall until those stores have reached the cache.
 */
static inline void copy_fields(struct value *to, const struct value *from)
{
	to->integer = from->integer;
	to->size = from->size;
	to->is_null = from->is_null;
}

MUST_USE struct error *evaluate_computed(struct execution *execution,
					 const struct call_context *context,
					 const struct expression *expression, struct value *result);

MUST_USE static inline struct error *evaluate(struct execution *execution,
					      const struct call_context *context,
					      const struct expression *expression,
					      struct value *result)
{
	if (!expression_reads_slot(expression))
		return evaluate_computed(execution, context, expression, result);
	copy_fields(result, &execution->slots[expression->slot]);
	return NULL;
}

MUST_USE struct error *evaluate_list(struct execution *execution,
				     const struct call_context *context,
				     struct expression_list expressions, struct value *results);
/* For a result that has no bytes, such as a boolean or a count. It leaves no memory in use. */
MUST_USE struct error *evaluate_scalar(struct execution *execution,
				       const struct expression *expression, struct value *result);
/* A NULL condition is met. */
MUST_USE struct error *test_condition(struct execution *execution,
				      const struct expression *condition, bool *is_met);

/*
 * records.c: rows and keys as bytes. Packing and encoding replace what `row` or `key` held.
 * Unpacked values point into the row.
 */

MUST_USE struct error *pack_values(const struct value *values, size_t count, struct bytes *row);
void unpack_values(struct value *values, size_t count, struct slice row);
MUST_USE struct error *pack_slots(const struct execution *execution, struct slot_list slots,
				  struct bytes *row);
void unpack_slots(struct execution *execution, struct slot_list slots, struct slice row);
void set_slots_null(struct execution *execution, struct slot_list slots);
MUST_USE struct error *encode_keys(struct execution *execution, struct expression_list expressions,
				   struct bytes *key, bool *has_null);
/* This one appends. */
MUST_USE struct error *append_sort_keys(struct execution *execution, struct sort_list keys,
					struct bytes *key);
/* Of the input's current row, in the iterator's buffers. */
MUST_USE struct error *make_record(struct iterator *iterator, struct sort_list keys,
				   struct record *record);
MUST_USE struct error *spool_slots(struct execution *execution, struct spool *spool,
				   struct slot_list slots, struct bytes *buffer);
MUST_USE struct error *read_slots(struct execution *execution, struct spool_reader *reader,
				  struct slot_list slots, bool *found);

/* subquery.c */

MUST_USE struct error *evaluate_subquery(struct execution *execution,
					 const struct call_context *context,
					 const struct expression *expression, struct value *result);
void close_subqueries(struct execution *execution);

/* with.c */

/* Runs the WITH queries that write to their ends, whether or not their rows were read. */
MUST_USE struct error *finish_writing_tables(struct execution *execution);
void close_tables(struct execution *execution);

/* scan.c */

/* Puts a table's row in its source's slots. */
MUST_USE struct error *load_row(struct execution *execution, const struct scan_node *scan,
				const struct row *row);
/* The same row again, from the slots of a source whose rows are written. */
struct row row_in_slots(const struct execution *execution, const struct source *source);

/* limit.c */

/* Evaluates OFFSET and LIMIT, either of which may be NULL. No limit is UINT64_MAX. */
MUST_USE struct error *evaluate_limits(struct execution *execution, const struct expression *offset,
				       const struct expression *limit, uint64_t *skipped,
				       uint64_t *count);

/* explain.c */

/* Puts the lines in the execution's results. `run` is called first for EXPLAIN ANALYZE. */
MUST_USE struct error *explain_plan(struct execution *execution,
				    struct error *(*run)(struct execution *execution));

/* describe.c */

void describe_expression(struct execution *execution, const struct expression *expression,
			 struct bytes *text);
