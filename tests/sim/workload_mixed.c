/*
 * Transactions that take locks of every kind, in every mode, and with every way to give up. Each
 * grant and each refusal is held against the claims. Half the seeds lock in one order, so that any
 * deadlock is a false alarm. In the others a deadlock that goes unnoticed is a hang.
 */
#include <inttypes.h>

#include "tests/sim/claims.h"
#include "tests/sim/rare.h"
#include "tests/sim/workload.h"

#define CROWD 6 /* rows in a block that has room for two transactions */
#define MOST_REQUESTS 5

enum kind {
	TABLE,
	USER_LOCK,
	ADVISORY_LOCK,
	ROW,
	KEY,
	CROWDED_BLOCK
};
enum patience {
	WAITS,
	NO_WAIT,
	LOCK_TIMEOUT,
	STATEMENT_TIMEOUT
};

static const struct resource {
	const char *name;
	enum kind kind;
	int id;
} resources[] = {
	{"table gate0", TABLE, 0},
	{"row 0", ROW, 0},
	{"user lock 10", USER_LOCK, 10},
	{"key 0", KEY, 0},
	{"the crowded block", CROWDED_BLOCK},
	{"advisory lock 0", ADVISORY_LOCK, 0},
	{"table gate1", TABLE, 1},
	{"row 1", ROW, 1},
};
#define RESOURCES ARRAY_SIZE(resources)

static struct {
	bool is_ordered;
	struct list claims[RESOURCES];
	struct list crowd_claims[CROWD];
	unsigned prepared_count;
} model;

struct work {
	struct client *client;
	struct claim *claims[RESOURCES];
	bool user_locks_last; /* they are the session's, and outlast the transaction */
	bool is_in_doubt;     /* only the end of the session will surely free all */
	int crowd_row;
};

struct request {
	const struct resource *resource;
	struct claim *claim;
	int mode;
	enum patience patience;
	int milliseconds;
};

enum answer {
	GRANTED,
	REFUSED,
	TIMED_OUT,
	DEADLOCKED,
	FAILED
};

static bool set_up(struct client *client)
{
	model.is_ordered = one_in(2);
	for (size_t i = 0; i < RESOURCES; i++)
		list_init(&model.claims[i]);
	for (size_t i = 0; i < CROWD; i++)
		list_init(&model.crowd_claims[i]);
	return client_run(client, "DROP TABLE IF EXISTS gate0, gate1, pair, keys, crowd") &&
	       client_run(client, "CREATE TABLE gate0 (id int); CREATE TABLE gate1 (id int)") &&
	       client_run(client, "CREATE TABLE keys (id int PRIMARY KEY)") &&
	       client_run(client, "CREATE TABLE pair (id int, value int)") &&
	       client_run(client, "CREATE TABLE crowd (id int, value int) WITH (initrans = 1, "
				  "maxtrans = 2)") &&
	       client_run(client,
			  "INSERT INTO pair VALUES (0, 0), (1, 0); INSERT INTO crowd SELECT id, 0 "
			  "FROM generate_series(0, %d) id",
			  CROWD - 1);
}

/* ---- One request ---- */

static enum answer answer_of(const struct client *client, const struct request *request)
{
	if (!client->sqlstate[0])
		return GRANTED;
	if (client_failed_with(client, "55P03"))
		return request->patience == NO_WAIT ? REFUSED : TIMED_OUT;
	if (client_failed_with(client, "57014") && !fault_count(FAULT_CANCEL))
		return TIMED_OUT;
	return client_failed_with(client, "40P01") ? DEADLOCKED : FAILED;
}

static enum answer ask_for_table(struct work *work, const struct request *request)
{
	static const char *const names[] = {[MODE_CR] = "ROW SHARE",
					    [MODE_CW] = "ROW EXCLUSIVE",
					    [MODE_PR] = "SHARE",
					    [MODE_PW] = "SHARE ROW EXCLUSIVE",
					    [MODE_EX] = "EXCLUSIVE"};
	int id = request->resource->id;

	if (request->patience != NO_WAIT && request->mode == MODE_CW && one_in(2))
		client_run(work->client, "DELETE FROM gate%d", id);
	else if (request->patience != NO_WAIT && request->mode == MODE_CR && one_in(2))
		client_run(work->client, "SELECT id FROM gate%d FOR UPDATE", id);
	else
		client_run(work->client, "LOCK TABLE gate%d IN %s MODE%s", id, names[request->mode],
			   request->patience == NO_WAIT ? " NOWAIT" : "");
	return answer_of(work->client, request);
}

