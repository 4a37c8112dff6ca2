/* The settings that a session has: their names, the values that they take, and their effects. */
#pragma once

#include "sql/session.h"

struct setting_definition {
	const char *name;
	const char *initial; /* NULL: the instance's parameter of this name */
	const char *description;
	const char *choices; /* "this|that", for `check` */

	/* Gives a value's usual spelling, in the session's scratch. NULL if it cannot be set. */
	struct error *(*check)(struct sql_session *session,
			       const struct setting_definition *definition, const char *value,
			       const char **spelling);
	/* Makes a checked value take effect. May be NULL. */
	void (*apply)(struct sql_session *session, const char *value);
	/* For a value that is kept elsewhere, and is neither stored nor undone with the others. */
	const char *(*show)(const struct sql_session *session);
	bool is_reported;
};

/* NULL past the last. */
const struct setting_definition *setting_definition_at(size_t index);

/* What every name with a dot in it has. */
const struct setting_definition *custom_setting_definition(void);

/* Reads PostgreSQL's spellings of true and false. */
bool parse_boolean_word(const char *text, bool *value);

#define POSTGRESQL_VERSION "15.1"
