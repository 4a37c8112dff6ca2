/* Lock groups, and the waits of their tasks. An enqueue is guarded by its partition's latch. */
#include "common/memory.h"
#include "common/statistics.h"
#include "common/task.h"
#include "dlm/manager.h"

/* What a task waits on when its requests lie in several partitions. */
struct bell {
	struct latch latch;
	struct wait_queue listener;
	bool granted_or_failed;
	size_t unanswered;
};

struct enqueue {
	struct dlm_lock lock;
	struct lock_details details;
	struct lock_group *group;
	struct list group_link; /* belongs to the task that uses the group */
	struct list waiter_link;
	nanoseconds waiting_since;
	struct wait_queue answered;
	struct bell *bell; /* or NULL */
	enum dlm_outcome outcome;
	struct error *failure; /* why its request was cancelled by another task */
};

static void wake(struct enqueue *enqueue)
{
	struct bell *bell = enqueue->bell;

	wake_all(&enqueue->answered);
	if (!bell)
		return;
	latch_acquire(&bell->latch);
	bell->unanswered--;
	bell->granted_or_failed |= enqueue->failure || enqueue->outcome == DLM_GRANTED;
	wake_all(&bell->listener);
	latch_release(&bell->latch);
}

static void on_answer(struct dlm_lock *lock, struct dlm_answer answer)
{
	struct enqueue *enqueue = CONTAINER_OF(lock, struct enqueue, lock);

	enqueue->outcome = answer.outcome;
	wake(enqueue);
}

static const struct dlm_callbacks enqueue_callbacks = {.aast = on_answer};

/* NULL for a block lock or a cached lock. */
static struct enqueue *enqueue_of(struct dlm_lock *lock)
{
	return lock->callbacks == &enqueue_callbacks ? CONTAINER_OF(lock, struct enqueue, lock)
						     : NULL;
}

void lock_group_init(struct lock_group *group, struct dlm *dlm, enum lock_group_kind kind,
		     uint32_t sid)
{
	*group = (struct lock_group){.dlm = dlm, .kind = kind, .sid = sid};
	list_init(&group->enqueues);
}

/* A group can have very many locks and a resource very many, but hardly both. */
static struct enqueue *find(struct lock_group *group, struct resource_name name)
{
	struct enqueue *found = NULL;

	if (group->count <= 32) {
		LIST_FOR_EACH(enqueue, &group->enqueues, struct enqueue, group_link) {
			if (resource_name_equal(enqueue->lock.name, name))
				return enqueue;
		}
		return NULL;
	}

	struct partition *partition = partition_enter(group->dlm, name);
	struct resource *resource = table_find(&partition->table, name);

	if (resource) {
		LIST_FOR_EACH(lock, &resource->locks, struct dlm_lock, link) {
			if (enqueue_of(lock) && enqueue_of(lock)->group == group)
				found = enqueue_of(lock);
		}
	}
	partition_leave(partition);
	return found;
}

static void enqueue_init(struct enqueue *enqueue, struct lock_group *group,
			 struct resource_name name)
{
	ASSERT(!resource_is_block(name));
	*enqueue = (struct enqueue){.group = group, .details.type = dlm_type_of(group->dlm, name)};
	dlm_lock_init(&enqueue->lock, name, &enqueue_callbacks);
	enqueue->lock.details = &enqueue->details;
}

/* ---- Waiting ---- */

static struct error *stopped_error(void)
{
	return error_new("57P01", "the instance is shutting down");
}

static struct error *describe_request(struct error *error, struct resource_name name,
				      enum lock_mode mode)
{
	return error_detail(error, "The request was for %s in mode %s.",
			    resource_name_text(name).text, lock_mode_name(mode));
}

static void fail_request(struct partition *partition, struct enqueue *enqueue, struct error *error)
{
	if (!owner_cancel(&partition->table, &enqueue->lock)) {
		error_free(error);
		return;
	}
	enqueue->failure = error;
	wake(enqueue);
}

