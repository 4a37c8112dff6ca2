#include "sql/dictionary/object.h"

#include "common/bytes.h"
#include "common/memory.h"
#include "common/protobuf.h"
#include "sql/executor/index_key.h"

enum {
	ROW_HEADER_SIZE = 8
};

static Stored__Object *unpack_definition(struct arena *arena, struct slice row)
{
	ProtobufCAllocator allocator = arena_allocator(arena);

	return stored__object__unpack(&allocator, row.size - ROW_HEADER_SIZE,
				      row.data + ROW_HEADER_SIZE);
}

struct slice object_pack(struct arena *arena, uint32_t id, uint32_t version,
			 const Stored__Object *definition)
{
	size_t size = ROW_HEADER_SIZE + stored__object__get_packed_size(definition);
	uint8_t *row = arena_alloc(arena, size);

	store_le32(row, id);
	store_le32(row + 4, version);
	stored__object__pack(definition, row + ROW_HEADER_SIZE);
	return slice_of(row, size);
}

struct error *object_identify(struct slice row, uint32_t *id, uint32_t *version)
{
	if (row.size < ROW_HEADER_SIZE)
		return error_new("XX001", "a row of the dictionary is too short");
	*id = load_le32(row.data);
	*version = load_le32(row.data + 4);
	return NULL;
}

static bool index_is_sound(const Stored__Index *index, size_t table_columns)
{
	if (!index->segment || index->n_columns == 0 || index->n_columns > INDEX_MAX_COLUMNS)
		return false;
	for (size_t i = 0; i < index->n_columns; i++) {
		if (index->columns[i]->column >= table_columns)
			return false;
	}
	return true;
}

static bool foreign_key_is_sound(const Stored__ForeignKey *key, size_t table_columns)
{
	if (key->n_columns == 0 || key->n_columns > INDEX_MAX_COLUMNS ||
	    key->n_parent_columns != key->n_columns)
		return false;
	for (size_t i = 0; i < key->n_columns; i++) {
		if (key->columns[i] >= table_columns)
			return false;
	}
	return true;
}

static bool definition_is_sound(const Stored__Object *definition)
{
	const Stored__Table *table = definition->table;
	const Stored__Sequence *sequence = definition->sequence;

	if (!!table + !!definition->view + !!sequence + !!definition->role != 1 ||
	    definition->n_columns > RELATION_MAX_COLUMNS)
		return false;
	for (size_t i = 0; i < definition->n_columns; i++) {
		if (!type_get(definition->columns[i]->type))
			return false;
	}
	for (size_t i = 0; table && i < table->n_indexes; i++) {
		if (!index_is_sound(table->indexes[i], definition->n_columns))
			return false;
	}
	for (size_t i = 0; table && i < table->n_foreign_keys; i++) {
		if (!foreign_key_is_sound(table->foreign_keys[i], definition->n_columns))
			return false;
	}
	if (sequence && (sequence->increment == 0 || !type_get(sequence->type)))
		return false;
	return !table || (table->segment && table->buffer_pool < POOL_COUNT);
}

static void describe_columns(struct object *object)
{
	const Stored__Object *definition = object->definition;
	struct column *columns = ARENA_ARRAY(&object->arena, struct column, definition->n_columns);

	for (size_t i = 0; i < definition->n_columns; i++) {
		const Stored__Column *stored = definition->columns[i];

		columns[i] = (struct column){
			.name = stored->name,
			.type = stored->type,
			.modifier = stored->modifier,
			.not_null = stored->not_null,
			.dropped = stored->dropped,
			.identity = stored->identity,
			.default_text = *stored->default_text ? stored->default_text : NULL,
		};
	}
	object->relation.columns = columns;
	object->relation.column_count = definition->n_columns;
}

static struct error *describe_layout(struct object *object)
{
	size_t count = object->definition->n_columns;
	type_oid *types = ARENA_ARRAY(&object->arena, type_oid, count);
	struct value *missing = ARENA_ARRAY(&object->arena, struct value, count);

	object->relation.layout = (struct row_layout){.count = count, .types = types};
	for (size_t i = 0; i < count; i++) {
		const Stored__Column *column = object->definition->columns[i];
		const struct row_layout alone = {.count = 1, .types = &types[i]};

		types[i] = column->type;
		missing[i] = value_null();
		if (column->missing.len == 0)
			continue;
		TRY(row_decode(&alone, slice_of(column->missing.data, column->missing.len), 1,
			       &missing[i]));
		object->relation.layout.missing = missing;
	}
	return NULL;
}

static void describe_index(struct object *object, const Stored__Index *stored, struct index *index)
{
	struct index_column *columns =
		ARENA_ARRAY(&object->arena, struct index_column, stored->n_columns);

	for (size_t i = 0; i < stored->n_columns; i++) {
		columns[i].column = (uint16_t)stored->columns[i]->column;
		columns[i].descending = stored->columns[i]->descending;
		columns[i].nulls_first = stored->columns[i]->nulls_first;
	}
	*index = (struct index){
		.id = stored->id,
		.name = stored->name,
		.unique = stored->unique,
		.primary = stored->primary,
		.constraint = stored->constraint,
		.columns = columns,
		.column_count = stored->n_columns,
		.btree = ARENA_NEW(&object->arena, struct btree),
		.table = &object->relation,
	};
	*index->btree = (struct btree){
		.segment = segment_of(stored->segment),
		.heap = *object->relation.heap,
		.unique = stored->unique,
		.key_of = index_key_of_row,
		.context = index,
	};
}

