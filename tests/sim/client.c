#include "tests/sim/client.h"

#include <stdio.h>

#include "tests/sim/faults.h"
#include "tests/sim/network.h"
#include "tests/sim/rare.h"

#define CANCEL_REQUEST 80877102
#define HEADER_SIZE 5
#define LOST "08006"

static const struct wait patiently = {.event = WAIT_TIMER};

/* The sids that anybody has tried to kill. A late kill can hit the same sid of a later life. */
static struct bytes doomed_sids;

static bool is_doomed(const struct login *login)
{
	for (size_t at = 0; at < doomed_sids.size; at += sizeof(login->sid)) {
		if (load_be32(doomed_sids.data + at) == login->sid)
			return true;
	}
	return false;
}

/* A transaction whose failed statement cannot be undone for an I/O error is rolled back whole. */
bool login_keeps_locks(const struct login *login)
{
	return !login->has_ended && login->life->state == MEMBER_OPEN &&
	       !login->life->had_io_errors && !is_doomed(login);
}

struct client client_elsewhere(const struct client *client)
{
	return (struct client){.number = client->number,
			       .home = draw_member(cluster.all & ~instance_bit(client->instance))};
}

void client_disconnect(struct client *client)
{
	if (client->login)
		client->login->has_ended = true;
	socket_close(client->socket);
	client->socket = NULL;
	client->input.size = 0;
}

static void lose_connection(struct client *client)
{
	text_copy(client->sqlstate, sizeof(client->sqlstate), LOST);
	client_disconnect(client);
}

static bool succeeded(struct error *error)
{
	bool success = !error;

	error_free(error);
	return success;
}

/* `type` is 0 for a first packet, which has none. */
static bool send_message(struct socket *socket, char type, struct slice body)
{
	struct bytes message = {0};

	if (type)
		bytes_append_byte(&message, type);
	bytes_append_be32(&message, body.size + sizeof(uint32_t));
	bytes_append(&message, body.data, body.size);
	bool sent = succeeded(socket_write(socket, message.data, message.size, &patiently));
	bytes_destroy(&message);
	return sent;
}

static size_t first_message_size(const struct bytes *input)
{
	return input->size < HEADER_SIZE ? HEADER_SIZE : 1 + load_be32(input->data + 1);
}

static struct error *fill_input(struct client *client, nanoseconds deadline)
{
	struct wait wait = {.event = WAIT_TIMER, .deadline = deadline};
	size_t size;

	while (client->input.size < first_message_size(&client->input)) {
		TRY(socket_read(client->socket, bytes_reserve(&client->input, 8 * KIB), 8 * KIB,
				&size, &wait));
		if (size == 0)
			return error_new(LOST, "the connection has ended");
		client->input.size += size;
	}
	return NULL;
}

static bool is_listed(const char *list, const char *sqlstate)
{
	return list && strstr(list, sqlstate);
}

static bool is_accounted_for(const struct client *client, const char *sqlstate, const char *message)
{
	bool is_going = client->life->state != MEMBER_OPEN;

	return is_listed("40P01", sqlstate) || is_listed(client->tolerated, sqlstate) ||
	       (is_going && is_listed("57P01 57P03", sqlstate)) ||
	       (is_doomed(client->login) && is_listed("57P01", sqlstate)) ||
	       (cluster.is_undo_short &&
		(is_listed("72000", sqlstate) ||
		 (is_listed("53100", sqlstate) && strstr(message, "rollback segment")))) ||
	       (fault_count(FAULT_CANCEL) && is_listed("57014", sqlstate)) ||
	       (cluster.was_full && is_listed("53100", sqlstate)) ||
	       /* A statement that cannot be undone takes its transaction with it. */
	       (client->life->had_io_errors && is_listed("58030 25P02", sqlstate));
}

static void take_error(struct client *client, const char *fields, const char *statement)
{
	const char *message = "", *detail = "";

	for (; *fields; fields += strlen(fields) + 1) {
		if (*fields == 'C')
			text_copy(client->sqlstate, sizeof(client->sqlstate), fields + 1);
		message = *fields == 'M' ? fields + 1 : message;
		detail = *fields == 'D' ? fields + 1 : detail;
	}
	TRACE("client %u gets %s: %s", client->number, client->sqlstate, message);
	client->detail = arena_strndup(&client->arena, detail, strlen(detail));
	if (client_failed_with(client, "72000") && strstr(detail, "was overwritten"))
		rare_note(strstr(detail, "transaction slot") ? RARE_SLOT_TOO_OLD
							     : RARE_UNDO_TOO_OLD);
	REQUIRE(is_accounted_for(client, client->sqlstate, message),
		"%sinstance %u answered \"%.100s\" with %s: %s. %s",
		client_failed_with(client, "XX001") && strstr(detail, "checksum") ? "invariant 11: "
										  : "",
		client->instance, statement, client->sqlstate, message, detail);
}

