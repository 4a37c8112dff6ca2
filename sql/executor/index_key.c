#include "sql/executor/index_key.h"

#include "common/arena.h"
#include "common/bytes.h"
#include "sql/types/key.h"

unsigned index_column_order(const struct index_column *column)
{
	return (column->descending ? KEY_DESCENDING : 0u) |
	       (column->nulls_first ? KEY_NULLS_FIRST : 0u);
}

struct index_key index_key_of_values(const struct index *index, const struct value *values,
				     struct arena *arena)
{
	uint8_t buffer[256];
	struct bytes bytes = bytes_over(buffer, sizeof(buffer));
	struct index_key key = {0};

	for (size_t i = 0; i < index->column_count; i++) {
		size_t position = index->columns[i].column;

		key_append(&bytes, index->table->columns[position].type, values[position],
			   index_column_order(&index->columns[i]));
		key.may_repeat |= values[position].is_null;
	}
	key.bytes = slice_of(arena_memdup(arena, bytes.data, bytes.size), bytes.size);
	bytes_destroy(&bytes);
	return key;
}

struct error *index_key_of_row(const void *index, struct slice row, struct arena *arena,
			       struct index_key *key)
{
	const struct index *described = index;
	struct value few[16];
	size_t wanted = 0;

	for (size_t i = 0; i < described->column_count; i++)
		wanted = MAX(wanted, described->columns[i].column + 1u);

	struct value *values =
		wanted <= ARRAY_SIZE(few) ? few : arena_alloc(arena, wanted * sizeof(*values));

	TRY(row_decode(&described->table->layout, row, wanted, values));
	*key = index_key_of_values(described, values, arena);
	return NULL;
}

const char *index_key_describe(const struct index *index, const struct value *values,
			       const struct call_context *context)
{
	const struct column *columns = index->table->columns;
	struct bytes text = {0};

	for (size_t i = 0; i < index->column_count; i++)
		bytes_printf(&text, "%s%s", i ? ", " : "(", columns[index->columns[i].column].name);
	for (size_t i = 0; i < index->column_count; i++) {
		size_t position = index->columns[i].column;

		bytes_append_text(&text, i ? ", " : ")=(");
		if (values[position].is_null)
			bytes_append_text(&text, "null");
		else
			value_write_text(context, columns[position].type, values[position], &text);
	}

	const char *described = arena_printf(context->arena, "%s)", bytes_text(&text));

	bytes_destroy(&text);
	return described;
}
