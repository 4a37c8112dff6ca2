/*
 * From a syntax tree to a plan.
 *
 * A plan lives in the arena of its request and points neither into the tree nor into the text. It
 * never changes, so any number of sessions may run it at once (sql/executor/executor.h). The
 * relations that it depends on, with the use made of each, are those that the resolver was asked
 * for. Planning does not wait, but it yields and can be interrupted.
 */
#pragma once

#include "sql/client.h"
#include "sql/dictionary/relation.h"
#include "sql/functions/function.h"
#include "sql/parser/parser.h"
#include "sql/parser/shape.h"

enum plan_command {
	PLAN_SELECT,
	PLAN_INSERT,
	PLAN_UPDATE,
	PLAN_DELETE,
	PLAN_EXPLAIN,
	PLAN_EXPRESSION, /* from plan_expression */
	PLAN_LOAD,	 /* from plan_load */
};

struct program;

struct plan {
	enum plan_command command;
	bool returns_rows;
	bool writes; /* changes or locks rows: needs a savepoint, and may ask for a restart */
	const struct sql_column *columns; /* all in text format */
	size_t column_count;
	const type_oid *parameter_types; /* of $1 and on, declared or inferred */
	size_t parameter_count;
	const struct program *program; /* the executor's part */
};

struct plan_request {
	struct arena *arena;
	struct resolver *resolver;
	const struct function_table *functions; /* besides the built-in ones; may be NULL */
	const struct call_context *context;	/* to read literals; its arena is not used */
	struct slice text; /* what was parsed, for errors' positions; or empty */

	bool allows_parameters;		 /* if not, $1 fails with 42P02 */
	const type_oid *parameter_types; /* 0 or TYPE_UNKNOWN: infer it. More may be used. */
	size_t parameter_count;
	const struct shape *shape; /* of `text`, to make a plan for other literals too; or NULL */
};

/* Whether plan_statement takes it: SELECT, VALUES, INSERT, UPDATE, DELETE, or EXPLAIN of one. */
bool statement_is_plannable(const PgQuery__Node *statement);

MUST_USE struct error *plan_statement(const struct plan_request *request,
				      const PgQuery__Node *statement, const struct plan **plan);

/* Whether a plan made with some shape of the same key may run with this one's literals. */
bool plan_fits_literals(const struct plan *plan, const struct shape *shape);

/* An expression on its own: no aggregates, window functions or subqueries. */
struct expression_request {
	const PgQuery__Node *node;
	const char *clause;		 /* for messages: "DEFAULT expressions" */
	const struct relation *relation; /* whose columns it may name; may be NULL */
	type_oid type;			 /* converted to this as in an assignment, unless 0 */
	int32_t typmod;
};

/* For execution_evaluate. The plan has one column, which gives the expression's type. */
MUST_USE struct error *plan_expression(const struct plan_request *request,
				       const struct expression_request *expression,
				       const struct plan **plan);

/* For execution_load: inserts rows that give the columns at these positions, and defaults. */
MUST_USE struct error *plan_load(const struct plan_request *request, const struct relation *table,
				 const uint16_t *columns, size_t column_count,
				 const struct plan **plan);
