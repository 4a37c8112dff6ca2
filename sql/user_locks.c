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

/* A lock of dbms_lock has one hold, whatever its mode. */
struct user_lock {
	struct hash_link link;
	struct list of_transaction;
	struct resource_name name;
	uint64_t holds[4];
};

void user_locks_register(struct dlm *dlm)
{
	static const char types[][2] = {{'U', 'L'}, {'A', 'L'}, {'A', 'P'}};

	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		enqueue_register_type(dlm,
				      &(struct enqueue_type){.type = {types[i][0], types[i][1]},
							     .wait_event = WAIT_USER_LOCK});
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
	lock->holds[hold]++;
	if ((hold & TRANSACTIONAL) && !list_is_linked(&lock->of_transaction))
		list_push_back(&locks->of_transaction, &lock->of_transaction);
	return NULL;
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
	hash_table_remove(&locks->held, &lock->link);
	list_remove(&lock->of_transaction);
	memory_free(lock);
}

void user_locks_end_transaction(struct sql_session *session)
{
	struct user_locks *locks = &session->user_locks;
	struct user_lock *lock;

	while ((lock = LIST_POP_FRONT(&locks->of_transaction, struct user_lock, of_transaction))) {
		lock->holds[TRANSACTIONAL] = lock->holds[SHARED | TRANSACTIONAL] = 0;
		settle(locks, lock);
	}
}

static bool is_advisory(const struct user_lock *lock)
{
	return lock->name.type[0] == 'A';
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
	user_locks_end_transaction(session);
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
	if (call->resolved->count == 1)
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
