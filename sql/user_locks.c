#include "sql/user_locks.h"

#include "common/memory.h"
#include "sql/dictionary/lock_names.h"
#include "sql/session.h"

#define MAX_USER_LOCKS 1000000
#define MAX_LOCK_NAME 128

/* dbms_lock takes a time-out of this many seconds, or more, to mean for ever. */
#define WAIT_FOR_EVER 32767
#define WAIT_FOR_EVER_TEXT "32767"

/* The variants of the advisory functions. The first two bits also index `holds`. */
enum {
	SHARED = 1,
	TRANSACTIONAL = 2,
	WITHOUT_WAIT = 4,
};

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
	uint64_t holds[4];
	struct transaction_hold of_transaction[2]; /* exclusive, and SHARED */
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

static struct error *acquire(struct user_locks *locks, struct resource_name name,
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
	if (lock->holds[hold]++ == 0 && (hold & TRANSACTIONAL)) {
		struct transaction_hold *first = &lock->of_transaction[hold & SHARED];

		*first = (struct transaction_hold){.lock = lock, .serial = ++locks->last_serial};
		list_push_front(&locks->of_transaction, &first->link);
	}
	return NULL;
}

static void forget(struct user_locks *locks, struct user_lock *lock)
{
	hash_table_remove(&locks->held, &lock->link);
	list_remove(&lock->of_transaction[0].link);
	list_remove(&lock->of_transaction[SHARED].link);
	memory_free(lock);
}

/* Gives up as much of the lock as its remaining holds allow. */
static void settle(struct user_locks *locks, struct user_lock *lock)
{
	if (lock->holds[0] + lock->holds[TRANSACTIONAL] > 0)
		return;
	if (lock->holds[SHARED] + lock->holds[SHARED | TRANSACTIONAL] > 0) {
		struct error *error = enqueue_convert(&locks->group, lock->name, LOCK_PR, NULL);

		ASSERT(!error);
		return;
	}
	enqueue_release(&locks->group, lock->name);
	forget(locks, lock);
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

	lock->holds[TRANSACTIONAL | (hold - lock->of_transaction)] = 0;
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

		if (lock->holds[0] + lock->holds[SHARED] > 0)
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
		lock->holds[0] = lock->holds[SHARED] = 0;
		settle(locks, lock);
	}
}

void user_locks_release_all(struct sql_session *session)
{
	release_session_holds(&session->user_locks, false);
}

void user_locks_destroy(struct sql_session *session)
{
	user_locks_rewind(session, 0);
	user_locks_release_all(session);
	hash_table_destroy(&session->user_locks.held);
}

/* Advisory locks */

/* One bigint and two integers are different spaces of keys. */
static struct resource_name advisory_name(const struct call *call)
{
	uint64_t first = (uint64_t)call->arguments[0].integer;

	if (call->resolved->count == 1)
		return RESOURCE("AL", (uint32_t)(first >> 32), (uint32_t)first);
	return RESOURCE("AP", (uint32_t)first, (uint32_t)call->arguments[1].integer);
}

static struct error *advisory_lock(const struct call *call, struct value *result)
{
	struct sql_session *session = call->context->session;
	struct enqueue_wait wait = session_lock_wait(session);
	int variant = call->resolved->function->variant;

	wait.no_wait = variant & WITHOUT_WAIT;
	struct error *error = acquire(&session->user_locks, advisory_name(call),
				      variant & SHARED ? LOCK_PR : LOCK_EX, &wait,
				      variant & (SHARED | TRANSACTIONAL));
	*result = wait.no_wait ? value_boolean(!error) : value_string("");
	if (!wait.no_wait || !error_is(error, "55P03"))
		return error;
	error_free(error);
	return NULL;
}

static struct error *advisory_unlock(const struct call *call, struct value *result)
{
	struct sql_session *session = call->context->session;
	struct user_lock *lock = find(&session->user_locks, advisory_name(call));
	int hold = call->resolved->function->variant;

	*result = value_boolean(lock && lock->holds[hold] > 0);
	if (!value_is_true(*result)) {
		session_warning(session, error_new("01000", "you don't own a lock of type %s",
						   hold & SHARED ? "ShareLock" : "ExclusiveLock"));
		return NULL;
	}
	lock->holds[hold]--;
	settle(&session->user_locks, lock);
	return NULL;
}

static struct error *advisory_unlock_all(const struct call *call, struct value *result)
{
	struct sql_session *session = call->context->session;

	release_session_holds(&session->user_locks, true);
	*result = value_string("");
	return NULL;
}

