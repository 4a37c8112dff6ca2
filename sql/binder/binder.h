/*
 * Resolves the names and types of a syntax tree. The result is in the request's arena, and points
 * neither into the tree nor into the text. Nothing here waits, but long work yields.
 */
#pragma once

#include "sql/binder/query.h"
#include "sql/planner/plan.h"

MUST_USE struct error *bind_statement(const struct plan_request *request, const PgQuery__Node *node,
				      struct statement *statement);

/* A query of one output. Its source, if it has one, only says where the row's columns go. */
MUST_USE struct error *bind_standalone(const struct plan_request *request,
				       const struct expression_request *expression,
				       struct statement *statement);

/* An INSERT whose VALUES source has the given columns and no rows. */
MUST_USE struct error *bind_load(const struct plan_request *request, const struct relation *table,
				 const uint16_t *columns, size_t column_count,
				 struct statement *statement);
