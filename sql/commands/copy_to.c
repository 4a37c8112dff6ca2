/* COPY TO STDOUT. */
#include "sql/commands/copy.h"

struct unload {
	struct copy *copy;
	struct copy_writer *writer; /* NULL for the binary format */
	struct value *fields;
	struct bytes line;
};

static struct error *send_line(struct unload *unload)
{
	struct sql_client *client = unload->copy->session->client;
	struct slice line = bytes_slice(&unload->line);

	unload->line.size = 0;
	return line.size > 0 ? client->methods->copy_write(client, line) : NULL;
}

static void write_binary_row(struct unload *unload, const struct value *row)
{
	const struct copy *copy = unload->copy;
	struct bytes *line = &unload->line;

	bytes_append_be16(line, (uint16_t)copy->options.column_count);
	for (size_t i = 0; i < copy->options.column_count; i++) {
		bytes_append_be32(line, UINT32_MAX);
		if (row[i].is_null)
			continue;
		size_t start = line->size;
		value_write_binary(&copy->session->context, copy->columns[i].type, row[i], line);
		store_be32(line->data + start - 4, (uint32_t)(line->size - start));
	}
}

static struct error *write_row(struct unload *unload, const struct value *row)
{
	const struct copy *copy = unload->copy;

	if (!unload->writer) {
		write_binary_row(unload, row);
		return NULL;
	}
	for (size_t i = 0; i < copy->options.column_count; i++)
		unload->fields[i] =
			value_to_text(&copy->session->context, copy->columns[i].type, row[i]);
	return copy_writer_row(unload->writer, unload->fields, &unload->line);
}

/* The binary header goes out with the first row, as clients that read row by row expect. */
static struct error *write_header(struct unload *unload)
{
	if (unload->writer) {
		TRY(copy_writer_header(unload->writer, &unload->line));
		return send_line(unload);
	}
	bytes_append(&unload->line, COPY_SIGNATURE, sizeof(COPY_SIGNATURE));
	bytes_append_be32(&unload->line, 0);
	bytes_append_be32(&unload->line, 0);
	return NULL;
}

static struct error *unload_all(struct unload *unload)
{
	struct copy *copy = unload->copy;
	struct sql_session *session = copy->session;
	struct sql_client *client = session->client;
	struct arena_mark mark = arena_mark(&session->scratch);
	const struct value *row;

	if (!copy->is_binary)
		TRY(copy_writer_create(&copy->options, &unload->writer));
	TRY(run_next(&copy->run, &row));
	TRY(client->methods->copy_out(client, copy->is_binary ? SQL_FORMAT_BINARY : SQL_FORMAT_TEXT,
				      copy->options.column_count));
	TRY(write_header(unload));
	while (row) {
		TRY(write_row(unload, row));
		TRY(send_line(unload));
		arena_release(&session->scratch, mark);
		copy->portal->row_count++;
		TRY(run_next(&copy->run, &row));
	}
	if (copy->is_binary)
		bytes_append_be16(&unload->line, UINT16_MAX);
	TRY(send_line(unload));
	return client->methods->copy_done(client);
}

struct error *copy_to_client(struct copy *copy)
{
	struct unload unload = {
		.copy = copy,
		.fields = ARENA_ARRAY(&copy->session->scratch, struct value,
				      copy->options.column_count),
	};
	struct error *error = unload_all(&unload);

	if (unload.writer)
		copy_writer_destroy(unload.writer);
	bytes_destroy(&unload.line);
	return error;
}
