/* Copying values, and the entry points of input and output. */
#include "sql/types/codec.h"
#include "sql/types/text.h"

const char value_empty[1] = "";

struct value value_copy(struct arena *arena, struct value value)
{
	if (!value.is_null && value.size > 0)
		value.data = arena_memdup(arena, value.data, value.size);
	return value;
}

char *value_to_string(struct arena *arena, struct value value)
{
	return arena_strndup(arena, value.size > 0 ? value.text : "", value.size);
}

bool value_identical(struct value left, struct value right)
{
	if (left.is_null || right.is_null)
		return left.is_null == right.is_null;
	if (left.size != right.size)
		return false;
	if (left.size == 0)
		return left.integer == right.integer;
	return memcmp(left.data, right.data, left.size) == 0;
}

struct error *invalid_text(const struct conversion *how, struct value text)
{
	char category = how->type->category;

	return error_new(category == 'D' || category == 'T' ? "22007" : "22P02",
			 "invalid input syntax for type %s: \"%.*s\"", how->type->sql_name,
			 TEXT_EXCERPT(text));
}

struct error *invalid_binary(const struct conversion *how)
{
	return error_new("22P03", "incorrect binary data format for type %s", how->type->sql_name);
}

struct error *out_of_range(type_oid type)
{
	const struct type *found = type_get(type);
	bool is_temporal = found->category == 'D' || found->category == 'T';

	return error_new(is_temporal ? "22008" : "22003", "%s out of range",
			 is_temporal ? found->name : found->sql_name);
}

struct error *division_by_zero(void)
{
	return error_new("22012", "division by zero");
}

struct error *check_value_size(size_t size)
{
	if (size <= VALUE_MAX_SIZE)
		return NULL;
	return error_detail(error_new("54000", "value is too large"),
			    "A value can have at most %zu bytes.", VALUE_MAX_SIZE);
}

struct error *value_from_buffer(struct arena *arena, struct bytes *buffer, struct value *result)
{
	struct error *error = check_value_size(buffer->size);

	if (!error && buffer->size == 0)
		*result = value_string("");
	else if (!error)
		*result =
			value_bytes(arena_memdup(arena, buffer->data, buffer->size), buffer->size);
	bytes_destroy(buffer);
	return error;
}

struct error *convert_to_typmod(const struct conversion *how, struct value value,
				struct value *result)
{
	if (how->typmod >= 0 && how->type->codec->apply_typmod)
		return how->type->codec->apply_typmod(how, value, result);
	*result = value;
	return NULL;
}

struct error *value_from_text(const struct call_context *context, type_oid type, int32_t typmod,
			      const char *text, size_t size, struct value *result)
{
	struct conversion how = {context, type_get(type), typmod};

	TRY(check_value_size(size));
	TRY(text_validate(text, size));
	TRY(how.type->codec->from_text(&how, value_bytes(text, size), result));
	return convert_to_typmod(&how, *result, result);
}

struct error *value_from_binary(const struct call_context *context, type_oid type, int32_t typmod,
				const uint8_t *data, size_t size, struct value *result)
{
	struct conversion how = {context, type_get(type), typmod};

	TRY(check_value_size(size));
	if (how.type->stored_size > 0 && size != how.type->stored_size)
		return invalid_binary(&how);
	TRY(how.type->codec->from_binary(&how, value_bytes(data, size), result));
	return convert_to_typmod(&how, *result, result);
}

void value_write_text(const struct call_context *context, type_oid type, struct value value,
		      struct bytes *out)
{
	struct conversion how = {context, type_get(type), TYPMOD_NONE};

	how.type->codec->write_text(&how, value, out);
}

void value_write_binary(const struct call_context *context, type_oid type, struct value value,
			struct bytes *out)
{
	struct conversion how = {context, type_get(type), TYPMOD_NONE};

	how.type->codec->write_binary(&how, value, out);
}

struct value value_to_text(const struct call_context *context, type_oid type, struct value value)
{
	SCOPED_BYTES text = {0};

	if (value.is_null || type_get(type)->codec->write_text == write_bytes)
		return value;
	value_write_text(context, type, value, &text);
	return value_copy(context->arena, value_bytes(text.data, text.size));
}

void write_bytes(const struct conversion *how, struct value value, struct bytes *out)
{
	if (value.size > 0)
		bytes_append(out, value.data, value.size);
}

void write_big_endian(const struct conversion *how, struct value value, struct bytes *out)
{
	uint8_t all[sizeof(uint64_t)];

	store_be64(all, (uint64_t)value.integer);
	bytes_append(out, all + sizeof(all) - how->type->stored_size, how->type->stored_size);
}

struct error *read_big_endian(const struct conversion *how, struct value input,
			      struct value *result)
{
	uint64_t bits = input.data[0] & 0x80 ? UINT64_MAX : 0;

	for (size_t i = 0; i < input.size; i++)
		bits = bits << 8 | input.data[i];
	*result = value_integer((int64_t)bits);
	return NULL;
}
