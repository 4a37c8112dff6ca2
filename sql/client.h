/*
 * Where a session's results go and its COPY data comes from. The caller of sql/sql.h embeds a
 * sql_client in its own connection and finds that again with CONTAINER_OF.
 *
 * Calls come from the session's task, with no latch or block pinned, so they may wait for a slow
 * client. Arguments are valid during the call only. An error ends the statement and is handed back
 * to the caller.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base.h"
#include "common/error.h"

enum sql_format {
	SQL_FORMAT_TEXT = 0,
	SQL_FORMAT_BINARY = 1,
};

/* One field of a RowDescription. */
struct sql_column {
	const char *name;
	uint32_t table_id;     /* 0 unless it is a table's column */
	int16_t column_number; /* from 1; likewise */
	uint32_t type;	       /* PostgreSQL's OID */
	int16_t type_size;
	int32_t type_modifier;
	enum sql_format format;
};

struct sql_client;

struct sql_client_methods {
	/* Announces the rows of a statement of sql_run(). */
	struct error *(*columns)(struct sql_client *client, const struct sql_column *columns,
				 size_t count);
	/* Fields are in their wire form already. A null `data` is NULL. */
	struct error *(*row)(struct sql_client *client, const struct slice *fields, size_t count);
	/* Ends a statement with its command tag. A null tag stands for an empty query. */
	struct error *(*complete)(struct sql_client *client, const char *tag);
	/* `severity` is "NOTICE" or "WARNING". The notice stays the session's. */
	void (*notice)(struct sql_client *client, const char *severity, const struct error *notice);
	struct error *(*setting)(struct sql_client *client, const char *name, const char *value);

	/*
	 * COPY FROM STDIN. `copy_read` gives the next piece, valid until the next call, or sets
	 * `done`; CopyFail is an error. If the statement fails, the session stops reading, and the
	 * caller drops the COPY messages that still come.
	 */
	struct error *(*copy_in)(struct sql_client *client, enum sql_format format, size_t columns);
	struct error *(*copy_read)(struct sql_client *client, struct slice *data, bool *done);

	/* COPY TO STDOUT: `copy_out`, one `copy_write` for each row, then `copy_done`. */
	struct error *(*copy_out)(struct sql_client *client, enum sql_format format,
				  size_t columns);
	struct error *(*copy_write)(struct sql_client *client, struct slice data);
	struct error *(*copy_done)(struct sql_client *client);
};

struct sql_client {
	const struct sql_client_methods *methods;
};
