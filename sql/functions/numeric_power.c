/*
 * Roots, powers and logarithms of numerics. Each picks its result's scale as PostgreSQL does, works
 * in GMP's floating point with digits to spare, and rounds once.
 */
#include <math.h>

#include "sql/functions/arithmetic.h"
#include "sql/functions/builtin.h"

#define GUARD_DIGITS 40
#define ESTIMATE_DIGITS 20
#define MAX_EXPONENTIAL 6000	 /* exp() of more than this overflows */
#define MAX_EXACT_DIGITS 1000000 /* of an integer power that is worked out in full */

struct real {
	mpf_t value;
};

static void real_destroy(struct real *real)
{
	mpf_clear(real->value);
}

#define SCOPED_REAL __attribute__((cleanup(real_destroy))) struct real

static struct real real_with_bits(mp_bitcnt_t bits)
{
	struct real real;

	mpf_init2(real.value, bits);
	return real;
}

static struct real real_load(struct value numeric, int digits)
{
	SCOPED_DECIMAL decimal = decimal_load(numeric);
	struct real real = real_with_bits((mp_bitcnt_t)(MAX(digits, 0) + GUARD_DIGITS) * 10 / 3);
	SCOPED_REAL unit = real_with_bits(mpf_get_prec(real.value));

	mpf_set_z(real.value, decimal.digits);
	mpf_set_ui(unit.value, 10);
	mpf_pow_ui(unit.value, unit.value, (unsigned long)decimal.scale);
	mpf_div(real.value, real.value, unit.value);
	return real;
}

/* Two roundings, so that a tie which the series missed by a hair is still a tie. */
static struct error *real_store(struct arena *arena, const struct real *real, int scale,
				struct value *result)
{
	SCOPED_REAL scaled = real_with_bits(mpf_get_prec(real->value));
	SCOPED_DECIMAL decimal = decimal_zero();

	decimal.scale = scale + GUARD_DIGITS / 2;
	mpf_set_ui(scaled.value, 10);
	mpf_pow_ui(scaled.value, scaled.value, (unsigned long)decimal.scale);
	mpf_mul(scaled.value, scaled.value, real->value);
	mpz_set_f(decimal.digits, scaled.value);
	decimal_rescale(&decimal, decimal.scale - 1, ROUND_NEAREST);
	decimal_rescale(&decimal, scale, ROUND_NEAREST);
	return decimal_store(arena, &decimal, result);
}

/* The power of two that the magnitude is just below. */
static long binary_exponent(const struct real *real)
{
	long exponent = 0;

	mpf_get_d_2exp(&exponent, real->value);
	return mpf_sgn(real->value) == 0 ? -INT32_MAX : exponent;
}

/* Halves the argument until Taylor's series is short, and squares the sum as often. */
static void real_exp(struct real *x)
{
	long bits = (long)mpf_get_prec(x->value) + 64;
	SCOPED_REAL term = real_with_bits((mp_bitcnt_t)bits);
	SCOPED_REAL sum = real_with_bits((mp_bitcnt_t)bits);
	long halvings = MAX(binary_exponent(x) + 16, 0);

	mpf_div_2exp(x->value, x->value, (mp_bitcnt_t)halvings);
	mpf_set_ui(term.value, 1);
	for (unsigned long n = 1; binary_exponent(&term) > -bits; n++) {
		mpf_add(sum.value, sum.value, term.value);
		mpf_mul(term.value, term.value, x->value);
		mpf_div_ui(term.value, term.value, n);
	}
	for (; halvings > 0; halvings--)
		mpf_mul(sum.value, sum.value, sum.value);
	mpf_set(x->value, sum.value);
}

