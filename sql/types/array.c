/*
 * An array is three 32-bit words (element type, lower bound, count), a word for each element that
 * says where its bytes end and whether it is NULL, and then the elements as a row stores them.
 */
#include "sql/types/array.h"

#include "sql/types/codec.h"

#define WORD 4
#define HEADER_SIZE ((size_t)3 * WORD)
#define NULL_BIT 0x80000000U

struct error *array_build_from(struct arena *arena, type_oid element, int32_t lower_bound,
			       const struct value *elements, size_t count, struct value *array)
{
	const struct type *type = type_get(element);
	size_t size = HEADER_SIZE + WORD * count;

	if (type->family == FAMILY_ARRAY)
		return too_many_dimensions();
	if ((int64_t)lower_bound + (int64_t)count > INT32_MAX)
		return error_new("54000", "array upper bound is too large");
	for (size_t i = 0; i < count; i++) {
		if (!elements[i].is_null)
			size += type->stored_size > 0 ? type->stored_size : elements[i].size;
	}
	TRY(check_value_size(size));

	uint8_t *data = arena_alloc(arena, size);
	uint8_t *contents = data + HEADER_SIZE + WORD * count;
	uint32_t end = 0;

	store_le32(data, element);
	store_le32(data + WORD, count > 0 ? (uint32_t)lower_bound : 1);
	store_le32(data + HEADER_SIZE - WORD, (uint32_t)count);
	for (size_t i = 0; i < count; i++) {
		if (!elements[i].is_null && type->stored_size > 0) {
			fixed_store(type, elements[i], contents + end);
			end += type->stored_size;
		} else if (!elements[i].is_null && elements[i].size > 0) {
			memcpy(contents + end, elements[i].data, elements[i].size);
			end += elements[i].size;
		}
		store_le32(data + HEADER_SIZE + WORD * i,
			   elements[i].is_null ? end | NULL_BIT : end);
	}
	*array = value_bytes(data, size);
	return NULL;
}

struct error *array_build(struct arena *arena, type_oid element, const struct value *elements,
			  size_t count, struct value *array)
{
	return array_build_from(arena, element, 1, elements, count, array);
}

type_oid array_element_type(struct value array)
{
	return load_le32(array.data);
}

int32_t array_lower_bound(struct value array)
{
	return (int32_t)load_le32(array.data + WORD);
}

size_t array_count(struct value array)
{
	return load_le32(array.data + HEADER_SIZE - WORD);
}

struct value array_element(struct value array, size_t index)
{
	const struct type *type = type_get(array_element_type(array));
	const uint8_t *ends = array.data + HEADER_SIZE;
	const uint8_t *contents = ends + WORD * array_count(array);
	uint32_t start = index > 0 ? load_le32(ends + WORD * (index - 1)) & ~NULL_BIT : 0;
	uint32_t end = load_le32(ends + WORD * index);

	if (end & NULL_BIT)
		return value_null();
	if (type->stored_size > 0)
		return fixed_load(type, contents + start);
	return value_bytes(contents + start, end - start);
}

struct value array_subscript(struct value array, struct value subscript)
{
	if (array.is_null || subscript.is_null)
		return value_null();

	uint64_t index = (uint64_t)subscript.integer - (uint64_t)array_lower_bound(array);

	return index < array_count(array) ? array_element(array, index) : value_null();
}

struct value *array_unpack(struct arena *arena, struct value array)
{
	size_t count = array_count(array);
	struct value *elements = ARENA_ARRAY(arena, struct value, count);

	for (size_t i = 0; i < count; i++)
		elements[i] = array_element(array, i);
	return elements;
}
