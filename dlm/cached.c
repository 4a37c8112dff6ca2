/*
 * Cached locks. CR and CW are compatible with each other, so an instance that holds one of them
 * can grant it to any number of its groups without asking. Those locks *ride* on the cached one.
 * At a BAST the riders in the way are made known to the master as holders in their own right, and
 * the cached lock gives way at once. So nobody ever waits for a cached lock for longer than a round
 * trip, and queues and deadlock search see only groups.
 */
#include "common/memory.h"
#include "dlm/table.h"

struct cached_lock {
	struct dlm_lock lock;
	struct lock_details details;
};

void cached_free(struct dlm_lock *cached)
{
	memory_free(CONTAINER_OF(cached, struct cached_lock, lock));
}

static void invalidate(const struct dlm_lock *lock)
{
	const struct enqueue_type *type = lock->details->type;

	if (type->invalidate)
		type->invalidate(type->context, lock->name);
}

static void dismount(struct lock_table *table, struct dlm_lock *rider)
{
	rider->flags &= ~LOCK_RIDING;
	owner_tell(table, rider, MESSAGE_HOLD);
}

bool cached_try_grant(struct lock_table *table, struct dlm_lock *lock, enum lock_mode mode)
{
	const struct dlm_lock *cached = lock->resource->cached;
	bool riding = lock->flags & LOCK_RIDING;

	if (cached && lock_mode_covers(cached->held, mode) && (riding || lock->held == LOCK_NONE)) {
		lock->held = mode;
		lock->flags |= LOCK_RIDING;
		return true;
	}
	if (riding)
		dismount(table, lock);
	return false;
}

static struct dlm_lock *create(struct lock_table *table, const struct dlm_lock *parent)
{
	struct cached_lock *cached = MEMORY_NEW(MEMORY_LOCKS, struct cached_lock);

	cached->details.type = parent->details->type;
	cached->lock = (struct dlm_lock){
		.name = parent->name, .details = &cached->details, .flags = LOCK_CACHED};
	owner_attach(table, parent->resource, &cached->lock);
	return &cached->lock;
}

/* Takes the strongest cached lock that the granted one both covers and is compatible with. */
void cached_after_grant(struct lock_table *table, struct dlm_lock *lock)
{
	struct resource *resource = lock->resource;
	enum lock_mode mode = lock->held == LOCK_CW ? LOCK_CW : LOCK_CR;

	if (lock->held == LOCK_EX)
		invalidate(lock);
	if (lock->held == LOCK_EX || lock->held == LOCK_NL)
		return;
	if (!resource->cached)
		resource->cached = create(table, lock);
	if (!lock_mode_covers(resource->cached->held, mode)) {
		resource->cached->held = mode;
		owner_tell(table, resource->cached, MESSAGE_HOLD);
	}
}

/* With no cached lock left, this may be the last thing here that keeps an EX request waiting. */
void cached_before_lowering(struct dlm_lock *lock, enum lock_mode mode)
{
	if (!lock->resource->cached && lock->held >= LOCK_CR && mode != lock->held)
		invalidate(lock);
}

/* CR is kept where it can be, so that the instance still hears of the next EX. */
void cached_give_way(struct lock_table *table, struct resource *resource, enum lock_mode wanted)
{
	struct dlm_lock *cached = resource->cached;
	enum lock_mode keep = wanted == LOCK_EX ? LOCK_NONE : LOCK_CR;

	LIST_FOR_EACH(lock, &resource->locks, struct dlm_lock, link) {
		if ((lock->flags & LOCK_RIDING) && !lock_mode_covers(keep, lock->held))
			dismount(table, lock);
	}
	if (keep == LOCK_NONE)
		resource->cached = NULL;
	owner_lower(table, cached, keep);
	if (keep == LOCK_NONE)
		cached_free(cached);
}
