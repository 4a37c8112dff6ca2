#include "sql/executor/writer.h"

#include "sql/dictionary/violation.h"
#include "sql/executor/index_key.h"
#include "sql/types/text.h"

#define ARENA_SIZE (2 * KIB)
#define BATCH_ROWS 1024
#define BATCH_BYTES (128 * KIB)
#define SHOWN_BYTES 64 /* of each value, in an error's detail */

struct writer *writer_create(struct execution *execution, const struct write *write)
{
	struct arena *arena = execution->arena;
	struct writer *writer = ARENA_NEW(arena, struct writer);

	writer->execution = execution;
	writer->write = write;
	writer->table = write->target->relation;
	writer->row = &execution->slots[write->target->first_column];
	writer->old = arena_alloc(arena, writer->table->column_count * sizeof(struct value));
	writer->context = execution->context;
	writer->context.arena = &writer->arena;
	arena_init_buffer(&writer->arena, arena_alloc(arena, ARENA_SIZE), ARENA_SIZE);
	if (write->command == WRITE_INSERT)
		arena_init_buffer(&writer->batch_arena, arena_alloc(arena, ARENA_SIZE), ARENA_SIZE);
	return writer;
}

void writer_destroy(struct writer *writer)
{
	arena_destroy(&writer->arena);
	arena_destroy(&writer->batch_arena);
	key_set_destroy(&writer->unchanged);
}

static struct error *with_failing_row(struct writer *writer, struct error *error)
{
	struct bytes text = {0};

	for (size_t i = 0; i < writer->table->column_count; i++) {
		const struct column *column = &writer->table->columns[i];

		if (column->dropped)
			continue;

		struct value value =
			writer->row[i].is_null
				? value_string("null")
				: value_to_text(&writer->context, column->type, writer->row[i]);
		size_t size = text_clip(value, SHOWN_BYTES).size;

		bytes_printf(&text, "%s%.*s%s", text.size ? ", " : "", (int)size, value.text,
			     size < value.size ? "..." : "");
	}
	error_detail(error, "Failing row contains (%s).", bytes_text(&text));
	bytes_destroy(&text);
	return error;
}

static struct error *null_refused(const struct relation *table, size_t column)
{
	struct error *error = error_new(
		"23502",
		"null value in column \"%s\" of relation \"%s\" violates not-null constraint",
		table->columns[column].name, table->name);

	return error_of_column(table, column, error);
}

static struct error *check_failed(const struct relation *table, const char *name)
{
	struct error *error =
		error_new("23514", "new row for relation \"%s\" violates check constraint \"%s\"",
			  table->name, name);

	return error_of_constraint(table, name, error);
}

static struct error *check_row(struct writer *writer)
{
	const struct relation *table = writer->table;

	for (size_t i = 0; i < table->column_count; i++) {
		const struct column *column = &table->columns[i];

		if (column->dropped)
			writer->row[i] = value_null();
		else if (column->not_null && writer->row[i].is_null)
			return with_failing_row(writer, null_refused(table, i));
	}
	for (size_t i = 0; i < table->check_count; i++) {
		struct value truth;

		TRY(evaluate_scalar(writer->execution, writer->write->checks[i], &truth));
		if (!truth.is_null && !truth.integer)
			return with_failing_row(writer, check_failed(table, table->checks[i].name));
	}
	return NULL;
}

struct error *writer_compute_insert(struct writer *writer)
{
	for (size_t i = 0; i < writer->table->column_count; i++) {
		const struct expression *assignment = writer->write->assignments[i];

		if (assignment)
			TRY(evaluate(writer->execution, &writer->context, assignment,
				     &writer->row[i]));
	}
	return check_row(writer);
}

static struct error *duplicate_key(struct writer *writer, const struct index *index,
				   const struct value *row)
{
	struct error *error = error_new(
		"23505", "duplicate key value violates unique constraint \"%s\"", index->name);

	return error_detail(error_of_constraint(index->table, index->name, error),
			    "Key %s already exists.",
			    index_key_describe(index, row, &writer->context));
}

struct error *writer_add_entry(struct writer *writer, const struct index *index,
			       struct row_address address, bool *conflicts)
{
	struct index_key key = index_key_of_values(index, writer->row, &writer->arena);
	struct row_address conflict;

	TRY(btree_insert(index->btree, writer->execution->snapshot.transaction, key, address,
			 &writer->arena, &conflict));
	if (conflicts)
		*conflicts = conflict.block != 0;
	else if (conflict.block != 0)
		return duplicate_key(writer, index, writer->row);
	return NULL;
}

static struct error *index_stored_row(struct writer *writer, const struct index *index,
				      struct row row)
{
	struct arena *arena = &writer->batch_arena;
	struct arena_mark mark = arena_mark(arena);
	struct row_address conflict;
	struct index_key key;

