#include "sql/dictionary/edition.h"

#include "common/memory.h"

struct edition *edition_create(const struct edition *fixed, uint64_t epoch)
{
	struct edition *edition = MEMORY_NEW(MEMORY_DICTIONARY, struct edition);

	edition->references = 1;
	edition->arena.use = MEMORY_DICTIONARY;
	edition->names.use = edition->ids.use = edition->foreign_keys.use = MEMORY_DICTIONARY;
	edition->fixed = fixed;
	edition->epoch = epoch;
	return edition;
}

static void add_entry(struct edition *edition, struct object *object, const struct index *index)
{
	struct entry *entry = ARENA_NEW(&edition->arena, struct entry);

	entry->id = index ? index->id : object->relation.id;
	entry->name = index ? index->name : object->relation.name;
	entry->object = object;
	entry->index = index;
	hash_table_insert(&edition->names, &entry->by_name, hash_text(entry->name));
	hash_table_insert(&edition->ids, &entry->by_id, hash_integer(entry->id));
}

static void add_references(struct edition *edition, const struct object *child)
{
	const Stored__Table *table = child->definition ? child->definition->table : NULL;

	for (size_t i = 0; table && i < table->n_foreign_keys; i++) {
		struct reference *reference = ARENA_NEW(&edition->arena, struct reference);

		*reference = (struct reference){child, table->foreign_keys[i]};
		hash_table_insert(&edition->foreign_keys, &reference->link,
				  hash_integer(reference->key->parent));
	}
}

void edition_add(struct edition *edition, struct object *object)
{
	if (object->definition && object->definition->role) {
		edition->roles =
			xrealloc(edition->roles, (edition->role_count + 1) * sizeof(object));
		edition->roles[edition->role_count++] = object;
		return;
	}
	if (edition->object_count == edition->object_capacity) {
		edition->object_capacity = MAX(2 * edition->object_capacity, 16);
		edition->objects = xrealloc(edition->objects,
					    edition->object_capacity * sizeof(*edition->objects));
	}
	edition->objects[edition->object_count++] = object;
	add_entry(edition, object, NULL);
	add_references(edition, object);
	for (size_t i = 0; i < object->relation.index_count; i++)
		add_entry(edition, object, &object->relation.indexes[i]);
}

struct edition *edition_retain(struct edition *edition)
{
	atomic_fetch_add_explicit(&edition->references, 1, memory_order_relaxed);
	return edition;
}

void edition_release(struct edition *edition)
{
	if (!edition || atomic_fetch_sub(&edition->references, 1) > 1)
		return;
	for (size_t i = 0; i < edition->object_count; i++)
		object_release(edition->objects[i]);
	for (size_t i = 0; i < edition->role_count; i++)
		object_release(edition->roles[i]);
	free(edition->objects);
	free(edition->roles);
	hash_table_destroy(&edition->foreign_keys);
	hash_table_destroy(&edition->names);
	hash_table_destroy(&edition->ids);
	arena_destroy(&edition->arena);
	memory_free(edition);
}

/* The system's schema also has dual, the dba_ views and V$, and so answers to "sys" too. */
static bool is_in_schema(const struct entry *entry, const char *schema)
{
	const char *own = entry->object->relation.schema;

	if (schema && *schema)
		return strcmp(own, strcmp(schema, "sys") == 0 ? SYSTEM_SCHEMA : schema) == 0;
	return strcmp(own, INFORMATION_SCHEMA) != 0;
}

const struct entry *edition_find(const struct edition *edition, const char *schema,
				 const char *name)
{
	uint64_t hash = hash_text(name);

	for (; edition; edition = edition->fixed) {
		HASH_FOR_EACH_MATCH(entry, &edition->names, hash, struct entry, by_name) {
			if (strcmp(entry->name, name) == 0 && is_in_schema(entry, schema))
				return entry;
		}
	}
	return NULL;
}

const struct entry *edition_find_id(const struct edition *edition, uint32_t id)
{
	uint64_t hash = hash_integer(id);

	for (; edition; edition = edition->fixed) {
		HASH_FOR_EACH_MATCH(entry, &edition->ids, hash, struct entry, by_id) {
			if (entry->id == id)
				return entry;
		}
	}
	return NULL;
}

struct object *edition_find_role(const struct edition *edition, const char *name)
{
	for (size_t i = 0; i < edition->role_count; i++) {
		if (strcmp(edition->roles[i]->relation.name, name) == 0)
			return edition->roles[i];
	}
	return NULL;
}

struct object *edition_find_object(const struct edition *edition, uint32_t id)
{
	const struct entry *entry = edition_find_id(edition, id);

	if (entry)
		return entry->index ? NULL : entry->object;
	for (size_t i = 0; i < edition->role_count; i++) {
		if (edition->roles[i]->relation.id == id)
			return edition->roles[i];
	}
	return NULL;
}

struct object *edition_object_at(const struct edition *edition, size_t position)
{
	for (; edition; edition = edition->fixed) {
		if (position < edition->object_count)
			return edition->objects[position];
		position -= edition->object_count;
	}
	return NULL;
}

struct error *error_no_relation(const char *schema, const char *name)
{
	if (schema && *schema)
		return error_new("42P01", "relation \"%s.%s\" does not exist", schema, name);
	return error_new("42P01", "relation \"%s\" does not exist", name);
}
