/* ALTER ... RENAME, of a relation, a column or a constraint. */
#include "sql/ddl/statements.h"

static struct error *rename_column(struct ddl *ddl, Stored__Object *table, const char *name,
				   char *new_name)
{
	uint32_t position;

	TRY(definition_find_column(table, name, &position));
	if (definition_has_column(table, new_name))
		return error_new("42701", "column \"%s\" of relation \"%s\" already exists",
				 new_name, table->name);
	table->columns[position]->name = new_name;
	return rename_in_checks(ddl, table->table, name, new_name);
}

/* `name` is the object's own, or that of one of its indexes. */
static struct error *rename_relation(struct ddl *ddl, Stored__Object *definition, const char *name,
				     char *new_name)
{
	if (ddl_name_is_taken(ddl, new_name))
		return error_name_taken(new_name);
	for (size_t i = 0; definition->table && i < definition->table->n_indexes; i++) {
		if (strcmp(definition->table->indexes[i]->name, name) == 0) {
			definition->table->indexes[i]->name = new_name;
			return NULL;
		}
	}
	definition->name = new_name;
	return NULL;
}

static struct error *rename_constraint(struct ddl *ddl, Stored__Object *table, const char *name,
				       char *new_name)
{
	if (!definition_has_constraint(table, name))
		return error_new("42704", "constraint \"%s\" for table \"%s\" does not exist", name,
				 table->name);
	if (definition_has_constraint(table, new_name))
		return error_new("42710", "constraint \"%s\" for relation \"%s\" already exists",
				 new_name, table->name);
	for (size_t i = 0; i < table->table->n_foreign_keys; i++) {
		if (strcmp(table->table->foreign_keys[i]->name, name) == 0) {
			table->table->foreign_keys[i]->name = new_name;
			return NULL;
		}
	}
	for (size_t i = 0; i < table->table->n_checks; i++) {
		if (strcmp(table->table->checks[i]->name, name) == 0) {
			table->table->checks[i]->name = new_name;
			return NULL;
		}
	}
	return rename_relation(ddl, table, name, new_name);
}

static unsigned kinds_renamed_by(PgQuery__ObjectType type)
{
	switch (type) {
	case OBJECT(TABLE):
		return OBJECT_TABLE | OBJECT_INDEX | OBJECT_VIEW | OBJECT_SEQUENCE;
	case OBJECT(INDEX):
		return OBJECT_INDEX;
	case OBJECT(VIEW):
		return OBJECT_VIEW;
	case OBJECT(SEQUENCE):
		return OBJECT_SEQUENCE;
	default:
		return OBJECT_TABLE;
	}
}

struct error *rename_object(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__RenameStmt *statement = node->rename_stmt;
	const struct target target = {name_of_range(statement->relation),
				      kinds_renamed_by(statement->rename_type),
				      statement->missing_ok};
	struct change *change;

	TRY(ddl_open(ddl, &target, &change));
	if (!change)
		return NULL;
	if (statement->rename_type == OBJECT(COLUMN))
		TRY(rename_column(ddl, change->definition, statement->subname, statement->newname));
	else if (statement->rename_type == OBJECT(TABCONSTRAINT))
		TRY(rename_constraint(ddl, change->definition, statement->subname,
				      statement->newname));
	else
		TRY(rename_relation(ddl, change->definition, target.name.name, statement->newname));
	return check_dependent_views(ddl, change, "0A000", false);
}
