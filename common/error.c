#include "common/error.h"

#include <errno.h>

#include "common/bytes.h"
#include "common/error_subject.h"

/* Every error is allocated as one of these, and owns the names. */
struct whole_error {
	struct error error;
	struct error_subject subject;
};

/* Formats the variadic arguments that follow `format` into a new string. */
#define FORMAT_INTO(text, format)                                                                  \
	do {                                                                                       \
		struct bytes formatted = {0};                                                      \
		va_list arguments;                                                                 \
		va_start(arguments, format);                                                       \
		bytes_vprintf(&formatted, format, arguments);                                      \
		va_end(arguments);                                                                 \
		(text) = bytes_text(&formatted);                                                   \
	} while (0)

static struct error *with_message(const char *sqlstate, char *message)
{
	struct error *error = &NEW(struct whole_error)->error;

	ASSERT(strlen(sqlstate) == sizeof(error->sqlstate) - 1);
	memcpy(error->sqlstate, sqlstate, sizeof(error->sqlstate));
	error->message = message;
	return error;
}

static struct error *replace(struct error *error, char **field, char *text)
{
	free(*field);
	*field = text;
	return error;
}

struct error *error_new(const char *sqlstate, const char *format, ...)
{
	char *message;

	FORMAT_INTO(message, format);
	return with_message(sqlstate, message);
}

static const char *sqlstate_of_errno(int number)
{
	if (number == ENOSPC || number == EDQUOT || number == EFBIG)
		return "53100";
	return number == ENOMEM ? "53200" : "58030";
}

struct error *error_from_errno(int number, const char *format, ...)
{
	char buffer[128];
	char *context;

	FORMAT_INTO(context, format);
	struct error *error = error_new(sqlstate_of_errno(number), "%s: %s", context,
					strerror_r(number, buffer, sizeof(buffer)));
	error->number = number;
	free(context);
	return error;
}

static char *copy_text(const char *text)
{
	return text ? xstrdup(text) : NULL;
}

struct error *error_copy(const struct error *error)
{
	struct error *copy = &NEW(struct whole_error)->error;

	*copy = *error;
	copy->message = xstrdup(error->message);
	copy->detail = copy_text(error->detail);
	copy->hint = copy_text(error->hint);
	return error_about(copy, error_subject(error));
}

struct error_subject error_subject(const struct error *error)
{
	return ((const struct whole_error *)error)->subject;
}

static void free_subject(struct error_subject subject)
{
	free((char *)subject.schema);
	free((char *)subject.table);
	free((char *)subject.column);
	free((char *)subject.constraint);
}

struct error *error_about(struct error *error, struct error_subject subject)
{
	struct error_subject old = error_subject(error);

	((struct whole_error *)error)->subject =
		(struct error_subject){copy_text(subject.schema), copy_text(subject.table),
				       copy_text(subject.column), copy_text(subject.constraint)};
	free_subject(old);
	return error;
}

struct error *error_detail(struct error *error, const char *format, ...)
{
	char *detail;

	FORMAT_INTO(detail, format);
	return replace(error, &error->detail, detail);
}

struct error *error_hint(struct error *error, const char *format, ...)
{
	char *hint;

	FORMAT_INTO(hint, format);
	return replace(error, &error->hint, hint);
}

struct error *error_prefix(struct error *error, const char *format, ...)
{
	char *context;

	FORMAT_INTO(context, format);
	replace(error, &error->message, xasprintf("%s: %s", context, error->message));
	free(context);
	return error;
}

struct error *error_position(struct error *error, int position)
{
	error->position = position;
	return error;
}

bool error_is(const struct error *error, const char *sqlstate)
{
	return error && strcmp(error->sqlstate, sqlstate) == 0;
}

void error_free(struct error *error)
{
	if (!error)
		return;
	free(error->message);
	free(error->detail);
	free(error->hint);
	free_subject(error_subject(error));
	free(error);
}

struct error *error_first(struct error *first, struct error *second)
{
	if (!first)
		return second;
	error_free(second);
	return first;
}
