/* What an error is about, so that an application can tell without reading the message. */
#pragma once

#include "common/error.h"

/* Each may be NULL. */
struct error_subject {
	const char *schema, *table, *column, *constraint;
};

/* Copies the names, and returns `error`. */
SAME_ERROR struct error *error_about(struct error *error, struct error_subject subject);
struct error_subject error_subject(const struct error *error);
