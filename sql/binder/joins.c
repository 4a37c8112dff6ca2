/* JOIN: its condition, and the columns that it shows. */
#include "sql/binder/internal.h"

/* A join being bound. Its sides are the last items that each one added to the scope. */
struct join {
	const PgQuery__JoinExpr *node;
	struct scope *scope; /* sees the two sides only */
	struct scope_item *sides[2];
	bool *merged[2]; /* for each of a side's columns, whether USING names it */
	struct scope_item *item;
	struct expression_list conditions;
};

struct source *make_join(struct binder *binder, enum join_kind kind, struct source *left,
			 struct source *right)
{
	struct source *source = source_begin(binder, SOURCE_JOIN);

	source->join = kind;
	source->left = left;
	source->right = right;
	source->end_slot = source->first_slot;
	source->first_slot = MIN(left->first_slot, right->first_slot);
	return source;
}

static void add_column(struct join *join, struct scope_column column)
{
	APPEND(&join->scope->binder->scratch, join->item->columns, join->item->column_count,
	       column);
}

static struct error *take_column(struct join *join, size_t side, const char *name,
				 const struct scope_column **column)
{
	const struct scope_item *item = join->sides[side];
	const char *which = side == 0 ? "left" : "right";

	*column = NULL;
	for (size_t i = 0; i < item->column_count; i++) {
		if (strcmp(item->columns[i].name, name) != 0)
			continue;
		if (*column)
			return error_new(
				"42702",
				"common column name \"%s\" appears more than once in %s table",
				name, which);
		if (join->merged[side][i])
			return error_new(
				"42701",
				"column name \"%s\" appears more than once in USING clause", name);
		join->merged[side][i] = true;
		*column = &item->columns[i];
	}
	if (!*column)
		return error_new(
			"42703",
			"column \"%s\" specified in USING clause does not exist in %s table", name,
			which);
	return NULL;
}

static struct error *merge_column(struct join *join, const char *name)
{
	struct scope *scope = join->scope;
	const struct scope_column *columns[2];
	struct expression *values[2], *equal;

	for (size_t side = 0; side < 2; side++) {
		TRY(take_column(join, side, name, &columns[side]));
		values[side] = columns[side]->expression;
		scope_use(scope, values[side]);
	}
	TRY(make_operator(scope, "=", values[0], values[1], NO_LOCATION, &equal));
	expression_list_add(&scope->binder->scratch, &join->conditions, equal);
	TRY(coerce_to_common(scope, "JOIN/USING", values, 2, 1));

	struct expression *merged = values[join->node->jointype == PG_QUERY__JOIN_TYPE__JOIN_RIGHT];

	if (join->node->jointype == PG_QUERY__JOIN_TYPE__JOIN_FULL)
		TRY(make_choice(scope, EXPRESSION_COALESCE, (struct expression_list){values, 2},
				&merged));
	add_column(join, (struct scope_column){.name = columns[0]->name, .expression = merged});
	return NULL;
}

static bool item_has_column(const struct scope_item *item, const char *name)
{
	for (size_t i = 0; i < item->column_count; i++) {
		if (strcmp(item->columns[i].name, name) == 0)
			return true;
	}
	return false;
}

static struct error *make_columns(struct join *join)
{
	const PgQuery__JoinExpr *node = join->node;
	struct arena *scratch = &join->scope->binder->scratch;

	for (size_t side = 0; side < 2; side++)
		join->merged[side] = ARENA_ARRAY(scratch, bool, join->sides[side]->column_count);
	for (size_t i = 0; node->is_natural && i < join->sides[0]->column_count; i++) {
		const char *name = join->sides[0]->columns[i].name;

		if (item_has_column(join->sides[1], name))
			TRY(merge_column(join, name));
	}
	for (size_t i = 0; i < node->n_using_clause; i++)
		TRY(merge_column(join, node_string(node->using_clause[i])));
	for (size_t side = 0; side < 2; side++) {
		for (size_t i = 0; i < join->sides[side]->column_count; i++) {
			if (!join->merged[side][i])
				add_column(join, join->sides[side]->columns[i]);
		}
	}
	return NULL;
}

struct lateral_search {
	const struct source *left;
	bool found;
};

static void search_lateral(struct expression *column, void *context)
{
	struct lateral_search *search = context;

	search->found |=
		column->slot >= search->left->first_slot && column->slot < search->left->end_slot;
}

static struct error *combine_sides(struct binder *binder, PgQuery__JoinType type,
				   struct source *left, struct source *right,
				   struct source **source)
{
	struct lateral_search search = {left, false};

	if (type == PG_QUERY__JOIN_TYPE__JOIN_INNER || type == PG_QUERY__JOIN_TYPE__JOIN_LEFT) {
		*source = make_join(binder,
				    type == PG_QUERY__JOIN_TYPE__JOIN_LEFT ? JOIN_LEFT : JOIN_INNER,
				    left, right);
		return NULL;
	}
	source_visit_columns(right, search_lateral, &search);
	if (search.found)
		return error_new("42P10", "a LATERAL reference needs an INNER or a LEFT join");
	if (type == PG_QUERY__JOIN_TYPE__JOIN_RIGHT)
		*source = make_join(binder, JOIN_LEFT, right, left);
	else
		*source = make_join(binder, JOIN_FULL, left, right);
	return NULL;
}

struct error *bind_join(struct scope *scope, const PgQuery__JoinExpr *node, struct source **source)
{
	struct binder *binder = scope->binder;
	struct join join = {.node = node, .item = ARENA_NEW(&binder->scratch, struct scope_item)};
	size_t first = scope->item_count;
	struct source *left = NULL, *right = NULL;
	struct expression *condition;

	if (node->join_using_alias)
		return unsupported(scope, NO_LOCATION, "an alias for a USING clause");
	TRY(bind_source(scope, node->larg, &left));
	join.sides[0] = scope->items[scope->item_count - 1];
	TRY(bind_source(scope, node->rarg, &right));
	join.sides[1] = scope->items[scope->item_count - 1];
	join.scope = scope_narrowed(scope, first);
	scope_set_clause(join.scope, "JOIN conditions", TRAIT_SUBQUERY, true);
	TRY(make_columns(&join));
	TRY(bind_condition(join.scope, node->quals, "JOIN/ON", &condition));
	TRY(combine_sides(binder, node->jointype, left, right, source));
	(*source)->condition = condition ?: expression_all_of(binder->arena, join.conditions);

	for (size_t i = first; i < scope->item_count; i++) {
		scope->items[i]->hides_columns = true;
		if (node->alias)
			scope->items[i]->name = NULL;
	}
	join.item->name = node->alias ? node->alias->aliasname : NULL;
	APPEND(&binder->scratch, scope->items, scope->item_count, join.item);
	return NULL;
}
