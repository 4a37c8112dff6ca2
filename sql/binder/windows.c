/* Window functions and their OVER clauses. */
#include "sql/binder/internal.h"
#include "sql/types/key.h"

#define MAX_WINDOWS 100

/* The grammar's bits in a WindowDef's frame_options. Each END bit is its START bit doubled. */
enum {
	FRAME_IS_GIVEN = 0x1,
	FRAME_IN_RANGE = 0x2,
	FRAME_IN_ROWS = 0x4,
	FRAME_START_CURRENT = 0x200,
	FRAME_START_PRECEDING = 0x800,
	FRAME_START_FOLLOWING = 0x2000,
	FRAME_EXCLUSIONS = 0x38000,
};

static const struct window_signature {
	const char *name;
	enum window_function kind;
	type_oid result; /* TYPE_INVALID: its first argument's */
	size_t least, most;
} signatures[] = {
	{"row_number", WINDOW_ROW_NUMBER, TYPE_INT8, 0, 0},
	{"rank", WINDOW_RANK, TYPE_INT8, 0, 0},
	{"dense_rank", WINDOW_DENSE_RANK, TYPE_INT8, 0, 0},
	{"percent_rank", WINDOW_PERCENT_RANK, TYPE_FLOAT8, 0, 0},
	{"cume_dist", WINDOW_CUME_DIST, TYPE_FLOAT8, 0, 0},
	{"ntile", WINDOW_NTILE, TYPE_INT4, 1, 1},
	{"lag", WINDOW_LAG, TYPE_INVALID, 1, 3},
	{"lead", WINDOW_LEAD, TYPE_INVALID, 1, 3},
	{"first_value", WINDOW_FIRST_VALUE, TYPE_INVALID, 1, 1},
	{"last_value", WINDOW_LAST_VALUE, TYPE_INVALID, 1, 1},
	{"nth_value", WINDOW_NTH_VALUE, TYPE_INVALID, 2, 2},
};

static const struct window_signature *find_signature(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(signatures); i++) {
		if (strcmp(signatures[i].name, name) == 0)
			return &signatures[i];
	}
	return NULL;
}

bool is_window_function(const char *name)
{
	return find_signature(name) != NULL;
}

static struct error *bind_builtin(struct scope *scope, const PgQuery__FuncCall *node,
				  const struct window_signature *signature, struct row_call *call,
				  type_oid *type)
{
	struct expression_list *arguments = &call->arguments;
	size_t number = signature->kind == WINDOW_NTILE ? 0 : 1; /* the argument that counts rows */
	struct cast cast;

	if (node->agg_filter)
		return unsupported(scope, node->location, "FILTER on what is not an aggregate");
	TRY(bind_expressions(scope, node->args, node->n_args, arguments));
	if (arguments->count < signature->least || arguments->count > signature->most ||
	    (arguments->count > number && !cast_find(arguments->items[number]->type, TYPE_INT4,
						     TYPMOD_NONE, CAST_IMPLICIT, &cast)))
		return bind_error(scope, node->location, "42883",
				  "function %s does not exist for these arguments",
				  signature->name);
	if (arguments->count > number)
		TRY(coerce_implicitly(scope, &arguments->items[number], TYPE_INT4));
	*type = signature->result;
	if (*type != TYPE_INVALID)
		return NULL;
	/* The value, and the default if there is one. */
	TRY(coerce_to_common(scope, signature->name, arguments->items,
			     arguments->count == 3 ? 2 : 1, 2));
	*type = arguments->items[0]->type;
	return NULL;
}

static struct error *bind_function(struct scope *scope, const PgQuery__FuncCall *node,
				   struct window_call *call, type_oid *type)
{
	const char *name = call_name(node);
	const struct window_signature *signature = find_signature(name);

	if (node->agg_distinct || node->n_agg_order > 0)
		return unsupported(scope, node->location,
				   "DISTINCT or ORDER BY within a window function");
	if (signature) {
		call->kind = signature->kind;
		return bind_builtin(scope, node, signature, &call->call, type);
	}
	TRY(resolve_call(scope, node, &call->call));
	if (!call->call.function || call->call.function->function->kind != FUNCTION_AGGREGATE)
		return bind_error(
			scope, node->location, "42809",
			"OVER specified, but %s is not a window function nor an aggregate "
			"function",
			name);
	call->kind = WINDOW_AGGREGATE;
	*type = call->call.function->result_type;
	return NULL;
}

