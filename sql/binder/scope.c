/* Finds what a column's name refers to. */
#include "sql/binder/internal.h"

struct scope *scope_open(struct binder *binder, struct scope *parent)
{
	struct scope *scope = ARENA_NEW(&binder->scratch, struct scope);

	scope->binder = binder;
	scope->parent = parent;
	scope->query = ARENA_NEW(binder->arena, struct query);
	scope->query->first_slot = (slot_number)binder->statement->slot_count;
	scope_set_clause(scope, "FROM", TRAIT_SUBQUERY, true);
	return scope;
}

struct scope *scope_narrowed(const struct scope *scope, size_t first)
{
	struct scope *copy = arena_memdup(&scope->binder->scratch, scope, sizeof(*scope));

	copy->items = NULL;
	copy->item_count = 0;
	for (size_t i = first; i < scope->item_count; i++)
		APPEND(&scope->binder->scratch, copy->items, copy->item_count, scope->items[i]);
	return copy;
}

void scope_set_clause(struct scope *scope, const char *clause, unsigned allowed, bool is_searching)
{
	scope->clause = clause;
	scope->allowed = allowed;
	scope->is_searching = is_searching;
}

struct scope_item *scope_add_source(struct scope *scope, struct source *source,
				    const struct output *columns)
{
	struct binder *binder = scope->binder;
	struct scope_item *item = ARENA_NEW(&binder->scratch, struct scope_item);

	item->name = source->alias;
	item->columns = ARENA_ARRAY(&binder->scratch, struct scope_column, source->column_count);
	for (size_t i = 0; i < source->column_count; i++) {
		slot_number slot = source->first_column + (slot_number)i;

		if (!columns[i].name)
			continue;
		binder->statement->slots[slot].table = source->alias;
		binder->statement->slots[slot].name = columns[i].name;
		item->columns[item->column_count++] = (struct scope_column){
			.name = columns[i].name,
			.expression = make_column(binder, slot, columns[i].expression),
		};
	}
	APPEND(&binder->scratch, scope->items, scope->item_count, item);
	return item;
}

struct error *scope_check_name(const struct scope *scope, const struct scope_item *item)
{
	for (size_t i = 0; item->name && i < scope->item_count; i++) {
		const struct scope_item *other = scope->items[i];

		if (other != item && other->name && strcmp(other->name, item->name) == 0)
			return error_new("42712", "table name \"%s\" specified more than once",
					 item->name);
	}
	return NULL;
}

struct error *item_rename_columns(const struct scope *scope, struct scope_item *item,
				  PgQuery__Node *const *names, size_t count)
{
	if (count > item->column_count)
		return error_new("42P10",
				 "table \"%s\" has %zu columns available but %zu columns specified",
				 item->name, item->column_count, count);
	for (size_t i = 0; i < count; i++) {
		item->columns[i].name = arena_strdup(scope->binder->arena, node_string(names[i]));
		item->columns[i].alias = NULL;
	}
	return NULL;
}

static void add_outer_column(struct scope *scope, struct expression *column)
{
	struct expression_list *outer = &scope->query->outer_columns;

	for (size_t i = 0; i < outer->count; i++) {
		if (outer->items[i]->slot == column->slot)
			return;
	}
	expression_list_add(scope->binder->arena, outer, column);
}

static void use_column(struct expression *column, void *context)
{
	struct scope *scope = context;
	struct slot_use *use = &scope->binder->statement->slots[column->slot];

	for (; scope && column->slot < scope->query->first_slot; scope = scope->parent)
		add_outer_column(scope, column);
	use->is_read = true;
	use->is_searched |= scope && scope->is_searching;
}

void scope_use(struct scope *scope, struct expression *expression)
{
	expression_visit_columns(expression, use_column, scope);
}

/* Returns how many of its columns have the name, and one of them. */
static size_t match_in_item(const struct scope_item *item, const char *name,
			    const struct scope_column **found)
{
	size_t matches = 0;

	for (size_t i = 0; i < item->column_count; i++) {
		const struct scope_column *column = &item->columns[i];

		if (strcmp(column->name, name) == 0 ||
		    (column->alias && strcmp(column->alias, name) == 0)) {
			*found = column;
			matches++;
		}
	}
	return matches;
}

