/* The start of a connection: negotiation, the start-up packet, admission and first settings. */
#include <ctype.h>
#include <strings.h>

#include "common/runtime.h"
#include "node/protocol/connection.h"

#define PROTOCOL_MAJOR 3
#define CANCEL_REQUEST 80877102
#define SSL_REQUEST 80877103
#define GSS_REQUEST 80877104
#define PROTOCOL_OPTION "_pq_."

/* The names and values of a start-up packet. Read them from a copy, with next_setting(). */
typedef struct message settings_list;

static bool next_setting(settings_list *settings, const char **name, const char **value)
{
	*name = message_text(settings);
	if (**name == '\0')
		return false;
	*value = message_text(settings);
	return true;
}

static const char *find_setting(settings_list settings, const char *wanted)
{
	const char *name, *value, *found = "";

	while (next_setting(&settings, &name, &value))
		if (strcmp(name, wanted) == 0)
			found = value;
	return found;
}

static bool is_protocol_option(const char *name)
{
	return strncmp(name, PROTOCOL_OPTION, strlen(PROTOCOL_OPTION)) == 0;
}

/* Reads packets until one is no request for encryption. Each kind may be requested once. */
static struct error *negotiate(struct connection *connection, struct message *packet,
			       uint32_t *code)
{
	struct wire *wire = &connection->wire;
	const struct tls_identity *identity = connection->service->access.identity;
	bool asked_ssl = false, asked_gss = false;

	for (;;) {
		TRY(wire_read_startup(wire, packet));
		*code = message_32(packet);
		if (*code == SSL_REQUEST && !asked_ssl)
			asked_ssl = true;
		else if (*code == GSS_REQUEST && !asked_gss)
			asked_gss = true;
		else
			return NULL;
		TRY(message_end(packet));
		bool encrypts = *code == SSL_REQUEST && identity;

		/* Bytes sent ahead of the handshake would pass for encrypted ones. */
		if (encrypts && wire_has_unread_input(wire))
			return error_new("08P01", "received unencrypted data after SSL request");
		bytes_append_byte(&wire->output, encrypts ? 'S' : 'N');
		TRY(wire_flush(wire));
		if (encrypts)
			wire->tls = tls_create(identity);
	}
}

/* The client gets no answer, so that it cannot tell a right key from a wrong one. */
static struct error *cancel(struct connection *connection, struct message *packet)
{
	uint32_t sid = message_32(packet);
	uint32_t key = message_32(packet);

	TRY(message_end(packet));
	sessions_cancel_with_key(connection->service->sessions, sid, key);
	return NULL;
}

/* Checks the packet's layout, and tells a newer client which of its wishes are unknown here. */
static struct error *agree_on_version(struct wire *wire, uint32_t version, settings_list settings)
{
	settings_list counted = settings;
	const char *name, *value;
	uint32_t unknown = 0;

	if (version >> 16 != PROTOCOL_MAJOR)
		return error_new("0A000",
				 "unsupported frontend protocol %u.%u: server supports 3.0",
				 version >> 16, version & 0xffff);
	while (next_setting(&counted, &name, &value))
		unknown += is_protocol_option(name);
	TRY(message_end(&counted));
	if (unknown == 0 && (version & 0xffff) == 0)
		return NULL;

	struct bytes *out = wire_begin(wire, 'v');

	bytes_append_be32(out, PROTOCOL_MAJOR << 16);
	bytes_append_be32(out, unknown);
	while (next_setting(&settings, &name, &value))
		if (is_protocol_option(name))
			put_string(out, name);
	wire_end(wire);
	return NULL;
}

/* Splits off the next word of `options`, in place. A backslash protects the next character. */
static char *next_word(char **cursor)
{
	char *from = *cursor;

	while (isspace((unsigned char)*from))
		from++;
	if (*from == '\0')
		return NULL;
	char *word = from, *to = from;

	for (; *from && !isspace((unsigned char)*from); from++) {
		if (*from == '\\' && from[1])
			from++;
		*to++ = *from;
	}
	*cursor = *from ? from + 1 : from;
	*to = '\0';
	return word;
}

typedef struct error *setting_handler(struct connection *connection, const char *name,
				      const char *value);

