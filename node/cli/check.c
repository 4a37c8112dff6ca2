/*
 * `paraserv check`. It reads every checksum, and then opens the image with a private instance whose
 * writes go to an overlay: recovery runs there, and the image stays as it was.
 */
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "common/runtime.h"
#include "common/task.h"
#include "node/cli/command.h"
#include "node/cli/overlay.h"
#include "node/cli/progress.h"
#include "node/cli/tool.h"
#include "node/instance.h"
#include "storage/engine.h"
#include "storage/image/image.h"

#define TICK (20 * MILLISECOND)

/* A task beside the check, on its worker, which shows how far a step has counted. */
struct ticker {
	const char *step;
	const uint64_t *count; /* NULL for a step that counts nothing */
	bool ended;
	struct task *task;
};

static void ticker_main(void *argument)
{
	const struct ticker *ticker = argument;
	struct progress progress = {0};

	for (; !ticker->ended; task_sleep(TICK)) {
		if (ticker->count)
			progress_report(&progress, "%s: %" PRIu64, ticker->step, *ticker->count);
		else
			progress_report(&progress, "%s", ticker->step);
	}
}

static void ticker_start(struct ticker *ticker, const char *step, const uint64_t *count)
{
	struct task_options options = {.name = "progress", .placement = ON_THIS_WORKER};

	*ticker = (struct ticker){step, count};
	ticker->task = task_spawn(&options, ticker_main, ticker);
}

/* Passes on the step's result. */
static struct error *ticker_stop(struct ticker *ticker, struct error *error)
{
	ticker->ended = true;
	task_join(ticker->task);
	return error;
}

static void report_damage(void *context, const struct error *fault)
{
	printf("damaged: %s\n", fault->message);
}

static void report_problem(void *context, const char *line)
{
	printf("problem: %s\n", line);
}

static struct error *check_checksums(bool *is_damaged)
{
	struct image_scan scan = {.report = report_damage};
	struct ticker ticker;
	struct image *image;

	TRY(image_open(current_parameters()->image, FILE_READ_ONLY, &image));
	ticker_start(&ticker, "blocks read", &scan.sound);
	struct error *error = ticker_stop(&ticker, image_scan(image, &scan));

	image_close(image);
	TRY(error);
	printf("Checksums: %" PRIu64 " sound, %" PRIu64 " damaged.\n", scan.sound, scan.damaged);
	fflush(stdout);
	*is_damaged = scan.damaged > 0;
	return NULL;
}

static void give_up(void *context, const struct error *reason)
{
	print_complaint(reason);
	_exit(EXIT_FAILURE);
}

/*
 * Confirms the fence of the dead on other hosts, as `paraserv fence` would. No heartbeat advances,
 * and the confirmation goes to the overlay only, so it endangers nothing.
 */
static struct error *vouch_for_the_dead(struct image *image)
{
	const char *lock_file = current_parameters()->lock_file;
	uint64_t offset = image->header.voting_offset;
	struct cgs_status status;
	instance_set unclosed = 0;

	TRY(cgs_read_status(image->file, offset, lock_file, &status));
	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++) {
		const struct cgs_slot_status *slot = &status.slots[instance];

		if (!slot->used || slot->closed)
			continue;
		unclosed |= instance_bit(instance);
		if (!slot->local)
			TRY(cgs_confirm_fenced(image->file, offset, lock_file, instance));
	}
	if (unclosed != 0)
		printf("Not stopped cleanly: instance %s. The redo is applied to a private copy.\n",
		       instance_set_format(unclosed).text);
	return NULL;
}

static struct error *check_contents(struct instance *instance)
{
	struct sql_check_totals totals = {0};
	struct ticker ticker;

	TRY(vouch_for_the_dead(instance->image));
	ticker_start(&ticker, "applying redo", NULL);
	TRY(ticker_stop(&ticker, instance_start(instance)));
	ticker_start(&ticker, "checking space and undo", NULL);
	TRY(ticker_stop(&ticker, engine_check(instance->engine)));
	puts("Space and undo: sound.");
	ticker_start(&ticker, "rows checked", &totals.rows);
	TRY(ticker_stop(&ticker, sql_check(instance->sql, report_problem, NULL, &totals)));
	printf("Tables: %" PRIu64 ", with %" PRIu64 " rows and %" PRIu64 " indexes.\n",
	       totals.tables, totals.rows, totals.indexes);
	if (totals.problems > 0)
		return error_new("XX001", "the image has %" PRIu64 " problems", totals.problems);
	return NULL;
}

static struct error *private_instance_task(void *argument)
{
	struct instance *instance;

	TRY(instance_create(&(struct instance_options){.on_fatal = give_up}, &instance));
	struct error *error = check_contents(instance);

	instance_destroy(instance);
	return error;
}

static struct error *run_private_instance(instance_id id, struct parameters *parameters)
{
	struct real_env_options options = {.temporary_folder = getenv("TMPDIR")};
	struct env *env;

	TRY(parameters_set(parameters, "monitor", "local"));
	TRY(parameters_set(parameters, "log_archive_dest", ""));
	TRY(parameters_set(parameters, "interconnect_address", "127.0.0.1"));
	TRY(parameters_set(parameters, "interconnect_port", "0"));
	TRY(real_env_create(&options, &env));
	struct overlay *overlay = overlay_install(env);
	struct error *error = run_in_new_runtime(env, id, parameters, private_instance_task, NULL);

	overlay_remove(overlay, env);
	real_env_destroy(env);
	return error;
}

struct private_run {
	instance_id id;
	struct parameters parameters;
	struct error *error;
};

static void *private_run_thread(void *argument)
{
	struct private_run *run = argument;

	run->error = run_private_instance(run->id, &run->parameters);
	return NULL;
}

/* A runtime is driven from a plain thread. This task only holds the lock, and so may block. */
static struct error *check_privately(void)
{
	struct private_run run = {.id = current_instance(), .parameters = *current_parameters()};
	pthread_t thread;
	int failure = pthread_create(&thread, NULL, private_run_thread, &run);

	if (failure)
		return error_from_errno(failure, "cannot start a thread");
	pthread_join(thread, NULL);
	return run.error;
}

/* The contents are checked after a bad checksum too, to tell what the damage has cost. */
static struct error *check_image(void)
{
	bool is_damaged;

	TRY(check_checksums(&is_damaged));
	struct error *error = check_privately();

	if (!is_damaged || (error && !error_is(error, "XX001")))
		return error;
	struct error *damage = error_new("XX001", "the image is damaged");

	if (!error)
		return error_hint(damage,
				  "No table or index has suffered. These blocks are unused, "
				  "or the next start repairs them from redo.");
	error_detail(damage, "The check of its contents says: %s.", error->message);
	error_free(error);
	return error_hint(damage, "Restore a backup. If only tables and indexes have suffered, you "
				  "can drop them instead.");
}

static struct error *check_task(void *argument)
{
	struct file *lock;

	TRY(tool_lock_image(&lock));
	struct error *error = check_image();

	file_close(lock);
	return error;
}

struct error *command_check(struct cluster *cluster, const struct invocation *invocation)
{
	TRY(tool_run(cluster, check_task, NULL));
	puts("The image is clean.");
	return NULL;
}
