/* TLS over memory BIOs, for the layers that link with OpenSSL. */
#pragma once

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "common/bytes.h"
#include "common/error.h"

/*
 * "<what>: <OpenSSL's reason>". Empties OpenSSL's queue of errors, which belongs to the thread and
 * so to many tasks.
 */
NEW_ERROR static inline struct error *tls_error(const char *sqlstate, const char *what)
{
	const char *reason = ERR_reason_error_string(ERR_peek_error());

	ERR_clear_error();
	return error_new(sqlstate, "%s: %s", what, reason ? reason : "no reason given");
}

/* Moves what OpenSSL has made for the peer to the end of `sealed`. */
static inline void tls_collect_sealed(SSL *ssl, struct bytes *sealed)
{
	BIO *out = SSL_get_wbio(ssl);
	int size = (int)BIO_ctrl_pending(out);

	if (size > 0)
		ASSERT(BIO_read(out, bytes_extend(sealed, (size_t)size), size) == size);
}
