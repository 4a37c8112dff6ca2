/*
 * The one way to report an error. A function that can fail returns `struct error *`, and NULL is
 * success. Whoever receives an error owns it, and returns it or frees it.
 */
#pragma once

#include "common/base.h"

struct error {
	char sqlstate[6];
	char *message;
	char *detail; /* or NULL */
	char *hint;   /* or NULL */
	int position; /* in the statement's text, from 1; 0 for none */
	int number;   /* the errno behind it, or 0 */
};

#define NEW_ERROR MUST_USE __attribute__((returns_nonnull, cold))

NEW_ERROR PRINTF_LIKE(2, 3) struct error *error_new(const char *sqlstate, const char *format, ...);
/* Appends ": <what errno means>". A full disk is 53100, no memory 53200, all else 58030. */
NEW_ERROR PRINTF_LIKE(2, 3) struct error *error_from_errno(int number, const char *format, ...);
NEW_ERROR struct error *error_copy(const struct error *error);

/* Each of these changes `error` and returns it, so that they nest. */
#define SAME_ERROR __attribute__((returns_nonnull))
SAME_ERROR PRINTF_LIKE(2, 3) struct error *error_detail(struct error *error, const char *format,
							...);
SAME_ERROR PRINTF_LIKE(2, 3) struct error *error_hint(struct error *error, const char *format, ...);
/* Puts "<context>: " before the message. */
SAME_ERROR PRINTF_LIKE(2, 3) struct error *error_prefix(struct error *error, const char *format,
							...);
SAME_ERROR struct error *error_position(struct error *error, int position);

/* These accept NULL. */
bool error_is(const struct error *error, const char *sqlstate);
void error_free(struct error *error);
/* For clean-up paths: returns the first that is an error, and frees the other. */
MUST_USE struct error *error_first(struct error *first, struct error *second);

#define TRY(call)                                                                                  \
	do {                                                                                       \
		struct error *try_error = (call);                                                  \
		if (UNLIKELY(try_error))                                                           \
			return try_error;                                                          \
	} while (0)
