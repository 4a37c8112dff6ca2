/*
 * The owner's side of a lock. An owner changes its lock first and tells the master afterwards, so
 * only a request ever waits for an answer.
 */
#include "dlm/table.h"

void dlm_lock_init(struct dlm_lock *lock, struct resource_name name,
		   const struct dlm_callbacks *callbacks)
{
	*lock = (struct dlm_lock){.name = name, .callbacks = callbacks};
}

struct lock_state owner_state(const struct lock_table *table, const struct dlm_lock *lock)
{
	return (struct lock_state){
		.name = lock->name,
		.sequence = lock->sequence,
		.id = lock->id,
		.party = lock->details ? lock->details->party : (struct lock_party){0},
		.owner = table->self,
		.held = lock->held,
		.wanted = lock->wanted,
		.flags = lock->flags,
	};
}

struct dlm_lock *owner_find(const struct resource *resource, uint64_t id)
{
	LIST_FOR_EACH(lock, &resource->locks, struct dlm_lock, link) {
		if (lock->id == id)
			return lock;
	}
	return NULL;
}

/* A fresh id each time, so that no late answer to an earlier life of the lock can match. */
void owner_attach(struct lock_table *table, struct resource *resource, struct dlm_lock *lock)
{
	lock->resource = resource;
	lock->id = ++table->last_id;
	list_push_back(&resource->locks, &lock->link);
}

static void detach_if_unused(struct dlm_lock *lock)
{
	if (lock->held != LOCK_NONE || lock->wanted != LOCK_NONE)
		return;
	list_remove(&lock->link);
	lock->resource = NULL;
	lock->flags = 0;
}

/* While the table is not connected nothing is said: the rebuild will tell all. */
void owner_tell(struct lock_table *table, const struct dlm_lock *lock, enum message_kind kind)
{
	if (!table->connected || (lock->flags & LOCK_RIDING))
		return;

	struct lock_message message = {.kind = kind, .lock = owner_state(table, lock)};

	message.has_value =
		kind != MESSAGE_CONVERT && lock->details && lock->details->type->value_block;
	if (message.has_value && kind != MESSAGE_REQUEST) {
		message.value = lock->details->value;
		/* A weaker mode does not keep writers out, so its copy may be stale. */
		message.value.dubious |= lock->held < LOCK_CW;
	}
	table_post(table, lock->resource->master, &message);
}

static void end_request(struct dlm_lock *lock)
{
	lock->wanted = LOCK_NONE;
	lock->flags &= ~REQUEST_FLAGS;
}

void owner_answer(struct dlm_lock *lock, enum dlm_outcome outcome, instance_id holder)
{
	end_request(lock);
	detach_if_unused(lock);
	lock->callbacks->aast(lock, (struct dlm_answer){outcome, lock->held, holder});
}

static bool grant_without_master(struct lock_table *table, struct dlm_lock *lock,
				 enum lock_mode mode, unsigned flags)
{
	if (lock_mode_covers(lock->held, mode))
		return true;
	return lock_type_is_cached(lock) && !(flags & LOCK_INSTANT) &&
	       cached_try_grant(table, lock, mode);
}

void owner_request(struct lock_table *table, struct dlm_lock *lock, enum lock_mode mode,
		   unsigned flags)
{
	ASSERT(mode >= LOCK_NL && mode <= LOCK_EX && lock->wanted == LOCK_NONE);
	ASSERT(!(flags & ~REQUEST_FLAGS) && !((flags & LOCK_INSTANT) && lock->held != LOCK_NONE));
	if (!lock->resource)
		owner_attach(table, table_open(table, lock->name), lock);

	struct resource *resource = lock->resource;

	mode = lock_mode_join(lock->held, mode);
	if ((flags & DLM_RECOVERY) && !table->connected) {
		owner_answer(lock, DLM_ABANDONED, NO_INSTANCE);
	} else if (grant_without_master(table, lock, mode, flags)) {
		owner_answer(lock, DLM_GRANTED, NO_INSTANCE);
	} else {
		lock->wanted = mode;
		lock->flags |= flags;
		lock->sequence++;
		owner_tell(table, lock, MESSAGE_REQUEST);
	}
	table_finish(table, resource);
}

