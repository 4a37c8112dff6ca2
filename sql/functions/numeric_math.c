/* Exact arithmetic on numerics, and division with PostgreSQL's choice of scale. */
#include <float.h>

#include "sql/functions/arithmetic.h"
#include "sql/functions/builtin.h"

#define GROUP_DIGITS 4

static bool both_finite(struct value left, struct value right)
{
	return numeric_is_finite(left) && numeric_is_finite(right);
}

static bool either_nan(struct value left, struct value right)
{
	return numeric_kind(left) == NUMERIC_NAN || numeric_kind(right) == NUMERIC_NAN;
}

/* The infinity of that sign; NaN for 0. */
static struct value infinity(int sign)
{
	if (sign == 0)
		return numeric_of_kind(NUMERIC_NAN);
	return numeric_of_kind(sign < 0 ? NUMERIC_MINUS_INFINITY : NUMERIC_INFINITY);
}

static int infinite_sign(struct value numeric)
{
	return numeric_is_finite(numeric) ? 0 : numeric_sign(numeric);
}

static struct error *add_signed(struct arena *arena, struct value left, struct value right,
				int sign, struct value *result)
{
	int128_t small_left = 0;
	int128_t small_right = 0;

	if (numeric_align_small(left, right, &small_left, &small_right))
		return give(result,
			    numeric_from_integer(arena, small_left + sign * small_right,
						 MAX(numeric_scale(left), numeric_scale(right))));
	if (either_nan(left, right))
		return give(result, numeric_of_kind(NUMERIC_NAN));
	if (!both_finite(left, right))
		return give(result, infinity(infinite_sign(left) + sign * infinite_sign(right)));

	SCOPED_DECIMAL a = decimal_load(left);
	SCOPED_DECIMAL b = decimal_load(right);

	decimal_align(&a, &b);
	(sign > 0 ? mpz_add : mpz_sub)(a.digits, a.digits, b.digits);
	return decimal_store(arena, &a, result);
}

struct error *numeric_add(struct arena *arena, struct value left, struct value right,
			  struct value *result)
{
	return add_signed(arena, left, right, 1, result);
}

struct error *numeric_subtract(struct arena *arena, struct value left, struct value right,
			       struct value *result)
{
	return add_signed(arena, left, right, -1, result);
}

struct error *numeric_multiply(struct arena *arena, struct value left, struct value right,
			       struct value *result)
{
	int scale = numeric_scale(left) + numeric_scale(right);
	int64_t small_left = 0;
	int64_t small_right = 0;

	if (numeric_small_digits(left, &small_left) && numeric_small_digits(right, &small_right) &&
	    scale <= NUMERIC_MAX_SCALE)
		return give(result,
			    numeric_from_integer(arena, (int128_t)small_left * small_right, scale));
	if (either_nan(left, right))
		return give(result, numeric_of_kind(NUMERIC_NAN));
	if (!both_finite(left, right))
		return give(result, infinity(numeric_sign(left) * numeric_sign(right)));

	SCOPED_DECIMAL a = decimal_load(left);
	SCOPED_DECIMAL b = decimal_load(right);

	mpz_mul(a.digits, a.digits, b.digits);
	a.scale = scale;
	decimal_rescale(&a, MIN(scale, NUMERIC_MAX_SCALE), ROUND_NEAREST);
	return decimal_store(arena, &a, result);
}

int numeric_inexact_scale(int wanted, int scale)
{
	return MIN(MAX(wanted, scale), NUMERIC_MAX_INEXACT_SCALE);
}

/* The first digit in base 10,000, and its place. PostgreSQL sizes a quotient by these. */
static unsigned long leading_group(struct value numeric, int *place)
{
	SCOPED_DECIMAL decimal = decimal_load(numeric);

	*place = (int)floor_divide(decimal_exponent(&decimal), GROUP_DIGITS);
	decimal_rescale(&decimal, -*place * GROUP_DIGITS, ROUND_TO_ZERO);
	return mpz_get_ui(decimal.digits);
}

static int quotient_scale(struct value left, struct value right)
{
	int left_place = 0;
	int right_place = 0;
	bool is_smaller = leading_group(left, &left_place) <= leading_group(right, &right_place);

	return numeric_inexact_scale(NUMERIC_SIGNIFICANT_DIGITS -
					     (left_place - right_place - is_smaller) * GROUP_DIGITS,
				     MAX(numeric_scale(left), numeric_scale(right)));
}

