/*
 * The part of pg_catalog that psql and the drivers read, as rows computed from the dictionary. A
 * catalog of something that does not exist here, such as triggers, is there and empty.
 */
#include "sql/catalog/fixed.h"
#include "sql/types/array.h"

#define FOR_EACH_OBJECT(item, edition)                                                             \
	for (size_t item##_position = 0; edition_object_at(edition, item##_position);              \
	     item##_position++)                                                                    \
		for (const struct object *item = edition_object_at(edition, item##_position);      \
		     item; item = NULL)

static struct value owner_of(const struct row_collector *rows, const struct object *object)
{
	return value_integer(user_id(rows->edition,
				     object->definition ? object->definition->owner : FIRST_USER));
}

static struct error *read_namespaces(struct row_collector *rows)
{
	for (size_t i = 0; schema_at(i); i++)
		ADD_ROW(rows, value_integer(schema_at(i)->id), value_string(schema_at(i)->name));
	return NULL;
}

static struct error *table_options(struct arena *arena, const Stored__Table *table,
				   struct value *array)
{
	const struct {
		const char *name;
		uint32_t value;
	} numbers[] = {{"fillfactor", table->fillfactor},
		       {"initrans", table->initrans},
		       {"maxtrans", table->maxtrans},
		       {"gc_locks", table->gc_locks},
		       {"gc_group", table->gc_group}};
	struct value options[ARRAY_SIZE(numbers) + 3];
	size_t count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		if (numbers[i].value)
			options[count++] = value_string(
				arena_printf(arena, "%s=%u", numbers[i].name, numbers[i].value));
	}
	if (table->buffer_pool != POOL_DEFAULT)
		options[count++] = value_string(arena_printf(arena, "buffer_pool=%s",
							     buffer_pool_name(table->buffer_pool)));
	if (table->cache)
		options[count++] = value_string("cache=true");
	if (table->no_table_lock)
		options[count++] = value_string("table_lock=false");
	return count ? array_build(arena, TYPE_TEXT, options, count, array) : NULL;
}

/* In PostgreSQL's form: grantee=letters/owner. */
static struct error *access_list(struct arena *arena, const Stored__Object *definition,
				 struct value *array)
{
	struct value *items = ARENA_ARRAY(arena, struct value, definition->n_grants);

	for (size_t i = 0; i < definition->n_grants; i++) {
		char letters[PRIVILEGE_COUNT + 1] = "";

		for (unsigned bit = 0, count = 0; bit < PRIVILEGE_COUNT; bit++) {
			if (definition->grants[i]->privileges & 1u << bit)
				letters[count++] = PRIVILEGE_LETTERS[bit];
		}
		items[i] = value_string(arena_printf(arena, "%s=%s/%s", definition->grants[i]->user,
						     letters, definition->owner));
	}
	return array_build(arena, TYPE_TEXT, items, definition->n_grants, array);
}

/* psql looks for foreign keys only on a table that has triggers, as they are in PostgreSQL. */
static bool is_in_foreign_key(const struct edition *edition, const struct object *object)
{
	return object->relation.heap &&
	       (object->definition->table->n_foreign_keys > 0 ||
		hash_table_find(&edition->foreign_keys, hash_integer(object->relation.id)));
}

static struct error *read_classes(struct row_collector *rows)
{
	static const char kinds[] = {[RELATION_TABLE] = 'r',
				     [RELATION_VIEW] = 'v',
				     [RELATION_SEQUENCE] = 'S',
				     [RELATION_VIRTUAL] = 'v'};

	FOR_EACH_OBJECT(object, rows->edition) {
		const struct relation *relation = &object->relation;
		struct value schema = value_integer(schema_id(relation->schema)),
			     options = value_null();
		struct value estimate =
			value_real(relation->row_estimate ? (float)relation->row_estimate : -1);

		struct value grants = value_null();

		if (object->definition && object->definition->n_grants > 0)
			TRY(access_list(rows->arena, object->definition, &grants));
		if (relation->heap)
			TRY(table_options(rows->arena, object->definition->table, &options));
		ADD_ROW(rows, value_integer(relation->id), value_string(relation->name), schema,
			owner_of(rows, object), value_integer(kinds[relation->kind]),
			value_integer(relation->heap ? HEAP_METHOD_ID : 0),
			value_integer(relation->heap ? relation->heap->segment.object : 0),
			value_integer((int64_t)relation->column_count), estimate,
			value_integer((int64_t)relation->check_count),
			value_boolean(relation->index_count > 0), options, grants,
			value_boolean(is_in_foreign_key(rows->edition, object)));
		for (size_t i = 0; i < relation->index_count; i++) {
			const struct index *index = &relation->indexes[i];

			ADD_ROW(rows, value_integer(index->id), value_string(index->name), schema,
				owner_of(rows, object), value_integer('i'),
				value_integer(BTREE_METHOD_ID),
				value_integer(index->btree->segment.object),
				value_integer((int64_t)index->column_count), estimate);
		}
	}
	return NULL;
}

static struct value collation_of(const struct type *type)
{
	return value_integer(type->category == 'S' ? DEFAULT_COLLATION_ID : 0);
}

static bool shows_default(const struct column *column)
{
	return column->default_text && column->identity == IDENTITY_NONE;
}

static void add_attribute(struct row_collector *rows, uint32_t relation, size_t position,
			  const struct column *column)
{
	static const char identities[] = {[IDENTITY_BY_DEFAULT] = 'd', [IDENTITY_ALWAYS] = 'a'};
	const struct type *type = type_get(column->type);

	ADD_ROW(rows, value_integer(relation), value_string(column->name), value_integer(type->oid),
		value_integer(type->length), value_integer((int64_t)position + 1),
		value_integer(column->modifier), value_boolean(column->not_null),
		value_boolean(shows_default(column)), value_integer(identities[column->identity]),
		value_boolean(column->dropped), collation_of(type),
		value_integer(type->length < 0 ? 'x' : 'p'));
}

static struct error *read_attributes(struct row_collector *rows)
{
	FOR_EACH_OBJECT(object, rows->edition) {
		const struct relation *relation = &object->relation;

		for (size_t i = 0; i < relation->column_count; i++)
			add_attribute(rows, relation->id, i, &relation->columns[i]);
		for (size_t i = 0; i < relation->index_count; i++) {
			const struct index *index = &relation->indexes[i];

			for (size_t k = 0; k < index->column_count; k++) {
				const struct column *key =
					&relation->columns[index->columns[k].column];

				add_attribute(rows, index->id, k,
					      &(struct column){key->name, NULL, key->type,
							       key->modifier});
			}
		}
	}
	return NULL;
}

static struct error *read_defaults(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		for (size_t i = 0; i < object->relation.column_count; i++) {
			if (shows_default(&object->relation.columns[i]))
				ADD_ROW(rows, value_integer(object->relation.id),
					value_integer((int64_t)i + 1),
					value_string(default_as_text(rows->arena, rows->edition,
								     object, i)));
		}
	}
	return NULL;
}