/* Takes roots until x is near 1, where ln x = 2 artanh((x - 1) / (x + 1)) has a short series. */
static void real_ln(struct real *x)
{
	mp_bitcnt_t bits = mpf_get_prec(x->value);
	SCOPED_REAL power = real_with_bits(bits);
	SCOPED_REAL square = real_with_bits(bits);
	SCOPED_REAL term = real_with_bits(bits);
	mp_bitcnt_t roots = 0;

	for (; fabs(mpf_get_d(x->value) - 1) > 0x1p-10 || labs(binary_exponent(x)) > 1; roots++)
		mpf_sqrt(x->value, x->value);
	mpf_sub_ui(power.value, x->value, 1);
	mpf_add_ui(square.value, x->value, 1);
	mpf_div(power.value, power.value, square.value);
	mpf_mul(square.value, power.value, power.value);
	mpf_set(x->value, power.value);
	for (unsigned long n = 3;
	     binary_exponent(&power) > binary_exponent(x) - (long)bits && mpf_sgn(power.value) != 0;
	     n += 2) {
		mpf_mul(power.value, power.value, square.value);
		mpf_div_ui(term.value, power.value, n);
		mpf_add(x->value, x->value, term.value);
	}
	mpf_mul_2exp(x->value, x->value, roots + 1);
}

/* ln |x| to so many significant digits, even where x is very near 1. */
static struct real logarithm_of(struct value numeric, int digits)
{
	struct real real = real_load(numeric, digits + numeric_scale(numeric));

	mpf_abs(real.value, real.value);
	real_ln(&real);
	return real;
}

/* About the power of ten of ln x. */
static int logarithm_magnitude(struct value numeric)
{
	double near = numeric_to_double(numeric);

	if (near >= 0.9 && near <= 1.1) {
		SCOPED_DECIMAL distance = decimal_load(numeric);
		SCOPED_DECIMAL one = decimal_zero();

		mpz_set_ui(one.digits, 1);
		decimal_align(&distance, &one);
		mpz_sub(distance.digits, distance.digits, one.digits);
		return decimal_exponent(&distance);
	}

	SCOPED_REAL logarithm = logarithm_of(numeric, ESTIMATE_DIGITS);

	return (int)log10(fabs(mpf_get_d(logarithm.value)));
}

struct error *numeric_square_root(struct arena *arena, struct value numeric, int scale,
				  struct value *result)
{
	SCOPED_DECIMAL decimal = decimal_load(numeric);

	decimal_rescale(&decimal, 2 * (scale + 1), ROUND_TO_ZERO);
	mpz_sqrt(decimal.digits, decimal.digits);
	decimal.scale = scale + 1;
	decimal_rescale(&decimal, scale, ROUND_NEAREST);
	return decimal_store(arena, &decimal, result);
}

FUNCTION(square_root)
{
	struct value numeric = argument(call, 0);

	if (numeric_sign(numeric) < 0)
		return invalid_square_root();
	if (!numeric_is_finite(numeric))
		return give(result, numeric);

	SCOPED_DECIMAL decimal = decimal_load(numeric);
	int magnitude = (int)floor_divide(decimal_exponent(&decimal), 4) * 2 + 1;
	int scale = numeric_inexact_scale(NUMERIC_SIGNIFICANT_DIGITS - magnitude, decimal.scale);

	return numeric_square_root(call_arena(call), numeric, scale, result);
}

static struct error *give_zero(const struct call *call, int scale, struct value *result)
{
	return give(result, numeric_from_integer(call_arena(call), 0, scale));
}

FUNCTION(exponential)
{
	struct value numeric = argument(call, 0);

	if (!numeric_is_finite(numeric))
		return numeric_sign(numeric) < 0 ? give_zero(call, 0, result)
						 : give(result, numeric);

	double near = numeric_to_double(numeric);

	if (fabs(near) >= MAX_EXPONENTIAL)
		return near > 0 ? numeric_overflow()
				: give_zero(call, NUMERIC_MAX_INEXACT_SCALE, result);

	int magnitude = (int)(near * M_LOG10E);
	int scale = numeric_inexact_scale(NUMERIC_SIGNIFICANT_DIGITS - magnitude,
					  numeric_scale(numeric));
	SCOPED_REAL real = real_load(numeric, magnitude + scale);

	real_exp(&real);
	return real_store(call_arena(call), &real, scale, result);
}

