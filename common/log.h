/*
 * The alert log. A call writes one line with a timestamp; control characters in it are escaped, so
 * a user's text cannot forge a line. None waits. Outside a task, lines go to standard error.
 */
#pragma once

#include "common/error.h"

PRINTF_LIKE(1, 2) void log_info(const char *format, ...);
PRINTF_LIKE(1, 2) void log_warning(const char *format, ...);
PRINTF_LIKE(1, 2) void log_error(const char *format, ...);
/*
 * Logs "<context>: <message>" with the code, detail and hint, and frees the error. NULL is quiet.
 */
PRINTF_LIKE(2, 3) void log_and_free(struct error *error, const char *format, ...);

/* Logs the reason, and stops this instance at once, as a crash would. The others recover it. */
_Noreturn PRINTF_LIKE(1, 2) void fatal(const char *format, ...);
