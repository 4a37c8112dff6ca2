/* dbms_lock.* and pg_advisory_*: the ways from SQL to sql/user_locks.h. */
#include "sql/catalog/fixed.h"
#include "sql/dictionary/lock_names.h"

#define MAX_LOCK_NAME 128

/* dbms_lock takes a time-out of this many seconds, or more, to mean for ever. */
#define WAIT_FOR_EVER 32767
#define WAIT_FOR_EVER_TEXT "32767"

/* The variants of the advisory functions. */
enum {
	SHARED = HOLD_SHARED,
	TRANSACTIONAL = HOLD_TRANSACTIONAL,
	WITHOUT_WAIT = 4,
};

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
	struct sql_session *session = session_of(call);
	struct enqueue_wait wait = session_lock_wait(session);
	int variant = call->resolved->function->variant;

	wait.no_wait = variant & WITHOUT_WAIT;
	struct error *error = user_lock_acquire(&session->user_locks, advisory_name(call),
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
	struct sql_session *session = session_of(call);
	int hold = call->resolved->function->variant;

	*result = value_boolean(
		user_lock_release_once(&session->user_locks, advisory_name(call), hold));
	if (!value_is_true(*result))
		session_warning(session, error_new("01000", "you don't own a lock of type %s",
						   hold & SHARED ? "ShareLock" : "ExclusiveLock"));
	return NULL;
}

static struct error *advisory_unlock_all(const struct call *call, struct value *result)
{
	user_locks_release_advisory(session_of(call));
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
	struct sql_session *session = session_of(call);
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
	if (user_lock_is_held(asked.locks, asked.name))
		return answer(result, STATUS_WRONG_OWNER);
	return answer_wait(
		result, user_lock_acquire(asked.locks, asked.name, asked.mode, &asked.wait,
					  value_is_true(call->arguments[3]) ? TRANSACTIONAL : 0));
}

static struct error *convert(const struct call *call, struct value *result)
{
	struct lock_call asked;

	if (!read_call(call, &asked))
		return answer(result, STATUS_BAD_ARGUMENT);
	if (!user_lock_is_held(asked.locks, asked.name))
		return answer(result, STATUS_WRONG_OWNER);
	return answer_wait(
		result, enqueue_convert(&asked.locks->group, asked.name, asked.mode, &asked.wait));
}

static struct error *release(const struct call *call, struct value *result)
{
	struct lock_call asked;

	if (!read_call(call, &asked))
		return answer(result, STATUS_BAD_ARGUMENT);
	if (!user_lock_release(asked.locks, asked.name))
		return answer(result, STATUS_WRONG_OWNER);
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

	if (!read_call(call, &asked) || !user_lock_is_held(asked.locks, asked.name))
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
	struct sql_session *session = session_of(call);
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

struct function_table lock_functions(void)
{
	return (struct function_table){functions, ARRAY_SIZE(functions)};
}
