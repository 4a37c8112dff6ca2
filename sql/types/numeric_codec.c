/* The text and binary forms of numerics, and their conversion to and from floating point. */
#include <math.h>
#include <stdio.h>

#include "sql/types/numeric.h"
#include "sql/types/text.h"

#define SMALL_DIGITS 38 /* any number of so many digits fits 128 bits */
#define EXPONENT_LIMIT (INT32_MAX / 2)

/* The binary form has digits of base 10,000, and these words for the kinds. */
#define GROUP_BASE 10000
#define GROUP_DIGITS 4
#define INFINITY_WIRE_SCALE 32 /* it means nothing, but it is what PostgreSQL sends */
static const uint16_t wire_kinds[] = {0xF000, 0x4000, 0x0000, 0xD000, 0xC000};

static bool parse_special(struct value text, bool has_sign, bool negative, struct value *result)
{
	if (!has_sign && text_is_word(text, "nan"))
		*result = numeric_of_kind(NUMERIC_NAN);
	else if (text_is_word(text, "inf") || text_is_word(text, "infinity"))
		*result = numeric_of_kind(negative ? NUMERIC_MINUS_INFINITY : NUMERIC_INFINITY);
	else
		return false;
	return true;
}

static bool parse_exponent(struct value text, int64_t *exponent)
{
	if (text.size < 2 || to_lower(text.data[0]) != 'e')
		return false;

	size_t at = text.data[1] == '-' || text.data[1] == '+' ? 2 : 1;

	if (at == text.size)
		return false;
	for (; at < text.size && is_digit(text.data[at]); at++)
		*exponent = MIN(*exponent * 10 + (text.data[at] - '0'), EXPONENT_LIMIT);
	if (text.data[1] == '-')
		*exponent = -*exponent;
	return at == text.size;
}

/* `mantissa` is digits and at most one point. */
static struct error *build_large(struct arena *arena, struct value mantissa, bool negative,
				 int64_t scale, struct value *result)
{
	SCOPED_DECIMAL decimal = decimal_zero();
	SCOPED_BYTES digits = {0};

	for (size_t i = 0; i < mantissa.size; i++) {
		if (mantissa.data[i] != '.' && (digits.size > 0 || mantissa.data[i] != '0'))
			bytes_append_byte(&digits, mantissa.data[i]);
	}
	if (scale > NUMERIC_MAX_SCALE || scale <= -EXPONENT_LIMIT ||
	    (digits.size > 0 && (int64_t)digits.size - scale > NUMERIC_MAX_INTEGER_DIGITS))
		return numeric_overflow();
	if (digits.size > 0)
		mpz_set_str(decimal.digits, bytes_text(&digits), 10);
	if (negative)
		mpz_neg(decimal.digits, decimal.digits);
	decimal.scale = (int)scale;
	return decimal_store(arena, &decimal, result);
}

static struct error *numeric_from_text(const struct conversion *how, struct value input,
				       struct value *result)
{
	struct value text = text_trim(input);
	bool negative = text.size > 0 && text.data[0] == '-';
	bool has_sign = negative || (text.size > 0 && text.data[0] == '+');
	bool has_point = false;
	uint128_t small = 0;
	int64_t scale = 0;
	int64_t exponent = 0;
	size_t at = 0;

	text = text_skip(text, has_sign);
	for (; at < text.size; at++) {
		if (is_digit(text.data[at])) {
			small = small * 10 + (text.data[at] - '0');
			scale += has_point;
		} else if (text.data[at] == '.' && !has_point) {
			has_point = true;
		} else {
			break;
		}
	}
	if (at == 0 && parse_special(text, has_sign, negative, result))
		return NULL;
	if (at == has_point || (at < text.size && !parse_exponent(text_skip(text, at), &exponent)))
		return invalid_text(how, input);
	if (at > SMALL_DIGITS || exponent != 0)
		return build_large(how->context->arena, value_bytes(text.data, at), negative,
				   scale - exponent, result);
	*result = numeric_from_integer(how->context->arena, (int128_t)(negative ? -small : small),
				       (int)scale);
	return NULL;
}

static struct error *parse_string(struct arena *arena, const char *text, struct value *result)
{
	struct call_context context = {.arena = arena};
	struct conversion how = {&context, type_get(TYPE_NUMERIC), TYPMOD_NONE};

	return numeric_from_text(&how, value_string(text), result);
}

struct error *value_from_number(struct arena *arena, const char *text, type_oid *type,
				struct value *result)
{
	int64_t integer = 0;

	*type = TYPE_NUMERIC;
	TRY(parse_string(arena, text, result));
	if (text[strspn(text, "+-0123456789")] != '\0')
		return NULL;

	struct error *too_large = numeric_to_integer(*result, TYPE_INT8, &integer);

	if (!too_large) {
		*type = integer_fits(TYPE_INT4, integer) ? TYPE_INT4 : TYPE_INT8;
		*result = value_integer(integer);
	}
	error_free(too_large);
	return NULL;
}

