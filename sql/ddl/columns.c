/* The definition of a column: its type, default, NOT NULL, and serial or identity. */
#include "sql/binder/type_name.h"
#include "sql/ddl/statements.h"

struct error *check_column_type(const char *column, type_oid type)
{
	char category = type_get(type)->category;

	if (category == 'P' || category == 'X')
		return error_new("42P16", "column \"%s\" has pseudo-type %s", column,
				 type_name(type));
	return NULL;
}

struct error *append_column(struct ddl *ddl, Stored__Object *definition, const char *name,
			    type_oid type, int32_t typmod)
{
	if (definition->n_columns >= RELATION_MAX_COLUMNS)
		return error_new("54011", "tables can have at most %d columns",
				 RELATION_MAX_COLUMNS);
	if (definition_has_column(definition, name))
		return error_new("42701", "column \"%s\" specified more than once", name);
	TRY(check_column_type(name, type));

	Stored__Column *column = NEW_STORED(ddl, Stored__Column, STORED__COLUMN__INIT);
	column->name = arena_strdup(&ddl->arena, name);
	column->type = type;
	column->modifier = typmod;
	APPEND(ddl, definition, columns, column);
	return NULL;
}

struct error *set_default(struct ddl *ddl, Stored__Column *column, const PgQuery__Node *expression)
{
	struct evaluator evaluator;
	const char *text;

	column->default_text = "";
	if (!expression || (NODE_IS(expression, A_CONST) && expression->a_const->isnull))
		return NULL;
	if (tree_contains(expression, &pg_query__column_ref__descriptor))
		return error_new("0A000", "cannot use column reference in DEFAULT expression");

	struct error *error =
		evaluator_open(ddl,
			       &(struct expression_request){.node = expression,
							    .clause = "DEFAULT expressions",
							    .type = column->type,
							    .typmod = column->modifier},
			       &evaluator);
	evaluator_close(&evaluator);
	TRY(error);
	TRY(deparse_expression(&ddl->arena, expression, &text));
	column->default_text = (char *)text;
	return NULL;
}

/* The integer type behind a serial type's name, or TYPE_INVALID. */
static type_oid serial_type(const PgQuery__TypeName *name)
{
	static const struct {
		const char *name;
		type_oid type;
	} serials[] = {{"smallserial", TYPE_INT2}, {"serial2", TYPE_INT2},
		       {"serial", TYPE_INT4},	   {"serial4", TYPE_INT4},
		       {"bigserial", TYPE_INT8},   {"serial8", TYPE_INT8}};

	if (name->n_names != 1 || name->n_array_bounds > 0 || name->n_typmods > 0)
		return TYPE_INVALID;
	for (size_t i = 0; i < ARRAY_SIZE(serials); i++) {
		if (strcmp(node_string(name->names[0]), serials[i].name) == 0)
			return serials[i].type;
	}
	return TYPE_INVALID;
}

static struct error *apply_properties(struct ddl *ddl, struct change *table, Stored__Column *column,
				      const PgQuery__ColumnDef *syntax)
{
	bool has_default = column->sequence != 0, is_nullable = false;

	for (size_t i = 0; i < syntax->n_constraints; i++) {
		const PgQuery__Constraint *constraint = syntax->constraints[i]->constraint;
		PgQuery__ConstrType kind = constraint->contype;

		is_nullable |= kind == CONSTRAINT(NULL);
		column->not_null |= kind == CONSTRAINT(NOTNULL);
		if (kind != CONSTRAINT(DEFAULT) && kind != CONSTRAINT(IDENTITY))
			continue;
		if (has_default)
			return error_new("42601",
					 "multiple default values specified for column \"%s\" of "
					 "table \"%s\"",
					 column->name, table->definition->name);
		has_default = true;
		TRY(kind == CONSTRAINT(DEFAULT) ? set_default(ddl, column, constraint->raw_expr)
						: make_identity(ddl, table, column, constraint));
	}
	if (is_nullable && column->not_null)
		return error_new(
			"42601",
			"conflicting NULL/NOT NULL declarations for column \"%s\" of table \"%s\"",
			column->name, table->definition->name);
	return NULL;
}

struct error *define_column(struct ddl *ddl, struct change *table, const PgQuery__ColumnDef *syntax)
{
	Stored__Object *definition = table->definition;
	type_oid serial = serial_type(syntax->type_name), type = serial;
	int32_t typmod = TYPMOD_NONE;

	if (syntax->coll_clause) {
		const char *collation = name_of_parts(syntax->coll_clause->collname,
						      syntax->coll_clause->n_collname)
						.name;

		if (strcmp(collation, "C") != 0 && strcmp(collation, "POSIX") != 0 &&
		    strcmp(collation, "default") != 0)
			return error_unsupported("a collation other than \"C\"");
	}
	if (!serial)
		TRY(bind_type_name(syntax->type_name, &type, &typmod));
	TRY(append_column(ddl, definition, syntax->colname, type, typmod));

	Stored__Column *column = definition->columns[definition->n_columns - 1];
	if (serial)
		TRY(create_column_sequence(ddl, table, column, NULL, 0));
	return apply_properties(ddl, table, column, syntax);
}
