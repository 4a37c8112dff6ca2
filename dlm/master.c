/* The master's side of a resource: the grant queue, the convert queue, and who goes next. */
#include "common/memory.h"
#include "dlm/table.h"

/* A set of modes, with bit M for mode M. */
typedef unsigned mode_set;

/* Whether `mode` is compatible with all that is held by claims other than this one. */
static bool fits(const struct resource *resource, enum lock_mode own, enum lock_mode mode)
{
	for (enum lock_mode held = LOCK_CR; held <= LOCK_EX; held++) {
		if (resource->holders[held] > (held == own) && !lock_modes_compatible(held, mode))
			return false;
	}
	return true;
}

static void set_held(struct resource *resource, struct claim *claim, enum lock_mode mode)
{
	ASSERT(fits(resource, claim->lock.held, mode));
	resource->holders[claim->lock.held]--;
	resource->holders[mode]++;
	claim->lock.held = mode;
	claim->basts = 0;
}

static struct claim *find_in(struct list *queue, instance_id owner, uint64_t id)
{
	LIST_FOR_EACH(claim, queue, struct claim, link) {
		if (claim->lock.id == id && claim->lock.owner == owner)
			return claim;
	}
	return NULL;
}

static struct claim *find_claim(struct resource *resource, instance_id owner, uint64_t id)
{
	struct claim *claim = find_in(&resource->granted, owner, id);

	return claim ? claim : find_in(&resource->converting, owner, id);
}

/* Makes or updates the claim, in all but its modes. A new one is in no queue. */
static struct claim *record(struct resource *resource, struct claim *claim, instance_id owner,
			    const struct lock_state *lock)
{
	if (!claim) {
		claim = memory_allocate(MEMORY_LOCKS, sizeof(*claim));
		*claim = (struct claim){
			.lock = {.name = lock->name, .id = lock->id, .owner = owner}};
		resource->holders[LOCK_NONE]++;
	}
	claim->lock.sequence = lock->sequence;
	claim->lock.party = lock->party;
	claim->lock.flags = lock->flags;
	return claim;
}

/* Moves the claim to the grant queue, or frees it if it holds nothing. */
static void end_request(struct resource *resource, struct claim *claim)
{
	list_remove(&claim->link);
	if (claim->lock.held == LOCK_NONE) {
		resource->holders[LOCK_NONE]--;
		memory_free(claim);
		return;
	}
	claim->lock.wanted = LOCK_NONE;
	claim->lock.flags &= ~REQUEST_FLAGS;
	list_push_back(&resource->granted, &claim->link);
}

void master_forget(struct resource *resource)
{
	list_splice(&resource->granted, &resource->converting);
	LIST_FOR_EACH_SAFE(claim, &resource->granted, struct claim, link)
		memory_free(claim);
	list_init(&resource->granted);
	list_remove(&resource->contended);
	memset(resource->holders, 0, sizeof(resource->holders));
}

/* ---- Serving the convert queue ---- */

static void answer(struct lock_table *table, struct resource *resource, struct claim *claim,
		   enum dlm_outcome outcome, instance_id holder)
{
	struct lock_message aast = {
		.kind = MESSAGE_AAST, .lock = claim->lock, .outcome = outcome, .holder = holder};

	if (outcome == DLM_GRANTED && !(claim->lock.flags & LOCK_INSTANT)) {
		set_held(resource, claim, claim->lock.wanted);
		aast.has_value = resource->value != NULL;
		if (resource->value)
			aast.value = *resource->value;
	}
	table_post(table, claim->lock.owner, &aast);
	end_request(resource, claim);
}

/* What a request adds to the modes that wait ahead of those behind it. */
static mode_set awaited_by(const struct claim *claim)
{
	return claim->lock.flags & (DLM_NO_WAIT | LOCK_INSTANT) ? 0 : 1U << claim->lock.wanted;
}

static bool is_held_up(const struct claim *claim, mode_set ahead)
{
	for (enum lock_mode mode = LOCK_CR; ahead >> mode; mode++) {
		if ((ahead & 1U << mode) &&
		    request_holds_up(&(struct lock_state){.wanted = mode}, &claim->lock))
			return true;
	}
	return false;
}

/* Recovery requests are at the front, so the first that is frozen ends a walk of the queue. */
static bool is_frozen(const struct lock_table *table, const struct claim *claim)
{
	return table_is_frozen(table, claim->lock.name) && !(claim->lock.flags & DLM_RECOVERY);
}

static void grant_what_fits(struct lock_table *table, struct resource *resource)
{
	mode_set ahead = 0;

	LIST_FOR_EACH_SAFE(claim, &resource->converting, struct claim, link) {
		if (is_frozen(table, claim))
			break;
		if (fits(resource, claim->lock.held, claim->lock.wanted) &&
		    !is_held_up(claim, ahead))
			answer(table, resource, claim, DLM_GRANTED, NO_INSTANCE);
		else
			ahead |= awaited_by(claim);
	}
}

