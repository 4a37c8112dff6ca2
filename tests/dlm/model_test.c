/*
 * Random histories of a small cluster: requests of every kind, messages in any order that the links
 * allow, deaths, joins and abandoned rebuilds. A seed decides everything. Checked throughout:
 *  - what owners believe that they hold is pairwise compatible;
 *  - a value block that is not dubious is the latest that was written;
 *  - nothing learned under a table lock outlives an EX grant without an invalidation;
 *  - when only deadlock victims and sessions that do not wait give anything up, every wait ends;
 *  - a confirmed cycle is a deadlock;
 *  - when all is released, nothing is left.
 */
#include <stdio.h>

#include "tests/dlm/network.h"

#define SEEDS 400
#define STEPS 2000
#define SESSIONS 2 /* on each instance; the first also owns the instance's block locks */

enum {
	BLOCK_A,
	BLOCK_B,
	TABLE_A,
	TABLE_B,
	USER_A,
	USER_B,
	RESOURCES
};

struct lock {
	struct dlm_lock lock;
	struct lock_details details;
	struct instance *instance;
	unsigned resource;
	enum lock_mode asked_to_fit; /* by a BAST that it has yet to honour */
};

struct instance {
	struct model *model;
	struct lock_table *table;
	struct enqueue_type table_type, user_type;
	struct lock locks[SESSIONS][RESOURCES];
	bool has_learned[RESOURCES];
};

enum phase {
	RUNNING,
	FAILED,
	PREPARED,
	REBUILT,
	BLOCKS_THAWED
};

struct model {
	struct network network;
	struct instance instances[NODES + 1];
	enum phase phase;
	instance_set done; /* have taken the step that ends the phase */
	uint64_t seed, draws;
	uint8_t values[RESOURCES];
	unsigned deadlocks, grants;
};

