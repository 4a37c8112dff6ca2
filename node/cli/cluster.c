#include "node/cli/cluster.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "node/cli/namespaces.h"

#define CONFIGURATION_FILE "paraserv.conf"
#define TEXT_FILE_MAX MIB
#define NEW_CONFIGURATION                                                                          \
	"# Parameters for all instances, then an [instance N] section for each, with overrides.\n" \
	"# An instance reads them when it starts. \"select * from v$parameter\" lists them all.\n"

struct error *read_text_file(const char *path, uint64_t offset, struct bytes *text)
{
	int descriptor = open(path, O_RDONLY | O_CLOEXEC);

	if (descriptor < 0)
		return error_from_errno(errno, "cannot open %s", path);
	ssize_t size =
		pread(descriptor, bytes_reserve(text, TEXT_FILE_MAX), TEXT_FILE_MAX, (off_t)offset);
	struct error *error = size < 0 ? error_from_errno(errno, "cannot read %s", path) : NULL;

	text->size += (size_t)MAX(size, 0);
	close(descriptor);
	return error;
}

static bool sync_folder_of(const char *path)
{
	char *copy = xstrdup(path);
	int folder = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	bool synced = folder >= 0 && fsync(folder) == 0;

	free(copy);
	if (folder >= 0)
		close(folder);
	return synced;
}

struct error *replace_text_file(const char *path, const char *text)
{
	char *draft = xasprintf("%s.XXXXXX", path);
	int descriptor = mkostemp(draft, O_CLOEXEC);
	struct error *error = NULL;

	if (descriptor < 0 || dprintf(descriptor, "%s", text) < 0 || fsync(descriptor) != 0 ||
	    rename(draft, path) != 0 || !sync_folder_of(path))
		error = error_from_errno(errno, "cannot write %s", path);
	if (descriptor >= 0) {
		close(descriptor);
		if (error)
			unlink(draft);
	}
	free(draft);
	return error;
}

struct path cluster_path(const struct cluster *cluster, const char *format, ...)
{
	struct bytes text = {0};
	struct path path;
	va_list arguments;

	bytes_printf(&text, "%s/", cluster->dir);
	va_start(arguments, format);
	bytes_vprintf(&text, format, arguments);
	va_end(arguments);
	text_copy(path.text, sizeof(path.text), bytes_text(&text));
	bytes_destroy(&text);
	return path;
}

struct path cluster_alert_log(const struct cluster *cluster, instance_id instance)
{
	return cluster_path(cluster, "alert-%u.log", instance);
}

static struct error *no_cluster(const char *dir)
{
	return error_hint(
		error_new("58P01", "there is no cluster in %s", dir),
		"\"paraserv up\" creates one; --dir or PARASERV_DIR names another folder.");
}

struct error *explain_access(struct error *error, const char *chosen_by)
{
	if (!error->hint && (error->number == EACCES || error->number == EROFS))
		error_hint(error, "Run as the folder's owner, or name another one with %s.",
			   chosen_by);
	return error;
}

static struct error *load_configuration(struct cluster *cluster, bool may_be_new)
{
	struct path path = cluster_path(cluster, CONFIGURATION_FILE);
	struct bytes text = {0};
	struct error *error = read_text_file(path.text, 0, &text);

	if (error && error->number == ENOENT) {
		error_free(error);
		error = may_be_new ? NULL : no_cluster(cluster->dir);
		bytes_append_text(&text, NEW_CONFIGURATION);
	}
	if (!error && text.size == TEXT_FILE_MAX)
		error = error_new("54000", "%s is too large", path.text);
	configuration_destroy(&cluster->configuration);
	if (error)
		explain_access(error, "--dir");
	else if ((error = configuration_parse(bytes_slice(&text), &cluster->configuration)))
		error_prefix(error, "%s", path.text);
	bytes_destroy(&text);
	return error;
}

