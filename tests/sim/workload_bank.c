/*
 * Transfers between accounts, each entered in a ledger. Every total that is read must be right. In
 * the end the ledger holds what was acknowledged, and explains each balance.
 */
#include <inttypes.h>

#include "storage/undo/format.h"
#include "tests/sim/workload.h"

#define OPENING_BALANCE 1000
#define ROWS_PER_INSERT 50

struct transfer {
	int from, to, amount;
	enum outcome outcome;
};

static struct {
	int accounts, hot_accounts, filler;
	struct transfer *transfers;
	size_t transfer_count;
} bank;

static bool open_accounts(struct client *client, int first)
{
	struct bytes rows = {0};

	for (int id = first; id < MIN(first + ROWS_PER_INSERT, bank.accounts); id++)
		bytes_printf(&rows, "%s(%d, %d, 'x')", rows.size ? ", " : "", id, OPENING_BALANCE);
	bool success = client_run(client, "INSERT INTO accounts VALUES %s", bytes_text(&rows));
	bytes_destroy(&rows);
	return success;
}

static bool set_up(struct client *client)
{
	bank.accounts = (int)DRAW_FROM(4, 12, 30, 30, 200);
	bank.hot_accounts = one_in(2) ? bank.accounts : 4;
	bank.filler = (int)DRAW_FROM(1, 200, 2500);
	if (!client_run(client, "DROP TABLE IF EXISTS accounts, ledger, ticks") ||
	    !client_run(
		    client,
		    "CREATE TABLE accounts (id int PRIMARY KEY, balance int, filler char(%d))%s",
		    bank.filler, draw_table_options().text) ||
	    !client_run(client, "CREATE TABLE ledger (id int PRIMARY KEY, amount int)%s",
			draw_table_options().text) ||
	    !client_run(client, "CREATE TABLE ticks (tick int)"))
		return false;
	for (int first = 0; first < bank.accounts; first += ROWS_PER_INSERT) {
		if (!open_accounts(client, first))
			return false;
	}
	return true;
}

static int draw_account(void)
{
	return (int)draw_between(0, (one_in(2) ? bank.hot_accounts : bank.accounts) - 1);
}

/* A failed statement must leave no trace, so it can be repeated inside its transaction. */
static bool add_to(struct client *client, int account, int amount)
{
	do {
		if (client_run(client, "UPDATE accounts SET balance = balance + %d WHERE id = %d",
			       amount, account)) {
			REQUIRE(client_affected(client) == 1,
				"the update of account %d gave \"%s\"", account, client->tag);
			return true;
		}
	} while (client_failed_with(client, "57014"));
	return false;
}

static enum outcome commit_in_two_phases(struct client *client, size_t id)
{
	char name[32];

	snprintf(name, sizeof(name), "transfer %zu", id);
	bool is_prepared = prepare_transaction(client, name);
	bool commits = is_prepared && !one_in(4);

	dawdle();
	finish_prepared(client, name, is_prepared, commits);
	return commits ? OUTCOME_COMMITTED : OUTCOME_ROLLED_BACK;
}

static void transfer(struct client *client)
{
	struct transfer order = {.from = draw_account(), .outcome = OUTCOME_UNKNOWN};
	size_t id = bank.transfer_count++;

	order.to = draw_account();
	order.amount = (int)draw_between(1, 100);
	/* Mostly in one order: a deadlock stops its sessions for long. */
	if (order.from > order.to && !one_in(30))
		order = (struct transfer){order.to, order.from, -order.amount, OUTCOME_UNKNOWN};
	bank.transfers = xrealloc(bank.transfers, bank.transfer_count * sizeof(order));
	bool worked = client_run(client, "BEGIN") && add_to(client, order.from, -order.amount);
	dawdle();
	worked = worked && add_to(client, order.to, order.amount) &&
		 client_run(client, "INSERT INTO ledger VALUES (%zu, %d)", id, order.amount);
	dawdle();
	order.outcome = worked && one_in(10) ? commit_in_two_phases(client, id)
					     : end_transaction(client, worked);
	bank.transfers[id] = order;
}

static void require_total(const struct client *client, int64_t total, int64_t count)
{
	REQUIRE(total == (int64_t)bank.accounts * OPENING_BALANCE && count == bank.accounts,
		"invariant 6: instance %u finds %" PRId64 " in %" PRId64 " accounts, not %d in %d",
		client->instance, total, count, bank.accounts * OPENING_BALANCE, bank.accounts);
}

