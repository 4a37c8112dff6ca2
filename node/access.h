/*
 * Who may come in, and how: the trusted networks, the password file and the TLS certificate. All
 * are read when the instance starts, and do not change afterwards.
 *
 * The password file has a line "user:verifier" for each user.
 */
#pragma once

#include "node/networks.h"
#include "node/protocol/scram.h"
#include "node/protocol/tls.h"

struct credential {
	char *user;
	struct verifier verifier;
};

struct access {
	bool needs_password;
	struct networks trusted; /* where no password is needed, these alone are admitted */
	struct credential *credentials;
	size_t credential_count;
	uint8_t decoy_secret[SCRAM_KEY_SIZE];
	struct tls_identity *identity; /* NULL without TLS */
	bool needs_tls;
};

/* Fills a zeroed `access` from the parameters. Destroy it after an error too. Waits. */
MUST_USE struct error *access_load(struct access *access);
void access_destroy(struct access *access);

/* An unknown user gets a decoy, so that a stranger cannot tell which users exist. */
void access_find_verifier(const struct access *access, const char *user, struct verifier *verifier);

/* For CREATE USER: appends the text of a new verifier, or `password` if that is one already. */
MUST_USE struct error *access_make_verifier(const char *password, struct bytes *text);