	TRY(index_key_of_row(index, row.data, arena, &key));
	TRY(btree_insert(index->btree, writer->execution->snapshot.transaction, key, row.address,
			 arena, &conflict));
	arena_release(arena, mark);
	if (conflict.block == 0)
		return execution_tick(writer->execution);
	TRY(row_decode(&writer->table->layout, row.data, writer->table->column_count, writer->old));
	return duplicate_key(writer, index, writer->old);
}

struct error *writer_report(struct writer *writer, struct slice old, struct slice new)
{
	const struct execution *execution = writer->execution;

	if (!execution->row_written)
		return NULL;
	return execution->row_written(execution->observer, writer->table, old, new);
}

struct error *writer_flush(struct writer *writer)
{
	const struct relation *table = writer->table;

	if (writer->batch_count == 0)
		return NULL;
	TRY(heap_insert(table->heap, writer->execution->snapshot.transaction, writer->batch,
			writer->batch_count));
	for (size_t i = 0; i < writer->batch_count; i++) {
		for (size_t j = 0; j < table->index_count; j++)
			TRY(index_stored_row(writer, &table->indexes[j], writer->batch[i]));
		TRY(writer_report(writer, (struct slice){0}, writer->batch[i].data));
	}
	arena_reset(&writer->batch_arena);
	writer->batch_count = writer->batch_size = 0;
	return NULL;
}

struct error *writer_encode(struct writer *writer, struct arena *arena, struct slice *row)
{
	size_t size = row_encoded_size(&writer->table->layout, writer->row);

	if (size > HEAP_MAX_ROW)
		return error_new("54000", "row is too big: size %zu, maximum size %u", size,
				 HEAP_MAX_ROW);

	uint8_t *data = arena_alloc(arena, size);

	row_encode_into(&writer->table->layout, writer->row, data);
	*row = slice_of(data, size);
	return NULL;
}

struct error *writer_insert(struct writer *writer)
{
	struct row row = {0};

	TRY(writer_encode(writer, &writer->batch_arena, &row.data));
	APPEND(&writer->batch_arena, writer->batch, writer->batch_count, row);
	writer->batch_size += row.data.size;
	if (writer->batch_count == BATCH_ROWS || writer->batch_size >= BATCH_BYTES)
		return writer_flush(writer);
	return NULL;
}

struct error *writer_load(struct writer *writer, struct slice row)
{
	return row_decode(&writer->table->layout, row, writer->table->column_count, writer->row);
}

static bool key_changed(const struct writer *writer, const struct index *index,
			struct expression *const *assignments)
{
	for (size_t i = 0; i < index->column_count; i++) {
		size_t column = index->columns[i].column;

		if (assignments[column] &&
		    value_compare(writer->table->columns[column].type, writer->old[column],
				  writer->row[column]) != 0)
			return true;
	}
	return false;
}

/* Every assignment sees the old row, so the new values wait in `old` and then change places. */
static struct error *assign(struct writer *writer, struct expression *const *assignments)
{
	size_t count = writer->table->column_count;

	for (size_t i = 0; i < count; i++) {
		if (assignments[i])
			TRY(evaluate(writer->execution, &writer->context, assignments[i],
				     &writer->old[i]));
	}
	for (size_t i = 0; i < count; i++) {
		struct value before = writer->row[i];

		if (assignments[i])
			writer->row[i] = writer->old[i];
		writer->old[i] = before;
	}
	return NULL;
}

struct error *writer_update(struct writer *writer, struct expression *const *assignments,
			    const struct snapshot *snapshot, struct row seen,
			    struct row_result *result)
{
	struct row_write write = {.action = ROW_UPDATE, .wait = ROW_WAIT, .seen = seen};
	const struct relation *table = writer->table;

	TRY(assign(writer, assignments));
	TRY(check_row(writer));
	TRY(writer_encode(writer, &writer->arena, &write.replacement));
	TRY(heap_write(table->heap, snapshot, &write, &writer->arena, result));
	if (result->outcome != ROW_DONE)
		return NULL;
	for (size_t i = 0; i < table->index_count; i++) {
		if (key_changed(writer, &table->indexes[i], assignments))
			TRY(writer_add_entry(writer, &table->indexes[i], seen.address, NULL));
	}
	return writer_report(writer, seen.data, write.replacement);
}

static uint64_t address_key(struct row_address address)
{
	return (uint64_t)address.block << 16 | address.slot;
}

struct error *writer_note_if_unchanged(struct writer *writer, struct row_address address)
{
	uint64_t key = address_key(address);

	for (size_t i = 0; i < writer->table->column_count; i++) {
		if (!value_identical(writer->old[i], writer->row[i]))
			return NULL;
	}
	return key_set_add(&writer->unchanged, slice_of(&key, sizeof(key)));
}

struct error *writer_has_noted(struct writer *writer, struct row_address address, bool *found)
{
	uint64_t key = address_key(address);

	return key_set_has(&writer->unchanged, slice_of(&key, sizeof(key)), found);
}