/* The digits of the magnitude, without a point; at least one. */
static void append_magnitude(struct value numeric, struct bytes *out)
{
	int64_t small = 0;

	if (numeric_small_digits(numeric, &small)) {
		append_decimal(out, small < 0 ? -small : small, 0);
		return;
	}

	SCOPED_DECIMAL decimal = decimal_load(numeric);
	char *to = (char *)bytes_reserve(out, mpz_sizeinbase(decimal.digits, 10) + 2);

	mpz_abs(decimal.digits, decimal.digits);
	out->size += strlen(mpz_get_str(to, 10, decimal.digits));
}

int numeric_significant_digits(struct value numeric, struct bytes *out)
{
	size_t start = out->size;

	if (numeric_sign(numeric) == 0)
		return 0;
	append_magnitude(numeric, out);

	int exponent = (int)(out->size - start) - 1 - numeric_scale(numeric);

	while (out->size > start && out->data[out->size - 1] == '0')
		out->size--;
	return exponent;
}

static void insert_repeated(struct bytes *out, size_t at, uint8_t byte, size_t count)
{
	size_t moved = out->size - at;

	bytes_extend(out, count);
	memmove(out->data + at + count, out->data + at, moved);
	memset(out->data + at, byte, count);
}

static void numeric_write_text(const struct conversion *how, struct value value, struct bytes *out)
{
	size_t scale = (size_t)numeric_scale(value);

	if (numeric_sign(value) < 0)
		bytes_append_byte(out, '-');
	if (!numeric_is_finite(value)) {
		bytes_append_text(out, numeric_kind(value) == NUMERIC_NAN ? "NaN" : "Infinity");
		return;
	}

	size_t start = out->size;

	append_magnitude(value, out);
	if (out->size - start <= scale)
		insert_repeated(out, start, '0', scale + 1 - (out->size - start));
	if (scale > 0)
		insert_repeated(out, out->size - scale, '.', 1);
}

double numeric_to_double(struct value numeric)
{
	SCOPED_BYTES text = {0};

	numeric_write_text(NULL, numeric, &text);
	return strtod(bytes_text(&text), NULL);
}

struct error *numeric_from_double(struct arena *arena, double real, int digits,
				  struct value *result)
{
	char text[40];

	(void)snprintf(text, sizeof(text), "%.*g", digits, real);
	return parse_string(arena, isnan(real) ? "nan" : text, result);
}

static struct error *numeric_from_binary(const struct conversion *how, struct value input,
					 struct value *result)
{
	SCOPED_DECIMAL decimal = decimal_zero();
	SCOPED_BYTES digits = {0};
	size_t kind = 0;

	if (input.size < 8 || input.size != 8 + 2 * (size_t)load_be16(input.data))
		return invalid_binary(how);

	int count = load_be16(input.data);
	int weight = (int16_t)load_be16(input.data + 2);
	int scale = load_be16(input.data + 6);

	while (kind < ARRAY_SIZE(wire_kinds) && wire_kinds[kind] != load_be16(input.data + 4))
		kind++;
	if (kind == ARRAY_SIZE(wire_kinds) || scale > NUMERIC_MAX_SCALE)
		return invalid_binary(how);
	*result = numeric_of_kind((enum numeric_kind)kind);
	if (!numeric_is_finite(*result))
		return NULL;
	bytes_append_text(&digits, kind == NUMERIC_NEGATIVE ? "-0" : "0");
	for (size_t at = 8; at < input.size; at += 2) {
		if (load_be16(input.data + at) >= GROUP_BASE)
			return invalid_binary(how);
		append_decimal(&digits, load_be16(input.data + at), GROUP_DIGITS);
	}
	mpz_set_str(decimal.digits, bytes_text(&digits), 10);
	decimal.scale = (count - 1 - weight) * GROUP_DIGITS;
	decimal_rescale(&decimal, scale, ROUND_TO_ZERO);
	return decimal_store(how->context->arena, &decimal, result);
}

static void numeric_write_binary(const struct conversion *how, struct value value,
				 struct bytes *out)
{
	SCOPED_BYTES digits = {0};
	int exponent = numeric_is_finite(value) ? numeric_significant_digits(value, &digits) : 0;
	bool is_infinite = !numeric_is_finite(value) && numeric_kind(value) != NUMERIC_NAN;

	if (digits.size > 0) {
		insert_repeated(&digits, 0, '0',
				(size_t)(GROUP_DIGITS - 1 - floor_modulo(exponent, GROUP_DIGITS)));
		insert_repeated(&digits, digits.size, '0', -digits.size % GROUP_DIGITS);
	}
	bytes_append_be16(out, (uint16_t)(digits.size / GROUP_DIGITS));
	bytes_append_be16(out, (uint16_t)floor_divide(exponent, GROUP_DIGITS));
	bytes_append_be16(out, wire_kinds[numeric_kind(value)]);
	bytes_append_be16(out, is_infinite ? INFINITY_WIRE_SCALE : (uint16_t)numeric_scale(value));
	for (size_t at = 0; at < digits.size; at += GROUP_DIGITS) {
		int group = 0;

		for (size_t i = 0; i < GROUP_DIGITS; i++)
			group = group * 10 + (digits.data[at + i] - '0');
		bytes_append_be16(out, (uint16_t)group);
	}
}

const struct type_codec numeric_codec = {numeric_from_text, numeric_from_binary, numeric_write_text,
					 numeric_write_binary, numeric_apply_typmod};