/* The columns' numbers or, if `orders`, their bits for DESC and NULLS FIRST. */
static struct error *key_array(struct arena *arena, const struct index *index, int32_t lower_bound,
			       bool orders, struct value *array)
{
	struct value items[INDEX_MAX_COLUMNS];

	for (size_t i = 0; i < index->column_count; i++) {
		const struct index_column *key = &index->columns[i];

		items[i] = value_integer(orders ? key->descending + 2 * key->nulls_first
						: key->column + 1);
	}
	return array_build_from(arena, TYPE_INT2, lower_bound, items, index->column_count, array);
}

static struct error *read_indexes(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		for (size_t i = 0; i < object->relation.index_count; i++) {
			const struct index *index = &object->relation.indexes[i];
			struct value keys, orders,
				count = value_integer((int64_t)index->column_count);

			TRY(key_array(rows->arena, index, 0, false, &keys));
			TRY(key_array(rows->arena, index, 0, true, &orders));
			ADD_ROW(rows, value_integer(index->id), value_integer(object->relation.id),
				count, count, value_boolean(index->unique),
				value_boolean(index->primary), keys, orders);
		}
	}
	return NULL;
}

static struct error *column_array(struct arena *arena, const uint32_t *columns, size_t count,
				  struct value *array)
{
	struct value items[INDEX_MAX_COLUMNS];

