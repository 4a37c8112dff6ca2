/* What the binder's files share. */
#pragma once

#include "sql/binder/binder.h"

#define MAX_OUTPUTS 1664
#define EVERY_TRAIT (TRAIT_AGGREGATE | TRAIT_WINDOW | TRAIT_SET | TRAIT_SUBQUERY)

struct binder {
	const struct plan_request *request;
	struct arena *arena;
	struct arena scratch; /* for what only binding needs */
	struct statement *statement;
	size_t depth;
	size_t steps;
	size_t stored_depth;   /* above 0 within text from the dictionary, such as a view's */
	size_t volatile_calls; /* so far: it rises while something volatile is bound */
	uint8_t *literal_uses;
	struct input **parameters; /* by number from 0; NULL until it is used */
	size_t parameter_capacity;
};

struct scope_column {
	const char *name;
	const char *alias;
	struct expression *expression;
};

/* Something in FROM, as names see it. */
struct scope_item {
	const char *name; /* NULL if it has none, or a join's alias hides it */
	const char *schema;
	bool hides_columns; /* they are reached only through its name, or through a join's */
	struct scope_column *columns;
	size_t column_count;
};

/* A query of a WITH clause, as names see it. */
struct scope_table {
	const PgQuery__CommonTableExpr *definition;
	struct scope *scope; /* where it is defined */
	struct common_table *table;
	enum {
		TABLE_HIDDEN,  /* defined further on, in a WITH that is not recursive */
		TABLE_UNBOUND, /* bound when first named */
		TABLE_BINDING,
		TABLE_RECURSING, /* its recursive term is being bound */
		TABLE_BOUND,
	} state;
	struct output *columns;
	size_t column_count;
	size_t self_references;
};

/* The names that a query's expressions see. A copy with fewer items serves for ON and the like. */
struct scope {
	struct binder *binder;
	struct scope *parent;
	struct query *query;
	const PgQuery__SelectStmt *select; /* NULL in other statements */
	struct scope_item **items;
	size_t item_count;
	struct scope_table *tables;
	size_t table_count;

	const char *clause; /* being bound: "WHERE" */
	unsigned allowed;   /* which of TRAIT_AGGREGATE, _WINDOW, _SET and _SUBQUERY it may have */
	bool is_searching;  /* it helps decide which rows the query works on */
	bool seeks_output;  /* it may name an output by repeating its expression */
};

/* binder.c */

NEW_ERROR PRINTF_LIKE(4, 5) struct error *bind_error(const struct scope *scope, int location,
						     const char *sqlstate, const char *format, ...);
NEW_ERROR struct error *unsupported(const struct scope *scope, int location, const char *what);
/* Gives an error, which may be NULL, a position. */
MUST_USE struct error *locate(const struct scope *scope, int location, struct error *error);
/* Brackets each level of recursion. After an error, binder_leave need not follow. */
MUST_USE struct error *binder_enter(struct binder *binder);
void binder_leave(struct binder *binder);
slot_number new_slots(struct binder *binder, size_t count);
/* Like expression_new; what is invariant is marked to be computed once. */
struct expression *make_expression(struct binder *binder, enum expression_kind kind, type_oid type,
				   struct expression *const *arguments, size_t count);
/* Reads a slot that holds the value of `like`. */
struct expression *make_column(struct binder *binder, slot_number slot,
			       const struct expression *like);

/* scope.c */

struct scope *scope_open(struct binder *binder, struct scope *parent);
/* The same scope with only the items from `first` on. */
struct scope *scope_narrowed(const struct scope *scope, size_t first);
void scope_set_clause(struct scope *scope, const char *clause, unsigned allowed, bool is_searching);
/* The item has the source's columns, named and typed like `columns`, less the unnamed ones. */
struct scope_item *scope_add_source(struct scope *scope, struct source *source,
				    const struct output *columns);
MUST_USE struct error *scope_check_name(const struct scope *scope, const struct scope_item *item);
MUST_USE struct error *item_rename_columns(const struct scope *scope, struct scope_item *item,
					   PgQuery__Node *const *names, size_t count);
