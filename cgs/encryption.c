/*
 * TLS 1.3 on the interconnect: a socket that wraps another, so that the plain path knows nothing of
 * it. Both ends hold one key, which stands in for certificates. The key exchange adds a fresh
 * secret, so a recording stays closed to whoever gets the image later.
 *
 * OpenSSL reads and writes memory only. The reader and a writer may be on two workers, and share
 * its state under a latch, one record at a time.
 */
#include "cgs/state.h"
#include "common/openssl.h"

#define RECORD_SIZE (16 * KIB)
#define BATCH_SIZE (4 * RECORD_SIZE)
/* A link can last for years, and AES-GCM is safe for some millions of records under one key. */
#define RECORDS_PER_KEY 4096
#define KEY_NAME "paraserv"

struct encrypted_socket {
	struct socket socket;
	struct socket *inner;
	uint8_t key[LINK_KEY_SIZE];

	struct latch latch;
	SSL *ssl;

	/* The writer's. */
	struct bytes sealed;
	size_t sent;	/* of `sealed` */
	size_t covered; /* the plain bytes that `sealed` stands for */
	uint64_t records;
};

static struct encrypted_socket *encrypted_of(struct socket *socket)
{
	return CONTAINER_OF(socket, struct encrypted_socket, socket);
}

static struct error *tls_failed(void)
{
	return tls_error("08P01", "TLS failed");
}

/* NULL if a call that returned `result` has succeeded, or merely needs more bytes. */
static struct error *check_result(const SSL *ssl, int result)
{
	return result > 0 || SSL_get_error(ssl, result) == SSL_ERROR_WANT_READ ? NULL
									       : tls_failed();
}

/* ---- Reading ---- */

static struct error *receive(struct encrypted_socket *encrypted, const struct wait *wait,
			     bool *ended)
{
	uint8_t received[BATCH_SIZE];
	size_t size;

	TRY(socket_read(encrypted->inner, received, sizeof(received), &size, wait));
	*ended = size == 0;
	latch_acquire(&encrypted->latch);
	ASSERT(BIO_write(SSL_get_rbio(encrypted->ssl), received, (int)size) == (int)size);
	latch_release(&encrypted->latch);
	return NULL;
}

static struct error *unseal_record(struct encrypted_socket *encrypted, void *data, size_t capacity,
				   size_t *size)
{
	latch_acquire(&encrypted->latch);
	ERR_clear_error();
	int result = SSL_read(encrypted->ssl, data, (int)MIN(capacity, RECORD_SIZE));
	struct error *error = check_result(encrypted->ssl, result);

	latch_release(&encrypted->latch);
	*size = (size_t)MAX(result, 0);
	return error;
}

static struct error *encrypted_read(struct socket *socket, void *data, size_t capacity,
				    size_t *size, const struct wait *wait)
{
	for (bool ended = false; !ended;) {
		TRY(unseal_record(encrypted_of(socket), data, capacity, size));
		if (*size > 0)
			break;
		TRY(receive(encrypted_of(socket), wait, &ended));
	}
	return NULL;
}

/* ---- Writing ---- */

static struct error *seal_record(struct encrypted_socket *encrypted, const void *data, size_t size)
{
	latch_acquire(&encrypted->latch);
	ERR_clear_error();
	bool sealed = (++encrypted->records % RECORDS_PER_KEY != 0 ||
		       SSL_key_update(encrypted->ssl, SSL_KEY_UPDATE_NOT_REQUESTED)) &&
		      SSL_write(encrypted->ssl, data, (int)size) == (int)size;

	tls_collect_sealed(encrypted->ssl, &encrypted->sealed);
	latch_release(&encrypted->latch);
	return sealed ? NULL : tls_failed();
}

static struct error *seal_batch(struct encrypted_socket *encrypted, const uint8_t *data,
				size_t size)
{
	encrypted->sealed.size = encrypted->sent = 0;
	encrypted->covered = MIN(size, BATCH_SIZE);
	for (size_t done = 0; done < encrypted->covered; done += RECORD_SIZE)
		TRY(seal_record(encrypted, data + done,
				MIN(RECORD_SIZE, encrypted->covered - done)));
	return NULL;
}

/*
 * Bytes count as written only when their records have left whole. So none is stranded here: the
 * caller waits for room and offers them again, as after any short write.
 */
