/*
 * The framing of the PostgreSQL protocol, version 3.0: buffered messages in and out of a socket.
 * A wire belongs to one task.
 *
 * Once the socket has failed or the framing is lost, the wire is `broken`: the connection must end.
 * Any other error, such as a cancel during a wait, leaves the wire whole.
 */
#pragma once

#include "common/bytes.h"
#include "common/net.h"
#include "node/protocol/tls.h"

#define NULL_LENGTH UINT32_MAX /* in place of the length of a value */

struct wire {
	struct socket *socket;
	struct tls *tls;      /* NULL unless encrypted. The wire owns it */
	nanoseconds deadline; /* for every wait; 0 for none */
	bool broken;

	struct bytes input;
	size_t consumed; /* of `input` */
	size_t to_skip;	 /* what is still to come of a message that was too large */

	struct bytes output;
	struct bytes sealed; /* with TLS: output that is encrypted, and not yet sent */
	size_t open_message; /* where the length of the message being built goes */
};

/* A received message. Reading past its end gives zeroes and marks it, for message_end(). */
struct message {
	char type; /* 0 for a start-up packet */
	const uint8_t *next;
	const uint8_t *end;
	bool malformed;
};

void wire_destroy(struct wire *wire);

/*
 * These wait. The message is valid until the next read. One above `max_message_size` gives 54000
 * with the type set, and its contents are dropped. While `idle`, there is nothing to cancel, so a
 * cancel request is forgotten.
 */
MUST_USE struct error *wire_read_startup(struct wire *wire, struct message *message);
MUST_USE struct error *wire_read(struct wire *wire, bool idle, struct message *message);
bool wire_has_unread_input(const struct wire *wire);

uint8_t message_byte(struct message *message);
uint16_t message_16(struct message *message);
uint32_t message_32(struct message *message);
const char *message_text(struct message *message);
struct slice message_bytes(struct message *message, size_t size);
struct slice message_rest(struct message *message);
/* 08P01 unless exactly all of it was read. */
MUST_USE struct error *message_end(const struct message *message);

/* Starts a message, whose contents the caller appends to the returned buffer. Neither waits. */
struct bytes *wire_begin(struct wire *wire, char type);
void wire_end(struct wire *wire);
void wire_put_empty(struct wire *wire, char type);
/* With its terminator. */
void put_string(struct bytes *bytes, const char *text);

/* Sends everything. Waits for a slow client, and a cancel request does not disturb it. */
MUST_USE struct error *wire_flush(struct wire *wire);
/* The back-pressure on a running statement: sends once much has gathered. Can be cancelled. */
MUST_USE struct error *wire_flush_if_full(struct wire *wire);
/* Sends what the socket takes without waiting. */
void wire_offer(struct wire *wire);
