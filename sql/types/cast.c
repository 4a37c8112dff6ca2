#include "sql/types/cast.h"

#include <float.h>
#include <math.h>

#include "sql/types/array.h"
#include "sql/types/interval.h"
#include "sql/types/numeric.h"
#include "sql/types/text.h"

#define CAST(name)                                                                                 \
	static struct error *name(const struct cast *cast, const struct call_context *context,     \
				  struct value value, struct value *result)

CAST(narrow_integer)
{
	*result = value;
	return integer_fits(cast->to, value.integer) ? NULL : out_of_range(cast->to);
}

CAST(integer_to_oid)
{
	*result = value_integer((uint32_t)value.integer);
	if (cast->from == TYPE_INT8 && result->integer != value.integer)
		return error_new("22003", "OID out of range");
	return NULL;
}

CAST(oid_to_int4)
{
	*result = value_integer((int32_t)value.integer);
	return NULL;
}

CAST(int4_to_bool)
{
	*result = value_boolean(value.integer != 0);
	return NULL;
}

CAST(char_to_int4)
{
	*result = value_integer((int8_t)value.integer);
	return NULL;
}

CAST(int4_to_char)
{
	*result = value_integer((uint8_t)value.integer);
	return value.integer == (int8_t)value.integer ? NULL : out_of_range(TYPE_CHAR);
}

CAST(integer_to_numeric)
{
	*result = numeric_from_integer(context->arena, value.integer, 0);
	return NULL;
}

CAST(integer_to_float)
{
	*result = value_real(cast->to == TYPE_FLOAT4 ? (double)(float)value.integer
						     : (double)value.integer);
	return NULL;
}

CAST(float_to_integer)
{
	double rounded = rint(value.real);

	if (!(rounded >= -0x1p63 && rounded < 0x1p63))
		return out_of_range(cast->to);
	return narrow_integer(cast, context, value_integer((int64_t)rounded), result);
}

CAST(float8_to_float4)
{
	*result = value_real((float)value.real);
	if (isinf(result->real) && !isinf(value.real))
		return float_overflow();
	if (result->real == 0 && value.real != 0)
		return float_underflow();
	return NULL;
}

CAST(float_to_numeric)
{
	return numeric_from_double(context->arena, value.real,
				   cast->from == TYPE_FLOAT4 ? FLT_DIG : DBL_DIG, result);
}

CAST(numeric_to_whole)
{
	*result = value_integer(0);
	return numeric_to_integer(value, cast->to, &result->integer);
}

CAST(through_text)
{
	struct conversion how = {context, type_get(cast->to), cast->typmod, cast->is_explicit};

	return how.type->codec->from_text(&how, value_to_text(context, cast->from, value), result);
}

CAST(bool_to_string)
{
	*result = value_string(value.integer ? "true" : "false");
	return NULL;
}

CAST(bpchar_to_string)
{
	return through_text(cast, context, text_unpad(value), result);
}

CAST(date_to_timestamp)
{
	TRY(timestamp_from_date(value.integer, result));
	if (cast->to == TYPE_TIMESTAMP)
		return NULL;
	return timestamp_from_local(context->time_zone, result->integer, result);
}

CAST(timestamp_to_timestamptz)
{
	return timestamp_from_local(context->time_zone, value.integer, result);
}

/* From either timestamp, to timestamp, date or time. */
CAST(timestamp_to_part)
{
	int64_t local = timestamp_to_local(
		cast->from == TYPE_TIMESTAMPTZ ? context->time_zone : NULL, value.integer);
	bool is_finite = timestamp_is_finite(local);

	*result = value;
	if (cast->to == TYPE_TIME)
		*result = is_finite ? value_integer(timestamp_time(local)) : value_null();
	else if (cast->to == TYPE_DATE)
		result->integer = is_finite   ? timestamp_date(local)
				  : local < 0 ? INT32_MIN
					      : INT32_MAX;
	else if (is_finite)
		return timestamp_make(0, local, result);
	return NULL;
}

CAST(time_to_interval)
{
	return interval_make(context->arena, 0, 0, value.integer, result);
}

CAST(interval_to_time)
{
	*result = value_integer(timestamp_time(interval_load(value).microseconds));
	return NULL;
}

CAST(each_element)
{
	struct value *elements = array_unpack(context->arena, value);
	struct cast element;

	cast_find(type_get(cast->from)->element, type_get(cast->to)->element, TYPMOD_NONE,
		  CAST_EXPLICIT, &element);
	for (size_t i = 0; i < array_count(value); i++)
		TRY(cast_apply(&element, context, elements[i], &elements[i]));
	return array_build_from(context->arena, element.to, array_lower_bound(value), elements,
				array_count(value), result);
}