static struct error *encrypted_try_write(struct socket *socket, const void *data, size_t size,
					 size_t *written)
{
	struct encrypted_socket *encrypted = encrypted_of(socket);
	const struct bytes *sealed = &encrypted->sealed;

	if (encrypted->covered > size)
		return error_new("08006", "an earlier write was given up");
	for (*written = 0; *written < size;) {
		size_t sent;

		if (encrypted->covered == 0)
			TRY(seal_batch(encrypted, (const uint8_t *)data + *written,
				       size - *written));
		TRY(socket_try_write(encrypted->inner, sealed->data + encrypted->sent,
				     sealed->size - encrypted->sent, &sent));
		encrypted->sent += sent;
		if (encrypted->sent < sealed->size)
			break;
		*written += encrypted->covered;
		encrypted->covered = 0;
	}
	return NULL;
}

static struct error *encrypted_wait_writable(struct socket *socket, const struct wait *wait)
{
	return socket_wait_writable(encrypted_of(socket)->inner, wait);
}

/* ---- Life ---- */

static void encrypted_shutdown(struct socket *socket)
{
	socket_shutdown(encrypted_of(socket)->inner);
}

static void encrypted_close(struct socket *socket)
{
	struct encrypted_socket *encrypted = encrypted_of(socket);

	socket_close(encrypted->inner);
	SSL_free(encrypted->ssl);
	bytes_destroy(&encrypted->sealed);
	OPENSSL_cleanse(encrypted->key, sizeof(encrypted->key));
	free(encrypted);
}

static const struct socket_operations encrypted_operations = {
	.read = encrypted_read,
	.try_write = encrypted_try_write,
	.wait_writable = encrypted_wait_writable,
	.shutdown = encrypted_shutdown,
	.close = encrypted_close,
};

static unsigned give_key(SSL *ssl, const char *name, unsigned char *key, unsigned capacity)
{
	const struct encrypted_socket *encrypted = SSL_get_app_data(ssl);

	ASSERT(capacity >= LINK_KEY_SIZE);
	memcpy(key, encrypted->key, LINK_KEY_SIZE);
	return LINK_KEY_SIZE;
}

static unsigned offer_key(SSL *ssl, const char *hint, char *name, unsigned name_capacity,
			  unsigned char *key, unsigned capacity)
{
	text_copy(name, name_capacity, KEY_NAME);
	return give_key(ssl, name, key, capacity);
}

static struct error *create_ssl(struct encrypted_socket *encrypted, bool dialled)
{
	SSL_CTX *context = SSL_CTX_new(dialled ? TLS_client_method() : TLS_server_method());
	SSL *ssl = context ? SSL_new(context) : NULL;

	SSL_CTX_free(context);
	encrypted->ssl = ssl;
	if (!ssl || !SSL_set_min_proto_version(ssl, TLS1_3_VERSION) ||
	    !SSL_set_ciphersuites(ssl, "TLS_AES_128_GCM_SHA256") || !SSL_set_num_tickets(ssl, 0))
		return tls_failed();
	BIO *in = BIO_new(BIO_s_mem()), *out = BIO_new(BIO_s_mem());

	ASSERT(in && out);
	SSL_set_bio(ssl, in, out);
	SSL_set_app_data(ssl, encrypted);
	SSL_set_psk_client_callback(ssl, offer_key);
	SSL_set_psk_server_callback(ssl, give_key);
	if (dialled)
		SSL_set_connect_state(ssl);
	else
		SSL_set_accept_state(ssl);
	return NULL;
}

static struct error *negotiate(struct encrypted_socket *encrypted, const struct wait *wait)
{
	struct bytes *sealed = &encrypted->sealed;

	for (bool ended = false; !ended;) {
		ERR_clear_error();
		int result = SSL_do_handshake(encrypted->ssl);

		TRY(check_result(encrypted->ssl, result));
		sealed->size = 0;
		tls_collect_sealed(encrypted->ssl, sealed);
		TRY(socket_write(encrypted->inner, sealed->data, sealed->size, wait));
		if (result > 0)
			return NULL;
		TRY(receive(encrypted, wait, &ended));
	}
	return error_new("08006", "the connection was closed");
}

struct error *link_encrypt(struct link *link, const uint8_t key[LINK_KEY_SIZE],
			   const struct wait *wait)
{
	struct encrypted_socket *encrypted = NEW(struct encrypted_socket);

	encrypted->socket = *link->socket;
	encrypted->socket.operations = &encrypted_operations;
	encrypted->inner = link->socket;
	memcpy(encrypted->key, key, LINK_KEY_SIZE);
	latch_init(&encrypted->latch, LATCH_CGS_TLS);
	link->socket = &encrypted->socket;

	TRY(create_ssl(encrypted, link->dialled));
	TRY(negotiate(encrypted, wait));
	/* TLS lets a server ignore the key and show a certificate, which would prove nothing. */
	if (!SSL_session_reused(encrypted->ssl))
		return error_new("28000", "instance %u did not use the cluster's key", link->peer);
	return NULL;
}
