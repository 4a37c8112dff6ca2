/*
 * A cluster's folder, as the command line sees it:
 *
 *   paraserv.conf      the parameters
 *   image              the database, unless the parameter `image` says otherwise
 *   passwords, pgpass  the server's verifiers, and admin's password for libpq
 *   alert-N.log        what instance N has to say
 *   instance-N.pid     locked by the process of instance N; see process.h
 *   trace/             the instances' trace files
 *   corosync/          the daemons' files, after `up --monitor corosync`; see corosync.h
 *
 * Everything in node/cli/ runs on a plain thread and may block, unless it says otherwise.
 */
#pragma once

#include <limits.h>

#include "common/bytes.h"
#include "node/configuration.h"

enum cluster_need {
	CLUSTER_EXISTS,	     /* with a valid parameter file */
	CLUSTER_MAY_BE_NEW,  /* the folder is made if need be */
	CLUSTER_FOLDER_ONLY, /* which need not exist; the parameter file is not read */
};

struct cluster {
	char *dir; /* absolute */
	struct configuration configuration;
};

struct path {
	char text[PATH_MAX];
};

/* Close it after an error too. */
MUST_USE struct error *cluster_open(const char *dir, enum cluster_need need,
				    struct cluster *cluster);
void cluster_close(struct cluster *cluster);

PRINTF_LIKE(2, 3) struct path cluster_path(const struct cluster *cluster, const char *format, ...);
struct path cluster_alert_log(const struct cluster *cluster, instance_id instance);

/* The lowest instance that has a section, or else 1. */
instance_id cluster_first_instance(const struct cluster *cluster);
/* An instance's parameters, with the paths of files made absolute and `lock_file` filled in. */
MUST_USE struct error *cluster_parameters(const struct cluster *cluster, instance_id instance,
					  struct parameters *parameters);

/* Runs `edit` on a fresh reading of the parameter file, and saves that. One command at a time. */
MUST_USE struct error *cluster_edit(struct cluster *cluster,
				    struct error *(*edit)(struct cluster *cluster,
							  const void *argument),
				    const void *argument);

/*
 * Says what to do, if the error is one of permission and has no hint yet. `chosen_by` is the option
 * or parameter that names the place. Returns the error.
 */
struct error *explain_access(struct error *error, const char *chosen_by);
/* With its parents, if it is missing. The folder itself is private to its owner. */
MUST_USE struct error *ensure_folder(const char *dir, const char *chosen_by);
/* Appends what a file holds from `offset` on, up to a megabyte. */
MUST_USE struct error *read_text_file(const char *path, uint64_t offset, struct bytes *text);
/* Atomically and durably, readable by its owner alone. */
MUST_USE struct error *replace_text_file(const char *path, const char *text);