void enqueue_choose_victim(struct dlm *dlm, const struct lock_state *request, struct error *error)
{
	struct partition *partition = partition_enter(dlm, request->name);

	if (survey_still_true(&partition->table, request)) {
		struct resource *resource = table_find(&partition->table, request->name);

		fail_request(partition, enqueue_of(owner_find(resource, request->id)), error);
	} else {
		error_free(error);
	}
	partition_leave(partition);
}

bool enqueue_has_old_waiter(struct partition *partition, nanoseconds before)
{
	LIST_FOR_EACH(enqueue, &partition->waiters, struct enqueue, waiter_link) {
		if (enqueue->details.party.sid != 0)
			return enqueue->waiting_since <= before;
	}
	return false;
}

void enqueue_stop_waiters(struct partition *partition)
{
	partition->stopped = true;
	LIST_FOR_EACH(enqueue, &partition->waiters, struct enqueue, waiter_link)
		fail_request(partition, enqueue, stopped_error());
}

static struct wait describe_wait(const struct enqueue *enqueue, const struct enqueue_wait *wait)
{
	bool limited = wait && wait->timeout_us && wait->timeout_us < NO_DEADLINE / MICROSECOND;

	return (struct wait){
		.event = enqueue->details.type->wait_event,
		.p1 = enqueue->lock.name.id1,
		.p2 = enqueue->lock.name.id2,
		.deadline =
			limited ? deadline_after((nanoseconds)wait->timeout_us * MICROSECOND) : 0,
		.interruptible = true,
	};
}

static struct error *why_wait_ended(enum wake_reason reason, struct resource_name name,
				    enum lock_mode mode)
{
	if (reason == WAKE_INTERRUPTED)
		return task_check_interrupt();
	stat_add(STAT_ENQUEUE_TIMEOUTS, 1);
	return describe_request(error_new("55P03", "canceling statement due to lock timeout"), name,
				mode);
}

/* Returns whether the request must be waited for. If so, end_wait follows. */
static bool submit(struct partition *partition, struct enqueue *enqueue, enum lock_mode mode,
		   unsigned flags, const struct enqueue_wait *wait)
{
	if (wait)
		flags |= (wait->no_wait ? DLM_NO_WAIT : 0) | (wait->recovery ? DLM_RECOVERY : 0);
	stat_add(STAT_ENQUEUE_REQUESTS, 1);
	owner_request(&partition->table, &enqueue->lock, mode, flags);
	if (partition->stopped)
		fail_request(partition, enqueue, stopped_error());
	if (enqueue->lock.wanted == LOCK_NONE)
		return false;
	stat_add(STAT_ENQUEUE_WAITS, 1);
	enqueue->waiting_since = time_now();
	list_push_back(&partition->waiters, &enqueue->waiter_link);
	lmd_count_wait(partition->dlm);
	return true;
}

static void end_wait(struct partition *partition, struct enqueue *enqueue)
{
	atomic_fetch_sub(&partition->dlm->waits, 1);
	list_remove(&enqueue->waiter_link);
	enqueue->details.party.since = time_wall();
}

static struct error *take_result(struct enqueue *enqueue, enum lock_mode mode)
{
	struct error *failure = enqueue->failure;

	enqueue->failure = NULL;
	if (error_is(failure, "40P01"))
		stat_add(STAT_ENQUEUE_DEADLOCKS, 1);
	if (failure || enqueue->outcome == DLM_GRANTED)
		return failure;
	if (enqueue->outcome == DLM_ABANDONED)
		return error_new("57P03", "the reconfiguration was abandoned");
	return describe_request(error_new("55P03", "could not obtain lock without waiting"),
				enqueue->lock.name, mode);
}

static struct lock_party party_of(const struct lock_group *group)
{
	return (struct lock_party){.group = group->id, .since = time_wall(), .sid = group->sid};
}

