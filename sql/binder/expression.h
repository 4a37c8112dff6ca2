/*
 * Bound expressions. Names and types are resolved, and whatever an expression reads is a slot: an
 * index into the one array of values that an execution has (see sql/binder/README.md).
 *
 * An expression does not change once it is made, and may be part of several others.
 */
#pragma once

#include "sql/binder/append.h"
#include "sql/functions/function.h"
#include "sql/types/cast.h"

#define NO_LOCATION (-1)

typedef uint32_t slot_number;

enum expression_kind {
	/* These read their slot. */
	EXPRESSION_COLUMN,
	EXPRESSION_PARAMETER,
	EXPRESSION_LITERAL,   /* one that is read anew for each execution */
	EXPRESSION_TEMPORARY, /* set by an enclosing EXPRESSION_LET */
	EXPRESSION_AGGREGATE,
	EXPRESSION_WINDOW,
	EXPRESSION_SET_RESULT,

	EXPRESSION_CONSTANT,
	EXPRESSION_CALL,
	EXPRESSION_CAST,
	EXPRESSION_AND,
	EXPRESSION_OR,
	EXPRESSION_NOT,
	EXPRESSION_IS_NULL,
	EXPRESSION_IS_TRUE,
	EXPRESSION_NOT_DISTINCT, /* `function` is the equality */
	EXPRESSION_CASE,	 /* condition, result, condition, result, and so on; then ELSE */
	EXPRESSION_COALESCE,
	EXPRESSION_GREATEST,
	EXPRESSION_LEAST,
	EXPRESSION_LET, /* puts all arguments but the last in slots from `slot`; gives the last */
	EXPRESSION_ARRAY,
	EXPRESSION_SUBSCRIPT,
	EXPRESSION_ANY, /* `function` between a value and each element of an array */
	EXPRESSION_ALL,
	EXPRESSION_SUBQUERY, /* the arguments are not evaluated: they list what it depends on */
};

/* What an expression contains. */
enum trait {
	TRAIT_ROW = 1, /* something that may differ from row to row */
	TRAIT_VOLATILE = 2,
	TRAIT_AGGREGATE = 4,
	TRAIT_WINDOW = 8,
	TRAIT_SET = 16,
	TRAIT_SUBQUERY = 32,
};

struct input;
struct subquery;

struct expression {
	enum expression_kind kind;
	type_oid type;
	int32_t typmod;
	int location;
	unsigned traits;
	uint32_t size; /* in nodes, up to a ceiling */
	slot_number slot;
	/* If not 0, it is computed once in an execution and kept here; the next slot says so. */
	slot_number cache;
	size_t count;
	struct expression **arguments;
	union {
		struct value constant;
		const struct resolved_function *function;
		const struct cast *cast;
		struct subquery *subquery;
		const struct input *input; /* of a parameter or a literal */
		struct expression *let;	   /* of a temporary */
		struct expression *twin;   /* of a LET, while it is compared with another */
	};
};

struct expression_list {
	struct expression **items;
	size_t count;
};

static inline void expression_list_add(struct arena *arena, struct expression_list *list,
				       struct expression *expression)
{
	APPEND(arena, list->items, list->count, expression);
}

static inline bool expression_reads_slot(const struct expression *expression)
{
	return expression->kind < EXPRESSION_CONSTANT;
}

/* Whether it has one value throughout an execution. */
static inline bool expression_is_invariant(const struct expression *expression)
{
	return (expression->traits & ~(unsigned)TRAIT_SUBQUERY) == 0;
}

/* The arguments are copied. */
struct expression *expression_new(struct arena *arena, enum expression_kind kind, type_oid type,
				  struct expression *const *arguments, size_t count);
struct expression *expression_of_slot(struct arena *arena, enum expression_kind kind, type_oid type,
				      slot_number slot);
struct expression *expression_constant(struct arena *arena, type_oid type, struct value value);
struct expression *expression_not(struct arena *arena, struct expression *argument);
struct expression *expression_is_null(struct arena *arena, struct expression *argument);

/* Either may be NULL, for no condition. */
struct expression *expression_and(struct arena *arena, struct expression *left,
				  struct expression *right);

/* The AND of all; NULL if there are none. */
struct expression *expression_all_of(struct arena *arena, struct expression_list conditions);

/* Adds the parts that `condition`, which may be NULL, is the AND of. */
void expression_split(struct arena *arena, struct expression *condition,
		      struct expression_list *conjuncts);

/* Without the casts that change neither the value nor how it compares. */
struct expression *expression_stripped(struct expression *expression);

/* COMPARISON_NONE unless it is a call of =, < or the like. */
enum comparison expression_comparison(const struct expression *expression);

typedef void column_visitor(struct expression *column, void *context);

/* `expression` may be NULL. */
void expression_visit_columns(struct expression *expression, column_visitor *visit, void *context);

/* Whether it reads a column in a slot from `first` up to, and without, `end`. */
bool expression_reads_columns(struct expression *expression, slot_number first, slot_number end);

/* Returns a replacement, which may be the same expression, or NULL to have its arguments tried. */
typedef struct expression *expression_replacer(struct expression *expression, void *context);

/* A copy with replacements. Parts that have none, and invariant ones, are shared. */
struct expression *expression_rewrite(struct arena *arena, struct expression *expression,
				      expression_replacer *replace, void *context);
