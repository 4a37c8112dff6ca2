#include "sql/binder/query.h"

struct error *too_many_joins(void)
{
	return error_new("54000", "a query may join at most %d tables", MAX_JOINED);
}

static void visit_outer_columns(const struct query *query, column_visitor *visit, void *context)
{
	for (size_t i = 0; i < query->outer_columns.count; i++)
		visit(query->outer_columns.items[i], context);
}

void source_visit_columns(const struct source *source, column_visitor *visit, void *context)
{
	/* The other kinds can read only the columns of queries around the one they belong to. */
	if (source->kind == SOURCE_QUERY) {
		visit_outer_columns(source->query, visit, context);
	} else if (source->kind == SOURCE_JOIN) {
		source_visit_columns(source->left, visit, context);
		source_visit_columns(source->right, visit, context);
		expression_visit_columns(source->condition, visit, context);
	}
}
