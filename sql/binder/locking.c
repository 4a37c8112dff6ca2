/* FOR UPDATE. */
#include "sql/binder/internal.h"

const PgQuery__LockingClause *find_locking(const struct scope *scope, const char *name)
{
	for (size_t i = 0; scope->select && i < scope->select->n_locking_clause; i++) {
		const PgQuery__LockingClause *clause =
			scope->select->locking_clause[i]->locking_clause;

		if (clause->n_locked_rels == 0)
			return clause;
		for (size_t j = 0; j < clause->n_locked_rels; j++) {
			if (strcmp(clause->locked_rels[j]->range_var->relname, name) == 0)
				return clause;
		}
	}
	return NULL;
}

static struct error *check_clause(const struct scope *scope, const PgQuery__LockingClause *clause)
{
	const struct query *query = scope->query;

	if (clause->strength < PG_QUERY__LOCK_CLAUSE_STRENGTH__LCS_FORNOKEYUPDATE)
		return error_hint(unsupported(scope, NO_LOCATION, "FOR SHARE"),
				  "A row has only an exclusive lock: use FOR UPDATE.");
	if (clause->wait_policy != scope->select->locking_clause[0]->locking_clause->wait_policy)
		return unsupported(scope, NO_LOCATION, "FOR UPDATE with different ways to wait");
	for (size_t i = 0; i < clause->n_locked_rels; i++) {
		const PgQuery__RangeVar *name = clause->locked_rels[i]->range_var;
		bool found = false;

		for (size_t j = 0; j < query->locked_count; j++)
			found |= strcmp(query->locked[j]->alias, name->relname) == 0;
		if (!found)
			return bind_error(
				scope, name->location, "42P01",
				"relation \"%s\" in FOR UPDATE clause not found in FROM clause",
				name->relname);
	}
	return NULL;
}

static bool locks_nullable_side(const struct source *source, bool is_nullable)
{
	if (source->kind != SOURCE_JOIN)
		return is_nullable && source->kind == SOURCE_RELATION && source->is_written;
	return locks_nullable_side(source->left, is_nullable || source->join == JOIN_FULL) ||
	       locks_nullable_side(source->right, is_nullable || source->join != JOIN_INNER);
}

static const char *what_prevents_locking(const struct scope *scope)
{
	const struct query *query = scope->query;

	if (scope->select->larg || scope->select->n_values_lists)
		return "set operations or VALUES";
	if (query->is_distinct || query->distinct_keys)
		return "DISTINCT";
	if (query->is_grouped)
		return "GROUP BY, HAVING or aggregates";
	if (query->window_count || query->set_call_count)
		return "window functions or set-returning functions";
	if (query->from && locks_nullable_side(query->from, false))
		return "the nullable side of an outer join";
	return NULL;
}

struct error *finish_locking(struct scope *scope)
{
	const PgQuery__SelectStmt *select = scope->select;
	struct query *query = scope->query;

	if (select->n_locking_clause == 0)
		return NULL;

	const char *obstacle = what_prevents_locking(scope);
	PgQuery__LockWaitPolicy policy = select->locking_clause[0]->locking_clause->wait_policy;

	if (obstacle)
		return error_new("0A000", "FOR UPDATE is not allowed with %s", obstacle);
	for (size_t i = 0; i < select->n_locking_clause; i++)
		TRY(check_clause(scope, select->locking_clause[i]->locking_clause));
	query->lock_wait = policy == PG_QUERY__LOCK_WAIT_POLICY__LockWaitSkip	 ? ROW_SKIP
			   : policy == PG_QUERY__LOCK_WAIT_POLICY__LockWaitError ? ROW_NOWAIT
										 : ROW_WAIT;
	/* The order decides which rows a LIMIT lets through. */
	scope->is_searching = true;
	for (size_t i = 0; i < query->order.count; i++) {
		size_t output = query->order.items[i].expression->slot - query->first_output;

		scope_use(scope, query->outputs[output].expression);
	}
	scope->binder->statement->writes |= query->locked_count > 0;
	scope->binder->volatile_calls++;
	return NULL;
}
