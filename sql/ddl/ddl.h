/*
 * DDL. A statement commits the work before it, and runs as a transaction of its own:
 *
 *   1. It takes TM in EX on each object that it changes, and edits copies of their definitions.
 *      It makes and fills new segments. Queries go on meanwhile.
 *   2. It takes the objects' pins in EX, and then the dictionary's lock. If other DDL has taken one
 *      of its names or changed what it relied on, it starts again.
 *   3. It writes the definitions and commits, which is the one moment at which all takes effect.
 *   4. It drops the segments that are no longer named. After a crash the sweeper does that.
 */
#pragma once

#include "sql/parser/parser.h"

struct ddl;
struct sql_session;

typedef struct error *ddl_body(struct ddl *ddl, const PgQuery__Node *statement);

struct ddl_kind {
	const char *tag;
	ddl_body *body; /* step 1 */
	bool counts_rows;
};

/* NULL unless it is DDL of a kind that is supported. */
const struct ddl_kind *ddl_kind_of(const PgQuery__Node *statement);

MUST_USE struct error *ddl_run(struct sql_session *session, const struct ddl_kind *kind,
			       const PgQuery__Node *statement, uint64_t *row_count);
