#include "sql/setting_table.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <strings.h>

#include "common/dedicated.h"

#define ISOLATION_LEVELS "read uncommitted|read committed|repeatable read|serializable"

/* Checks */

static struct error *error_bad_value(const struct setting_definition *definition, const char *value)
{
	return error_new("22023", "invalid value for parameter \"%s\": \"%s\"", definition->name,
			 value);
}

/* The position of `value` among the choices, or -1. */
static int find_choice(const char *choices, const char *value, struct slice *found)
{
	for (int position = 0;; position++) {
		size_t size = strcspn(choices, "|");

		if (strlen(value) == size && strncasecmp(choices, value, size) == 0) {
			*found = slice_of(choices, size);
			return position;
		}
		if (!choices[size])
			return -1;
		choices += size + 1;
	}
}

bool parse_boolean_word(const char *text, bool *value)
{
	struct slice found;

	*value = find_choice("on|true|t|yes|y|1", text, &found) >= 0;
	return *value || find_choice("off|false|f|no|n|0", text, &found) >= 0;
}

static struct error *one_of(struct sql_session *session,
			    const struct setting_definition *definition, const char *value,
			    const char **spelling)
{
	struct slice found;
	bool truth;

	if (find_choice(definition->choices, value, &found) < 0 &&
	    (!parse_boolean_word(value, &truth) ||
	     find_choice(definition->choices, truth ? "on" : "off", &found) < 0))
		return error_hint(error_bad_value(definition, value), "Available values: %s.",
				  definition->choices);
	*spelling = arena_strndup(&session->scratch, (const char *)found.data, found.size);
	return NULL;
}

/* For a setting of which PostgreSQL knows more values than these. */
static struct error *only(struct sql_session *session, const struct setting_definition *definition,
			  const char *value, const char **spelling)
{
	struct error *error = one_of(session, definition, value, spelling);

	if (!error)
		return NULL;
	error_free(error);
	return error_hint(
		error_new("0A000", "%s = \"%s\" is not supported", definition->name, value),
		"Available values: %s.", definition->choices);
}

static struct error *any_text(struct sql_session *session,
			      const struct setting_definition *definition, const char *value,
			      const char **spelling)
{
	*spelling = value;
	return NULL;
}

static struct error *short_ascii(struct sql_session *session,
				 const struct setting_definition *definition, const char *value,
				 const char **spelling)
{
	char *clean = arena_strndup(&session->scratch, value, strnlen(value, NAME_MAX_SIZE));

	for (char *at = clean; *at; at++) {
		if (*at < ' ' || *at > '~')
			*at = '?';
	}
	*spelling = clean;
	return NULL;
}

/* The value's letters and digits, in lower case. */
static const char *squeeze(struct sql_session *session, const char *value)
{
	char *squeezed = arena_strdup(&session->scratch, value);
	size_t size = 0;

	for (; *value; value++) {
		if (isalnum((unsigned char)*value))
			squeezed[size++] = (char)tolower((unsigned char)*value);
	}
	squeezed[size] = '\0';
	return squeezed;
}

static struct error *encoding(struct sql_session *session,
			      const struct setting_definition *definition, const char *value,
			      const char **spelling)
{
	const char *known = encoding_find(squeeze(session, value));

	return client_encoding_check(known ? known : value, spelling);
}

static struct error *date_style(struct sql_session *session,
				const struct setting_definition *definition, const char *value,
				const char **spelling)
{
	struct slice found;

	if (find_choice("iso|mdy|us|isomdy|mdyiso|isous", squeeze(session, value), &found) >= 0)
		value = definition->initial;
	return only(session, definition, value, spelling);
}

static struct error *search_path(struct sql_session *session,
				 const struct setting_definition *definition, const char *value,
				 const char **spelling)
{
	char *rest = arena_strdup(&session->scratch, value);

	*spelling = value;
	/* Dumps empty it, and qualify every name. */
	if (!*value)
		return NULL;
	for (const char *schema; (schema = strsep(&rest, ", \""));) {
		if (strcasecmp(schema, USER_SCHEMA) == 0)
			return NULL;
	}
	return error_unsupported("a search_path without the schema \"" USER_SCHEMA "\"");
}

static struct error *zone(struct sql_session *session, const struct setting_definition *definition,
			  const char *value, const char **spelling)
{
	const struct time_zone *found;

	TRY(time_zone_find(session->context.cache, value, &found));
	*spelling = time_zone_name(found);
	return NULL;
}

static const struct {
	const char *name;
	int64_t milliseconds;
} time_units[] = {{"d", 86400000}, {"h", 3600000}, {"min", 60000}, {"s", 1000}, {"ms", 1}};

/* In milliseconds; negative if it is no duration. */
static int64_t parse_duration(const char *text)
{
	char *unit;
	double amount = strtod(text, &unit);

	if (unit == text)
		return -1;
	unit += strspn(unit, " ");
	bool known = *unit == '\0';
	for (size_t i = 0; i < ARRAY_SIZE(time_units); i++) {
		if (strcmp(unit, time_units[i].name) == 0) {
			amount *= (double)time_units[i].milliseconds;
			known = true;
		}
	}
	return known && amount >= 0 && amount <= INT32_MAX ? (int64_t)ceil(amount) : -1;
}

