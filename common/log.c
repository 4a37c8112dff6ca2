#include "common/log.h"

#include <stdio.h>

#include "common/env.h"
#include "common/log_text.h"
#include "common/runtime.h"

static void append_error(struct bytes *text, const struct error *error)
{
	bytes_printf(text, ": %s (%s)", error->message, error->sqlstate);
	if (error->detail)
		bytes_printf(text, " Detail: %s", error->detail);
	if (error->hint)
		bytes_printf(text, " Hint: %s", error->hint);
}

PRINTF_LIKE(3, 0)
static void write_line(const char *level, const struct error *error, const char *format,
		       va_list arguments)
{
	struct task *task = task_current();
	struct bytes text = {0};
	struct bytes line = {0};

	if (task) {
		log_append_timestamp(&line);
		bytes_printf(&text, " [%s] ", task_name(task));
	}
	bytes_append_text(&text, level);
	bytes_vprintf(&text, format, arguments);
	if (error)
		append_error(&text, error);
	log_append_escaped(&line, bytes_slice(&text));
	bytes_append_byte(&line, '\n');
	if (task)
		current_env()->operations->log(current_env(), bytes_text(&line), line.size);
	else
		fputs(bytes_text(&line), stderr);
	bytes_destroy(&text);
	bytes_destroy(&line);
}

#define WRITE_LINE(level, error, format)                                                           \
	do {                                                                                       \
		va_list arguments;                                                                 \
		va_start(arguments, format);                                                       \
		write_line(level, error, format, arguments);                                       \
		va_end(arguments);                                                                 \
	} while (0)

void log_info(const char *format, ...)
{
	WRITE_LINE("", NULL, format);
}

void log_warning(const char *format, ...)
{
	WRITE_LINE("WARNING: ", NULL, format);
}

void log_error(const char *format, ...)
{
	WRITE_LINE("ERROR: ", NULL, format);
}

void log_and_free(struct error *error, const char *format, ...)
{
	if (!error)
		return;
	WRITE_LINE("ERROR: ", error, format);
	error_free(error);
}

void fatal(const char *format, ...)
{
	WRITE_LINE("FATAL: ", NULL, format);
	if (task_current())
		current_env()->operations->stop(current_env());
	_Exit(EXIT_FAILURE);
}
