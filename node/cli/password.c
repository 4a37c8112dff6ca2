/* `paraserv password`: admin's random password, for the server and for libpq. */
#include <errno.h>
#include <stdio.h>
#include <sys/random.h>
#include <unistd.h>

#include "node/cli/setup.h"
#include "node/protocol/scram.h"
#include "sql/sql.h"

#define PASSWORD_BYTES 16

/* Keeps the lines of other users. */
static struct error *replace_line(const char *path, const char *prefix, const char *rest)
{
	struct bytes old = {0}, new = {0};
	struct error *error = access(path, F_OK) == 0 ? read_text_file(path, 0, &old) : NULL;
	char *cursor = bytes_text(&old);

	bytes_printf(&new, "%s%s\n", prefix, rest);
	for (const char *line; (line = strsep(&cursor, "\n"));)
		if (*line && strncmp(line, prefix, strlen(prefix)) != 0)
			bytes_printf(&new, "%s\n", line);
	if (!error)
		error = replace_text_file(path, bytes_text(&new));
	bytes_destroy(&old);
	bytes_destroy(&new);
	return error;
}

static struct error *make_password(const struct cluster *cluster, const char *password_file)
{
	struct path pgpass = cluster_path(cluster, "pgpass");
	uint8_t random[PASSWORD_BYTES + SCRAM_SALT_SIZE];
	char password[2 * PASSWORD_BYTES + 1];
	struct verifier verifier;
	struct bytes text = {0};

	if (getentropy(random, sizeof(random)) != 0)
		return error_from_errno(errno, "cannot get random bytes");
	for (size_t i = 0; i < PASSWORD_BYTES; i++)
		snprintf(password + 2 * i, 3, "%02x", random[i]);
	TRY(replace_line(pgpass.text, "*:*:*:" FIRST_USER ":", password));

	verifier_make(password, random + PASSWORD_BYTES, &verifier);
	verifier_format(&verifier, &text);
	struct error *error = replace_line(password_file, FIRST_USER ":", bytes_text(&text));

	bytes_destroy(&text);
	if (!error)
		printf("The password of " FIRST_USER " is in %s.\n", pgpass.text);
	return error;
}

struct error *ensure_password(const struct cluster *cluster)
{
	struct parameters parameters;

	FOR_EACH_INSTANCE(instance, cluster->configuration.instances) {
		TRY(cluster_parameters(cluster, instance, &parameters));
		if (strcmp(parameters.auth, "scram") == 0 &&
		    access(parameters.password_file, F_OK) != 0)
			return make_password(cluster, parameters.password_file);
	}
	return NULL;
}

struct error *command_password(struct cluster *cluster, const struct invocation *invocation)
{
	struct parameters parameters;

	TRY(cluster_parameters(cluster, cluster_first_instance(cluster), &parameters));
	TRY(make_password(cluster, parameters.password_file));
	puts("An instance that is running wants the old one until it is restarted.");
	return NULL;
}