/* Walks both queues: the claim after `claim`, or the first for NULL. */
static struct claim *next_claim(struct resource *resource, const struct claim *claim)
{
	struct list *link = claim ? claim->link.next : resource->granted.next;

	if (link == &resource->granted)
		link = resource->converting.next;
	return LIST_ITEM(&resource->converting, link, struct claim, link);
}

#define FOR_EACH_CLAIM(item, resource)                                                             \
	for (struct claim *item = next_claim(resource, NULL); item;                                \
	     item = next_claim(resource, item))

static bool is_in_the_way(const struct claim *holder, const struct claim *waiter)
{
	return holder != waiter && !lock_modes_compatible(holder->lock.held, waiter->lock.wanted);
}

static void send_bast(struct lock_table *table, struct claim *holder, const struct claim *waiter)
{
	struct lock_message bast = {
		.kind = MESSAGE_BAST, .lock = holder->lock, .holder = waiter->lock.owner};
	enum lock_mode wanted = waiter->lock.wanted;

	if (holder->basts & 1U << wanted)
		return;
	holder->basts |= 1U << wanted;
	bast.lock.wanted = wanted;
	table_post(table, holder->lock.owner, &bast);
}

/*
 * A holder that converts ahead of the waiter is spared: of two upgraders only the second needs to
 * give up its S. A group's enqueue is spared too, for it could do nothing about a BAST.
 */
static void ask_holders(struct lock_table *table, struct resource *resource,
			const struct claim *waiter)
{
	bool block = resource_is_block(resource->name);
	bool behind = false;

	FOR_EACH_CLAIM(holder, resource) {
		behind |= holder == waiter;
		if (is_in_the_way(holder, waiter) && (behind || holder->lock.wanted == LOCK_NONE) &&
		    (block || (holder->lock.flags & LOCK_CACHED)))
			send_bast(table, holder, waiter);
	}
}

static instance_id other_exclusive_holder(struct resource *resource, const struct claim *waiter)
{
	if (resource->holders[LOCK_EX] == 0)
		return NO_INSTANCE;
	FOR_EACH_CLAIM(holder, resource) {
		if (holder->lock.held == LOCK_EX && holder->lock.owner != waiter->lock.owner)
			return holder->lock.owner;
	}
	return NO_INSTANCE;
}

/*
 * A client may have seen a lock released whose release is still on its way here. So before a
 * no-wait enqueue is refused, each instance in its way must echo a probe.
 */
static void probe_blockers(struct lock_table *table, struct resource *resource,
			   struct claim *waiter)
{
	FOR_EACH_CLAIM(other, resource) {
		if (is_in_the_way(other, waiter) || request_holds_up(&other->lock, &waiter->lock))
			waiter->unechoed |= instance_bit(other->lock.owner);
	}
	waiter->unechoed &= ~(instance_bit(table->self) | instance_bit(waiter->lock.owner));
	waiter->probed = true;
	FOR_EACH_INSTANCE(owner, waiter->unechoed)
		table_post(table, owner,
			   &(struct lock_message){.kind = MESSAGE_PROBE, .lock = waiter->lock});
}

static bool only_cached_locks_in_the_way(struct resource *resource, const struct claim *waiter)
{
	FOR_EACH_CLAIM(holder, resource) {
		if (is_in_the_way(holder, waiter) && !(holder->lock.flags & LOCK_CACHED))
			return false;
	}
	return true;
}

static void serve_no_wait(struct lock_table *table, struct resource *resource, struct claim *waiter,
			  bool held_up)
{
	if (!resource_is_block(resource->name)) {
		if (!held_up && only_cached_locks_in_the_way(resource, waiter)) {
			ask_holders(table, resource, waiter);
			return;
		}
		if (!waiter->probed)
			probe_blockers(table, resource, waiter);
		if (waiter->unechoed)
			return;
	}
	answer(table, resource, waiter, DLM_BUSY, NO_INSTANCE);
}

/* None of the refusals here lets another request through, so one pass is enough. */
static void refuse_or_ask(struct lock_table *table, struct resource *resource)
{
	mode_set ahead = 0;
	mode_set asked = 0;

	LIST_FOR_EACH_SAFE(waiter, &resource->converting, struct claim, link) {
		if (is_frozen(table, waiter))
			break;

		bool held_up = is_held_up(waiter, ahead);
		instance_id holder = waiter->lock.flags & DLM_REPORT_HOLDER
					     ? other_exclusive_holder(resource, waiter)
					     : NO_INSTANCE;

		if (holder != NO_INSTANCE) {
			answer(table, resource, waiter, DLM_HELD_EXCLUSIVE, holder);
		} else if (waiter->lock.flags & DLM_NO_WAIT) {
			serve_no_wait(table, resource, waiter, held_up);
		} else {
			if (!held_up && !(asked & 1U << waiter->lock.wanted)) {
				ask_holders(table, resource, waiter);
				asked |= 1U << waiter->lock.wanted;
			}
			ahead |= awaited_by(waiter);
		}
	}
}

