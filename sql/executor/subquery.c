/*
 * Subqueries within expressions. A correlated one runs each time it is evaluated. Any other runs
 * once: its value is cached like any invariant, or for ANY and ALL its rows are kept here.
 */
#include "common/statistics.h"
#include "sql/executor/internal.h"
#include "sql/executor/key_table.h"
#include "sql/types/array.h"
#include "storage/temporary/key_file.h"

struct subquery_state {
	struct spool rows;
	struct spool_reader reader;
	struct bytes buffer;

	/* For IN: the two sides of its equalities, the subquery's second. */
	struct expression_list sides[2];
	struct key_table keys;
	struct key_file more_keys;    /* once the table is full */
	struct spool rows_with_nulls; /* which are not among the keys */
};

static void find_sides(struct execution *execution, const struct subquery *subquery,
		       struct subquery_state *state)
{
	struct expression_list tests = {0};

	expression_split(execution->arena, subquery->result, &tests);
	for (size_t i = 0; i < tests.count; i++) {
		if (expression_comparison(tests.items[i]) != COMPARISON_EQUAL)
			return;
	}
	for (size_t i = 0; i < 2 * tests.count; i++)
		expression_list_add(execution->arena, &state->sides[i % 2],
				    tests.items[i / 2]->arguments[i % 2]);
}

static struct error *keep_key(struct subquery_state *state, struct slice key)
{
	if (state->more_keys.count == 0) {
		if (key_table_memory(&state->keys) <= work_memory()) {
			key_table_add(&state->keys, key, 0);
			return NULL;
		}
		stat_add(STAT_HASH_SPILLS, 1);
	}
	return key_file_add(&state->more_keys, (struct record){.key = key}, work_memory() / 2);
}

static struct error *keep_row(struct execution *execution, const struct subquery *subquery,
			      struct subquery_state *state)
{
	bool has_null = false;

	if (state->sides[1].count > 0) {
		TRY(encode_keys(execution, state->sides[1], &state->buffer, &has_null));
		if (key_table_find(&state->keys, bytes_slice(&state->buffer)))
			return NULL;
		TRY(keep_key(state, bytes_slice(&state->buffer)));
	}
	if (has_null)
		TRY(spool_slots(execution, &state->rows_with_nulls, subquery->plan->slots,
				&state->buffer));
	return spool_slots(execution, &state->rows, subquery->plan->slots, &state->buffer);
}

static struct error *keep_rows(struct execution *execution, const struct subquery *subquery)
{
	struct subquery_state *state = ARENA_NEW(execution->arena, struct subquery_state);
	bool found;

	execution->subqueries[subquery->number] = state;
	state->rows.memory = state->rows_with_nulls.memory = work_memory();
	if (subquery->kind == SUBQUERY_ANY)
		find_sides(execution, subquery, state);
	/* Beside a hash table, they are read only for a NULL. */
	if (state->sides[0].count > 0)
		state->rows.memory = state->rows_with_nulls.memory = work_memory() / 8;
	TRY(node_start(execution, subquery->plan));
	for (;;) {
		TRY(node_next(execution, subquery->plan, &found));
		if (!found)
			return key_file_seal(&state->more_keys);
		TRY(keep_row(execution, subquery, state));
	}
}

/* Tests rows, from the reader if there is one, until the result is settled. */
static struct error *test_rows(struct execution *execution, const struct subquery *subquery,
			       struct spool_reader *reader, bool null_settles, struct value *result)
{
	bool decisive = subquery->kind == SUBQUERY_ANY;
	struct value truth;
	bool found;

	*result = value_boolean(!decisive);
	for (;;) {
		TRY(execution_tick(execution));
		TRY(reader ? read_slots(execution, reader, subquery->plan->slots, &found)
			   : node_next(execution, subquery->plan, &found));
		if (!found)
			return NULL;
		TRY(evaluate_scalar(execution, subquery->result, &truth));
		if (!truth.is_null && value_is_true(truth) != decisive)
			continue;
		*result = truth;
		if (!truth.is_null || null_settles)
			return NULL;
	}
}

