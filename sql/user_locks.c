#include "sql/user_locks.h"

#include "common/memory.h"
#include "sql/session.h"

#define MAX_USER_LOCKS 1000000

/* A transaction's holds of one strength. They are never given up one by one. */
struct transaction_hold {
	struct list link;
	struct user_lock *lock;
	uint64_t serial; /* of the first */
};

/* A lock of dbms_lock has one hold, whatever its mode. */
struct user_lock {
	struct hash_link link;
	struct resource_name name;
	uint64_t holds[4];			   /* by the bits of enum user_hold */
	struct transaction_hold of_transaction[2]; /* exclusive, and HOLD_SHARED */
};

void user_locks_register(struct dlm *dlm)
{
	static const struct enqueue_type types[] = {
		{.type = {'U', 'L'}, .wait_event = WAIT_USER_LOCK, .value_block = true},
		{.type = {'A', 'L'}, .wait_event = WAIT_USER_LOCK},
		{.type = {'A', 'P'}, .wait_event = WAIT_USER_LOCK},
	};

	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		enqueue_register_type(dlm, &types[i]);
}

void user_locks_init(struct sql_session *session)
{
	lock_group_init(&session->user_locks.group, session->sql->dlm, LOCK_GROUP_SESSION,
			session->sid);
	list_init(&session->user_locks.of_transaction);
}

static uint64_t hash_name(struct resource_name name)
{
	return hash_integer((uint64_t)name.id1 << 32 | name.id2);
}

static struct user_lock *find(struct user_locks *locks, struct resource_name name)
{
	HASH_FOR_EACH_MATCH(lock, &locks->held, hash_name(name), struct user_lock, link) {
		if (resource_name_equal(lock->name, name))
			return lock;
	}
	return NULL;
}

struct error *user_lock_acquire(struct user_locks *locks, struct resource_name name,
				enum lock_mode mode, const struct enqueue_wait *wait, int hold)
{
	struct user_lock *lock = find(locks, name);

	if (!lock && locks->held.count >= MAX_USER_LOCKS)
		return error_new("54000", "a session can hold at most %d user locks",
				 MAX_USER_LOCKS);
	TRY(enqueue_acquire(&locks->group, name, mode, wait));
	if (!lock) {
		lock = MEMORY_NEW(MEMORY_LOCKS, struct user_lock);
		struct error *error = memory_check_lasting();

		if (error) {
			enqueue_release(&locks->group, name);
			memory_free(lock);
			return error;
		}
		lock->name = name;
		hash_table_insert(&locks->held, &lock->link, hash_name(name));
	}
	if (lock->holds[hold]++ == 0 && (hold & HOLD_TRANSACTIONAL)) {
		struct transaction_hold *first = &lock->of_transaction[hold & HOLD_SHARED];

		*first = (struct transaction_hold){.lock = lock, .serial = ++locks->last_serial};
		list_push_front(&locks->of_transaction, &first->link);
	}
	return NULL;
}

static void forget(struct user_locks *locks, struct user_lock *lock)
{
	hash_table_remove(&locks->held, &lock->link);
	list_remove(&lock->of_transaction[0].link);
	list_remove(&lock->of_transaction[HOLD_SHARED].link);
	memory_free(lock);
}

/* Gives up as much of the lock as its remaining holds allow. */
static void settle(struct user_locks *locks, struct user_lock *lock)
{
	if (lock->holds[0] + lock->holds[HOLD_TRANSACTIONAL] > 0)
		return;
	if (lock->holds[HOLD_SHARED] + lock->holds[HOLD_SHARED | HOLD_TRANSACTIONAL] > 0) {
		struct error *error = enqueue_convert(&locks->group, lock->name, LOCK_PR, NULL);

		ASSERT(!error);
		return;
	}
	enqueue_release(&locks->group, lock->name);
	forget(locks, lock);
}

bool user_lock_is_held(struct user_locks *locks, struct resource_name name)
{
	return find(locks, name) != NULL;
}

bool user_lock_release_once(struct user_locks *locks, struct resource_name name, int hold)
{
	struct user_lock *lock = find(locks, name);

	if (!lock || lock->holds[hold] == 0)
		return false;
	lock->holds[hold]--;
	settle(locks, lock);
	return true;
}

bool user_lock_release(struct user_locks *locks, struct resource_name name)
{
	struct user_lock *lock = find(locks, name);

	if (!lock)
		return false;
	memset(lock->holds, 0, sizeof(lock->holds));
	settle(locks, lock);
	return true;
}

static bool is_advisory(const struct user_lock *lock)
{
	return lock->name.type[0] == 'A';
}

static struct transaction_hold *newest_hold(struct user_locks *locks)
{
	return LIST_FRONT(&locks->of_transaction, struct transaction_hold, link);
}

static void drop_hold(struct user_locks *locks, struct transaction_hold *hold)
{
	struct user_lock *lock = hold->lock;

	lock->holds[HOLD_TRANSACTIONAL | (hold - lock->of_transaction)] = 0;
	list_remove(&hold->link);
	settle(locks, lock);
}

void user_locks_rewind(struct sql_session *session, uint64_t serial)
{
	struct user_locks *locks = &session->user_locks;

	for (struct transaction_hold *hold; (hold = newest_hold(locks)) && hold->serial > serial;)
		drop_hold(locks, hold);
}

void user_locks_end_work(struct sql_session *session)
{
	struct user_locks *locks = &session->user_locks;

	LIST_FOR_EACH_SAFE(hold, &locks->of_transaction, struct transaction_hold, link) {
		if (!is_advisory(hold->lock))
			drop_hold(locks, hold);
	}
}

struct error *user_locks_hand_over(struct sql_session *session, struct lock_group *to)
{
	struct user_locks *locks = &session->user_locks;

	for (struct transaction_hold *hold; (hold = newest_hold(locks));) {
		struct user_lock *lock = hold->lock;

		if (lock->holds[0] + lock->holds[HOLD_SHARED] > 0)
			return error_unsupported(
				"PREPARE TRANSACTION with an advisory lock that both "
				"the session and the transaction hold");
		enqueue_move(&locks->group, to, lock->name);
		forget(locks, lock);
	}
	return NULL;
}

static void release_session_holds(struct user_locks *locks, bool only_advisory)
{
	HASH_FOR_EACH(lock, &locks->held, struct user_lock, link) {
		if (only_advisory && !is_advisory(lock))
			continue;
		lock->holds[0] = lock->holds[HOLD_SHARED] = 0;
		settle(locks, lock);
	}
}

void user_locks_release_all(struct sql_session *session)
{
	release_session_holds(&session->user_locks, false);
}

void user_locks_release_advisory(struct sql_session *session)
{
	release_session_holds(&session->user_locks, true);
}

void user_locks_destroy(struct sql_session *session)
{
	user_locks_rewind(session, 0);
	user_locks_release_all(session);
	hash_table_destroy(&session->user_locks.held);
}