static void audit(struct client *client)
{
	if (client_run(client, "SELECT sum(balance), count(*) FROM accounts%s",
		       one_in(2) ? "" : " WHERE id >= 0"))
		require_total(client, client_integer(client, 0, 0), client_integer(client, 0, 1));
}

/*
 * Goes twice round a transaction table, so that old transactions keep only a bound for their SCN.
 */
static void wear_out_slots(unsigned number)
{
	struct client helper = {.number = number};
	struct bytes batch = {0};

	for (int i = 0; i < 2 * TRANSACTION_SLOTS + 20; i++)
		bytes_append_text(&batch, "BEGIN; INSERT INTO ticks VALUES (1); ROLLBACK;");
	client_connect(&helper);
	client_run(&helper, "%s", bytes_text(&batch));
	client_disconnect(&helper);
	bytes_destroy(&batch);
}

/* One snapshot, read in pieces with long breaks. It may grow too old, but never wrong. */
static void audit_slowly(struct client *client)
{
	int piece = DIVIDE_UP(bank.accounts, 4);
	int64_t total = 0, count = 0;
	bool worked = client_run(client, "BEGIN ISOLATION LEVEL REPEATABLE READ");

	client->tolerated = "72000";
	for (int first = 0; worked && first < bank.accounts; first += piece) {
		worked = client_run(
			client,
			"SELECT sum(balance), count(*) FROM accounts WHERE id >= %d AND id < %d",
			first, first + piece);
		total += worked ? client_integer(client, 0, 0) : 0;
		count += worked ? client_integer(client, 0, 1) : 0;
		if (first == 0 && cluster.parameters.rollback_segments == 1 &&
		    !cluster.reuses_slots_soon && one_in(6))
			wear_out_slots(client->number);
		task_sleep(draw_scaled(MILLISECOND, 300 * MILLISECOND));
	}
	client->tolerated = NULL;
	if (worked)
		require_total(client, total, count);
	end_transaction(client, worked);
}

/* Changes every row and takes it back, which makes much undo and redo. */
static void false_start(struct client *client)
{
	if (client_run(client, "BEGIN") &&
	    client_run(client, "UPDATE accounts SET balance = 0, filler = 'y'"))
		dawdle();
	client_roll_back(client);
}

static void step(struct client *client)
{
	if (one_in(4))
		audit(client);
	else if (one_in(25))
		audit_slowly(client);
	else if (one_in(100))
		false_start(client);
	else
		transfer(client);
}

static void verify(struct client *client)
{
	int64_t *changes = xcalloc(bank.accounts, sizeof(*changes));
	size_t row = 0;

	client_insist(client, "SELECT id, amount FROM ledger ORDER BY id");
	for (size_t id = 0; id < bank.transfer_count; id++) {
		const struct transfer *order = &bank.transfers[id];
		bool is_entered =
			row < client->row_count && client_integer(client, row, 0) == (int64_t)id;

		REQUIRE(is_entered || order->outcome != OUTCOME_COMMITTED,
			"invariant 4: transfer %zu was acknowledged, and is lost", id);
		REQUIRE(!is_entered || order->outcome != OUTCOME_ROLLED_BACK,
			"transfer %zu never committed, and is in the ledger", id);
		if (is_entered) {
			REQUIRE(client_integer(client, row++, 1) == order->amount,
				"transfer %zu has another amount", id);
			changes[order->from] -= order->amount;
			changes[order->to] += order->amount;
		}
	}
	REQUIRE(row == client->row_count, "the ledger has a row that nobody wrote");

	client_insist(client, "SELECT id, balance FROM accounts ORDER BY id");
	REQUIRE(client->row_count == (size_t)bank.accounts, "%zu of %d accounts are left",
		client->row_count, bank.accounts);
	for (int id = 0; id < bank.accounts; id++)
		REQUIRE(client_integer(client, id, 1) == OPENING_BALANCE + changes[id],
			"account %d holds %s, and the ledger says %" PRId64, id,
			client_text(client, id, 1), OPENING_BALANCE + changes[id]);
	free(changes);
}

const struct workload bank_workload = {"bank", set_up, step, verify};