	for (size_t i = 0; i < count; i++)
		items[i] = value_integer(columns[i] + 1);
	return array_build(arena, TYPE_INT2, items, count, array);
}

static struct error *add_foreign_keys(struct row_collector *rows, const struct object *child)
{
	static const char letters[] = "arcnd";
	const Stored__Table *table = child->definition->table;

	for (size_t i = 0; table && i < table->n_foreign_keys; i++) {
		const Stored__ForeignKey *key = table->foreign_keys[i];
		struct value from, to;

		TRY(column_array(rows->arena, key->columns, key->n_columns, &from));
		TRY(column_array(rows->arena, key->parent_columns, key->n_columns, &to));
		ADD_ROW(rows, value_integer(key->id), value_string(key->name), value_integer('f'),
			value_integer(child->relation.id), value_integer(key->parent_index), from,
			value_null(), value_integer(key->parent), to,
			value_integer(letters[key->on_update % sizeof(letters)]),
			value_integer(letters[key->on_delete % sizeof(letters)]),
			value_integer(key->match_full ? 'f' : 's'));
	}
	return NULL;
}

/* A key has the id of its index. */
static struct error *read_constraints(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		const struct relation *table = &object->relation;
		struct value keys;

		for (size_t i = 0; i < table->index_count; i++) {
			const struct index *index = &table->indexes[i];

			if (!index->constraint)
				continue;
			TRY(key_array(rows->arena, index, 1, false, &keys));
			ADD_ROW(rows, value_integer(index->id), value_string(index->name),
				value_integer(index->primary ? 'p' : 'u'), value_integer(table->id),
				value_integer(index->id), keys);
		}
		TRY(add_foreign_keys(rows, object));
		for (size_t i = 0; i < table->check_count; i++)
			ADD_ROW(rows, value_integer(object->definition->table->checks[i]->id),
				value_string(table->checks[i].name), value_integer('c'),
				value_integer(table->id), value_integer(0), value_null(),
				value_string(table->checks[i].text));
	}
	return NULL;
}

static struct error *read_sequences(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		const Stored__Sequence *sequence = object->definition->sequence;

		if (sequence)
			ADD_ROW(rows, value_integer(object->relation.id),
				value_integer(sequence->type), value_integer(sequence->start),
				value_integer(sequence->increment),
				value_integer(sequence->maximum), value_integer(sequence->minimum),
				sequence->cache ? value_integer((int64_t)sequence->cache)
						: value_null(),
				value_boolean(sequence->cycle));
	}
	return NULL;
}

/* Only those of sequences on the columns that own them. */
static struct error *read_dependencies(struct row_collector *rows)
{
	struct value class =
		value_integer(edition_find(rows->edition, SYSTEM_SCHEMA, "pg_class")->id);

	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		for (size_t i = 0; i < object->definition->n_columns; i++) {
			const Stored__Column *column = object->definition->columns[i];

			if (column->sequence)
				ADD_ROW(rows, class, value_integer(column->sequence), class,
					value_integer(object->relation.id),
					value_integer((int64_t)i + 1),
					value_integer(column->identity ? 'i' : 'a'));
		}
	}
	return NULL;
}

static struct error *read_types(struct row_collector *rows)
{
	for (size_t i = 0; type_at(i); i++) {
		const struct type *type = type_at(i);
		bool is_pseudo = type->category == 'P' || type->category == 'X';

		ADD_ROW(rows, value_integer(type->oid), value_string(type->name),
			value_integer(type->length), value_integer(is_pseudo ? 'p' : 'b'),
			value_integer(type->category), value_boolean(type->is_preferred),
			value_integer(type->element), value_integer(type->array),
			collation_of(type), value_integer(','),
			value_integer(type->length < 0 ? 'x' : 'p'),
			value_integer(CATALOG_SCHEMA_ID), value_integer(FIRST_USER_ID),
			value_boolean(true), value_integer(0), value_boolean(false),
			value_integer(0), value_integer(TYPMOD_NONE), value_integer(0),
			value_null(), value_integer(input_routine_id(type)));
	}
	return NULL;
}

