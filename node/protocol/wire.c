#include "node/protocol/wire.h"

#include "common/runtime.h"
#include "common/statistics.h"

#define LENGTH_SIZE 4
#define HEADER_SIZE (1 + LENGTH_SIZE)
#define READ_SIZE (16 * KIB)
#define FULL_OUTPUT (64 * KIB)
/* A buffer that one large message blew up beyond this is given back. */
#define KEPT_CAPACITY (512 * KIB)
/* PostgreSQL's bounds: on messages that carry no SQL and no data, and on any message. */
#define SMALL_MESSAGE_MAX 10000
#define MESSAGE_MAX GIB

void wire_destroy(struct wire *wire)
{
	bytes_destroy(&wire->input);
	bytes_destroy(&wire->output);
	bytes_destroy(&wire->sealed);
	tls_destroy(wire->tls);
}

static struct error *break_wire(struct wire *wire, struct error *error)
{
	wire->broken = true;
	return error;
}

static bool is_cancel(const struct error *error)
{
	return error_is(error, "57014");
}

/* Receiving */

static size_t unread(const struct wire *wire)
{
	return wire->input.size - wire->consumed;
}

bool wire_has_unread_input(const struct wire *wire)
{
	return unread(wire) > 0;
}

static void drop_consumed(struct wire *wire)
{
	if (unread(wire) == 0 && wire->input.capacity > KEPT_CAPACITY)
		bytes_destroy(&wire->input);
	else if (wire->consumed > 0)
		bytes_consume(&wire->input, wire->consumed);
	wire->consumed = 0;
}

/* TLS has copied `received` before it writes to the input, in whose spare room that lies. */
static struct error *unseal(struct wire *wire, struct slice received)
{
	struct error *error = tls_unseal(wire->tls, received, &wire->input, &wire->sealed);

	if (error)
		return break_wire(wire, error);
	return wire->sealed.size > 0 ? wire_flush(wire) : NULL;
}

/* One read. The buffer grows with what has arrived, never with what a header announces. */
static struct error *receive(struct wire *wire, bool idle)
{
	struct wait wait = {
		.event = idle ? WAIT_CLIENT_READ : WAIT_CLIENT_MORE_DATA,
		.deadline = wire->deadline,
		.interruptible = true,
	};
	size_t size = 0;

	drop_consumed(wire);
	uint8_t *room = bytes_reserve(&wire->input, READ_SIZE);
	struct error *error = socket_read(wire->socket, room,
					  wire->input.capacity - wire->input.size, &size, &wait);

	if (idle)
		task_clear_interrupt();
	if (is_cancel(error)) {
		if (!idle)
			return error;
		error_free(error);
		return NULL;
	}
	if (error)
		return break_wire(wire, error);
	if (size == 0)
		return break_wire(wire, error_new("08006", "the client closed the connection"));
	stat_add(STAT_BYTES_RECEIVED, (int64_t)size);
	if (wire->tls)
		return unseal(wire, slice_of(room, size));
	wire->input.size += size;
	return NULL;
}

static struct error *fill(struct wire *wire, bool idle, size_t wanted)
{
	while (unread(wire) < wanted)
		TRY(receive(wire, idle));
	return NULL;
}

static struct error *skip_oversized(struct wire *wire, bool idle)
{
	while (wire->to_skip > 0) {
		TRY(fill(wire, idle, 1));
		size_t size = MIN(wire->to_skip, unread(wire));

		wire->consumed += size;
		wire->to_skip -= size;
		task_yield_if_long();
	}
	return NULL;
}

static struct error *take(struct wire *wire, bool idle, size_t header, size_t size,
			  struct message *message)
{
	TRY(fill(wire, idle, header + size));
	message->next = wire->input.data + wire->consumed + header;
	message->end = message->next + size;
	wire->consumed += header + size;
	return NULL;
}

struct error *wire_read_startup(struct wire *wire, struct message *message)
{
	*message = (struct message){0};
	TRY(fill(wire, true, LENGTH_SIZE));
	uint32_t length = load_be32(wire->input.data + wire->consumed);

	if (length < 2 * LENGTH_SIZE || length > SMALL_MESSAGE_MAX)
		return break_wire(wire, error_new("08P01", "invalid length of startup packet"));
	return take(wire, true, LENGTH_SIZE, length - LENGTH_SIZE, message);
}

static struct error *check_header(char type, uint32_t length)
{
	bool may_be_large = type != 0 && strchr("QPBFd", type);

	if (!may_be_large && (type == 0 || !strchr("CDEHSXcfp", type)))
		return error_new("08P01", "invalid frontend message type %u", (uint8_t)type);
	if (length < LENGTH_SIZE || length > (may_be_large ? MESSAGE_MAX : SMALL_MESSAGE_MAX))
		return error_new("08P01", "invalid length %u of a message of type '%c'", length,
				 type);
	return NULL;
}

struct error *wire_read(struct wire *wire, bool idle, struct message *message)
{
	*message = (struct message){0};
	TRY(skip_oversized(wire, idle));
	TRY(fill(wire, idle, HEADER_SIZE));
	const uint8_t *header = wire->input.data + wire->consumed;
	uint32_t length = load_be32(header + 1);
	struct error *error = check_header((char)header[0], length);

