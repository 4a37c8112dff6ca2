/* The messages by which a client proves who it is. */
#include "node/protocol/connection.h"

#define NO_INITIAL_RESPONSE UINT32_MAX

enum authentication_code {
	AUTHENTICATION_OK = 0,
	AUTHENTICATION_SASL = 10,
	AUTHENTICATION_SASL_CONTINUE = 11,
	AUTHENTICATION_SASL_FINAL = 12,
};

static void put_authentication(struct wire *wire, enum authentication_code code, struct slice data)
{
	struct bytes *out = wire_begin(wire, 'R');

	bytes_append_be32(out, code);
	bytes_append(out, data.data, data.size);
	wire_end(wire);
}

/* Sends `text`, and empties it. */
static struct error *ask(struct wire *wire, enum authentication_code code, struct bytes *text,
			 struct message *answer)
{
	put_authentication(wire, code, bytes_slice(text));
	text->size = 0;
	TRY(wire_flush(wire));
	TRY(wire_read(wire, true, answer));
	/* psql hangs up here to ask its user for the password. */
	if (answer->type == 'X')
		return error_new("08006", "the client gave up");
	if (answer->type != 'p')
		return error_new("08P01", "expected a SASL response, got a message of type '%c'",
				 answer->type);
	return NULL;
}

static struct error *as_text(struct arena *arena, struct slice data, const char **text)
{
	if (data.size == 0 || memchr(data.data, 0, data.size))
		return error_new("08P01", "malformed SCRAM message");
	*text = arena_strndup(arena, (const char *)data.data, data.size);
	return NULL;
}

static struct error *exchange(struct connection *connection, struct scram *scram,
			      struct bytes *text, bool *proven)
{
	struct wire *wire = &connection->wire;
	bool can_bind = scram->channel.size > 0;
	struct message answer;
	const char *said = "";

	if (can_bind)
		put_string(text, SCRAM_BOUND_MECHANISM);
	put_string(text, SCRAM_MECHANISM);
	put_string(text, "");
	TRY(ask(wire, AUTHENTICATION_SASL, text, &answer));
	const char *mechanism = message_text(&answer);
	uint32_t length = message_32(&answer);
	struct slice first = message_bytes(&answer, length == NO_INITIAL_RESPONSE ? 0 : length);

	TRY(message_end(&answer));
	scram->bound = can_bind && strcmp(mechanism, SCRAM_BOUND_MECHANISM) == 0;
	if (!scram->bound && strcmp(mechanism, SCRAM_MECHANISM) != 0)
		return error_new("08P01", "the client chose a SASL mechanism that was not offered");
	if (length == NO_INITIAL_RESPONSE) {
		TRY(ask(wire, AUTHENTICATION_SASL_CONTINUE, text, &answer));
		first = message_rest(&answer);
	}
	TRY(as_text(&connection->arena, first, &said));
	TRY(scram_challenge(scram, said, text));

	TRY(ask(wire, AUTHENTICATION_SASL_CONTINUE, text, &answer));
	TRY(as_text(&connection->arena, message_rest(&answer), &said));
	TRY(scram_verify(scram, said, text, proven));
	if (*proven)
		put_authentication(wire, AUTHENTICATION_SASL_FINAL, bytes_slice(text));
	return NULL;
}

/* A password that SQL has set overrides the password file's. */
static struct error *find_verifier(const struct service *service, const char *user,
				   struct verifier *verifier)
{
	char *stored;

	TRY(sql_find_verifier(service->sql, user, &stored));
	if (!stored)
		access_find_verifier(&service->access, user, verifier);
	else if (!verifier_parse(stored, verifier))
		verifier_make_decoy(user, service->access.decoy_secret, verifier);
	free(stored);
	return NULL;
}

static struct error *check_password(struct connection *connection, const char *user)
{
	const struct access *access = &connection->service->access;
	struct scram scram = {0};
	struct bytes text = {0};
	bool proven = false;

	TRY(find_verifier(connection->service, user, &scram.verifier));
	random_bytes(scram.server_nonce, sizeof(scram.server_nonce));
	if (connection->wire.tls)
		scram.channel = tls_identity_channel(access->identity);
	struct error *error = exchange(connection, &scram, &text, &proven);

	scram_destroy(&scram);
	bytes_destroy(&text);
	if (!error && !proven)
		error = error_new("28P01", "password authentication failed for user \"%s\"", user);
	return error;
}

struct error *authenticate(struct connection *connection, const char *user)
{
	const struct access *access = &connection->service->access;
	const char *host = connection->wire.socket->peer.host;

	if (access->needs_tls && !connection->wire.tls)
		return error_hint(
			error_new("28000", "this server admits only encrypted connections"),
			"Connect with sslmode=require.");
	if (access->needs_password)
		TRY(check_password(connection, user));
	else if (!networks_contain(&access->trusted, host))
		return error_hint(error_new("28000", "connections from %s are not trusted", host),
				  "The parameter trust_from lists the addresses that are.");
	put_authentication(&connection->wire, AUTHENTICATION_OK, slice_of(NULL, 0));
	return NULL;
}
