/* The space that tables and indexes take, and pg_relation_size and its kin. */
#include "sql/catalog/fixed.h"

struct error *entry_layout(struct sql_session *session, uint32_t id, struct arena *arena,
			   struct segment_layout *layout)
{
	const struct entry *entry = edition_find_id(session->edition, id);
	struct object *table = NULL;

	*layout = (struct segment_layout){0};
	if (entry)
		TRY(pin_table(session, entry->object->relation.id, &table));
	if (!table)
		return NULL;

	const struct index *index = relation_find_index(&table->relation, id);
	struct segment segment = index ? index->btree->segment : table->relation.heap->segment;
	bool exists = index || table->relation.id == id;

	object_release(table);
	return exists ? segment_layout(session->sql->engine, segment, arena, layout) : NULL;
}

/* The variants of relation_size. */
enum {
	ITSELF = 1,
	INDEXES = 2,
};

static struct error *add_size(const struct call *call, uint32_t id, struct value *total)
{
	struct segment_layout layout;

	TRY(entry_layout(session_of(call), id, call->context->arena, &layout));
	total->integer += (int64_t)layout.used_blocks * BLOCK_SIZE;
	return NULL;
}

static struct error *relation_size(const struct call *call, struct value *result)
{
	const struct entry *entry =
		edition_find_id(session_of(call)->edition, (uint32_t)call->arguments[0].integer);
	int parts = call->resolved->function->variant;

	*result = entry ? value_integer(0) : value_null();
	if (!entry)
		return NULL;

	struct object *object = object_retain(entry->object);
	size_t indexes = (parts & INDEXES) && !entry->index ? object->relation.index_count : 0;
	struct error *error = parts & ITSELF ? add_size(call, entry->id, result) : NULL;
	for (size_t i = 0; i < indexes && !error; i++)
		error = add_size(call, object->relation.indexes[i].id, result);
	object_release(object);
	return error;
}

static struct error *database_size(const struct call *call, struct value *result)
{
	if (call->resolved->argument_types[0] == TYPE_NAME)
		TRY(check_database_name(call->arguments[0]));
	else if (call->arguments[0].integer != DATABASE_ID)
		return error_new("42704", "database with OID %u does not exist",
				 (unsigned)call->arguments[0].integer);

	struct edition *edition = edition_retain(session_of(call)->edition);
	struct error *error = NULL;

	*result = value_integer(0);
	for (size_t i = 0; i < edition->object_count && !error; i++) {
		const struct relation *relation = &edition->objects[i]->relation;

		error = add_size(call, relation->id, result);
		for (size_t k = 0; k < relation->index_count && !error; k++)
			error = add_size(call, relation->indexes[k].id, result);
	}
	edition_release(edition);
	return error;
}

/* clang-format off */
static const struct function functions[] = {
	{"pg_database_size", TYPE_INT8, {TYPE_NAME}, database_size, VOLATILE},
	{"pg_database_size", TYPE_INT8, {TYPE_OID}, database_size, VOLATILE},
	{"pg_relation_size", TYPE_INT8, {TYPE_REGCLASS}, relation_size, VOLATILE, .variant = ITSELF},
	{"pg_table_size", TYPE_INT8, {TYPE_REGCLASS}, relation_size, VOLATILE, .variant = ITSELF},
	{"pg_indexes_size", TYPE_INT8, {TYPE_REGCLASS}, relation_size, VOLATILE, .variant = INDEXES},
	{"pg_total_relation_size", TYPE_INT8, {TYPE_REGCLASS}, relation_size, VOLATILE,
	 .variant = ITSELF | INDEXES},
};
/* clang-format on */

struct function_table size_functions(void)
{
	return (struct function_table){functions, ARRAY_SIZE(functions)};
}