static struct error *request(struct enqueue *enqueue, enum lock_mode mode, unsigned flags,
			     const struct enqueue_wait *wait)
{
	struct resource_name name = enqueue->lock.name;
	struct lock_party party = party_of(enqueue->group);
	struct partition *partition = partition_enter(enqueue->group->dlm, name);

	enqueue->details.party = party;
	if (submit(partition, enqueue, mode, flags, wait)) {
		const struct wait how = describe_wait(enqueue, wait);

		while (enqueue->lock.wanted != LOCK_NONE) {
			enum wake_reason reason =
				wait_for(&enqueue->answered, &partition->latch, &how);

			if (reason != WAKE_SIGNALLED)
				fail_request(partition, enqueue,
					     why_wait_ended(reason, name, mode));
		}
		end_wait(partition, enqueue);
	}
	partition_leave(partition);
	return take_result(enqueue, mode);
}

/* ---- Waiting for any of several ---- */

static enum wake_reason await_bell(struct bell *bell, const struct wait *how)
{
	enum wake_reason reason = WAKE_SIGNALLED;

	latch_acquire(&bell->latch);
	while (!bell->granted_or_failed && bell->unanswered > 0 && reason == WAKE_SIGNALLED)
		reason = wait_for(&bell->listener, &bell->latch, how);
	latch_release(&bell->latch);
	return reason;
}

/* Returns whether it had been granted, and adds what it failed with to `*error`. */
static bool withdraw(struct enqueue *enqueue, struct error **error)
{
	struct partition *partition = partition_enter(enqueue->group->dlm, enqueue->lock.name);
	bool pending = owner_cancel(&partition->table, &enqueue->lock);

	if (list_is_linked(&enqueue->waiter_link))
		end_wait(partition, enqueue);
	partition_leave(partition);
	if (enqueue->failure)
		*error = error_first(*error, take_result(enqueue, LOCK_NONE));
	return !pending && enqueue->outcome == DLM_GRANTED;
}

struct error *enqueue_await_any(struct lock_group *group, const struct resource_name *names,
				size_t count, enum lock_mode mode, const struct enqueue_wait *wait,
				size_t *first)
{
	ASSERT(count > 0);

	struct enqueue *enqueues = xcalloc(count, sizeof(*enqueues));
	struct lock_party party = party_of(group);
	struct bell bell = {.unanswered = count};
	struct error *error = NULL;

	party.alternatives = count - 1;
	for (size_t i = 0; i < count; i++) {
		enqueue_init(&enqueues[i], group, names[i]);
		enqueues[i].details.party = party;
		enqueues[i].bell = &bell;
		enqueues[i].outcome = DLM_BUSY;

		struct partition *partition = partition_enter(group->dlm, names[i]);

		submit(partition, &enqueues[i], mode, LOCK_INSTANT, wait);
		partition_leave(partition);
	}

	const struct wait how = describe_wait(&enqueues[0], wait);
	enum wake_reason reason = await_bell(&bell, &how);

	*first = count;
	for (size_t i = count; i-- > 0;) {
		if (withdraw(&enqueues[i], &error))
			*first = i;
	}
	if (!error && *first == count)
		error = reason == WAKE_SIGNALLED ? take_result(&enqueues[0], mode)
						 : why_wait_ended(reason, names[0], mode);
	free(enqueues);
	return error;
}

/* ---- Locking ---- */

/* Between requests only the group's own task changes what an enqueue holds: no latch to read it. */
enum lock_mode enqueue_held(struct lock_group *group, struct resource_name name)
{
	const struct enqueue *enqueue = find(group, name);

	return enqueue ? enqueue->lock.held : LOCK_NONE;
}

struct error *enqueue_acquire(struct lock_group *group, struct resource_name name,
			      enum lock_mode mode, const struct enqueue_wait *wait)
{
	struct enqueue *enqueue = find(group, name);

