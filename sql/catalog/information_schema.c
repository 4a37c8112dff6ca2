/* The standard's views of schemas, tables, columns and constraints, for users' objects. */
#include "sql/catalog/fixed.h"
#include "sql/dictionary/sequence.h"

#define CATALOG_AND_SCHEMA value_string(DATABASE_NAME), value_string(USER_SCHEMA)

static struct value yes_or_no(bool truth)
{
	return value_string(truth ? "YES" : "NO");
}

static struct error *read_schemas(struct row_collector *rows)
{
	for (size_t i = 0; schema_at(i); i++)
		ADD_ROW(rows, value_string(DATABASE_NAME), value_string(schema_at(i)->name),
			value_string(FIRST_USER));
	return NULL;
}

static struct error *read_tables(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		bool is_table = object->relation.kind == RELATION_TABLE;

		if (object->relation.kind != RELATION_SEQUENCE)
			ADD_ROW(rows, CATALOG_AND_SCHEMA, value_string(object->relation.name),
				value_string(is_table ? "BASE TABLE" : "VIEW"),
				yes_or_no(is_table));
	}
	return NULL;
}

static struct error *read_views(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		if (object->relation.kind == RELATION_VIEW)
			ADD_ROW(rows, CATALOG_AND_SCHEMA, value_string(object->relation.name),
				value_string(object->relation.view_text));
	}
	return NULL;
}

struct measures {
	struct value length, precision, scale, second_digits;
};

static struct measures measure(const struct column *column)
{
	struct measures measures = {value_null(), value_null(), value_null(), value_null()};
	int32_t modifier = column->modifier - TYPMOD_BIAS;

	switch (column->type) {
	case TYPE_VARCHAR:
	case TYPE_BPCHAR:
		if (modifier >= 0)
			measures.length = value_integer(modifier);
		break;
	case TYPE_NUMERIC:
		if (modifier >= 0) {
			measures.precision = value_integer(modifier >> 16);
			measures.scale = value_integer(modifier & 0xffff);
		}
		break;
	case TYPE_INT2:
	case TYPE_INT4:
	case TYPE_INT8:
		measures.precision = value_integer(8 * type_get(column->type)->length);
		measures.scale = value_integer(0);
		break;
	case TYPE_FLOAT4:
	case TYPE_FLOAT8:
		measures.precision = value_integer(column->type == TYPE_FLOAT4 ? 24 : 53);
		break;
	case TYPE_DATE:
		measures.second_digits = value_integer(0);
		break;
	case TYPE_TIME:
	case TYPE_TIMESTAMP:
	case TYPE_TIMESTAMPTZ:
	case TYPE_INTERVAL:
		/* An interval's fields lie above its precision, and none is all ones. */
		measures.second_digits = value_integer(MIN(column->modifier & 0xffff, 6));
		break;
	default:
		break;
	}
	return measures;
}

static void add_column(struct row_collector *rows, const struct object *object, size_t position)
{
	static const char *const generations[] = {
		[IDENTITY_BY_DEFAULT] = "BY DEFAULT", [IDENTITY_ALWAYS] = "ALWAYS"};
	const struct column *column = &object->relation.columns[position];
	const struct type *type = type_get(column->type);
	struct measures measures = measure(column);

	ADD_ROW(rows, CATALOG_AND_SCHEMA, value_string(object->relation.name),
		value_string(column->name), value_integer((int64_t)position + 1),
		value_string(column->identity ? NULL
					      : default_as_text(rows->arena, rows->edition, object,
								position)),
		yes_or_no(!column->not_null),
		value_string(type->category == 'A' ? "ARRAY" : type_name(type->oid)),
		measures.length, measures.precision, measures.scale, value_string(type->name),
		yes_or_no(column->identity != IDENTITY_NONE),
		value_string(generations[column->identity]), value_string(SYSTEM_SCHEMA),
		value_string("NEVER"), measures.second_digits);
}

static struct error *read_columns(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		for (size_t i = 0; i < object->relation.column_count; i++) {
			if (!object->relation.columns[i].dropped)
				add_column(rows, object, i);
		}
	}
	return NULL;
}

/* NULL past the last. */
static const Stored__ForeignKey *foreign_key_at(const struct object *object, size_t place)
{
	const Stored__Table *table = object->definition->table;

	return table && place < table->n_foreign_keys ? table->foreign_keys[place] : NULL;
}

static const struct index *parent_index(const struct row_collector *rows,
					const Stored__ForeignKey *key)
{
	return edition_find_id(rows->edition, key->parent_index)->index;
}

static struct error *read_constraints(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		const struct relation *table = &object->relation;

		for (size_t i = 0; i < table->index_count; i++) {
			if (table->indexes[i].constraint)
				ADD_ROW(rows, CATALOG_AND_SCHEMA,
					value_string(table->indexes[i].name), CATALOG_AND_SCHEMA,
					value_string(table->name),
					value_string(table->indexes[i].primary ? "PRIMARY KEY"
									       : "UNIQUE"));
		}
		for (size_t i = 0; foreign_key_at(object, i); i++)
			ADD_ROW(rows, CATALOG_AND_SCHEMA,
				value_string(foreign_key_at(object, i)->name), CATALOG_AND_SCHEMA,
				value_string(table->name), value_string("FOREIGN KEY"));
		for (size_t i = 0; i < table->check_count; i++)
			ADD_ROW(rows, CATALOG_AND_SCHEMA, value_string(table->checks[i].name),
				CATALOG_AND_SCHEMA, value_string(table->name),
				value_string("CHECK"));
	}
	return NULL;
}

