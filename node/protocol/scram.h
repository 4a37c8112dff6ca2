/* The server's side of SCRAM-SHA-256 (RFC 5802 and 7677), as PostgreSQL speaks it. No I/O. */
#pragma once

#include "common/bytes.h"
#include "common/error.h"

#define SCRAM_MECHANISM "SCRAM-SHA-256"
#define SCRAM_BOUND_MECHANISM "SCRAM-SHA-256-PLUS"
#define SCRAM_KEY_SIZE 32
#define SCRAM_SALT_SIZE 16
#define SCRAM_NONCE_SIZE 18

/* What the server keeps in place of a password. */
struct verifier {
	unsigned iterations;
	uint8_t salt[SCRAM_SALT_SIZE];
	uint8_t stored_key[SCRAM_KEY_SIZE];
	uint8_t server_key[SCRAM_KEY_SIZE];
};

/* The password is used as it is, without SASLprep, so it should be ASCII. */
void verifier_make(const char *password, const uint8_t salt[SCRAM_SALT_SIZE],
		   struct verifier *verifier);
/* One that no password matches, but that looks the same at each try: for an unknown user. */
void verifier_make_decoy(const char *user, const uint8_t secret[SCRAM_KEY_SIZE],
			 struct verifier *verifier);
/* The text form is that of pg_authid: SCRAM-SHA-256$iterations:salt$stored key:server key. */
void verifier_format(const struct verifier *verifier, struct bytes *text);
MUST_USE bool verifier_parse(const char *text, struct verifier *verifier);

/* One exchange. The caller sets the first four, and leaves the rest zeroed. */
struct scram {
	struct verifier verifier;
	uint8_t server_nonce[SCRAM_NONCE_SIZE];
	struct slice channel; /* the hash of the server's certificate; empty without TLS */
	bool bound;	      /* the client chose SCRAM_BOUND_MECHANISM */

	struct bytes expected;	 /* how the client's final message must start */
	struct bytes transcript; /* what the proofs sign */
};

/* Each takes a message of the client and appends the answer. A malformed one is 08P01. */
MUST_USE struct error *scram_challenge(struct scram *scram, const char *first, struct bytes *reply);
MUST_USE struct error *scram_verify(struct scram *scram, const char *final, struct bytes *reply,
				    bool *proven);
void scram_destroy(struct scram *scram);
