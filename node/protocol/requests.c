/* The request loop: the simple and the extended query protocol. */
#include "common/log.h"
#include "common/statistics.h"
#include "node/protocol/connection.h"

/* An error of the protocol fails the transaction like one of SQL. */
static struct error *refuse(struct connection *connection, struct error *error)
{
	if (error)
		sql_session_fail(connection->sql);
	return error;
}

static struct error *on_query(struct connection *connection, struct message *message)
{
	/* A COPY reads further messages into the buffer that the text lies in. */
	const char *text = arena_strdup(&connection->arena, message_text(message));

	TRY(refuse(connection, message_end(message)));
	TRY(refuse(connection, sql_text_from_client(connection->sql, &connection->arena, &text)));
	return sql_run(connection->sql, text);
}

static struct error *on_parse(struct connection *connection, struct message *message)
{
	const char *name = message_text(message);
	const char *text = message_text(message);
	size_t count = message_16(message);
	uint32_t *types = ARENA_ARRAY(&connection->arena, uint32_t, count);

	for (size_t i = 0; i < count; i++)
		types[i] = message_32(message);
	TRY(refuse(connection, message_end(message)));
	TRY(refuse(connection, sql_text_from_client(connection->sql, &connection->arena, &text)));
	TRY(sql_prepare(connection->sql, name, text, types, count));
	wire_put_empty(&connection->wire, '1');
	return NULL;
}

static struct error *read_formats(struct arena *arena, struct message *message,
				  const enum sql_format **formats, size_t *count)
{
	*count = message_16(message);
	enum sql_format *list = ARENA_ARRAY(arena, enum sql_format, *count);

	for (size_t i = 0; i < *count; i++) {
		uint16_t code = message_16(message);

		if (code != SQL_FORMAT_TEXT && code != SQL_FORMAT_BINARY)
			return error_new("22023", "unsupported format code: %u", code);
		list[i] = code;
	}
	*formats = list;
	return NULL;
}

static struct error *read_binding(struct arena *arena, struct message *message,
				  struct sql_binding *binding)
{
	binding->portal = message_text(message);
	binding->statement = message_text(message);
	TRY(read_formats(arena, message, &binding->parameter_formats,
			 &binding->parameter_format_count));
	binding->parameter_count = message_16(message);
	struct slice *parameters = ARENA_ARRAY(arena, struct slice, binding->parameter_count);

	for (size_t i = 0; i < binding->parameter_count; i++) {
		uint32_t length = message_32(message);

		if (length != NULL_LENGTH)
			parameters[i] = message_bytes(message, length);
	}
	binding->parameters = parameters;
	TRY(read_formats(arena, message, &binding->result_formats, &binding->result_format_count));
	TRY(message_end(message));
	if (binding->parameter_format_count > 1 &&
	    binding->parameter_format_count != binding->parameter_count)
		return error_new("08P01",
				 "bind message has %zu parameter formats but %zu parameters",
				 binding->parameter_format_count, binding->parameter_count);
	return NULL;
}

static struct error *on_bind(struct connection *connection, struct message *message)
{
	struct sql_binding binding = {0};

	TRY(refuse(connection, read_binding(&connection->arena, message, &binding)));
	TRY(sql_bind(connection->sql, &binding));
	wire_put_empty(&connection->wire, '2');
	return NULL;
}

/* Describe and Close name a statement or a portal. */
static struct error *read_target(struct message *message, bool *is_statement, const char **name)
{
	uint8_t kind = message_byte(message);

	*name = message_text(message);
	*is_statement = kind == 'S';
	TRY(message_end(message));
	if (kind != 'S' && kind != 'P')
		return error_new("08P01", "invalid subtype %u in a message of type '%c'", kind,
				 message->type);
	return NULL;
}

static struct error *on_describe(struct connection *connection, struct message *message)
{
	struct wire *wire = &connection->wire;
	struct sql_description description;
	bool is_statement;
	const char *name;

	TRY(refuse(connection, read_target(message, &is_statement, &name)));
	if (is_statement) {
		TRY(sql_describe_statement(connection->sql, name, &description));
		struct bytes *out = wire_begin(wire, 't');

		bytes_append_be16(out, (uint16_t)description.parameter_count);
		for (size_t i = 0; i < description.parameter_count; i++)
			bytes_append_be32(out, description.parameter_types[i]);
		wire_end(wire);
	} else {
		TRY(sql_describe_portal(connection->sql, name, &description));
	}
	if (description.returns_rows)
		reply_columns(connection, description.columns, description.column_count);
	else
		wire_put_empty(wire, 'n');
	return NULL;
}

