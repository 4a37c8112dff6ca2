#include "node/protocol/scram.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>

#define ITERATIONS 4096
#define BASE64_SIZE(size) (4 * DIVIDE_UP(size, 3))
#define BINDING_HEADER "p=tls-server-end-point,,"
#define PROOF_ATTRIBUTE ",p="

static void append_base64(struct bytes *text, const void *data, size_t size)
{
	text->size += (size_t)EVP_EncodeBlock(bytes_reserve(text, BASE64_SIZE(size) + 1), data,
					      (int)size);
}

/* Reads exactly `size` bytes and then the character `end`. Returns what follows, or NULL. */
static const char *read_base64(const char *text, uint8_t *data, size_t size, char end)
{
	uint8_t decoded[SCRAM_KEY_SIZE + 2];
	size_t length = BASE64_SIZE(size);

	ASSERT(size <= SCRAM_KEY_SIZE);
	if (!text || strnlen(text, length) < length || text[length] != end ||
	    EVP_DecodeBlock(decoded, (const uint8_t *)text, (int)length) < (int)size)
		return NULL;
	memcpy(data, decoded, size);
	return text + length + 1;
}

static void sign(const uint8_t key[SCRAM_KEY_SIZE], struct slice text,
		 uint8_t signature[SCRAM_KEY_SIZE])
{
	ASSERT(HMAC(EVP_sha256(), key, SCRAM_KEY_SIZE, text.data, text.size, signature, NULL));
}

void verifier_make(const char *password, const uint8_t salt[SCRAM_SALT_SIZE],
		   struct verifier *verifier)
{
	uint8_t salted[SCRAM_KEY_SIZE], client_key[SCRAM_KEY_SIZE];

	verifier->iterations = ITERATIONS;
	memcpy(verifier->salt, salt, SCRAM_SALT_SIZE);
	ASSERT(PKCS5_PBKDF2_HMAC(password, -1, salt, SCRAM_SALT_SIZE, ITERATIONS, EVP_sha256(),
				 sizeof(salted), salted));
	sign(salted, slice_of_text("Client Key"), client_key);
	sign(salted, slice_of_text("Server Key"), verifier->server_key);
	SHA256(client_key, sizeof(client_key), verifier->stored_key);
}

void verifier_make_decoy(const char *user, const uint8_t secret[SCRAM_KEY_SIZE],
			 struct verifier *verifier)
{
	uint8_t signature[SCRAM_KEY_SIZE];

	*verifier = (struct verifier){.iterations = ITERATIONS};
	sign(secret, slice_of_text(user), signature);
	memcpy(verifier->salt, signature, SCRAM_SALT_SIZE);
}

void verifier_format(const struct verifier *verifier, struct bytes *text)
{
	bytes_printf(text, SCRAM_MECHANISM "$%u:", verifier->iterations);
	append_base64(text, verifier->salt, SCRAM_SALT_SIZE);
	bytes_append_byte(text, '$');
	append_base64(text, verifier->stored_key, SCRAM_KEY_SIZE);
	bytes_append_byte(text, ':');
	append_base64(text, verifier->server_key, SCRAM_KEY_SIZE);
}

static const char *after_prefix(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

bool verifier_parse(const char *text, struct verifier *verifier)
{
	char *end;

	text = after_prefix(text, SCRAM_MECHANISM "$");
	if (!text)
		return false;
	unsigned long iterations = strtoul(text, &end, 10);

	if (iterations == 0 || iterations > INT32_MAX || *end != ':')
		return false;
	verifier->iterations = (unsigned)iterations;
	text = read_base64(end + 1, verifier->salt, SCRAM_SALT_SIZE, '$');
	text = read_base64(text, verifier->stored_key, SCRAM_KEY_SIZE, ':');
	return read_base64(text, verifier->server_key, SCRAM_KEY_SIZE, '\0') != NULL;
}

static struct error *malformed(const char *detail)
{
	return error_detail(error_new("08P01", "malformed SCRAM message"), "%s", detail);
}

/* Returns what follows the header, if that fits the mechanism. */
static const char *skip_header(const struct scram *scram, const char *first)
{
	if (scram->bound)
		return after_prefix(first, BINDING_HEADER);
	/* "y": the client saw no offer of binding. If there was one, someone has removed it. */
	if (*first == 'y' && scram->channel.size == 0)
		return after_prefix(first, "y,,");
	return after_prefix(first, "n,,");
}

struct error *scram_challenge(struct scram *scram, const char *first, struct bytes *reply)
{
	const char *bare = skip_header(scram, first);

	if (!bare)
		return malformed("Its channel binding is not what was negotiated.");
	/* The user is that of the start-up packet, whatever is named here. */
	const char *nonce =
		after_prefix(bare, "n=") ? after_prefix(strchrnul(bare, ','), ",r=") : NULL;

	if (!nonce || *nonce == ',' || *nonce == '\0')
		return malformed("It lacks a user or a nonce.");

	struct bytes binding = {0}, nonces = {0};
	size_t start = reply->size;

	bytes_append(&binding, first, (size_t)(bare - first));
	if (scram->bound)
		bytes_append(&binding, scram->channel.data, scram->channel.size);
	bytes_append(&nonces, nonce, strcspn(nonce, ","));
	append_base64(&nonces, scram->server_nonce, SCRAM_NONCE_SIZE);

	bytes_printf(reply, "r=%s,s=", bytes_text(&nonces));
	append_base64(reply, scram->verifier.salt, SCRAM_SALT_SIZE);
	bytes_printf(reply, ",i=%u", scram->verifier.iterations);

	bytes_append_text(&scram->expected, "c=");
	append_base64(&scram->expected, binding.data, binding.size);
	bytes_printf(&scram->expected, ",r=%s,", bytes_text(&nonces));
	bytes_printf(&scram->transcript, "%s,%s,", bare, bytes_text(reply) + start);
	bytes_destroy(&binding);
	bytes_destroy(&nonces);
	return NULL;
}

struct error *scram_verify(struct scram *scram, const char *final, struct bytes *reply,
			   bool *proven)
{
	uint8_t key[SCRAM_KEY_SIZE], signature[SCRAM_KEY_SIZE], hash[SCRAM_KEY_SIZE];

	*proven = false;
	if (!after_prefix(final, bytes_text(&scram->expected)))
		return malformed("Its nonce or its channel binding does not match.");
	const char *proof = strrchr(final, ',');

	if (!read_base64(after_prefix(proof, PROOF_ATTRIBUTE), key, sizeof(key), '\0'))
		return malformed("It does not end with a proof.");
	bytes_append(&scram->transcript, final, (size_t)(proof - final));

	sign(scram->verifier.stored_key, bytes_slice(&scram->transcript), signature);
	for (size_t i = 0; i < sizeof(key); i++)
		key[i] ^= signature[i];
	SHA256(key, sizeof(key), hash);
	*proven = CRYPTO_memcmp(hash, scram->verifier.stored_key, sizeof(hash)) == 0;
	if (*proven) {
		sign(scram->verifier.server_key, bytes_slice(&scram->transcript), signature);
		bytes_append_text(reply, "v=");
		append_base64(reply, signature, sizeof(signature));
	}
	return NULL;
}

void scram_destroy(struct scram *scram)
{
	bytes_destroy(&scram->expected);
	bytes_destroy(&scram->transcript);
}