static enum answer ask_for_user_lock(struct work *work, const struct request *request)
{
	struct claim *claim = request->claim;
	int id = request->resource->id, before = claim->held;
	double seconds = request->patience == NO_WAIT	     ? 0
			 : request->patience == LOCK_TIMEOUT ? request->milliseconds / 1000.0
							     : 32767;

	/* A conversion may go down, and others can profit before its answer is here. */
	if (before && mode_join(before, request->mode) != request->mode)
		claim->held = MIN(MIN(before, request->mode), MODE_CR);
	if (before)
		client_run(work->client, "SELECT dbms_lock.convert(%d, %d, %g)", id, request->mode,
			   seconds);
	else
		client_run(work->client, "SELECT dbms_lock.request(%d, %d, %g, %s)", id,
			   request->mode, seconds, work->user_locks_last ? "false" : "true");
	if (work->client->sqlstate[0]) {
		work->is_in_doubt = true;
		return answer_of(work->client, request);
	}
	int64_t status = client_integer(work->client, 0, 0);

	REQUIRE(status == 0 || status == 2 || (status == 1 && seconds < 32767),
		"dbms_lock gave %" PRId64, status);
	if (status == 0)
		return GRANTED;
	claim->held = before;
	return status == 2 ? DEADLOCKED : seconds == 0 ? REFUSED : TIMED_OUT;
}

static enum answer ask_for_advisory_lock(struct work *work, const struct request *request)
{
	bool tries = request->patience == NO_WAIT;

	if (!client_run(work->client, "SELECT pg_%sadvisory_%slock%s(%d)", tries ? "try_" : "",
			work->user_locks_last ? "" : "xact_",
			request->mode == MODE_PR ? "_shared" : "", request->resource->id))
		return answer_of(work->client, request);
	return tries && client_text(work->client, 0, 0)[0] == 'f' ? REFUSED : GRANTED;
}

static enum answer ask_for_row(struct work *work, const struct request *request, const char *table,
			       int id)
{
	struct client *client = work->client;
	bool skips = request->patience == NO_WAIT && one_in(2);

	if (request->patience != NO_WAIT && one_in(2))
		client_run(client, "UPDATE %s SET value = value + 1 WHERE id = %d", table, id);
	else
		client_run(client, "SELECT id FROM %s WHERE id = %d FOR UPDATE%s", table, id,
			   skips			  ? " SKIP LOCKED"
			   : request->patience == NO_WAIT ? " NOWAIT"
							  : "");
	if (client->sqlstate[0])
		return answer_of(client, request);
	REQUIRE(client_affected(client) == 1 || (skips && client_affected(client) == 0),
		"the lock on row %d of %s gave \"%s\"", id, table, client->tag);
	return client_affected(client) ? GRANTED : REFUSED;
}

static enum answer ask(struct work *work, const struct request *request)
{
	switch (request->resource->kind) {
	case TABLE:
		return ask_for_table(work, request);
	case USER_LOCK:
		return ask_for_user_lock(work, request);
	case ADVISORY_LOCK:
		return ask_for_advisory_lock(work, request);
	case ROW:
		return ask_for_row(work, request, "pair", request->resource->id);
	case CROWDED_BLOCK:
		return ask_for_row(work, request, "crowd", work->crowd_row);
	case KEY:
		client_run(work->client, "INSERT INTO keys VALUES (%d)", request->resource->id);
		return answer_of(work->client, request);
	}
	UNREACHABLE();
}

/* A PREPARE that is under way while two others are in the block must be one that fails. */
static void require_room_in_block(void)
{
	unsigned holders = 0;

	for (size_t row = 0; row < CROWD; row++) {
		LIST_FOR_EACH(claim, &model.crowd_claims[row], struct claim, link)
			holders += claim->held && claim_is_certain(claim) && !claim->is_preparing;
	}
	REQUIRE(holders <= 2, "%u transactions are in a block whose maxtrans is 2", holders);
	for (size_t row = 0; holders == 2 && row < CROWD; row++) {
		LIST_FOR_EACH(claim, &model.crowd_claims[row], struct claim, link)
			claim->was_overtaken |=
				claim->held && claim_is_certain(claim) && claim->is_preparing;
	}
}

