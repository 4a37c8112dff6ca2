/* `paraserv backup`, `restore` and `prune`. storage/backup/ does the work on the image. */
#include "storage/backup/backup.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "common/runtime.h"
#include "node/cli/command.h"
#include "node/cli/progress.h"
#include "node/cli/setup.h"
#include "node/cli/tool.h"
#include "storage/backup/archive.h"
#include "storage/backup/manifest.h"

/* These travel with the image, so that a restored folder is ready for `up`. */
static const char *const companions[] = {"paraserv.conf", "passwords", "pgpass"};

struct job {
	const struct invocation *invocation;
	struct backup_result result;
	struct progress progress;
};

/* ---- Shared ---- */

static void show_progress(void *context, const char *what, uint64_t done, uint64_t total)
{
	struct job *job = context;

	if (total > 0)
		progress_report(&job->progress, "%s: %" PRIu64 "%%", what, done * 100 / total);
}

static void show_warning(void *context, const char *text)
{
	fprintf(stderr, "paraserv: warning: %s\n", text);
}

static void print_sizes(const struct backup_result *result)
{
	printf("%" PRIu64 " MiB of blocks and %" PRIu64 " MiB of redo",
	       DIVIDE_UP(result->blocks * BLOCK_SIZE, MIB),
	       DIVIDE_UP(result->redo_blocks * REDO_BLOCK_SIZE, MIB));
}

static struct error *require_empty(const char *path)
{
	DIR *folder = opendir(path);
	const struct dirent *entry;

	if (!folder)
		return error_from_errno(errno, "cannot use the folder %s", path);
	while ((entry = readdir(folder)) &&
	       (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0))
		continue;
	bool empty = entry == NULL;

	closedir(folder);
	if (empty)
		return NULL;
	return error_hint(error_new("58P02", "the folder %s is not empty", path),
			  "Name a new one. Nothing is overwritten.");
}

/* Passes over a file that is not there. */
static struct error *copy_companion(const char *from, const char *to, const char *name)
{
	char *source = xasprintf("%s/%s", from, name);
	char *destination = xasprintf("%s/%s", to, name);
	struct bytes text = {0};
	struct error *error = NULL;

	if (access(source, F_OK) == 0 && !(error = read_text_file(source, 0, &text)))
		error = replace_text_file(destination, bytes_text(&text));
	bytes_destroy(&text);
	free(source);
	free(destination);
	return error;
}

static struct error *copy_companions(const char *from, const char *to)
{
	for (size_t i = 0; i < ARRAY_SIZE(companions); i++)
		TRY(copy_companion(from, to, companions[i]));
	return NULL;
}

/* ---- Backup ---- */

static struct error *backup_task(void *argument)
{
	const struct parameters *parameters = current_parameters();
	struct job *job = argument;
	struct backup_observer observer = {show_progress, show_warning, job};
	struct image *image;

	TRY(image_open(parameters->image, FILE_READ_ONLY, &image));
	struct error *error = backup_take(image, job->invocation->backup,
					  parameters->log_archive_dest, &observer, &job->result);

	image_close(image);
	return error;
}

struct error *command_backup(struct cluster *cluster, const struct invocation *invocation)
{
	struct job job = {.invocation = invocation};

	TRY(ensure_folder(invocation->backup, "--to"));
	TRY(require_empty(invocation->backup));
	TRY(copy_companions(cluster->dir, invocation->backup));
	struct error *error = tool_run(cluster, backup_task, &job);

	if (error)
		return error_prefix(error, "the backup in %s is not usable", invocation->backup);
	printf("Backed up ");
	print_sizes(&job.result);
	printf(" to %s, consistent at SCN %" PRIu64 ".\n", invocation->backup, job.result.scn);
	return NULL;
}

/* ---- Restore ---- */

static struct error *restore_task(void *argument)
{
	struct job *job = argument;
	struct backup_observer observer = {show_progress, show_warning, job};
	struct restore_options options = {
		.folder = job->invocation->backup,
		.archive = job->invocation->archive,
		.until = job->invocation->until_scn,
		.image_path = current_parameters()->image,
	};
	bool existed = access(options.image_path, F_OK) == 0;
	struct error *error = backup_restore(&options, &observer, &job->result);

	if (error && !existed)
		unlink(options.image_path);
	return error;
}

/* Another folder is no help if the parameter file names an image that lies outside it. */
static struct error *restore_image(const struct cluster *cluster, struct job *job)
{
	struct path inside = cluster_path(cluster, "%s", "");
	struct parameters parameters;

