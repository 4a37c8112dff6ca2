/* OFFSET and LIMIT. */
#include "sql/executor/internal.h"

struct limit {
	struct iterator base;
	uint64_t to_skip;
	uint64_t left;
	struct bytes last_key; /* WITH TIES: that of the last row within the count */
};

static struct error *evaluate_count(struct execution *execution,
				    const struct expression *expression, const char *clause,
				    const char *sqlstate, uint64_t *count)
{
	struct value value = value_null();

	if (expression)
		TRY(evaluate_scalar(execution, expression, &value));
	if (value.is_null)
		return NULL;
	if (value.integer < 0)
		return error_new(sqlstate, "%s must not be negative", clause);
	*count = (uint64_t)value.integer;
	return NULL;
}

struct error *evaluate_limits(struct execution *execution, const struct expression *offset,
			      const struct expression *limit, uint64_t *skipped, uint64_t *count)
{
	*skipped = 0;
	*count = UINT64_MAX;
	TRY(evaluate_count(execution, offset, "OFFSET", "2201X", skipped));
	return evaluate_count(execution, limit, "LIMIT", "2201W", count);
}

static struct error *limit_start(struct iterator *iterator)
{
	struct limit *limit = (struct limit *)iterator;
	const struct query *query = iterator->node->query;

	limit->last_key.size = 0;
	TRY(evaluate_limits(iterator->execution, query->offset, query->limit, &limit->to_skip,
			    &limit->left));
	return limit->left > 0 ? start_input(iterator) : NULL;
}

static struct error *encode_tie_key(struct iterator *iterator, struct bytes *key)
{
	const struct query *query = iterator->node->query;

	key->size = 0;
	return append_sort_keys(iterator->execution,
				(struct sort_list){query->order.items, query->tie_keys}, key);
}

static struct error *limit_next(struct iterator *iterator, bool *found)
{
	struct limit *limit = (struct limit *)iterator;

	*found = false;
	if (limit->left == 0 && limit->last_key.size == 0)
		return NULL;
	for (;; limit->to_skip--) {
		TRY(next_input(iterator, found));
		if (!*found)
			return NULL;
		if (limit->to_skip == 0)
			break;
	}
	if (limit->left > 0)
		return --limit->left == 0 ? encode_tie_key(iterator, &limit->last_key) : NULL;
	TRY(encode_tie_key(iterator, &iterator->key));
	*found = slice_equal(bytes_slice(&iterator->key), bytes_slice(&limit->last_key));
	return NULL;
}

static void limit_close(struct iterator *iterator)
{
	bytes_destroy(&((struct limit *)iterator)->last_key);
}

const struct iterator_methods limit_methods = {.size = sizeof(struct limit),
					       .start = limit_start,
					       .next = limit_next,
					       .close = limit_close};
