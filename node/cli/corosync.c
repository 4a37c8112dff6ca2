#include "node/cli/corosync.h"

#include <errno.h>
#include <ftw.h>
#include <glob.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "node/cli/namespaces.h"
#include "node/cli/process.h"
#include "node/cli/tool.h"

#define CONFIGURATION_FILE "corosync/corosync.conf"
#define KEY_FILE "corosync/authkey"
#define KEY_SIZE 256
#define POLL_INTERVAL (5 * MILLISECOND)
#define DAEMON_PATIENCE (20 * SECOND)

/*
 * The interconnect's own heartbeat notices a failure first, so the token can be slow enough for a
 * busy host. The paths are those inside a daemon's own mount namespace; see START_SCRIPT.
 */
#define SETTINGS                                                                                   \
	"totem {\n\tversion: 2\n\tcluster_name: paraserv\n\ttoken: 3000\n\ttoken_coefficient: 0\n" \
	"\tcrypto_cipher: aes256\n\tcrypto_hash: sha256\n\tkeyfile: /run/cluster/authkey\n"        \
	"\tinterface {\n\t\tlinknumber: 0\n\t\tknet_ping_interval: 200\n"                          \
	"\t\tknet_ping_timeout: 3000\n\t\tknet_pong_count: 1\n\t}\n}\n"                            \
	"system {\n\tsched_rr: no\n\tmove_to_root_cgroup: no\n"                                    \
	"\tallow_knet_handle_fallback: yes\n\tstate_dir: /run\n}\n"                                \
	"logging {\n\tto_syslog: no\n\tto_stderr: no\n\tto_logfile: yes\n"                         \
	"\tlogfile: /run/corosync.log\n\ttimestamp: hires\n\tblackbox: off\n}\n"                   \
	"quorum {\n\tprovider: corosync_votequorum\n}\n"

/* `ip netns exec` gives a private mount namespace, in which the node's folder becomes /run. */
#define START_SCRIPT                                                                               \
	"cd \"$1\" && mount --bind . \"node-$2/cluster\" && mount --rbind \"node-$2\" /run && "    \
	"exec corosync -c /run/cluster/corosync.conf"

struct request {
	instance_set instances;
	bool may_create;
};

static struct error *make_private_folder(struct path path)
{
	if (mkdir(path.text, 0700) != 0 && errno != EEXIST)
		return error_from_errno(errno, "cannot make the folder %s", path.text);
	return NULL;
}

static struct error *write_key(void *path)
{
	struct bytes text = {0};
	uint8_t key[KEY_SIZE];

	random_bytes(key, sizeof(key));
	for (size_t index = 0; index < sizeof(key); index++)
		bytes_printf(&text, "%02x", key[index]);
	struct error *error = replace_text_file(path, bytes_text(&text));

	bytes_destroy(&text);
	return error;
}

static struct error *write_configuration(const struct cluster *cluster, bool *changed)
{
	struct path path = cluster_path(cluster, CONFIGURATION_FILE);
	struct bytes text = {0};
	struct bytes old = {0};
	struct net_address address;

	bytes_append_text(&text, SETTINGS "nodelist {\n");
	FOR_EACH_INSTANCE(instance, cluster->configuration.instances) {
		namespace_address(cluster, instance, &address);
		bytes_printf(&text,
			     "\tnode {\n\t\tname: paraserv-node-%u\n\t\tnodeid: %u\n"
			     "\t\tring0_addr: %s\n\t}\n",
			     instance, instance, address.host);
	}
	bytes_append_text(&text, "}\n");
	error_free(read_text_file(path.text, 0, &old));
	*changed = !slice_equal(bytes_slice(&old), bytes_slice(&text));
	struct error *error = *changed ? replace_text_file(path.text, bytes_text(&text)) : NULL;

	bytes_destroy(&old);
	bytes_destroy(&text);
	return error;
}

static struct path pid_file(const struct cluster *cluster, instance_id instance)
{
	return cluster_path(cluster, "corosync/node-%u/corosync.pid", instance);
}

static struct error *find_daemons(const struct cluster *cluster, instance_set *running)
{
	struct process daemon;

	*running = 0;
	FOR_EACH_INSTANCE(instance, UINT64_MAX) {
		TRY(process_find_holder(pid_file(cluster, instance).text, &daemon));
		*running |= daemon.running ? instance_bit(instance) : 0;
		process_forget(&daemon);
	}
	return NULL;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
	return remove(path);
}

