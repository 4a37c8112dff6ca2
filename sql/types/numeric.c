/* The representation of numerics, their rounding and their order. */
#include "sql/types/numeric.h"

#include <math.h>

#define MAX_PRECISION 1000
#define TYPMOD_SCALE_BITS 11

struct error *numeric_overflow(void)
{
	return error_new("22003", "value overflows numeric format");
}

struct value numeric_of_kind(enum numeric_kind kind)
{
	static const uint8_t headers[][NUMERIC_HEADER_SIZE] = {{0}, {1}, {2}, {3}, {4}};

	return value_bytes(headers[kind], NUMERIC_HEADER_SIZE);
}

static uint8_t *allocate(struct arena *arena, bool negative, int scale, size_t size)
{
	uint8_t *data = arena_alloc(arena, NUMERIC_HEADER_SIZE + size);

	data[0] = negative ? NUMERIC_NEGATIVE : NUMERIC_NOT_NEGATIVE;
	store_le16(data + 1, (uint16_t)scale);
	return data;
}

struct value numeric_from_integer(struct arena *arena, int128_t digits, int scale)
{
	uint8_t *data = allocate(arena, digits < 0, scale, sizeof(digits));
	size_t size = NUMERIC_HEADER_SIZE;

	for (uint128_t rest = digits < 0 ? -(uint128_t)digits : (uint128_t)digits; rest; rest >>= 8)
		data[size++] = (uint8_t)rest;
	return value_bytes(data, size);
}

bool numeric_small_digits(struct value numeric, int64_t *digits)
{
	uint64_t magnitude = 0;

	if (!numeric_is_finite(numeric) || numeric.size > NUMERIC_HEADER_SIZE + sizeof(magnitude))
		return false;
	for (size_t i = numeric.size; i > NUMERIC_HEADER_SIZE; i--)
		magnitude = magnitude << 8 | numeric.data[i - 1];
	*digits = (int64_t)(numeric_kind(numeric) == NUMERIC_NEGATIVE ? -magnitude : magnitude);
	return magnitude <= INT64_MAX;
}

struct decimal decimal_zero(void)
{
	struct decimal decimal = {.scale = 0};

	mpz_init(decimal.digits);
	return decimal;
}

struct decimal decimal_load(struct value numeric)
{
	struct decimal decimal = decimal_zero();

	decimal.scale = numeric_scale(numeric);
	mpz_import(decimal.digits, numeric.size - NUMERIC_HEADER_SIZE, -1, 1, 0, 0,
		   numeric.data + NUMERIC_HEADER_SIZE);
	if (numeric_kind(numeric) == NUMERIC_NEGATIVE)
		mpz_neg(decimal.digits, decimal.digits);
	return decimal;
}

struct error *decimal_store(struct arena *arena, struct decimal *decimal, struct value *result)
{
	int64_t integer_digits = (int64_t)mpz_sizeinbase(decimal->digits, 10) - decimal->scale;

	/* GMP's count can be one too high, so only a number at the limit needs the exact one. */
	if (decimal->scale > NUMERIC_MAX_SCALE ||
	    (integer_digits > NUMERIC_MAX_INTEGER_DIGITS &&
	     decimal_exponent(decimal) >= NUMERIC_MAX_INTEGER_DIGITS))
		return numeric_overflow();
	if (decimal->scale < 0)
		decimal_rescale(decimal, 0, ROUND_NEAREST);

	size_t size = DIVIDE_UP(mpz_sizeinbase(decimal->digits, 2), 8);
	uint8_t *data = allocate(arena, mpz_sgn(decimal->digits) < 0, decimal->scale, size);

	mpz_export(data + NUMERIC_HEADER_SIZE, &size, -1, 1, 0, 0, decimal->digits);
	*result = value_bytes(data, NUMERIC_HEADER_SIZE + size);
	return NULL;
}

void integer_divide(mpz_t quotient, const mpz_t dividend, const mpz_t divisor,
		    enum rounding rounding)
{
	if (rounding == ROUND_TO_ZERO) {
		mpz_tdiv_q(quotient, dividend, divisor);
	} else if (rounding == ROUND_TO_FLOOR) {
		mpz_fdiv_q(quotient, dividend, divisor);
	} else if (rounding == ROUND_TO_CEILING) {
		mpz_cdiv_q(quotient, dividend, divisor);
	} else {
		SCOPED_DECIMAL rest = decimal_zero();
		bool negative = mpz_sgn(dividend) != mpz_sgn(divisor);

		mpz_tdiv_qr(quotient, rest.digits, dividend, divisor);
		mpz_mul_2exp(rest.digits, rest.digits, 1);
		if (mpz_cmpabs(rest.digits, divisor) >= 0)
			(negative ? mpz_sub_ui : mpz_add_ui)(quotient, quotient, 1);
	}
}

void decimal_rescale(struct decimal *decimal, int scale, enum rounding rounding)
{
	if (scale != decimal->scale && mpz_sgn(decimal->digits) != 0) {
		SCOPED_DECIMAL factor = decimal_zero();

		mpz_ui_pow_ui(factor.digits, 10, (unsigned long)abs(scale - decimal->scale));
		if (scale > decimal->scale)
			mpz_mul(decimal->digits, decimal->digits, factor.digits);
		else
			integer_divide(decimal->digits, decimal->digits, factor.digits, rounding);
	}
	decimal->scale = scale;
}