	if (error)
		return break_wire(wire, error);
	message->type = (char)header[0];

	/* Only a login has a deadline, and a stranger gets no large buffer. */
	uint64_t limit =
		wire->deadline ? SMALL_MESSAGE_MAX : current_parameters()->max_message_size;

	if (length > limit) {
		wire->to_skip = 1 + (size_t)length;
		error = error_new("54000", "a message of %u bytes is too large", length);
		return error_hint(error, "Send less at once, or raise max_message_size.");
	}
	return take(wire, idle, HEADER_SIZE, length - LENGTH_SIZE, message);
}

/* Taking a message apart */

struct slice message_bytes(struct message *message, size_t size)
{
	if (size > (size_t)(message->end - message->next)) {
		message->malformed = true;
		message->next = message->end;
		return slice_of(NULL, 0);
	}
	message->next += size;
	return slice_of(message->next - size, size);
}

struct slice message_rest(struct message *message)
{
	return message_bytes(message, (size_t)(message->end - message->next));
}

uint8_t message_byte(struct message *message)
{
	const uint8_t *data = message_bytes(message, 1).data;

	return data ? *data : 0;
}

uint16_t message_16(struct message *message)
{
	const uint8_t *data = message_bytes(message, sizeof(uint16_t)).data;

	return data ? load_be16(data) : 0;
}

uint32_t message_32(struct message *message)
{
	const uint8_t *data = message_bytes(message, sizeof(uint32_t)).data;

	return data ? load_be32(data) : 0;
}

const char *message_text(struct message *message)
{
	size_t length =
		strnlen((const char *)message->next, (size_t)(message->end - message->next));
	const uint8_t *data = message_bytes(message, length + 1).data;

	return data ? (const char *)data : "";
}

struct error *message_end(const struct message *message)
{
	if (!message->malformed && message->next == message->end)
		return NULL;
	if (message->type == 0)
		return error_new("08P01", "invalid startup packet layout");
	return error_new("08P01", "invalid format of a message of type '%c'", message->type);
}

/* Sending */

struct bytes *wire_begin(struct wire *wire, char type)
{
	wire->open_message = wire->output.size + 1;
	*bytes_extend(&wire->output, HEADER_SIZE) = (uint8_t)type;
	return &wire->output;
}

void wire_end(struct wire *wire)
{
	store_be32(wire->output.data + wire->open_message,
		   (uint32_t)(wire->output.size - wire->open_message));
}

void wire_put_empty(struct wire *wire, char type)
{
	wire_begin(wire, type);
	wire_end(wire);
}

void put_string(struct bytes *bytes, const char *text)
{
	bytes_append(bytes, text, strlen(text) + 1);
}

enum patience {
	NEVER_WAIT,
	UNTIL_CANCELLED,
	UNTIL_SENT,
};

static struct error *write_from(struct wire *wire, struct slice data, enum patience patience,
				size_t *sent)
{
	struct wait wait = {
		.event = WAIT_CLIENT_WRITE, .deadline = wire->deadline, .interruptible = true};

	while (*sent < data.size) {
		size_t written = 0;

		TRY(socket_try_write(wire->socket, data.data + *sent, data.size - *sent, &written));
		*sent += written;
		if (*sent == data.size || patience == NEVER_WAIT)
			break;
		struct error *error = socket_wait_writable(wire->socket, &wait);

		if (is_cancel(error) && patience == UNTIL_SENT) {
			task_clear_interrupt();
			error_free(error);
		} else if (error) {
			return error;
		}
	}
	return NULL;
}

static void drop_sent(struct bytes *buffer, size_t sent)
{
	if (sent == buffer->size && buffer->capacity > KEPT_CAPACITY)
		bytes_destroy(buffer);
	else if (sent > 0)
		bytes_consume(buffer, sent);
}

static struct error *send_output(struct wire *wire, enum patience patience)
{
	struct bytes *ready = wire->tls ? &wire->sealed : &wire->output;
	struct error *error = NULL;
	size_t sent = 0;

	if (wire->tls) {
		error = tls_seal(wire->tls, bytes_slice(&wire->output), &wire->sealed);
		drop_sent(&wire->output, wire->output.size);
	}
	error = error_first(error, write_from(wire, bytes_slice(ready), patience, &sent));
	stat_add(STAT_BYTES_SENT, (int64_t)sent);
	drop_sent(ready, sent);
	return error && !is_cancel(error) ? break_wire(wire, error) : error;
}

struct error *wire_flush(struct wire *wire)
{
	return send_output(wire, UNTIL_SENT);
}

struct error *wire_flush_if_full(struct wire *wire)
{
	if (wire->output.size + wire->sealed.size < FULL_OUTPUT)
		return NULL;
	return send_output(wire, UNTIL_CANCELLED);
}

void wire_offer(struct wire *wire)
{
	/* A failure has broken the wire, and the next read or flush reports it. */
	error_free(send_output(wire, NEVER_WAIT));
}
