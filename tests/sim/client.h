/*
 * A client that speaks PostgreSQL's simple protocol over the simulated network, from the director.
 * An error that neither a fault nor the workload accounts for fails the run.
 */
#pragma once

#include "common/arena.h"
#include "tests/sim/cluster.h"

/* One session, as its client knows it. It is never freed. */
struct login {
	const struct life *life;
	uint32_t sid;
	bool has_ended;
	bool was_killed; /* and the killer was told so */
};

/* False once the session may have lost its locks, even if its client does not know yet. */
bool login_keeps_locks(const struct login *login);

struct client {
	unsigned number;
	instance_id home; /* tried first; or NO_INSTANCE */
	const char
		*tolerated; /* further SQLSTATEs that the workload expects, with spaces between */
	bool never_hangs_up;
	bool is_killer; /* of another session, and so not killed itself */

	struct socket *socket;
	instance_id instance;
	struct life *life;
	struct login *login; /* the latest */
	uint8_t cancel_key[8];
	struct bytes input;

	/* The result of the last call. */
	struct arena arena;
	char sqlstate[6]; /* empty for success; 08006 if the connection is lost */
	const char *detail;
	char tag[64];
	const char **cells; /* NULL for a null */
	size_t row_count, column_count;
};

enum outcome {
	OUTCOME_COMMITTED,
	OUTCOME_ROLLED_BACK,
	OUTCOME_UNKNOWN,
};

/* A helper for `client`, not yet connected, that prefers another instance. */
struct client client_elsewhere(const struct client *client);
/* Waits until some instance admits it. Does nothing if it is connected. */
void client_connect(struct client *client);
void client_disconnect(struct client *client);

/* False after an error. It does not connect, so no transaction can go on in a new session. */
PRINTF_LIKE(2, 3) bool client_run(struct client *client, const char *format, ...);
/* Connects and tries again until it succeeds. */
PRINTF_LIKE(2, 3) void client_insist(struct client *client, const char *format, ...);
bool client_failed_with(const struct client *client, const char *sqlstate);

const char *client_text(const struct client *client, size_t row, size_t column);
int64_t client_integer(const struct client *client, size_t row, size_t column);
/* The number at the end of the command tag. */
int64_t client_affected(const struct client *client);

enum outcome client_commit(struct client *client);
enum outcome client_roll_back(struct client *client);

/*
 * For this long, no client stops to think. Work costs processor time, so it is spent near faults.
 */
void clients_rush(nanoseconds span);
void client_think(nanoseconds span);
