/* ALTER TABLE. Its commands take effect one after another, on the same copy of the definition. */
#include "sql/binder/type_name.h"
#include "sql/ddl/statements.h"
#include "sql/dictionary/sequence.h"

#define COMMAND(name) PG_QUERY__ALTER_TABLE_TYPE__AT_##name

/* Adding a column */

static struct error *evaluate_for_row(void *evaluator, const struct value *row, struct value *value)
{
	return execution_evaluate(((struct evaluator *)evaluator)->execution, row, value);
}

/* The new sequence is not committed yet, so nextval() cannot number the rows. */
struct numbering {
	const Stored__Sequence *sequence;
	int64_t count;
	int64_t last;
};

static struct error *number_row(void *context, const struct value *row, struct value *value)
{
	struct numbering *numbering = context;
	const Stored__Sequence *sequence = numbering->sequence;
	__int128 next = sequence->start + (__int128)numbering->count++ * sequence->increment;

	if (next < sequence->minimum || next > sequence->maximum)
		return error_new("2200H",
				 "the table has more rows than the new sequence has values");
	numbering->last = (int64_t)next;
	*value = value_integer(numbering->last);
	return NULL;
}

static struct error *fill_with_numbers(struct ddl *ddl, struct change *table,
				       const struct relation *old, const Stored__Column *column)
{
	const Stored__Sequence *sequence =
		ddl_find_change(ddl, column->sequence)->definition->sequence;
	struct numbering numbering = {sequence};

	TRY(rewrite_table(ddl, table, old, (uint32_t)old->column_count, number_row, &numbering));
	if (numbering.count == 0)
		return NULL;
	return counter_continue_after(ddl->dictionary, ddl->transaction, sequence, numbering.last,
				      &ddl->arena);
}

/* A default that calls no function is the same for all rows, which then need not be touched. */
static struct error *fill_from(struct ddl *ddl, struct change *table, const struct relation *old,
			       const PgQuery__Node *expression, struct evaluator *evaluator)
{
	uint32_t position = (uint32_t)old->column_count;
	Stored__Column *column = table->definition->columns[position];

	struct value value;

	if (tree_contains(expression, &pg_query__func_call__descriptor))
		return rewrite_table(ddl, table, old, position, evaluate_for_row, evaluator);
	TRY(execution_evaluate(evaluator->execution, NULL, &value));
	if (value.is_null)
		return column->not_null ? verify_not_null(ddl, table, position) : NULL;

	struct slice missing = row_encode(
		&ddl->arena, &(struct row_layout){.count = 1, .types = &column->type}, &value);
	column->missing = (ProtobufCBinaryData){missing.size, (uint8_t *)missing.data};
	return NULL;
}

static struct error *fill_new_column(struct ddl *ddl, struct change *table,
				     const struct relation *old)
{
	const Stored__Column *column = table->definition->columns[old->column_count];
	struct expression_request request = {
		.clause = "DEFAULT expressions", .type = column->type, .typmod = column->modifier};
	struct evaluator evaluator;

	if (column->sequence)
		return fill_with_numbers(ddl, table, old, column);
	if (!*column->default_text)
		return column->not_null ? verify_not_null(ddl, table, (uint32_t)old->column_count)
					: NULL;
	TRY(parse_expression(&ddl->arena, column->default_text, &request.node));

	struct error *error = evaluator_open(ddl, &request, &evaluator);
	if (!error)
		error = fill_from(ddl, table, old, request.node, &evaluator);
	evaluator_close(&evaluator);
	return error;
}

/* With IF [NOT] EXISTS, the error is only a notice. */
static struct error *skip_if(struct ddl *ddl, bool is_allowed, struct error *error)
{
	if (!is_allowed)
		return error;
	session_notice(ddl->session, error_new("00000", "%s, skipping", error->message));
	error_free(error);
	return NULL;
}

static struct error *add_column(struct ddl *ddl, struct change *table,
				const PgQuery__AlterTableCmd *command)
{
	const PgQuery__ColumnDef *syntax = command->def->column_def;
	const struct relation *old;

	if (definition_has_column(table->definition, syntax->colname))
		return skip_if(ddl, command->missing_ok,
			       error_new("42701", "column \"%s\" of relation \"%s\" already exists",
					 syntax->colname, table->definition->name));
	TRY(ddl_draft(ddl, table, &old));
	TRY(define_column(ddl, table, syntax));
	TRY(fill_new_column(ddl, table, old));
	TRY(add_column_constraints(ddl, table, syntax, false));
	return add_column_constraints(ddl, table, syntax, true);
}

