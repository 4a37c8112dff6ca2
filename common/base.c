#include "common/base.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/log.h"
#include "common/task.h"

void assertion_failed(const char *condition, const char *file, int line)
{
	log_error("assertion failed at %s:%d: %s", file, line, condition);
	if (task_current())
		fprintf(stderr, "%s:%d: assertion failed in task %s: %s\n", file, line,
			task_name(task_current()), condition);
	abort();
}

static void *checked(void *memory)
{
	if (UNLIKELY(!memory)) {
		fputs("paraserv: out of memory\n", stderr);
		abort();
	}
	return memory;
}

void *xmalloc(size_t size)
{
	return checked(malloc(size ? size : 1));
}

void *xcalloc(size_t count, size_t size)
{
	return checked(calloc(count ? count : 1, size ? size : 1));
}

void *xrealloc(void *memory, size_t size)
{
	return checked(realloc(memory, size ? size : 1));
}

void *xaligned(size_t alignment, size_t size)
{
	size_t rounded = ROUND_UP(size ? size : 1, alignment);

	return memset(checked(aligned_alloc(alignment, rounded)), 0, rounded);
}

void *xmemdup(const void *data, size_t size)
{
	void *copy = xmalloc(size);

	if (size)
		memcpy(copy, data, size);
	return copy;
}

char *xstrdup(const char *text)
{
	return checked(strdup(text));
}

char *xstrndup(const char *text, size_t size)
{
	return size ? checked(strndup(text, size)) : xstrdup("");
}

char *xasprintf(const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	int size = vasprintf(&text, format, arguments);
	va_end(arguments);
	return checked(size < 0 ? NULL : text);
}

void text_copy(char *destination, size_t capacity, const char *text)
{
	ASSERT(capacity > 0);
	size_t size = strlen(text);

	size = MIN(size, capacity - 1);
	memmove(destination, text, size);
	destination[size] = '\0';
}