/* `options` is a server's command line, of which "-c name=value" and "--name=value" make sense. */
static struct error *visit_options(struct connection *connection, const char *options,
				   setting_handler *handle)
{
	char *cursor = arena_strdup(&connection->arena, options);

	for (char *word; (word = next_word(&cursor));) {
		char *name = NULL;

		if (strcmp(word, "-c") == 0)
			name = next_word(&cursor);
		else if (strncmp(word, "-c", 2) == 0 || strncmp(word, "--", 2) == 0)
			name = word + 2;
		char *equals = name ? strchr(name, '=') : NULL;

		if (!equals)
			return error_hint(error_new("42601", "invalid connection option \"%s\"",
						    name ? name : word),
					  "Write -c name=value.");
		*equals = '\0';
		for (char *dash = name; (dash = strchr(dash, '-'));)
			*dash = '_';
		TRY(handle(connection, name, equals + 1));
	}
	return NULL;
}

static bool is_off(const char *value)
{
	return !strcasecmp(value, "false") || !strcasecmp(value, "off") ||
	       !strcasecmp(value, "no") || !strcmp(value, "0");
}

static struct error *visit_settings(struct connection *connection, setting_handler *handle)
{
	settings_list settings = connection->settings;
	const char *name, *value;

	TRY(visit_options(connection, find_setting(settings, "options"), handle));
	while (next_setting(&settings, &name, &value)) {
		if (strcmp(name, "replication") == 0) {
			if (!is_off(value))
				return error_new("0A000",
						 "replication connections are not supported");
		} else if (strcmp(name, "user") != 0 && strcmp(name, "database") != 0 &&
			   strcmp(name, "options") != 0 && !is_protocol_option(name)) {
			TRY(handle(connection, name, value));
		}
	}
	return NULL;
}

static struct error *note_server(struct connection *connection, const char *name, const char *value)
{
	if (strcasecmp(name, "server") == 0)
		connection->wants_dedicated = strcasecmp(value, "dedicated") == 0;
	return NULL;
}

static struct error *configure(struct connection *connection, const char *name, const char *value)
{
	return sql_session_configure(connection->sql, name, value);
}

static struct error *admit(struct connection *connection)
{
	const char *user = find_setting(connection->settings, "user");

	if (*user == '\0')
		return error_new("28000", "no user name specified in startup packet");
	if (!atomic_load(&connection->service->open))
		return error_new("57P03", "instance %u is not open", current_instance());
	TRY(authenticate(connection, user));
	TRY(visit_settings(connection, note_server));
	connection->is_authenticated = true;
	return NULL;
}

static struct error *open_session(struct connection *connection, settings_list settings)
{
	const struct service *service = connection->service;
	struct wire *wire = &connection->wire;
	const char *user = find_setting(settings, "user");
	const char *database = find_setting(settings, "database");
	struct sql_session *opened = NULL;

	TRY(session_enter(service->sessions, &connection->session, user, &wire->socket->peer,
			  &connection->client));

	struct sql_login identity = {
		.sid = connection->session.sid,
		.user = user,
		.database = *database ? database : user,
		.client = &connection->client,
	};

	TRY(sql_session_open(service->sql, &identity, &opened));
	connection->sql = opened;
	session_attach(&connection->session, opened);
	return visit_settings(connection, configure);
}

struct error *connection_login(struct connection *connection)
{
	struct wire *wire = &connection->wire;
	struct message packet;
	uint32_t code;

	wire->deadline = deadline_after(current_parameters()->login_timeout * SECOND);
	TRY(negotiate(connection, &packet, &code));
	if (code == CANCEL_REQUEST)
		return cancel(connection, &packet);

	/* The next read would overwrite the packet. */
	struct slice rest = message_rest(&packet);
	const char *copy = arena_strndup(&connection->arena, (const char *)rest.data, rest.size);
	settings_list settings = {.next = (const uint8_t *)copy,
				  .end = (const uint8_t *)copy + rest.size};

	TRY(agree_on_version(wire, code, settings));
	connection->settings = settings;
	return admit(connection);
}

struct error *connection_open(struct connection *connection)
{
	struct wire *wire = &connection->wire;

	TRY(open_session(connection, connection->settings));
	wire->deadline = 0;

	TRY(sql_session_report_settings(connection->sql));
	struct bytes *out = wire_begin(wire, 'K');

	bytes_append_be32(out, connection->session.sid);
	bytes_append_be32(out, connection->session.cancel_key);
	wire_end(wire);
	return reply_ready(connection);
}
