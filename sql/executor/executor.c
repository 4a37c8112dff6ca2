#include "sql/executor/executor.h"

#include "sql/executor/writer.h"

#define SCRATCH_SIZE 512

static struct error *read_text(const struct call_context *context, const struct input *input,
			       struct slice text, struct value *value)
{
	if (input->type == TYPE_UNKNOWN) {
		*value = value_bytes(text.data, text.size);
		return text_validate(text.data, text.size);
	}
	return value_from_text(context, input->type, input->typmod, (const char *)text.data,
			       text.size, value);
}

static struct error *read_literal(const struct call_context *context, const struct input *input,
				  const struct shape *shape, struct value *value)
{
	const struct literal *literal = &shape->literals[input->index];
	struct slice text = literal->text;

	if (literal->kind == LITERAL_INTEGER || literal->kind == LITERAL_BIGINT) {
		*value = value_integer(input->negated ? -literal->integer : literal->integer);
		return NULL;
	}
	if (input->negated)
		text = slice_of_text(arena_printf(context->arena, "-%.*s", (int)text.size,
						  (const char *)text.data));

	struct error *error = read_text(context, input, text, value);

	return error ? error_at_location(error, shape->text, literal->location) : NULL;
}

static struct error *fill_inputs(const struct execution_request *request, struct value *slots)
{
	const struct statement *statement = &request->plan->program->statement;
	struct call_context context = *request->context;

	context.arena = request->arena;
	for (size_t i = 0; i < statement->input_count; i++) {
		const struct input *input = statement->inputs[i];
		struct value *value = &slots[input->slot];

		if (input->kind == INPUT_PARAMETER)
			*value = request->parameters[input->index];
		else if (input->kind == INPUT_LITERAL)
			TRY(read_literal(&context, input, request->shape, value));
		else
			TRY(read_text(&context, input, slice_of(input->text.data, input->text.size),
				      value));
	}
	return NULL;
}

#define POINTERS(arena, type, count) ((count) ? ARENA_ARRAY(arena, type *, count) : NULL)

struct error *execution_open(const struct execution_request *request, struct execution **execution)
{
	const struct program *program = request->plan->program;
	const struct statement *statement = &program->statement;
	struct arena *arena = request->arena;
	struct value *slots = ARENA_ARRAY(arena, struct value, statement->slot_count);

	TRY(fill_inputs(request, slots));

	struct execution *opened = arena_alloc(arena, sizeof(*opened));

	*opened = (struct execution){
		.plan = request->plan,
		.statement = statement,
		.arena = arena,
		.snapshot = request->snapshot,
		.slots = slots,
		.context = *request->context,
		.iterators = POINTERS(arena, struct iterator, program->node_count),
		.subqueries = POINTERS(arena, struct subquery_state, statement->subquery_count),
		.tables = POINTERS(arena, struct table_state, statement->table_count),
		.virtuals = POINTERS(arena, struct virtual_rows, statement->virtual_count),
		.row_written = request->row_written,
		.observer = request->observer,
		.lock_only = request->lock_only,
	};
	opened->context.arena = &opened->scratch;
	arena_init_buffer(&opened->scratch, arena_alloc(arena, SCRATCH_SIZE), SCRATCH_SIZE);
	if (request->plan->command == PLAN_LOAD)
		opened->loader = writer_create(opened, statement->query->write);
	*execution = opened;
	return NULL;
}

static struct value *outputs_of(struct execution *execution)
{
	return &execution->slots[execution->statement->query->first_output];
}

static struct error *keep_result(struct execution *execution)
{
	struct bytes *row = &execution->result_row;

	TRY(pack_values(outputs_of(execution), execution->plan->column_count, row));
	execution->results.memory = work_memory();
	return spool_append(&execution->results, (struct record){.row = bytes_slice(row)});
}

static struct error *run_to_end(struct execution *execution)
{
	const struct plan *plan = execution->plan;
	bool keeps_rows =
		plan->returns_rows && plan->command != PLAN_EXPLAIN && !execution->lock_only;
	bool found;

	TRY(node_start(execution, plan->program->root));
	for (;;) {
		TRY(node_next(execution, plan->program->root, &found));
		if (!found)
			return finish_writing_tables(execution);
		execution->row_count += plan->command != PLAN_SELECT;
		if (keeps_rows)
			TRY(keep_result(execution));
	}
}

static bool runs_at_once(const struct plan *plan)
{
	return plan->writes || plan->command == PLAN_EXPLAIN;
}

static struct error *start(struct execution *execution)
{
	const struct plan *plan = execution->plan;

	execution->has_started = true;
	if (!runs_at_once(plan))
		return node_start(execution, plan->program->root);

	struct error *error = plan->command == PLAN_EXPLAIN ? explain_plan(execution, run_to_end)
							    : run_to_end(execution);

	if (execution->needs_restart) {
		error_free(error);
		error = NULL;
	}
	execution->has_ended =
		execution->needs_restart || execution->lock_only || !plan->returns_rows;
	spool_reader_start(&execution->result_reader, &execution->results);
	return error;
}

static struct error *next_kept_row(struct execution *execution, struct value *row, bool *found)
{
	struct record record;

	TRY(spool_read(&execution->result_reader, &record, found));
	if (*found)
		unpack_values(row, execution->plan->column_count, record.row);
	return execution_tick(execution);
}

struct error *execution_next(struct execution *execution, const struct value **row)
{
	const struct plan *plan = execution->plan;
	struct value *values =
		plan->command == PLAN_EXPLAIN ? &execution->explained_line : outputs_of(execution);
	bool found = false;

	*row = NULL;
	if (!execution->has_started)
		TRY(start(execution));
	if (execution->has_ended)
		return NULL;
	TRY(runs_at_once(plan) ? next_kept_row(execution, values, &found)
			       : node_next(execution, plan->program->root, &found));
	execution->has_ended = !found;
	execution->row_count += found && plan->command == PLAN_SELECT;
	*row = found ? values : NULL;
	return NULL;
}

bool execution_needs_restart(const struct execution *execution)
{
	return execution->needs_restart;
}

uint64_t execution_row_count(const struct execution *execution)
{
	return execution->row_count;
}

void execution_close(struct execution *execution)
{
	close_iterators(execution);
	close_subqueries(execution);
	close_tables(execution);
	if (execution->loader)
		writer_destroy(execution->loader);
	if (runs_at_once(execution->plan)) {
		spool_destroy(&execution->results);
		spool_reader_destroy(&execution->result_reader);
		bytes_destroy(&execution->result_row);
	}
	arena_destroy(&execution->scratch);
}

static void fill_source(struct execution *execution, const struct value *values)
{
	const struct source *source = execution->statement->query->from;

	if (source && source->column_count > 0)
		memcpy(&execution->slots[source->first_column], values,
		       source->column_count * sizeof(*values));
}

struct error *execution_evaluate(struct execution *execution, const struct value *row,
				 struct value *result)
{
	arena_reset(&execution->scratch);
	fill_source(execution, row);
	return evaluate(execution, &execution->context,
			execution->statement->query->outputs[0].expression, result);
}

struct error *execution_load(struct execution *execution, const struct value *values)
{
	arena_reset(&execution->loader->arena);
	fill_source(execution, values);
	TRY(execution_tick(execution));
	TRY(writer_compute_insert(execution->loader));
	execution->row_count++;
	return writer_insert(execution->loader);
}

struct error *execution_load_finish(struct execution *execution)
{
	return writer_flush(execution->loader);
}
