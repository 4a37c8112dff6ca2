/*
 * Random statements by sessions on three instances, with savepoints, long rows, key changes and
 * crashes. Every result is compared with that of a few arrays.
 */
#include <stdio.h>

#include "common/hash.h"
#include "tests/storage/engine/rig.h"

#define NUMBERS 300
#define STEPS 2500

struct table {
	struct item items[NUMBERS];
};

struct changes {
	struct table rows;
	bool written[NUMBERS];
};

struct modelled_session {
	struct changes own, at_savepoint;
	savepoint savepoint;
	struct table snapshot; /* if it is repeatable */
};

struct model {
	struct rig *rig;
	uint64_t seed, draws;
	uint32_t versions;
	struct table committed;
	struct modelled_session sessions[RIG_SESSIONS];
	unsigned written, refused;
};

static uint32_t draw(struct model *model, uint32_t bound)
{
	model->draws++;
	return hash_bytes_seeded(&model->draws, sizeof(model->draws), model->seed) % bound;
}

static struct item new_item(struct model *model, uint32_t number)
{
	static const uint32_t spreads[] = {1, 40, 40, 200, 200, 200, 200, 1500, 1500, 20000};

	return (struct item){number, ++model->versions,
			     LEAST_ROW + draw(model, spreads[draw(model, ARRAY_SIZE(spreads))])};
}

static struct item latest(const struct model *model, unsigned who, uint32_t number)
{
	const struct changes *own = &model->sessions[who].own;

	return own->written[number] ? own->rows.items[number] : model->committed.items[number];
}

static struct item visible(const struct model *model, unsigned who, uint32_t number)
{
	if (model->rig->sessions[who].repeatable && !model->sessions[who].own.written[number])
		return model->sessions[who].snapshot.items[number];
	return latest(model, who, number);
}

static bool is_pending_elsewhere(const struct model *model, unsigned who, uint32_t number)
{
	for (unsigned other = 0; other < RIG_SESSIONS; other++)
		if (other != who && model->sessions[other].own.written[number])
			return true;
	return false;
}

static bool changed_since_snapshot(const struct model *model, unsigned who, uint32_t number)
{
	return visible(model, who, number).version != latest(model, who, number).version;
}

static void record(struct model *model, unsigned who, uint32_t number, struct item item)
{
	model->sessions[who].own.rows.items[number] = item;
	model->sessions[who].own.written[number] = true;
}

/* Any write may meet a full transaction list, or a long row that might have its key. */
static bool went_through(struct model *model, struct error *error, const char *expected)
{
	if (error_is(error, "55P03")) {
		model->refused++;
		error_free(error);
		return false;
	}
	if (expected)
		assert_sqlstate(error, expected);
	else
		assert_ok(error);
	model->written += !expected;
	return !expected;
}

static bool may_take_key(const struct model *model, unsigned who, uint32_t number)
{
	return !is_pending_elsewhere(model, who, number) &&
	       !changed_since_snapshot(model, who, number);
}

static void insert(struct model *model, unsigned who, uint32_t number)
{
	struct item item = new_item(model, number);

	if (may_take_key(model, who, number) &&
	    went_through(model, session_insert(&model->rig->sessions[who], item),
			 latest(model, who, number).version ? "23505" : NULL))
		record(model, who, number, item);
}

static void replace(struct model *model, unsigned who, uint32_t number, struct item item)
{
	bool moves = item.version && item.number != number;

	if (moves && !may_take_key(model, who, item.number))
		return;
	struct error *error = session_replace(&model->rig->sessions[who], number, item);

	if (!visible(model, who, number).version) {
		assert_sqlstate(error, "02000");
	} else if (changed_since_snapshot(model, who, number)) {
		went_through(model, error, "40001");
	} else if (is_pending_elsewhere(model, who, number)) {
		assert_sqlstate(error, "55P03");
	} else if (went_through(model, error,
				moves && latest(model, who, item.number).version ? "23505"
										 : NULL)) {
		record(model, who, number, (struct item){0});
		if (item.version)
			record(model, who, item.number, item);
	}
}

