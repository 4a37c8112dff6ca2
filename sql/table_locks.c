#include "sql/table_locks.h"

#include "sql/session.h"

/* Fewer than a prepared transaction can hold. */
#define MAX_KEY_LOCKS 500

void table_locks_register(struct dlm *dlm)
{
	enqueue_register_type(dlm, &(struct enqueue_type){.type = {'K', 'A'},
							  .wait_event = WAIT_KEY_LOCK,
							  .cached = true});
	enqueue_register_type(
		dlm, &(struct enqueue_type){.type = {'K', 'V'}, .wait_event = WAIT_KEY_LOCK});
	enqueue_register_type(dlm, &(struct enqueue_type){.type = {'T', 'M'},
							  .wait_event = WAIT_TABLE_LOCK,
							  .cached = true});
	enqueue_register_type(dlm, &(struct enqueue_type){.type = {'L', 'P'},
							  .wait_event = WAIT_TABLE_PIN,
							  .cached = true});
}

struct enqueue_wait session_lock_wait(const struct sql_session *session)
{
	return (struct enqueue_wait){.timeout_us = (uint64_t)session->settings.lock_timeout * 1000};
}

/* The newest of the first `count` steps that concerns the resource, or NULL. */
static struct table_lock_step *find_step(const struct table_locks *locks, size_t count,
					 struct resource_name resource)
{
	for (size_t i = count; i-- > 0;) {
		if (resource_name_equal(locks->steps[i].resource, resource))
			return &locks->steps[i];
	}
	return NULL;
}

static enum lock_mode mode_held(const struct table_locks *locks, struct resource_name resource)
{
	const struct table_lock_step *step = find_step(locks, locks->count, resource);

	return step ? step->after : LOCK_NONE;
}

static struct error *name_table(struct error *error, const struct relation *table)
{
	if (!error_is(error, "55P03"))
		return error;
	error_free(error);
	return error_new("55P03", "could not obtain lock on relation \"%s\"", table->name);
}

static struct error *hold(struct sql_session *session, const struct relation *table,
			  struct resource_name resource, enum lock_mode mode, bool no_wait)
{
	struct table_locks *locks = &session->transaction.tables;
	enum lock_mode before = mode_held(locks, resource);
	struct enqueue_wait wait = session_lock_wait(session);

	if (lock_mode_covers(before, mode))
		return NULL;
	wait.no_wait = no_wait;
	TRY(name_table(enqueue_acquire(&session->transaction.locks, resource, mode, &wait), table));
	if (locks->count == locks->capacity) {
		locks->capacity = MAX(2 * locks->capacity, 8);
		locks->steps = xrealloc(locks->steps, locks->capacity * sizeof(*locks->steps));
	}
	locks->steps[locks->count++] =
		(struct table_lock_step){resource, before, lock_mode_join(before, mode)};
	return NULL;
}

struct error *check_table_locks_enabled(const struct object *object)
{
	if (!object->definition->table || !object->definition->table->no_table_lock)
		return NULL;
	return error_hint(
		error_new("55000", "table locks are disabled for \"%s\"", object->relation.name),
		"Enable them with ALTER TABLE ... SET (table_lock = true).");
}

struct error *lock_table(struct sql_session *session, const struct relation *table,
			 enum lock_mode mode, bool no_wait)
{
	return hold(session, table, TABLE_LOCK(table->id), mode, no_wait);
}

/*
 * A table without table locks is pinned for the transaction instead. That is what turning its locks
 * on again waits for.
 */
static struct error *lock_for_rows(struct sql_session *session, const struct dependency *dependency)
{
	const struct object *object = dependency->object;
	const struct relation *table = &object->relation;
	struct table_locks *locks = &session->transaction.tables;
	bool is_locked = !object->definition->table->no_table_lock;
	struct resource_name resource = is_locked ? TABLE_LOCK(table->id) : TABLE_PIN(table->id);

	TRY(hold(session, table, resource,
		 is_locked && dependency->use == RELATION_WRITE ? LOCK_CW : LOCK_CR, false));
	find_step(locks, locks->count, resource)->covers_rows = true;
	return NULL;
}

static struct error *pin(struct sql_session *session, const struct relation *table)
{
	struct table_locks *locks = &session->transaction.tables;
	struct enqueue_wait wait = session_lock_wait(session);

	if (mode_held(locks, TABLE_LOCK(table->id)) != LOCK_NONE ||
	    mode_held(locks, TABLE_PIN(table->id)) != LOCK_NONE)
		return NULL;
	return name_table(enqueue_acquire(&locks->pins, TABLE_PIN(table->id), LOCK_CR, &wait),
			  table);
}

/* Pins come last: a statement that waits for TM must not keep DDL on other tables waiting. */
struct error *lock_dependencies(struct sql_session *session, const struct resolver *resolver)
{
	for (size_t i = 0; i < resolver->count; i++) {
		if (resolver->dependencies[i].use != RELATION_READ)
			TRY(lock_for_rows(session, &resolver->dependencies[i]));
	}
	for (size_t i = 0; i < resolver->count; i++) {
		const struct dependency *dependency = &resolver->dependencies[i];

		if (dependency->use == RELATION_READ &&
		    dependency->object->relation.kind == RELATION_TABLE)
			TRY(pin(session, &dependency->object->relation));
	}
	return NULL;
}

struct error *pin_table(struct sql_session *session, uint32_t id, struct object **table)
{
	struct object *known = edition_find_object(session->edition, id);

	*table = NULL;
	if (!known || known->relation.kind != RELATION_TABLE)
		return NULL;
	TRY(pin(session, &known->relation));
	TRY(session_refresh(session));
	known = edition_find_object(session->edition, id);
	*table = known ? object_retain(known) : NULL;
	return NULL;
}

/* KA stands for all values of the index, and is taken in an intention mode before KV. */
struct error *lock_key(struct sql_session *session, const struct relation *table, uint32_t index,
		       uint32_t hash, bool removes)
{
	const struct table_locks *locks = &session->transaction.tables;
	const struct resource_name all = RESOURCE("KA", index, 0);
	enum lock_mode whole = removes ? LOCK_EX : LOCK_PR;

	if (locks->count >= MAX_KEY_LOCKS || lock_mode_covers(mode_held(locks, all), whole))
		return hold(session, table, all, whole, false);
	TRY(hold(session, table, all, removes ? LOCK_CW : LOCK_CR, false));
	return hold(session, table, RESOURCE("KV", index, hash), removes ? LOCK_EX : LOCK_CR,
		    false);
}

static void lower(struct lock_group *group, struct resource_name resource, enum lock_mode mode)
{
	if (mode == LOCK_NONE) {
		enqueue_release(group, resource);
		return;
	}
	struct error *error = enqueue_convert(group, resource, mode, NULL);

	ASSERT(!error);
}

void table_locks_rewind(struct sql_session *session, size_t count, bool undid_changes)
{
	struct table_locks *locks = &session->transaction.tables;
	size_t end = locks->count;

	for (size_t i = end; i-- > count;) {
		struct table_lock_step *step = &locks->steps[i];
		bool stays = undid_changes && step->covers_rows;

		if (stays && step->before != LOCK_NONE)
			find_step(locks, i, step->resource)->covers_rows = true;
		step->after = stays && step->before == LOCK_NONE ? LOCK_CR : step->before;
		lower(&session->transaction.locks, step->resource, step->after);
	}
	locks->count = MIN(count, end);
	for (size_t i = count; i < end; i++) {
		if (locks->steps[i].after != locks->steps[i].before)
			locks->steps[locks->count++] = locks->steps[i];
	}
}