/* Sets of types, in the table below. */
enum {
	ANY_INTEGER = 1,
	ANY_FLOAT,
	ANY_OID,
	ANY_STRING
};

/* The first row that matches decides. */
static const struct rule {
	type_oid from, to;
	enum cast_context context;
	cast_function *convert;
} rules[] = {
	{TYPE_INT2, ANY_INTEGER, CAST_IMPLICIT, NULL},
	{TYPE_INT4, TYPE_INT8, CAST_IMPLICIT, NULL},
	{ANY_INTEGER, ANY_INTEGER, CAST_ASSIGNMENT, narrow_integer},
	{ANY_INTEGER, TYPE_NUMERIC, CAST_IMPLICIT, integer_to_numeric},
	{ANY_INTEGER, ANY_FLOAT, CAST_IMPLICIT, integer_to_float},
	{ANY_INTEGER, ANY_OID, CAST_IMPLICIT, integer_to_oid},
	{TYPE_NUMERIC, ANY_INTEGER, CAST_ASSIGNMENT, numeric_to_whole},
	{TYPE_NUMERIC, ANY_FLOAT, CAST_IMPLICIT, through_text},
	{ANY_FLOAT, ANY_INTEGER, CAST_ASSIGNMENT, float_to_integer},
	{ANY_FLOAT, TYPE_NUMERIC, CAST_ASSIGNMENT, float_to_numeric},
	{TYPE_FLOAT4, TYPE_FLOAT8, CAST_IMPLICIT, NULL},
	{TYPE_FLOAT8, TYPE_FLOAT4, CAST_ASSIGNMENT, float8_to_float4},
	{TYPE_OID, ANY_OID, CAST_IMPLICIT, NULL},
	{ANY_OID, TYPE_OID, CAST_IMPLICIT, NULL},
	{ANY_OID, TYPE_INT4, CAST_ASSIGNMENT, oid_to_int4},
	{ANY_OID, TYPE_INT8, CAST_ASSIGNMENT, NULL},
	{TYPE_INT4, TYPE_BOOL, CAST_EXPLICIT, int4_to_bool},
	{TYPE_BOOL, TYPE_INT4, CAST_EXPLICIT, NULL},
	{TYPE_INT4, TYPE_CHAR, CAST_EXPLICIT, int4_to_char},
	{TYPE_CHAR, TYPE_INT4, CAST_EXPLICIT, char_to_int4},

	{TYPE_BOOL, ANY_STRING, CAST_ASSIGNMENT, bool_to_string},
	{TYPE_BPCHAR, ANY_STRING, CAST_IMPLICIT, bpchar_to_string},
	{TYPE_BPCHAR, TYPE_NAME, CAST_IMPLICIT, bpchar_to_string},
	{ANY_STRING, ANY_STRING, CAST_IMPLICIT, NULL},
	{ANY_STRING, TYPE_NAME, CAST_IMPLICIT, through_text},
	{TYPE_NAME, TYPE_TEXT, CAST_IMPLICIT, NULL},
	{TYPE_CHAR, TYPE_TEXT, CAST_IMPLICIT, through_text},
	{ANY_STRING, TYPE_CHAR, CAST_ASSIGNMENT, through_text},
	{TYPE_TEXT, TYPE_REGCLASS, CAST_IMPLICIT, through_text},
	{TYPE_VARCHAR, TYPE_REGCLASS, CAST_IMPLICIT, through_text},

	{TYPE_DATE, TYPE_TIMESTAMP, CAST_IMPLICIT, date_to_timestamp},
	{TYPE_DATE, TYPE_TIMESTAMPTZ, CAST_IMPLICIT, date_to_timestamp},
	{TYPE_TIMESTAMP, TYPE_TIMESTAMPTZ, CAST_IMPLICIT, timestamp_to_timestamptz},
	{TYPE_TIMESTAMP, TYPE_DATE, CAST_ASSIGNMENT, timestamp_to_part},
	{TYPE_TIMESTAMP, TYPE_TIME, CAST_ASSIGNMENT, timestamp_to_part},
	{TYPE_TIMESTAMPTZ, TYPE_TIMESTAMP, CAST_ASSIGNMENT, timestamp_to_part},
	{TYPE_TIMESTAMPTZ, TYPE_DATE, CAST_ASSIGNMENT, timestamp_to_part},
	{TYPE_TIMESTAMPTZ, TYPE_TIME, CAST_ASSIGNMENT, timestamp_to_part},
	{TYPE_TIME, TYPE_INTERVAL, CAST_IMPLICIT, time_to_interval},
	{TYPE_INTERVAL, TYPE_TIME, CAST_ASSIGNMENT, interval_to_time},
};

