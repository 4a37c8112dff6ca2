/*
 * A table's part in a reconfiguration. Messages in flight are lost, so no master can trust its
 * queues. All claims are dropped, and each owner tells the new masters what it holds and wants.
 */
#include "common/memory.h"
#include "dlm/table.h"

void table_freeze(struct lock_table *table)
{
	table->connected = false;
	table->blocks_frozen = true;
	table->enqueues_frozen = true;
	HASH_FOR_EACH(resource, &table->resources, struct resource, link) {
		LIST_FOR_EACH_SAFE(lock, &resource->locks, struct dlm_lock, link) {
			if (lock->flags & DLM_RECOVERY)
				owner_answer(lock, DLM_ABANDONED, NO_INSTANCE);
		}
		table_finish(table, resource);
	}
}

void table_forget_claims(struct lock_table *table, instance_set members)
{
	ASSERT(!table->connected);
	table->members = members;
	HASH_FOR_EACH(resource, &table->resources, struct resource, link) {
		/* A writer's last value may be lost. If it still has the lock, it will say. */
		if (resource->value && (resource->holders[LOCK_PW] || resource->holders[LOCK_EX]))
			resource->value->dubious = true;
		master_forget(resource);
		resource->master = table_master_of(table, resource->name);
		table_finish(table, resource);
	}
}

static void hand_over_value(struct lock_table *table, struct resource *resource)
{
	struct lock_message message = {.kind = MESSAGE_VALUE,
				       .lock.name = resource->name,
				       .has_value = true,
				       .value = *resource->value};

	table_post(table, resource->master, &message);
	memory_free(resource->value);
	resource->value = NULL;
}

static void resend(struct lock_table *table, const struct dlm_lock *lock)
{
	if (lock->held != LOCK_NONE)
		owner_tell(table, lock, MESSAGE_HOLD);
	if (lock->wanted != LOCK_NONE)
		owner_tell(table, lock, MESSAGE_REQUEST);
}

void table_rebuild(struct lock_table *table)
{
	table->connected = true;
	HASH_FOR_EACH(resource, &table->resources, struct resource, link) {
		if (resource->value && resource->master != table->self)
			hand_over_value(table, resource);
		LIST_FOR_EACH(lock, &resource->locks, struct dlm_lock, link)
			resend(table, lock);
		table_finish(table, resource);
	}
}

void table_thaw_blocks(struct lock_table *table)
{
	ASSERT(table->connected);
	table->blocks_frozen = false;
	LIST_FOR_EACH_SAFE(resource, &table->contended, struct resource, contended) {
		master_settle(table, resource);
		table_finish(table, resource);
	}
}

/* Visits every enqueue, since value blocks that no lock came for are to go as well. */
void table_thaw_enqueues(struct lock_table *table)
{
	ASSERT(table->connected);
	table->enqueues_frozen = false;
	HASH_FOR_EACH(resource, &table->resources, struct resource, link) {
		if (resource_is_block(resource->name))
			continue;
		master_settle(table, resource);
		table_finish(table, resource);
	}
}
