/* User locks, sequences and the cluster-wide views: what needs every instance but few rows. */
#include <inttypes.h>

#include "tests/sim/claims.h"
#include "tests/sim/workload.h"

#define LOCKS 2

static struct {
	struct list claims[LOCKS];
	int64_t *drawn;
	size_t drawn_count;
} model;

static bool set_up(struct client *client)
{
	for (int lock = 0; lock < LOCKS; lock++)
		list_init(&model.claims[lock]);
	return client_run(client, "DROP SEQUENCE IF EXISTS numbers") &&
	       client_run(client, "CREATE SEQUENCE numbers CACHE %d", (int)DRAW_FROM(1, 3, 20));
}

static void convert_down(struct client *client, int lock, struct claim *claim)
{
	claim->held = MODE_PR;
	if (client_run(client, "SELECT dbms_lock.convert(%d, %d)", lock, MODE_PR))
		REQUIRE(client_integer(client, 0, 0) == 0, "client %u cannot convert down",
			client->number);
}

static void hold_a_lock(struct client *client)
{
	int lock = (int)draw_between(0, LOCKS - 1), mode = (int)DRAW_FROM(MODE_PR, MODE_EX);
	bool waits = !one_in(3);

	/* After a cancel the client cannot tell whether it has the lock. */
	if (!client_run(client, "SELECT dbms_lock.request(%d, %d%s)", lock, mode,
			waits ? "" : ", 0")) {
		client_disconnect(client);
		return;
	}
	int64_t result = client_integer(client, 0, 0);
	REQUIRE(result == 0 || (result == 1 && !waits), "dbms_lock.request gave %" PRId64, result);
	if (result != 0)
		return;
	struct claim *claim = claim_open(&model.claims[lock], "a user lock", client);

	claim_granted(claim, mode);
	task_sleep(draw_scaled(100 * MICROSECOND, 100 * MILLISECOND));
	if (mode == MODE_EX && one_in(3))
		convert_down(client, lock, claim);
	claim->held = 0;
	if (one_in(8) || !client_run(client, "SELECT dbms_lock.release(%d)", lock))
		client_disconnect(client);
	else
		REQUIRE(client_integer(client, 0, 0) == 0, "client %u has lost user lock %d",
			client->number, lock);
}

static void draw_a_number(struct client *client)
{
	if (!client_run(client, "SELECT nextval('numbers')"))
		return;
	int64_t number = client_integer(client, 0, 0);

	for (size_t i = 0; i < model.drawn_count; i++)
		REQUIRE(model.drawn[i] != number, "the sequence gave %" PRId64 " twice", number);
	model.drawn = xrealloc(model.drawn, (model.drawn_count + 1) * sizeof(number));
	model.drawn[model.drawn_count++] = number;
}

static void look_around(struct client *client)
{
	static const char *const views[] = {"lock",
					    "session",
					    "bh",
					    "transaction",
					    "lock_element",
					    "dlm_locks",
					    "rollstat",
					    "reconfiguration",
					    "locked_object",
					    "dlm_ress",
					    "dlm_all_locks",
					    "dlm_misc",
					    "lock_activity",
					    "bsp",
					    "buffer_pool_statistics",
					    "process_groups",
					    "active_instances",
					    "log"};

	client_run(client, "SELECT count(*) FROM gv$%s", views[draw() % ARRAY_SIZE(views)]);
}

static void step(struct client *client)
{
	if (one_in(2))
		hold_a_lock(client);
	else if (!one_in(4))
		draw_a_number(client);
	else
		look_around(client);
}

/* Whatever held them is gone, so this would hang on a lock that leaked. */
static void verify(struct client *client)
{
	for (int lock = 0; lock < LOCKS; lock++)
		client_insist(client, "SELECT dbms_lock.request(%d)", lock);
}

const struct workload locks_workload = {"locks", set_up, step, verify};
