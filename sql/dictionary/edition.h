/*
 * An edition is the whole dictionary as of one moment: every name and id, with the object that it
 * stands for. Once published it never changes, and any task may hold a reference. Editions share
 * the objects that did not change between them. Nothing here waits.
 */
#pragma once

#include "common/hash.h"
#include "sql/dictionary/object.h"

/* Tables, indexes, views and sequences have one space of names, and one of ids. */
struct entry {
	uint32_t id;
	const char *name;
	struct object *object;	   /* of an index, its table */
	const struct index *index; /* NULL unless it is an index */
	struct hash_link by_name;
	struct hash_link by_id;
};

/* A foreign key, as its parent needs to find it. */
struct reference {
	const struct object *child;
	const Stored__ForeignKey *key;
	struct hash_link link;
};

struct edition {
	_Atomic uint32_t references;
	uint64_t epoch;		     /* the dictionary's, when this was read */
	const struct edition *fixed; /* the built-in relations; NULL in that edition itself */
	struct object **objects;     /* its own, not those of `fixed` */
	size_t object_count;
	size_t object_capacity;
	struct hash_table names;
	struct hash_table ids;
	struct hash_table foreign_keys; /* by the id of the parent */
	struct object **roles;		/* they are neither among `objects` nor in the tables */
	size_t role_count;
	struct arena arena;
};

struct edition *edition_create(const struct edition *fixed, uint64_t epoch);

/* Takes over the caller's reference. Only before the edition is published. */
void edition_add(struct edition *edition, struct object *object);

struct edition *edition_retain(struct edition *edition);
void edition_release(struct edition *edition);

/* These search the fixed relations too, and give NULL for none. `schema` may be NULL or "". */
const struct entry *edition_find(const struct edition *edition, const char *schema,
				 const char *name);
const struct entry *edition_find_id(const struct edition *edition, uint32_t id);

struct object *edition_find_role(const struct edition *edition, const char *name);

/* A stored object or a role, or NULL. */
struct object *edition_find_object(const struct edition *edition, uint32_t id);

/* Stored objects first, then the fixed ones; NULL past the last. */
struct object *edition_object_at(const struct edition *edition, size_t position);

/* Declares `item`, a `struct object *`, and visits the stored objects. */
#define FOR_EACH_STORED_OBJECT(item, edition)                                                      \
	for (struct object **item##_at = (edition)->objects, *item = NULL;                         \
	     item##_at && item##_at < (edition)->objects + (edition)->object_count &&              \
	     (item = *item##_at);                                                                  \
	     item##_at++)

/* 42P01, worded as PostgreSQL does. */
NEW_ERROR struct error *error_no_relation(const char *schema, const char *name);
