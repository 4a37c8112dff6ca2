/* UPDATE and DELETE: queries whose first source is the table that they write. */
#include "sql/binder/internal.h"

static struct error *bind_search(struct scope *scope, enum write_command command,
				 const PgQuery__RangeVar *target, PgQuery__Node *const *others,
				 size_t other_count, const PgQuery__Node *where)
{
	const struct relation *table;
	const char *alias;

	TRY(find_target(scope, target, &table, &alias));
	TRY(add_target(scope, command, table, alias));
	scope->query->from = scope->query->write->target;
	TRY(bind_from(scope, others, other_count));
	scope_set_clause(scope, "WHERE", TRAIT_SUBQUERY, true);
	return bind_condition(scope, where, "WHERE", &scope->query->where);
}

struct error *bind_update(struct scope *scope, const PgQuery__UpdateStmt *node)
{
	TRY(bind_with(scope, node->with_clause));
	TRY(bind_search(scope, WRITE_UPDATE, node->relation, node->from_clause, node->n_from_clause,
			node->where_clause));
	TRY(bind_assignments(scope, node->target_list, node->n_target_list,
			     &scope->query->write->assignments));
	return bind_returning(scope, node->returning_list, node->n_returning_list);
}

struct error *bind_delete(struct scope *scope, const PgQuery__DeleteStmt *node)
{
	TRY(bind_with(scope, node->with_clause));
	TRY(bind_search(scope, WRITE_DELETE, node->relation, node->using_clause,
			node->n_using_clause, node->where_clause));
	return bind_returning(scope, node->returning_list, node->n_returning_list);
}
