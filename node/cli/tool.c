#include "node/cli/tool.h"

#include <errno.h>

#include "common/env.h"
#include "common/runtime.h"
#include "common/task.h"
#include "node/cli/process.h"
#include "storage/image/image.h"

struct error *run_in_new_runtime(struct env *env, instance_id instance,
				 const struct parameters *parameters,
				 struct error *(*function)(void *argument), void *argument)
{
	struct runtime *runtime;

	TRY(runtime_create(env, instance, parameters, &runtime));
	struct error *error = runtime_call(runtime, function, argument);

	runtime_destroy(runtime);
	return error;
}

struct error *tool_run(const struct cluster *cluster, struct error *(*function)(void *argument),
		       void *argument)
{
	instance_id instance = cluster_first_instance(cluster);
	struct parameters parameters;
	struct env *env;

	TRY(cluster_parameters(cluster, instance, &parameters));
	parameters.workers = 1;
	TRY(real_env_create(&(struct real_env_options){0}, &env));
	struct error *error = run_in_new_runtime(env, instance, &parameters, function, argument);

	real_env_destroy(env);
	return error;
}

static struct error *open_image(unsigned flags, struct image **image)
{
	struct error *error = image_open(current_parameters()->image, flags, image);

	if (error && error->number == ENOENT)
		error_hint(error, "\"paraserv restore\" brings it back from a backup. \"paraserv "
				  "up\" or \"paraserv format\" makes an empty one.");
	if (error && error->number == EACCES)
		error_hint(error, "Run as the image's owner.");
	return error;
}

/* A killed process keeps its lock until the kernel has finished its last writes. */
static bool is_still_writing(const struct cgs_status *status)
{
	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++) {
		const struct cgs_slot_status *slot = &status->slots[instance];

		if (slot->local && slot->state != CGS_STATE_DOWN && pid_has_ended(slot->pid))
			return true;
	}
	return false;
}

static struct error *read_settled_status(struct image *image, struct cgs_status *status)
{
	nanoseconds deadline = deadline_after(SECOND);

	for (;;) {
		TRY(cgs_read_status(image->file, image->header.voting_offset,
				    current_parameters()->lock_file, status));
		if (!is_still_writing(status) || time_now() >= deadline)
			return NULL;
		task_sleep(2 * MILLISECOND);
	}
}

static struct error *read_status(void *status)
{
	struct image *image;

	TRY(open_image(FILE_READ_ONLY, &image));
	struct error *error = read_settled_status(image, status);

	image_close(image);
	return error;
}

struct error *tool_read_status(const struct cluster *cluster, struct cgs_status *status)
{
	return tool_run(cluster, read_status, status);
}

instance_set status_in_state(const struct cgs_status *status, enum cgs_state state)
{
	instance_set found = 0;

	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++)
		if (status->slots[instance].state == state)
			found |= instance_bit(instance);
	return found;
}

bool status_is_settled(const struct cgs_status *status)
{
	FOR_EACH_INSTANCE(member, status->members) {
		const struct cgs_slot_status *slot = &status->slots[member];

		if ((slot->state != CGS_STATE_OPEN && slot->state != CGS_STATE_JOINED) ||
		    slot->completed < status->incarnation)
			return false;
	}
	return true;
}

static struct error *confirm_fenced(void *instance)
{
	struct image *image;

	TRY(open_image(0, &image));
	struct error *error =
		cgs_confirm_fenced(image->file, image->header.voting_offset,
				   current_parameters()->lock_file, *(instance_id *)instance);

	image_close(image);
	return error;
}

struct error *tool_confirm_fenced(const struct cluster *cluster, instance_id instance)
{
	return tool_run(cluster, confirm_fenced, &instance);
}

static struct error *order_partition(void *instance)
{
	struct image *image;

	TRY(open_image(0, &image));
	struct error *error = cgs_order_partition(image->file, image->header.voting_offset,
						  *(instance_id *)instance);

	image_close(image);
	return error;
}

struct error *tool_order_partition(const struct cluster *cluster, instance_id instance)
{
	return tool_run(cluster, order_partition, &instance);
}

static struct error *image_in_use(const char *by_whom)
{
	return error_hint(error_new("55006", "the image %s is in use by %s",
				    current_parameters()->image, by_whom),
			  "Stop the cluster first, with \"paraserv down\".");
}

/* Instances on other hosts hold no lock here. What is no image has no instances. */
static struct error *refuse_running_instances(void)
{
	struct cgs_status status;
	struct error *error = read_status(&status);
	instance_set running = error ? 0 : ~status_in_state(&status, CGS_STATE_DOWN);

	error_free(error);
	if (running == 0)
		return NULL;
	char *names = xasprintf("running instances (%s)", instance_set_format(running).text);

	error = image_in_use(names);
	free(names);
	return error;
}

struct error *tool_lock_image(struct file **lock)
{
	const char *path = current_parameters()->lock_file;
	bool locked = false;

	*lock = NULL;
	TRY(refuse_running_instances());
	struct error *error = file_open(path, 0, lock);

	/* What this user cannot open for writing, its instances cannot either. */
	if (error &&
	    (error->number == ENOENT || error->number == EACCES || error->number == EROFS)) {
		error_free(error);
		return NULL;
	}
	TRY(error);
	error = file_try_lock(*lock, 0, INT64_MAX, &locked);
	if (!error && !locked)
		error = image_in_use("another process");
	if (error) {
		file_close(*lock);
		*lock = NULL;
	}
	return error;
}
