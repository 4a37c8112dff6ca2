/* `paraserv top`: a live view of the cluster, made of two samples of its GV$ views. */
#include "node/cli/top.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#include "node/cli/command.h"
#include "node/cli/process.h"
#include "node/cli/tool.h"

#define POLL_INTERVAL (10 * MILLISECOND)

static const char *const queries[PART_COUNT] = {
	[STATISTICS] = "select inst_id, name, value from gv$sysstat",
	[WAITS] = "select inst_id, event, total_waits, time_waited_micro from gv$system_event "
		  "where wait_class <> 'Idle'",
	[HOT_BLOCKS] =
		"select block#, coalesce(name, 'object ' || objd), sum(forced_writes) "
		"from gv$ping where forced_writes > 0 group by 1, 2 order by 3 desc, 1 limit 1000",
	[SESSIONS] = "select sid, blocking_session, event, wait_time_micro from gv$session",
};

struct sampler {
	const struct cluster *cluster;
	PGconn *connection;
	struct sample sample;
	struct error *trouble;
	atomic_bool done;
};

static void sample_clear(struct sample *sample)
{
	for (size_t i = 0; i < PART_COUNT; i++)
		PQclear(sample->parts[i]);
	*sample = (struct sample){0};
}

/* A connection that fails is dropped, and the next sample finds a survivor. */
static void *take_sample(void *argument)
{
	struct sampler *sampler = argument;
	struct error *error = NULL;

	if (!sampler->connection)
		error = client_connect(sampler->cluster, NO_INSTANCE, &sampler->connection);
	sampler->sample = (struct sample){.taken = thread_now()};
	for (size_t i = 0; !error && i < PART_COUNT; i++)
		error = client_query(sampler->connection, queries[i], &sampler->sample.parts[i]);
	if (error) {
		sample_clear(&sampler->sample);
		PQfinish(sampler->connection);
		sampler->connection = NULL;
	}
	sampler->trouble = error;
	atomic_store(&sampler->done, true);
	return NULL;
}

static struct error *draw(const struct cluster *cluster, const struct sample *old,
			  const struct sample *new, const char *trouble)
{
	struct cgs_status status;

	TRY(tool_read_status(cluster, &status));
	top_draw(&status, old, new, trouble);
	return NULL;
}

/* The views wait for an instance that hangs. Meanwhile a terminal shows what the image says. */
static struct error *await_sample(struct sampler *sampler)
{
	const struct sample none = {0};
	nanoseconds since = thread_now();
	struct error *error = NULL;
	pthread_t thread;

	atomic_store(&sampler->done, false);
	int failure = pthread_create(&thread, NULL, take_sample, sampler);

	if (failure)
		return error_from_errno(failure, "cannot start a thread");
	for (int seconds = 1; !error && !atomic_load(&sampler->done); thread_sleep(POLL_INTERVAL)) {
		if (!isatty(STDOUT_FILENO) || thread_now() - since < seconds * SECOND)
			continue;
		char *trouble = xasprintf("Some instance has not answered for %d s.", seconds++);

		error = draw(sampler->cluster, &none, &none, trouble);
		free(trouble);
	}
	pthread_join(thread, NULL);
	return error;
}

static struct error *show_next(struct sampler *sampler)
{
	struct sample old = sampler->sample;

	sampler->sample = (struct sample){0};
	struct error *error = await_sample(sampler);

	if (!error)
		error = draw(sampler->cluster, &old, &sampler->sample,
			     sampler->trouble ? sampler->trouble->message : NULL);
	error_free(sampler->trouble);
	sampler->trouble = NULL;
	sample_clear(&old);
	return error;
}

struct error *command_top(struct cluster *cluster, const struct invocation *invocation)
{
	struct sampler sampler = {.cluster = cluster};

	/* A screen is written in one piece, or it would flicker. */
	setvbuf(stdout, NULL, _IOFBF, 0);
	struct error *error = await_sample(&sampler);

	error = error_first(error, sampler.trouble);
	sampler.trouble = NULL;
	for (unsigned shown = 0; !error && (invocation->count == 0 || shown < invocation->count);
	     shown++) {
		thread_sleep(MAX(invocation->interval, 1) * SECOND);
		error = show_next(&sampler);
	}
	sample_clear(&sampler.sample);
	PQfinish(sampler.connection);
	return error;
}
