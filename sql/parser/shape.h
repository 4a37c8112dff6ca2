/*
 * A statement's shape: its tokens with the literals taken out. Statements of one shape can share
 * a plan, and finding the shape costs one pass over the text and no parse.
 *
 *	shape_of(arena, text, &shape);
 *	for each cached plan under shape.key:
 *		if (plan_fits_literals(plan, &shape)) run it, with `shape` in the execution_request
 *	otherwise parse the ORIGINAL text, plan it with `shape` in the plan_request, and cache it.
 *
 * No meaning can change, because the binder always sees the real literals. It turns into a
 * parameter only a literal that it meets as a plain value. Any other (ORDER BY 2, varchar(10), one
 * that makes a GROUP BY expression match) is pinned: the plan fits only that same literal. So one
 * key may have several plans.
 */
#pragma once

#include "common/arena.h"
#include "common/base.h"

enum {
	SHAPE_MAX_LITERALS = 256
};

/* The kind decides a literal's type, so it is part of the key. */
enum literal_kind {
	LITERAL_INTEGER,
	LITERAL_BIGINT,
	LITERAL_NUMERIC,
	LITERAL_STRING,
};

struct literal {
	enum literal_kind kind;
	int location;	    /* byte offset in the statement */
	int minus_location; /* of a minus sign just before it, or -1 */
	struct slice text;  /* the digits, or the string without its quoting */
	int64_t integer;    /* the value of an integer or a bigint */
};

struct shape {
	struct slice key;  /* the text with ":i", ":b", ":n" and ":s" for its literals */
	struct slice text; /* the statement as given */
	struct literal *literals;
	size_t literal_count;
};

/*
 * Finds the shape of `text`, in `arena`; it also points into `text`. Returns false if the text is
 * not worth sharing or cannot be shared: it is not exactly one SELECT, INSERT, UPDATE, DELETE,
 * VALUES or WITH statement, has too many literals, or does not scan.
 */
bool shape_of(struct arena *arena, struct slice text, struct shape *shape);
