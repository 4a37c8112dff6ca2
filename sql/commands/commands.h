/*
 * Utility statements: all that the planner does not take. Each runs within its portal, in which it
 * leaves its command tag and any rows. Whatever returns an error may wait.
 */
#pragma once

#include "sql/portal.h"
#include "sql/syntax.h"

MUST_USE struct error *command_run(struct sql_session *session, struct portal *portal,
				   const PgQuery__Node *statement);

/* Fills in the result of a statement that returns rows, and leaves any other's alone. */
MUST_USE struct error *command_describe(struct sql_session *session, const PgQuery__Node *statement,
					struct arena *arena, struct sql_description *description);

/* 25P01 outside BEGIN, and 25001 inside. A simple query of several statements counts as a block. */
MUST_USE struct error *require_block(const struct sql_session *session, const char *command);
MUST_USE struct error *forbid_block(const struct sql_session *session, const char *command);

typedef struct error *command_body(struct sql_session *session, struct portal *portal,
				   const PgQuery__Node *statement);

/* control.c */
command_body run_transaction_control, run_lock_table;

/* set.c */
command_body run_set, run_show, run_discard;
MUST_USE struct error *describe_show(struct sql_session *session, const char *name,
				     struct arena *arena, struct sql_description *description);
/* Applies the modes of BEGIN or SET TRANSACTION, to the settings whose names have `prefix`. */
MUST_USE struct error *set_transaction_modes(struct sql_session *session, const char *prefix,
					     PgQuery__Node *const *modes, size_t count);

/* cursors.c */
command_body run_prepare, run_deallocate, run_declare, run_fetch, run_close_cursor;
MUST_USE struct error *cursor_find(struct sql_session *session, const char *name,
				   struct portal **cursor);
/* Turns the portal of an EXECUTE into one of the statement that it names. */
MUST_USE struct error *rebind_to_prepared(struct sql_session *session, struct portal *portal,
					  const PgQuery__ExecuteStmt *execute);

/* copy.c */
command_body run_copy;

/* system.c */
command_body run_alter_system, run_checkpoint;
struct function_table system_functions(void);
/* Rewrites an ALTER SYSTEM that PostgreSQL's grammar lacks. Returns any other text as it is. */
struct slice translate_alter_system(struct arena *arena, struct slice text);

/* analyze.c */
command_body run_vacuum;
