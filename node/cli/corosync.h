/*
 * The Corosync daemons of `paraserv up --monitor corosync`, one in each instance's namespace. All
 * their files are in the folder corosync/ of the cluster's folder.
 */
#pragma once

#include "node/cli/cluster.h"

/*
 * Gives those of `instances` that have monitor = corosync a namespace and a daemon, if they lack
 * one. Only with `may_create` does a cluster get a private network that never had one.
 */
MUST_USE struct error *corosync_prepare(struct cluster *cluster, instance_set instances,
					bool may_create);

/* Stops the daemons and removes the network, if there are any. */
MUST_USE struct error *corosync_remove(const struct cluster *cluster);