static void compare(struct model *model, unsigned who, bool by_index)
{
	struct session *session = &model->rig->sessions[who];
	uint32_t low = by_index ? draw(model, NUMBERS) : 0;
	uint32_t high = by_index ? low + draw(model, MIN(NUMBERS - low, 40U)) : NUMBERS - 1;
	struct table found;

	assert_ok(by_index ? session_range(session, found.items, low, high, draw(model, 2))
			   : session_scan(session, found.items, NUMBERS));
	for (uint32_t number = low; number <= high; number++)
		assert_int_equal(found.items[number].version, visible(model, who, number).version);
}

static void end(struct model *model, unsigned who, bool commit)
{
	session_end(&model->rig->sessions[who], commit);
	for (uint32_t number = 0; commit && number < NUMBERS; number++)
		model->committed.items[number] = latest(model, who, number);
	model->sessions[who] = (struct modelled_session){.snapshot = model->committed};
	if (draw(model, 4) == 0)
		session_begin_repeatable(&model->rig->sessions[who]);
}

static void crash(struct model *model, unsigned who)
{
	struct member *member = model->rig->sessions[who].member;

	member_crash(member);
	for (unsigned i = 0; i < RIG_SESSIONS; i++)
		if (model->rig->sessions[i].member == member)
			model->sessions[i] = (struct modelled_session){0};
	for (unsigned i = 0; i < RIG_SESSIONS; i++)
		if (model->rig->sessions[i].member != member)
			compare(model, i, false);
	rig_restart(model->rig, member->id);
}

static void step(struct model *model)
{
	unsigned who = draw(model, RIG_SESSIONS);
	struct session *session = &model->rig->sessions[who];
	struct modelled_session *modelled = &model->sessions[who];
	uint32_t number = draw(model, draw(model, 2) ? NUMBERS : 12);
	uint32_t choice = draw(model, 1000);

	if (choice < 250) {
		insert(model, who, number);
	} else if (choice < 480) {
		replace(model, who, number, new_item(model, number));
	} else if (choice < 540) {
		replace(model, who, number, new_item(model, draw(model, NUMBERS)));
	} else if (choice < 660) {
		replace(model, who, number, (struct item){0});
	} else if (choice < 790) {
		compare(model, who, choice < 770);
	} else if (choice < 820) {
		modelled->savepoint = transaction_savepoint(session->transaction);
		modelled->at_savepoint = modelled->own;
	} else if (choice < 840) {
		session_rollback_to(session, modelled->savepoint);
		modelled->own = modelled->at_savepoint;
	} else if (choice < 998) {
		end(model, who, choice < 970);
	} else {
		crash(model, who);
	}
}

static void run_seed(uint64_t seed)
{
	struct model *model = NEW(struct model);

	model->seed = seed;
	model->rig = rig_create();
	model->rig->key_padding = seed % 2 ? BTREE_MAX_KEY - 4 : 200;
	model->rig->tree.heap.gc_locks = seed % 3 == 0 ? 5 : 0;
	rig_start(model->rig, 3);
	for (unsigned i = 0; i < STEPS; i++)
		step(model);
	for (unsigned who = 0; who < RIG_SESSIONS; who++) {
		compare(model, who, false);
		session_end(&model->rig->sessions[who], false);
	}
	rig_check(model->rig);
	assert_true(model->written > STEPS / 6 && model->refused < model->written / 5);
	rig_destroy(model->rig);
	free(model);
}

/* PARASERV_TEST_SEEDS asks for more seeds. */
static void results_match_the_model(void **state)
{
	const char *wanted = getenv("PARASERV_TEST_SEEDS");
	uint64_t seeds = wanted ? strtoull(wanted, NULL, 10) : 3;

	for (uint64_t seed = 1; seed <= seeds; seed++) {
		print_message("# seed %llu\n", (unsigned long long)seed);
		run_seed(seed);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {cmocka_unit_test(results_match_the_model)};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