static struct error *divide(struct arena *arena, struct value left, struct value right,
			    enum rounding rounding, struct value *result)
{
	if (either_nan(left, right))
		return give(result, numeric_of_kind(NUMERIC_NAN));
	if (numeric_sign(right) == 0)
		return division_by_zero();
	if (!numeric_is_finite(left))
		return give(result, infinity(numeric_is_finite(right)
						     ? numeric_sign(left) * numeric_sign(right)
						     : 0));
	if (!numeric_is_finite(right))
		return give(result, numeric_of_kind(NUMERIC_NOT_NEGATIVE));

	SCOPED_DECIMAL a = decimal_load(left);
	SCOPED_DECIMAL b = decimal_load(right);
	int scale = rounding == ROUND_NEAREST ? quotient_scale(left, right) : 0;

	a.scale -= scale;
	decimal_align(&a, &b);
	integer_divide(a.digits, a.digits, b.digits, rounding);
	a.scale = scale;
	return decimal_store(arena, &a, result);
}

struct error *numeric_divide(struct arena *arena, struct value left, struct value right,
			     struct value *result)
{
	return divide(arena, left, right, ROUND_NEAREST, result);
}

struct error *numeric_round(struct arena *arena, struct value numeric, int64_t scale,
			    enum rounding rounding, struct value *result)
{
	if (!numeric_is_finite(numeric))
		return give(result, numeric);

	SCOPED_DECIMAL decimal = decimal_load(numeric);

	scale = MAX(MIN(scale, NUMERIC_MAX_SCALE), -NUMERIC_MAX_INTEGER_DIGITS - 1);
	decimal_rescale(&decimal, (int)scale, rounding);
	return decimal_store(arena, &decimal, result);
}

FUNCTION(add)
{
	return numeric_add(call_arena(call), argument(call, 0), argument(call, 1), result);
}

FUNCTION(subtract)
{
	return numeric_subtract(call_arena(call), argument(call, 0), argument(call, 1), result);
}

FUNCTION(multiply)
{
	return numeric_multiply(call_arena(call), argument(call, 0), argument(call, 1), result);
}

FUNCTION(quotient)
{
	return divide(call_arena(call), argument(call, 0), argument(call, 1), call_variant(call),
		      result);
}

FUNCTION(modulo)
{
	struct value left = argument(call, 0);
	struct value right = argument(call, 1);

	if (numeric_sign(right) == 0 && !either_nan(left, right))
		return division_by_zero();
	if (either_nan(left, right) || !numeric_is_finite(left))
		return give(result, numeric_of_kind(NUMERIC_NAN));
	if (!numeric_is_finite(right))
		return give(result, left);

	SCOPED_DECIMAL a = decimal_load(left);
	SCOPED_DECIMAL b = decimal_load(right);

	decimal_align(&a, &b);
	mpz_tdiv_r(a.digits, a.digits, b.digits);
	return decimal_store(call_arena(call), &a, result);
}

FUNCTION(negate)
{
	return numeric_subtract(call_arena(call), numeric_of_kind(NUMERIC_NOT_NEGATIVE),
				argument(call, 0), result);
}

FUNCTION(absolute)
{
	if (numeric_sign(argument(call, 0)) < 0)
		return negate(call, result);
	return give(result, argument(call, 0));
}

FUNCTION(sign)
{
	if (numeric_kind(argument(call, 0)) == NUMERIC_NAN)
		return give(result, argument(call, 0));
	return give(result,
		    numeric_from_integer(call_arena(call), numeric_sign(argument(call, 0)), 0));
}

FUNCTION(round_to_scale)
{
	return numeric_round(call_arena(call), argument(call, 0),
			     argument_count(call) > 1 ? integer_argument(call, 1) : 0,
			     call_variant(call), result);
}

FUNCTION(scale_of)
{
	struct value numeric = argument(call, 0);

	return give(result, numeric_is_finite(numeric) ? value_integer(numeric_scale(numeric))
						       : value_null());
}

FUNCTION(trim_scale)
{
	SCOPED_BYTES digits = {0};

	if (!numeric_is_finite(argument(call, 0)))
		return give(result, argument(call, 0));

	int exponent = numeric_significant_digits(argument(call, 0), &digits);

	return numeric_round(call_arena(call), argument(call, 0),
			     MAX((int)digits.size - 1 - exponent, 0), ROUND_NEAREST, result);
}

FUNCTION(min_scale)
{
	TRY(trim_scale(call, result));
	return give(result, numeric_is_finite(*result) ? value_integer(numeric_scale(*result))
						       : value_null());
}

