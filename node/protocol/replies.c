/* The messages that carry results, errors and COPY data: the protocol's side of sql/client.h. */
#include <stdio.h>

#include "common/error_subject.h"
#include "common/statistics.h"
#include "node/protocol/connection.h"

/* Clients refuse a message whose length does not fit a signed 32-bit number. */
#define ROW_MAX (2 * GIB - MIB)

static struct connection *connection_of(struct sql_client *client)
{
	return CONTAINER_OF(client, struct connection, client);
}

static struct wire *wire_of(struct sql_client *client)
{
	return &connection_of(client)->wire;
}

/* A string in the client's encoding. */
static void put_text(struct connection *connection, const char *text)
{
	struct bytes *out = &connection->wire.output;

	if (connection->sql)
		sql_text_to_client(connection->sql, text, out);
	else
		bytes_append_text(out, text);
	bytes_append_byte(out, 0);
}

static void put_field(struct connection *connection, char code, const char *text)
{
	if (!text)
		return;
	bytes_append_byte(&connection->wire.output, (uint8_t)code);
	put_text(connection, text);
}

static void put_report(struct connection *connection, char type, const char *severity,
		       const struct error *error)
{
	struct bytes *out = wire_begin(&connection->wire, type);
	struct error_subject subject = error_subject(error);

	put_field(connection, 'S', severity);
	put_field(connection, 'V', severity);
	put_field(connection, 'C', error->sqlstate);
	put_field(connection, 'M', error->message);
	put_field(connection, 'D', error->detail);
	put_field(connection, 'H', error->hint);
	put_field(connection, 's', subject.schema);
	put_field(connection, 't', subject.table);
	put_field(connection, 'c', subject.column);
	put_field(connection, 'n', subject.constraint);
	if (error->position > 0) {
		char position[16];

		snprintf(position, sizeof(position), "%d", error->position);
		put_field(connection, 'P', position);
	}
	bytes_append_byte(out, 0);
	wire_end(&connection->wire);
}

void reply_error(struct connection *connection, const char *severity, const struct error *error)
{
	put_report(connection, 'E', severity, error);
}

void reply_columns(struct connection *connection, const struct sql_column *columns, size_t count)
{
	struct wire *wire = &connection->wire;
	struct bytes *out = wire_begin(wire, 'T');

	bytes_append_be16(out, (uint16_t)count);
	for (size_t i = 0; i < count; i++) {
		put_text(connection, columns[i].name);
		bytes_append_be32(out, columns[i].table_id);
		bytes_append_be16(out, (uint16_t)columns[i].column_number);
		bytes_append_be32(out, columns[i].type);
		bytes_append_be16(out, (uint16_t)columns[i].type_size);
		bytes_append_be32(out, (uint32_t)columns[i].type_modifier);
		bytes_append_be16(out, (uint16_t)columns[i].format);
	}
	wire_end(wire);
}

struct error *reply_ready(struct connection *connection)
{
	struct wire *wire = &connection->wire;

	/* A cancel request that came too late for its statement must not hit the next one. */
	task_clear_interrupt();
	TRY(sql_session_report_settings(connection->sql));
	bytes_append_byte(wire_begin(wire, 'Z'), (uint8_t)sql_session_status(connection->sql));
	wire_end(wire);
	session_set_active(&connection->session, false);
	stat_add(STAT_CLIENT_ROUNDTRIPS, 1);
	return wire_flush(wire);
}

static struct error *send_columns(struct sql_client *client, const struct sql_column *columns,
				  size_t count)
{
	reply_columns(connection_of(client), columns, count);
	return NULL;
}

static struct error *row_too_large(size_t size)
{
	return error_new("54000", "a row of %zu bytes is too large to send", size);
}

static struct error *send_row(struct sql_client *client, const struct slice *fields, size_t count)
{
	struct wire *wire = wire_of(client);
	size_t size = sizeof(uint16_t) + count * sizeof(uint32_t);

