/*
 * Exact numbers. A numeric value is its kind (one byte), its scale (16 bits) and the magnitude of
 * value * 10^scale, in binary, all little-endian. The scale is the number of decimals that print.
 *
 * Most numerics fit a machine word and never reach GMP. The others are worked on as a `decimal`.
 */
#pragma once

#include <gmp.h>

#include "sql/types/codec.h"

#define NUMERIC_MAX_INTEGER_DIGITS 131072
#define NUMERIC_MAX_SCALE 16383
/* An inexact result's fewest significant digits, and the most decimals that it may get for them. */
#define NUMERIC_SIGNIFICANT_DIGITS 16
#define NUMERIC_MAX_INEXACT_SCALE 1000

/* In their order. The numbers are stored. */
enum numeric_kind {
	NUMERIC_MINUS_INFINITY = 0,
	NUMERIC_NEGATIVE = 1,
	NUMERIC_NOT_NEGATIVE = 2,
	NUMERIC_INFINITY = 3,
	NUMERIC_NAN = 4,
};

#define NUMERIC_HEADER_SIZE 3

static inline enum numeric_kind numeric_kind(struct value numeric)
{
	return (enum numeric_kind)numeric.data[0];
}

static inline int numeric_scale(struct value numeric)
{
	return load_le16(numeric.data + 1);
}

static inline bool numeric_is_finite(struct value numeric)
{
	return numeric.data[0] == NUMERIC_NEGATIVE || numeric.data[0] == NUMERIC_NOT_NEGATIVE;
}

/* -1, 0 or 1; 1 for NaN. */
static inline int numeric_sign(struct value numeric)
{
	if (numeric_kind(numeric) == NUMERIC_NOT_NEGATIVE)
		return numeric.size > NUMERIC_HEADER_SIZE;
	return numeric_kind(numeric) < NUMERIC_NOT_NEGATIVE ? -1 : 1;
}

/* NaN, an infinity, or zero. */
struct value numeric_of_kind(enum numeric_kind kind);

/* digits / 10^scale */
struct value numeric_from_integer(struct arena *arena, int128_t digits, int scale);
/* Whether it is finite with digits that fit, and if so these. */
bool numeric_small_digits(struct value numeric, int64_t *digits);

/* Whether both are that small, and if so their digits at the larger scale. Their sum fits too. */
bool numeric_align_small(struct value left, struct value right, int128_t *a, int128_t *b);

/* Rounds to smallint, integer or bigint. */
MUST_USE struct error *numeric_to_integer(struct value numeric, type_oid type, int64_t *integer);
/* The nearest double; an infinity or zero if it is beyond their range. */
double numeric_to_double(struct value numeric);
/* With `digits` significant digits. */
MUST_USE struct error *numeric_from_double(struct arena *arena, double real, int digits,
					   struct value *result);

int numeric_compare(struct value left, struct value right);

MUST_USE struct error *numeric_make_typmod(int32_t precision, int32_t scale, int32_t *typmod);
int numeric_typmod_precision(int32_t typmod);
int numeric_typmod_scale(int32_t typmod);
codec_reader numeric_apply_typmod;

/* A finite number: digits / 10^scale. */
struct decimal {
	mpz_t digits;
	int scale;
};

static inline void decimal_destroy(struct decimal *decimal)
{
	mpz_clear(decimal->digits);
}

/* Declares a decimal that is destroyed when its scope ends. */
#define SCOPED_DECIMAL __attribute__((cleanup(decimal_destroy))) struct decimal
/* The numeric must be finite. */
struct decimal decimal_load(struct value numeric);
struct decimal decimal_zero(void);

/* Fails with 22003 if it is too large. A negative scale is raised to zero. */
MUST_USE struct error *decimal_store(struct arena *arena, struct decimal *decimal,
				     struct value *result);

enum rounding {
	ROUND_NEAREST,
	ROUND_TO_ZERO,
	ROUND_TO_FLOOR,
	ROUND_TO_CEILING
};

/* A tie goes away from zero. The quotient may be the dividend, but not the divisor. */
void integer_divide(mpz_t quotient, const mpz_t dividend, const mpz_t divisor,
		    enum rounding rounding);
void decimal_rescale(struct decimal *decimal, int scale, enum rounding rounding);
/* Gives both the larger of their scales. */
void decimal_align(struct decimal *left, struct decimal *right);
/* The power of ten of the first digit; 0 for zero. */
int decimal_exponent(const struct decimal *decimal);

/*
 * Appends the digits of a finite numeric with no zeroes at either end, and returns the power of ten
 * of the first. Equal numbers give the same.
 */
int numeric_significant_digits(struct value numeric, struct bytes *out);

NEW_ERROR struct error *numeric_overflow(void);
