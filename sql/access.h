/*
 * Who may do what. An administrator may do everything, and an owner everything to its objects.
 * Others need a grant, to them or to PUBLIC. A view reads with its owner's rights. Every refusal is
 * 42501, is decided by the session's edition, and does not wait.
 */
#pragma once

#include "sql/dictionary/resolver.h"
#include "sql/parser/parser.h"

struct sql_session;

/* Stored in grants. */
enum privilege {
	PRIVILEGE_SELECT = 1 << 0,
	PRIVILEGE_INSERT = 1 << 1,
	PRIVILEGE_UPDATE = 1 << 2,
	PRIVILEGE_DELETE = 1 << 3,
	PRIVILEGE_TRUNCATE = 1 << 4,
	PRIVILEGE_REFERENCES = 1 << 5,
	PRIVILEGE_USAGE = 1 << 6,
};

#define PRIVILEGE_COUNT 7

/* For each bit: its name in lower case, and its letter in an access control list. */
const char *privilege_name(unsigned bit);
#define PRIVILEGE_LETTERS "rawdDxU"

bool user_exists(const struct edition *edition, const char *user);
bool user_is_administrator(const struct edition *edition, const char *user);
unsigned user_privileges(const struct edition *edition, const char *user,
			 const struct object *object);

/* Fails if the session's user has been dropped. Every check below includes this one. */
MUST_USE struct error *require_same_user(const struct sql_session *session);

/* `action` is as in "only an administrator may create users". */
MUST_USE struct error *require_administrator(const struct sql_session *session, const char *action);
MUST_USE struct error *require_owner(const struct sql_session *session,
				     const struct object *object);

/* Any one of `privileges` will do. */
MUST_USE struct error *require_privilege(const struct sql_session *session,
					 const struct object *object, unsigned privileges);

/* Records in a plan's dependencies what its statement needs of those that it names itself. */
void note_privileges(struct resolver *resolver, const PgQuery__Node *statement);
MUST_USE struct error *require_noted_privileges(const struct sql_session *session,
						const struct resolver *resolver);

/* Whether it is the fixed relation that shows what other users have run, or its GV$ twin. */
bool shows_statements(const struct relation *relation);
