/* `paraserv format`, and the same work on the first `paraserv up`. */
#include "node/cli/setup.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "node/cli/process.h"
#include "node/cli/tool.h"
#include "node/instance.h"

#define DEFAULT_NODES 3

static struct error *apply_invocation(struct cluster *cluster, const struct invocation *invocation)
{
	struct configuration *configuration = &cluster->configuration;
	unsigned nodes = invocation->nodes;
	struct parameters parameters;

	for (size_t i = 0; i < invocation->setting_count; i++)
		TRY(configuration_set(configuration, invocation->settings[i].name,
				      invocation->settings[i].value));
	if (nodes == 0 && configuration->instances == 0)
		nodes = DEFAULT_NODES;
	for (instance_id instance = 1; instance <= nodes; instance++)
		TRY(configuration_add_instance(configuration, instance));
	FOR_EACH_INSTANCE(instance, configuration->instances)
		TRY(cluster_parameters(cluster, instance, &parameters));
	return NULL;
}

static struct error *format_task(void *argument)
{
	const bool *overwrite = argument;
	struct file *lock = NULL;

	if (*overwrite)
		TRY(tool_lock_image(&lock));
	struct error *error = instance_format_image(*overwrite);

	file_close(lock);
	if (error_is(error, "58P02"))
		error_hint(error, "\"paraserv format --force\" destroys what it holds.");
	else if (error && error->number == ENOENT)
		error_hint(error, "Make its folder, or name another file with --set image=FILE.");
	else if (error)
		explain_access(error, "--set image=FILE");
	return error;
}

/* It would go on writing to the lost image, whose slots no command can read. */
static struct error *refuse_if_running(const struct cluster *cluster, instance_id instance)
{
	struct process process;

	TRY(process_find(cluster, instance, &process));
	bool running = process.running;

	process_forget(&process);
	if (!running)
		return NULL;
	return error_hint(
		error_new("55006", "the image is missing, but instance %u still runs on it",
			  instance),
		"If the file was moved, move it back. Otherwise run \"paraserv down\" first.");
}

static bool lies_in(const char *path, const char *folder)
{
	return strncmp(path, folder, strlen(folder)) == 0;
}

struct error *check_image_place(const struct cluster *cluster, const char *path)
{
	if (access(path, F_OK) == 0 || errno != ENOENT)
		return NULL;
	/* A file among the devices would lie in memory, and no other host would see it. */
	if (lies_in(path, "/dev/") && !lies_in(path, "/dev/shm/"))
		return error_hint(error_new("58P01", "there is no device %s", path),
				  "Attach it, or correct the parameter image.");
	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++)
		TRY(refuse_if_running(cluster, instance));
	return NULL;
}

static struct error *make_image(const struct cluster *cluster, const char *path, bool force)
{
	bool existed = access(path, F_OK) == 0, overwrite = existed && force;

	TRY(check_image_place(cluster, path));
	struct error *error = tool_run(cluster, format_task, &overwrite);

	if (!error)
		printf("Made the image %s.\n", path);
	else if (!existed)
		unlink(path);
	return error;
}

static struct error *format_cluster(struct cluster *cluster, const void *argument)
{
	const struct invocation *invocation = argument;
	struct parameters parameters;

	TRY(apply_invocation(cluster, invocation));
	TRY(cluster_parameters(cluster, cluster_first_instance(cluster), &parameters));
	TRY(make_image(cluster, parameters.image, invocation->force));
	return ensure_password(cluster);
}

struct error *command_format(struct cluster *cluster, const struct invocation *invocation)
{
	return cluster_edit(cluster, format_cluster, invocation);
}

static struct error *complete_cluster(struct cluster *cluster, const void *invocation)
{
	struct parameters parameters;

	TRY(apply_invocation(cluster, invocation));
	TRY(cluster_parameters(cluster, cluster_first_instance(cluster), &parameters));
	if (access(parameters.image, F_OK) != 0 && errno == ENOENT)
		TRY(make_image(cluster, parameters.image, false));
	return ensure_password(cluster);
}

struct error *set_up_cluster(struct cluster *cluster, const struct invocation *invocation)
{
	return cluster_edit(cluster, complete_cluster, invocation);
}

static struct error *add_instance(struct cluster *cluster, const void *instance)
{
	TRY(configuration_add_instance(&cluster->configuration, *(const instance_id *)instance));
	return ensure_password(cluster);
}

struct error *set_up_instance(struct cluster *cluster, instance_id instance)
{
	return cluster_edit(cluster, add_instance, &instance);
}
