#include "sql/dictionary/resolver.h"

static void depend(struct resolver *resolver, struct object *object, enum relation_use use)
{
	for (size_t i = 0; i < resolver->count; i++) {
		struct dependency *known = &resolver->dependencies[i];

		if (known->object == object) {
			known->use = MAX(known->use, use);
			known->locks_rows |= use == RELATION_LOCK_ROWS;
			return;
		}
	}
	resolver->dependencies =
		xrealloc(resolver->dependencies, (resolver->count + 1) * sizeof(struct dependency));
	resolver->dependencies[resolver->count++] =
		(struct dependency){object_retain(object), use, use == RELATION_LOCK_ROWS};
}

static struct error *find_object(const struct resolver *resolver, const char *schema,
				 const char *name, struct object **object)
{
	const struct entry *entry = edition_find(resolver->edition, schema, name);
	struct object *draft = resolver->draft;

	if (!entry)
		return error_no_relation(schema, name);
	if (entry->index)
		return error_new("42809", "\"%s\" is an index", name);
	*object = entry->object;
	if (draft && draft->relation.id == entry->id) {
		if (strcmp(draft->relation.name, name) != 0)
			return error_no_relation(schema, name);
		*object = draft;
	}
	return NULL;
}

struct error *resolver_find(struct resolver *resolver, const char *schema, const char *name,
			    enum relation_use use, const struct relation **relation)
{
	struct object *object = NULL;

	TRY(find_object(resolver, schema, name, &object));
	enum relation_kind kind = object->relation.kind;
	if (use != RELATION_READ && kind == RELATION_VIEW)
		return error_new("0A000",
				 "changing or locking rows through view \"%s\" is not supported",
				 name);
	if (use != RELATION_READ && kind != RELATION_TABLE)
		return error_new("42809", "cannot change or lock rows of %s \"%s\"",
				 relation_kind_name(kind), name);
	if (kind == RELATION_SEQUENCE)
		return error_hint(
			error_new("0A000", "reading a sequence as a table is not supported"),
			"Use nextval() or currval().");
	depend(resolver, object, use);
	*relation = &object->relation;
	return NULL;
}

bool resolver_is_current(const struct resolver *resolver)
{
	for (size_t i = 0; i < resolver->count; i++) {
		if (resolver->dependencies[i].object->obsolete)
			return false;
	}
	return true;
}

bool resolver_writes(const struct resolver *resolver, uint32_t id)
{
	for (size_t i = 0; i < resolver->count; i++) {
		if (resolver->dependencies[i].object->relation.id == id)
			return resolver->dependencies[i].use == RELATION_WRITE;
	}
	return false;
}

void resolver_clear(struct resolver *resolver)
{
	for (size_t i = 0; i < resolver->count; i++)
		object_release(resolver->dependencies[i].object);
	free(resolver->dependencies);
	*resolver = (struct resolver){0};
}
