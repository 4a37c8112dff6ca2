#include "node/cli/progress.h"

#include <stdarg.h>
#include <stdio.h>

#include "node/cli/process.h"

#define INTERVAL (2 * SECOND)

void progress_report(struct progress *progress, const char *format, ...)
{
	nanoseconds now = thread_now();
	va_list arguments;

	if (progress->started == 0)
		*progress = (struct progress){now, now + INTERVAL};
	if (now < progress->next)
		return;
	progress->next = now + INTERVAL;
	fflush(stdout);
	fprintf(stderr, "%4lld s  ", (long long)((now - progress->started) / SECOND));
	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fputc('\n', stderr);
}
