#include "sql/types/row.h"

#include "sql/types/row_reader.h"

#define COUNT_SIZE 2
#define VARINT_MAX_SIZE 5
#define MOST_FIXED_COLUMNS 48 /* whose NULL bits are in a row's first 8 bytes */

static size_t header_size(size_t count)
{
	return COUNT_SIZE + DIVIDE_UP(count, 8);
}

size_t row_encoded_size(const struct row_layout *layout, const struct value *values)
{
	size_t size = header_size(layout->count);

	for (size_t i = 0; i < layout->count; i++) {
		if (values[i].is_null)
			continue;

		size_t stored_size = type_get(layout->types[i])->stored_size;

		size += stored_size > 0 ? stored_size : values[i].size + 1;
		for (size_t rest = values[i].size >> 7; stored_size == 0 && rest > 0; rest >>= 7)
			size++;
	}
	return size;
}

void row_encode_into(const struct row_layout *layout, const struct value *values, uint8_t *out)
{
	uint8_t *nulls = out + COUNT_SIZE;
	uint8_t *to = out + header_size(layout->count);

	store_le16(out, (uint16_t)layout->count);
	memset(nulls, 0, (size_t)(to - nulls));
	for (size_t i = 0; i < layout->count; i++) {
		struct value value = values[i];

		if (value.is_null) {
			nulls[i / 8] |= (uint8_t)(1U << (i % 8));
			continue;
		}

		const struct type *type = type_get(layout->types[i]);

		if (type->stored_size > 0) {
			fixed_store(type, value, to);
			to += type->stored_size;
			continue;
		}

		size_t rest = value.size;

		for (; rest >= 0x80; rest >>= 7)
			*to++ = (uint8_t)(rest | 0x80);
		*to++ = (uint8_t)rest;
		if (value.size > 0)
			memcpy(to, value.data, value.size);
		to += value.size;
	}
}

struct slice row_encode(struct arena *arena, const struct row_layout *layout,
			const struct value *values)
{
	size_t size = row_encoded_size(layout, values);
	uint8_t *data = arena_alloc(arena, size);

	row_encode_into(layout, values, data);
	return slice_of(data, size);
}

/* SIZE_MAX if the row ends inside the length. */
static inline size_t read_length(struct slice row, size_t *at)
{
	size_t length = 0;

	for (size_t i = 0; i < VARINT_MAX_SIZE && *at < row.size; i++) {
		uint8_t byte = row.data[(*at)++];

		length |= (size_t)(byte & 0x7F) << (7 * i);
		if (byte < 0x80)
			return length;
	}
	return SIZE_MAX;
}

static struct error *truncated(struct slice row)
{
	return error_new("XX001", "a stored row of %zu bytes ends before its last column",
			 row.size);
}

struct error *row_decode_from(const struct row_layout *layout, struct slice row, size_t column,
			      size_t at, size_t wanted, struct value *values)
{
	size_t count = load_le16(row.data);
	const type_oid *types = layout->types;

	for (size_t i = column, stored = MIN(wanted, count); i < stored; i++) {
		if (UNLIKELY(row.data[COUNT_SIZE + i / 8] >> (i % 8) & 1)) {
			values[i] = value_null();
			continue;
		}
		if (types[i] == TYPE_INT4 && row.size - at >= sizeof(int32_t)) {
			values[i] = value_integer((int32_t)load_le32(row.data + at));
			at += sizeof(int32_t);
			continue;
		}

		const struct type *type = types_by_oid[types[i]];
		size_t size = type->stored_size > 0 ? type->stored_size : read_length(row, &at);

		if (size > row.size - at)
			return truncated(row);
		values[i] = type->stored_size > 0 ? fixed_load(type, row.data + at)
						  : value_bytes(row.data + at, size);
		at += size;
	}
	for (size_t i = count; i < wanted; i++)
		values[i] = layout->missing ? layout->missing[i] : value_null();
	return NULL;
}

struct error *row_decode(const struct row_layout *layout, struct slice row, size_t wanted,
			 struct value *values)
{
	if (row.size < COUNT_SIZE || row.size < header_size(load_le16(row.data)))
		return truncated(row);
	return row_decode_from(layout, row, 0, header_size(load_le16(row.data)), wanted, values);
}

void row_reader_init(struct row_reader *reader, struct arena *arena,
		     const struct row_layout *layout, const bool *is_read, size_t wanted)
{
	size_t most = MIN(wanted, MOST_FIXED_COLUMNS), at = header_size(layout->count);

	*reader = (struct row_reader){.layout = layout,
				      .wanted = wanted,
				      .header_mask = UINT16_MAX,
				      .header = layout->count,
				      .fields = ARENA_ARRAY(arena, struct fixed_field, most)};
	for (size_t i = 0; i < most && type_get(layout->types[i])->stored_size > 0; i++) {
		const struct type *type = type_get(layout->types[i]);

		if (is_read[i])
			reader->fields[reader->field_count++] =
				(struct fixed_field){type, (uint16_t)i, (uint16_t)at};
		reader->header_mask |= UINT64_C(1) << (8 * COUNT_SIZE + i);
		reader->fixed_columns++;
		at += type->stored_size;
	}
	reader->rest_start = at;
	reader->fixed_end = MAX(at, sizeof(reader->header));
}