/* A window may build on one of the first `visible` of the WINDOW clause. */
static struct error *complete_definition(struct scope *scope, PgQuery__WindowDef *definition,
					 const char *name, size_t visible)
{
	for (size_t i = 0; i < visible; i++) {
		PgQuery__WindowDef base = *scope->select->window_clause[i]->window_def;

		if (strcmp(base.name, name) != 0)
			continue;
		if (*base.refname)
			TRY(complete_definition(scope, &base, base.refname, i));
		/* OVER w takes the window whole. OVER (w ...) names it in `refname`. */
		if (name == definition->name) {
			*definition = base;
			return NULL;
		}
		if (definition->n_partition_clause || (base.frame_options & FRAME_IS_GIVEN) ||
		    (definition->n_order_clause && base.n_order_clause))
			return bind_error(scope, definition->location, "42P20",
					  "cannot override the clauses of window \"%s\"", name);
		definition->partition_clause = base.partition_clause;
		definition->n_partition_clause = base.n_partition_clause;
		if (base.n_order_clause) {
			definition->order_clause = base.order_clause;
			definition->n_order_clause = base.n_order_clause;
		}
		return NULL;
	}
	return bind_error(scope, definition->location, "42704", "window \"%s\" does not exist",
			  name);
}

/* The type of an offset from such a key, and one in which their sum neither wraps nor overflows. */
static bool find_range_types(type_oid key, type_oid *offset, type_oid *sum)
{
	static const type_oid types[][3] = {
		{TYPE_INT2, TYPE_INT8, TYPE_NUMERIC},
		{TYPE_INT4, TYPE_INT8, TYPE_NUMERIC},
		{TYPE_INT8, TYPE_INT8, TYPE_NUMERIC},
		{TYPE_NUMERIC, TYPE_NUMERIC, TYPE_NUMERIC},
		{TYPE_FLOAT4, TYPE_FLOAT8, TYPE_FLOAT8},
		{TYPE_FLOAT8, TYPE_FLOAT8, TYPE_FLOAT8},
		{TYPE_DATE, TYPE_INTERVAL, TYPE_TIMESTAMP},
		{TYPE_TIME, TYPE_INTERVAL, TYPE_INTERVAL},
		{TYPE_TIMESTAMP, TYPE_INTERVAL, TYPE_TIMESTAMP},
		{TYPE_TIMESTAMPTZ, TYPE_INTERVAL, TYPE_TIMESTAMPTZ},
		{TYPE_INTERVAL, TYPE_INTERVAL, TYPE_INTERVAL},
	};

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		*offset = types[i][1];
		*sum = types[i][2];
		if (types[i][0] == key)
			return true;
	}
	return false;
}

static struct error *bind_reach(struct scope *scope, struct sort_list order,
				struct frame_bound *bound)
{
	struct arena *arena = scope->binder->arena;
	int location = bound->offset->location;
	type_oid offset, sum;
	struct cast cast;

	if (order.count != 1)
		return bind_error(scope, location, "42P20",
				  "RANGE with an offset requires exactly one ORDER BY column");
	bound->key = order.items[0].expression;
	if (!find_range_types(bound->key->type, &offset, &sum) ||
	    (bound->offset->type != TYPE_UNKNOWN &&
	     !cast_find(bound->offset->type, offset, TYPMOD_NONE, CAST_IMPLICIT, &cast)))
		return unsupported(scope, location, "RANGE with an offset for these types");
	TRY(coerce_implicitly(scope, &bound->offset, offset));
	TRY(coerce(scope, &bound->key, sum, TYPMOD_NONE, CAST_EXPLICIT));
	TRY(make_operator(scope, "<", bound->offset,
			  expression_constant(arena, TYPE_UNKNOWN, value_string("0")), location,
			  &bound->is_negative));

	bool adds = (bound->kind == FRAME_FOLLOWING) != !!(order.items[0].order & KEY_DESCENDING);

	return make_operator(scope, adds ? "+" : "-", bound->key, bound->offset, location,
			     &bound->reach);
}

/* `range` is the window's order if the frame is a RANGE, and else NULL. */
static struct error *bind_bound(struct scope *scope, int options, const PgQuery__Node *offset,
				const struct sort_list *range, struct frame_bound *bound)
{
	bound->kind = options & FRAME_START_CURRENT	? FRAME_CURRENT
		      : options & FRAME_START_PRECEDING ? FRAME_PRECEDING
		      : options & FRAME_START_FOLLOWING ? FRAME_FOLLOWING
							: FRAME_UNBOUNDED;
	if (!offset)
		return NULL;
	TRY(bind_expression(scope, offset, &bound->offset));
	if (expression_reads_columns(bound->offset, scope->query->first_slot, UINT32_MAX) ||
	    (bound->offset->traits & TRAIT_AGGREGATE))
		return bind_error(scope, bound->offset->location, "42P10",
				  "a frame's offset must not contain variables");
	if (range)
		return bind_reach(scope, *range, bound);
	return coerce_argument(scope, &bound->offset, TYPE_INT8, "ROWS");
}

