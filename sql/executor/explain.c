/* EXPLAIN and EXPLAIN ANALYZE. */
#include <inttypes.h>

#include "common/statistics.h"
#include "common/task.h"
#include "sql/catalog/pings.h"
#include "sql/executor/internal.h"
#include "sql/types/key.h"

#define INDENT 6

struct explainer {
	struct execution *execution;
	struct bytes line;
	int margin; /* of the current node's details */
};

static const struct {
	enum statistic statistic;
	const char *label;
} counters[] = {
	{STAT_CONSISTENT_GETS, "Consistent Gets"},
	{STAT_DB_BLOCK_GETS, "Current Gets"},
	{STAT_PHYSICAL_READS, "Blocks Read"},
	{STAT_GC_CR_RECEIVED, "CR Blocks Received"},
	{STAT_GC_GETS, "Global Cache Gets"},
	{STAT_GC_CONVERTS, "Global Cache Converts"},
	{STAT_TEMPORARY_BYTES, "Temporary Bytes Written"},
};

static struct error *end_line(struct explainer *explainer)
{
	struct execution *execution = explainer->execution;
	struct value line = value_bytes(explainer->line.data, explainer->line.size);

	TRY(pack_values(&line, 1, &execution->result_row));
	explainer->line.size = 0;
	return spool_append(&execution->results,
			    (struct record){.row = bytes_slice(&execution->result_row)});
}

static void begin_detail(struct explainer *explainer, const char *label)
{
	bytes_printf(&explainer->line, "%*s%s: ", explainer->margin, "", label);
}

static void add_expression(struct explainer *explainer, const char *before,
			   const struct expression *expression)
{
	bytes_append_text(&explainer->line, before);
	describe_expression(explainer->execution, expression, &explainer->line);
}

static struct error *show_expressions(struct explainer *explainer, const char *label,
				      struct expression *const *expressions, size_t count)
{
	if (count == 0 || !expressions[0])
		return NULL;
	begin_detail(explainer, label);
	for (size_t i = 0; i < count; i++)
		add_expression(explainer, i ? ", " : "", expressions[i]);
	return end_line(explainer);
}

static struct error *show_sort_keys(struct explainer *explainer, struct sort_list keys)
{
	static const char *const orders[] = {
		[0] = "",
		[KEY_DESCENDING] = " DESC NULLS LAST",
		[KEY_NULLS_FIRST] = " NULLS FIRST",
		[KEY_DESCENDING | KEY_NULLS_FIRST] = " DESC",
	};

	begin_detail(explainer, "Sort Key");
	for (size_t i = 0; i < keys.count; i++) {
		add_expression(explainer, i ? ", " : "", keys.items[i].expression);
		bytes_append_text(&explainer->line, orders[keys.items[i].order]);
	}
	return end_line(explainer);
}

static struct error *show_range(struct explainer *explainer, const struct index_range *range)
{
	const struct expression null = {
		.kind = EXPRESSION_CONSTANT, .type = TYPE_TEXT, .constant = value_null()};
	const struct {
		const char *operation;
		const struct expression *value;
	} last[] = {
		{" = ANY ", range->list},
		{range->low.exclusive ? " > " : " >= ", range->low.value},
		{range->high.exclusive ? " < " : " <= ", range->high.value},
		{" starts like ", range->pattern},
		{" IS ", range->is_null ? &null : NULL},
	};
	size_t equal = range->equal.count;
	size_t shown = 0;

	for (size_t i = 0; i < equal + ARRAY_SIZE(last); i++) {
		const struct expression *value =
			i < equal ? range->equal.items[i] : last[i - equal].value;

		if (!value)
			continue;
		if (shown++ == 0)
			begin_detail(explainer, "Index Cond");
		bytes_printf(
			&explainer->line, "%s%s", shown > 1 ? " AND " : "",
			range->index->table->columns[range->index->columns[MIN(i, equal)].column]
				.name);
		add_expression(explainer, i < equal ? " = " : last[i - equal].operation, value);
	}
	return shown ? end_line(explainer) : NULL;
}