static void note_deadlock(const struct client *client)
{
	static const char *const types[] = {"TX:", "TM:", "UL:", "AL:"};
	unsigned kinds = 0;

	REQUIRE(!model.is_ordered, "a false alarm: session %u locks in order, and is told: %s",
		client->login->sid, client->detail);
	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		kinds += strstr(client->detail, types[i]) != NULL;
	if (kinds > 1)
		rare_note(RARE_MIXED_DEADLOCK);
}

static void judge(struct work *work, const struct request *request, enum answer answer,
		  nanoseconds sent)
{
	struct claim *claim = request->claim;
	enum kind kind = request->resource->kind;
	int joined = mode_join(claim->held, request->mode);

	if (answer == GRANTED) {
		if (claim->held && claim->held != joined)
			rare_note(RARE_CONVERSION);
		claim_granted(claim, kind == USER_LOCK ? request->mode : joined);
		require_room_in_block();
	} else if (answer == REFUSED) {
		rare_note(RARE_REFUSAL);
		/* There the holders of other rows are in the way too. */
		if (kind != CROWDED_BLOCK)
			claim_refused(claim, joined, sent);
	} else if (answer == TIMED_OUT) {
		rare_note(request->patience == LOCK_TIMEOUT ? RARE_LOCK_TIMEOUT
							    : RARE_STATEMENT_TIMEOUT);
		/* Clocks drift, and run a little ahead while a thread works. */
		REQUIRE(request->patience != WAITS && (world.now - sent + MILLISECOND) * 11 / 10 >=
							      request->milliseconds * MILLISECOND,
			"the wait of session %u for %s timed out early", claim->login->sid,
			claim->name);
	} else if (answer == DEADLOCKED) {
		note_deadlock(work->client);
	}
}

static int draw_mode(enum kind kind)
{
	if (kind == TABLE || kind == USER_LOCK)
		return (int)draw_between(kind == TABLE ? MODE_CR : MODE_NL, MODE_EX);
	return kind == ADVISORY_LOCK && one_in(2) ? MODE_PR : MODE_EX;
}

static const char *setting_for(const struct request *request)
{
	if (request->patience == STATEMENT_TIMEOUT)
		return "statement_timeout";
	return request->patience == LOCK_TIMEOUT && request->resource->kind != USER_LOCK
		       ? "lock_timeout"
		       : NULL;
}

/* Returns whether the transaction should go on. One that was turned down keeps what it has. */
static bool lock(struct work *work, size_t index, enum patience patience)
{
	const struct resource *resource = &resources[index];
	struct client *client = work->client;
	struct request request = {resource, work->claims[index], draw_mode(resource->kind),
				  resource->kind == KEY && patience == NO_WAIT ? LOCK_TIMEOUT
									       : patience};
	const char *setting = setting_for(&request);

	request.milliseconds = (int)draw_scaled(1, 200);
	if (!request.claim)
		request.claim = work->claims[index] = claim_open(
			resource->kind == CROWDED_BLOCK ? &model.crowd_claims[work->crowd_row]
							: &model.claims[index],
			resource->name, client);
	if (request.patience != WAITS)
		client->tolerated = request.patience == STATEMENT_TIMEOUT ? "57014" : "55P03";
	if (setting && !client_run(client, "SET LOCAL %s = %d", setting, request.milliseconds))
		return false;
	nanoseconds sent = world.now;

	claim_ask(request.claim, request.mode);
	enum answer answer = ask(work, &request);

	judge(work, &request, answer, sent);
	if (answer == FAILED || work->is_in_doubt ||
	    (setting && !client_run(client, "SET LOCAL %s = 0", setting)))
		return false;
	client->tolerated = NULL;
	if (answer == DEADLOCKED)
		dawdle();
	return answer != DEADLOCKED;
}

/* ---- Transactions ---- */

static bool has_claimed(const struct work *work, enum kind kind)
{
	for (size_t i = 0; i < RESOURCES; i++) {
		if (work->claims[i] && resources[i].kind == kind)
			return true;
	}
	return false;
}

#define FOR_EACH_CLAIM(claim, work)                                                                \
	for (struct claim **next = (work)->claims, *claim; next < (work)->claims + RESOURCES;      \
	     next++)                                                                               \
		if ((claim = *next))

static void let_go(struct work *work)
{
	FOR_EACH_CLAIM(claim, work)
		claim->held = 0;
}

static void note_release(struct work *work)
{
	FOR_EACH_CLAIM(claim, work)
		claim->ended = world.now;
}