/* Dropping */

static struct error *drop_column(struct ddl *ddl, struct change *table,
				 const PgQuery__AlterTableCmd *command)
{
	Stored__Table *stored = table->definition->table;
	struct change *sequence = NULL;
	uint32_t position;

	struct error *missing = definition_find_column(table->definition, command->name, &position);
	if (missing)
		return skip_if(ddl, command->missing_ok, missing);
	for (size_t i = stored->n_indexes; i-- > 0;) {
		if (index_has_column(stored->indexes[i], position))
			REMOVE(stored, indexes, i);
	}
	drop_foreign_keys_on(stored, position);
	TRY(drop_checks_on(ddl, stored, command->name));

	Stored__Column *column = table->definition->columns[position];
	if (column->sequence)
		TRY(ddl_open_id(ddl, column->sequence, &sequence));
	if (sequence)
		TRY(drop_object(ddl, sequence));

	Stored__Column dropped = STORED__COLUMN__INIT;
	dropped.name = arena_printf(&ddl->arena, "........dropped.%u........", position + 1);
	dropped.type = column->type;
	dropped.modifier = TYPMOD_NONE;
	dropped.dropped = true;
	*column = dropped;
	return check_dependent_views(ddl, table, "2BP01",
				     command->behavior == PG_QUERY__DROP_BEHAVIOR__DROP_CASCADE);
}

static struct error *drop_constraint(struct ddl *ddl, Stored__Object *table,
				     const PgQuery__AlterTableCmd *command)
{
	Stored__Table *stored = table->table;

	for (size_t i = 0; i < stored->n_foreign_keys; i++) {
		if (strcmp(stored->foreign_keys[i]->name, command->name) == 0) {
			REMOVE(stored, foreign_keys, i);
			return NULL;
		}
	}
	for (size_t i = 0; i < stored->n_checks; i++) {
		if (strcmp(stored->checks[i]->name, command->name) == 0) {
			REMOVE(stored, checks, i);
			return NULL;
		}
	}
	for (size_t i = 0; i < stored->n_indexes; i++) {
		if (stored->indexes[i]->constraint &&
		    strcmp(stored->indexes[i]->name, command->name) == 0) {
			REMOVE(stored, indexes, i);
			return NULL;
		}
	}
	return skip_if(ddl, command->missing_ok,
		       error_new("42704", "constraint \"%s\" of relation \"%s\" does not exist",
				 command->name, table->name));
}

/* Changing a column */

static struct error *refuse_identity(const Stored__Object *table, const Stored__Column *column)
{
	if (column->identity == IDENTITY_NONE)
		return NULL;
	return error_new("42601", "column \"%s\" of relation \"%s\" is an identity column",
			 column->name, table->name);
}

static struct error *drop_not_null(Stored__Object *table, uint32_t position)
{
	Stored__Column *column = table->columns[position];

	TRY(refuse_identity(table, column));
	for (size_t i = 0; i < table->table->n_indexes; i++) {
		const Stored__Index *index = table->table->indexes[i];

		if (index->primary && index_has_column(index, position))
			return error_new("42P16", "column \"%s\" is in a primary key",
					 column->name);
	}
	column->not_null = false;
	return NULL;
}

static struct error *change_type(struct ddl *ddl, struct change *table, uint32_t position,
				 const PgQuery__ColumnDef *syntax)
{
	Stored__Column *column = table->definition->columns[position];
	struct expression_request request = {.node = syntax->raw_default, .clause = "USING"};
	const PgQuery__Node *old_default = NULL;
	struct evaluator evaluator;

	if (syntax->coll_clause)
		return error_unsupported("changing a column's collation");
	TRY(refuse_if_in_foreign_key(ddl, table, position));
	if (!request.node)
		request.node = column_reference(&ddl->arena, column->name);
	TRY(bind_type_name(syntax->type_name, &request.type, &request.typmod));
	TRY(check_column_type(column->name, request.type));
	TRY(ddl_draft(ddl, table, &request.relation));
	column->type = request.type;
	column->modifier = request.typmod;
	column->statistics = NULL;
	TRY(widen_identity(ddl, column));
	if (*column->default_text)
		TRY(parse_expression(&ddl->arena, column->default_text, &old_default));
	TRY(set_default(ddl, column, old_default));

	struct error *error = evaluator_open(ddl, &request, &evaluator);
	if (!error)
		error = rewrite_table(ddl, table, request.relation, position, evaluate_for_row,
				      &evaluator);
	evaluator_close(&evaluator);
	TRY(error);
	return verify_checks(ddl, table);
}

