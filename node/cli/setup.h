/* What `format`, `up` and `start` do to a folder before any instance starts. */
#pragma once

#include "node/cli/cluster.h"
#include "node/cli/command.h"

/*
 * Saves the invocation's settings and instances in the parameter file, and makes the image and the
 * password if they are missing.
 */
MUST_USE struct error *set_up_cluster(struct cluster *cluster, const struct invocation *invocation);
/* Gives an instance its section. */
MUST_USE struct error *set_up_instance(struct cluster *cluster, instance_id instance);

/* Refuses to make a file where a device is missing, or to replace an image that is in use. */
MUST_USE struct error *check_image_place(const struct cluster *cluster, const char *path);

/* Makes admin's password if any instance asks for one, and there is no password file. */
MUST_USE struct error *ensure_password(const struct cluster *cluster);
