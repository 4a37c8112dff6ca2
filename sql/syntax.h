/* Helpers for reading the trees of utility statements. */
#pragma once

#include "sql/parser/parser.h"

struct qualified_name {
	const char *schema; /* "" if none was given */
	const char *name;
};

static inline struct qualified_name name_of_range(const PgQuery__RangeVar *range)
{
	return (struct qualified_name){range->schemaname, range->relname};
}

/* From a list of strings, of which the last two count. */
struct qualified_name name_of_parts(PgQuery__Node *const *parts, size_t count);

/* A constant or a word as text, in `arena` or in the tree. NULL for anything else, and for NULL. */
const char *constant_text(struct arena *arena, const PgQuery__Node *node);

/* The value of an option, or 22023. A Boolean option without a value is true. */
MUST_USE struct error *option_boolean(struct arena *arena, const PgQuery__DefElem *option,
				      bool *value);
MUST_USE struct error *option_integer(struct arena *arena, const PgQuery__DefElem *option,
				      int64_t least, int64_t most, int64_t *value);

/*
 * Calls `visit` for each message of this type, or for all if `type` is NULL, parents first. `tree`
 * is any message of a tree whose depth the parser has bounded.
 */
void tree_visit(const void *tree, const ProtobufCMessageDescriptor *type,
		void (*visit)(void *message, void *context), void *context);

bool tree_contains(const void *tree, const ProtobufCMessageDescriptor *type);

/* The tree of an unqualified column name. */
PgQuery__Node *column_reference(struct arena *arena, const char *name);
