/*
 * TLS for clients, as a filter between buffers: it does no I/O on the connection and never waits.
 */
#pragma once

#include "common/bytes.h"
#include "common/error.h"

struct tls_identity; /* the server's certificate and key; shared by all connections */
struct tls;	     /* one connection's state */

/* Both are PEM text. The certificate may be followed by its chain. */
MUST_USE struct error *tls_identity_create(struct slice certificate, struct slice key,
					   struct tls_identity **created);
void tls_identity_destroy(struct tls_identity *identity);
/* The channel binding "tls-server-end-point". Empty if the certificate defines none. */
struct slice tls_identity_channel(const struct tls_identity *identity);

struct tls *tls_create(const struct tls_identity *identity);
void tls_destroy(struct tls *tls);

/* Takes bytes from the client. Appends what they say to `plain`, and any answer to `sealed`. */
MUST_USE struct error *tls_unseal(struct tls *tls, struct slice received, struct bytes *plain,
				  struct bytes *sealed);
MUST_USE struct error *tls_seal(struct tls *tls, struct slice plain, struct bytes *sealed);