static struct error *duration(struct sql_session *session,
			      const struct setting_definition *definition, const char *value,
			      const char **spelling)
{
	int64_t milliseconds = parse_duration(value);
	size_t unit = 0;

	if (milliseconds < 0)
		return error_hint(error_bad_value(definition, value),
				  "Give up to 24 days, in \"ms\", \"s\", \"min\", \"h\" or \"d\".");
	while (milliseconds % time_units[unit].milliseconds != 0)
		unit++;
	*spelling = arena_printf(&session->scratch, "%" PRId64 "%s",
				 milliseconds / time_units[unit].milliseconds,
				 milliseconds ? time_units[unit].name : "");
	return NULL;
}

/* The transaction's own characteristics */

static const char *const isolation_names[] = {"read uncommitted", "read committed",
					      "repeatable read", "serializable"};

static enum isolation isolation_named(const char *name)
{
	struct slice found;

	return (enum isolation)find_choice(ISOLATION_LEVELS, name, &found);
}

static bool is_on(const char *value)
{
	return strcmp(value, "on") == 0;
}

static struct error *new_isolation(struct sql_session *session,
				   const struct setting_definition *definition, const char *value,
				   const char **spelling)
{
	const struct session_transaction *transaction = &session->transaction;

	TRY(one_of(session, definition, value, spelling));
	if (isolation_named(*spelling) == transaction->characteristics.isolation)
		return NULL;
	if (transaction->has_queried)
		return error_new("25001",
				 "SET TRANSACTION ISOLATION LEVEL must be called before any query");
	if (transaction->savepoint_count > 0)
		return error_new("25001", "SET TRANSACTION ISOLATION LEVEL must not be called in a "
					  "subtransaction");
	return NULL;
}

static struct error *new_access(struct sql_session *session,
				const struct setting_definition *definition, const char *value,
				const char **spelling)
{
	const struct session_transaction *transaction = &session->transaction;

	TRY(one_of(session, definition, value, spelling));
	if (transaction->characteristics.read_only && !is_on(*spelling) &&
	    (transaction->has_queried || transaction->savepoint_count > 0))
		return error_new("25001",
				 "transaction read-write mode must be set before any query");
	return NULL;
}

static void set_isolation(struct sql_session *session, const char *value)
{
	session->transaction.characteristics.isolation = isolation_named(value);
}

static const char *show_isolation(const struct sql_session *session)
{
	return isolation_names[session->transaction.characteristics.isolation];
}

static void set_read_only(struct sql_session *session, const char *value)
{
	session->transaction.characteristics.read_only = is_on(value);
}

static const char *show_read_only(const struct sql_session *session)
{
	return session->transaction.characteristics.read_only ? "on" : "off";
}

/* Effects */

static void set_default_isolation(struct sql_session *session, const char *value)
{
	session->settings.defaults.isolation = isolation_named(value);
}

static void set_default_read_only(struct sql_session *session, const char *value)
{
	session->settings.defaults.read_only = is_on(value);
}

static void set_application(struct sql_session *session, const char *value)
{
	struct activity *activity = &session->activity;

	latch_acquire(&activity->latch);
	text_copy(activity->application_name, sizeof(activity->application_name), value);
	latch_release(&activity->latch);
}

static void set_messages(struct sql_session *session, const char *value)
{
	session->settings.sends_warnings = strcmp(value, "error") != 0;
	session->settings.sends_notices =
		session->settings.sends_warnings && strcmp(value, "warning") != 0;
}

static void set_encoding(struct sql_session *session, const char *value)
{
	session->settings.client_encoding = client_encoding_to_convert(value);
}

static void set_sharing(struct sql_session *session, const char *value)
{
	session->settings.shares_cursors = strcmp(value, "force") == 0;
}

/* The login has acted on it, before there was a session. */
static struct error *same_server(struct sql_session *session,
				 const struct setting_definition *definition, const char *value,
				 const char **spelling)
{
	TRY(one_of(session, definition, value, spelling));
	if (strcmp(*spelling, task_is_dedicated(task_current()) ? "dedicated" : "shared") == 0)
		return NULL;
	return error_hint(
		error_new("55P02", "parameter \"server\" cannot be changed after connecting"),
		"Connect with options='-c server=%s'.", *spelling);
}

static void set_on_error(struct sql_session *session, const char *value)
{
	session->settings.error_aborts = strcmp(value, "transaction") == 0;
}

static void set_lock_timeout(struct sql_session *session, const char *value)
{
	session->settings.lock_timeout = parse_duration(value);
	transaction_set_lock_timeout(session->transaction.work,
				     (uint64_t)session->settings.lock_timeout);
}

static void set_statement_timeout(struct sql_session *session, const char *value)
{
	session->settings.statement_timeout = parse_duration(value);
}

/* The zone has been found before, and the session's cache keeps it. */
static void set_zone(struct sql_session *session, const char *value)
{
	error_free(time_zone_find(session->context.cache, value, &session->context.time_zone));
}