static void take_row(struct client *client, const uint8_t *body)
{
	size_t used = client->row_count * client->column_count;

	client->column_count = load_be16(body);
	if (__builtin_popcountll(client->row_count) <= 1)
		client->cells = arena_grow(&client->arena, client->cells, used * sizeof(char *),
					   2 * (used + client->column_count) * sizeof(char *));
	body += sizeof(uint16_t);
	for (size_t column = 0; column < client->column_count; column++) {
		int32_t size = (int32_t)load_be32(body);

		body += sizeof(size);
		client->cells[used + column] =
			size < 0 ? NULL : arena_strndup(&client->arena, (const char *)body, size);
		body += MAX(size, 0);
	}
	client->row_count++;
}

/* Returns true at ReadyForQuery. */
static bool take_message(struct client *client, const char *statement)
{
	const uint8_t *body = client->input.data + HEADER_SIZE;
	char type = (char)client->input.data[0];

	if (type == 'T')
		client->row_count = 0;
	else if (type == 'D')
		take_row(client, body);
	else if (type == 'C')
		text_copy(client->tag, sizeof(client->tag), (const char *)body);
	else if (type == 'E')
		take_error(client, (const char *)body, statement);
	else if (type == 'K') {
		memcpy(client->cancel_key, body, sizeof(client->cancel_key));
		client->login->sid = load_be32(body);
	}
	bytes_consume(&client->input, first_message_size(&client->input));
	return type == 'Z';
}

static void send_cancel(const struct client *client)
{
	uint8_t request[sizeof(uint32_t) + sizeof(client->cancel_key)];
	struct socket *socket;

	TRACE("fault: client %u cancels", client->number);
	store_be32(request, CANCEL_REQUEST);
	memcpy(request + sizeof(uint32_t), client->cancel_key, sizeof(client->cancel_key));
	if (!succeeded(net_connect(node_address(client->instance).host, CLIENT_PORT, 0, &socket)))
		return;
	send_message(socket, 0, slice_of(request, sizeof(request)));
	socket_close(socket);
}

static void try_to_connect(struct client *client);

static bool run_kill(struct client *killer, uint32_t sid)
{
	if (one_in(2))
		return client_run(killer, "SELECT pg_terminate_backend(%u)", sid) &&
		       client_text(killer, 0, 0)[0] == 't';
	return client_run(killer, "SELECT serial# FROM gv$session WHERE sid = %u", sid) &&
	       killer->row_count == 1 &&
	       client_run(killer, "ALTER SYSTEM KILL SESSION '%u,%s'", sid,
			  client_text(killer, 0, 0));
}

static void kill_session(const struct client *victim)
{
	struct client killer = client_elsewhere(victim);
	struct login *login = victim->login;

	TRACE("fault: session %u of client %u is killed", login->sid, victim->number);
	killer.is_killer = true;
	killer.tolerated = "57P03 42704";
	try_to_connect(&killer);
	if (!killer.socket)
		return;
	bytes_append_be32(&doomed_sids, login->sid);
	login->was_killed = run_kill(&killer, login->sid);
	if (login->was_killed && killer.instance != victim->instance)
		rare_note(RARE_SESSION_KILLED);
	client_disconnect(&killer);
}

static bool is_answered_soon(struct client *client)
{
	return succeeded(fill_input(
		client, deadline_after(draw_scaled(10 * MICROSECOND, 20 * MILLISECOND))));
}

/* Perhaps somebody loses patience in the middle of a statement. Returns false if it hung up. */
static bool misbehave(struct client *client)
{
	if (fault_strikes(FAULT_CANCEL, 30)) {
		if (!is_answered_soon(client))
			send_cancel(client);
	} else if (client->home && !client->never_hangs_up && fault_strikes(FAULT_HANGUP, 60)) {
		if (is_answered_soon(client))
			return true;
		TRACE("fault: client %u hangs up", client->number);
		return false;
	} else if (!client->is_killer && fault_strikes(FAULT_KILL_SESSION, 100)) {
		is_answered_soon(client);
		kill_session(client);
	}
	return true;
}