static struct error *read_foreign_keys(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		const Stored__ForeignKey *key;

		for (size_t i = 0; (key = foreign_key_at(object, i)); i++)
			ADD_ROW(rows, CATALOG_AND_SCHEMA, value_string(key->name),
				CATALOG_AND_SCHEMA, value_string(parent_index(rows, key)->name),
				value_string(key->match_full ? "FULL" : "NONE"),
				value_string(action_name(key->on_update)),
				value_string(action_name(key->on_delete)));
	}
	return NULL;
}

static void add_key_column(struct row_collector *rows, const char *constraint,
			   const struct relation *table, size_t column, size_t place,
			   struct value place_in_parent)
{
	const struct value row[] = {CATALOG_AND_SCHEMA,
				    value_string(constraint),
				    CATALOG_AND_SCHEMA,
				    value_string(table->name),
				    value_string(table->columns[column].name),
				    value_integer((int64_t)place + 1),
				    place_in_parent};

	collect_row(rows, row, rows->object->relation.column_count);
}

static void add_unique_keys(struct row_collector *rows, const struct relation *table)
{
	for (size_t i = 0; i < table->index_count; i++) {
		const struct index *index = &table->indexes[i];

		for (size_t k = 0; index->constraint && k < index->column_count; k++)
			add_key_column(rows, index->name, table, index->columns[k].column, k,
				       value_null());
	}
}

static struct value place_in(const struct index *index, uint32_t column)
{
	for (size_t k = 0; k < index->column_count; k++) {
		if (index->columns[k].column == column)
			return value_integer((int64_t)k + 1);
	}
	return value_null();
}

/* Of a foreign key, the columns that refer. */
static struct error *read_key_columns(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		const Stored__ForeignKey *key;

		add_unique_keys(rows, &object->relation);
		for (size_t i = 0; (key = foreign_key_at(object, i)); i++) {
			for (size_t k = 0; k < key->n_columns; k++)
				add_key_column(
					rows, key->name, &object->relation, key->columns[k], k,
					place_in(parent_index(rows, key), key->parent_columns[k]));
		}
	}
	return NULL;
}

/* Of a foreign key, the columns that are referred to. Checks are left out. */
static struct error *read_used_columns(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		const Stored__ForeignKey *key;

		add_unique_keys(rows, &object->relation);
		for (size_t i = 0; (key = foreign_key_at(object, i)); i++) {
			for (size_t k = 0; k < key->n_columns; k++)
				add_key_column(rows, key->name, parent_index(rows, key)->table,
					       key->parent_columns[k], k, value_null());
		}
	}
	return NULL;
}

static struct value number_text(struct row_collector *rows, int64_t number)
{
	return value_string(arena_printf(rows->arena, "%lld", (long long)number));
}

static bool serves_identity(const struct edition *edition, const struct object *sequence)
{
	size_t column;
	const struct object *table = sequence_owner(edition, sequence->relation.id, &column);

	return table && table->relation.columns[column].identity != IDENTITY_NONE;
}

static struct error *read_sequences(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		const Stored__Sequence *sequence = object->definition->sequence;

		if (sequence && !serves_identity(rows->edition, object))
			ADD_ROW(rows, CATALOG_AND_SCHEMA, value_string(object->relation.name),
				value_string(type_name(sequence->type)),
				number_text(rows, sequence->start),
				number_text(rows, sequence->minimum),
				number_text(rows, sequence->maximum),
				number_text(rows, sequence->increment), yes_or_no(sequence->cycle));
	}
	return NULL;
}

#define TABLE_NAME "table_catalog name, table_schema name, table_name name"
#define CONSTRAINT_NAME "constraint_catalog name, constraint_schema name, constraint_name name"

const struct fixed_relation information_relations[] = {
	{"schemata", "catalog_name name, schema_name name, schema_owner name", read_schemas},
	{"tables", TABLE_NAME ", table_type varchar, is_insertable_into varchar", read_tables},
	{"views", TABLE_NAME ", view_definition varchar", read_views},
	{"columns",
	 TABLE_NAME
	 ", column_name name, ordinal_position int4, column_default varchar, "
	 "is_nullable varchar, data_type varchar, character_maximum_length int4, "
	 "numeric_precision int4, numeric_scale int4, udt_name name, is_identity varchar, "
	 "identity_generation varchar, udt_schema name, is_generated varchar, "
	 "datetime_precision int4, collation_name name, domain_name name",
	 read_columns},
	{"table_constraints",
	 CONSTRAINT_NAME ", " TABLE_NAME ", constraint_type varchar, is_deferrable varchar = NO, "
			 "initially_deferred varchar = NO",
	 read_constraints},
	{"key_column_usage",
	 CONSTRAINT_NAME
	 ", " TABLE_NAME
	 ", column_name name, ordinal_position int4, position_in_unique_constraint int4",
	 read_key_columns},
	{"constraint_column_usage", CONSTRAINT_NAME ", " TABLE_NAME ", column_name name",
	 read_used_columns},
	{"referential_constraints",
	 CONSTRAINT_NAME ", unique_constraint_catalog name, unique_constraint_schema name, "
			 "unique_constraint_name name, match_option varchar, update_rule varchar, "
			 "delete_rule varchar",
	 read_foreign_keys},
	{"sequences",
	 "sequence_catalog name, sequence_schema name, sequence_name name, data_type varchar, "
	 "start_value varchar, minimum_value varchar, maximum_value varchar, increment varchar, "
	 "cycle_option varchar",
	 read_sequences},
	{NULL},
};
