/* Reading and writing a table's rows on behalf of DDL, which has the table to itself. */
#include "sql/ddl/statements.h"

#define FILLER_BATCH_SIZE (256 * KIB)

static struct error *scan_rows(struct ddl *ddl, const struct relation *table, struct arena *arena,
			       row_visitor *visit, void *context)
{
	struct value *values = ARENA_ARRAY(arena, struct value, table->column_count);
	struct snapshot snapshot = snapshot_take(ddl->transaction);
	struct heap_scan *scan;
	struct row row;

	TRY(heap_scan_open(table->heap, &snapshot, arena, &scan));
	for (;;) {
		TRY(heap_scan_next(scan, &row));
		if (!row.data.data)
			return NULL;
		TRY(row_decode(&table->layout, row.data, table->column_count, values));
		TRY(visit(context, values));
	}
}

struct error *visit_rows(struct ddl *ddl, const struct relation *table, row_visitor *visit,
			 void *context)
{
	struct arena arena = {0};
	struct error *error = scan_rows(ddl, table, &arena, visit, context);

	arena_destroy(&arena);
	return error;
}

static struct error *flush(struct filler *filler)
{
	if (filler->count > 0)
		TRY(heap_insert(filler->table->heap, filler->ddl->transaction, filler->rows,
				filler->count));
	filler->count = 0;
	arena_reset(&filler->arena);
	return NULL;
}

struct error *filler_add(struct filler *filler, const struct value *row)
{
	filler->rows[filler->count++].data =
		row_encode(&filler->arena, &filler->table->layout, row);
	if (filler->count == ARRAY_SIZE(filler->rows) || filler->arena.size > FILLER_BATCH_SIZE)
		return flush(filler);
	return NULL;
}

struct error *filler_end(struct filler *filler, struct error *error)
{
	if (!error)
		error = flush(filler);
	arena_destroy(&filler->arena);
	return error;
}

struct error *evaluator_open(struct ddl *ddl, const struct expression_request *expression,
			     struct evaluator *evaluator)
{
	struct plan_request request;
	struct compiled *compiled = ddl_planning(ddl, &request);
	struct execution *execution;

	*evaluator = (struct evaluator){compiled};
	TRY(plan_expression(&request, expression, &compiled->plan));
	TRY(execution_open(&(struct execution_request){.plan = compiled->plan,
						       .arena = &compiled->arena,
						       .context = &ddl->session->context},
			   &execution));
	evaluator->execution = execution;
	return NULL;
}

void evaluator_close(struct evaluator *evaluator)
{
	if (evaluator->execution)
		execution_close(evaluator->execution);
	compiled_release(evaluator->compiled);
}

struct rewrite {
	const struct relation *old;
	uint32_t column;
	column_source *source;
	void *context;
	struct value *values;
	struct filler filler;
};

static struct error *rewrite_row(void *context, const struct value *old_row)
{
	struct rewrite *rewrite = context;
	const struct relation *table = rewrite->filler.table;
	struct value *computed = &rewrite->values[rewrite->column];

	for (size_t i = 0; i < rewrite->old->column_count; i++)
		rewrite->values[i] = table->columns[i].dropped ? value_null() : old_row[i];
	TRY(rewrite->source(rewrite->context, old_row, computed));
	if (computed->is_null && table->columns[rewrite->column].not_null)
		return error_has_nulls(table, rewrite->column);
	return filler_add(&rewrite->filler, rewrite->values);
}

struct error *rewrite_table(struct ddl *ddl, struct change *table, const struct relation *old,
			    uint32_t column, column_source *source, void *context)
{
	Stored__Object *definition = table->definition;
	struct rewrite rewrite = {
		.old = old,
		.column = column,
		.source = source,
		.context = context,
		.values = ARENA_ARRAY(&ddl->arena, struct value, definition->n_columns),
		.filler.ddl = ddl,
	};

	for (size_t i = 0; i < definition->n_columns; i++)
		definition->columns[i]->missing.len = 0;
	TRY(ddl_new_segment(ddl, &definition->table->segment));
	TRY(ddl_draft(ddl, table, &rewrite.filler.table));
	TRY(filler_end(&rewrite.filler, visit_rows(ddl, old, rewrite_row, &rewrite)));
	return rebuild_indexes(ddl, table);
}
