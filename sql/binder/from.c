/* The items of FROM. */
#include "sql/binder/internal.h"

struct source *source_begin(struct binder *binder, enum source_kind kind)
{
	struct source *source = ARENA_NEW(binder->arena, struct source);

	source->kind = kind;
	source->first_slot = (slot_number)binder->statement->slot_count;
	return source;
}

void source_add_columns(struct binder *binder, struct source *source, size_t count)
{
	source->column_count = count;
	source->first_column = new_slots(binder, count);
	source->end_slot = (slot_number)binder->statement->slot_count;
}

struct source *source_of_query(struct binder *binder, struct query *query)
{
	struct source *source = source_begin(binder, SOURCE_QUERY);

	source->query = query;
	source->first_slot = query->first_slot;
	source->end_slot = (slot_number)binder->statement->slot_count;
	source->first_column = query->first_output;
	source->column_count = query->column_count;
	return source;
}

struct source *add_relation(struct scope *scope, const struct relation *relation, const char *alias,
			    bool is_written)
{
	struct binder *binder = scope->binder;
	struct source *source = source_begin(binder, SOURCE_RELATION);
	struct output *columns =
		ARENA_ARRAY(&binder->scratch, struct output, relation->column_count);

	source->alias = alias;
	source->relation = relation;
	source->is_written = is_written;
	source_add_columns(binder, source, relation->column_count);
	if (is_written)
		source->end_slot = new_slots(binder, 2) + 2;
	if (relation->kind != RELATION_TABLE)
		source->number = binder->statement->virtual_count++;
	for (size_t i = 0; i < relation->column_count; i++) {
		const struct column *column = &relation->columns[i];

		columns[i].name = column->dropped ? NULL : column->name;
		columns[i].expression =
			expression_constant(&binder->scratch, column->type, value_null());
		columns[i].expression->typmod = column->modifier;
		binder->statement->slots[source->first_column + i].source = source;
	}

	struct scope_item *item = scope_add_source(scope, source, columns);

	item->schema = relation->schema;
	for (size_t i = 0; i < item->column_count; i++) {
		size_t position = item->columns[i].expression->slot - source->first_column;

		item->columns[i].alias = relation->columns[position].alias;
	}
	return source;
}

static struct error *bind_view_text(struct binder *binder, const struct relation *view,
				    struct query **query)
{
	struct parsed_text parsed;

	TRY(parse_sql(&binder->scratch, slice_of_text(view->view_text), &parsed));
	if (parsed.count != 1 || !NODE_IS(parsed.statements[0].node, SELECT_STMT))
		return error_new("42P17", "view \"%s\" is not one SELECT", view->name);
	TRY(bind_typed_query(binder, NULL, parsed.statements[0].node, query));
	if ((*query)->column_count < view->column_count)
		return error_new("42P17", "the query of view \"%s\" has too few columns",
				 view->name);
	return NULL;
}

static struct error *add_view(struct scope *scope, const struct relation *view, const char *alias,
			      struct source **source)
{
	struct binder *binder = scope->binder;
	struct query *query = NULL;

	binder->stored_depth++;
	TRY(bind_view_text(binder, view, &query));
	binder->stored_depth--;
	for (size_t i = 0; i < view->column_count; i++)
		query->outputs[i].name = view->columns[i].name;
	*source = source_of_query(binder, query);
	(*source)->alias = alias;
	(*source)->column_count = view->column_count;
	scope_add_source(scope, *source, query->outputs)->schema = view->schema;
	return NULL;
}

static const char *alias_or(struct scope *scope, const PgQuery__Alias *alias, const char *name)
{
	return arena_strdup(scope->binder->arena, alias ? alias->aliasname : name);
}

static struct error *bind_relation(struct scope *scope, const PgQuery__RangeVar *node,
				   struct source **source)
{
	const char *alias = alias_or(scope, node->alias, node->relname);
	bool is_locked = find_locking(scope, alias) != NULL;
	struct query *query = scope->query;
	const struct relation *relation;

	*source = NULL;
	if (!*node->schemaname)
		TRY(bind_table_reference(scope, node, alias, source));
	if (*source)
		return NULL;
	TRY(locate(scope, node->location,
		   resolver_find(scope->binder->request->resolver, node->schemaname, node->relname,
				 is_locked ? RELATION_LOCK_ROWS : RELATION_READ, &relation)));
	if (relation->kind == RELATION_VIEW)
		return add_view(scope, relation, alias, source);
	if (relation->kind == RELATION_SEQUENCE)
		return unsupported(scope, node->location, "reading a sequence as a table");
	*source = add_relation(scope, relation, alias, is_locked);
	if (is_locked)
		APPEND(scope->binder->arena, query->locked, query->locked_count, *source);
	return NULL;
}

static struct error *bind_subselect(struct scope *scope, const PgQuery__RangeSubselect *node,
				    struct source **source)
{
	struct scope *parent = node->lateral ? scope : scope_narrowed(scope, scope->item_count);
	const char *alias = alias_or(scope, node->alias, "subquery");
	struct query *query;

	if (find_locking(scope, alias))
		return unsupported(scope, NO_LOCATION, "FOR UPDATE of a subquery in FROM");
	TRY(bind_typed_query(scope->binder, parent, node->subquery, &query));
	*source = source_of_query(scope->binder, query);
	(*source)->alias = alias;
	scope_add_source(scope, *source, query->outputs);
	return NULL;
}