	for (size_t i = 0; i < count; i++)
		size += fields[i].data ? fields[i].size : 0;
	if (size > ROW_MAX)
		return row_too_large(size);

	uint8_t *to = bytes_extend(wire_begin(wire, 'D'), size);

	store_be16(to, (uint16_t)count);
	to += sizeof(uint16_t);
	for (size_t i = 0; i < count; i++) {
		store_be32(to, fields[i].data ? (uint32_t)fields[i].size : NULL_LENGTH);
		to += sizeof(uint32_t);
		if (fields[i].data)
			to = mempcpy(to, fields[i].data, fields[i].size);
	}
	wire_end(wire);
	return wire_flush_if_full(wire);
}

/* It never fails: the statement may have committed by now. */
static struct error *send_complete(struct sql_client *client, const char *tag)
{
	struct wire *wire = wire_of(client);
	struct bytes *out = wire_begin(wire, tag ? 'C' : 'I');

	if (tag)
		put_string(out, tag);
	wire_end(wire);
	return NULL;
}

static void send_notice(struct sql_client *client, const char *severity, const struct error *notice)
{
	put_report(connection_of(client), 'N', severity, notice);
	wire_offer(wire_of(client));
}

static struct error *send_setting(struct sql_client *client, const char *name, const char *value)
{
	struct bytes *out = wire_begin(wire_of(client), 'S');

	put_string(out, name);
	put_text(connection_of(client), value);
	wire_end(wire_of(client));
	return NULL;
}

static void put_copy_response(struct wire *wire, char type, enum sql_format format, size_t columns)
{
	struct bytes *out = wire_begin(wire, type);

	bytes_append_byte(out, (uint8_t)format);
	bytes_append_be16(out, (uint16_t)columns);
	for (size_t i = 0; i < columns; i++)
		bytes_append_be16(out, (uint16_t)format);
	wire_end(wire);
}

static struct error *begin_copy_in(struct sql_client *client, enum sql_format format,
				   size_t columns)
{
	put_copy_response(wire_of(client), 'G', format, columns);
	return wire_flush(wire_of(client));
}

static struct error *read_copy_data(struct sql_client *client, struct slice *data, bool *done)
{
	struct wire *wire = wire_of(client);
	struct message message;

	*data = slice_of(NULL, 0);
	/*
	 * libpq sends a Sync behind every Execute, before it can know that the command is a COPY.
	 */
	do {
		task_yield_if_long();
		TRY(wire_read(wire, false, &message));
	} while (message.type == 'S' || message.type == 'H');

	*done = message.type == 'c';
	switch (message.type) {
	case 'd':
		*data = message_rest(&message);
		return NULL;
	case 'c':
		return NULL;
	case 'f':
		return error_new("57014", "COPY from stdin failed: %s", message_text(&message));
	default:
		wire->broken = true;
		return error_new("08P01", "unexpected message of type '%c' during COPY from stdin",
				 message.type);
	}
}

static struct error *begin_copy_out(struct sql_client *client, enum sql_format format,
				    size_t columns)
{
	put_copy_response(wire_of(client), 'H', format, columns);
	return NULL;
}

static struct error *write_copy_data(struct sql_client *client, struct slice data)
{
	struct wire *wire = wire_of(client);

	if (data.size > ROW_MAX)
		return row_too_large(data.size);
	bytes_append(wire_begin(wire, 'd'), data.data, data.size);
	wire_end(wire);
	return wire_flush_if_full(wire);
}

static struct error *end_copy_out(struct sql_client *client)
{
	wire_put_empty(wire_of(client), 'c');
	return NULL;
}

const struct sql_client_methods reply_methods = {
	.columns = send_columns,
	.row = send_row,
	.complete = send_complete,
	.notice = send_notice,
	.setting = send_setting,
	.copy_in = begin_copy_in,
	.copy_read = read_copy_data,
	.copy_out = begin_copy_out,
	.copy_write = write_copy_data,
	.copy_done = end_copy_out,
};
