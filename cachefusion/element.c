/*
 * Getting a lock element: tasks queue here, one of them asks the lock manager on behalf of all, and
 * the AAST lets them in. ping.c has the other half. The lock manager's callbacks take the element's
 * latch, so it is called only with that released.
 */
#include "cachefusion/state.h"
#include "common/memory.h"
#include "common/statistics.h"
#include "fusion.pb-c.h"

enum waiter_state {
	WAITER_WAITING,
	WAITER_ADMITTED,
	WAITER_REFERRED, /* to the instance that holds X */
	WAITER_FAILED,
};

struct waiter {
	struct list link;
	block_address address;
	enum element_mode mode;
	bool takes_referral;
	enum waiter_state state;
	instance_id holder;
	struct wait_queue queue;
};

static void on_aast(struct dlm_lock *lock, struct dlm_answer answer);

static const struct dlm_callbacks callbacks = {.aast = on_aast, .bast = ping_on_bast};

/* ---- Life ---- */

struct element *element_create(void *context, struct element_name name)
{
	struct lock_element *element = MEMORY_NEW(MEMORY_LOCK_ELEMENTS, struct lock_element);

	element->fusion = context;
	list_init(&element->waiters);
	dlm_lock_init(&element->lock, RESOURCE(RESOURCE_TYPE_BLOCK, name.id1, name.id2),
		      &callbacks);
	return &element->element;
}

void element_forget(void *context, struct element *base)
{
	struct lock_element *element = lock_element_of(base);

	bytes_destroy(&element->user_tasks);
	memory_free(element);
}

void element_destroy(struct element *base)
{
	struct lock_element *element = lock_element_of(base);

	dlm_release(element->fusion->dlm, &element->lock);
	ASSERT(element->users == 0 && base->unwritten == 0);
	element_forget(NULL, base);
}

void element_set_mode(struct lock_element *element, enum element_mode mode)
{
	atomic_fetch_add_explicit(&element->fusion->conversions[element->element.mode][mode], 1,
				  memory_order_relaxed);
	element->element.mode = mode;
}

/* ---- Users ---- */

/* A task that pins a second block of a shared element must not wait for its own first pin to go. */
static uint8_t *find_user(struct lock_element *element)
{
	struct bytes *tasks = &element->user_tasks;
	uint64_t id = task_id(task_current());

	for (size_t offset = 0; offset < tasks->size; offset += sizeof(id)) {
		if (load_le64(tasks->data + offset) == id)
			return tasks->data + offset;
	}
	return NULL;
}

static void note_user(struct lock_element *element)
{
	if (element_is_shared(&element->element))
		bytes_append_le64(&element->user_tasks, task_id(task_current()));
}

static void forget_user(struct lock_element *element)
{
	struct bytes *tasks = &element->user_tasks;
	uint8_t *entry = find_user(element);

	ASSERT(entry);
	tasks->size -= sizeof(uint64_t);
	memmove(entry, tasks->data + tasks->size, sizeof(uint64_t));
}

bool element_try_enter(struct element *base, enum element_mode mode)
{
	struct lock_element *element = lock_element_of(base);

	if (base->mode < mode || (element->demanded && element->graces == 0 && !find_user(element)))
		return false;
	element->users++;
	note_user(element);
	return true;
}

struct grace {
	struct deferred deferred;
	struct lock_element *element;
};

static void end_grace(struct deferred *deferred)
{
	struct grace *grace = CONTAINER_OF(deferred, struct grace, deferred);
	struct lock_element *element = grace->element;

	free(grace);
	latch_acquire(element->element.latch);
	element->graces--;
	element->users--;
	ping_if_ready(element);
	cache_put_element(element->fusion->blocks->cache, &element->element);
}

/*
 * One use of a block is often several pins: an update fetches its row, and then writes it. So a
 * task that waited for a grant keeps the element open until its worker's turn ends.
 */
static void begin_grace(struct lock_element *element)
{
	struct grace *grace = NEW(struct grace);

	grace->deferred.function = end_grace;
	grace->element = element;
	element->graces_due--;
	element->graces++;
	element->element.references++;
	task_defer(&grace->deferred);
}

void element_leave(struct element *base)
{
	struct lock_element *element = lock_element_of(base);

	ASSERT(element->users > 0);
	if (element_is_shared(base))
		forget_user(element);
	if (element->demanded && element->graces_due > 0) {
		begin_grace(element);
		return;
	}
	element->users--;
	if (element->demanded)
		ping_if_ready(element);
}

/* ---- Waiters ---- */

static void finish(struct waiter *waiter, enum waiter_state state)
{
	list_remove(&waiter->link);
	waiter->state = state;
	wake_all(&waiter->queue);
}

/* They count as users from now, so the lock stays until each has used it once. */
static uint32_t admit_waiters(struct lock_element *element)
{
	uint32_t before = element->users;

	LIST_FOR_EACH_SAFE(waiter, &element->waiters, struct waiter, link) {
		if (waiter->mode <= element->element.mode) {
			element->users++;
			finish(waiter, WAITER_ADMITTED);
		}
	}
	return element->users - before;
}

static void refer_waiters(struct lock_element *element)
{
	LIST_FOR_EACH_SAFE(waiter, &element->waiters, struct waiter, link) {
		if (waiter->takes_referral) {
			waiter->holder = element->holder;
			finish(waiter, WAITER_REFERRED);
		}
	}
}

