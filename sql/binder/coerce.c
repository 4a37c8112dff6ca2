/* Converts expressions to the types that their places want. */
#include "sql/binder/internal.h"

static bool can_convert(type_oid from, type_oid to, enum cast_context context)
{
	struct cast cast;

	return from == to || cast_find(from, to, TYPMOD_NONE, context, &cast);
}

static struct expression *make_cast(struct binder *binder, struct expression *argument,
				    const struct cast *cast)
{
	struct expression *made = make_expression(binder, EXPRESSION_CAST, cast->to, &argument, 1);

	made->cast = arena_memdup(binder->arena, cast, sizeof(*cast));
	made->typmod = cast->typmod;
	return made;
}

struct error *coerce(struct scope *scope, struct expression **expression, type_oid type,
		     int32_t typmod, enum cast_context context)
{
	bool is_explicit = context == CAST_EXPLICIT;
	struct cast cast;

	if ((*expression)->type == TYPE_UNKNOWN && type != TYPE_UNKNOWN)
		TRY(settle_unknown(scope, expression, type, typmod));

	struct expression *from = *expression;

	if (from->type == type &&
	    (from->typmod == typmod || (typmod == TYPMOD_NONE && !is_explicit)))
		return NULL;
	if (type == TYPE_UNKNOWN || !cast_find(from->type, type, typmod, context, &cast))
		return bind_error(scope, from->location, is_explicit ? "42846" : "42804",
				  is_explicit ? "cannot cast type %s to %s"
					      : "expression is of type %s where type %s is needed",
				  type_name(from->type), type_name(type));
	*expression = make_cast(scope->binder, from, &cast);
	return NULL;
}

struct error *coerce_implicitly(struct scope *scope, struct expression **expression, type_oid type)
{
	return coerce(scope, expression, type, TYPMOD_NONE, CAST_IMPLICIT);
}

struct error *coerce_unknown(struct scope *scope, struct expression **expression)
{
	if ((*expression)->type != TYPE_UNKNOWN)
		return NULL;
	return coerce_implicitly(scope, expression, TYPE_TEXT);
}

struct error *coerce_argument(struct scope *scope, struct expression **expression, type_oid type,
			      const char *construct)
{
	if (!can_convert((*expression)->type, type, CAST_ASSIGNMENT))
		return bind_error(scope, (*expression)->location, "42804",
				  "argument of %s must be type %s, not type %s", construct,
				  type_name(type), type_name((*expression)->type));
	return coerce(scope, expression, type, TYPMOD_NONE, CAST_ASSIGNMENT);
}

struct error *coerce_to_column(struct scope *scope, struct expression **expression,
			       const struct column *column)
{
	if (!can_convert((*expression)->type, column->type, CAST_ASSIGNMENT))
		return error_hint(
			bind_error(scope, (*expression)->location, "42804",
				   "column \"%s\" is of type %s but expression is of type %s",
				   column->name, type_name(column->type),
				   type_name((*expression)->type)),
			"You will need to rewrite or cast the expression.");
	return coerce(scope, expression, column->type, column->modifier, CAST_ASSIGNMENT);
}

struct error *coerce_to_common(struct scope *scope, const char *construct,
			       struct expression **expressions, size_t count, size_t stride)
{
	type_oid *types = ARENA_ARRAY(&scope->binder->scratch, type_oid, count);
	type_oid common;

	for (size_t i = 0; i < count; i++)
		types[i] = expressions[i * stride]->type;
	TRY(locate(scope, expressions[(count - 1) * stride]->location,
		   type_common(construct, types, count, &common)));
	for (size_t i = 0; i < count; i++)
		TRY(coerce_implicitly(scope, &expressions[i * stride], common));
	return NULL;
}

int32_t common_typmod(struct expression *const *expressions, size_t count, size_t stride)
{
	for (size_t i = 1; i < count; i++) {
		if (expressions[i * stride]->typmod != expressions[0]->typmod)
			return TYPMOD_NONE;
	}
	return expressions[0]->typmod;
}
