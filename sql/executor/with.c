/* The queries of a WITH clause. Each is run only as far as its readers have read. */
#include "sql/executor/internal.h"
#include "sql/executor/key_set.h"
#include "sql/types/key.h"

struct table_state {
	struct spool rows;
	struct bytes buffer;
	bool has_started;
	bool has_ended;
	struct spool work; /* of a recursion: the rows of its last round */
};

static struct table_state *state_of(struct execution *execution, const struct common_table *table)
{
	struct table_state **state = &execution->tables[table->number];

	if (!*state) {
		*state = ARENA_NEW(execution->arena, struct table_state);
		(*state)->rows.memory = (*state)->work.memory = work_memory();
	}
	return *state;
}

static struct error *store_next_row(struct execution *execution, const struct common_table *table)
{
	struct table_state *state = state_of(execution, table);
	const struct query *query = table->query;
	bool found;

	if (!state->has_started)
		TRY(node_start(execution, table->plan));
	state->has_started = true;
	TRY(node_next(execution, table->plan, &found));
	state->has_ended = !found;
	if (!found || table->references == 0)
		return NULL;
	TRY(pack_values(&execution->slots[query->first_output], query->column_count,
			&state->buffer));
	return spool_append(&state->rows, (struct record){.row = bytes_slice(&state->buffer)});
}

struct error *finish_writing_tables(struct execution *execution)
{
	for (size_t i = 0; i < execution->statement->table_count; i++) {
		const struct common_table *table = execution->statement->tables[i];

		while (table->query->write && !state_of(execution, table)->has_ended)
			TRY(store_next_row(execution, table));
	}
	return NULL;
}

void close_tables(struct execution *execution)
{
	for (size_t i = 0; i < execution->statement->table_count; i++) {
		struct table_state *state = execution->tables[i];

		if (!state)
			continue;
		spool_destroy(&state->rows);
		spool_destroy(&state->work);
		bytes_destroy(&state->buffer);
	}
}

static struct error *with_start(struct iterator *iterator)
{
	const struct query *query = iterator->node->query;

	for (size_t i = 0; i < query->table_count; i++) {
		struct table_state *state = iterator->execution->tables[query->tables[i]->number];

		if (state && query->tables[i]->query->outer_columns.count > 0) {
			spool_clear(&state->rows);
			state->has_started = state->has_ended = false;
		}
	}
	return start_input(iterator);
}

const struct iterator_methods with_methods = {
	.size = sizeof(struct iterator), .start = with_start, .next = next_input};

struct spool_scan {
	struct iterator base;
	struct spool_reader reader;
};

static struct error *spool_scan_start(struct iterator *iterator)
{
	struct table_state *state = state_of(iterator->execution, iterator->node->source->table);

	spool_reader_start(&((struct spool_scan *)iterator)->reader,
			   iterator->node->kind == NODE_WORK_SCAN ? &state->work : &state->rows);
	return NULL;
}

static struct error *spool_scan_next(struct iterator *iterator, bool *found)
{
	const struct source *source = iterator->node->source;
	struct record record;

	TRY(spool_read(&((struct spool_scan *)iterator)->reader, &record, found));
	if (*found)
		unpack_values(&iterator->execution->slots[source->first_column],
			      source->column_count, record.row);
	return NULL;
}

static struct error *with_scan_next(struct iterator *iterator, bool *found)
{
	const struct common_table *table = iterator->node->source->table;

	TRY(spool_scan_next(iterator, found));
	if (*found || state_of(iterator->execution, table)->has_ended)
		return NULL;
	TRY(store_next_row(iterator->execution, table));
	return spool_scan_next(iterator, found);
}

static void spool_scan_close(struct iterator *iterator)
{
	spool_reader_destroy(&((struct spool_scan *)iterator)->reader);
}

const struct iterator_methods with_scan_methods = {.size = sizeof(struct spool_scan),
						   .start = spool_scan_start,
						   .next = with_scan_next,
						   .close = spool_scan_close};

const struct iterator_methods work_scan_methods = {.size = sizeof(struct spool_scan),
						   .start = spool_scan_start,
						   .next = spool_scan_next,
						   .close = spool_scan_close};

struct recursion {
	struct iterator base;
	const struct node *term; /* the one being read */
	struct spool found;	 /* in this round */
	struct key_set seen;	 /* for UNION without ALL */
};

static struct error *recursion_start(struct iterator *iterator)
{
	struct recursion *recursion = (struct recursion *)iterator;

	recursion->term = iterator->node->input;
	recursion->found.memory = work_memory();
	spool_clear(&recursion->found);
	key_set_destroy(&recursion->seen);
	return start_input(iterator);
}

static struct error *start_round(struct recursion *recursion)
{
	const struct node *node = recursion->base.node;
	struct table_state *state =
		state_of(recursion->base.execution, node->source->set.recursion);
	struct spool used = state->work;

	state->work = recursion->found;
	recursion->found = used;
	spool_clear(&recursion->found);
	recursion->term = node->second;
	return node_start(recursion->base.execution, node->second);
}

static struct error *check_is_new(struct recursion *recursion, bool *is_new)
{
	struct iterator *base = &recursion->base;
	const struct source *source = base->node->source;
	bool is_known;

	base->key.size = 0;
	for (size_t i = 0; i < source->column_count; i++)
		key_append(&base->key, source->set.columns[0][i]->type,
			   base->execution->slots[source->first_column + i], 0);
	TRY(key_set_has(&recursion->seen, bytes_slice(&base->key), &is_known));
	*is_new = !is_known;
	return is_known ? NULL : key_set_add(&recursion->seen, bytes_slice(&base->key));
}

static struct error *recursion_next(struct iterator *iterator, bool *found)
{
	struct recursion *recursion = (struct recursion *)iterator;

	do {
		TRY(node_next(iterator->execution, recursion->term, found));
		if (!*found && spool_size(&recursion->found) == 0)
			return NULL;
		if (!*found)
			TRY(start_round(recursion));
		else if (!iterator->node->source->set.all)
			TRY(check_is_new(recursion, found));
	} while (!*found);
	return spool_slots(iterator->execution, &recursion->found, recursion->term->slots,
			   &iterator->row);
}

static void recursion_close(struct iterator *iterator)
{
	spool_destroy(&((struct recursion *)iterator)->found);
	key_set_destroy(&((struct recursion *)iterator)->seen);
}

const struct iterator_methods recursion_methods = {.size = sizeof(struct recursion),
						   .start = recursion_start,
						   .next = recursion_next,
						   .close = recursion_close};
