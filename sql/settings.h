/*
 * A session's settings: what SET, RESET and SHOW act on. As in PostgreSQL, a change is undone with
 * its transaction or savepoint. Nothing here waits.
 */
#pragma once

#include "sql/transaction.h"

struct setting;
struct setting_change;

struct settings {
	struct setting *all; /* the defined ones, then those with a dot in their name */
	size_t count;
	struct setting_change *changes; /* of this transaction */
	size_t change_count;
	bool may_need_report;

	/* What the current values mean. */
	bool error_aborts;	     /* on_error = transaction */
	bool shares_cursors;	     /* cursor_sharing = force */
	const char *client_encoding; /* NULL if nothing needs converting */
	bool sends_notices;
	bool sends_warnings;
	int64_t lock_timeout; /* milliseconds; 0 is none */
	int64_t statement_timeout;
	struct characteristics defaults;
};

void settings_init(struct sql_session *session);
void settings_destroy(struct sql_session *session);

/* A NULL value resets. A local change ends with the transaction. Names are in any case. */
MUST_USE struct error *setting_change(struct sql_session *session, const char *name,
				      const char *value, bool is_local);
void settings_reset_all(struct sql_session *session);

struct shown_setting {
	const char *name; /* as it is spelled */
	const char *value;
	const char *description;
};

/* These cover the instance's parameters too. An unknown name is 42704. */
MUST_USE struct error *setting_show(struct sql_session *session, const char *name,
				    struct arena *arena, struct shown_setting *shown);
size_t settings_list(struct sql_session *session, struct arena *arena,
		     struct shown_setting **shown);

/* For the transaction: undo all but the first `count` changes, or make them last. */
void settings_rewind(struct sql_session *session, size_t count);
void settings_commit(struct sql_session *session);

bool setting_exists(const struct sql_session *session, const char *name);