/* dbms_lock */

enum status {
	STATUS_DONE,
	STATUS_TIMED_OUT,
	STATUS_DEADLOCK,
	STATUS_BAD_ARGUMENT,
	STATUS_WRONG_OWNER,
};

struct lock_call {
	struct user_locks *locks;
	struct resource_name name;
	enum lock_mode mode;
	struct enqueue_wait wait;
};

/* Reads the id and, if the function has them, the mode and the time-out. False if one is bad. */
static bool read_call(const struct call *call, struct lock_call *read)
{
	struct sql_session *session = call->context->session;
	const struct value *arguments = call->arguments;

	for (size_t i = 0; i < call->resolved->count; i++) {
		if (arguments[i].is_null)
			return false;
	}
	if (arguments[0].integer < 0 || arguments[0].integer > LAST_NAMED_LOCK)
		return false;
	*read = (struct lock_call){.locks = &session->user_locks,
				   .name = RESOURCE("UL", (uint32_t)arguments[0].integer, 0)};
	if (call->resolved->count < 3)
		return true;

	double seconds = arguments[2].real;
	if (arguments[1].integer < LOCK_NL || arguments[1].integer > LOCK_EX || !(seconds >= 0))
		return false;
	read->mode = (enum lock_mode)arguments[1].integer;
	if (seconds < WAIT_FOR_EVER) {
		read->wait.timeout_us = (uint64_t)(seconds * 1e6);
		read->wait.no_wait = read->wait.timeout_us == 0;
	}
	return true;
}

static struct error *answer(struct value *result, enum status status)
{
	*result = value_integer(status);
	return NULL;
}

static struct error *answer_wait(struct value *result, struct error *error)
{
	bool timed_out = error_is(error, "55P03");

	if (!error)
		return answer(result, STATUS_DONE);
	if (!timed_out && !error_is(error, "40P01"))
		return error;
	error_free(error);
	return answer(result, timed_out ? STATUS_TIMED_OUT : STATUS_DEADLOCK);
}

static struct error *request(const struct call *call, struct value *result)
{
	struct lock_call asked;

	if (!read_call(call, &asked))
		return answer(result, STATUS_BAD_ARGUMENT);
	if (find(asked.locks, asked.name))
		return answer(result, STATUS_WRONG_OWNER);
	return answer_wait(result, acquire(asked.locks, asked.name, asked.mode, &asked.wait,
					   value_is_true(call->arguments[3]) ? TRANSACTIONAL : 0));
}

static struct error *convert(const struct call *call, struct value *result)
{
	struct lock_call asked;

	if (!read_call(call, &asked))
		return answer(result, STATUS_BAD_ARGUMENT);
	if (!find(asked.locks, asked.name))
		return answer(result, STATUS_WRONG_OWNER);
	return answer_wait(
		result, enqueue_convert(&asked.locks->group, asked.name, asked.mode, &asked.wait));
}

static struct error *release(const struct call *call, struct value *result)
{
	struct lock_call asked;

	if (!read_call(call, &asked))
		return answer(result, STATUS_BAD_ARGUMENT);
	struct user_lock *lock = find(asked.locks, asked.name);
	if (!lock)
		return answer(result, STATUS_WRONG_OWNER);
	memset(lock->holds, 0, sizeof(lock->holds));
	settle(asked.locks, lock);
	return answer(result, STATUS_DONE);
}

static struct error *set_value(const struct call *call, struct value *result)
{
	struct value given = call->arguments[1];
	uint8_t bytes[LOCK_VALUE_SIZE] = {0};
	struct lock_call asked;

	if (!read_call(call, &asked) || given.size > sizeof(bytes))
		return answer(result, STATUS_BAD_ARGUMENT);
	if (enqueue_held(&asked.locks->group, asked.name) < LOCK_PW)
		return answer(result, STATUS_WRONG_OWNER);
	if (given.size > 0)
		memcpy(bytes, given.data, given.size);
	enqueue_write_value(&asked.locks->group, asked.name, bytes);
	return answer(result, STATUS_DONE);
}

/* False if the session does not hold the lock. */
static bool read_value(const struct call *call, struct lock_value *value)
{
	struct lock_call asked;

	if (!read_call(call, &asked) || !find(asked.locks, asked.name))
		return false;
	*value = enqueue_read_value(&asked.locks->group, asked.name);
	return true;
}

static struct error *get_value(const struct call *call, struct value *result)
{
	struct lock_value value;

