#include "sql/types/key.h"

#include <math.h>

#include "sql/types/array.h"
#include "sql/types/interval.h"
#include "sql/types/numeric.h"
#include "sql/types/text.h"

/* Each column starts with one of these, which DESC does not invert. They are stored. */
enum {
	MARK_NULL_FIRST = 1,
	MARK_VALUE = 2,
	MARK_NULL_LAST = 3,
};

#define SIGN_BIT (UINT64_C(1) << 63)

static void invert_from(struct bytes *key, size_t start)
{
	for (size_t i = start; i < key->size; i++)
		key->data[i] = (uint8_t)~key->data[i];
}

/* A byte that orders by sign and length, then the significant bytes. */
static void append_integer(struct bytes *key, int64_t integer)
{
	uint64_t magnitude = integer < 0 ? ~(uint64_t)integer : (uint64_t)integer;
	size_t size = magnitude ? (size_t)(71 - __builtin_clzll(magnitude)) / 8 : 0;
	uint8_t *to = bytes_extend(key, 1 + size);

	to[0] = (uint8_t)(integer < 0 ? 0x7F - size : 0x80 + size);
	for (size_t i = 0; i < size; i++)
		to[size - i] = (uint8_t)((uint64_t)integer >> (8 * i));
}

static void append_float(struct bytes *key, double real)
{
	uint64_t bits = (uint64_t)value_real(real == 0 ? 0 : real).integer;

	if (isnan(real))
		bytes_append_be64(key, UINT64_MAX);
	else
		bytes_append_be64(key, bits & SIGN_BIT ? ~bits : bits | SIGN_BIT);
}

/* Text has no NUL, so that can end it. */
static void append_text(struct bytes *key, struct value text)
{
	write_bytes(NULL, text, key);
	bytes_append_byte(key, 0);
}

/* 0 ends the string, so 0 and 1 are written as 1 1 and 1 2. */
static void append_bytea(struct bytes *key, struct value bytea)
{
	for (size_t i = 0; i < bytea.size; i++) {
		if (bytea.data[i] <= 1)
			bytes_append_byte(key, 1);
		bytes_append_byte(key, bytea.data[i] + (bytea.data[i] <= 1));
	}
	bytes_append_byte(key, 0);
}

/* The kind, whether it is zero, the exponent, then the digits in pairs. */
static void append_numeric(struct bytes *key, struct value numeric)
{
	SCOPED_BYTES digits = {0};

	bytes_append_byte(key, (uint8_t)(2 * numeric_kind(numeric) + (numeric_sign(numeric) != 0)));
	if (!numeric_is_finite(numeric) || numeric_sign(numeric) == 0)
		return;

	size_t start = key->size;

	append_integer(key, numeric_significant_digits(numeric, &digits));
	bytes_append_byte(&digits, '0');
	for (size_t i = 0; i + 1 < digits.size; i += 2)
		bytes_append_byte(
			key, (uint8_t)(1 + (digits.data[i] - '0') * 10 + digits.data[i + 1] - '0'));
	bytes_append_byte(key, 0);
	if (numeric_sign(numeric) < 0)
		invert_from(key, start);
}

static void append_interval(struct bytes *key, struct value interval)
{
	int128_t span = interval_span(interval_load(interval));

	append_integer(key, (int64_t)(span >> 32));
	bytes_append_be32(key, (uint32_t)span);
}

static void append_array(struct bytes *key, struct value array)
{
	for (size_t i = 0; i < array_count(array); i++)
		key_append(key, array_element_type(array), array_element(array, i), 0);
	bytes_append_byte(key, 0);
	append_integer(key, array_lower_bound(array));
}

static void append_value(struct bytes *key, type_oid type, struct value value)
{
	switch (type_get(type)->family) {
	case FAMILY_FLOAT:
		append_float(key, value.real);
		break;
	case FAMILY_NUMERIC:
		append_numeric(key, value);
		break;
	case FAMILY_TEXT:
		append_text(key, value);
		break;
	case FAMILY_BPCHAR:
		append_text(key, text_unpad(value));
		break;
	case FAMILY_BYTEA:
		append_bytea(key, value);
		break;
	case FAMILY_UUID:
		write_bytes(NULL, value, key);
		break;
	case FAMILY_INTERVAL:
		append_interval(key, value);
		break;
	case FAMILY_ARRAY:
		append_array(key, value);
		break;
	default:
		append_integer(key, value.integer);
	}
}

void key_append(struct bytes *key, type_oid type, struct value value, unsigned order)
{
	if (value.is_null) {
		bytes_append_byte(key, order & KEY_NULLS_FIRST ? MARK_NULL_FIRST : MARK_NULL_LAST);
		return;
	}
	key_append_not_null(key);

	size_t start = key->size;

	append_value(key, type, value);
	if (order & KEY_DESCENDING)
		invert_from(key, start);
}

void key_append_not_null(struct bytes *key)
{
	bytes_append_byte(key, MARK_VALUE);
}
