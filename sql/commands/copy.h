/* What the two directions of COPY share. */
#pragma once

#include "sql/commands/commands.h"
#include "sql/copy/copy.h"

/* The start of the binary format, which 32 bits of flags and an extension's length follow. */
#define COPY_SIGNATURE "PGCOPY\n\377\r\n"

struct copy {
	struct sql_session *session;
	struct portal *portal; /* its arena holds all this, and its row count is the COPY's */
	const PgQuery__CopyStmt *statement;
	struct compiled *compiled;
	struct copy_options options; /* with the columns' count and names */
	bool is_binary;
	const struct sql_column *columns;
	struct run run;
};

/* Each runs with the plan open. */
MUST_USE struct error *copy_from_client(struct copy *copy);
MUST_USE struct error *copy_to_client(struct copy *copy);