static struct error *read_methods(struct row_collector *rows)
{
	ADD_ROW(rows, value_integer(HEAP_METHOD_ID), value_string("heap"), value_integer('t'));
	ADD_ROW(rows, value_integer(BTREE_METHOD_ID), value_string("btree"), value_integer('i'));
	return NULL;
}

static struct error *read_collations(struct row_collector *rows)
{
	ADD_ROW(rows, value_integer(DEFAULT_COLLATION_ID), value_string("default"));
	return NULL;
}

static struct error *read_databases(struct row_collector *rows)
{
	ADD_ROW(rows, value_integer(DATABASE_ID), value_string(DATABASE_NAME));
	return NULL;
}

static struct error *read_tablespaces(struct row_collector *rows)
{
	ADD_ROW(rows, value_integer(TABLESPACE_ID), value_string("pg_default"));
	return NULL;
}

static struct error *read_roles(struct row_collector *rows)
{
	ADD_ROW(rows, value_integer(FIRST_USER_ID), value_string(FIRST_USER), value_boolean(true),
		value_boolean(true), value_boolean(true));
	for (size_t i = 0; i < rows->edition->role_count; i++) {
		const Stored__Object *user = rows->edition->roles[i]->definition;

		if (strcmp(user->name, FIRST_USER) != 0)
			ADD_ROW(rows, value_integer(user_id(rows->edition, user->name)),
				value_string(user->name),
				value_boolean(user->role->is_administrator),
				value_boolean(user->role->is_administrator),
				value_boolean(user->role->can_log_in));
	}
	return NULL;
}