struct error *ensure_folder(const char *dir, const char *chosen_by)
{
	char *path = xstrdup(dir);
	struct error *error = NULL;

	/* A parent that cannot be made shows when the folder itself cannot. */
	for (char *slash = path; (slash = strchr(slash + 1, '/')) && slash[1];) {
		*slash = '\0';
		mkdir(path, 0777);
		*slash = '/';
	}
	if (mkdir(path, 0700) != 0 && errno != EEXIST)
		error = explain_access(error_from_errno(errno, "cannot make the folder %s", dir),
				       chosen_by);
	free(path);
	return error;
}

struct error *cluster_open(const char *dir, enum cluster_need need, struct cluster *cluster)
{
	if (need == CLUSTER_MAY_BE_NEW)
		TRY(ensure_folder(dir, "--dir"));
	cluster->dir = realpath(dir, NULL);
	if (!cluster->dir && errno != ENOENT)
		return explain_access(error_from_errno(errno, "cannot use the folder %s", dir),
				      "--dir");
	if (need != CLUSTER_FOLDER_ONLY)
		return cluster->dir ? load_configuration(cluster, need == CLUSTER_MAY_BE_NEW)
				    : no_cluster(dir);
	if (!cluster->dir)
		cluster->dir = xstrdup(dir);
	return NULL;
}

void cluster_close(struct cluster *cluster)
{
	configuration_destroy(&cluster->configuration);
	free(cluster->dir);
}

instance_id cluster_first_instance(const struct cluster *cluster)
{
	return MAX(instance_set_first(cluster->configuration.instances), 1);
}

static struct error *make_absolute(const struct cluster *cluster, parameter_TEXT file)
{
	if (*file == '/')
		return NULL;
	struct path path = cluster_path(cluster, "%s", file);

	if (strlen(path.text) >= PARAMETER_TEXT_SIZE)
		return error_new("54000", "the path %s is longer than %d bytes", path.text,
				 PARAMETER_TEXT_SIZE - 1);
	text_copy(file, PARAMETER_TEXT_SIZE, path.text);
	return NULL;
}

struct error *cluster_parameters(const struct cluster *cluster, instance_id instance,
				 struct parameters *parameters)
{
	TRY(configuration_resolve(&cluster->configuration, instance, parameters));
	namespaces_adjust(cluster, instance, parameters);
	if (*parameters->lock_file == '\0')
		text_copy(parameters->lock_file, PARAMETER_TEXT_SIZE, parameters->image);
	TRY(make_absolute(cluster, parameters->image));
	TRY(make_absolute(cluster, parameters->lock_file));
	if (*parameters->log_archive_dest != '\0')
		TRY(make_absolute(cluster, parameters->log_archive_dest));
	TRY(make_absolute(cluster, parameters->password_file));
	TRY(make_absolute(cluster, parameters->ssl_cert_file));
	return make_absolute(cluster, parameters->ssl_key_file);
}

static struct error *edit_locked(struct cluster *cluster,
				 struct error *(*edit)(struct cluster *, const void *),
				 const void *argument)
{
	struct path path = cluster_path(cluster, CONFIGURATION_FILE);

	TRY(load_configuration(cluster, true));
	char *before = xstrdup(cluster->configuration.text);
	struct error *error = edit(cluster, argument);

	if (!error && strcmp(before, cluster->configuration.text) != 0)
		error = replace_text_file(path.text, cluster->configuration.text);
	free(before);
	return error;
}

struct error *cluster_edit(struct cluster *cluster,
			   struct error *(*edit)(struct cluster *cluster, const void *argument),
			   const void *argument)
{
	int folder = open(cluster->dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	struct error *error;

	if (folder < 0 || flock(folder, LOCK_EX) != 0)
		error = error_from_errno(errno, "cannot lock the folder %s", cluster->dir);
	else
		error = edit_locked(cluster, edit, argument);
	if (folder >= 0)
		close(folder);
	return error ? explain_access(error, "--dir") : NULL;
}