static struct error *show_join(struct explainer *explainer, const struct join_node *join)
{
	if (join->keys[0].count > 0) {
		begin_detail(explainer, "Hash Cond");
		for (size_t i = 0; i < join->keys[0].count; i++) {
			add_expression(explainer, i ? " AND " : "", join->keys[0].items[i]);
			add_expression(explainer, " = ", join->keys[1].items[i]);
		}
		TRY(end_line(explainer));
	}
	return show_expressions(explainer, "Join Filter", &join->condition, 1);
}

static struct error *show_details(struct explainer *explainer, const struct node *node)
{
	if (node->kind == NODE_INDEX_SCAN)
		TRY(show_range(explainer, &node->scan.range));
	else if (node->kind == NODE_LOOP_JOIN || node->kind == NODE_HASH_JOIN)
		TRY(show_join(explainer, &node->join));
	else if (node->kind == NODE_SORT)
		TRY(show_sort_keys(explainer, node->sort.keys));
	else if (node->kind == NODE_AGGREGATE)
		TRY(show_expressions(explainer, "Group Key", node->aggregate.keys.items,
				     node->aggregate.keys.count));
	return show_expressions(explainer, "Filter", &node->filter, 1);
}

static void name_relation(struct bytes *line, const struct source *source)
{
	bytes_printf(line, " on %s", source->relation->name);
	if (strcmp(source->alias, source->relation->name) != 0)
		bytes_printf(line, " %s", source->alias);
}

static const char *kind_name(const struct node *node)
{
	static const char *const names[NODE_KIND_COUNT] = {
		[NODE_ONE_ROW] = "Result",
		[NODE_TABLE_SCAN] = "Seq Scan",
		[NODE_INDEX_SCAN] = "Index Scan",
		[NODE_VIRTUAL_SCAN] = "Virtual Scan",
		[NODE_VALUES] = "Values Scan",
		[NODE_WITH] = "With",
		[NODE_WITH_SCAN] = "CTE Scan",
		[NODE_RECURSION] = "Recursive Union",
		[NODE_WORK_SCAN] = "WorkTable Scan",
		[NODE_APPEND] = "Append",
		[NODE_PROJECT] = "Project",
		[NODE_EXPAND] = "ProjectSet",
		[NODE_SORT] = "Sort",
		[NODE_WINDOW] = "WindowAgg",
		[NODE_LOCK] = "LockRows",
		[NODE_LIMIT] = "Limit",
	};
	static const char *const writes[] = {"Insert", "Update", "Delete"};

	switch (node->kind) {
	case NODE_LOOP_JOIN:
		return "Nested Loop";
	case NODE_HASH_JOIN:
		return node->join.keys[0].count ? "Hash" : "Materialized Loop";
	case NODE_AGGREGATE:
		return node->aggregate.is_total ? "Aggregate" : "HashAggregate";
	case NODE_RUNS:
		return node->runs.set ? "SetOp" : "Unique";
	case NODE_WRITE:
		return writes[node->query->write->command];
	default:
		return names[node->kind];
	}
}

static void name_node(struct bytes *line, const struct node *node)
{
	static const char *const joins[] = {" Join", " Left Join", " Full Join"};

	bytes_append_text(line, kind_name(node));
	if (node->kind == NODE_INDEX_SCAN)
		bytes_printf(line, "%s using %s", node->scan.range.backward ? " Backward" : "",
			     node->scan.range.index->name);
	if (node->kind == NODE_INDEX_SCAN || node->kind == NODE_TABLE_SCAN ||
	    node->kind == NODE_VIRTUAL_SCAN)
		name_relation(line, node->scan.source);
	else if (node->kind == NODE_WRITE)
		name_relation(line, node->query->write->target);
	else if (node->kind == NODE_WITH_SCAN || node->kind == NODE_WORK_SCAN)
		bytes_printf(line, " on %s", node->source->table->name);
	else if (node->kind == NODE_LOOP_JOIN || node->kind == NODE_HASH_JOIN)
		bytes_append_text(line, joins[node->join.kind]);
}