static const char *show_administrator(const struct sql_session *session)
{
	return user_is_administrator(session->edition, session->user) ? "on" : "off";
}

static const char *show_user(const struct sql_session *session)
{
	return session->user;
}

static const struct setting_definition definitions[] = {
	{"application_name", "", "The client program, as v$session shows it.", NULL, short_ascii,
	 set_application, .is_reported = true},
	{"bytea_output", "hex", "The text form of bytea.", "hex", only},
	{"check_function_bodies", "on", "There are no user-defined functions to check.", "on|off",
	 one_of},
	{"client_encoding", "UTF8", "The client's character set.", NULL, encoding, set_encoding,
	 .is_reported = true},
	{"client_min_messages", "notice", "The least severe message that the client is sent.",
	 "debug5|debug4|debug3|debug2|debug1|debug|log|info|notice|warning|error", one_of,
	 set_messages},
	{"cursor_sharing", NULL, "Whether statements that differ in literals only share a plan.",
	 "force|exact", one_of, set_sharing},
	{"DateStyle", "ISO, MDY", "The text form of dates.", "ISO, MDY", date_style,
	 .is_reported = true},
	{"default_table_access_method", "heap", "Every table is a heap.", "heap", only},
	{"default_tablespace", "", "There are no tablespaces.", "", only},
	{"default_transaction_isolation", "read committed",
	 "The isolation level of each new transaction.", ISOLATION_LEVELS, one_of,
	 set_default_isolation},
	{"default_transaction_read_only", "off", "Whether each new transaction is read-only.",
	 "on|off", one_of, set_default_read_only, .is_reported = true},
	{"extra_float_digits", "1", "Floating-point numbers print in their shortest exact form.",
	 "1|2|3", only},
	{"idle_in_transaction_session_timeout", "0", "An idle transaction is never ended.", "0",
	 only},
	{"idle_session_timeout", "0", "An idle session is never ended.", "0", only},
	{"in_hot_standby", "off", "Every instance takes writes.", .is_reported = true},
	{"integer_datetimes", "on", "Times are whole microseconds.", .is_reported = true},
	{"IntervalStyle", "postgres", "The text form of intervals.", "postgres", only,
	 .is_reported = true},
	{"is_superuser", "", "Whether the user is an administrator.", .show = show_administrator,
	 .is_reported = true},
	{"jit", "off", "Plans are not compiled to machine code.", "off", only},
	{"lc_collate", "C", "Text sorts by its bytes."},
	{"lock_timeout", "0", "The longest wait for one lock; 0 is for ever.", NULL, duration,
	 set_lock_timeout},
	{"max_identifier_length", "63", "The bytes of a name that count."},
	{"max_index_keys", "32", "The most columns in an index."},
	{"on_error", NULL, "What an error inside BEGIN undoes.", "statement|transaction", one_of,
	 set_on_error},
	{"password_encryption", "scram-sha-256", "How passwords are stored.", "scram-sha-256",
	 only},
	{"role", "none", "A session keeps the rights of its user.", "none", only},
	{"row_security", "on", "No table has a row security policy.", "on|off", one_of},
	{"search_path", "\"$user\", public", "Users' objects are all in the schema public.", NULL,
	 search_path},
	{"server", "shared",
	 "Whether the session has a thread of its own; chosen when it connects.",
	 "shared|dedicated", same_server},
	{"server_encoding", "UTF8", "The character set of stored text.", .is_reported = true},
	{"server_version", POSTGRESQL_VERSION " (paraserv " PARASERV_VERSION ")",
	 "The PostgreSQL whose SQL this server follows, and its own version.", .is_reported = true},
	{"server_version_num", "150001", "That PostgreSQL version as a number."},
	{"session_authorization", "", "The session's user.", .show = show_user,
	 .is_reported = true},
	{"standard_conforming_strings", "on", "A backslash in '...' is an ordinary character.",
	 "on", only, .is_reported = true},
	{"statement_timeout", "0", "The longest that a statement may run; 0 is for ever.", NULL,
	 duration, set_statement_timeout},
	{"synchronous_commit", "on", "Every commit waits for its redo, whatever this says.",
	 "on|off|local", one_of},
	{"TimeZone", "UTC", "The zone in which times are shown and read.", NULL, zone, set_zone,
	 .is_reported = true},
	{"transaction_deferrable", "off", "No transaction waits before it starts.", "off", only},
	{"transaction_isolation", "read committed", "This transaction's isolation level.",
	 ISOLATION_LEVELS, new_isolation, set_isolation, show_isolation},
	{"transaction_read_only", "off", "Whether this transaction is read-only.", "on|off",
	 new_access, set_read_only, show_read_only},
	{"xmloption", "content", "There is no XML type.", "content", only},
};

const struct setting_definition *setting_definition_at(size_t index)
{
	return index < ARRAY_SIZE(definitions) ? &definitions[index] : NULL;
}

const struct setting_definition *custom_setting_definition(void)
{
	static const struct setting_definition custom = {"", "", "", NULL, any_text};

	return &custom;
}