FUNCTION(natural_logarithm)
{
	struct value numeric = argument(call, 0);

	if (numeric_sign(numeric) <= 0)
		return invalid_logarithm(numeric_sign(numeric) == 0);
	if (!numeric_is_finite(numeric))
		return give(result, numeric);

	int scale = numeric_inexact_scale(NUMERIC_SIGNIFICANT_DIGITS - logarithm_magnitude(numeric),
					  numeric_scale(numeric));
	SCOPED_REAL real = logarithm_of(numeric, scale);

	return real_store(call_arena(call), &real, scale, result);
}

/*
 * Where an operand is NaN or infinite, double precision has the answer: 0, 1, NaN or an infinity.
 */
static struct error *give_limit(const struct call *call, double limit, struct value *result)
{
	return numeric_from_double(call_arena(call), limit, 1, result);
}

FUNCTION(logarithm)
{
	struct value number = argument(call, argument_count(call) - 1);
	struct value base = argument_count(call) > 1
				    ? argument(call, 0)
				    : numeric_from_integer(call_arena(call), 10, 0);

	if (numeric_kind(base) == NUMERIC_NAN || numeric_kind(number) == NUMERIC_NAN)
		return give_limit(call, NAN, result);
	if (numeric_sign(base) <= 0 || numeric_sign(number) <= 0)
		return invalid_logarithm(numeric_sign(base) >= 0 && numeric_sign(number) >= 0);
	if (!numeric_is_finite(base))
		return give_limit(call, numeric_is_finite(number) ? 0 : NAN, result);
	if (!numeric_is_finite(number))
		return give(result, number);

	int magnitude = logarithm_magnitude(number) - logarithm_magnitude(base);
	int scale = numeric_inexact_scale(NUMERIC_SIGNIFICANT_DIGITS - magnitude,
					  MAX(numeric_scale(base), numeric_scale(number)));
	SCOPED_REAL above = logarithm_of(number, magnitude + scale);
	SCOPED_REAL below = logarithm_of(base, magnitude + scale);

	if (mpf_sgn(below.value) == 0)
		return division_by_zero();
	mpf_div(above.value, above.value, below.value);
	return real_store(call_arena(call), &above, scale, result);
}

/* ln |base| * exponent */
static struct real logarithm_of_power(const struct call *call, int digits)
{
	struct real product = logarithm_of(argument(call, 0), digits);
	SCOPED_REAL exponent = real_load(argument(call, 1), digits);

	mpf_mul(product.value, product.value, exponent.value);
	return product;
}

/* The power of ten of base ^ exponent, for a base other than zero. */
static double power_magnitude(const struct call *call)
{
	SCOPED_REAL estimate = logarithm_of_power(call, ESTIMATE_DIGITS);

	if (binary_exponent(&estimate) > 30)
		return mpf_sgn(estimate.value) * 1e9;
	return mpf_get_d(estimate.value) * M_LOG10E;
}

static struct error *power_by_logarithm(const struct call *call, int magnitude, int scale,
					bool is_negative, struct value *result)
{
	SCOPED_REAL real = logarithm_of_power(call, magnitude + scale);

	real_exp(&real);
	if (is_negative)
		mpf_neg(real.value, real.value);
	return real_store(call_arena(call), &real, scale, result);
}

static struct error *integer_power(const struct call *call, long exponent, struct value *result)
{
	SCOPED_DECIMAL power = decimal_load(argument(call, 0));
	SCOPED_DECIMAL unit = decimal_zero();
	int scale = numeric_inexact_scale(NUMERIC_SIGNIFICANT_DIGITS, power.scale);
	double magnitude = mpz_sgn(power.digits) ? power_magnitude(call) : 0;
	long digits = MAX((long)mpz_sizeinbase(power.digits, 10), power.scale) * labs(exponent);