static struct error *bind_frame(struct scope *scope, const PgQuery__WindowDef *definition,
				struct sort_list order, struct window_call *call)
{
	int options = definition->frame_options;
	const struct sort_list *range = options & FRAME_IN_RANGE ? &order : NULL;

	if (options & FRAME_EXCLUSIONS)
		return unsupported(scope, definition->location, "EXCLUDE in a window frame");
	if (!(options & (FRAME_IN_RANGE | FRAME_IN_ROWS)) && definition->n_order_clause == 0)
		return bind_error(scope, definition->location, "42P20",
				  "GROUPS mode requires an ORDER BY clause");
	call->counts_rows = options & FRAME_IN_ROWS;
	TRY(bind_bound(scope, options, definition->start_offset, range, &call->start));
	return bind_bound(scope, options >> 1, definition->end_offset, range, &call->end);
}

static struct error *bind_over(struct scope *scope, const PgQuery__WindowDef *over,
			       struct window_call *call, struct window **found)
{
	size_t named = scope->select ? scope->select->n_window_clause : 0;
	struct binder *binder = scope->binder;
	struct query *query = scope->query;
	PgQuery__WindowDef definition = *over;
	struct window window = {0};

	if (named > MAX_WINDOWS || query->window_count > MAX_WINDOWS)
		return error_new("54000", "a query may have at most %d windows", MAX_WINDOWS);
	if (*over->name || *over->refname)
		TRY(complete_definition(scope, &definition,
					*over->name ? over->name : over->refname, named));
	TRY(bind_sort_list(scope, definition.partition_clause, definition.n_partition_clause,
			   &window.partition));
	TRY(bind_sort_list(scope, definition.order_clause, definition.n_order_clause,
			   &window.order));
	TRY(bind_frame(scope, &definition, window.order, call));
	for (size_t i = 0; i < query->window_count; i++) {
		*found = query->windows[i];
		if (sort_lists_equal(binder, (*found)->partition, window.partition) &&
		    sort_lists_equal(binder, (*found)->order, window.order))
			return NULL;
	}
	*found = arena_memdup(binder->arena, &window, sizeof(window));
	APPEND(binder->arena, query->windows, query->window_count, *found);
	return NULL;
}

static bool bounds_equal(struct binder *binder, struct frame_bound left, struct frame_bound right)
{
	return left.kind == right.kind && !left.key == !right.key &&
	       expressions_equal(binder, left.offset, right.offset);
}

static bool calls_equal(struct binder *binder, const struct window_call *left,
			const struct window_call *right)
{
	return left->kind == right->kind && left->counts_rows == right->counts_rows &&
	       row_calls_equal(binder, &left->call, &right->call) &&
	       bounds_equal(binder, left->start, right->start) &&
	       bounds_equal(binder, left->end, right->end);
}

struct error *bind_window_call(struct scope *scope, const PgQuery__FuncCall *node,
			       struct expression **bound)
{
	struct binder *binder = scope->binder;
	struct window_call *call = ARENA_NEW(binder->arena, struct window_call);
	struct scope inside = *scope;
	struct window *window = NULL;
	type_oid type = TYPE_INVALID;

	TRY(check_allowed(scope, TRAIT_WINDOW, node->location));
	inside.clause = "window function calls";
	inside.allowed &= TRAIT_AGGREGATE | TRAIT_SUBQUERY;
	TRY(bind_function(&inside, node, call, &type));
	TRY(bind_over(&inside, node->over, call, &window));
	bool may_share = may_share_result(scope, &call->call);

	for (size_t i = 0; may_share && i < MIN(window->call_count, MAX_OUTPUTS); i++) {
		if (calls_equal(binder, window->calls[i], call)) {
			*bound = window->calls[i]->call.result;
			return NULL;
		}
	}
	*bound = expression_of_slot(binder->arena, EXPRESSION_WINDOW, type, new_slots(binder, 1));
	binder->statement->slots[(*bound)->slot].name =
		arena_strdup(binder->arena, call_name(node));
	call->call.result = *bound;
	APPEND(binder->arena, window->calls, window->call_count, call);
	return NULL;
}