	if (enqueue)
		return lock_mode_covers(enqueue->lock.held, mode) ? NULL
								  : request(enqueue, mode, 0, wait);
	enqueue = memory_allocate(MEMORY_LOCKS, sizeof(*enqueue));
	enqueue_init(enqueue, group, name);

	struct error *error = request(enqueue, mode, 0, wait);

	if (error) {
		memory_free(enqueue);
		return error;
	}
	list_push_front(&group->enqueues, &enqueue->group_link);
	group->count++;
	return NULL;
}

/* Between CW and PR this goes through PW, which fits exactly where both of them do. */
struct error *enqueue_convert(struct lock_group *group, struct resource_name name,
			      enum lock_mode mode, const struct enqueue_wait *wait)
{
	TRY(enqueue_acquire(group, name, mode, wait));
	dlm_convert_down(group->dlm, &find(group, name)->lock, mode);
	return NULL;
}

struct error *enqueue_await(struct lock_group *group, struct resource_name name,
			    enum lock_mode mode, const struct enqueue_wait *wait)
{
	struct enqueue enqueue;

	if (find(group, name))
		return NULL;
	enqueue_init(&enqueue, group, name);
	return request(&enqueue, mode, LOCK_INSTANT, wait);
}

static void release(struct lock_group *group, struct enqueue *enqueue)
{
	dlm_release(group->dlm, &enqueue->lock);
	list_remove(&enqueue->group_link);
	group->count--;
	memory_free(enqueue);
}

bool enqueue_release(struct lock_group *group, struct resource_name name)
{
	struct enqueue *enqueue = find(group, name);

	if (!enqueue)
		return false;
	release(group, enqueue);
	return true;
}

void enqueue_release_all(struct lock_group *group)
{
	LIST_FOR_EACH_SAFE(enqueue, &group->enqueues, struct enqueue, group_link)
		release(group, enqueue);
}

void enqueue_each_held(struct lock_group *group,
		       void (*visit)(void *context, struct resource_name name, enum lock_mode mode),
		       void *context)
{
	LIST_FOR_EACH(enqueue, &group->enqueues, struct enqueue, group_link)
		visit(context, enqueue->lock.name, enqueue->lock.held);
}

static void move(struct enqueue *enqueue, struct lock_group *to)
{
	ASSERT(enqueue && enqueue->group->dlm == to->dlm);
	list_remove(&enqueue->group_link);
	enqueue->group->count--;
	list_push_back(&to->enqueues, &enqueue->group_link);
	to->count++;

	struct partition *partition = partition_enter(to->dlm, enqueue->lock.name);

	enqueue->group = to;
	enqueue->details.party.sid = to->sid;
	enqueue->details.party.group = to->id;
	owner_restate(&partition->table, &enqueue->lock);
	partition_leave(partition);
}

void enqueue_move_all(struct lock_group *from, struct lock_group *to)
{
	ASSERT(to->count == 0);
	LIST_FOR_EACH_SAFE(enqueue, &from->enqueues, struct enqueue, group_link)
		move(enqueue, to);
}

void enqueue_move(struct lock_group *from, struct lock_group *to, struct resource_name name)
{
	move(find(from, name), to);
}

struct lock_value enqueue_read_value(struct lock_group *group, struct resource_name name)
{
	const struct enqueue *enqueue = find(group, name);

	ASSERT(enqueue && enqueue->details.type->value_block);
	return enqueue->details.value;
}

void enqueue_write_value(struct lock_group *group, struct resource_name name,
			 const uint8_t bytes[LOCK_VALUE_SIZE])
{
	struct enqueue *enqueue = find(group, name);
	struct partition *partition = partition_enter(group->dlm, name);

	ASSERT(enqueue);
	memcpy(enqueue->details.value.bytes, bytes, LOCK_VALUE_SIZE);
	owner_write_value(&partition->table, &enqueue->lock);
	partition_leave(partition);
}