void owner_lower(struct lock_table *table, struct dlm_lock *lock, enum lock_mode mode)
{
	ASSERT(lock_mode_covers(lock->held, mode));
	if (lock_type_is_cached(lock))
		cached_before_lowering(lock, mode);
	lock->held = mode;
	owner_tell(table, lock, MESSAGE_CONVERT);
	detach_if_unused(lock);
}

void owner_convert_down(struct lock_table *table, struct dlm_lock *lock, enum lock_mode mode)
{
	struct resource *resource = lock->resource;

	ASSERT(mode >= LOCK_NL);
	if (lock_mode_covers(mode, lock->held))
		return;
	owner_lower(table, lock, mode);
	table_finish(table, resource);
}

/* If the grant is already on its way, the master takes this as a conversion down again. */
bool owner_cancel(struct lock_table *table, struct dlm_lock *lock)
{
	struct resource *resource = lock->resource;

	if (lock->wanted == LOCK_NONE)
		return false;
	end_request(lock);
	owner_lower(table, lock, lock->held);
	table_finish(table, resource);
	return true;
}

void owner_release(struct lock_table *table, struct dlm_lock *lock)
{
	struct resource *resource = lock->resource;

	if (!resource)
		return;
	end_request(lock);
	owner_lower(table, lock, LOCK_NONE);
	table_finish(table, resource);
}

void owner_write_value(struct lock_table *table, struct dlm_lock *lock)
{
	ASSERT(lock->held >= LOCK_PW && lock->details->type->value_block);
	lock->details->value.dubious = false;
	owner_tell(table, lock, MESSAGE_VALUE);
	table_finish(table, lock->resource);
}

void owner_restate(struct lock_table *table, struct dlm_lock *lock)
{
	ASSERT(lock->held != LOCK_NONE && lock->wanted == LOCK_NONE);
	owner_tell(table, lock, MESSAGE_HOLD);
	table_finish(table, lock->resource);
}

static void receive_aast(struct lock_table *table, struct dlm_lock *lock,
			 const struct lock_message *message)
{
	/* The answer to a request that was cancelled meanwhile. */
	if (lock->wanted == LOCK_NONE || lock->sequence != message->lock.sequence)
		return;
	if (message->outcome == DLM_GRANTED && !(lock->flags & LOCK_INSTANT)) {
		lock->held = lock->wanted;
		if (lock->details)
			lock->details->value = message->value;
		if (lock_type_is_cached(lock))
			cached_after_grant(table, lock);
	}
	owner_answer(lock, message->outcome, message->holder);
}

static void receive_bast(struct lock_table *table, struct dlm_lock *lock, enum lock_mode wanted,
			 instance_id asker)
{
	if (lock_modes_compatible(lock->held, wanted))
		return;
	if (lock->flags & LOCK_CACHED) {
		cached_give_way(table, lock->resource, wanted);
		return;
	}
	if (!lock->callbacks->bast)
		return;

	enum lock_mode keep = lock->callbacks->bast(lock, lock->held, wanted, asker);

	ASSERT(keep >= LOCK_NL);
	if (keep != lock->held)
		owner_lower(table, lock, keep);
}

void owner_receive(struct lock_table *table, struct resource *resource, instance_id from,
		   const struct lock_message *message)
{
	if (message->kind == MESSAGE_PROBE) {
		table_post(table, from,
			   &(struct lock_message){.kind = MESSAGE_ECHO, .lock = message->lock});
		return;
	}

	struct dlm_lock *lock = owner_find(resource, message->lock.id);

	if (lock && message->kind == MESSAGE_AAST)
		receive_aast(table, lock, message);
	else if (lock)
		receive_bast(table, lock, message->lock.wanted, message->holder);
}
