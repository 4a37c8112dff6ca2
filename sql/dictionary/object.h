/*
 * An object of the dictionary: one version of a table with its indexes, a view, a sequence or a
 * role, or a fixed relation that is built into the server. It never changes, except to become
 * obsolete, and any task may hold a reference. Nothing here waits.
 */
#pragma once

#include <stdatomic.h>

#include "common/arena.h"
#include "definition.pb-c.h"
#include "sql/dictionary/relation.h"
#include "sql/types/text.h"
#include "storage/btree/btree.h"

#define USER_SCHEMA "public"
#define INFORMATION_SCHEMA "information_schema"

/* Fixed relations have the ids from here on. */
#define FIRST_FIXED_ID 0x7fff0000u

struct row_collector;
typedef struct error *virtual_reader(struct row_collector *rows);

struct object {
	struct relation relation;
	_Atomic uint32_t references;
	_Atomic bool obsolete; /* this instance has seen a later version, or the drop */
	struct arena arena;

	/* Stored objects */
	const Stored__Object *definition;
	uint32_t version;
	struct row row; /* in the table of objects; a draft has no address */

	/* Fixed relations */
	virtual_reader *read;
	const void *source; /* for `read` */
};

/* A stored row is the id, the version and the packed definition. */
struct slice object_pack(struct arena *arena, uint32_t id, uint32_t version,
			 const Stored__Object *definition);
MUST_USE struct error *object_identify(struct slice row, uint32_t *id, uint32_t *version);

/* Makes an object with one reference. A row that makes no sense is XX001. */
MUST_USE struct error *object_unpack(struct row row, struct object **object);

/* A copy of a stored object's definition, for DDL to change. */
Stored__Object *object_copy_definition(const struct object *object, struct arena *arena);

/* An empty object with one reference, for a fixed relation. */
struct object *object_create(void);

struct object *object_retain(struct object *object);
void object_release(struct object *object);

static inline struct object *object_of(const struct relation *relation)
{
	return CONTAINER_OF(relation, struct object, relation);
}

static inline struct segment segment_of(const Stored__Segment *stored)
{
	return (struct segment){stored->object, stored->header};
}

/* Whether the definition's table or one of its indexes is stored in `segment`. */
bool definition_has_segment(const Stored__Object *definition, struct segment segment);

/* Whether it is a view that reads the object `id`. */
bool definition_uses(const Stored__Object *definition, uint32_t id);

/* "table", "view" or "sequence". */
const char *relation_kind_name(enum relation_kind kind);

/* NULL if the table has no such index. */
const struct index *relation_find_index(const struct relation *table, uint32_t id);

/* As the option buffer_pool spells it. */
const char *buffer_pool_name(enum buffer_pool pool);