/* Notes that the expression's columns are read from this scope. */
void scope_use(struct scope *scope, struct expression *expression);
bool scope_has_column(const struct scope *scope, const char *name);
MUST_USE struct error *bind_column(struct scope *scope, const PgQuery__ColumnRef *reference,
				   struct expression **bound);
/* Appends what * or t.* stands for to the query's outputs. */
MUST_USE struct error *expand_star(struct scope *scope, const PgQuery__ColumnRef *reference);

/* constants.c */

MUST_USE struct error *bind_constant(struct scope *scope, const PgQuery__AConst *constant,
				     struct expression **bound);
MUST_USE struct error *bind_parameter(struct scope *scope, const PgQuery__ParamRef *reference,
				      struct expression **bound);
/* Gives a type to a quoted literal, a NULL or a parameter that has none. */
MUST_USE struct error *settle_unknown(struct scope *scope, struct expression **expression,
				      type_oid type, int32_t typmod);
bool literals_equal(struct binder *binder, const struct input *left, const struct input *right);
MUST_USE struct error *finish_inputs(struct binder *binder);

/* coerce.c: these replace `*expression`. */

MUST_USE struct error *coerce(struct scope *scope, struct expression **expression, type_oid type,
			      int32_t typmod, enum cast_context context);
MUST_USE struct error *coerce_implicitly(struct scope *scope, struct expression **expression,
					 type_oid type);
/* To text, if it has no type yet. */
MUST_USE struct error *coerce_unknown(struct scope *scope, struct expression **expression);
/* To the type that a construct such as WHERE or LIMIT wants. */
MUST_USE struct error *coerce_argument(struct scope *scope, struct expression **expression,
				       type_oid type, const char *construct);
MUST_USE struct error *coerce_to_column(struct scope *scope, struct expression **expression,
					const struct column *column);
/* Every `stride`th expression, `count` of them, to their common type. */
MUST_USE struct error *coerce_to_common(struct scope *scope, const char *construct,
					struct expression **expressions, size_t count,
					size_t stride);
/* The typmod that they all have, or TYPMOD_NONE. */
int32_t common_typmod(struct expression *const *expressions, size_t count, size_t stride);

/* equal.c. A plan that relies on two literals being equal is pinned to them. */

bool expressions_equal(struct binder *binder, struct expression *left, struct expression *right);
bool sort_lists_equal(struct binder *binder, struct sort_list left, struct sort_list right);
bool row_calls_equal(struct binder *binder, const struct row_call *left,
		     const struct row_call *right);

/* scalar.c */

MUST_USE struct error *bind_expression(struct scope *scope, const PgQuery__Node *node,
				       struct expression **bound);
MUST_USE struct error *bind_expressions(struct scope *scope, PgQuery__Node *const *nodes,
					size_t count, struct expression_list *list);
/* A boolean for `construct`; NULL if `node` is. */
MUST_USE struct error *bind_condition(struct scope *scope, const PgQuery__Node *node,
				      const char *construct, struct expression **bound);
/* The fields of a row constructor, or else the one expression. */
MUST_USE struct error *bind_fields(struct scope *scope, const PgQuery__Node *node,
				   struct expression_list *fields);
/* An expression from the dictionary. */
MUST_USE struct error *bind_stored(struct scope *scope, const char *text,
				   struct expression **bound);
/* Its elements have one type already. */
MUST_USE struct error *make_array(struct scope *scope, type_oid element,
				  struct expression_list elements, struct expression **array);

/*
 * For operands that are used several times: replaces them with expressions that cost nothing to
 * repeat. share_end then wraps what was built from those.
 */
struct expression *share_begin(struct binder *binder, struct expression **operands, size_t count);
struct expression *share_end(struct binder *binder, struct expression *let,
			     struct expression *body);

/* names.c */

const char *output_name(const PgQuery__Node *node);

/* operators.c */

MUST_USE struct error *bind_operator(struct scope *scope, const PgQuery__AExpr *node,
				     struct expression **bound);
/* `left` is NULL for a prefix operator. */
MUST_USE struct error *make_operator(struct scope *scope, const char *name, struct expression *left,
				     struct expression *right, int location,
				     struct expression **made);