/* Which of so many equal buckets between two bounds holds a number; 0 and count + 1 lie outside. */
FUNCTION(width_bucket)
{
	struct arena *arena = call_arena(call);
	int64_t count = integer_argument(call, 3);
	struct value numbers[3];
	struct value distance;
	struct value width;

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		numbers[i] = argument(call, i);
		if (argument_type(call, i) == TYPE_FLOAT8)
			TRY(numeric_from_double(arena, real_argument(call, i), DBL_DIG,
						&numbers[i]));
	}
	TRY(numeric_subtract(arena, numbers[2], numbers[1], &width));
	if (count <= 0 || numeric_kind(numbers[0]) == NUMERIC_NAN || !numeric_is_finite(width) ||
	    numeric_sign(width) == 0)
		return error_new("2201G", "width_bucket() needs a number, two different finite "
					  "bounds and a positive count");
	*result = value_integer(0);
	if (numeric_compare(numbers[0], numbers[1]) * numeric_sign(width) < 0)
		return NULL;
	result->integer = count;
	if (numeric_compare(numbers[0], numbers[2]) * numeric_sign(width) < 0) {
		TRY(numeric_subtract(arena, numbers[0], numbers[1], &distance));
		TRY(numeric_multiply(arena, distance, numeric_from_integer(arena, count, 0),
				     &distance));
		TRY(divide(arena, distance, width, ROUND_TO_ZERO, &distance));
		TRY(numeric_to_integer(distance, TYPE_INT4, &result->integer));
	}
	return integer_fits(TYPE_INT4, ++result->integer) ? NULL : out_of_range(TYPE_INT4);
}

static const struct function rows[] = {
	{"+", TYPE_NUMERIC, {TYPE_NUMERIC, TYPE_NUMERIC}, add},
	{"-", TYPE_NUMERIC, {TYPE_NUMERIC, TYPE_NUMERIC}, subtract},
	{"*", TYPE_NUMERIC, {TYPE_NUMERIC, TYPE_NUMERIC}, multiply},
	{"/", TYPE_NUMERIC, {TYPE_NUMERIC, TYPE_NUMERIC}, quotient, .variant = ROUND_NEAREST},
	{"div", TYPE_NUMERIC, {TYPE_NUMERIC, TYPE_NUMERIC}, quotient, .variant = ROUND_TO_ZERO},
	{"%", TYPE_NUMERIC, {TYPE_NUMERIC, TYPE_NUMERIC}, modulo},
	{"mod", TYPE_NUMERIC, {TYPE_NUMERIC, TYPE_NUMERIC}, modulo},
	{"-", TYPE_NUMERIC, {TYPE_NUMERIC}, negate},
	{"@", TYPE_NUMERIC, {TYPE_NUMERIC}, absolute},
	{"abs", TYPE_NUMERIC, {TYPE_NUMERIC}, absolute},
	{"sign", TYPE_NUMERIC, {TYPE_NUMERIC}, sign},
	{"round", TYPE_NUMERIC, {TYPE_NUMERIC}, round_to_scale, .variant = ROUND_NEAREST},
	{"round",
	 TYPE_NUMERIC,
	 {TYPE_NUMERIC, TYPE_INT4},
	 round_to_scale,
	 .variant = ROUND_NEAREST},
	{"trunc", TYPE_NUMERIC, {TYPE_NUMERIC}, round_to_scale, .variant = ROUND_TO_ZERO},
	{"trunc",
	 TYPE_NUMERIC,
	 {TYPE_NUMERIC, TYPE_INT4},
	 round_to_scale,
	 .variant = ROUND_TO_ZERO},
	{"floor", TYPE_NUMERIC, {TYPE_NUMERIC}, round_to_scale, .variant = ROUND_TO_FLOOR},
	{"ceil", TYPE_NUMERIC, {TYPE_NUMERIC}, round_to_scale, .variant = ROUND_TO_CEILING},
	{"ceiling", TYPE_NUMERIC, {TYPE_NUMERIC}, round_to_scale, .variant = ROUND_TO_CEILING},
	{"scale", TYPE_INT4, {TYPE_NUMERIC}, scale_of},
	{"width_bucket",
	 TYPE_INT4,
	 {TYPE_NUMERIC, TYPE_NUMERIC, TYPE_NUMERIC, TYPE_INT4},
	 width_bucket},
	{"width_bucket",
	 TYPE_INT4,
	 {TYPE_FLOAT8, TYPE_FLOAT8, TYPE_FLOAT8, TYPE_INT4},
	 width_bucket},
	{"min_scale", TYPE_INT4, {TYPE_NUMERIC}, min_scale},
	{"trim_scale", TYPE_NUMERIC, {TYPE_NUMERIC}, trim_scale},
};

FUNCTION_TABLE(numeric_functions, rows);