static void add_ordinality(struct scope *scope)
{
	struct binder *binder = scope->binder;
	struct query *query = scope->query;
	struct expression *number = expression_constant(binder->arena, TYPE_INT8, value_integer(1));

	if (query->set_call_count > 0) {
		number = expression_of_slot(binder->arena, EXPRESSION_SET_RESULT, TYPE_INT8,
					    new_slots(binder, 1));
		query->ordinality = number;
	}
	add_output(scope, "ordinality", number);
}

static const char *own_column_name(const struct query *query, const struct expression *bound)
{
	for (size_t i = 0; i < query->set_call_count; i++) {
		if (query->set_calls[i]->result == bound)
			return query->set_calls[i]->function->function->column;
	}
	return NULL;
}

struct call_list {
	const PgQuery__Node **items;
	size_t count;
};

static bool unnests_several(const PgQuery__Node *node)
{
	if (!NODE_IS(node, FUNC_CALL))
		return false;
	return node->func_call->n_args > 1 && node->func_call->n_funcname == 1 &&
	       strcmp(node_string(node->func_call->funcname[0]), "unnest") == 0;
}

/* unnest(a, b) is short for ROWS FROM (unnest(a), unnest(b)). */
static struct call_list list_calls(struct arena *arena, const PgQuery__RangeFunction *node)
{
	struct call_list calls = {0};

	for (size_t i = 0; i < node->n_functions; i++) {
		const PgQuery__Node *call = node->functions[i]->list->items[0];

		if (!unnests_several(call)) {
			APPEND(arena, calls.items, calls.count, call);
			continue;
		}
		for (size_t j = 0; j < call->func_call->n_args; j++) {
			PgQuery__Node *part = arena_memdup(arena, call, sizeof(*call));

			part->func_call =
				arena_memdup(arena, call->func_call, sizeof(*call->func_call));
			part->func_call->args += j;
			part->func_call->n_args = 1;
			APPEND(arena, calls.items, calls.count, part);
		}
	}
	return calls;
}

/* Functions in FROM are a lateral subquery that has them as its outputs. */
static struct error *bind_functions(struct scope *scope, const PgQuery__RangeFunction *node,
				    struct source **source)
{
	struct binder *binder = scope->binder;
	struct scope *inner = scope_open(binder, scope);
	const char *first = output_name(node->functions[0]->list->items[0]);
	const char *alias = alias_or(scope, node->alias, first);
	struct call_list calls = list_calls(binder->arena, node);
	size_t volatile_calls = binder->volatile_calls;

	if (calls.count > MAX_OUTPUTS)
		return too_many_outputs();
	if (node->n_coldeflist > 0)
		return unsupported(scope, NO_LOCATION, "a column definition list");
	scope_set_clause(inner, "functions in FROM", TRAIT_SET | TRAIT_SUBQUERY, false);
	for (size_t i = 0; i < calls.count; i++) {
		const PgQuery__Node *call = calls.items[i];
		struct expression *bound;

		TRY(bind_expression(inner, call, &bound));
		TRY(coerce_unknown(inner, &bound));
		if (bound->type == TYPE_RECORD)
			return unsupported(scope, bound->location, "a function of records in FROM");
		if (calls.count > 1 && bound->kind != EXPRESSION_SET_RESULT)
			return unsupported(scope, bound->location, "a plain function in ROWS FROM");

		const char *name = own_column_name(inner->query, bound);

		if (!name)
			name = calls.count == 1 ? alias : output_name(call);
		add_output(inner, name, bound);
	}
	if (node->ordinality)
		add_ordinality(inner);
	inner->query->column_count = inner->query->output_count;
	inner->query->is_volatile = binder->volatile_calls != volatile_calls;
	finish_outputs(inner);
	*source = source_of_query(binder, inner->query);
	(*source)->alias = alias;
	scope_add_source(scope, *source, inner->query->outputs);
	return NULL;
}

struct error *bind_source(struct scope *scope, const PgQuery__Node *node, struct source **source)
{
	const PgQuery__Alias *alias;

	TRY(binder_enter(scope->binder));
	if (NODE_IS(node, RANGE_VAR)) {
		alias = node->range_var->alias;
		TRY(bind_relation(scope, node->range_var, source));
	} else if (NODE_IS(node, RANGE_SUBSELECT)) {
		alias = node->range_subselect->alias;
		TRY(bind_subselect(scope, node->range_subselect, source));
	} else if (NODE_IS(node, RANGE_FUNCTION)) {
		alias = node->range_function->alias;
		TRY(bind_functions(scope, node->range_function, source));
	} else if (NODE_IS(node, JOIN_EXPR)) {
		alias = node->join_expr->alias;
		TRY(bind_join(scope, node->join_expr, source));
	} else {
		return unsupported(scope, NO_LOCATION, "TABLESAMPLE or XMLTABLE");
	}
	binder_leave(scope->binder);

	struct scope_item *item = scope->items[scope->item_count - 1];

	if (scope->item_count > 2 * MAX_JOINED)
		return too_many_joins();
	if (alias)
		TRY(item_rename_columns(scope, item, alias->colnames, alias->n_colnames));
	return scope_check_name(scope, item);
}

struct error *bind_from(struct scope *scope, PgQuery__Node *const *nodes, size_t count)
{
	struct query *query = scope->query;

	scope_set_clause(scope, "FROM", TRAIT_SUBQUERY, true);
	for (size_t i = 0; i < count; i++) {
		struct source *source = NULL;

		TRY(bind_source(scope, nodes[i], &source));
		query->from = query->from
				      ? make_join(scope->binder, JOIN_INNER, query->from, source)
				      : source;
	}
	return NULL;
}
