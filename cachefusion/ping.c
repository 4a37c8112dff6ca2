/*
 * Giving a lock element up. A BAST for one that is idle and clean is answered on the spot. Any
 * other closes the element to new users, and when the last has left, LCK writes its blocks and
 * converts the lock down. LCK waits only for the disk, never for a user.
 */
#include <stdio.h>

#include "cachefusion/state.h"
#include "common/statistics.h"
#include "fusion.pb-c.h"

/* The element has no user and nothing unwritten. */
static void lower_mode(struct lock_element *element, enum element_mode keep)
{
	ASSERT(element->users == 0 && element->element.unwritten == 0);
	if (keep == ELEMENT_NULL)
		cache_invalidate_element(element->fusion->blocks->cache, &element->element);
	element_set_mode(element, keep);
	element->wanted = 0;
	element->graces_due = 0;
}

static void count_ping(const struct lock_element *element, struct forced_writes writes)
{
	unsigned written = writes.wanted + writes.others;

	if (element->element.mode != ELEMENT_EXCLUSIVE)
		return;
	if (element->for_fairness) {
		stat_add(STAT_GC_FAIRNESS_CONVERTS, 1);
		return;
	}
	cache_count_ping(element->fusion->blocks->cache, &element->element, writes);
	stat_add(STAT_GC_PINGS, written);
	stat_add(STAT_GC_FALSE_PINGS, writes.others);
	stat_add(STAT_GC_SOFT_PINGS, written == 0);
}

/* Gives up a lock element because another instance asked for it. Releases the latch meanwhile. */
static void surrender(struct lock_element *element)
{
	struct cachefusion *fusion = element->fusion;
	enum element_mode held = element->element.mode;

	/* The next holder reads the disk, and recovery must be able to redo what it finds there. */
	count_ping(element,
		   cache_write_element(fusion->blocks->cache, &element->element, element->wanted));
	enum element_mode keep = element->keep;

	lower_mode(element, keep);
	element->demanded = element->for_fairness = false;
	element->lowering = true;
	element_advance(element);
	latch_release(element->element.latch);
	/* If a conversion to X has been granted meanwhile, a new BAST will come for that. */
	dlm_convert_down_from(fusion->dlm, &element->lock, lock_mode_of(held), lock_mode_of(keep));
	latch_acquire(element->element.latch);
	element->lowering = false;
}

static void serve(struct lock_element *element)
{
	latch_acquire(element->element.latch);
	while (element->demanded && element->users == 0)
		surrender(element);
	element->with_lck = false;
	element_advance(element);
	cache_put_element(element->fusion->blocks->cache, &element->element);
}

static void lck_main(void *argument)
{
	struct cachefusion *fusion = argument;
	struct ping_queue *queue = &fusion->pings;

	latch_acquire(&queue->latch);
	while (!atomic_load(&fusion->stopping)) {
		struct lock_element *element =
			LIST_POP_FRONT(&queue->elements, struct lock_element, queue_link);

		if (!element) {
			wait_on(&queue->idle, &queue->latch, WAIT_DAEMON_IDLE);
			continue;
		}
		latch_release(&queue->latch);
		serve(element);
		latch_acquire(&queue->latch);
	}
	latch_release(&queue->latch);
}

void ping_if_ready(struct lock_element *element)
{
	struct ping_queue *queue = &element->fusion->pings;

	if (element->users > 0 || element->with_lck)
		return;
	element->with_lck = true;
	element->element.references++;
	latch_acquire(&queue->latch);
	list_push_back(&queue->elements, &element->queue_link);
	wake_one(&queue->idle);
	latch_release(&queue->latch);
}

static void demand(struct lock_element *element, enum element_mode keep)
{
	element->keep = element->demanded ? MIN(element->keep, keep) : keep;
	element->demanded = true;
	ping_if_ready(element);
}

void ping_for_fairness(struct lock_element *element)
{
	if (element->element.mode != ELEMENT_EXCLUSIVE || element->demanded)
		return;
	element->for_fairness = true;
	demand(element, ELEMENT_SHARED);
}

enum lock_mode ping_on_bast(struct dlm_lock *lock, enum lock_mode held, enum lock_mode wanted,
			    instance_id asker)
{
	struct lock_element *element = CONTAINER_OF(lock, struct lock_element, lock);
	struct element *base = &element->element;
	enum element_mode keep =
		lock_modes_compatible(LOCK_PR, wanted) ? ELEMENT_SHARED : ELEMENT_NULL;

	latch_acquire(base->latch);
	if (base->mode > keep) {
		element->for_fairness = false;
		/* So the next reader goes straight to that instance's block server. */
		if (wanted == LOCK_EX && asker != cgs_self(element->fusion->cgs))
			element->holder = asker;
		if (element->users > 0 || base->unwritten > 0 || element->with_lck) {
			demand(element, keep);
		} else {
			count_ping(element, (struct forced_writes){0});
			lower_mode(element, keep);
		}
	}
	enum lock_mode now = base->mode <= keep ? lock_mode_of(base->mode) : held;

	latch_release(base->latch);
	return now;
}

/* It only sorts pings into true and false ones, so one that makes no sense is ignored. */
static void on_wish(void *context, const struct cgs_message *message)
{
	struct cachefusion *fusion = context;
	Fusion__Wish *wish =
		fusion__wish__unpack(NULL, message->payload.size, message->payload.data);

	if (!wish)
		return;
	struct element *element = cache_find_element(
		fusion->blocks->cache, (struct element_name){wish->object, wish->element});

	if (element) {
		if (element->mode == ELEMENT_EXCLUSIVE && element_is_shared(element))
			lock_element_of(element)->wanted = wish->address;
		latch_release(element->latch);
	}
	fusion__wish__free_unpacked(wish, NULL);
}

void ping_init(struct cachefusion *fusion)
{
	latch_init(&fusion->pings.latch, LATCH_PING_QUEUE);
	list_init(&fusion->pings.elements);
	cgs_on_message(fusion->cgs, CGS_CHANNEL_BLOCKS, on_wish, fusion);
}

void ping_start(struct cachefusion *fusion)
{
	for (unsigned i = 0; i < LCK_TASKS; i++) {
		char name[16];
		struct task_options options = {
			.name = name, .description = "Lock element process", .urgent = true};

		(void)snprintf(name, sizeof(name), "LCK%u", i);
		fusion->pings.tasks[i] = task_spawn(&options, lck_main, fusion);
	}
}

void ping_stop(struct cachefusion *fusion)
{
	struct ping_queue *queue = &fusion->pings;

	latch_acquire(&queue->latch);
	wake_all(&queue->idle);
	latch_release(&queue->latch);
	for (unsigned i = 0; i < LCK_TASKS; i++) {
		task_join(queue->tasks[i]);
		queue->tasks[i] = NULL;
	}
}