void decimal_align(struct decimal *left, struct decimal *right)
{
	int scale = MAX(left->scale, right->scale);

	decimal_rescale(left, scale, ROUND_NEAREST);
	decimal_rescale(right, scale, ROUND_NEAREST);
}

int decimal_exponent(const struct decimal *decimal)
{
	SCOPED_DECIMAL power = decimal_zero();
	int exponent = (int)mpz_sizeinbase(decimal->digits, 10) - 1;

	if (mpz_sgn(decimal->digits) == 0)
		return 0;
	mpz_ui_pow_ui(power.digits, 10, (unsigned long)exponent);
	return exponent - (mpz_cmpabs(decimal->digits, power.digits) < 0) - decimal->scale;
}

struct error *numeric_to_integer(struct value numeric, type_oid type, int64_t *integer)
{
	if (!numeric_is_finite(numeric))
		return error_new("0A000", "cannot convert %s to %s",
				 numeric_kind(numeric) == NUMERIC_NAN ? "NaN" : "infinity",
				 type_name(type));
	if (numeric_scale(numeric) > 0 || !numeric_small_digits(numeric, integer)) {
		SCOPED_DECIMAL decimal = decimal_load(numeric);

		decimal_rescale(&decimal, 0, ROUND_NEAREST);
		if (!mpz_fits_slong_p(decimal.digits))
			return out_of_range(type);
		*integer = mpz_get_si(decimal.digits);
	}
	return integer_fits(type, *integer) ? NULL : out_of_range(type);
}

int numeric_compare(struct value left, struct value right)
{
	if (numeric_kind(left) != numeric_kind(right) || !numeric_is_finite(left))
		return THREE_WAY(numeric_kind(left), numeric_kind(right));
	if (numeric_scale(left) == numeric_scale(right)) {
		int order = THREE_WAY(left.size, right.size);

		for (size_t i = left.size; order == 0 && i > NUMERIC_HEADER_SIZE; i--)
			order = THREE_WAY(left.data[i - 1], right.data[i - 1]);
		return numeric_kind(left) == NUMERIC_NEGATIVE ? -order : order;
	}

	int128_t small_left = 0;
	int128_t small_right = 0;

	if (numeric_align_small(left, right, &small_left, &small_right))
		return THREE_WAY(small_left, small_right);

	SCOPED_DECIMAL a = decimal_load(left);
	SCOPED_DECIMAL b = decimal_load(right);

	decimal_align(&a, &b);
	return mpz_cmp(a.digits, b.digits);
}

bool numeric_align_small(struct value left, struct value right, int128_t *a, int128_t *b)
{
	int shift = numeric_scale(left) - numeric_scale(right);
	int64_t left_digits = 0;
	int64_t right_digits = 0;

	if (abs(shift) > 18 || !numeric_small_digits(left, &left_digits) ||
	    !numeric_small_digits(right, &right_digits))
		return false;
	*a = left_digits;
	*b = right_digits;
	for (int i = 0; i < abs(shift); i++)
		*(shift < 0 ? a : b) *= 10;
	return true;
}

struct error *numeric_make_typmod(int32_t precision, int32_t scale, int32_t *typmod)
{
	if (precision < 1 || precision > MAX_PRECISION)
		return error_new("22023", "NUMERIC precision %d must be between 1 and %d",
				 precision, MAX_PRECISION);
	if (scale < -MAX_PRECISION || scale > MAX_PRECISION)
		return error_new("22023", "NUMERIC scale %d must be between %d and %d", scale,
				 -MAX_PRECISION, MAX_PRECISION);
	*typmod = (precision << 16 | (scale & ((1 << TYPMOD_SCALE_BITS) - 1))) + TYPMOD_BIAS;
	return NULL;
}

int numeric_typmod_precision(int32_t typmod)
{
	return (typmod - TYPMOD_BIAS) >> 16;
}

int numeric_typmod_scale(int32_t typmod)
{
	int scale = (typmod - TYPMOD_BIAS) & ((1 << TYPMOD_SCALE_BITS) - 1);

	return scale > MAX_PRECISION ? scale - (1 << TYPMOD_SCALE_BITS) : scale;
}

static struct error *field_overflow(int precision, int scale)
{
	return error_detail(error_new("22003", "numeric field overflow"),
			    "A field with precision %d, scale %d must round to an absolute value "
			    "less than 10^%d.",
			    precision, scale, precision - scale);
}

struct error *numeric_apply_typmod(const struct conversion *how, struct value value,
				   struct value *result)
{
	int precision = numeric_typmod_precision(how->typmod);
	int scale = numeric_typmod_scale(how->typmod);
	int64_t digits = 0;

	*result = value;
	if (!numeric_is_finite(value))
		return numeric_kind(value) == NUMERIC_NAN ? NULL : field_overflow(precision, scale);
	if (numeric_scale(value) == scale && numeric_small_digits(value, &digits) &&
	    fabs((double)digits) < pow(10, precision))
		return NULL;

	SCOPED_DECIMAL decimal = decimal_load(value);

	decimal_rescale(&decimal, scale, ROUND_NEAREST);
	if (mpz_sgn(decimal.digits) != 0 && decimal_exponent(&decimal) >= precision - scale)
		return field_overflow(precision, scale);
	return decimal_store(how->context->arena, &decimal, result);
}
