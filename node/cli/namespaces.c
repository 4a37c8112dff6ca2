#include "node/cli/namespaces.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <net/if.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#include "common/env.h"
#include "common/hash.h"
#include "node/cli/tool.h"

#define SUBNET_FILE "corosync/subnet"
#define SUBNET_FORMAT "10.213.%u"
#define SUBNET_BASE 0x0ad50000U
#define SUBNETS 256
#define HOST_NUMBER 254
#define SWITCH NO_INSTANCE /* the namespace of the bridge, out of reach of the host's firewall */
#define PROGRAM_PATIENCE (60 * SECOND)

struct word {
	char text[160];
};

static PRINTF_LIKE(1, 2) struct word word(const char *format, ...)
{
	struct word made;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(made.text, sizeof(made.text), format, arguments);
	va_end(arguments);
	return made;
}

static struct error *run_in_task(void *argument)
{
	const char *const *words = argument;
	const struct program program = {words, .deadline = deadline_after(PROGRAM_PATIENCE)};
	struct bytes output = {0};
	struct bytes command = {0};
	int status = 0;
	struct error *error = program_run(&program, &status, &output);

	if (error && error->number == ENOENT)
		error_hint(error, "Install the packages corosync, iproute2 and nftables.");
	if (!error && status != 0) {
		for (const char *const *next = words; *next; next++)
			bytes_printf(&command, "%s%s", next == words ? "" : " ", *next);
		while (output.size > 0 && output.data[output.size - 1] == '\n')
			output.size--;
		error = error_detail(error_new("58000", "\"%s\" failed", bytes_text(&command)),
				     "%s", bytes_text(&output));
	}
	bytes_destroy(&command);
	bytes_destroy(&output);
	return error;
}

struct error *run_words(const struct cluster *cluster, const char *const *words)
{
	return tool_run(cluster, run_in_task, (void *)words);
}

/* The names come from the folder's path, so a copy of the folder has namespaces of its own. */
struct namespace_name namespace_of(const struct cluster *cluster, instance_id instance)
{
	unsigned long long folder = hash_text(cluster->dir) >> 16;
	struct namespace_name name;

	if (instance == SWITCH)
		snprintf(name.text, sizeof(name.text), "paraserv-%012llx-switch", folder);
	else
		snprintf(name.text, sizeof(name.text), "paraserv-%012llx-%u", folder, instance);
	return name;
}

static struct word namespace_path(const struct cluster *cluster, instance_id instance)
{
	return word("/run/netns/%s", namespace_of(cluster, instance).text);
}

static bool namespace_exists(const struct cluster *cluster, instance_id instance)
{
	return access(namespace_path(cluster, instance).text, F_OK) == 0;
}

static bool read_subnet(const struct cluster *cluster, unsigned *subnet)
{
	struct bytes text = {0};
	struct error *error = read_text_file(cluster_path(cluster, SUBNET_FILE).text, 0, &text);
	bool found = !error;

	*subnet = (unsigned)strtoul(bytes_text(&text), NULL, 10) % SUBNETS;
	error_free(error);
	bytes_destroy(&text);
	return found;
}

bool namespace_address(const struct cluster *cluster, instance_id instance,
		       struct net_address *address)
{
	unsigned subnet;
	bool found = read_subnet(cluster, &subnet);

	snprintf(address->host, sizeof(address->host), SUBNET_FORMAT ".%u", subnet, instance);
	return found;
}

bool namespaces_apply(const struct cluster *cluster, const struct parameters *parameters)
{
	unsigned subnet;

	return strcmp(parameters->monitor, "corosync") == 0 && read_subnet(cluster, &subnet);
}

void namespaces_adjust(const struct cluster *cluster, instance_id instance,
		       struct parameters *parameters)
{
	unsigned subnet;

	if (!namespaces_apply(cluster, parameters) || !read_subnet(cluster, &subnet))
		return;
	struct word address = word(SUBNET_FORMAT ".%u", subnet, instance);
	char *trusted = xasprintf(SUBNET_FORMAT ".0/24%s%s", subnet,
				  parameters->trust_from[0] ? ", " : "", parameters->trust_from);

	text_copy(parameters->listen_address, PARAMETER_TEXT_SIZE, address.text);
	text_copy(parameters->http_address, PARAMETER_TEXT_SIZE, address.text);
	text_copy(parameters->interconnect_address, PARAMETER_TEXT_SIZE, address.text);
	/* A network that was cut short could admit more than was meant. */
	if (strlen(trusted) < PARAMETER_TEXT_SIZE)
		text_copy(parameters->trust_from, PARAMETER_TEXT_SIZE, trusted);
	free(trusted);
}

struct error *namespace_enter(const struct cluster *cluster, instance_id instance,
			      const struct parameters *parameters)
{
	if (!namespaces_apply(cluster, parameters))
		return NULL;
	int descriptor = open(namespace_path(cluster, instance).text, O_RDONLY | O_CLOEXEC);
	struct error *error = NULL;

	if (descriptor < 0 || setns(descriptor, CLONE_NEWNET) != 0)
		error = error_hint(error_from_errno(errno, "cannot enter the network namespace %s",
						    namespace_of(cluster, instance).text),
				   "\"paraserv up\" makes it, as root.");
	if (descriptor >= 0)
		close(descriptor);
	return error;
}

