#include "tests/sim/rare.h"
#include "tests/sim/workload.h"

bool prepare_transaction(struct client *client, const char *name)
{
	/* A PREPARE that nobody waits for could take effect after the name was given up. */
	client->never_hangs_up = true;
	bool is_prepared = client_run(client, "PREPARE TRANSACTION '%s'", name);

	client->never_hangs_up = false;
	if (!is_prepared || one_in(4))
		client_disconnect(client);
	return is_prepared;
}

static void require_listed(struct client *client, const char *name)
{
	client_connect(client);
	if (client_run(client, "SELECT gid FROM pg_prepared_xacts WHERE gid = '%s'", name))
		REQUIRE(client->row_count == 1, "instance %u lists prepared \"%s\" %zu times",
			client->instance, name, client->row_count);
}

bool finish_prepared(const struct client *preparer, const char *name, bool is_prepared,
		     bool commits)
{
	struct client finisher = client_elsewhere(preparer);
	bool is_first = true;

	if (is_prepared && one_in(3))
		require_listed(&finisher, name);
	finisher.tolerated = "42704";
	for (;; is_first = false) {
		client_connect(&finisher);
		if (client_run(&finisher, "%s PREPARED '%s'", commits ? "COMMIT" : "ROLLBACK",
			       name)) {
			if (preparer->life->state == MEMBER_DOWN &&
			    finisher.instance != preparer->instance)
				rare_note(RARE_ORPHAN_FINISHED);
			break;
		}
		if (client_failed_with(&finisher, "42704")) {
			REQUIRE(!is_prepared || !is_first, "invariant 4: prepared \"%s\" is lost",
				name);
			break;
		}
	}
	client_disconnect(&finisher);
	/* A keeper whose disk fails frees the locks later. */
	return is_prepared && is_first && !cluster.had_io_errors;
}
