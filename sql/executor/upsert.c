/*
 * INSERT ... ON CONFLICT. A conflict is with the newest committed row, whatever the statement's
 * snapshot sees. Whenever another transaction gets in between two steps, it all begins again.
 */
#include "sql/executor/index_key.h"
#include "sql/executor/writer.h"

enum attempt {
	ATTEMPT_AGAIN,
	ATTEMPT_WROTE,
	ATTEMPT_PASSED, /* nothing was to be written */
};

static struct error *find_conflict(struct writer *writer, const struct snapshot *now,
				   struct row *row)
{
	const struct on_conflict *conflict = writer->write->conflict;

	*row = (struct row){0};
	for (size_t i = 0; i < conflict->arbiter_count && !row->data.data; i++) {
		const struct index *index = conflict->arbiters[i];
		struct index_key key = index_key_of_values(index, writer->row, &writer->arena);
		struct btree_range range = {.low = {key.bytes},
					    .high = {key.bytes},
					    .intent = conflict->assignments ? READ_TO_WRITE
									    : READ_ONLY};

		if (!key.may_repeat)
			TRY(btree_scan_next(
				btree_scan_open(index->btree, now, &range, &writer->arena),
				&writer->arena, row));
	}
	return NULL;
}

static bool is_arbiter(const struct on_conflict *conflict, const struct index *index)
{
	for (size_t i = 0; i < conflict->arbiter_count; i++) {
		if (conflict->arbiters[i] == index)
			return true;
	}
	return false;
}

/* The index waits for whoever has the key pending. If that commits, the insert is taken back. */
static struct error *try_insert(struct writer *writer, enum attempt *attempt)
{
	struct transaction *transaction = writer->execution->snapshot.transaction;
	const struct on_conflict *conflict = writer->write->conflict;
	const struct relation *table = writer->table;
	savepoint before = transaction_savepoint(transaction);
	struct row row = {0};
	bool conflicts = false;

	TRY(writer_encode(writer, &writer->arena, &row.data));
	TRY(heap_insert(table->heap, transaction, &row, 1));
	for (size_t i = 0; i < conflict->arbiter_count && !conflicts; i++)
		TRY(writer_add_entry(writer, conflict->arbiters[i], row.address, &conflicts));
	if (conflicts)
		return transaction_rollback_to(transaction, before);
	for (size_t i = 0; i < table->index_count; i++) {
		if (!is_arbiter(conflict, &table->indexes[i]))
			TRY(writer_add_entry(writer, &table->indexes[i], row.address, NULL));
	}
	*attempt = ATTEMPT_WROTE;
	return writer_report(writer, (struct slice){0}, row.data);
}

/* Whether the snapshot sees the row just as it is. */
static struct error *sees_row(struct writer *writer, struct snapshot snapshot, struct row row,
			      bool *sees)
{
	struct row seen;

	TRY(heap_fetch(writer->table->heap, &snapshot, row.address, READ_ONLY, &writer->arena,
		       &seen));
	*sees = seen.data.data && slice_equal(seen.data, row.data);
	return NULL;
}

static struct error *check_serializable(struct writer *writer, struct row row)
{
	const struct snapshot *statement = &writer->execution->snapshot;
	bool sees = true;

	if (statement->repeatable)
		TRY(sees_row(writer, snapshot_repeat(statement->transaction, statement->scn), row,
			     &sees));
	if (!sees)
		return error_new("40001", "could not serialize access due to concurrent update");
	return NULL;
}

static struct error *affected_twice(void)
{
	return error_hint(
		error_new("21000", "ON CONFLICT DO UPDATE command cannot affect row a second time"),
		"Ensure that no rows proposed for insertion within the same command have duplicate "
		"constrained values.");
}

static struct error *try_update(struct writer *writer, struct snapshot now, struct row row,
				enum attempt *attempt)
{
	struct execution *execution = writer->execution;
	const struct on_conflict *conflict = writer->write->conflict;
	struct row_write lock = {.action = ROW_LOCK, .wait = ROW_WAIT, .seen = row};
	struct row_result result;
	bool applies, was_written;

	/* From here on, what this statement has written is unseen again. */
	now.own_changes = execution->snapshot.own_changes;
	TRY(sees_row(writer, now, row, &applies));
	TRY(writer_has_noted(writer, row.address, &was_written));
	if (!applies || was_written)
		return affected_twice();
	if (execution->snapshot.repeatable)
		now = execution->snapshot;
	TRY(heap_write(writer->table->heap, &now, &lock, &writer->arena, &result));
	if (result.outcome == ROW_ALREADY_WRITTEN)
		return affected_twice();
	if (result.outcome != ROW_DONE)
		return NULL;
	memcpy(&execution->slots[conflict->excluded], writer->row,
	       writer->table->column_count * sizeof(struct value));
	TRY(writer_load(writer, row.data));
	TRY(test_condition(execution, conflict->condition, &applies));
	*attempt = applies ? ATTEMPT_WROTE : ATTEMPT_PASSED;
	if (!applies)
		return NULL;
	TRY(writer_update(writer, conflict->assignments, &now, row, &result));
	if (result.outcome != ROW_DONE)
		return error_new("XX000", "a locked row has changed");
	return writer_note_if_unchanged(writer, row.address);
}

static struct error *try_upsert(struct writer *writer, enum attempt *attempt)
{
	struct snapshot now = snapshot_take(writer->execution->snapshot.transaction);
	struct row row;

	TRY(find_conflict(writer, &now, &row));
	if (!row.data.data)
		return try_insert(writer, attempt);
	TRY(check_serializable(writer, row));
	if (writer->write->conflict->assignments)
		return try_update(writer, now, row, attempt);
	*attempt = ATTEMPT_PASSED;
	return NULL;
}

struct error *writer_upsert(struct writer *writer, bool *has_written)
{
	struct arena_mark mark = arena_mark(&writer->arena);
	enum attempt attempt = ATTEMPT_AGAIN;

	for (;;) {
		TRY(try_upsert(writer, &attempt));
		if (attempt != ATTEMPT_AGAIN)
			break;
		arena_release(&writer->arena, mark);
		TRY(yield_and_check());
	}
	*has_written = attempt == ATTEMPT_WROTE;
	return NULL;
}
