/* Text between UTF-8, in which all is stored and computed, and a session's client_encoding. */
#pragma once

#include "sql/sql.h"
#include "sql/types/encoding.h"
#include "sql/types/type.h"

/* Zeroed, nothing is open. */
struct client_converters {
	const char *encoding;	   /* what they are open for */
	struct converter *open[2]; /* by enum conversion_direction */
};

void client_converters_close(struct client_converters *converters);

/* PostgreSQL's spelling of an encoding that a client can use, or 22023. */
MUST_USE struct error *client_encoding_check(const char *name, const char **spelling);
/* The setting's value as struct settings keeps it: NULL if nothing needs converting. */
const char *client_encoding_to_convert(const char *spelling);

/* For a session whose encoding needs converting: a value's wire form, in and out. */
MUST_USE struct error *client_decode_value(struct sql_session *session, struct arena *arena,
					   type_oid type, enum sql_format format,
					   struct slice *wire);
/* The value lies at the end of `row`, from `start` on. */
MUST_USE struct error *client_encode_value(struct sql_session *session, type_oid type,
					   enum sql_format format, struct bytes *row, size_t start);