static struct error *test_kept_rows(struct execution *execution, const struct subquery *subquery,
				    struct value *result)
{
	if (!execution->subqueries[subquery->number])
		TRY(keep_rows(execution, subquery));

	struct subquery_state *state = execution->subqueries[subquery->number];
	bool is_hashed = state->sides[0].count > 0;
	bool has_null = false, found = false;

	if (is_hashed) {
		TRY(encode_keys(execution, state->sides[0], &state->buffer, &has_null));
		*result = value_boolean(true);
		if (!has_null && key_table_find(&state->keys, bytes_slice(&state->buffer)))
			return NULL;
		if (!has_null)
			TRY(key_file_has(&state->more_keys, bytes_slice(&state->buffer), &found));
		if (found)
			return NULL;
	}
	/* When the hash table has no match, only a NULL on either side can make it unknown. */
	spool_reader_start(&state->reader,
			   is_hashed && !has_null ? &state->rows_with_nulls : &state->rows);
	return test_rows(execution, subquery, &state->reader, is_hashed, result);
}

/* The result for the subquery's current row, in memory that outlasts the row. */
static struct error *take_result(struct execution *execution, const struct call_context *context,
				 const struct subquery *subquery, struct value *result)
{
	TRY(evaluate(execution, context, subquery->result, result));
	*result = value_copy(context->arena, *result);
	return NULL;
}

static struct error *read_one_row(struct execution *execution, const struct call_context *context,
				  const struct subquery *subquery, struct value *result)
{
	bool found;

	*result = value_null();
	TRY(node_next(execution, subquery->plan, &found));
	if (!found)
		return NULL;
	TRY(take_result(execution, context, subquery, result));
	TRY(node_next(execution, subquery->plan, &found));
	if (found)
		return error_new("21000",
				 "more than one row returned by a subquery used as an expression");
	return NULL;
}

static struct error *read_array(struct execution *execution, const struct call_context *context,
				const struct subquery *subquery, struct value *result)
{
	struct value *elements = NULL;
	struct value element;
	size_t count = 0;
	bool found;

	for (;;) {
		TRY(node_next(execution, subquery->plan, &found));
		if (!found)
			break;
		TRY(take_result(execution, context, subquery, &element));
		APPEND(context->arena, elements, count, element);
		TRY(check_memory(context->arena->size, "The result of a subquery"));
	}
	return array_build(context->arena, subquery->result->type, elements, count, result);
}

struct error *evaluate_subquery(struct execution *execution, const struct call_context *context,
				const struct expression *expression, struct value *result)
{
	const struct subquery *subquery = expression->subquery;
	bool is_test = subquery->kind == SUBQUERY_ANY || subquery->kind == SUBQUERY_ALL;
	bool found;

	if (is_test && subquery->query->outer_columns.count == 0)
		return test_kept_rows(execution, subquery, result);
	TRY(node_start(execution, subquery->plan));
	if (is_test)
		return test_rows(execution, subquery, NULL, false, result);
	if (subquery->kind == SUBQUERY_ONE_ROW)
		return read_one_row(execution, context, subquery, result);
	if (subquery->kind == SUBQUERY_ARRAY)
		return read_array(execution, context, subquery, result);
	TRY(node_next(execution, subquery->plan, &found));
	*result = value_boolean(found);
	return NULL;
}

void close_subqueries(struct execution *execution)
{
	for (size_t i = 0; i < execution->statement->subquery_count; i++) {
		struct subquery_state *state = execution->subqueries[i];

		if (!state)
			continue;
		spool_destroy(&state->rows);
		spool_destroy(&state->rows_with_nulls);
		spool_reader_destroy(&state->reader);
		bytes_destroy(&state->buffer);
		key_table_destroy(&state->keys);
		key_file_destroy(&state->more_keys);
	}
}
