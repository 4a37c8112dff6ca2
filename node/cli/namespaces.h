/*
 * The private network that `paraserv up --monitor corosync` makes, so that one host can play many:
 * a network namespace for each instance, and a bridge in one more. The host has a port on the
 * bridge. Instance N has the address 10.213.X.N, and the file corosync/subnet in the cluster's
 * folder names X. On real hosts there is no such file, and nothing here applies.
 */
#pragma once

#include "common/net.h"
#include "node/cli/cluster.h"

struct namespace_name {
	char text[48];
};

struct namespace_name namespace_of(const struct cluster *cluster, instance_id instance);
/* False if the cluster has never had a private network. */
bool namespace_address(const struct cluster *cluster, instance_id instance,
		       struct net_address *address);
/* Whether an instance with these parameters runs in a namespace. */
bool namespaces_apply(const struct cluster *cluster, const struct parameters *parameters);

/* Where they apply, these give an instance its addresses, and move the calling thread to it. */
void namespaces_adjust(const struct cluster *cluster, instance_id instance,
		       struct parameters *parameters);
MUST_USE struct error *namespace_enter(const struct cluster *cluster, instance_id instance,
				       const struct parameters *parameters);

/* Makes what is missing. Needs root. */
MUST_USE struct error *namespaces_create(const struct cluster *cluster, instance_set instances);
MUST_USE struct error *namespaces_remove(const struct cluster *cluster);

/* Cuts a node off from the other nodes with nftables, or ends that. Clients still reach it. */
MUST_USE struct error *namespace_partition(const struct cluster *cluster, instance_id instance,
					   bool cut);

/* Runs a program, with no shell. Its failure is an error that holds its output. */
MUST_USE struct error *run_words(const struct cluster *cluster, const char *const *words);
#define RUN(cluster, ...) run_words(cluster, (const char *const[]){__VA_ARGS__, NULL})