static bool is_in(const struct type *type, type_oid set)
{
	switch (set) {
	case ANY_INTEGER:
		return type->codec == &integer_codec;
	case ANY_FLOAT:
		return type->codec == &float_codec;
	case ANY_OID:
		return type->codec == &oid_codec || type->codec == &object_codec;
	case ANY_STRING:
		return type->category == 'S' && type->oid != TYPE_NAME;
	default:
		return type->oid == set;
	}
}

static bool find_rule(const struct type *from, const struct type *to, struct rule *rule)
{
	*rule = (struct rule){from->oid, to->oid, CAST_IMPLICIT, NULL};
	if (from == to)
		return true;
	for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
		if (is_in(from, rules[i].from) && is_in(to, rules[i].to)) {
			*rule = rules[i];
			return true;
		}
	}
	if (from->element && to->codec == &array_codec &&
	    find_rule(type_get(from->element), type_get(to->element), rule)) {
		rule->convert = from->element == to->element ? NULL : each_element;
		return true;
	}
	rule->convert = through_text;
	if (from->oid == TYPE_UNKNOWN) {
		rule->context = CAST_IMPLICIT;
		rule->convert = is_in(to, ANY_STRING) ? NULL : through_text;
		return true;
	}
	rule->context = to->category == 'S' ? CAST_ASSIGNMENT : CAST_EXPLICIT;
	return from->category == 'S' || to->category == 'S';
}

/* The session's zone, the time ('now') and the dictionary's names can each change the outcome. */
static enum volatility volatility_of(const struct type *from, const struct type *to)
{
	const struct type *source = from->element ? type_get(from->element) : from;
	const struct type *target = to->element ? type_get(to->element) : to;
	bool from_text = source->category == 'S' || source->category == 'X';

	if (source == target)
		return VOLATILITY_IMMUTABLE;
	if (source->oid == TYPE_TIMESTAMPTZ || target->oid == TYPE_TIMESTAMPTZ ||
	    (from_text && (target->category == 'D' || target->codec == &object_codec)) ||
	    (source->codec == &object_codec && target->category == 'S'))
		return VOLATILITY_STABLE;
	return VOLATILITY_IMMUTABLE;
}

bool cast_find(type_oid from, type_oid to, int32_t typmod, enum cast_context context,
	       struct cast *cast)
{
	const struct type *source = type_get(from);
	const struct type *target = type_get(to);
	struct rule rule;

	if (!source || !target || !find_rule(source, target, &rule) || rule.context > context)
		return false;
	*cast = (struct cast){
		.from = from,
		.to = to,
		.typmod = typmod,
		.is_explicit = context == CAST_EXPLICIT,
		.volatility = volatility_of(source, target),
		.convert = rule.convert,
	};
	return true;
}

struct error *cast_apply(const struct cast *cast, const struct call_context *context,
			 struct value value, struct value *result)
{
	*result = value;
	if (!value.is_null && cast->convert)
		TRY(cast->convert(cast, context, value, result));
	if (result->is_null || cast->typmod == TYPMOD_NONE)
		return NULL;

	struct conversion how = {context, type_get(cast->to), cast->typmod, cast->is_explicit};

	return convert_to_typmod(&how, *result, result);
}

bool cast_is_implicit(type_oid from, type_oid to)
{
	struct rule rule;

	return find_rule(type_get(from), type_get(to), &rule) && rule.context == CAST_IMPLICIT;
}

struct error *type_common(const char *construct, const type_oid *types, size_t count,
			  type_oid *common)
{
	const struct type *best = NULL;

	for (size_t i = 0; i < count; i++) {
		const struct type *next = type_get(types[i]);

		if (next->oid == TYPE_UNKNOWN || next == best)
			continue;
		if (best && next->category != best->category)
			return error_new("42804", "%s types %s and %s cannot be matched", construct,
					 best->sql_name, next->sql_name);
		if (!best || (!best->is_preferred && cast_is_implicit(best->oid, next->oid) &&
			      !cast_is_implicit(next->oid, best->oid)))
			best = next;
	}
	*common = best ? best->oid : TYPE_TEXT;
	for (size_t i = 0; i < count; i++) {
		if (!cast_is_implicit(types[i], *common))
			return error_new("42846", "%s could not convert type %s to %s", construct,
					 type_name(types[i]), type_name(*common));
	}
	return NULL;
}
