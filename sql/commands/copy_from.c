/* COPY FROM STDIN. */
#include "common/task.h"
#include "sql/commands/copy.h"

struct load {
	struct copy *copy;
	struct sql_client *client;
	struct value *values;
	struct arena row_memory;
	struct call_context context;

	struct copy_reader *reader; /* text and CSV */

	struct bytes pending; /* binary: what has come, of which `used` bytes have been read */
	size_t used;
};

static struct error *store_row(struct load *load)
{
	TRY(execution_load(load->copy->run.execution, load->values));
	load->copy->portal->row_count++;
	arena_reset(&load->row_memory);
	task_yield_if_long();
	return task_check_interrupt();
}

/* Text and CSV */

static struct error *convert_fields(struct load *load, const struct value *fields)
{
	for (size_t i = 0; i < load->copy->options.column_count; i++) {
		const struct sql_column *column = &load->copy->columns[i];

		load->values[i] = value_null();
		if (fields[i].is_null)
			continue;
		struct error *error =
			value_from_text(&load->context, column->type, column->type_modifier,
					fields[i].text, fields[i].size, &load->values[i]);
		if (error)
			return copy_reader_locate(load->reader, (int)i, error);
	}
	return NULL;
}

static struct error *load_complete_lines(struct load *load)
{
	const struct value *fields;

	for (;;) {
		TRY(copy_reader_next(load->reader, &fields));
		if (!fields)
			return NULL;
		TRY(convert_fields(load, fields));

		struct error *error = store_row(load);
		/* These two are found at once; a duplicate key may be an earlier line's. */
		if (error_is(error, "23502") || error_is(error, "23514"))
			return copy_reader_locate(load->reader, -1, error);
		TRY(error);
	}
}

static struct error *load_text(struct load *load)
{
	for (bool done = false; !done;) {
		struct slice data;

		TRY(load->client->methods->copy_read(load->client, &data, &done));
		if (done)
			copy_reader_finish(load->reader);
		else
			copy_reader_feed(load->reader, data.data, data.size);
		TRY(load_complete_lines(load));
	}
	return NULL;
}

/* Binary */

static struct error *error_bad_format(const char *message)
{
	return error_new("22P04", "%s", message);
}

/* Reads until `size` bytes are pending, or the input ends. */
static struct error *fill(struct load *load, size_t size, bool *has_ended)
{
	*has_ended = false;
	while (load->pending.size - load->used < size) {
		struct slice data;

		TRY(load->client->methods->copy_read(load->client, &data, has_ended));
		if (*has_ended)
			break;
		if (load->used > 0)
			bytes_consume(&load->pending, load->used);
		load->used = 0;
		bytes_append(&load->pending, data.data, data.size);
	}
	return NULL;
}

/* The bytes last until the next call. */
static struct error *take(struct load *load, size_t size, const uint8_t **data)
{
	bool has_ended;

	TRY(fill(load, size, &has_ended));
	if (has_ended)
		return error_bad_format("unexpected EOF in COPY data");
	*data = load->pending.data + load->used;
	load->used += size;
	return NULL;
}

static struct error *read_binary_header(struct load *load)
{
	const uint8_t *header = NULL;

	TRY(take(load, sizeof(COPY_SIGNATURE) + 8, &header));
	if (memcmp(header, COPY_SIGNATURE, sizeof(COPY_SIGNATURE)) != 0)
		return error_bad_format("COPY file signature not recognized");
	if (load_be32(header + sizeof(COPY_SIGNATURE)) >> 16 != 0)
		return error_bad_format("unrecognized critical flags in COPY file header");
	uint32_t extension = load_be32(header + sizeof(COPY_SIGNATURE) + 4);
	if (extension > MIB)
		return error_bad_format("invalid COPY file header (wrong length)");
	return take(load, extension, &header);
}

static struct error *read_binary_field(struct load *load, const struct sql_column *column,
				       struct value *value)
{
	const uint8_t *data = NULL;

	TRY(take(load, 4, &data));
	uint32_t size = load_be32(data);
	if (size == UINT32_MAX) {
		*value = value_null();
		return NULL;
	}
	if (size > INT32_MAX)
		return error_bad_format("invalid field size");
	if (size + load->row_memory.size > VALUE_MAX_SIZE)
		return error_new("54000", "a row of COPY is larger than %zu MiB",
				 VALUE_MAX_SIZE / MIB);
	TRY(take(load, size, &data));
	return value_from_binary(&load->context, column->type, column->type_modifier,
				 arena_memdup(&load->row_memory, data, size), size, value);
}

static struct error *load_binary(struct load *load)
{
	size_t columns = load->copy->options.column_count;
	const uint8_t *count = NULL;
	bool has_ended;

	TRY(read_binary_header(load));
	for (;;) {
		/* The marker of the end may be left out. */
		TRY(fill(load, 1, &has_ended));
		if (has_ended)
			return NULL;
		TRY(take(load, 2, &count));
		if (load_be16(count) == UINT16_MAX)
			break;
		if (load_be16(count) != columns)
			return error_new("22P04", "row field count is %u, expected %zu",
					 load_be16(count), columns);
		for (size_t i = 0; i < columns; i++)
			TRY(read_binary_field(load, &load->copy->columns[i], &load->values[i]));
		TRY(store_row(load));
	}
	TRY(fill(load, 1, &has_ended));
	return has_ended ? NULL : error_bad_format("received copy data after EOF marker");
}

static struct error *load_all(struct load *load)
{
	const struct copy *copy = load->copy;

	if (!copy->is_binary)
		TRY(copy_reader_create(&copy->options, &load->reader));
	TRY(load->client->methods->copy_in(load->client,
					   copy->is_binary ? SQL_FORMAT_BINARY : SQL_FORMAT_TEXT,
					   copy->options.column_count));
	TRY(copy->is_binary ? load_binary(load) : load_text(load));
	return run_finish_load(&load->copy->run);
}

struct error *copy_from_client(struct copy *copy)
{
	struct load load = {
		.copy = copy,
		.client = copy->session->client,
		.values = ARENA_ARRAY(&copy->session->scratch, struct value,
				      copy->options.column_count),
		.context = copy->session->context,
	};

	load.context.arena = &load.row_memory;
	struct error *error = load_all(&load);
	if (load.reader)
		copy_reader_destroy(load.reader);
	bytes_destroy(&load.pending);
	arena_destroy(&load.row_memory);
	return error;
}