static struct error *alter_column(struct ddl *ddl, struct change *table,
				  const PgQuery__AlterTableCmd *command)
{
	uint32_t position;

	TRY(definition_find_column(table->definition, command->name, &position));
	Stored__Column *column = table->definition->columns[position];
	switch (command->subtype) {
	case COMMAND(ColumnDefault):
		TRY(refuse_identity(table->definition, column));
		return set_default(ddl, column, command->def);
	case COMMAND(SetNotNull):
		column->not_null = true;
		return verify_not_null(ddl, table, position);
	case COMMAND(DropNotNull):
		return drop_not_null(table->definition, position);
	case COMMAND(AddIdentity):
	case COMMAND(SetIdentity):
	case COMMAND(DropIdentity):
		return alter_identity(ddl, table, column, command);
	default:
		return change_type(ddl, table, position, command->def->column_def);
	}
}

/* The statement */

static struct error *set_options(struct ddl *ddl, struct change *table,
				 const PgQuery__AlterTableCmd *command)
{
	for (size_t i = 0; i < command->def->list->n_items; i++)
		TRY(set_table_option(ddl, table, command->def->list->items[i]->def_elem,
				     command->subtype == COMMAND(ResetRelOptions)));
	return NULL;
}

static struct error *change_owner(struct ddl *ddl, Stored__Object *table,
				  const PgQuery__RoleSpec *owner)
{
	const char *name;

	TRY(require_administrator(ddl->session, "change the owner of a table"));
	TRY(ddl_find_user(ddl, owner, &name));
	table->owner = (char *)name;
	for (size_t i = 0; i < table->n_columns; i++) {
		struct change *sequence = NULL;

		if (table->columns[i]->sequence)
			TRY(ddl_open_id(ddl, table->columns[i]->sequence, &sequence));
		if (sequence)
			sequence->definition->owner = table->owner;
	}
	return NULL;
}

static struct error *run_command(struct ddl *ddl, struct change *table,
				 const PgQuery__AlterTableCmd *command)
{
	switch (command->subtype) {
	case COMMAND(AddColumn):
		return add_column(ddl, table, command);
	case COMMAND(DropColumn):
		return drop_column(ddl, table, command);
	case COMMAND(AddConstraint):
		return add_constraint(ddl, table, command->def->constraint, NULL);
	case COMMAND(DropConstraint):
		return drop_constraint(ddl, table->definition, command);
	case COMMAND(ColumnDefault):
	case COMMAND(SetNotNull):
	case COMMAND(DropNotNull):
	case COMMAND(AlterColumnType):
	case COMMAND(AddIdentity):
	case COMMAND(SetIdentity):
	case COMMAND(DropIdentity):
		return alter_column(ddl, table, command);
	case COMMAND(ChangeOwner):
		return change_owner(ddl, table->definition, command->newowner);
	case COMMAND(SetRelOptions):
	case COMMAND(ResetRelOptions):
		return set_options(ddl, table, command);
	default:
		return error_unsupported("this form of ALTER TABLE");
	}
}

/*
 * Whether the statement is about table_lock alone, which is all that a table without locks takes.
 */
static bool only_sets_table_lock(const PgQuery__AlterTableStmt *statement)
{
	const PgQuery__AlterTableCmd *command = statement->cmds[0]->alter_table_cmd;

	return statement->n_cmds == 1 &&
	       (command->subtype == COMMAND(SetRelOptions) ||
		command->subtype == COMMAND(ResetRelOptions)) &&
	       command->def->list->n_items == 1 &&
	       strcmp(command->def->list->items[0]->def_elem->defname, "table_lock") == 0;
}

struct error *alter_table(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__AlterTableStmt *statement = node->alter_table_stmt;
	const struct target target = {name_of_range(statement->relation), OBJECT_TABLE,
				      statement->missing_ok, only_sets_table_lock(statement)};
	struct change *table;

	TRY(ddl_open(ddl, &target, &table));
	if (!table)
		return NULL;
	for (size_t i = 0; i < statement->n_cmds; i++) {
		const PgQuery__AlterTableCmd *command = statement->cmds[i]->alter_table_cmd;

		TRY(run_command(ddl, table, command));
		TRY(drop_stranded_foreign_keys(ddl, command->behavior ==
							    PG_QUERY__DROP_BEHAVIOR__DROP_CASCADE));
	}
	return check_dependent_views(ddl, table, "0A000", false);
}