	if (magnitude > NUMERIC_MAX_INTEGER_DIGITS)
		return numeric_overflow();
	if (magnitude < -scale - 1 || (mpz_sgn(power.digits) == 0 && exponent != 0))
		return give_zero(call, scale, result);
	if (digits > MAX_EXACT_DIGITS && magnitude > MAX_EXPONENTIAL)
		return numeric_overflow();
	if (digits > MAX_EXACT_DIGITS)
		return power_by_logarithm(call, (int)magnitude, scale,
					  mpz_sgn(power.digits) < 0 && exponent % 2, result);
	mpz_pow_ui(power.digits, power.digits, (unsigned long)labs(exponent));
	power.scale *= (int)labs(exponent);
	if (exponent < 0) {
		mpz_ui_pow_ui(unit.digits, 10, (unsigned long)power.scale + (unsigned long)scale);
		integer_divide(unit.digits, unit.digits, power.digits, ROUND_NEAREST);
		mpz_swap(power.digits, unit.digits);
		power.scale = scale;
	}
	decimal_rescale(&power, scale, ROUND_NEAREST);
	return decimal_store(call_arena(call), &power, result);
}

FUNCTION(power)
{
	struct value base = argument(call, 0);
	struct value exponent = argument(call, 1);
	struct value whole;

	TRY(numeric_round(call_arena(call), exponent, 0, ROUND_TO_ZERO, &whole));

	bool is_whole = numeric_compare(whole, exponent) == 0;

	if ((numeric_sign(base) == 0 && numeric_sign(exponent) < 0) ||
	    (numeric_sign(base) < 0 && !is_whole))
		return invalid_power(numeric_sign(base) == 0);
	if (!numeric_is_finite(base) || !numeric_is_finite(exponent))
		return give_limit(call, pow(numeric_to_double(base), numeric_to_double(exponent)),
				  result);

	SCOPED_DECIMAL count = decimal_load(whole);

	if (is_whole && mpz_fits_sint_p(count.digits))
		return integer_power(call, mpz_get_si(count.digits), result);
	if (numeric_sign(base) == 0)
		return give_zero(call, NUMERIC_SIGNIFICANT_DIGITS, result);

	double magnitude = power_magnitude(call);

	if (fabs(magnitude) >= MAX_EXPONENTIAL * M_LOG10E)
		return magnitude > 0 ? numeric_overflow()
				     : give_zero(call, NUMERIC_MAX_INEXACT_SCALE, result);

	/* PostgreSQL's factor for this estimate is a hair too large, which decides exact powers. */
	int rounded = (int)(magnitude * (1 + 1e-15));
	int scale = numeric_inexact_scale(NUMERIC_SIGNIFICANT_DIGITS - rounded,
					  MAX(numeric_scale(base), numeric_scale(exponent)));

	return power_by_logarithm(call, rounded, scale,
				  numeric_sign(base) < 0 && mpz_odd_p(count.digits), result);
}

FUNCTION(factorial)
{
	/* The next one has more digits than a numeric can. */
	static const int64_t largest = 32177;
	SCOPED_DECIMAL product = decimal_zero();

	if (integer_argument(call, 0) < 0)
		return error_new("22003", "factorial of a negative number is undefined");
	if (integer_argument(call, 0) > largest)
		return numeric_overflow();
	mpz_fac_ui(product.digits, (unsigned long)integer_argument(call, 0));
	return decimal_store(call_arena(call), &product, result);
}

static const struct function rows[] = {
	{"sqrt", TYPE_NUMERIC, {TYPE_NUMERIC}, square_root},
	{"exp", TYPE_NUMERIC, {TYPE_NUMERIC}, exponential},
	{"ln", TYPE_NUMERIC, {TYPE_NUMERIC}, natural_logarithm},
	{"log", TYPE_NUMERIC, {TYPE_NUMERIC}, logarithm},
	{"log10", TYPE_NUMERIC, {TYPE_NUMERIC}, logarithm},
	{"log", TYPE_NUMERIC, {TYPE_NUMERIC, TYPE_NUMERIC}, logarithm},
	{"^", TYPE_NUMERIC, {TYPE_NUMERIC, TYPE_NUMERIC}, power},
	{"power", TYPE_NUMERIC, {TYPE_NUMERIC, TYPE_NUMERIC}, power},
	{"pow", TYPE_NUMERIC, {TYPE_NUMERIC, TYPE_NUMERIC}, power},
	{"factorial", TYPE_NUMERIC, {TYPE_INT8}, factorial},
};

FUNCTION_TABLE(numeric_power_functions, rows);
