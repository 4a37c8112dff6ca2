/* What each type implements, and what the implementations share. Private to values' own code. */
#pragma once

#include "common/arena.h"
#include "common/bytes.h"
#include "common/error.h"
#include "sql/types/type.h"

struct conversion {
	const struct call_context *context;
	const struct type *type;
	int32_t typmod;
	bool is_explicit;
};

/* `input` is valid text for the one, and any bytes for the other. */
typedef struct error *codec_reader(const struct conversion *how, struct value input,
				   struct value *result);
typedef void codec_writer(const struct conversion *how, struct value value, struct bytes *out);

struct type_codec {
	codec_reader *from_text;
	codec_reader *from_binary;
	codec_writer *write_text;
	codec_writer *write_binary;
	codec_reader *apply_typmod; /* NULL if the type has no modifiers */
};

extern const struct type_codec bool_codec, char_codec, integer_codec, oid_codec, object_codec,
	float_codec, numeric_codec, text_codec, varchar_codec, bpchar_codec, void_codec,
	output_codec, bytea_codec, uuid_codec, date_codec, time_codec, timestamp_codec,
	interval_codec, array_codec, vector_codec;

MUST_USE struct error *convert_to_typmod(const struct conversion *how, struct value value,
					 struct value *result);

/* For the types whose binary form is their bytes, and those whose form is a big-endian integer. */
codec_writer write_bytes, write_big_endian;
codec_reader read_big_endian;

NEW_ERROR struct error *invalid_text(const struct conversion *how, struct value text);
NEW_ERROR struct error *invalid_binary(const struct conversion *how);
NEW_ERROR struct error *out_of_range(type_oid type);
NEW_ERROR struct error *division_by_zero(void);
NEW_ERROR struct error *float_overflow(void);
NEW_ERROR struct error *float_underflow(void);
NEW_ERROR struct error *too_many_dimensions(void);

/* Fails with 54000 past VALUE_MAX_SIZE. */
MUST_USE struct error *check_value_size(size_t size);

/* Moves a buffer's contents into the arena, and destroys the buffer even if they are too large. */
MUST_USE struct error *value_from_buffer(struct arena *arena, struct bytes *buffer,
					 struct value *result);

/* A buffer that is destroyed when its scope ends. */
#define SCOPED_BYTES __attribute__((cleanup(bytes_destroy))) struct bytes

/* Lets the session yield, and fails if the statement was cancelled. */
MUST_USE static inline struct error *check_interrupts(const struct call_context *context)
{
	return context->check_interrupts ? context->check_interrupts(context->session) : NULL;
}

static inline struct slice value_slice(struct value value)
{
	return slice_of(value.data, value.size);
}

#define THREE_WAY(left, right) (((left) > (right)) - ((left) < (right)))

__extension__ typedef __int128 int128_t;
__extension__ typedef unsigned __int128 uint128_t;

static inline bool integer_fits(type_oid type, int64_t integer)
{
	if (type == TYPE_INT4)
		return integer == (int32_t)integer;
	return type != TYPE_INT2 || integer == (int16_t)integer;
}

static inline int64_t floor_divide(int64_t dividend, int64_t divisor)
{
	return dividend / divisor - (dividend % divisor < 0);
}

static inline int64_t floor_modulo(int64_t dividend, int64_t divisor)
{
	int64_t remainder = dividend % divisor;

	return remainder < 0 ? remainder + divisor : remainder;
}

/* Decimal digits, with leading zeroes up to `width`. */
void append_decimal(struct bytes *out, int64_t integer, int width);

/* NaN equals itself and is above every number. */
int float_compare(double left, double right);

union float_bits {
	float real;
	uint32_t bits;
};

static inline uint32_t float_to_bits(float real)
{
	return (union float_bits){.real = real}.bits;
}

static inline float float_from_bits(uint32_t bits)
{
	return (union float_bits){.bits = bits}.real;
}

/* The stored form of a value whose type has a fixed size. */
static inline void fixed_store(const struct type *type, struct value value, uint8_t *to)
{
	if (type->oid == TYPE_FLOAT4)
		store_le32(to, float_to_bits((float)value.real));
	else if (type->stored_size == 4)
		store_le32(to, (uint32_t)value.integer);
	else if (type->stored_size == 8)
		store_le64(to, (uint64_t)value.integer);
	else if (type->stored_size == 2)
		store_le16(to, (uint16_t)value.integer);
	else if (type->stored_size == 1)
		*to = (uint8_t)value.integer;
	else
		memcpy(to, value.data, type->stored_size);
}

static inline struct value fixed_load(const struct type *type, const uint8_t *from)
{
	if (type->oid == TYPE_INT4 || type->oid == TYPE_DATE)
		return value_integer((int32_t)load_le32(from));
	switch (type->stored_size) {
	case 8:
		return value_integer((int64_t)load_le64(from));
	case 4:
		return type->oid == TYPE_FLOAT4 ? value_real(float_from_bits(load_le32(from)))
						: value_integer(load_le32(from));
	case 2:
		return value_integer((int16_t)load_le16(from));
	case 1:
		return value_integer(*from);
	default:
		return value_bytes(from, type->stored_size);
	}
}