void element_fail_waiters(void *context, struct element *base)
{
	struct lock_element *element = lock_element_of(base);

	LIST_FOR_EACH_SAFE(waiter, &element->waiters, struct waiter, link)
		finish(waiter, WAITER_FAILED);
	wake_all(&element->settled);
}

static bool may_request(const struct lock_element *element)
{
	return element->requested == ELEMENT_NULL && !element->demanded && !element->lowering;
}

void element_advance(struct lock_element *element)
{
	if (!element->demanded)
		admit_waiters(element);
	struct waiter *first = LIST_FRONT(&element->waiters, struct waiter, link);

	if (first && may_request(element))
		wake_all(&first->queue);
}

/* ---- Requests ---- */

static void on_aast(struct dlm_lock *lock, struct dlm_answer answer)
{
	struct lock_element *element = CONTAINER_OF(lock, struct lock_element, lock);

	latch_acquire(element->element.latch);
	if (answer.outcome == DLM_GRANTED) {
		ASSERT(answer.mode == lock_mode_of(element->requested));
		element_set_mode(element, element->requested);
		element->holder = NO_INSTANCE;
		element->graces_due = admit_waiters(element);
	} else if (answer.outcome == DLM_HELD_EXCLUSIVE) {
		element->holder = answer.holder;
		refer_waiters(element);
	}
	element->requested = ELEMENT_NULL;
	element->soliciting = false;
	wake_all(&element->settled);
	element_advance(element);
	latch_release(element->element.latch);
}

/* Releases the latch meanwhile. */
static void request(struct lock_element *element, enum element_mode mode, unsigned flags)
{
	ASSERT(may_request(element) && mode > element->element.mode);
	stat_add(element->element.mode == ELEMENT_NULL ? STAT_GC_GETS : STAT_GC_CONVERTS, 1);
	element->requested = mode;
	element->soliciting = flags & DLM_NO_WAIT;
	latch_release(element->element.latch);
	dlm_request(element->fusion->dlm, &element->lock, lock_mode_of(mode), flags);
	latch_acquire(element->element.latch);
}

/* A BAST names only the element, so the holder could not otherwise tell a false ping. */
static void send_wish(struct lock_element *element, block_address address)
{
	struct cgs *cgs = element->fusion->cgs;
	Fusion__Wish wish = FUSION__WISH__INIT;

	wish.object = element->element.name.id1;
	wish.element = element->element.name.id2;
	wish.address = address;
	message_multicast(element->fusion, cgs_members(cgs) & ~instance_bit(cgs_self(cgs)),
			  cgs_incarnation(cgs), CGS_CHANNEL_BLOCKS, &wish.base);
}

static void request_for_waiters(struct lock_element *element)
{
	const struct waiter *strongest = NULL;
	bool all_take_referral = true;

	LIST_FOR_EACH(waiter, &element->waiters, struct waiter, link) {
		if (!strongest || waiter->mode > strongest->mode)
			strongest = waiter;
		all_take_referral &= waiter->takes_referral;
	}
	ASSERT(strongest);
	if (element_is_shared(&element->element) && !all_take_referral)
		send_wish(element, strongest->address);
	request(element, strongest->mode, all_take_referral ? DLM_REPORT_HOLDER : 0);
}

static enum wait_event event_for(const struct lock_element *element, enum element_mode mode)
{
	if (element->element.mode >= mode)
		return WAIT_GC_LOCK_BUSY;
	if (mode == ELEMENT_SHARED)
		return WAIT_GC_LOCK_S;
	return element->element.mode == ELEMENT_SHARED ? WAIT_GC_LOCK_S_TO_X : WAIT_GC_LOCK_X;
}

static void await_turn(struct lock_element *element, struct waiter *waiter)
{
	list_push_back(&element->waiters, &waiter->link);
	while (waiter->state == WAITER_WAITING) {
		struct wait wait = {event_for(element, waiter->mode), waiter->address};

		if (may_request(element))
			request_for_waiters(element);
		else
			wait_for(&waiter->queue, element->element.latch, &wait);
	}
}

struct error *element_enter(struct element *base, block_address address, enum element_mode mode,
			    instance_id *holder)
{
	struct lock_element *element = lock_element_of(base);

	if (LIKELY(element_try_enter(base, mode)))
		return NULL;
	if (atomic_load(&element->fusion->stopping))
		return instance_stopping();
	if (holder && element->holder != NO_INSTANCE && base->mode == ELEMENT_NULL &&
	    element->requested == ELEMENT_NULL) {
		*holder = element->holder;
		return NULL;
	}
	struct waiter waiter = {.address = address, .mode = mode, .takes_referral = holder != NULL};

	await_turn(element, &waiter);
	if (waiter.state == WAITER_FAILED)
		return instance_stopping();
	if (waiter.state == WAITER_ADMITTED)
		note_user(element);
	else if (holder)
		*holder = waiter.holder;
	return NULL;
}

void element_solicit(struct element *base, enum element_mode mode)
{
	struct lock_element *element = lock_element_of(base);

	if (base->mode < mode && may_request(element) && !atomic_load(&element->fusion->stopping))
		request(element, mode,
			DLM_NO_WAIT | (mode == ELEMENT_SHARED ? DLM_REPORT_HOLDER : 0));
}

void element_settle(struct element *base)
{
	struct lock_element *element = lock_element_of(base);

	while (element->soliciting && !atomic_load(&element->fusion->stopping))
		wait_on(&element->settled, base->latch, event_for(element, element->requested));
}
