/* Identity columns, and the forms of ALTER COLUMN that add, change and drop an identity. */
#include "sql/ddl/statements.h"

static enum column_identity identity_of(int letter)
{
	return letter == 'a' ? IDENTITY_ALWAYS : IDENTITY_BY_DEFAULT;
}

struct error *check_identity_type(const Stored__Column *column)
{
	if (column->type != TYPE_INT2 && column->type != TYPE_INT4 && column->type != TYPE_INT8)
		return error_new("22023",
				 "identity column type must be smallint, integer, or bigint");
	return NULL;
}

struct error *make_identity(struct ddl *ddl, struct change *table, Stored__Column *column,
			    const PgQuery__Constraint *constraint)
{
	TRY(check_identity_type(column));
	column->identity = identity_of(*constraint->generated_when);
	return create_column_sequence(ddl, table, column, constraint->options,
				      constraint->n_options);
}

static struct error *wrong_state(const struct change *table, const Stored__Column *column,
				 const char *state)
{
	return error_new("55000", "column \"%s\" of relation \"%s\" %s", column->name,
			 table->definition->name, state);
}

static struct error *add_identity(struct ddl *ddl, struct change *table, Stored__Column *column,
				  const PgQuery__Constraint *constraint)
{
	if (!column->not_null)
		return wrong_state(table, column,
				   "must be declared NOT NULL before identity can be added");
	if (column->identity != IDENTITY_NONE)
		return wrong_state(table, column, "is already an identity column");
	if (*column->default_text)
		return wrong_state(table, column, "already has a default value");
	if (column->sequence)
		return error_unsupported("a column that owns two sequences");
	return make_identity(ddl, table, column, constraint);
}

static struct error *set_identity(struct ddl *ddl, Stored__Column *column, struct change *sequence,
				  const PgQuery__List *options)
{
	PgQuery__Node **others = ARENA_ARRAY(&ddl->arena, PgQuery__Node *, options->n_items);
	size_t count = 0;

	for (size_t i = 0; i < options->n_items; i++) {
		const PgQuery__DefElem *option = options->items[i]->def_elem;

		if (strcmp(option->defname, "generated") == 0)
			column->identity = identity_of(option->arg->integer->ival);
		else
			others[count++] = options->items[i];
	}
	return change_sequence(ddl, sequence, others, count);
}

struct error *alter_identity(struct ddl *ddl, struct change *table, Stored__Column *column,
			     const PgQuery__AlterTableCmd *command)
{
	struct change *sequence = NULL;

	if (command->subtype == PG_QUERY__ALTER_TABLE_TYPE__AT_AddIdentity)
		return add_identity(ddl, table, column, command->def->constraint);
	if (column->identity != IDENTITY_NONE)
		TRY(ddl_open_id(ddl, column->sequence, &sequence));
	if (!sequence) {
		struct error *error = wrong_state(table, column, "is not an identity column");

		if (!command->missing_ok)
			return error;
		session_notice(ddl->session, error);
		return NULL;
	}
	if (command->subtype == PG_QUERY__ALTER_TABLE_TYPE__AT_SetIdentity)
		return set_identity(ddl, column, sequence, command->def->list);
	column->identity = IDENTITY_NONE;
	column->sequence = 0;
	column->default_text = "";
	return drop_object(ddl, sequence);
}