static bool release_session_locks(struct work *work)
{
	for (size_t i = 0; i < RESOURCES; i++) {
		if (work->claims[i] && resources[i].kind == USER_LOCK &&
		    !client_run(work->client, "SELECT dbms_lock.release(%d)", resources[i].id))
			return false;
	}
	return !has_claimed(work, ADVISORY_LOCK) ||
	       client_run(work->client, "SELECT pg_advisory_unlock_all()");
}

/* A key is never committed, so that it stays free to be fought over. */
static void end(struct work *work, bool worked)
{
	bool commits = worked && !has_claimed(work, KEY) && one_in(2);

	let_go(work);
	if (!work->is_in_doubt && client_run(work->client, commits ? "COMMIT" : "ROLLBACK") &&
	    (!work->user_locks_last || release_session_locks(work)))
		note_release(work);
	else
		client_disconnect(work->client);
	work->client->tolerated = NULL;
}

static bool begin(struct work *work, struct client *client)
{
	*work = (struct work){.client = client, .user_locks_last = one_in(2)};
	work->crowd_row = (int)draw_between(0, CROWD - 1);
	return client_run(client, "BEGIN");
}

/* Waits for a rival on another instance, whose request therefore has to end by itself. */
static void challenge(const struct work *holder, size_t index)
{
	struct client rival = client_elsewhere(holder->client);
	struct work work;

	client_connect(&rival);
	end(&work, begin(&work, &rival) &&
			   lock(&work, index, DRAW_FROM(NO_WAIT, LOCK_TIMEOUT, STATEMENT_TIMEOUT)));
	client_disconnect(&rival);
}

static void end_in_two_phases(struct work *work, size_t index)
{
	char name[32];

	snprintf(name, sizeof(name), "locks %u", model.prepared_count++);
	FOR_EACH_CLAIM(claim, work)
		claim->is_preparing = true;
	bool is_prepared = prepare_transaction(work->client, name);

	FOR_EACH_CLAIM(claim, work)
		claim_prepare_answered(claim, is_prepared);
	require_room_in_block();
	if (is_prepared) {
		task_sleep(draw_scaled(MILLISECOND, 500 * MILLISECOND));
		challenge(work, index);
	}
	let_go(work);
	if (finish_prepared(work->client, name, is_prepared,
			    is_prepared && !has_claimed(work, KEY) && one_in(2)))
		note_release(work);
}

static bool can_convert(size_t index)
{
	enum kind kind = resources[index].kind;

	return kind == TABLE || kind == USER_LOCK || kind == ADVISORY_LOCK;
}

static void step(struct client *client)
{
	struct work work;
	bool worked = begin(&work, client);
	size_t chosen[MOST_REQUESTS], count = draw_between(model.is_ordered ? 1 : 3, MOST_REQUESTS),
				      index = 0;

	for (size_t i = 0; i < count; i++) {
		size_t place = i, drawn = i > 0 && one_in(4) ? chosen[i - 1] : draw() % RESOURCES;

		for (; model.is_ordered && place > 0 && chosen[place - 1] > drawn; place--)
			chosen[place] = chosen[place - 1];
		chosen[place] = drawn;
	}
	for (size_t i = 0; worked && i < count; i++) {
		enum patience patience =
			one_in(3) ? draw_between(NO_WAIT, STATEMENT_TIMEOUT) : WAITS;

		index = chosen[i];
		if (work.claims[index] && !can_convert(index))
			continue;
		/* Two conversions that wait can deadlock whatever the order. */
		worked = lock(&work, index,
			      work.claims[index] && model.is_ordered ? NO_WAIT : patience);
		dawdle();
	}
	if (worked && one_in(6))
		challenge(&work, index);
	if (worked && !has_claimed(&work, USER_LOCK) && !has_claimed(&work, ADVISORY_LOCK) &&
	    one_in(4))
		end_in_two_phases(&work, index);
	else
		end(&work, worked);
}

/* Whatever held them is gone, so this would hang on a lock that leaked. */
static void verify(struct client *client)
{
	client_insist(
		client,
		"BEGIN; LOCK TABLE gate0, gate1 IN EXCLUSIVE MODE; UPDATE pair SET value = 0; "
		"UPDATE crowd SET value = 0; INSERT INTO keys VALUES (0); SELECT "
		"pg_advisory_xact_lock(0), dbms_lock.request(10, release_on_commit => true); "
		"ROLLBACK");
}

const struct workload mixed_workload = {"mixed", set_up, step, verify};