MUST_USE struct error *make_not_distinct(struct scope *scope, struct expression *left,
					 struct expression *right, int location,
					 struct expression **made);
/* Compares two rows, or two lists of one value. */
MUST_USE struct error *make_comparison(struct scope *scope, const char *name,
				       struct expression_list left, struct expression_list right,
				       int location, struct expression **made);

/* conditional.c */

MUST_USE struct error *bind_case(struct scope *scope, const PgQuery__CaseExpr *node,
				 struct expression **bound);
MUST_USE struct error *bind_nullif(struct scope *scope, const PgQuery__AExpr *node,
				   struct expression **bound);
MUST_USE struct error *bind_decode(struct scope *scope, const PgQuery__FuncCall *node,
				   struct expression **bound);
/* COALESCE, GREATEST or LEAST. */
MUST_USE struct error *make_choice(struct scope *scope, enum expression_kind kind,
				   struct expression_list arguments, struct expression **made);

/* calls.c */

/* With an equal call. One with a volatile argument is evaluated for itself. */
bool may_share_result(struct scope *scope, const struct row_call *call);
/* Without its schema. */
const char *call_name(const PgQuery__FuncCall *node);
MUST_USE struct error *bind_call(struct scope *scope, const PgQuery__FuncCall *node,
				 struct expression **bound);
MUST_USE struct error *bind_value_function(struct scope *scope,
					   const PgQuery__SQLValueFunction *node,
					   struct expression **bound);
/* Fills in the function, its arguments and the filter. */
MUST_USE struct error *resolve_call(struct scope *scope, const PgQuery__FuncCall *node,
				    struct row_call *call);
/* The arguments have the function's types already. */
struct expression *make_call(struct binder *binder, const struct resolved_function *function,
			     struct expression *const *arguments);
/* Fails unless the clause being bound may contain something with this trait. */
MUST_USE struct error *check_allowed(const struct scope *scope, enum trait trait, int location);

/* windows.c */

bool is_window_function(const char *name);
MUST_USE struct error *bind_window_call(struct scope *scope, const PgQuery__FuncCall *node,
					struct expression **bound);

/* sublink.c */

/* One that gives a value must have `width` columns, and gives the one at `index`. */
MUST_USE struct error *bind_sublink(struct scope *scope, const PgQuery__SubLink *node, size_t index,
				    size_t width, struct expression **bound);

/* from.c */

struct source *source_begin(struct binder *binder, enum source_kind kind);
/* Gives it slots for its columns, as the last that it owns. */
void source_add_columns(struct binder *binder, struct source *source, size_t count);
struct source *source_of_query(struct binder *binder, struct query *query);
/* Makes a source for a relation that is not a view, and adds its item to the scope. */
struct source *add_relation(struct scope *scope, const struct relation *relation, const char *alias,
			    bool is_written);
MUST_USE struct error *bind_source(struct scope *scope, const PgQuery__Node *node,
				   struct source **source);
/* Joins the items to the query's source. */
MUST_USE struct error *bind_from(struct scope *scope, PgQuery__Node *const *nodes, size_t count);

/* joins.c */

MUST_USE struct error *bind_join(struct scope *scope, const PgQuery__JoinExpr *node,
				 struct source **source);
struct source *make_join(struct binder *binder, enum join_kind kind, struct source *left,
			 struct source *right);

/* locking.c */

/* The FOR UPDATE clause that covers the item with this name, or NULL. */
const PgQuery__LockingClause *find_locking(const struct scope *scope, const char *name);
MUST_USE struct error *finish_locking(struct scope *scope);

/* select.c */

/* Any statement that is a query. Outputs that have no type yet are left so. */
MUST_USE struct error *bind_query(struct binder *binder, struct scope *parent,
				  const PgQuery__Node *node, struct query **query);
MUST_USE struct error *bind_select(struct binder *binder, struct scope *parent,
				   const PgQuery__SelectStmt *node, struct query **query);
/* As bind_query, but outputs that have no type become text. */
MUST_USE struct error *bind_typed_query(struct binder *binder, struct scope *parent,
					const PgQuery__Node *node, struct query **query);