static void add_figures(struct explainer *explainer, const struct node *node)
{
	const struct iterator *iterator = explainer->execution->iterators[node->number];

	bytes_printf(&explainer->line, "  (rows=%.0f)", MAX(1, node->rows));
	if (iterator)
		bytes_printf(
			&explainer->line, " (actual time=%.3f rows=%" PRIu64 " loops=%" PRIu64 ")",
			(double)iterator->time / MILLISECOND, iterator->rows, iterator->starts);
	else if (explainer->execution->plan->program->analyzes)
		bytes_append_text(&explainer->line, " (never executed)");
}

static struct error *show_node(struct explainer *explainer, const struct node *node, int depth)
{
	while ((node->kind == NODE_PROJECT || node->kind == NODE_WITH) && !node->filter)
		node = node->input;
	TRY(check_depth(explainer->execution));
	if (depth > 0)
		bytes_printf(&explainer->line, "%*s", depth * INDENT, "->  ");
	name_node(&explainer->line, node);
	add_figures(explainer, node);
	TRY(end_line(explainer));
	explainer->margin = depth * INDENT + 2;
	TRY(show_details(explainer, node));
	if (node->input)
		TRY(show_node(explainer, node->input, depth + 1));
	return node->second ? show_node(explainer, node->second, depth + 1) : NULL;
}

static struct error *show_plans(struct explainer *explainer)
{
	const struct statement *statement = explainer->execution->statement;

	TRY(show_node(explainer, explainer->execution->plan->program->root, 0));
	for (size_t i = 0; i < statement->table_count; i++) {
		if (!statement->tables[i]->plan)
			continue;
		bytes_printf(&explainer->line, "CTE %s", statement->tables[i]->name);
		TRY(end_line(explainer));
		TRY(show_node(explainer, statement->tables[i]->plan, 1));
	}
	for (size_t i = 0; i < statement->subquery_count; i++) {
		bytes_printf(&explainer->line, "SubPlan %zu", i + 1);
		TRY(end_line(explainer));
		TRY(show_node(explainer, statement->subqueries[i]->plan, 1));
	}
	return NULL;
}

static struct error *analyze(struct explainer *explainer,
			     struct error *(*run)(struct execution *execution))
{
	struct sql_session *session = explainer->execution->context.session;
	int64_t counts[ARRAY_SIZE(counters)];
	struct ping_counts before, after;

	TRY(count_pings_elsewhere(session, &before));

	nanoseconds began = time_now();

	for (size_t i = 0; i < ARRAY_SIZE(counters); i++)
		counts[i] = -stat_of_task(task_current(), counters[i].statistic);
	TRY(run(explainer->execution));

	nanoseconds elapsed = time_now() - began;

	for (size_t i = 0; i < ARRAY_SIZE(counters); i++)
		counts[i] += stat_of_task(task_current(), counters[i].statistic);
	TRY(count_pings_elsewhere(session, &after));
	TRY(show_plans(explainer));
	for (size_t i = 0; i < ARRAY_SIZE(counters); i++) {
		bytes_printf(&explainer->line, "%s: %" PRId64, counters[i].label, counts[i]);
		TRY(end_line(explainer));
	}
	bytes_printf(&explainer->line, "Pings On Other Instances: %" PRId64,
		     pings_between(&before, &after));
	TRY(end_line(explainer));
	bytes_printf(&explainer->line, "Execution Time: %.3f ms", (double)elapsed / MILLISECOND);
	return end_line(explainer);
}

struct error *explain_plan(struct execution *execution,
			   struct error *(*run)(struct execution *execution))
{
	struct explainer explainer = {.execution = execution};
	struct error *error = execution->plan->program->analyzes ? analyze(&explainer, run)
								 : show_plans(&explainer);

	bytes_destroy(&explainer.line);
	return error;
}
