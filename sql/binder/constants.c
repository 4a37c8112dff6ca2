/* Constants, parameters, and the literals that sql/parser/shape.h lets a plan take as inputs. */
#include "sql/binder/internal.h"

#define MAX_PARAMETERS 65535

enum literal_use {
	LITERAL_READ = 1, /* by an input */
	LITERAL_PINNED = 2,
};

static struct input *add_input(struct binder *binder, struct input input)
{
	struct statement *statement = binder->statement;
	struct input *added = arena_memdup(binder->arena, &input, sizeof(input));

	added->slot = new_slots(binder, 1);
	APPEND(binder->arena, statement->inputs, statement->input_count, added);
	return added;
}

static struct expression *read_input(struct binder *binder, const struct input *input, int location)
{
	enum expression_kind kind =
		input->kind == INPUT_PARAMETER ? EXPRESSION_PARAMETER : EXPRESSION_LITERAL;
	struct expression *expression =
		expression_of_slot(binder->arena, kind, input->type, input->slot);

	expression->input = input;
	expression->location = location;
	return expression;
}

/* The grammar folds a minus sign into the constant after it, and moves the location there. */
static bool find_literal(const struct binder *binder, const struct expression *constant,
			 struct input *input)
{
	static const type_oid types[] = {TYPE_INT4, TYPE_INT8, TYPE_NUMERIC, TYPE_UNKNOWN};
	const struct shape *shape = binder->request->shape;

	if (!shape || binder->stored_depth > 0 || constant->location < 0)
		return false;
	for (size_t i = 0; i < shape->literal_count; i++) {
		const struct literal *literal = &shape->literals[i];

		if (literal->location != constant->location &&
		    literal->minus_location != constant->location)
			continue;
		*input = (struct input){.kind = INPUT_LITERAL,
					.type = constant->type,
					.typmod = TYPMOD_NONE,
					.index = i,
					.negated = literal->location != constant->location};
		return types[literal->kind] == constant->type;
	}
	return false;
}

static struct error *read_constant(struct scope *scope, const PgQuery__AConst *constant,
				   type_oid *type, struct value *value)
{
	struct arena *arena = scope->binder->arena;

	switch (constant->val_case) {
	case PG_QUERY__A__CONST__VAL_IVAL:
		*type = TYPE_INT4;
		*value = value_integer(constant->ival->ival);
		return NULL;
	case PG_QUERY__A__CONST__VAL_FVAL:
		return value_from_number(arena, constant->fval->fval, type, value);
	case PG_QUERY__A__CONST__VAL_BOOLVAL:
		*type = TYPE_BOOL;
		*value = value_boolean(constant->boolval->boolval);
		return NULL;
	case PG_QUERY__A__CONST__VAL_SVAL:
		*value = value_string(arena_strdup(arena, constant->sval->sval));
		return NULL;
	case PG_QUERY__A__CONST__VAL_BSVAL:
		return unsupported(scope, constant->location, "a bit string");
	default:
		return NULL;
	}
}

struct error *bind_constant(struct scope *scope, const PgQuery__AConst *constant,
			    struct expression **bound)
{
	struct binder *binder = scope->binder;
	struct value value = value_null();
	type_oid type = TYPE_UNKNOWN;
	struct input input;

	TRY(locate(scope, constant->location, read_constant(scope, constant, &type, &value)));
	*bound = expression_constant(binder->arena, type, value);
	(*bound)->location = constant->location;
	if (!value.is_null && find_literal(binder, *bound, &input)) {
		binder->literal_uses[input.index] |= LITERAL_READ;
		input.text = value;
		*bound = read_input(binder, add_input(binder, input), constant->location);
	}
	return NULL;
}

static type_oid declared_type(const struct plan_request *request, size_t index)
{
	if (index >= request->parameter_count || request->parameter_types[index] == TYPE_INVALID)
		return TYPE_UNKNOWN;
	return request->parameter_types[index];
}

static struct error *check_declared_type(type_oid type, size_t index)
{
	if (!type_get(type))
		return error_new("0A000", "the type of parameter $%zu (OID %u) is not supported",
				 index + 1, type);
	return NULL;
}

struct error *bind_parameter(struct scope *scope, const PgQuery__ParamRef *reference,
			     struct expression **bound)
{
	struct binder *binder = scope->binder;
	size_t index = (size_t)reference->number - 1;

