/*
 * SQL text to libpg_query's syntax tree, and small helpers for reading that tree.
 *
 * Nothing here waits or yields, which is what makes libpg_query's thread-local state safe under
 * tasks. Every `location` in a tree is a byte offset into the text that was parsed.
 */
#pragma once

#include <pg_query/pg_query.pb-c.h>

#include "common/arena.h"
#include "common/base.h"
#include "common/error.h"

enum {
	SQL_MAX_TEXT_SIZE = 64 << 20, /* bytes; past it, 54000 */
	SQL_MAX_TOKENS = 1000000,     /* past it, 54000 */
	SQL_MAX_DEPTH = 1000,	      /* nested or chained operators and brackets; past it, 54001 */
};

struct parsed_statement {
	const PgQuery__Node *node;
	size_t offset; /* the statement's own stretch of the text, without its semicolon */
	size_t size;
};

struct parsed_text {
	struct parsed_statement *statements;
	size_t count; /* 0 for a text of only blanks, comments and semicolons */
};

/* Parses any number of statements. The trees live in `arena` and do not point into `text`. */
MUST_USE struct error *parse_sql(struct arena *arena, struct slice text,
				 struct parsed_text *parsed);

/* Parses one expression, such as a stored default. Locations in the tree mean nothing. */
MUST_USE struct error *parse_expression(struct arena *arena, const char *text,
					const PgQuery__Node **expression);

/* The way back, for storing in the dictionary: an expression, or a whole statement, as text. */
MUST_USE struct error *deparse_expression(struct arena *arena, const PgQuery__Node *expression,
					  const char **text);
MUST_USE struct error *deparse_statement(struct arena *arena, const PgQuery__Node *statement,
					 const char **text);

/* Points `error` at a tree location in `text`, unless it has a position already. Returns it. */
struct error *error_at_location(struct error *error, struct slice text, int location);

#define NODE_IS(node, kind) ((node)->node_case == PG_QUERY__NODE__NODE_##kind)

/* The text of a String node, or NULL for any other node. */
static inline const char *node_string(const PgQuery__Node *node)
{
	return NODE_IS(node, STRING) ? node->string->sval : NULL;
}

/* The last part of a dotted name; NULL if that is a star. */
static inline const char *last_name(PgQuery__Node *const *parts, size_t count)
{
	return node_string(parts[count - 1]);
}