void master_settle(struct lock_table *table, struct resource *resource)
{
	grant_what_fits(table, resource);
	refuse_or_ask(table, resource);
	if (list_is_empty(&resource->converting))
		list_remove(&resource->contended);
	else if (!list_is_linked(&resource->contended))
		list_push_back(&table->contended, &resource->contended);
}

/* ---- Messages from owners ---- */

/* Recovery, then conversions, then new requests. NL gives no right, so it gives no priority. */
static int rank(const struct claim *claim)
{
	if (claim->lock.flags & DLM_RECOVERY)
		return 0;
	return claim->lock.held > LOCK_NL ? 1 : 2;
}

/* In a rebuild requests arrive in any order; their age restores the order that they had. */
static bool goes_before(const struct claim *claim, const struct claim *other, bool rebuilding)
{
	if (rank(claim) != rank(other))
		return rank(claim) < rank(other);
	return rebuilding && claim->lock.party.since < other->lock.party.since;
}

static void receive_request(struct lock_table *table, struct resource *resource,
			    struct claim *claim, const struct lock_message *message)
{
	bool rebuilding = table_is_frozen(table, resource->name);
	struct list *position = resource->converting.previous;

	if (message->has_value && !resource->value) {
		resource->value = MEMORY_NEW(MEMORY_LOCK_RESOURCES, struct lock_value);
		resource->value->dubious = rebuilding;
	}
	claim->lock.wanted = message->lock.wanted;
	claim->probed = false;
	claim->unechoed = 0;
	list_remove(&claim->link);
	while (position != &resource->converting &&
	       goes_before(claim, CONTAINER_OF(position, struct claim, link), rebuilding))
		position = position->previous;
	list_insert_after(position, &claim->link);
}

static bool receive_convert(struct resource *resource, struct claim *claim,
			    const struct lock_state *lock)
{
	if (!lock_mode_covers(claim->lock.held, lock->held))
		return false;
	/* This crossed the grant, which the owner will accept. */
	if (lock->wanted != LOCK_NONE && claim->lock.held == lock->wanted)
		return true;
	set_held(resource, claim, lock->held);
	if (lock->wanted == LOCK_NONE)
		end_request(resource, claim);
	return true;
}

/* All values that are not dubious agree, so their order of arrival does not matter. */
static void receive_value(struct resource *resource, const struct lock_value *value)
{
	if (!resource->value)
		resource->value = memcpy(memory_allocate(MEMORY_LOCK_RESOURCES, sizeof(*value)),
					 value, sizeof(*value));
	else if (!value->dubious)
		*resource->value = *value;
}

static bool apply(struct lock_table *table, struct resource *resource, instance_id from,
		  const struct lock_message *message)
{
	const struct lock_state *lock = &message->lock;
	instance_id owner = message->kind == MESSAGE_ECHO ? lock->owner : from;
	struct claim *claim = find_claim(resource, owner, lock->id);
	enum lock_mode held = claim ? claim->lock.held : LOCK_NONE;

	switch (message->kind) {
	case MESSAGE_REQUEST:
		if (lock_mode_covers(held, lock->wanted) || (claim && claim->lock.wanted))
			return false;
		receive_request(table, resource, record(resource, claim, from, lock), message);
		return true;
	case MESSAGE_CONVERT:
		/* There is no claim if this crossed a refusal. */
		return !claim || receive_convert(resource, claim, lock);
	case MESSAGE_HOLD:
		if (!fits(resource, held, lock->held))
			return false;
		claim = record(resource, claim, from, lock);
		set_held(resource, claim, lock->held);
		end_request(resource, claim);
		if (message->has_value)
			receive_value(resource, &message->value);
		return true;
	case MESSAGE_VALUE:
		receive_value(resource, &message->value);
		return true;
	case MESSAGE_ECHO:
		if (claim && claim->lock.sequence == lock->sequence)
			claim->unechoed &= ~instance_bit(from);
		return true;
	default:
		return false;
	}
}

bool master_receive(struct lock_table *table, struct resource *resource, instance_id from,
		    const struct lock_message *message)
{
	if (!apply(table, resource, from, message))
		return false;
	master_settle(table, resource);
	return true;
}