	*result = value_null();
	if (read_value(call, &value))
		*result =
			value_copy(call->context->arena, value_bytes(value.bytes, LOCK_VALUE_SIZE));
	return NULL;
}

static struct error *value_is_dubious(const struct call *call, struct value *result)
{
	struct lock_value value;

	*result = read_value(call, &value) ? value_boolean(value.dubious) : value_null();
	return NULL;
}

static struct error *allocate_unique(const struct call *call, struct value *result)
{
	struct sql_session *session = call->context->session;
	struct value name = call->arguments[0];
	uint32_t id;

	if (name.size == 0 || name.size > MAX_LOCK_NAME)
		return error_new("22023", "a lock's name must have 1 to %d bytes", MAX_LOCK_NAME);
	TRY(lock_name_allocate(session->sql->dictionary, session->sid,
			       slice_of(name.data, name.size), &id));
	*result = value_integer(id);
	return NULL;
}

static const char *const argument_names[] = {"id", "lockmode", "timeout", "release_on_commit"};
static const char *const request_defaults[] = {NULL, "6", WAIT_FOR_EVER_TEXT, "false"};
static const char *const convert_defaults[] = {NULL, NULL, WAIT_FOR_EVER_TEXT};
static const char *const value_arguments[] = {"id", "value"};
static const char *const name_argument[] = {"name"};

#define VOLATILE .volatility = VOLATILITY_VOLATILE
#define DBMS_LOCK .schema = "dbms_lock", VOLATILE

/* clang-format off */
#define ADVISORY(name, result, body, bits) \
	{name, result, {TYPE_INT8}, body, VOLATILE, .variant = (bits)}, \
	{name, result, {TYPE_INT4, TYPE_INT4}, body, VOLATILE, .variant = (bits)}

static const struct function functions[] = {
	{"request", TYPE_INT4, {TYPE_INT8, TYPE_INT8, TYPE_FLOAT8, TYPE_BOOL}, request, DBMS_LOCK,
	 .accepts_null = true, .names = argument_names, .defaults = request_defaults},
	{"convert", TYPE_INT4, {TYPE_INT8, TYPE_INT8, TYPE_FLOAT8}, convert, DBMS_LOCK,
	 .accepts_null = true, .names = argument_names, .defaults = convert_defaults},
	{"release", TYPE_INT4, {TYPE_INT8}, release, DBMS_LOCK,
	 .accepts_null = true, .names = argument_names},
	{"set_value", TYPE_INT4, {TYPE_INT8, TYPE_BYTEA}, set_value, DBMS_LOCK,
	 .accepts_null = true, .names = value_arguments},
	{"get_value", TYPE_BYTEA, {TYPE_INT8}, get_value, DBMS_LOCK, .names = argument_names},
	{"value_is_dubious", TYPE_BOOL, {TYPE_INT8}, value_is_dubious, DBMS_LOCK,
	 .names = argument_names},
	{"allocate_unique", TYPE_INT4, {TYPE_TEXT}, allocate_unique, DBMS_LOCK,
	 .names = name_argument},

	ADVISORY("pg_advisory_lock", TYPE_VOID, advisory_lock, 0),
	ADVISORY("pg_advisory_lock_shared", TYPE_VOID, advisory_lock, SHARED),
	ADVISORY("pg_advisory_xact_lock", TYPE_VOID, advisory_lock, TRANSACTIONAL),
	ADVISORY("pg_advisory_xact_lock_shared", TYPE_VOID, advisory_lock, TRANSACTIONAL | SHARED),
	ADVISORY("pg_try_advisory_lock", TYPE_BOOL, advisory_lock, WITHOUT_WAIT),
	ADVISORY("pg_try_advisory_lock_shared", TYPE_BOOL, advisory_lock, WITHOUT_WAIT | SHARED),
	ADVISORY("pg_try_advisory_xact_lock", TYPE_BOOL, advisory_lock, WITHOUT_WAIT | TRANSACTIONAL),
	ADVISORY("pg_try_advisory_xact_lock_shared", TYPE_BOOL, advisory_lock,
		 WITHOUT_WAIT | TRANSACTIONAL | SHARED),
	ADVISORY("pg_advisory_unlock", TYPE_BOOL, advisory_unlock, 0),
	ADVISORY("pg_advisory_unlock_shared", TYPE_BOOL, advisory_unlock, SHARED),
	{"pg_advisory_unlock_all", TYPE_VOID, {0}, advisory_unlock_all, VOLATILE},
};
/* clang-format on */

struct function_table user_lock_functions(void)
{
	return (struct function_table){functions, ARRAY_SIZE(functions)};
}
