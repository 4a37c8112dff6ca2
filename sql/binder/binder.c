#include "common/bytes.h"
#include "sql/binder/internal.h"
#include "sql/parser/limits.h"

/* Views add their depth to the statement's, and a subquery counts twice. */
#define MAX_BINDING_DEPTH (2 * SQL_MAX_DEPTH + 2)
#define MAX_SLOTS 4000000
#define MAX_PLAN_SIZE (512 * MIB)

struct error *locate(const struct scope *scope, int location, struct error *error)
{
	if (scope->binder->stored_depth > 0)
		return error;
	return error_at_location(error, scope->binder->request->text, location);
}

struct error *bind_error(const struct scope *scope, int location, const char *sqlstate,
			 const char *format, ...)
{
	struct bytes message = {0};
	va_list arguments;

	va_start(arguments, format);
	bytes_vprintf(&message, format, arguments);
	va_end(arguments);

	struct error *error = error_new(sqlstate, "%s", bytes_text(&message));

	bytes_destroy(&message);
	return locate(scope, location, error);
}

struct error *unsupported(const struct scope *scope, int location, const char *what)
{
	return bind_error(scope, location, "0A000", "%s is not supported", what);
}

struct error *binder_enter(struct binder *binder)
{
	if (++binder->depth > MAX_BINDING_DEPTH)
		return nesting_too_deep();
	/* Views that name other views twice grow beyond any bound on the text. */
	if (binder->statement->slot_count > MAX_SLOTS ||
	    binder->arena->size + binder->scratch.size > MAX_PLAN_SIZE)
		return error_new("54000", "statement is too large to plan");
	binder->statement->depth = MAX(binder->statement->depth, binder->depth);
	if (++binder->steps % 256 == 0)
		TRY(yield_and_check());
	return check_stack(0);
}

void binder_leave(struct binder *binder)
{
	binder->depth--;
}

slot_number new_slots(struct binder *binder, size_t count)
{
	struct statement *statement = binder->statement;
	slot_number first = (slot_number)statement->slot_count;

	for (size_t i = 0; i < count; i++)
		APPEND(binder->arena, statement->slots, statement->slot_count,
		       (struct slot_use){0});
	return first;
}

struct expression *make_expression(struct binder *binder, enum expression_kind kind, type_oid type,
				   struct expression *const *arguments, size_t count)
{
	struct expression *expression = expression_new(binder->arena, kind, type, arguments, count);

	if (expression_is_invariant(expression))
		expression->cache = new_slots(binder, 2);
	return expression;
}

struct expression *make_column(struct binder *binder, slot_number slot,
			       const struct expression *like)
{
	struct expression *column =
		expression_of_slot(binder->arena, EXPRESSION_COLUMN, like->type, slot);

	column->typmod = like->typmod;
	return column;
}

static void binder_open(struct binder *binder, const struct plan_request *request,
			struct statement *statement)
{
	*statement = (struct statement){0};
	*binder = (struct binder){
		.request = request, .arena = request->arena, .statement = statement};
	new_slots(binder, 1); /* so that 0 can mean no slot */
	if (request->shape)
		binder->literal_uses =
			ARENA_ARRAY(&binder->scratch, uint8_t, request->shape->literal_count);
}

static struct error *binder_close(struct binder *binder, struct error *error)
{
	if (!error)
		error = finish_inputs(binder);
	arena_destroy(&binder->scratch);
	return error;
}

struct error *bind_statement(const struct plan_request *request, const PgQuery__Node *node,
			     struct statement *statement)
{
	struct binder binder;

	binder_open(&binder, request, statement);
	return binder_close(&binder, bind_typed_query(&binder, NULL, node, &statement->query));
}

static struct error *bind_alone(struct scope *scope, const struct expression_request *request)
{
	struct expression *bound;

	if (request->relation)
		scope->query->from =
			add_relation(scope, request->relation, request->relation->name, false);
	scope_set_clause(scope, request->clause, 0, false);
	TRY(bind_expression(scope, request->node, &bound));
	if (request->type == TYPE_INVALID)
		TRY(coerce_unknown(scope, &bound));
	else
		TRY(coerce(scope, &bound, request->type, request->typmod, CAST_ASSIGNMENT));
	add_output(scope, output_name(request->node), bound);
	scope->query->column_count = 1;
	finish_outputs(scope);
	return NULL;
}

struct error *bind_standalone(const struct plan_request *request,
			      const struct expression_request *expression,
			      struct statement *statement)
{
	struct binder binder;

	binder_open(&binder, request, statement);

	struct scope *scope = scope_open(&binder, NULL);

	statement->query = scope->query;
	return binder_close(&binder, bind_alone(scope, expression));
}

struct error *bind_load(const struct plan_request *request, const struct relation *table,
			const uint16_t *columns, size_t column_count, struct statement *statement)
{
	struct binder binder;

	binder_open(&binder, request, statement);

	struct scope *scope = scope_open(&binder, NULL);

	statement->query = scope->query;
	return binder_close(&binder, bind_loading(scope, table, columns, column_count));
}
