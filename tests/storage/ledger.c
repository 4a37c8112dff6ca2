#include "tests/storage/ledger.h"

#include "common/hash.h"

#define FIRST_ACCOUNT 8
#define FIELD(name) offsetof(struct account, name)

struct order {
	struct ledger *ledger;
	uint32_t from, to;
	uint64_t version;
};

struct member *ledger_member(struct ledger *ledger, instance_id id)
{
	return &ledger->fixture->members[id];
}

/* Neighbours share an element, so the order of accounts is also that of their elements. */
struct block_ref ledger_ref(const struct ledger *ledger, uint32_t account)
{
	uint32_t element =
		ledger->shared_elements ? 1 + account * ledger->shared_elements / ledger->size : 0;

	return (struct block_ref){FIRST_ACCOUNT + account, LEDGER_OBJECT, element};
}

static void raise_to(_Atomic uint64_t *value, uint64_t least)
{
	uint64_t seen = atomic_load(value);

	while (seen < least && !atomic_compare_exchange_weak(value, &seen, least))
		continue;
}

/* ---- Changes ---- */

static uint64_t post(struct change *change, struct buffer *buffer, int64_t amount)
{
	const struct account *account = buffer_data(buffer);
	int64_t balance = account->balance + amount;
	uint64_t version = account->version + 1;
	size_t step = sizeof(account->hinted);

	change_move(change, buffer, FIELD(window), FIELD(hinted), sizeof(account->window));
	uint32_t checksum = crc32c(account->window, sizeof(account->window));

	change_put(change, buffer, FIELD(checksum), &checksum, step);
	change_put(change, buffer, FIELD(balance), &balance, sizeof(balance));
	change_put(change, buffer, FIELD(version), &version, sizeof(version));
	change_put_scn(change, buffer, FIELD(stamp));
	return version;
}

static void leave_hint(struct blocks *blocks, struct block_ref ref)
{
	struct buffer *buffer = buffer_get_if_held(blocks, ref);
	uint32_t noise = (uint32_t)random_integer();

	if (!buffer)
		return;
	buffer_hint(buffer, FIELD(hinted), &noise, sizeof(noise));
	buffer_release(buffer);
}

static struct error *transfer(struct ledger *ledger, struct blocks *blocks, uint32_t a, uint32_t b)
{
	const uint32_t accounts[2] = {MIN(a, b), MAX(a, b)};
	struct buffer *buffers[2] = {NULL, NULL};
	int64_t amount = 1 + (int64_t)random_below(1000);
	uint64_t versions[2] = {0, 0};
	struct error *error = NULL;
	struct change *change;

	TRY(change_begin(blocks, 2, &change));
	for (size_t i = 0; !error && i < 2; i++)
		error = buffer_get(blocks, ledger_ref(ledger, accounts[i]), PIN_WRITE, &buffers[i]);
	for (size_t i = 0; !error && i < 2; i++)
		versions[i] = post(change, buffers[i], i ? amount : -amount);
	scn_t scn = change_commit(change);

	for (size_t i = 0; i < 2 && buffers[i]; i++)
		buffer_release(buffers[i]);
	TRY(error);
	TRY(blocks_wait_committed(blocks, scn));
	assert_true(blocks_is_committed(blocks, scn));
	raise_to(&ledger->newest_commit, scn);
	for (size_t i = 0; i < 2; i++)
		raise_to(&ledger->acknowledged[accounts[i]], versions[i]);
	leave_hint(blocks, ledger_ref(ledger, a));
	return NULL;
}

static void run_transfer(struct member *member, void *argument)
{
	struct order *order = argument;

	assert_ok(transfer(order->ledger, member->blocks, order->from, order->to));
}

void ledger_transfer(struct ledger *ledger, instance_id id, uint32_t from, uint32_t to)
{
	member_run(ledger_member(ledger, id), run_transfer, &(struct order){ledger, from, to});
}

static void run_touch(struct member *member, void *argument)
{
	struct order *order = argument;
	struct change *change;
	struct buffer *buffer;

	assert_ok(change_begin(member->blocks, 1, &change));
	assert_ok(buffer_get(member->blocks, ledger_ref(order->ledger, order->from), PIN_WRITE,
			     &buffer));
	post(change, buffer, 0);
	change_commit(change);
	buffer_release(buffer);
}

void ledger_touch(struct ledger *ledger, instance_id id, uint32_t account)
{
	member_run(ledger_member(ledger, id), run_touch, &(struct order){ledger, account});
}

/* ---- Reading ---- */

/* Whatever was acknowledged before the read began, on any member, must show. */
static struct error *inspect(struct ledger *ledger, struct blocks *blocks, uint32_t number,
			     uint32_t ahead, struct account *account)
{
	struct block_request request = {.ref = ledger_ref(ledger, number), .scan_ahead = ahead};
	uint64_t acknowledged = atomic_load(&ledger->acknowledged[number]);
	struct block_reading reading;

	TRY(block_read(blocks, &request, &reading));
	memcpy(account, reading.block, sizeof(*account));
	block_reading_release(&reading);
	assert_in_range(account->version, acknowledged, UINT64_MAX);
	if (account->version > 0) {
		assert_int_equal(account->checksum,
				 crc32c(account->window, sizeof(account->window)));
		assert_int_equal(account->stamp, account->header.scn);
	}
	return NULL;
}

static void run_version(struct member *member, void *argument)
{
	struct order *order = argument;
	struct account account = {0};

	assert_ok(inspect(order->ledger, member->blocks, order->from, 0, &account));
	order->version = account.version;
}

uint64_t ledger_version(struct ledger *ledger, instance_id id, uint32_t account)
{
	struct order order = {ledger, account};

	member_run(ledger_member(ledger, id), run_version, &order);
	return order.version;
}

