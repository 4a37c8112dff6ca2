/* Trace files in the operating system's env. */
#include "common/trace.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/real/real.h"

struct trace_job {
	struct job job;
	const char *folder;
	const char *series;
	const char *name;
	struct slice report;
};

static int make_room(int folder, const char *series)
{
	struct dirent **entries;
	int count = scandirat(folder, ".", &entries, NULL, alphasort);
	int newer = 0;

	if (count < 0)
		return errno;
	while (count-- > 0) {
		const char *name = entries[count]->d_name;

		if (strncmp(name, series, strlen(series)) == 0 && ++newer >= TRACES_KEPT)
			unlinkat(folder, name, 0);
		free(entries[count]);
	}
	free((void *)entries);
	return 0;
}

static int create(int folder, const char *name, struct slice report)
{
	int file = openat(folder, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

	if (file < 0)
		return errno;
	ssize_t written = write(file, report.data, report.size);
	int number = written < 0 ? errno : (size_t)written < report.size ? ENOSPC : 0;

	close(file);
	if (number != 0)
		unlinkat(folder, name, 0);
	return number;
}

static int run_trace(struct job *job)
{
	const struct trace_job *trace = CONTAINER_OF(job, struct trace_job, job);

	if (mkdir(trace->folder, 0700) != 0 && errno != EEXIST)
		return errno;
	int folder = open(trace->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (folder < 0)
		return errno;
	int number = make_room(folder, trace->series);

	if (number == 0)
		number = create(folder, trace->name, trace->report);
	close(folder);
	return number;
}

struct error *real_trace(struct env *env, const char *series, const char *name, struct slice report)
{
	struct trace_job trace = {
		{.run = run_trace}, real_env_of(env)->trace_folder, series, name, report};
	int number = run_job(&trace.job, true, WAIT_FILE_OPERATION);

	return number ? error_from_errno(number, "could not write \"%s/%s\"", trace.folder, name)
		      : NULL;
}
