#include "node/access.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include "common/file.h"
#include "common/runtime.h"

#define SMALL_FILE_MAX MIB

static struct error *read_small_file(const char *path, struct bytes *contents)
{
	struct file *file;
	uint64_t size = 0;

	TRY(file_open(path, FILE_READ_ONLY, &file));
	struct error *error = file_size(file, &size);

	if (!error && size > SMALL_FILE_MAX)
		error = error_new("54000", "%s is larger than %zu bytes", path, SMALL_FILE_MAX);
	if (!error && size > 0)
		error = file_read(file, 0, bytes_extend(contents, size), size, 0,
				  WAIT_FILE_OPERATION);
	file_close(file);
	return error;
}

static struct error *parse_credentials(struct access *access, const char *path, char *text)
{
	unsigned number = 0;

	for (char *line; (line = strsep(&text, "\n"));) {
		struct credential credential;

		number++;
		line[strcspn(line, "\r")] = '\0';
		if (*line == '\0' || *line == '#')
			continue;
		const char *user = strsep(&line, ":");

		if (!line || !verifier_parse(line, &credential.verifier))
			return error_new("F0000", "%s: line %u: expected user:verifier", path,
					 number);
		credential.user = xstrdup(user);
		access->credentials = xrealloc(access->credentials,
					       (access->credential_count + 1) * sizeof(credential));
		access->credentials[access->credential_count++] = credential;
	}
	return NULL;
}

static struct error *load_passwords(struct access *access, const char *path)
{
	struct bytes text = {0};
	struct error *error = read_small_file(path, &text);

	if (error && error->number == ENOENT)
		error_hint(error, "\"paraserv password\" makes the password file.");
	if (!error) {
		SHA256((const uint8_t *)bytes_text(&text), text.size, access->decoy_secret);
		error = parse_credentials(access, path, bytes_text(&text));
	}
	bytes_destroy(&text);
	return error;
}

static struct error *load_identity(struct access *access, const struct parameters *parameters)
{
	struct bytes certificate = {0}, key = {0};
	struct error *error = read_small_file(parameters->ssl_cert_file, &certificate);

	if (!error)
		error = read_small_file(parameters->ssl_key_file, &key);
	if (error)
		error_hint(error,
			   "With ssl on, ssl_cert_file and ssl_key_file must name PEM files.");
	else
		error = tls_identity_create(bytes_slice(&certificate), bytes_slice(&key),
					    &access->identity);
	OPENSSL_cleanse(bytes_text(&key), key.size);
	bytes_destroy(&certificate);
	bytes_destroy(&key);
	return error;
}

struct error *access_load(struct access *access)
{
	const struct parameters *parameters = current_parameters();
	struct error *error = networks_parse(parameters->trust_from, &access->trusted);

	if (error)
		return error_prefix(error, "trust_from");
	access->needs_password = strcmp(parameters->auth, "trust") != 0;
	access->needs_tls = strcmp(parameters->ssl, "required") == 0;
	if (access->needs_password)
		TRY(load_passwords(access, parameters->password_file));
	if (strcmp(parameters->ssl, "off") != 0)
		TRY(load_identity(access, parameters));
	return NULL;
}

void access_destroy(struct access *access)
{
	for (size_t i = 0; i < access->credential_count; i++)
		free(access->credentials[i].user);
	free(access->credentials);
	tls_identity_destroy(access->identity);
}

void access_find_verifier(const struct access *access, const char *user, struct verifier *verifier)
{
	verifier_make_decoy(user, access->decoy_secret, verifier);
	for (size_t i = 0; i < access->credential_count; i++)
		if (strcmp(access->credentials[i].user, user) == 0)
			*verifier = access->credentials[i].verifier;
}

struct error *access_make_verifier(const char *password, struct bytes *text)
{
	uint8_t salt[SCRAM_SALT_SIZE];
	struct verifier verifier;

	if (!verifier_parse(password, &verifier)) {
		if (strncmp(password, SCRAM_MECHANISM "$", strlen(SCRAM_MECHANISM "$")) == 0)
			return error_new("22023", "the SCRAM verifier is malformed");
		/* Clients normalise other characters, and verifier_make does not. */
		for (const char *at = password; *at; at++)
			if (*at & 0x80)
				return error_hint(
					error_new("0A000", "a password with characters outside "
							   "ASCII is not supported"),
					"Set it with psql's \\password, which sends only a "
					"verifier.");
		random_bytes(salt, sizeof(salt));
		verifier_make(password, salt, &verifier);
	}
	verifier_format(&verifier, text);
	return NULL;
}
