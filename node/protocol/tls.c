#include "node/protocol/tls.h"

#include <openssl/pem.h>

#include "common/openssl.h"

#define RECORD_SIZE (16 * KIB)

struct tls_identity {
	SSL_CTX *context;
	uint8_t channel[EVP_MAX_MD_SIZE];
	unsigned channel_size;
};

struct tls {
	SSL *ssl;
};

static BIO *reader_of(struct slice text)
{
	BIO *reader = BIO_new_mem_buf(text.size ? (const void *)text.data : "", (int)text.size);

	ASSERT(reader);
	return reader;
}

static bool load_certificates(SSL_CTX *context, struct slice text)
{
	BIO *reader = reader_of(text);
	X509 *certificate = PEM_read_bio_X509(reader, NULL, NULL, NULL);
	bool loaded = certificate && SSL_CTX_use_certificate(context, certificate);

	X509_free(certificate);
	while (loaded && (certificate = PEM_read_bio_X509(reader, NULL, NULL, NULL))) {
		loaded = SSL_CTX_add1_chain_cert(context, certificate);
		X509_free(certificate);
	}
	BIO_free(reader);
	if (loaded)
		ERR_clear_error();
	return loaded;
}

static bool load_key(SSL_CTX *context, struct slice text)
{
	BIO *reader = reader_of(text);
	/* An empty pass phrase keeps OpenSSL from asking for one on the terminal. */
	EVP_PKEY *key = PEM_read_bio_PrivateKey(reader, NULL, NULL, "");
	bool loaded =
		key && SSL_CTX_use_PrivateKey(context, key) && SSL_CTX_check_private_key(context);

	EVP_PKEY_free(key);
	BIO_free(reader);
	return loaded;
}

/* RFC 5929: the hash of the certificate's signature, but no weaker than SHA-256. */
static void hash_certificate(struct tls_identity *identity)
{
	X509 *certificate = SSL_CTX_get0_certificate(identity->context);
	int kind = NID_undef;

	X509_get_signature_info(certificate, &kind, NULL, NULL, NULL);
	const EVP_MD *hash =
		kind == NID_md5 || kind == NID_sha1 ? EVP_sha256() : EVP_get_digestbynid(kind);

	if (!hash || !X509_digest(certificate, hash, identity->channel, &identity->channel_size))
		identity->channel_size = 0;
	ERR_clear_error();
}

struct error *tls_identity_create(struct slice certificate, struct slice key,
				  struct tls_identity **created)
{
	struct tls_identity *identity = NEW(struct tls_identity);
	struct error *error = NULL;

	identity->context = SSL_CTX_new(TLS_server_method());
	if (!identity->context)
		error = tls_error("58000", "cannot set up TLS");
	else if (!load_certificates(identity->context, certificate))
		error = tls_error("F0000", "ssl_cert_file holds no usable certificate");
	else if (!load_key(identity->context, key))
		error = tls_error("F0000", "ssl_key_file holds no plain key for the certificate");
	if (error) {
		tls_identity_destroy(identity);
		return error;
	}
	SSL_CTX_set_min_proto_version(identity->context, TLS1_2_VERSION);
	SSL_CTX_set_options(identity->context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
	SSL_CTX_set_session_cache_mode(identity->context, SSL_SESS_CACHE_OFF);
	SSL_CTX_set_num_tickets(identity->context, 0);
	hash_certificate(identity);
	*created = identity;
	return NULL;
}

void tls_identity_destroy(struct tls_identity *identity)
{
	if (identity)
		SSL_CTX_free(identity->context);
	free(identity);
}

struct slice tls_identity_channel(const struct tls_identity *identity)
{
	return slice_of(identity->channel, identity->channel_size);
}

struct tls *tls_create(const struct tls_identity *identity)
{
	struct tls *tls = NEW(struct tls);
	BIO *in = BIO_new(BIO_s_mem()), *out = BIO_new(BIO_s_mem());

	tls->ssl = SSL_new(identity->context);
	ASSERT(tls->ssl && in && out);
	SSL_set_bio(tls->ssl, in, out);
	SSL_set_accept_state(tls->ssl);
	return tls;
}

void tls_destroy(struct tls *tls)
{
	if (tls)
		SSL_free(tls->ssl);
	free(tls);
}

struct error *tls_unseal(struct tls *tls, struct slice received, struct bytes *plain,
			 struct bytes *sealed)
{
	int size = (int)received.size;

	ERR_clear_error();
	ASSERT(BIO_write(SSL_get_rbio(tls->ssl), received.data, size) == size);
	while ((size = SSL_read(tls->ssl, bytes_reserve(plain, RECORD_SIZE), RECORD_SIZE)) > 0)
		plain->size += (size_t)size;
	int reason = SSL_get_error(tls->ssl, size);

	tls_collect_sealed(tls->ssl, sealed);
	/* After the client's close_notify, the end of the stream comes by itself. */
	if (reason == SSL_ERROR_WANT_READ || reason == SSL_ERROR_ZERO_RETURN)
		return NULL;
	return tls_error("08P01", "TLS failed");
}

struct error *tls_seal(struct tls *tls, struct slice plain, struct bytes *sealed)
{
	ERR_clear_error();
	for (size_t done = 0; done < plain.size; done += RECORD_SIZE) {
		int size = (int)MIN(RECORD_SIZE, plain.size - done);

		if (SSL_write(tls->ssl, plain.data + done, size) != size)
			return tls_error("08006", "TLS failed");
		tls_collect_sealed(tls->ssl, sealed);
	}
	return NULL;
}