static struct error *on_execute(struct connection *connection, struct message *message)
{
	const char *portal = arena_strdup(&connection->arena, message_text(message));
	int32_t row_limit = (int32_t)message_32(message);
	bool suspended = false;

	TRY(refuse(connection, message_end(message)));
	TRY(sql_execute(connection->sql, portal, (uint64_t)MAX(row_limit, 0), &suspended));
	if (suspended)
		wire_put_empty(&connection->wire, 's');
	return NULL;
}

static struct error *on_close(struct connection *connection, struct message *message)
{
	bool is_statement;
	const char *name;

	TRY(refuse(connection, read_target(message, &is_statement, &name)));
	if (is_statement)
		sql_close_statement(connection->sql, name);
	else
		sql_close_portal(connection->sql, name);
	wire_put_empty(&connection->wire, '3');
	return NULL;
}

static struct error *on_sync(struct connection *connection, struct message *message)
{
	struct error *error = refuse(connection, message_end(message));

	connection->skipping = false;
	return error_first(error, sql_sync(connection->sql));
}

static struct error *dispatch(struct connection *connection, struct message *message)
{
	switch (message->type) {
	case 'Q':
		return on_query(connection, message);
	case 'P':
		return on_parse(connection, message);
	case 'B':
		return on_bind(connection, message);
	case 'D':
		return on_describe(connection, message);
	case 'E':
		return on_execute(connection, message);
	case 'C':
		return on_close(connection, message);
	case 'S':
		return on_sync(connection, message);
	case 'H':
		session_set_active(&connection->session, false);
		return wire_flush(&connection->wire);
	case 'F':
		return refuse(connection, error_new("0A000", "fast-path calls are not supported"));
	default:
		connection->wire.broken = true;
		return error_new("08P01", "invalid frontend message type %u", message->type);
	}
}

/* COPY messages outside a COPY are the rest of one that failed. */
static bool is_ignored(const struct connection *connection, char type)
{
	if (type == 'd' || type == 'c' || type == 'f')
		return true;
	return connection->skipping && type != 'S';
}

/* Tells the client of an error, or returns the one that ends the connection. */
static struct error *report(struct connection *connection, struct error *error)
{
	if (task_pending_interrupt() >= INTERRUPT_HANGUP)
		return error_first(task_check_interrupt(), error);
	if (connection->wire.broken)
		return error;
	task_clear_interrupt();
	reply_error(connection, "ERROR", error);
	/* Internal errors, damage and failures of the system concern the operator too. */
	if (strncmp(error->sqlstate, "XX", 2) == 0 || strncmp(error->sqlstate, "58", 2) == 0 ||
	    error_is(error, "53100"))
		log_and_free(error, "session %u", connection->session.sid);
	else
		error_free(error);
	return NULL;
}

/* `error` is why the message could not be read, if it was too large. */
static struct error *answer(struct connection *connection, struct message *message,
			    struct error *error)
{
	bool ends_request = message->type == 'Q' || message->type == 'S' || message->type == 'F';

	if (is_ignored(connection, message->type)) {
		error_free(error);
		return NULL;
	}
	session_set_active(&connection->session, true);
	stat_add(STAT_USER_CALLS, 1);
	error = error ? refuse(connection, error) : dispatch(connection, message);
	if (!error)
		return ends_request ? reply_ready(connection)
				    : wire_flush_if_full(&connection->wire);
	TRY(report(connection, error));
	if (ends_request)
		return reply_ready(connection);
	connection->skipping = true;
	return wire_flush(&connection->wire);
}

struct error *answer_requests(struct connection *connection)
{
	for (;;) {
		struct message message;

		if (connection->arena.size > MIB)
			arena_destroy(&connection->arena);
		else
			arena_reset(&connection->arena);
		task_yield_if_long();
		struct error *error = wire_read(&connection->wire, true, &message);

		if (connection->wire.broken || message.type == 'X')
			return error;
		if (task_pending_interrupt() == INTERRUPT_TERMINATE)
			return error_first(task_check_interrupt(), error);
		error = answer(connection, &message, error);
		/* A cancel that ends the wait for a slow client between two messages has missed. */
		if (error && !error_is(error, "57014"))
			return error;
		error_free(error);
	}
}