#define CHECK(model, condition)                                                                    \
	do {                                                                                       \
		if (!(condition))                                                                  \
			fail_msg("seed %llu: %s", (unsigned long long)(model)->seed, #condition);  \
	} while (0)

#define FOR_EACH_LOCK(item, model)                                                                 \
	FOR_EACH_INSTANCE(item##_owner, (model)->network.members)                                  \
		for (struct lock *item = (struct lock *)(model)->instances[item##_owner].locks,    \
				 *item##_end = item + SESSIONS * RESOURCES;                        \
		     item < item##_end; item++)

static unsigned draw(struct model *model, unsigned bound)
{
	return hash_integer(model->seed << 32 | ++model->draws) % bound;
}

static instance_id draw_member(struct model *model)
{
	instance_id id;

	do
		id = 1 + draw(model, NODES);
	while (!instance_set_has(model->network.members, id));
	return id;
}

/* ---- Callbacks ---- */

static void check_grant(struct model *model, struct lock *lock)
{
	FOR_EACH_LOCK(other, model) {
		if (other == lock || other->resource != lock->resource)
			continue;
		CHECK(model, lock_modes_compatible(other->lock.held, lock->lock.held));
		if (lock->lock.held == LOCK_EX)
			CHECK(model, !other->instance->has_learned[lock->resource]);
	}
	/* Zero is what a resource starts with after it had no lock. */
	if (lock->resource >= USER_A && lock->lock.held >= LOCK_CW &&
	    !lock->details.value.dubious && lock->details.value.bytes[0] != 0)
		CHECK(model, lock->details.value.bytes[0] == model->values[lock->resource]);
}

static void on_aast(struct dlm_lock *dlm_lock, struct dlm_answer answer)
{
	struct lock *lock = CONTAINER_OF(dlm_lock, struct lock, lock);

	if (answer.outcome == DLM_GRANTED) {
		lock->instance->model->grants++;
		check_grant(lock->instance->model, lock);
	}
}

static enum lock_mode mode_that_fits(enum lock_mode held, enum lock_mode wanted)
{
	return wanted == LOCK_PR && held >= LOCK_PR ? LOCK_PR : LOCK_NL;
}

static enum lock_mode on_bast(struct dlm_lock *dlm_lock, enum lock_mode held, enum lock_mode wanted,
			      instance_id asker)
{
	struct lock *lock = CONTAINER_OF(dlm_lock, struct lock, lock);

	if (draw(lock->instance->model, 2))
		return mode_that_fits(held, wanted);
	lock->asked_to_fit = MAX(lock->asked_to_fit, wanted);
	return held;
}

static void on_invalidate(void *context, struct resource_name name)
{
	((struct instance *)context)->has_learned[name.id1] = false;
}

static void reset_instance(struct model *model, instance_id id)
{
	static const struct dlm_callbacks callbacks = {on_aast, on_bast};
	struct instance *instance = &model->instances[id];

	*instance = (struct instance){
		.model = model,
		.table = table_of(&model->network, id),
		.table_type = {.cached = true, .invalidate = on_invalidate, .context = instance},
		.user_type.value_block = true,
	};
	for (unsigned i = 0; i < SESSIONS * RESOURCES; i++) {
		struct lock *lock = &instance->locks[i / RESOURCES][i % RESOURCES];
		unsigned resource = i % RESOURCES;
		const char *type = resource < TABLE_A ? "BL" : resource < USER_A ? "TM" : "UL";

		dlm_lock_init(&lock->lock, RESOURCE(type, resource, model->seed), &callbacks);
		lock->instance = instance;
		lock->resource = resource;
		lock->details.type =
			resource < USER_A ? &instance->table_type : &instance->user_type;
		lock->details.party.sid = 1 + i / RESOURCES;
		if (resource >= TABLE_A)
			lock->lock.details = &lock->details;
	}
}

/* ---- What owners do ---- */

static struct lock *awaited_by_session_of(struct lock *lock)
{
	struct lock *session = lock - lock->resource;

	for (unsigned resource = TABLE_A; resource < RESOURCES; resource++) {
		if (session[resource].lock.wanted != LOCK_NONE)
			return &session[resource];
	}
	return NULL;
}

static bool honour_bast(struct lock *lock)
{
	enum lock_mode wanted = lock->asked_to_fit;

	if (wanted == LOCK_NONE)
		return false;
	lock->asked_to_fit = LOCK_NONE;
	owner_convert_down(lock->instance->table, &lock->lock,
			   mode_that_fits(lock->lock.held, wanted));
	return true;
}

static void use_block(struct model *model, struct lock *lock)
{
	static const unsigned flags[] = {0, 0, 0, DLM_NO_WAIT, DLM_REPORT_HOLDER, DLM_RECOVERY};
	struct lock_table *table = lock->instance->table;
	unsigned action = draw(model, 10);
	unsigned flag = flags[draw(model, ARRAY_SIZE(flags))];

	if (flag == DLM_RECOVERY && model->phase < REBUILT && table->connected)
		flag = 0;
	if (action == 0)
		owner_release(table, &lock->lock);
	else if (action == 1)
		owner_cancel(table, &lock->lock);
	else if (action == 2)
		owner_convert_down(table, &lock->lock, LOCK_NL);
	else if (action < 6)
		honour_bast(lock);
	else if (lock->lock.wanted == LOCK_NONE)
		owner_request(table, &lock->lock,
			      flag == DLM_REPORT_HOLDER || draw(model, 2) ? LOCK_PR : LOCK_EX,
			      flag);
}

static void use_what_is_held(struct model *model, struct lock *lock)
{
	if (lock->resource < USER_A && lock->lock.held >= LOCK_CR)
		lock->instance->has_learned[lock->resource] = true;
	if (lock->resource >= USER_A && lock->lock.held >= LOCK_PW) {
		model->values[lock->resource] = 1 + draw(model, 255);
		lock->details.value.bytes[0] = model->values[lock->resource];
		owner_write_value(lock->instance->table, &lock->lock);
	}
}

static void use_enqueue(struct model *model, struct lock *lock)
{
	struct lock_table *table = lock->instance->table;
	struct lock *awaited = awaited_by_session_of(lock);
	enum lock_mode mode = LOCK_NL + draw(model, draw(model, 2) ? 3 : 6);
	unsigned action = draw(model, 10);
	unsigned flags = draw(model, 5) ? 0 : DLM_NO_WAIT;

	if (!awaited && draw(model, 2))
		use_what_is_held(model, lock);
	if (awaited) {
		if (action == 0)
			owner_cancel(table, &awaited->lock);
	} else if (action < 3) {
		owner_release(table, &lock->lock);
	} else if (action < 5) {
		owner_convert_down(table, &lock->lock, LOCK_NL);
	} else if (lock_mode_covers(lock->lock.held, mode)) {
		owner_convert_down(table, &lock->lock, mode);
	} else {
		if (lock->lock.held == LOCK_NONE && draw(model, 6) == 0)
			flags |= LOCK_INSTANT;
		lock->details.party.since = (int64_t)model->draws;
		owner_request(table, &lock->lock, mode, flags);
	}
}

/* ---- Reconfigurations, one instance's step at a time ---- */

static void fail_cluster(struct model *model)
{
	instance_set members = model->network.members ^ instance_bit(1 + draw(model, NODES));

	if (members == 0)
		return;
	network_fail(&model->network, members);
	for (instance_id id = 1; id <= NODES; id++) {
		if (!instance_set_has(members, id))
			reset_instance(model, id);
	}
	model->phase = FAILED;
	model->done = 0;
}

static void advance_reconfiguration(struct model *model)
{
	instance_id id = draw_member(model);
	struct lock_table *table = table_of(&model->network, id);

	if (model->phase == RUNNING || instance_set_has(model->done, id))
		return;
	if (model->phase == FAILED)
		table_forget_claims(table, model->network.members);
	else if (model->phase == PREPARED)
		table_rebuild(table);
	else if (model->phase == REBUILT)
		table_thaw_blocks(table);
	else
		table_thaw_enqueues(table);
	model->done |= instance_bit(id);
	if (model->done != model->network.members)
		return;
	if (model->phase == PREPARED)
		network_settle(&model->network);
	model->done = 0;
	model->phase = model->phase == BLOCKS_THAWED ? RUNNING : model->phase + 1;
}

/* ---- Liveness ---- */

struct suspects {
	struct model *model;
	struct survey victims;
};

static void confirm(void *context, const struct survey *survey, const size_t *cycle, size_t length)
{
	struct suspects *suspects = context;

	for (size_t i = 0; i < length; i++) {
		const struct lock_state *lock = &survey->entries[cycle[i]].lock;

		if (!survey_still_true(table_of(&suspects->model->network, lock->owner), lock))
			return;
	}
	survey_add(&suspects->victims, &survey->entries[cycle[0]].lock, NULL);
}

static struct survey find_victims(struct model *model)
{
	struct survey survey = network_survey(&model->network);
	struct suspects suspects = {model};

	deadlock_search(&survey, confirm, &suspects);
	survey_destroy(&survey);
	return suspects.victims;
}

/* Everybody who can goes on to the end. Only deadlocked sessions, and those behind them, remain. */
static void run_dry(struct model *model)
{
	for (bool progress = true; progress;) {
		progress = network_settle(&model->network);
		FOR_EACH_LOCK(lock, model) {
			progress |= honour_bast(lock);
			if (lock->lock.details && lock->lock.held && !awaited_by_session_of(lock)) {
				owner_release(lock->instance->table, &lock->lock);
				progress = true;
			}
		}
	}
}

static void check_that_waits_end(struct model *model)
{
	while (model->phase != RUNNING)
		advance_reconfiguration(model);

	/* The first search runs with messages still in flight. */
	struct survey victims = find_victims(model);
	bool found;

	do {
		run_dry(model);
		for (size_t i = 0; i < victims.count; i++) {
			const struct lock_state *victim = &victims.entries[i].lock;
			struct instance *instance = &model->instances[victim->owner];
			struct lock *lock =
				&instance->locks[victim->party.sid - 1][victim->name.id1];

			CHECK(model, owner_cancel(instance->table, &lock->lock));
			model->deadlocks++;
		}
		survey_destroy(&victims);
		run_dry(model);
		victims = find_victims(model);
		found = victims.count > 0;
	} while (found);
	FOR_EACH_LOCK(lock, model)
		CHECK(model, lock->lock.wanted == LOCK_NONE);
}

static void check_that_nothing_is_left(struct model *model)
{
	struct instance *any = &model->instances[draw_member(model)];

	for (unsigned resource = TABLE_A; resource <= TABLE_B; resource++)
		owner_request(any->table, &any->locks[0][resource].lock, LOCK_EX, DLM_NO_WAIT);
	network_settle(&model->network);
	FOR_EACH_LOCK(lock, model)
		owner_release(lock->instance->table, &lock->lock);
	network_settle(&model->network);
	FOR_EACH_INSTANCE(id, model->network.members)
		CHECK(model, table_of(&model->network, id)->resources.count == 0);
}

static void step(struct model *model)
{
	unsigned action = draw(model, 1000);
	instance_id id = draw_member(model);

	if (action < 4) {
		fail_cluster(model);
	} else if (action < 10) {
		check_that_waits_end(model);
	} else if (action < 200) {
		advance_reconfiguration(model);
	} else if (action < 700) {
		network_deliver(&model->network, id, draw_member(model));
	} else {
		unsigned resource = draw(model, RESOURCES);

		if (resource < TABLE_A)
			use_block(model, &model->instances[id].locks[0][resource]);
		else
			use_enqueue(model,
				    &model->instances[id].locks[draw(model, SESSIONS)][resource]);
	}
}

static void random_histories_keep_the_invariants(void **state)
{
	const char *wanted = getenv("PARASERV_SEEDS");
	uint64_t seeds = wanted ? strtoull(wanted, NULL, 10) : SEEDS;
	struct model *model = NEW(struct model);

	for (model->seed = 1; model->seed <= seeds; model->seed++) {
		model->draws = 0;
		network_init(&model->network, NO_INSTANCE);
		for (instance_id id = 1; id <= NODES; id++)
			reset_instance(model, id);
		for (unsigned i = 0; i < STEPS; i++)
			step(model);
		check_that_waits_end(model);
		check_that_nothing_is_left(model);
		network_destroy(&model->network);
	}
	/* The histories must reach what they are meant to test. */
	assert_true(model->grants > 50 * seeds);
	assert_true(model->deadlocks > seeds / 10);
	free(model);
}

int main(void)
{
	const struct CMUnitTest tests[] = {cmocka_unit_test(random_histories_keep_the_invariants)};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