static struct error *describe_table(struct object *object)
{
	const Stored__Table *table = object->definition->table;
	struct relation *relation = &object->relation;
	struct index *indexes = ARENA_ARRAY(&object->arena, struct index, table->n_indexes);
	struct check_constraint *checks =
		ARENA_ARRAY(&object->arena, struct check_constraint, table->n_checks);

	relation->kind = RELATION_TABLE;
	relation->row_estimate = table->row_estimate;
	relation->heap = ARENA_NEW(&object->arena, struct heap);
	*relation->heap = (struct heap){
		.segment = segment_of(table->segment),
		.fillfactor = (uint8_t)table->fillfactor,
		.initrans = (uint8_t)table->initrans,
		.maxtrans = (uint8_t)table->maxtrans,
		.cache = table->cache,
		.gc_locks = table->gc_locks,
		.gc_group = table->gc_group,
	};
	for (size_t i = 0; i < table->n_indexes; i++)
		describe_index(object, table->indexes[i], &indexes[i]);
	relation->indexes = indexes;
	relation->index_count = table->n_indexes;
	for (size_t i = 0; i < table->n_checks; i++) {
		checks[i].name = table->checks[i]->name;
		checks[i].text = table->checks[i]->text;
	}
	relation->checks = checks;
	relation->check_count = table->n_checks;
	return describe_layout(object);
}

static struct error *describe(struct object *object)
{
	struct relation *relation = &object->relation;

	TRY(object_identify(object->row.data, &relation->id, &object->version));
	object->definition = unpack_definition(&object->arena, object->row.data);
	if (!object->definition || !definition_is_sound(object->definition))
		return error_new("XX001", "the definition of object %u is damaged", relation->id);
	relation->schema = USER_SCHEMA;
	relation->name = object->definition->name;
	describe_columns(object);
	if (object->definition->table)
		return describe_table(object);
	if (object->definition->view) {
		relation->kind = RELATION_VIEW;
		relation->view_text = object->definition->view->text;
	} else {
		relation->kind = object->definition->role ? RELATION_VIRTUAL : RELATION_SEQUENCE;
	}
	return NULL;
}

struct error *object_unpack(struct row row, struct object **unpacked)
{
	struct object *object = object_create();

	object->row = row;
	object->row.data.data = arena_memdup(&object->arena, row.data.data, row.data.size);
	struct error *error = describe(object);
	if (error) {
		object_release(object);
		return error;
	}
	*unpacked = object;
	return NULL;
}

Stored__Object *object_copy_definition(const struct object *object, struct arena *arena)
{
	Stored__Object *copy = unpack_definition(arena, object->row.data);

	ASSERT(copy);
	return copy;
}

struct object *object_create(void)
{
	struct object *object = MEMORY_NEW(MEMORY_DICTIONARY, struct object);

	object->references = 1;
	object->arena.use = MEMORY_DICTIONARY;
	return object;
}

struct object *object_retain(struct object *object)
{
	atomic_fetch_add_explicit(&object->references, 1, memory_order_relaxed);
	return object;
}

void object_release(struct object *object)
{
	if (!object || atomic_fetch_sub(&object->references, 1) > 1)
		return;
	arena_destroy(&object->arena);
	memory_free(object);
}

bool definition_has_segment(const Stored__Object *definition, struct segment segment)
{
	const Stored__Table *table = definition->table;

	if (!table)
		return false;
	for (size_t i = 0; i < table->n_indexes; i++) {
		if (table->indexes[i]->segment->object == segment.object)
			return true;
	}
	return table->segment->object == segment.object;
}

bool definition_uses(const Stored__Object *definition, uint32_t id)
{
	for (size_t i = 0; definition->view && i < definition->view->n_uses; i++) {
		if (definition->view->uses[i] == id)
			return true;
	}
	return false;
}

const char *relation_kind_name(enum relation_kind kind)
{
	if (kind == RELATION_TABLE)
		return "table";
	return kind == RELATION_SEQUENCE ? "sequence" : "view";
}

int relation_find_column(const struct relation *relation, const char *name)
{
	int by_alias = -1;

	for (size_t i = 0; i < relation->column_count; i++) {
		const struct column *column = &relation->columns[i];

		if (column->dropped)
			continue;
		if (strcmp(column->name, name) == 0)
			return (int)i;
		if (column->alias && strcmp(column->alias, name) == 0)
			by_alias = (int)i;
	}
	return by_alias;
}

const struct index *relation_find_index(const struct relation *table, uint32_t id)
{
	for (size_t i = 0; i < table->index_count; i++) {
		if (table->indexes[i].id == id)
			return &table->indexes[i];
	}
	return NULL;
}

const char *buffer_pool_name(enum buffer_pool pool)
{
	static const char *const names[POOL_COUNT] = {
		[POOL_DEFAULT] = "default", [POOL_KEEP] = "keep", [POOL_RECYCLE] = "recycle"};

	return names[pool];
}
