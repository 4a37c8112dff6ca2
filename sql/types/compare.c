/* The order and the hash of values. Both agree with the keys of key.c. */
#include <math.h>

#include "common/hash.h"
#include "sql/types/array.h"
#include "sql/types/interval.h"
#include "sql/types/numeric.h"
#include "sql/types/text.h"

#define NULL_HASH UINT64_C(0x6E756C6C6E756C6C)

static int compare_arrays(struct value left, struct value right)
{
	size_t left_count = array_count(left);
	size_t right_count = array_count(right);

	for (size_t i = 0; i < MIN(left_count, right_count); i++) {
		int order = value_compare(array_element_type(left), array_element(left, i),
					  array_element(right, i));

		if (order != 0)
			return order;
	}
	if (left_count != right_count)
		return THREE_WAY(left_count, right_count);
	return THREE_WAY(array_lower_bound(left), array_lower_bound(right));
}

int value_compare(type_oid type, struct value left, struct value right)
{
	if (left.is_null || right.is_null)
		return left.is_null - right.is_null;
	switch (type_get(type)->family) {
	case FAMILY_FLOAT:
		return float_compare(left.real, right.real);
	case FAMILY_NUMERIC:
		return numeric_compare(left, right);
	case FAMILY_BPCHAR:
		return slice_compare(value_slice(text_unpad(left)), value_slice(text_unpad(right)));
	case FAMILY_TEXT:
	case FAMILY_BYTEA:
	case FAMILY_UUID:
		return slice_compare(value_slice(left), value_slice(right));
	case FAMILY_INTERVAL:
		return THREE_WAY(interval_span(interval_load(left)),
				 interval_span(interval_load(right)));
	case FAMILY_ARRAY:
		return compare_arrays(left, right);
	default:
		return THREE_WAY(left.integer, right.integer);
	}
}

static uint64_t hash_word(uint64_t word, uint64_t seed)
{
	return hash_bytes_seeded(&word, sizeof(word), seed);
}

static uint64_t hash_numeric(struct value numeric, uint64_t seed)
{
	SCOPED_BYTES digits = {0};
	int exponent = 0;

	bytes_append_byte(&digits, numeric_kind(numeric));
	if (numeric_is_finite(numeric))
		exponent = numeric_significant_digits(numeric, &digits);
	return hash_bytes_seeded(digits.data, digits.size, seed + (uint64_t)exponent);
}

uint64_t value_hash(type_oid type, struct value value, uint64_t seed)
{
	if (value.is_null)
		return hash_word(NULL_HASH, seed);
	switch (type_get(type)->family) {
	case FAMILY_FLOAT:
		return hash_word(isnan(value.real) || value.real == 0 ? 0 : (uint64_t)value.integer,
				 seed);
	case FAMILY_NUMERIC:
		return hash_numeric(value, seed);
	case FAMILY_BPCHAR:
		return hash_bytes_seeded(value.data, text_unpad(value).size, seed);
	case FAMILY_TEXT:
	case FAMILY_BYTEA:
	case FAMILY_UUID:
		return hash_bytes_seeded(value.data, value.size, seed);
	case FAMILY_INTERVAL:
		return hash_word((uint64_t)interval_span(interval_load(value)), seed);
	case FAMILY_ARRAY:
		for (size_t i = 0; i < array_count(value); i++)
			seed = value_hash(array_element_type(value), array_element(value, i), seed);
		return seed;
	default:
		return hash_word((uint64_t)value.integer, seed);
	}
}
