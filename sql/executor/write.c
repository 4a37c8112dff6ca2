/*
 * The nodes that write and lock rows, and READ COMMITTED's rule for a row that has changed since
 * the snapshot: if none of the columns by which the statement found it has changed, the statement
 * goes on with the row as it is now. If one has, or the row is gone, it must be restarted.
 */
#include "sql/executor/writer.h"

/* Unwinds the iterators. execution_next then drops the error. */
static struct error *ask_for_restart(struct execution *execution)
{
	execution->needs_restart = true;
	return error_new("40001", "a row changed, and the statement must be restarted");
}

static struct error *check_search_holds(struct execution *execution, const struct source *source,
					struct slice seen, struct slice current)
{
	const struct slot_use *uses = &execution->statement->slots[source->first_column];
	struct arena_mark mark = arena_mark(&execution->scratch);
	size_t count = source->column_count;
	struct value *before = ARENA_ARRAY(&execution->scratch, struct value, 2 * count);
	struct value *after = before + count;

	TRY(row_decode(&source->relation->layout, seen, count, before));
	TRY(row_decode(&source->relation->layout, current, count, after));
	for (size_t i = 0; i < count; i++) {
		if (uses[i].is_searched && !value_identical(before[i], after[i]))
			return ask_for_restart(execution);
	}
	arena_release(&execution->scratch, mark);
	return NULL;
}

/* Passes ROW_CHANGED only where the statement may go on with the current row. */
static struct error *judge_outcome(struct execution *execution, const struct source *source,
				   struct row seen, const struct row_result *result)
{
	if (execution->lock_only)
		return NULL;
	if (result->outcome == ROW_GONE)
		return ask_for_restart(execution);
	if (result->outcome == ROW_CHANGED)
		return check_search_holds(execution, source, seen.data, result->current);
	return NULL;
}

struct write_iterator {
	struct iterator base;
	struct writer *writer;
	struct value *as_read; /* the target's slots, which a join below may need again */
	bool must_restore;
};

static struct error *write_start(struct iterator *iterator)
{
	struct write_iterator *write = (struct write_iterator *)iterator;
	struct execution *execution = iterator->execution;

	write->writer = writer_create(execution, iterator->node->query->write);
	write->as_read = arena_alloc(execution->arena,
				     write->writer->table->column_count * sizeof(struct value));
	return start_input(iterator);
}

static struct error *insert_row(struct writer *writer, bool *has_written)
{
	*has_written = !writer->execution->lock_only;
	if (!*has_written)
		return NULL;
	TRY(writer_compute_insert(writer));
	return writer->write->conflict ? writer_upsert(writer, has_written) : writer_insert(writer);
}

static struct error *change_row(struct writer *writer, bool *has_written)
{
	struct execution *execution = writer->execution;
	const struct write *write = writer->write;
	struct row_write request = {.action = execution->lock_only ? ROW_LOCK : ROW_DELETE,
				    .wait = ROW_WAIT,
				    .seen = row_in_slots(execution, write->target)};
	struct row_result result;

	do {
		TRY(writer_load(writer, request.seen.data));
		if (write->command == WRITE_UPDATE && !execution->lock_only)
			TRY(writer_update(writer, write->assignments, &execution->snapshot,
					  request.seen, &result));
		else
			TRY(heap_write(writer->table->heap, &execution->snapshot, &request,
				       &writer->arena, &result));
		TRY(judge_outcome(execution, write->target, request.seen, &result));
		if (result.outcome == ROW_CHANGED)
			request.seen.data = result.current;
	} while (result.outcome == ROW_CHANGED && !execution->lock_only);
	*has_written = result.outcome == ROW_DONE && !execution->lock_only;
	if (*has_written && write->command == WRITE_DELETE)
		return writer_report(writer, request.seen.data, (struct slice){0});
	return NULL;
}

static struct error *update_joined_row(struct writer *writer, bool *has_written)
{
	struct row_address address = row_in_slots(writer->execution, writer->write->target).address;
	bool was_visited;