/* A daemon that was killed leaves its clients' buffers in /dev/shm, under its pid. */
static void sweep_up(const struct cluster *cluster, instance_id instance)
{
	struct path path = pid_file(cluster, instance);
	struct bytes text = {0};
	char pattern[64];
	glob_t found;

	error_free(read_text_file(path.text, 0, &text));
	long pid = strtol(bytes_text(&text), NULL, 10);

	bytes_destroy(&text);
	unlink(path.text);
	/* Another process may have the number by now. One that has ended has no executable. */
	snprintf(pattern, sizeof(pattern), "/proc/%ld/exe", pid);
	if (pid <= 0 || access(pattern, F_OK) == 0)
		return;
	snprintf(pattern, sizeof(pattern), "/dev/shm/qb-%ld-*", pid);
	if (glob(pattern, GLOB_NOSORT, NULL, &found) != 0)
		return;
	for (size_t index = 0; index < found.gl_pathc; index++)
		nftw(found.gl_pathv[index], remove_entry, 4, FTW_DEPTH | FTW_PHYS);
	globfree(&found);
}

static struct error *start_daemon(const struct cluster *cluster, instance_id instance)
{
	const char *script = START_SCRIPT;
	char number[16];

	snprintf(number, sizeof(number), "%u", instance);
	sweep_up(cluster, instance);
	TRY(make_private_folder(cluster_path(cluster, "corosync/node-%u", instance)));
	TRY(make_private_folder(cluster_path(cluster, "corosync/node-%u/cluster", instance)));
	return RUN(cluster, "ip", "netns", "exec", namespace_of(cluster, instance).text, "sh", "-c",
		   script, "corosync", cluster_path(cluster, "corosync").text, number);
}

static struct error *await_daemons(const struct cluster *cluster, instance_set wanted)
{
	nanoseconds deadline = thread_now() + DAEMON_PATIENCE;
	instance_set running = 0;

	while (thread_now() < deadline) {
		TRY(find_daemons(cluster, &running));
		if ((wanted & ~running) == 0)
			return NULL;
		thread_sleep(POLL_INTERVAL);
	}
	instance_id missing = instance_set_first(wanted & ~running);

	return error_new("58000", "the Corosync of instance %u did not start; its log is %s",
			 missing,
			 cluster_path(cluster, "corosync/node-%u/corosync.log", missing).text);
}

static struct error *run_daemons(const struct cluster *cluster, instance_set wanted)
{
	struct path key = cluster_path(cluster, KEY_FILE);
	instance_set running;
	bool changed;

	if (access(key.text, F_OK) != 0)
		TRY(tool_run(cluster, write_key, key.text));
	TRY(write_configuration(cluster, &changed));
	TRY(find_daemons(cluster, &running));
	/* One daemon passes a reload on to the whole ring. */
	if (changed && running)
		TRY(RUN(cluster, "ip", "netns", "exec",
			namespace_of(cluster, instance_set_first(running)).text, "corosync-cfgtool",
			"-R"));
	FOR_EACH_INSTANCE(instance, wanted & ~running)
		TRY(start_daemon(cluster, instance));
	return await_daemons(cluster, wanted);
}

static struct error *prepare_locked(struct cluster *cluster, const void *argument)
{
	const struct request *request = argument;
	struct parameters parameters;
	instance_set wanted = 0;

	FOR_EACH_INSTANCE(instance, request->instances) {
		TRY(cluster_parameters(cluster, instance, &parameters));
		if (request->may_create ? strcmp(parameters.monitor, "corosync") == 0
					: namespaces_apply(cluster, &parameters))
			wanted |= instance_bit(instance);
	}
	if (wanted == 0)
		return NULL;
	if (geteuid() != 0)
		return error_hint(error_new("42501", "network namespaces for Corosync need root"),
				  "Run this as root, or use \"paraserv up --monitor local\".");
	TRY(make_private_folder(cluster_path(cluster, "corosync")));
	TRY(namespaces_create(cluster, wanted));
	return run_daemons(cluster, wanted);
}

struct error *corosync_prepare(struct cluster *cluster, instance_set instances, bool may_create)
{
	return cluster_edit(cluster, prepare_locked, &(struct request){instances, may_create});
}

/* With its instance gone, a daemon has nothing to save, and its ring is about to go too. */
static struct error *stop_daemon(const struct cluster *cluster, instance_id instance)
{
	struct process daemon;

	TRY(process_find_holder(pid_file(cluster, instance).text, &daemon));
	struct error *error = process_signal(&daemon, SIGKILL);

	if (!error && !process_has_ended(&daemon, DAEMON_PATIENCE))
		error = error_new("57014", "the Corosync of instance %u has not stopped", instance);
	if (!error)
		sweep_up(cluster, instance);
	process_forget(&daemon);
	return error;
}

struct error *corosync_remove(const struct cluster *cluster)
{
	FOR_EACH_INSTANCE(instance, UINT64_MAX)
		TRY(stop_daemon(cluster, instance));
	return namespaces_remove(cluster);
}
