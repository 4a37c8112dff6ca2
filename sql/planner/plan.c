#include "sql/planner/plan.h"

#include <strings.h>

#include "sql/binder/binder.h"
#include "sql/planner/internal.h"

static const struct sql_column explanation = {
	.name = "QUERY PLAN", .type = TYPE_TEXT, .type_size = -1, .type_modifier = TYPMOD_NONE};

bool statement_is_plannable(const PgQuery__Node *statement)
{
	if (NODE_IS(statement, EXPLAIN_STMT))
		statement = statement->explain_stmt->query;
	return NODE_IS(statement, SELECT_STMT) || NODE_IS(statement, INSERT_STMT) ||
	       NODE_IS(statement, UPDATE_STMT) || NODE_IS(statement, DELETE_STMT);
}

static struct error *plan_all_queries(struct planner *planner)
{
	struct statement *statement = planner->statement;
	struct node *node = NULL;

	TRY(plan_query(planner, statement->query, &node));
	planner->program->root = node;
	for (size_t i = 0; i < statement->subquery_count; i++) {
		TRY(plan_query(planner, statement->subqueries[i]->query, &node));
		statement->subqueries[i]->plan = node;
	}
	for (size_t i = 0; i < statement->table_count; i++) {
		if (table_is_inlined(statement->tables[i]))
			continue;
		TRY(plan_query(planner, statement->tables[i]->query, &node));
		statement->tables[i]->plan = node;
	}
	return NULL;
}

static struct error *plan_program(const struct plan_request *request, struct program *program)
{
	struct planner planner = {.arena = request->arena,
				  .program = program,
				  .statement = &program->statement,
				  .shape = request->shape};

	planner.definitions =
		ARENA_ARRAY(&planner.scratch, struct expression *, program->statement.slot_count);

	struct error *error = plan_all_queries(&planner);

	arena_destroy(&planner.scratch);
	return error;
}

static struct sql_column describe_output(const struct statement *statement,
					 const struct output *output)
{
	const struct expression *expression = output->expression;
	const struct source *source = expression->kind == EXPRESSION_COLUMN
					      ? statement->slots[expression->slot].source
					      : NULL;
	struct sql_column column = {.name = output->name,
				    .type = expression->type,
				    .type_size = type_get(expression->type)->length,
				    .type_modifier = expression->typmod};

	if (source && source->relation->kind == RELATION_TABLE) {
		column.table_id = source->relation->id;
		column.column_number = (int16_t)(expression->slot - source->first_column + 1);
	}
	return column;
}

static struct plan *describe(struct arena *arena, const struct program *program,
			     enum plan_command command)
{
	const struct statement *statement = &program->statement;
	const struct query *query = statement->query;
	struct sql_column *columns = ARENA_ARRAY(arena, struct sql_column, query->column_count);
	struct plan *plan = ARENA_NEW(arena, struct plan);

	for (size_t i = 0; i < query->column_count; i++)
		columns[i] = describe_output(statement, &query->outputs[i]);
	*plan = (struct plan){
		.command = command,
		.returns_rows = !query->write || query->column_count > 0,
		.writes = statement->writes,
		.columns = columns,
		.column_count = query->column_count,
		.parameter_types = statement->parameter_types,
		.parameter_count = statement->parameter_count,
		.program = program,
	};
	if (command == PLAN_EXPLAIN) {
		plan->returns_rows = true;
		plan->writes &= program->analyzes;
		plan->columns = &explanation;
		plan->column_count = 1;
	}
	return plan;
}

static bool is_one_of(const char *word, const char *const *words)
{
	for (; *words; words++) {
		if (strcasecmp(word, *words) == 0)
			return true;
	}
	return false;
}

static struct error *read_switch(const PgQuery__DefElem *option, bool *is_on)
{
	const char *word = option->arg ? node_string(option->arg) : "on";

	if (option->arg && NODE_IS(option->arg, INTEGER))
		word = option->arg->integer->ival ? "on" : "off";
	if (!word || !is_one_of(word, (const char *const[]){"on", "off", "true", "false", NULL}))
		return error_new("42601", "%s requires a Boolean value", option->defname);
	*is_on = is_one_of(word, (const char *const[]){"on", "true", NULL});
	return NULL;
}

static struct error *read_explain_option(const PgQuery__DefElem *option, struct program *program)
{
	static const char *const without_effect[] = {"verbose", "costs",    "buffers", "timing",
						     "summary", "settings", "wal",     NULL};
	const char *argument = option->arg ? node_string(option->arg) : NULL;
	bool ignored;

	if (strcmp(option->defname, "analyze") == 0)
		return read_switch(option, &program->analyzes);
	if (is_one_of(option->defname, without_effect))
		return read_switch(option, &ignored);
	if (strcmp(option->defname, "format") != 0)
		return error_new("42601", "unrecognized EXPLAIN option \"%s\"", option->defname);
	if (!argument || strcasecmp(argument, "text") != 0)
		return error_new("0A000", "EXPLAIN supports only the text format");
	return NULL;
}

static enum plan_command command_of(const PgQuery__Node *statement)
{
	if (NODE_IS(statement, EXPLAIN_STMT))
		return PLAN_EXPLAIN;
	if (NODE_IS(statement, INSERT_STMT))
		return PLAN_INSERT;
	if (NODE_IS(statement, UPDATE_STMT))
		return PLAN_UPDATE;
	return NODE_IS(statement, DELETE_STMT) ? PLAN_DELETE : PLAN_SELECT;
}

struct error *plan_statement(const struct plan_request *request, const PgQuery__Node *statement,
			     const struct plan **plan)
{
	struct program *program = ARENA_NEW(request->arena, struct program);
	enum plan_command command = command_of(statement);

	if (command == PLAN_EXPLAIN) {
		const PgQuery__ExplainStmt *explain = statement->explain_stmt;

		for (size_t i = 0; i < explain->n_options; i++)
			TRY(read_explain_option(explain->options[i]->def_elem, program));
		statement = explain->query;
	}
	TRY(bind_statement(request, statement, &program->statement));
	TRY(plan_program(request, program));
	*plan = describe(request->arena, program, command);
	return NULL;
}

bool plan_fits_literals(const struct plan *plan, const struct shape *shape)
{
	const struct statement *statement = &plan->program->statement;

	if (shape->literal_count != statement->literal_count)
		return false;
	for (size_t i = 0; i < shape->literal_count; i++) {
		if (statement->pinned[i].data &&
		    !slice_equal(statement->pinned[i], shape->literals[i].text))
			return false;
	}
	return plan->program->assumption_count == 0 || assumptions_hold(plan->program, shape);
}

struct error *plan_expression(const struct plan_request *request,
			      const struct expression_request *expression, const struct plan **plan)
{
	struct program *program = ARENA_NEW(request->arena, struct program);

	TRY(bind_standalone(request, expression, &program->statement));
	*plan = describe(request->arena, program, PLAN_EXPRESSION);
	return NULL;
}

struct error *plan_load(const struct plan_request *request, const struct relation *table,
			const uint16_t *columns, size_t column_count, const struct plan **plan)
{
	struct program *program = ARENA_NEW(request->arena, struct program);

	TRY(bind_load(request, table, columns, column_count, &program->statement));
	*plan = describe(request->arena, program, PLAN_LOAD);
	return NULL;
}