static bool exchange(struct client *client, char type, struct slice body, const char *statement)
{
	bool was_killed = client->socket && client->login->was_killed;

	arena_reset(&client->arena);
	client->detail = "";
	client->cells = NULL;
	client->row_count = 0;
	client->sqlstate[0] = client->tag[0] = '\0';
	if (!client->socket || !send_message(client->socket, type, body) ||
	    (type && !misbehave(client))) {
		lose_connection(client);
		return false;
	}
	do {
		if (!succeeded(fill_input(client, 0))) {
			REQUIRE(client->life->state != MEMBER_OPEN || client->sqlstate[0] ||
					is_doomed(client->login),
				"instance %u dropped a client without a word", client->instance);
			lose_connection(client);
			return false;
		}
	} while (!take_message(client, statement));
	REQUIRE(!was_killed, "session %u was killed, and still answers", client->login->sid);
	return client->sqlstate[0] == '\0';
}

static void try_to_connect(struct client *client)
{
	static const char login[] = "\0\3\0\0user\0admin\0database\0paraserv\0";
	instance_set open = members_in(MEMBER_OPEN);

	client->instance = instance_set_has(open, client->home) ? client->home : draw_member(open);
	if (!client->instance)
		return;
	client->life = cluster.lives[client->instance];
	client->login = NEW(struct login);
	client->login->life = client->life;
	if (succeeded(net_connect(node_address(client->instance).host, CLIENT_PORT, 0,
				  &client->socket)) &&
	    !exchange(client, 0, slice_of(login, sizeof(login)), "a login"))
		client_disconnect(client);
}

void client_connect(struct client *client)
{
	while (!client->socket) {
		try_to_connect(client);
		if (!client->socket)
			task_sleep(draw_scaled(10 * MILLISECOND, 100 * MILLISECOND));
	}
}

static bool run_text(struct client *client, struct bytes *text)
{
	const char *statement = bytes_text(text);

	TRACE("client %u > %u: %.150s", client->number, client->instance, statement);
	bool success = exchange(client, 'Q', slice_of(statement, text->size + 1), statement);
	TRACE("client %u < %u: %s", client->number, client->instance,
	      success ? client->tag : client->sqlstate);
	return success;
}

bool client_run(struct client *client, const char *format, ...)
{
	struct bytes text = {0};
	va_list arguments;

	va_start(arguments, format);
	bytes_vprintf(&text, format, arguments);
	va_end(arguments);
	bool success = run_text(client, &text);
	bytes_destroy(&text);
	return success;
}

void client_insist(struct client *client, const char *format, ...)
{
	struct bytes text = {0};
	va_list arguments;

	va_start(arguments, format);
	bytes_vprintf(&text, format, arguments);
	va_end(arguments);
	for (client_connect(client); !run_text(client, &text); client_connect(client))
		task_sleep(draw_scaled(MILLISECOND, 100 * MILLISECOND));
	bytes_destroy(&text);
}

bool client_failed_with(const struct client *client, const char *sqlstate)
{
	return strcmp(client->sqlstate, sqlstate) == 0;
}

const char *client_text(const struct client *client, size_t row, size_t column)
{
	REQUIRE(row < client->row_count && column < client->column_count &&
			client->cells[row * client->column_count + column],
		"client %u has no value in row %zu, column %zu of its %zu rows", client->number,
		row, column, client->row_count);
	return client->cells[row * client->column_count + column];
}

int64_t client_integer(const struct client *client, size_t row, size_t column)
{
	return strtoll(client_text(client, row, column), NULL, 10);
}

int64_t client_affected(const struct client *client)
{
	const char *space = strrchr(client->tag, ' ');

	return space ? strtoll(space, NULL, 10) : -1;
}

enum outcome client_commit(struct client *client)
{
	if (!client->socket)
		return OUTCOME_ROLLED_BACK;
	if (client_run(client, "COMMIT"))
		return strcmp(client->tag, "COMMIT") == 0 ? OUTCOME_COMMITTED : OUTCOME_ROLLED_BACK;
	bool is_certain = is_listed("40001 40P01 57014", client->sqlstate);
	client_disconnect(client);
	return is_certain ? OUTCOME_ROLLED_BACK : OUTCOME_UNKNOWN;
}

enum outcome client_roll_back(struct client *client)
{
	if (client->socket && !client_run(client, "ROLLBACK"))
		client_disconnect(client);
	return OUTCOME_ROLLED_BACK;
}

static struct {
	struct latch latch;
	struct wait_queue thinkers;
	nanoseconds until;
} rush;

void clients_rush(nanoseconds span)
{
	rush.until = MAX(rush.until, world.now + span);
	wake_all(&rush.thinkers);
}

void client_think(nanoseconds span)
{
	if (world.now < rush.until)
		return;
	latch_acquire(&rush.latch);
	wait_for(&rush.thinkers, &rush.latch,
		 &(struct wait){.event = WAIT_TIMER, .deadline = deadline_after(span)});
	latch_release(&rush.latch);
}