/* Whether the host has a route of its own into that subnet, other than a far wider one. */
static bool is_routed(unsigned subnet)
{
	FILE *routes = fopen("/proc/net/route", "re");
	uint32_t network = SUBNET_BASE | subnet << 8;
	char destination[16], mask[16], line[256];
	bool routed = false;

	while (routes && fgets(line, sizeof(line), routes)) {
		if (sscanf(line, "%*s %15s %*s %*s %*s %*s %*s %15s", destination, mask) != 2)
			continue;
		uint32_t bits = ntohl((uint32_t)strtoul(mask, NULL, 16)) & 0xffffff00U;
		uint32_t target = ntohl((uint32_t)strtoul(destination, NULL, 16));

		routed |= bits >= 0xffff0000U && ((target ^ network) & bits) == 0;
	}
	if (routes)
		(void)fclose(routes);
	return routed;
}

/* The host's port is named for its subnet, so of two clusters that want one, only one gets it. */
static struct error *claim_subnet(const struct cluster *cluster, unsigned *subnet)
{
	struct namespace_name bridge = namespace_of(cluster, SWITCH);
	unsigned first;

	read_subnet(cluster, &first);
	for (unsigned tried = 0; tried < SUBNETS; tried++) {
		*subnet = (first + tried) % SUBNETS;
		struct word port = word("paraserv%u", *subnet);

		if (is_routed(*subnet) || if_nametoindex(port.text) != 0)
			continue;
		struct error *error = RUN(cluster, "ip", "link", "add", port.text, "type", "veth",
					  "peer", "name", "host", "netns", bridge.text);

		if (!error || if_nametoindex(port.text) == 0)
			return error;
		error_free(error);
	}
	return error_new("53000", "no part of 10.213.0.0/16 is free for the cluster's network");
}

static struct error *wire_switch(const struct cluster *cluster)
{
	struct namespace_name bridge = namespace_of(cluster, SWITCH);
	unsigned subnet = 0;

	TRY(RUN(cluster, "ip", "-n", bridge.text, "link", "add", "switch", "up", "type", "bridge"));
	TRY(claim_subnet(cluster, &subnet));
	struct word port = word("paraserv%u", subnet);

	TRY(replace_text_file(cluster_path(cluster, SUBNET_FILE).text, word("%u\n", subnet).text));
	TRY(RUN(cluster, "ip", "-n", bridge.text, "link", "set", "host", "master", "switch", "up"));
	TRY(RUN(cluster, "ip", "address", "add",
		word(SUBNET_FORMAT ".%u/24", subnet, HOST_NUMBER).text, "dev", port.text));
	return RUN(cluster, "ip", "link", "set", port.text, "up");
}

static struct error *wire_node(const struct cluster *cluster, instance_id instance)
{
	struct namespace_name bridge = namespace_of(cluster, SWITCH);
	struct namespace_name node = namespace_of(cluster, instance);
	struct word port = word("node%u", instance);
	struct net_address address;

	namespace_address(cluster, instance, &address);
	TRY(RUN(cluster, "ip", "-n", bridge.text, "link", "add", port.text, "master", "switch",
		"up", "type", "veth", "peer", "name", "eth0", "netns", node.text));
	TRY(RUN(cluster, "ip", "-n", node.text, "address", "add", word("%s/24", address.host).text,
		"dev", "eth0"));
	TRY(RUN(cluster, "ip", "-n", node.text, "link", "set", "lo", "up"));
	return RUN(cluster, "ip", "-n", node.text, "link", "set", "eth0", "up");
}

static struct error *remove_namespace(const struct cluster *cluster, instance_id instance)
{
	struct namespace_name name = namespace_of(cluster, instance);

	if (!namespace_exists(cluster, instance))
		return NULL;
	/* The kernel would remove the host's port too, but only some time later. */
	if (instance == SWITCH)
		error_free(RUN(cluster, "ip", "-n", name.text, "link", "delete", "host"));
	return RUN(cluster, "ip", "netns", "delete", name.text);
}

/* A namespace that could not be wired is removed, so that the next attempt starts afresh. */
static struct error *create_namespace(const struct cluster *cluster, instance_id instance)
{
	if (namespace_exists(cluster, instance))
		return NULL;
	TRY(RUN(cluster, "ip", "netns", "add", namespace_of(cluster, instance).text));
	struct error *error =
		instance == SWITCH ? wire_switch(cluster) : wire_node(cluster, instance);

	if (error)
		error_free(remove_namespace(cluster, instance));
	return error;
}

struct error *namespaces_create(const struct cluster *cluster, instance_set instances)
{
	TRY(create_namespace(cluster, SWITCH));
	FOR_EACH_INSTANCE(instance, instances)
		TRY(create_namespace(cluster, instance));
	return NULL;
}

struct error *namespaces_remove(const struct cluster *cluster)
{
	FOR_EACH_INSTANCE(instance, UINT64_MAX)
		TRY(remove_namespace(cluster, instance));
	return remove_namespace(cluster, SWITCH);
}

struct error *namespace_partition(const struct cluster *cluster, instance_id instance, bool cut)
{
	struct bytes rules = {0};
	unsigned subnet;

	read_subnet(cluster, &subnet);
	struct word nodes =
		word(SUBNET_FORMAT ".1-" SUBNET_FORMAT ".%u", subnet, subnet, MAX_INSTANCES);

	/* Adding the table first lets its deletion succeed whether or not it was there. */
	bytes_append_text(&rules, "add table ip partition; delete table ip partition;");
	if (cut)
		bytes_printf(&rules,
			     "table ip partition {"
			     " chain in { type filter hook input priority 0;"
			     " iifname eth0 ip saddr %s drop; };"
			     " chain out { type filter hook output priority 0;"
			     " oifname eth0 ip daddr %s drop; }; }",
			     nodes.text, nodes.text);
	struct error *error = RUN(cluster, "ip", "netns", "exec",
				  namespace_of(cluster, instance).text, "nft", bytes_text(&rules));

	bytes_destroy(&rules);
	return error;
}