	if (!binder->request->allows_parameters || binder->stored_depth > 0 ||
	    index >= MAX_PARAMETERS)
		return bind_error(scope, reference->location, "42P02", "there is no parameter $%d",
				  reference->number);
	if (index >= binder->parameter_capacity) {
		size_t capacity = 2 * (index + 1);

		binder->parameters = arena_grow(&binder->scratch, binder->parameters,
						binder->parameter_capacity * sizeof(struct input *),
						capacity * sizeof(struct input *));
		binder->parameter_capacity = capacity;
	}
	if (!binder->parameters[index]) {
		type_oid type = declared_type(binder->request, index);

		TRY(check_declared_type(type, index));
		binder->parameters[index] = add_input(
			binder,
			(struct input){.kind = INPUT_PARAMETER, .type = type, .index = index});
	}
	binder->statement->parameter_count = MAX(binder->statement->parameter_count, index + 1);
	*bound = read_input(binder, binder->parameters[index], reference->location);
	return NULL;
}

static struct error *settle_parameter(struct scope *scope, struct expression **expression,
				      type_oid type)
{
	struct input *input = scope->binder->parameters[(*expression)->input->index];
	int location = (*expression)->location;

	if (input->type != TYPE_UNKNOWN && input->type != type)
		return error_detail(bind_error(scope, location, "42P08",
					       "inconsistent types deduced for parameter $%zu",
					       input->index + 1),
				    "%s versus %s", type_name(input->type), type_name(type));
	input->type = type;
	*expression = read_input(scope->binder, input, location);
	return NULL;
}

/* Whether a text of this type is the same value in every session and at every time. */
static bool has_fixed_input(type_oid type)
{
	const struct type *found = type_get(type);

	if (found->category == 'D' || type == TYPE_REGCLASS || type == TYPE_REGPROC ||
	    type == TYPE_REGNAMESPACE)
		return false;
	return found->element == TYPE_INVALID || has_fixed_input(found->element);
}

struct error *settle_unknown(struct scope *scope, struct expression **expression, type_oid type,
			     int32_t typmod)
{
	struct binder *binder = scope->binder;
	const struct expression *unknown = *expression;
	struct call_context context = *binder->request->context;

	if (unknown->kind == EXPRESSION_PARAMETER)
		return settle_parameter(scope, expression, type);

	struct input input =
		unknown->kind == EXPRESSION_LITERAL
			? *unknown->input
			: (struct input){.kind = INPUT_TEXT, .text = unknown->constant};
	struct value value = input.text;

	/* Only an interval's typmod affects how it is read. Any other is for a cast to apply. */
	input.typmod = type == TYPE_INTERVAL ? typmod : TYPMOD_NONE;
	input.type = type;
	context.arena = binder->arena;
	if (!value.is_null)
		TRY(locate(scope, unknown->location,
			   value_from_text(&context, type, input.typmod, input.text.text,
					   input.text.size, &value)));
	if (input.kind == INPUT_TEXT && (value.is_null || has_fixed_input(type))) {
		*expression = expression_constant(binder->arena, type, value);
		(*expression)->location = unknown->location;
	} else {
		*expression = read_input(binder, add_input(binder, input), unknown->location);
	}
	return NULL;
}

bool literals_equal(struct binder *binder, const struct input *left, const struct input *right)
{
	if (left->kind != right->kind || !value_identical(left->text, right->text))
		return false;
	if (left->kind == INPUT_LITERAL && left->index != right->index) {
		binder->literal_uses[left->index] |= LITERAL_PINNED;
		binder->literal_uses[right->index] |= LITERAL_PINNED;
	}
	return true;
}

static void pin_literals(struct binder *binder, const struct shape *shape)
{
	struct statement *statement = binder->statement;

	statement->literal_count = shape->literal_count;
	statement->pinned = ARENA_ARRAY(binder->arena, struct slice, shape->literal_count);
	for (size_t i = 0; i < shape->literal_count; i++) {
		struct slice text = shape->literals[i].text;

		if (binder->literal_uses[i] != LITERAL_READ)
			statement->pinned[i] = slice_of(
				arena_strndup(binder->arena, (const char *)text.data, text.size),
				text.size);
	}
}

struct error *finish_inputs(struct binder *binder)
{
	const struct plan_request *request = binder->request;
	struct statement *statement = binder->statement;

	if (request->shape)
		pin_literals(binder, request->shape);
	statement->parameter_count = MAX(statement->parameter_count, request->parameter_count);
	statement->parameter_types =
		ARENA_ARRAY(binder->arena, type_oid, statement->parameter_count);
	for (size_t i = 0; i < statement->parameter_count; i++) {
		struct input *input = i < binder->parameter_capacity ? binder->parameters[i] : NULL;

		/* Nothing asked for a type, as in $1 IS NULL. */
		if (input && input->type == TYPE_UNKNOWN)
			input->type = TYPE_TEXT;
		statement->parameter_types[i] = input ? input->type : declared_type(request, i);
		if (statement->parameter_types[i] == TYPE_UNKNOWN)
			return error_new("42P18", "could not determine data type of parameter $%zu",
					 i + 1);
		TRY(check_declared_type(statement->parameter_types[i], i));
	}
	return NULL;
}