MUST_USE struct error *bind_outputs(struct scope *scope, PgQuery__Node *const *nodes, size_t count);
void add_output(struct scope *scope, const char *name, struct expression *expression);
NEW_ERROR struct error *too_many_outputs(void);
/* Gives the outputs their slots. */
void finish_outputs(struct scope *scope);
/* Reads an output of a finished query. One that has no type yet gets `type`. */
MUST_USE struct error *read_output(struct scope *scope, struct query *query, size_t index,
				   type_oid type, struct expression **column);

/* ordering.c */

/* ORDER BY and DISTINCT. They may add outputs, and their keys are valid after finish_outputs. */
MUST_USE struct error *bind_ordering(struct scope *scope, const PgQuery__SelectStmt *node);
MUST_USE struct error *bind_limit(struct scope *scope, const PgQuery__SelectStmt *node);
/* The output that an item of the current clause stands for, by name or position; else -1. */
MUST_USE struct error *find_output(struct scope *scope, const PgQuery__Node *node, int *index);
/* Keys that are plain expressions, as in a window or an aggregate. */
MUST_USE struct error *bind_sort_list(struct scope *scope, PgQuery__Node *const *nodes,
				      size_t count, struct sort_list *keys);

/* grouping.c */

MUST_USE struct error *bind_group_by(struct scope *scope, const PgQuery__SelectStmt *node);
/* Makes everything that follows the grouping read keys and aggregates only. */
MUST_USE struct error *finish_grouping(struct scope *scope);

/* sets.c */

MUST_USE struct error *check_values_lengths(const PgQuery__SelectStmt *node);
/* These two give the query its source and its outputs. */
MUST_USE struct error *bind_values(struct scope *scope, const PgQuery__SelectStmt *node);
MUST_USE struct error *bind_set_operation(struct scope *scope, const PgQuery__SelectStmt *node);

/* with.c. `node` may be NULL. */

MUST_USE struct error *bind_with(struct scope *scope, const PgQuery__WithClause *node);
/* Leaves `*source` NULL if no WITH query has this name. */
MUST_USE struct error *bind_table_reference(struct scope *scope, const PgQuery__RangeVar *node,
					    const char *alias, struct source **source);
/* The query of a WITH RECURSIVE whose body the scope is for, or NULL. */
struct scope_table *table_being_defined(const struct scope *scope);
/* Names the columns of a WITH query after those of `query`. */
MUST_USE struct error *describe_table(struct scope_table *table, struct query *query);

/* insert.c and update.c */

MUST_USE struct error *bind_insert(struct scope *scope, const PgQuery__InsertStmt *node);
MUST_USE struct error *bind_loading(struct scope *scope, const struct relation *table,
				    const uint16_t *columns, size_t column_count);
MUST_USE struct error *bind_update(struct scope *scope, const PgQuery__UpdateStmt *node);
MUST_USE struct error *bind_delete(struct scope *scope, const PgQuery__DeleteStmt *node);

/* target.c: the table that a statement writes. */

MUST_USE struct error *find_target(struct scope *scope, const PgQuery__RangeVar *node,
				   const struct relation **table, const char **alias);
/* Gives the query its write, and the scope the table's item. */
MUST_USE struct error *add_target(struct scope *scope, enum write_command command,
				  const struct relation *table, const char *alias);
MUST_USE struct error *find_target_column(struct scope *scope, const struct relation *table,
					  const PgQuery__ResTarget *node, size_t *position);
MUST_USE struct error *bind_default(struct scope *scope, const struct column *column,
				    struct expression **bound);
/* A value for the column, or DEFAULT. */
MUST_USE struct error *bind_column_value(struct scope *scope, const struct column *column,
					 const PgQuery__Node *node, struct expression **bound);
/* A SET list. */
MUST_USE struct error *bind_assignments(struct scope *scope, PgQuery__Node *const *nodes,
					size_t count, struct expression ***assignments);
MUST_USE struct error *bind_returning(struct scope *scope, PgQuery__Node *const *nodes,
				      size_t count);
