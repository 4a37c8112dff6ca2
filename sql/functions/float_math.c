/* Arithmetic and mathematical functions on real and double precision. */
#include <math.h>

#include "sql/functions/arithmetic.h"
#include "sql/functions/builtin.h"

#define RADIANS_PER_DEGREE (M_PI / 180)

struct error *float_result(type_oid type, double real, bool may_be_infinite, bool may_be_zero,
			   struct value *result)
{
	*result = value_real(type == TYPE_FLOAT4 ? (float)real : real);
	if (isinf(result->real) && !may_be_infinite)
		return float_overflow();
	if (result->real == 0 && !may_be_zero)
		return float_underflow();
	return NULL;
}

struct error *invalid_logarithm(bool of_zero)
{
	return error_new("2201E", "cannot take logarithm of %s",
			 of_zero ? "zero" : "a negative number");
}

struct error *invalid_power(bool of_zero)
{
	return error_new("2201F", "%s",
			 of_zero ? "zero raised to a negative power is undefined"
				 : "a negative number raised to a non-integer power yields a "
				   "complex result");
}

struct error *invalid_square_root(void)
{
	return error_new("2201F", "cannot take square root of a negative number");
}

static struct error *give_real(const struct call *call, double real, bool may_be_zero,
			       struct value *result)
{
	bool has_infinity = isinf(real_argument(call, 0)) ||
			    (argument_count(call) > 1 && isinf(real_argument(call, 1)));

	return float_result(result_type(call), real, has_infinity, may_be_zero, result);
}

FUNCTION(add)
{
	return give_real(call, real_argument(call, 0) + real_argument(call, 1), true, result);
}

FUNCTION(subtract)
{
	return give_real(call, real_argument(call, 0) - real_argument(call, 1), true, result);
}

FUNCTION(multiply)
{
	double left = real_argument(call, 0);
	double right = real_argument(call, 1);

	return give_real(call, left * right, left == 0 || right == 0, result);
}

FUNCTION(divide)
{
	double left = real_argument(call, 0);
	double right = real_argument(call, 1);

	if (right == 0)
		return isnan(left) ? give(result, argument(call, 0)) : division_by_zero();
	return give_real(call, left / right, left == 0 || isinf(right), result);
}

FUNCTION(negate)
{
	return give(result, value_real(-real_argument(call, 0)));
}

FUNCTION(sign)
{
	return give(result, value_real(THREE_WAY(real_argument(call, 0), 0)));
}

FUNCTION(power)
{
	double base = real_argument(call, 0);
	double exponent = real_argument(call, 1);

	if ((base == 0 && exponent < 0) || (base < 0 && floor(exponent) < exponent))
		return invalid_power(base == 0);
	return give_real(call, pow(base, exponent), base == 0 || isinf(base) || isinf(exponent),
			 result);
}

FUNCTION(square_root)
{
	if (real_argument(call, 0) < 0)
		return invalid_square_root();
	return give(result, value_real(sqrt(real_argument(call, 0))));
}

FUNCTION(exponential)
{
	return give_real(call, exp(real_argument(call, 0)), isinf(real_argument(call, 0)), result);
}

/* The variant is the base, or 0 for e. */
FUNCTION(logarithm)
{
	double real = real_argument(call, 0);

	if (real <= 0)
		return invalid_logarithm(real == 0);
	return give(result, value_real(call_variant(call) ? log10(real) : log(real)));
}

FUNCTION(degrees)
{
	return give_real(call, real_argument(call, 0) / RADIANS_PER_DEGREE, true, result);
}

FUNCTION(radians)
{
	double real = real_argument(call, 0);

	return give_real(call, real * RADIANS_PER_DEGREE, real == 0, result);
}

FUNCTION(pi)
{
	return give(result, value_real(M_PI));
}

FUNCTION(angle_of)
{
	return give(result, value_real(atan2(real_argument(call, 0), real_argument(call, 1))));
}

static struct error *give_if_defined(const struct call *call, double real, struct value *result)
{
	if (isnan(real) && !isnan(real_argument(call, 0)))
		return error_new("22003", "input is out of range");
	return give(result, value_real(real));
}