/* Where PostgreSQL keeps an expression as a tree, these have its text. */
const struct fixed_relation postgres_relations[] = {
	{"pg_class",
	 "oid oid, relname name, relnamespace oid, relowner oid, relkind char, relam oid, "
	 "relfilenode oid, relnatts int2, reltuples float4, relchecks int2 = 0, "
	 "relhasindex bool = f, reloptions _text, relacl _text, relhastriggers bool = f, "
	 "reloftype oid = 0, reltablespace oid = 0, reltoastrelid oid = 0, "
	 "relpersistence char = p, relreplident char = d, relhasrules bool = f, "
	 "relhassubclass bool = f, relrowsecurity bool = f, relforcerowsecurity bool = f, "
	 "relispartition bool = f, relispopulated bool = t, relpartbound text, reltype oid = 0, "
	 "relpages int4",
	 read_classes},
	{"pg_attribute",
	 "attrelid oid, attname name, atttypid oid, attlen int2, attnum int2, atttypmod int4, "
	 "attnotnull bool, atthasdef bool, attidentity char, attisdropped bool, attcollation oid, "
	 "attstorage char, attgenerated char =, attcompression char =, attstattarget int4 = -1, "
	 "attinhcount int4 = 0, attislocal bool = t, attoptions _text, attacl _text",
	 read_attributes},
	{"pg_attrdef", "adrelid oid, adnum int2, adbin text", read_defaults},
	{"pg_index",
	 "indexrelid oid, indrelid oid, indnatts int2, indnkeyatts int2, indisunique bool, "
	 "indisprimary bool, indkey int2vector, indoption int2vector, "
	 "indnullsnotdistinct bool = f, indisexclusion bool = f, indimmediate bool = t, "
	 "indisclustered bool = f, indisvalid bool = t, indisready bool = t, indislive bool = t, "
	 "indisreplident bool = f, indexprs text, indpred text",
	 read_indexes},
	{"pg_constraint",
	 "oid oid, conname name, contype char, conrelid oid, conindid oid, conkey _int2, "
	 "conbin text, confrelid oid = 0, confkey _int2, confupdtype char =, confdeltype char =, "
	 "confmatchtype char =, connamespace oid = 2200, condeferrable bool = f, "
	 "condeferred bool = f, convalidated bool = t, contypid oid = 0, conparentid oid = 0, "
	 "conislocal bool = t",
	 read_constraints},
	{"pg_sequence",
	 "seqrelid oid, seqtypid oid, seqstart int8, seqincrement int8, seqmax int8, seqmin int8, "
	 "seqcache int8, seqcycle bool",
	 read_sequences},
	{"pg_depend",
	 "classid oid, objid oid, refclassid oid, refobjid oid, refobjsubid int4, deptype char, "
	 "objsubid int4 = 0",
	 read_dependencies},
	{"pg_type",
	 "oid oid, typname name, typlen int2, typtype char, typcategory char, typispreferred bool, "
	 "typelem oid, typarray oid, typcollation oid, typdelim char, typstorage char, "
	 "typnamespace oid, typowner oid, typisdefined bool, typrelid oid, typnotnull bool, "
	 "typbasetype oid, typtypmod int4, typndims int4, typdefault text, typinput regproc",
	 read_types},
	{"pg_proc",
	 "oid oid, proname name, pronamespace oid, prokind char, proretset bool, proisstrict bool, "
	 "pronargs int2, prorettype oid, proargtypes oidvector, proowner oid = 10",
	 read_routines},
	{"pg_tablespace", "oid oid, spcname name, spcowner oid = 10", read_tablespaces},
	{"pg_namespace", "oid oid, nspname name, nspowner oid = 10, nspacl _text", read_namespaces},
	{"pg_am", "oid oid, amname name, amtype char", read_methods},
	{"pg_collation", "oid oid, collname name, collnamespace oid = 11", read_collations},
	{"pg_database",
	 "oid oid, datname name, datdba oid = 10, encoding int4 = 6, datlocprovider char = c, "
	 "datistemplate bool = f, datallowconn bool = t, datconnlimit int4 = -1, "
	 "datcollate text = C, datctype text = C, daticulocale text, datacl _text, "
	 "dattablespace oid = 1663",
	 read_databases},
	{"pg_roles",
	 "oid oid, rolname name, rolsuper bool, rolcreaterole bool, rolcanlogin bool, "
	 "rolinherit bool = t, rolcreatedb bool = f, rolreplication bool = f, "
	 "rolconnlimit int4 = -1, rolvaliduntil timestamptz, rolbypassrls bool = f",
	 read_roles},

	{"pg_auth_members", "roleid oid, member oid"},
	{"pg_db_role_setting", "setdatabase oid, setrole oid, setconfig _text"},
	{"pg_description", "objoid oid, classoid oid, objsubid int4, description text"},
	{"pg_enum", "oid oid, enumtypid oid, enumsortorder float4, enumlabel name"},
	{"pg_extension", "oid oid, extname name, extnamespace oid, extversion text"},
	{"pg_inherits", "inhrelid oid, inhparent oid, inhseqno int4, inhdetachpending bool"},
	{"pg_partitioned_table", "partrelid oid, partstrat char"},
	{"pg_policy", "oid oid, polname name, polrelid oid, polcmd char, polpermissive bool, "
		      "polroles _oid, polqual text, polwithcheck text"},
	{"pg_publication", "oid oid, pubname name, puballtables bool"},
	{"pg_publication_namespace", "oid oid, pnpubid oid, pnnspid oid"},
	{"pg_publication_rel", "oid oid, prpubid oid, prrelid oid, prqual text, prattrs _int2"},
	{"pg_range", "rngtypid oid, rngsubtype oid, rngmultitypid oid"},
	{"pg_statistic_ext",
	 "oid oid, stxrelid oid, stxname name, stxnamespace oid, stxstattarget int4, "
	 "stxkind _char"},
	{"pg_trigger", "oid oid, tgrelid oid, tgname name, tgenabled char, tgisinternal bool, "
		       "tgparentid oid, tgconstraint oid"},
	{NULL},
};
