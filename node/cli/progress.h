/* What a long command says meanwhile. It goes to standard error, out of a script's way. */
#pragma once

#include "common/wait.h"

/* Zero it at the start. A command that ends within the first interval says nothing. */
struct progress {
	nanoseconds started, next;
};

/* Prints the line if one is due. Call it often, from a task or a plain thread. */
PRINTF_LIKE(2, 3) void progress_report(struct progress *progress, const char *format, ...);