static size_t match_in_scope(const struct scope *scope, const char *name,
			     const struct scope_column **found)
{
	size_t matches = 0;

	for (size_t i = 0; i < scope->item_count; i++) {
		if (!scope->items[i]->hides_columns)
			matches += match_in_item(scope->items[i], name, found);
	}
	return matches;
}

bool scope_has_column(const struct scope *scope, const char *name)
{
	const struct scope_column *column;

	return match_in_scope(scope, name, &column) > 0;
}

static const struct scope_item *find_item(const struct scope *scope, const char *schema,
					  const char *name)
{
	for (; scope; scope = scope->parent) {
		for (size_t i = 0; i < scope->item_count; i++) {
			const struct scope_item *item = scope->items[i];

			if (item->name && strcmp(item->name, name) == 0 &&
			    (!schema || (item->schema && strcmp(item->schema, schema) == 0)))
				return item;
		}
	}
	return NULL;
}

/* The item that all fields but the last one name. */
static struct error *find_qualifier(const struct scope *scope, const PgQuery__ColumnRef *reference,
				    const struct scope_item **item)
{
	size_t count = reference->n_fields;

	if (count > 3)
		return unsupported(scope, reference->location, "a reference through a database");

	const char *schema = count == 3 ? node_string(reference->fields[0]) : NULL;
	const char *name = node_string(reference->fields[count - 2]);

	*item = find_item(scope, schema, name);
	if (!*item)
		return bind_error(scope, reference->location, "42P01",
				  "missing FROM-clause entry for table \"%s\"", name);
	return NULL;
}

static struct expression *read_column(struct scope *scope, const struct scope_column *column,
				      int location)
{
	struct expression *copy =
		arena_memdup(scope->binder->arena, column->expression, sizeof(*copy));

	copy->location = location;
	scope_use(scope, copy);
	return copy;
}

struct error *bind_column(struct scope *scope, const PgQuery__ColumnRef *reference,
			  struct expression **bound)
{
	const char *name = last_name(reference->fields, reference->n_fields);
	const struct scope_column *column = NULL;
	const struct scope_item *item = NULL;
	int location = reference->location;
	size_t matches = 0;

	if (!name)
		return unsupported(scope, location, "a whole row as a value");
	if (reference->n_fields > 1) {
		TRY(find_qualifier(scope, reference, &item));
		matches = match_in_item(item, name, &column);
	}
	for (const struct scope *level = scope; !item && level && !matches; level = level->parent)
		matches = match_in_scope(level, name, &column);
	if (matches > 1)
		return bind_error(scope, location, "42702", "column reference \"%s\" is ambiguous",
				  name);
	if (!column && item)
		return bind_error(scope, location, "42703", "column %s.%s does not exist",
				  item->name, name);
	if (!column && find_item(scope, NULL, name))
		return unsupported(scope, location, "a whole row as a value");
	if (!column)
		return bind_error(scope, location, "42703", "column \"%s\" does not exist", name);
	*bound = read_column(scope, column, location);
	return NULL;
}

static void expand_item(struct scope *scope, const struct scope_item *item, int location)
{
	for (size_t i = 0; i < item->column_count; i++)
		add_output(scope, item->columns[i].name,
			   read_column(scope, &item->columns[i], location));
}

struct error *expand_star(struct scope *scope, const PgQuery__ColumnRef *reference)
{
	const struct scope_item *item = NULL;

	if (reference->n_fields > 1) {
		TRY(find_qualifier(scope, reference, &item));
		expand_item(scope, item, reference->location);
		return NULL;
	}
	if (scope->item_count == 0)
		return bind_error(scope, reference->location, "42601",
				  "SELECT * with no tables specified is not valid");
	for (size_t i = 0; i < scope->item_count; i++) {
		if (!scope->items[i]->hides_columns)
			expand_item(scope, scope->items[i], reference->location);
	}
	return NULL;
}
