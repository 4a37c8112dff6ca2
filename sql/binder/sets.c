/* VALUES, UNION, INTERSECT and EXCEPT. Each is a source, whose columns the query puts out. */
#include "sql/binder/internal.h"

static void select_all(struct scope *scope, struct source *source, const struct output *columns)
{
	const struct scope_item *item = scope_add_source(scope, source, columns);

	for (size_t i = 0; i < item->column_count; i++) {
		scope_use(scope, item->columns[i].expression);
		add_output(scope, item->columns[i].name, item->columns[i].expression);
	}
	scope->query->column_count = item->column_count;
	scope->query->from = source;
}

/* Describes a column that holds any of these expressions, which have one type. */
static struct output describe(struct binder *binder, const char *name,
			      struct expression *const *expressions, size_t count, size_t stride)
{
	struct expression *like = make_column(binder, 0, expressions[0]);

	like->typmod = common_typmod(expressions, count, stride);
	return (struct output){name, like};
}

struct error *check_values_lengths(const PgQuery__SelectStmt *node)
{
	for (size_t i = 1; i < node->n_values_lists; i++) {
		if (node->values_lists[i]->list->n_items != node->values_lists[0]->list->n_items)
			return error_new("42601", "VALUES lists must all be the same length");
	}
	return NULL;
}

struct error *bind_values(struct scope *scope, const PgQuery__SelectStmt *node)
{
	struct binder *binder = scope->binder;
	struct source *source = source_begin(binder, SOURCE_VALUES);
	size_t width = node->values_lists[0]->list->n_items;
	struct output *columns = ARENA_ARRAY(&binder->scratch, struct output, width);

	if (width > MAX_OUTPUTS)
		return too_many_outputs();
	TRY(check_values_lengths(node));
	scope_set_clause(scope, "VALUES", TRAIT_SUBQUERY, false);
	source->row_count = node->n_values_lists;
	source->cells = ARENA_ARRAY(binder->arena, struct expression *, source->row_count * width);
	for (size_t i = 0; i < source->row_count * width; i++)
		TRY(bind_expression(scope, node->values_lists[i / width]->list->items[i % width],
				    &source->cells[i]));
	for (size_t i = 0; i < width; i++) {
		TRY(coerce_to_common(scope, "VALUES", source->cells + i, source->row_count, width));
		columns[i] = describe(binder, arena_printf(binder->arena, "column%zu", i + 1),
				      source->cells + i, source->row_count, width);
	}
	source_add_columns(binder, source, width);
	select_all(scope, source, columns);
	return NULL;
}

static const char *operator_name(enum set_operator which)
{
	return which == SET_UNION ? "UNION" : which == SET_INTERSECT ? "INTERSECT" : "EXCEPT";
}

static struct error *unify_column(struct scope *scope, struct set_operation *set, size_t index,
				  struct output *column)
{
	struct expression *sides[2];
	type_oid types[2];
	type_oid common;

	for (size_t side = 0; side < 2; side++)
		types[side] = set->sides[side]->outputs[index].expression->type;
	TRY(locate(scope, set->sides[1]->outputs[index].expression->location,
		   type_common(operator_name(set->operation), types, 2, &common)));
	if (set->recursion && common != types[0])
		return error_new("42804",
				 "recursive query \"%s\" column %zu has type %s in non-recursive "
				 "term but type %s overall",
				 set->recursion->name, index + 1, type_name(types[0]),
				 type_name(common));
	for (size_t side = 0; side < 2; side++) {
		TRY(read_output(scope, set->sides[side], index, common, &sides[side]));
		TRY(coerce_implicitly(scope, &sides[side], common));
		set->columns[side][index] = sides[side];
	}
	*column = describe(scope->binder, set->sides[0]->outputs[index].name, sides, 2, 1);
	return NULL;
}

static struct error *bind_sides(struct scope *scope, const PgQuery__SelectStmt *node,
				struct set_operation *set)
{
	struct scope_table *table = set->operation == SET_UNION ? table_being_defined(scope) : NULL;
	struct binder *binder = scope->binder;

	TRY(bind_select(binder, scope, node->larg, &set->sides[0]));
	if (table) {
		TRY(describe_table(table, set->sides[0]));
		table->table->marker = new_slots(binder, 1);
		table->state = TABLE_RECURSING;
	}
	TRY(bind_select(binder, scope, node->rarg, &set->sides[1]));
	if (!table)
		return NULL;
	table->state = TABLE_BINDING;
	if (table->self_references == 0)
		return NULL;
	if (node->n_sort_clause || node->limit_count || node->limit_offset)
		return unsupported(scope, NO_LOCATION, "ORDER BY or LIMIT in a recursive query");
	if (set->sides[1]->aggregate_count > 0)
		return error_new("42P19", "aggregate functions are not allowed in a recursive "
					  "query's recursive term");
	set->recursion = table->table;
	return NULL;
}

struct error *bind_set_operation(struct scope *scope, const PgQuery__SelectStmt *node)
{
	struct binder *binder = scope->binder;
	struct source *source = source_begin(binder, SOURCE_SET_OPERATION);
	struct set_operation *set = &source->set;

	set->all = node->all;
	set->operation = node->op == PG_QUERY__SET_OPERATION__SETOP_UNION	? SET_UNION
			 : node->op == PG_QUERY__SET_OPERATION__SETOP_INTERSECT ? SET_INTERSECT
										: SET_EXCEPT;
	TRY(bind_sides(scope, node, set));

	size_t width = set->sides[0]->column_count;
	struct output *columns = ARENA_ARRAY(&binder->scratch, struct output, width);

	if (set->sides[1]->column_count != width)
		return error_new("42601", "each %s query must have the same number of columns",
				 operator_name(set->operation));
	for (size_t side = 0; side < 2; side++)
		set->columns[side] = ARENA_ARRAY(binder->arena, struct expression *, width);
	for (size_t i = 0; i < width; i++)
		TRY(unify_column(scope, set, i, &columns[i]));
	set->side_slot = new_slots(binder, 1);
	source_add_columns(binder, source, width);
	select_all(scope, source, columns);
	return NULL;
}