static void run_audit(struct member *member, void *argument)
{
	struct ledger *ledger = argument;
	int64_t total = 0;

	assert_true(scn_current() >= atomic_load(&ledger->newest_commit));
	for (uint32_t i = 0; i < ledger->size; i++) {
		struct account account = {0};

		assert_ok(inspect(ledger, member->blocks, i, ledger->size - i - 1, &account));
		total += account.balance;
	}
	assert_int_equal(total, 0);
}

void ledger_audit(struct ledger *ledger, instance_id id)
{
	member_run(ledger_member(ledger, id), run_audit, ledger);
}

static void run_checkpoint(struct member *member, void *argument)
{
	assert_ok(blocks_checkpoint(member->blocks));
}

void ledger_checkpoint(struct ledger *ledger, instance_id id)
{
	member_run(ledger_member(ledger, id), run_checkpoint, NULL);
}

static void run_flush(struct member *member, void *argument)
{
	blocks_flush_cache(member->blocks);
}

void ledger_flush_cache(struct ledger *ledger, instance_id id)
{
	member_run(ledger_member(ledger, id), run_flush, NULL);
}

/* ---- The load ---- */

static struct error *serve_once(struct teller *teller)
{
	struct ledger *ledger = teller->ledger;
	struct blocks *blocks = teller->member->blocks;
	uint32_t a = (uint32_t)random_below(ledger->size);
	uint32_t b = (a + 1 + (uint32_t)random_below(ledger->size - 1)) % ledger->size;
	struct account account;

	TRY(transfer(ledger, blocks, a, b));
	teller->transfers++;
	a = (uint32_t)random_below(ledger->size);
	return inspect(ledger, blocks, a, random_below(8) ? 0 : ledger->size - a - 1, &account);
}

static void serve(void *argument)
{
	struct teller *teller = argument;
	struct error *error = NULL;

	while (!error && !teller->stopping)
		error = serve_once(teller);
	if (error)
		assert_sqlstate(error, "57P01");
}

static void start_teller(struct member *member, void *argument)
{
	struct teller *teller = argument;

	teller->member = member;
	teller->stopping = false;
	member->above = teller;
	for (size_t i = 0; i < LEDGER_TASKS; i++)
		teller->tasks[i] =
			task_spawn(&(struct task_options){.name = "teller"}, serve, teller);
}

static void stop_teller(struct member *member)
{
	struct teller *teller = member->above;

	if (!teller)
		return;
	teller->stopping = true;
	for (size_t i = 0; i < LEDGER_TASKS; i++)
		task_join(teller->tasks[i]);
	member->above = NULL;
}

void ledger_start_load(struct ledger *ledger, instance_set members)
{
	FOR_EACH_INSTANCE(id, members)
		member_run(ledger_member(ledger, id), start_teller, &ledger->tellers[id]);
}

struct goal {
	struct teller *teller;
	uint64_t transfers;
};

static void await_goal(void *argument)
{
	const struct goal *goal = argument;
	nanoseconds deadline = deadline_after(40 * SECOND);

	while (goal->teller->transfers < goal->transfers) {
		assert_true(time_now() < deadline);
		task_sleep(MILLISECOND);
	}
}

void ledger_await_transfers(struct ledger *ledger, instance_set members, uint64_t count)
{
	struct goal goals[FIXTURE_MEMBERS + 1];

	FOR_EACH_INSTANCE(id, members)
		goals[id] =
			(struct goal){&ledger->tellers[id], ledger->tellers[id].transfers + count};
	FOR_EACH_INSTANCE(id, members)
		test_run(ledger->fixture->observer, await_goal, &goals[id]);
}

static void run_stop(struct member *member, void *argument)
{
	stop_teller(member);
}

void ledger_stop_load(struct ledger *ledger)
{
	for (instance_id id = 1; id <= FIXTURE_MEMBERS; id++) {
		if (ledger_member(ledger, id)->runtime)
			member_run(ledger_member(ledger, id), run_stop, NULL);
	}
}

/* ---- Life ---- */

static void open_accounts(struct member *member, void *argument)
{
	struct ledger *ledger = argument;
	scn_t scn = SCN_NONE;

	assert_ok(blocks_grow(member->blocks, FIRST_ACCOUNT + ledger->size));
	for (uint32_t i = 0; i < ledger->size; i++) {
		struct change *change;
		struct buffer *buffer;

		if (i % 8 == 0)
			blocks_prepare_new(member->blocks, ledger_ref(ledger, i),
					   MIN(8, ledger->size - i));
		assert_ok(change_begin(member->blocks, 1, &change));
		assert_ok(buffer_get(member->blocks, ledger_ref(ledger, i), PIN_NEW, &buffer));
		change_format(change, buffer, BLOCK_HEAP);
		scn = change_commit(change);
		buffer_release(buffer);
	}
	assert_ok(blocks_wait_committed(member->blocks, scn));
}

struct ledger *ledger_create(struct fixture *fixture, instance_set members, uint32_t size,
			     uint32_t shared_elements)
{
	struct ledger *ledger = NEW(struct ledger);

	ledger->fixture = fixture;
	ledger->size = size;
	ledger->shared_elements = shared_elements;
	ledger->acknowledged = xcalloc(size, sizeof(*ledger->acknowledged));
	for (instance_id id = 1; id <= FIXTURE_MEMBERS; id++)
		ledger->tellers[id].ledger = ledger;
	fixture->above.stop = stop_teller;
	fixture_start(fixture, members);
	member_run(ledger_member(ledger, instance_set_first(members)), open_accounts, ledger);
	return ledger;
}

void ledger_destroy(struct ledger *ledger)
{
	fixture_destroy(ledger->fixture);
	free((void *)ledger->acknowledged);
	free(ledger);
}