	*has_written = false;
	TRY(writer_has_noted(writer, address, &was_visited));
	if (was_visited)
		return NULL;
	TRY(change_row(writer, has_written));
	return *has_written ? writer_note_if_unchanged(writer, address) : NULL;
}

static struct error *write_next(struct iterator *iterator, bool *found)
{
	struct write_iterator *write = (struct write_iterator *)iterator;
	struct writer *writer = write->writer;
	size_t row_size = writer->table->column_count * sizeof(struct value);

	do {
		if (write->must_restore)
			memcpy(writer->row, write->as_read, row_size);
		TRY(next_input(iterator, found));
		if (!*found)
			return writer_flush(writer);
		arena_reset(&writer->arena);
		if (writer->write->command == WRITE_INSERT) {
			TRY(insert_row(writer, found));
			continue;
		}
		memcpy(write->as_read, writer->row, row_size);
		write->must_restore = true;
		if (writer->write->command == WRITE_UPDATE &&
		    iterator->node->query->from != writer->write->target)
			TRY(update_joined_row(writer, found));
		else
			TRY(change_row(writer, found));
	} while (!*found);
	return NULL;
}

static void write_close(struct iterator *iterator)
{
	writer_destroy(((struct write_iterator *)iterator)->writer);
}

const struct iterator_methods write_methods = {.size = sizeof(struct write_iterator),
					       .start = write_start,
					       .next = write_next,
					       .close = write_close};

struct lock {
	struct iterator base;
	struct value *as_read; /* the input's slots, if a newer row has been put in them */
};

static struct error *lock_start(struct iterator *iterator)
{
	((struct lock *)iterator)->as_read = NULL;
	return start_input(iterator);
}

static struct error *show_current_row(struct lock *lock, const struct source *source,
				      struct slice row)
{
	struct value *slots = lock->base.execution->slots;
	struct slot_list input = lock->base.node->input->slots;

	if (!lock->as_read) {
		lock->as_read = ARENA_ARRAY(&lock->base.arena, struct value, input.count);
		for (size_t i = 0; i < input.count; i++)
			lock->as_read[i] = slots[input.items[i]];
	}
	return row_decode(&source->relation->layout, row, source->column_count,
			  &slots[source->first_column]);
}

static struct error *lock_rows(struct lock *lock, bool *has_locked)
{
	struct execution *execution = lock->base.execution;
	const struct query *query = lock->base.node->query;

	*has_locked = true;
	for (size_t i = 0; i < query->locked_count && *has_locked; i++) {
		const struct source *source = query->locked[i];
		struct row_write request = {.action = ROW_LOCK,
					    .wait = query->lock_wait,
					    .seen = row_in_slots(execution, source)};
		struct row_result result;

		TRY(heap_write(source->relation->heap, &execution->snapshot, &request,
			       &lock->base.arena, &result));
		*has_locked = result.outcome == ROW_DONE || result.outcome == ROW_CHANGED;
		if (*has_locked || query->lock_wait != ROW_SKIP)
			TRY(judge_outcome(execution, source, request.seen, &result));
		if (result.outcome == ROW_CHANGED)
			TRY(show_current_row(lock, source, result.current));
	}
	for (size_t i = 0; *has_locked && lock->as_read && i < query->column_count; i++)
		TRY(evaluate(execution, &lock->base.context, query->outputs[i].expression,
			     &execution->slots[query->first_output + i]));
	return NULL;
}

static struct error *lock_next(struct iterator *iterator, bool *found)
{
	struct lock *lock = (struct lock *)iterator;
	struct slot_list input = iterator->node->input->slots;

	do {
		for (size_t i = 0; lock->as_read && i < input.count; i++)
			iterator->execution->slots[input.items[i]] = lock->as_read[i];
		lock->as_read = NULL;
		arena_reset(&iterator->arena);
		TRY(next_input(iterator, found));
		if (!*found)
			return NULL;
		TRY(lock_rows(lock, found));
	} while (!*found);
	return NULL;
}

const struct iterator_methods lock_methods = {
	.size = sizeof(struct lock), .start = lock_start, .next = lock_next};
