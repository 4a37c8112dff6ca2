/*
 * Functions, operators, aggregates and set-returning functions: how they are declared, chosen for
 * a call's argument types (by PostgreSQL's rules), and run.
 *
 * The binder resolves a name to a `struct resolved_function`, converts each argument implicitly to
 * its `argument_types`, and keeps the result in the plan. It never changes, so sessions may share
 * it. Results are built in the context's arena, or point into the arguments.
 *
 * What the parser turns into calls is here under the same names: the operators ~~, !~~, ~~* and
 * !~~* for LIKE, and like_escape, similar_to_escape, extract, timezone, btrim, position, substring
 * and overlay. So are current_timestamp, localtimestamp, current_date and localtime, which take no
 * arguments. What must not evaluate all its arguments (AND, OR, CASE, COALESCE) is the executor's.
 */
#pragma once

#include "sql/types/type.h"
#include "sql/types/volatility.h"

#define FUNCTION_MAX_DECLARED 8	   /* arguments in a signature */
#define FUNCTION_MAX_ARGUMENTS 100 /* arguments in a call */

/* The fields of a record are functions of it, in a schema that no statement can name. */
#define FIELD_SCHEMA ""

enum function_kind {
	FUNCTION_SCALAR,
	FUNCTION_AGGREGATE,
	FUNCTION_SET
};

/* What an operator means to the planner. Its two argument types are then types_comparable(). */
enum comparison {
	COMPARISON_NONE,
	COMPARISON_EQUAL,
	COMPARISON_NOT_EQUAL,
	COMPARISON_LESS,
	COMPARISON_LESS_EQUAL,
	COMPARISON_GREATER,
	COMPARISON_GREATER_EQUAL,
};

struct resolved_function;

struct call {
	const struct call_context *context;
	const struct resolved_function *resolved;
	const struct value *arguments;
};

/* Both start as zeroes and need no clean-up. Only their functions know what the fields mean. */
struct aggregate_state {
	int64_t count;
	union {
		int64_t integers[3];
		double reals[3];
		struct value value;
	};
	uint8_t *buffer;
	size_t capacity;
};

struct set_state {
	int64_t position;
	struct value value;
};

typedef struct error *function_body(const struct call *call, struct value *result);
typedef struct error *aggregate_step_body(const struct call *call, struct aggregate_state *state,
					  struct arena *state_arena);
typedef struct error *aggregate_final_body(const struct call *call,
					   const struct aggregate_state *state,
					   struct value *result);
typedef struct error *set_body(const struct call *call, struct set_state *state,
			       struct value *result, bool *done);

/*
 * One row of a table of functions. The first four fields are given by position:
 *
 *	{"request", TYPE_INT4, {TYPE_INT4, TYPE_INT4}, request, .schema = "dbms_lock",
 *	 VOLATILE, .names = (const char *const[]){"id", "lockmode"},
 *	 .defaults = (const char *const[]){NULL, "6"}},
 */
struct function {
	const char *name; /* an operator's is its symbol */
	type_oid result;
	type_oid arguments[FUNCTION_MAX_DECLARED]; /* ends at the first TYPE_INVALID */
	function_body *body;

	const char *schema; /* NULL is pg_catalog */
	enum function_kind kind;
	enum volatility volatility;
	enum comparison comparison;
	bool accepts_null; /* if not, it is strict: NULL in gives NULL out, no row, or no step */
	bool is_variadic;  /* the last argument may be repeated */
	bool keeps_inputs; /* an aggregate whose state grows with each row */
	int variant;	   /* for a body that serves several rows */
	const char *const *names;    /* of the arguments, if they can be given by name */
	const char *const *defaults; /* per argument, a text form, or NULL if it is required */
	const char *column; /* what its result is called in FROM, if not as the function is */
	aggregate_step_body *step;
	aggregate_final_body *final;
	set_body *next;
};

/* For the rows of such tables. */
#define STABLE .volatility = VOLATILITY_STABLE
#define VOLATILE .volatility = VOLATILITY_VOLATILE

static inline size_t function_declared_count(const struct function *function)
{
	size_t count = 0;

	while (count < FUNCTION_MAX_DECLARED && function->arguments[count] != TYPE_INVALID)
		count++;
	return count;
}

struct function_table {
	const struct function *functions;
	size_t count;
};

struct resolved_function {
	const struct function *function;
	type_oid result_type;
	size_t count; /* of arguments, with defaults, in the order in which the body wants them */
	const type_oid *argument_types;
	const int *sources;	      /* the caller's argument for each, or -1 for its default */
	const struct value *defaults; /* valid where the source is -1 */
};

struct function_request {
	const char *schema; /* NULL if the name is not qualified */
	const char *name;
	size_t count;	       /* 0 for count(*) */
	const type_oid *types; /* TYPE_UNKNOWN for quoted literals, NULL and untyped parameters */
	const char *const *names;	    /* NULL, or per argument its name or NULL */
	const struct function_table *extra; /* NULL, or functions besides the built-in ones */
};

/* These allocate from `arena`, and fail with 42883 (none fits) or 42725 (several do). */
MUST_USE struct error *function_resolve(struct arena *arena, const struct function_request *request,
					const struct resolved_function **resolved);

/* `left` is TYPE_INVALID for a prefix operator, which then has one argument. */
MUST_USE struct error *operator_resolve(struct arena *arena, const char *name, type_oid left,
					type_oid right, const struct resolved_function **resolved);

/* Lists the tables of built-in functions and operators; NULL past the last. */
const struct function_table *function_table_at(size_t index);

static inline bool function_skips(const struct resolved_function *resolved,
				  const struct value *arguments)
{
	if (resolved->function->accepts_null)
		return false;
	for (size_t i = 0; i < resolved->count; i++) {
		if (arguments[i].is_null)
			return true;
	}
	return false;
}

/* Runs a scalar function or an operator. `result` must not be one of the arguments. */
MUST_USE static inline struct error *function_call(const struct resolved_function *resolved,
						   const struct call_context *context,
						   const struct value *arguments,
						   struct value *result)
{
	if (function_skips(resolved, arguments)) {
		*result = value_null();
		return NULL;
	}
	return resolved->function->body(&(struct call){context, resolved, arguments}, result);
}

/*
 * Adds a row to a group. What the state keeps is copied to `state_arena`, which must live as long
 * as the state; the arguments and the context's arena need not.
 */
MUST_USE static inline struct error *aggregate_step(const struct resolved_function *resolved,
						    const struct call_context *context,
						    const struct value *arguments,
						    struct aggregate_state *state,
						    struct arena *state_arena)
{
	if (function_skips(resolved, arguments))
		return NULL;
	return resolved->function->step(&(struct call){context, resolved, arguments}, state,
					state_arena);
}

/* The result so far, in the context's arena. More steps may follow, as in a window. */
MUST_USE static inline struct error *aggregate_final(const struct resolved_function *resolved,
						     const struct call_context *context,
						     const struct aggregate_state *state,
						     struct value *result)
{
	return resolved->function->final(&(struct call){context, resolved, NULL}, state, result);
}

/*
 * The next value of a set-returning function, or `done`. The arguments must stay the same, and
 * alive, until then; the context's arena may be reset between calls.
 */
MUST_USE static inline struct error *
set_next(const struct resolved_function *resolved, const struct call_context *context,
	 const struct value *arguments, struct set_state *state, struct value *result, bool *done)
{
	*done = function_skips(resolved, arguments);
	if (*done)
		return NULL;
	return resolved->function->next(&(struct call){context, resolved, arguments}, state, result,
					done);
}