	TRY(cluster_parameters(cluster, cluster_first_instance(cluster), &parameters));
	TRY(check_image_place(cluster, parameters.image));
	struct error *error = tool_run(cluster, restore_task, job);

	if (!error_is(error, "58P02"))
		return error;
	if (strncmp(parameters.image, inside.text, strlen(inside.text)) == 0)
		return error_hint(error, "Name another folder with --dir. Nothing is overwritten.");
	return error_hint(
		error,
		"Copy the backup's paraserv.conf, passwords and pgpass to a new folder, name "
		"another image in that paraserv.conf, and restore there. Nothing is overwritten.");
}

/* The parameter file may be new, so it is read again. */
static struct error *restore_into(const char *dir, struct job *job)
{
	struct cluster cluster = {0};
	struct error *error = cluster_open(dir, CLUSTER_MAY_BE_NEW, &cluster);

	if (!error)
		error = restore_image(&cluster, job);
	cluster_close(&cluster);
	return error;
}

/* A cluster that has lost only its image keeps its own parameters and passwords. */
struct error *command_restore(struct cluster *cluster, const struct invocation *invocation)
{
	bool is_new = access(cluster_path(cluster, "%s", companions[0]).text, F_OK) != 0;
	struct job job = {.invocation = invocation};
	struct error *error = NULL;

	if (is_new) {
		TRY(require_empty(cluster->dir));
		error = copy_companions(invocation->backup, cluster->dir);
	}
	if (!error)
		error = restore_into(cluster->dir, &job);
	for (size_t i = 0; error && is_new && i < ARRAY_SIZE(companions); i++)
		unlink(cluster_path(cluster, "%s", companions[i]).text);
	TRY(error);
	printf("Restored ");
	print_sizes(&job.result);
	printf("%s, to SCN %" PRIu64 ".\n\"paraserv up --dir %s\" starts the cluster.\n",
	       job.result.used_archive ? " from the backup and the archive"
				       : " from the backup alone",
	       job.result.scn, cluster->dir);
	return NULL;
}

/* ---- Prune ---- */

/* A restore reads the archive from where the backup's own redo ends. */
static struct error *prune_thread(const struct archive *archive, uint64_t end, uint64_t *removed)
{
	struct error *error = NULL;

	for (uint64_t piece = 0; !error && piece < end / PIECE_BLOCKS; piece++) {
		char *path = archive_piece_path(archive, piece);

		if (unlink(path) == 0)
			++*removed;
		else if (errno != ENOENT)
			error = error_from_errno(errno, "cannot remove %s", path);
		free(path);
	}
	return error;
}

/* So that a wrong folder is not taken for one with nothing to remove. */
static bool holds_database(const char *folder, uint64_t database_id)
{
	bool found = false;

	for (instance_id id = 1; !found && id <= MAX_INSTANCES; id++) {
		char *path = archive_status_path(&(struct archive){folder, database_id, id});

		found = access(path, F_OK) == 0;
		free(path);
	}
	return found;
}

static struct error *prune_task(void *argument)
{
	struct job *job = argument;
	struct backup_observer observer = {show_progress, show_warning, job};
	struct manifest manifest;
	uint64_t removed = 0;
	struct error *error = backup_verify(job->invocation->backup, &observer, &manifest);

	if (error)
		return error_prefix(error, "nothing was removed");
	const char *folder = job->invocation->archive ? job->invocation->archive : manifest.archive;

	if (*folder == '\0' || access(folder, F_OK) != 0)
		return error_hint(*folder ? error_from_errno(errno, "cannot use %s", folder)
					  : error_new("55000", "the backup has no archive"),
				  "--archive says where the archive is now.");
	if (!holds_database(folder, manifest.image.database_id))
		return error_hint(error_new("58P01", "%s holds no redo of this database", folder),
				  "--archive says where the archive is now.");
	for (instance_id id = 1; id <= MAX_INSTANCES; id++)
		TRY(prune_thread(&(struct archive){folder, manifest.image.database_id, id},
				 manifest.threads[id].end, &removed));
	printf("The backup is sound. Removed %" PRIu64 " older %s of redo from %s.\n", removed,
	       removed == 1 ? "piece" : "pieces", folder);
	return NULL;
}

struct error *command_prune(struct cluster *cluster, const struct invocation *invocation)
{
	return tool_run(cluster, prune_task, &(struct job){.invocation = invocation});
}
