/* Rows and keys as bytes, for the nodes that store them. This form is never durable. */
#include "sql/executor/internal.h"
#include "sql/types/key.h"

#define MAX_RECORD_PART GIB

enum value_tag {
	TAG_NULL,
	TAG_WORD,  /* eight bytes follow */
	TAG_BYTES, /* a size and so many bytes follow */
};

static struct error *check_size(const struct bytes *part)
{
	if (part->size > MAX_RECORD_PART)
		return error_new("54000", "a row is too large to sort, group or store");
	return NULL;
}

static struct error *pack_value(struct bytes *row, struct value value)
{
	if (value.is_null) {
		bytes_append_byte(row, TAG_NULL);
		return NULL;
	}
	if (value.size == 0) {
		uint8_t *out = bytes_extend(row, 1 + sizeof(value.integer));

		out[0] = TAG_WORD;
		memcpy(out + 1, &value.integer, sizeof(value.integer));
		return NULL;
	}

	uint8_t *out = bytes_extend(row, 1 + sizeof(value.size) + value.size);

	out[0] = TAG_BYTES;
	store_le32(out + 1, value.size);
	memcpy(out + 1 + sizeof(value.size), value.data, value.size);
	return check_size(row);
}

/* Returns where the next one starts. */
static const uint8_t *unpack_value(const uint8_t *row, struct value *value)
{
	uint8_t tag = *row++;

	*value = (struct value){.is_null = tag == TAG_NULL};
	if (tag == TAG_WORD) {
		memcpy(&value->integer, row, sizeof(value->integer));
		return row + sizeof(value->integer);
	}
	if (tag == TAG_BYTES) {
		value->size = load_le32(row);
		value->data = row + sizeof(value->size);
		return value->data + value->size;
	}
	return row;
}

struct error *pack_values(const struct value *values, size_t count, struct bytes *row)
{
	row->size = 0;
	for (size_t i = 0; i < count; i++)
		TRY(pack_value(row, values[i]));
	return NULL;
}

void unpack_values(struct value *values, size_t count, struct slice row)
{
	const uint8_t *next = row.data;

	for (size_t i = 0; i < count; i++)
		next = unpack_value(next, &values[i]);
}

struct error *pack_slots(const struct execution *execution, struct slot_list slots,
			 struct bytes *row)
{
	row->size = 0;
	for (size_t i = 0; i < slots.count; i++)
		TRY(pack_value(row, execution->slots[slots.items[i]]));
	return NULL;
}

void unpack_slots(struct execution *execution, struct slot_list slots, struct slice row)
{
	const uint8_t *next = row.data;

	for (size_t i = 0; i < slots.count; i++)
		next = unpack_value(next, &execution->slots[slots.items[i]]);
}

void set_slots_null(struct execution *execution, struct slot_list slots)
{
	for (size_t i = 0; i < slots.count; i++)
		execution->slots[slots.items[i]] = value_null();
}

static struct error *append_key(struct execution *execution, const struct expression *expression,
				unsigned order, struct bytes *key, bool *has_null)
{
	struct arena_mark mark = scratch_mark(execution);
	struct value value;

	TRY(evaluate(execution, &execution->context, expression, &value));
	key_append(key, expression->type, value, order);
	*has_null |= value.is_null;
	scratch_release(execution, mark);
	return check_size(key);
}

struct error *encode_keys(struct execution *execution, struct expression_list expressions,
			  struct bytes *key, bool *has_null)
{
	key->size = 0;
	*has_null = false;
	for (size_t i = 0; i < expressions.count; i++)
		TRY(append_key(execution, expressions.items[i], 0, key, has_null));
	return NULL;
}

struct error *append_sort_keys(struct execution *execution, struct sort_list keys,
			       struct bytes *key)
{
	bool has_null = false;

	for (size_t i = 0; i < keys.count; i++)
		TRY(append_key(execution, keys.items[i].expression, keys.items[i].order, key,
			       &has_null));
	return NULL;
}

struct error *make_record(struct iterator *iterator, struct sort_list keys, struct record *record)
{
	iterator->key.size = 0;
	TRY(append_sort_keys(iterator->execution, keys, &iterator->key));
	TRY(pack_slots(iterator->execution, iterator->node->input->slots, &iterator->row));
	*record = (struct record){bytes_slice(&iterator->key), bytes_slice(&iterator->row)};
	return NULL;
}

struct error *spool_slots(struct execution *execution, struct spool *spool, struct slot_list slots,
			  struct bytes *buffer)
{
	TRY(pack_slots(execution, slots, buffer));
	return spool_append(spool, (struct record){.row = bytes_slice(buffer)});
}

struct error *read_slots(struct execution *execution, struct spool_reader *reader,
			 struct slot_list slots, bool *found)
{
	struct record record;

	TRY(spool_read(reader, &record, found));
	if (*found)
		unpack_slots(execution, slots, record.row);
	return NULL;
}