/* The functions of the C library that need no more checks than that. */
#define FROM_LIBRARY(name)                                                                         \
	FUNCTION(call_##name)                                                                      \
	{                                                                                          \
		return give_if_defined(call, name(real_argument(call, 0)), result);                \
	}

FROM_LIBRARY(fabs)
FROM_LIBRARY(rint)
FROM_LIBRARY(trunc)
FROM_LIBRARY(ceil)
FROM_LIBRARY(floor)
FROM_LIBRARY(cbrt)
FROM_LIBRARY(sin)
FROM_LIBRARY(cos)
FROM_LIBRARY(tan)
FROM_LIBRARY(asin)
FROM_LIBRARY(acos)
FROM_LIBRARY(atan)
FROM_LIBRARY(sinh)
FROM_LIBRARY(cosh)
FROM_LIBRARY(tanh)

FUNCTION(cotangent)
{
	return give_if_defined(call, 1 / tan(real_argument(call, 0)), result);
}

static const struct function rows[] = {
	FOR_FLOAT_PAIRS(BINARY_ROW, "+", add),
	FOR_FLOAT_PAIRS(BINARY_ROW, "-", subtract),
	FOR_FLOAT_PAIRS(BINARY_ROW, "*", multiply),
	FOR_FLOAT_PAIRS(BINARY_ROW, "/", divide),
	{"-", TYPE_FLOAT4, {TYPE_FLOAT4}, negate},
	{"@", TYPE_FLOAT4, {TYPE_FLOAT4}, call_fabs},
	{"abs", TYPE_FLOAT4, {TYPE_FLOAT4}, call_fabs},
	{"-", TYPE_FLOAT8, {TYPE_FLOAT8}, negate},
	{"@", TYPE_FLOAT8, {TYPE_FLOAT8}, call_fabs},
	{"abs", TYPE_FLOAT8, {TYPE_FLOAT8}, call_fabs},
	{"sign", TYPE_FLOAT8, {TYPE_FLOAT8}, sign},
	{"round", TYPE_FLOAT8, {TYPE_FLOAT8}, call_rint},
	{"trunc", TYPE_FLOAT8, {TYPE_FLOAT8}, call_trunc},
	{"ceil", TYPE_FLOAT8, {TYPE_FLOAT8}, call_ceil},
	{"ceiling", TYPE_FLOAT8, {TYPE_FLOAT8}, call_ceil},
	{"floor", TYPE_FLOAT8, {TYPE_FLOAT8}, call_floor},
	{"sqrt", TYPE_FLOAT8, {TYPE_FLOAT8}, square_root},
	{"|/", TYPE_FLOAT8, {TYPE_FLOAT8}, square_root},
	{"cbrt", TYPE_FLOAT8, {TYPE_FLOAT8}, call_cbrt},
	{"||/", TYPE_FLOAT8, {TYPE_FLOAT8}, call_cbrt},
	{"exp", TYPE_FLOAT8, {TYPE_FLOAT8}, exponential},
	{"ln", TYPE_FLOAT8, {TYPE_FLOAT8}, logarithm},
	{"log", TYPE_FLOAT8, {TYPE_FLOAT8}, logarithm, .variant = 10},
	{"log10", TYPE_FLOAT8, {TYPE_FLOAT8}, logarithm, .variant = 10},
	{"degrees", TYPE_FLOAT8, {TYPE_FLOAT8}, degrees},
	{"radians", TYPE_FLOAT8, {TYPE_FLOAT8}, radians},
	{"sin", TYPE_FLOAT8, {TYPE_FLOAT8}, call_sin},
	{"cos", TYPE_FLOAT8, {TYPE_FLOAT8}, call_cos},
	{"tan", TYPE_FLOAT8, {TYPE_FLOAT8}, call_tan},
	{"cot", TYPE_FLOAT8, {TYPE_FLOAT8}, cotangent},
	{"asin", TYPE_FLOAT8, {TYPE_FLOAT8}, call_asin},
	{"acos", TYPE_FLOAT8, {TYPE_FLOAT8}, call_acos},
	{"atan", TYPE_FLOAT8, {TYPE_FLOAT8}, call_atan},
	{"sinh", TYPE_FLOAT8, {TYPE_FLOAT8}, call_sinh},
	{"cosh", TYPE_FLOAT8, {TYPE_FLOAT8}, call_cosh},
	{"tanh", TYPE_FLOAT8, {TYPE_FLOAT8}, call_tanh},
	{"^", TYPE_FLOAT8, {TYPE_FLOAT8, TYPE_FLOAT8}, power},
	{"power", TYPE_FLOAT8, {TYPE_FLOAT8, TYPE_FLOAT8}, power},
	{"pow", TYPE_FLOAT8, {TYPE_FLOAT8, TYPE_FLOAT8}, power},
	{"atan2", TYPE_FLOAT8, {TYPE_FLOAT8, TYPE_FLOAT8}, angle_of},
	{"pi", TYPE_FLOAT8, {0}, pi},
};

FUNCTION_TABLE(float_functions, rows);
