#include "common/trace.h"

#include "common/env.h"
#include "common/log_text.h"
#include "common/runtime.h"

void trace_line(struct bytes *report, const char *format, ...)
{
	struct bytes line = {0};
	va_list arguments;

	va_start(arguments, format);
	bytes_vprintf(&line, format, arguments);
	va_end(arguments);
	log_append_escaped(report, bytes_slice(&line));
	bytes_append_byte(report, '\n');
	bytes_destroy(&line);
}

/* The time without its separators: such names sort by age, and suit every file system. */
static void append_time(struct bytes *name)
{
	struct bytes time = {0};

	log_append_timestamp(&time);
	for (size_t i = 0; i < time.size; i++) {
		if (time.data[i] != '-' && time.data[i] != ':')
			bytes_append_byte(name, time.data[i]);
	}
	bytes_destroy(&time);
}

struct error *trace_write(const char *kind, struct slice report, struct bytes *path)
{
	struct env *env = current_env();

	if (!env->keeps_traces)
		return NULL;

	char *series = xasprintf("%s-%u-", kind, current_instance());
	struct bytes name = {0};

	bytes_append_text(&name, series);
	append_time(&name);
	bytes_append_text(&name, ".trc");
	struct error *error = env->operations->trace(env, series, bytes_text(&name), report);

	if (!error)
		bytes_printf(path, TRACE_FOLDER "/%s", bytes_text(&name));
	bytes_destroy(&name);
	free(series);
	return error;
}
