/*
 * The processes of a cluster's instances on this host.
 *
 * A pid in a file proves nothing: the process may be gone, and its number reused. So an instance
 * holds a POSIX lock on its pid file while it lives, the kernel says who holds that, and signals go
 * through a pidfd that was opened while the lock was seen to be held.
 */
#pragma once

#include <sys/types.h>

#include "common/clock.h"
#include "node/cli/cluster.h"

/* Zeroed, it stands for an instance that is down. */
struct process {
	bool running;
	pid_t pid; /* 0 if it runs in another pid namespace, and so is out of reach */
	int pidfd; /* open if `pid` is not 0 */
};

/* Makes the calling process the one of an instance, until it ends. */
MUST_USE struct error *process_claim(const struct cluster *cluster, instance_id instance);

MUST_USE struct error *process_find(const struct cluster *cluster, instance_id instance,
				    struct process *process);
/* The same for any process that holds a POSIX lock on a file. */
MUST_USE struct error *process_find_holder(const char *path, struct process *process);
/* Starts `paraserv serve` as a daemon whose output goes to its alert log. */
MUST_USE struct error *process_launch(const struct cluster *cluster, instance_id instance,
				      struct process *process);
/* Zeroes it; the process itself is left alone. */
void process_forget(struct process *process);

/* It is no error if the process has ended meanwhile. */
MUST_USE struct error *process_signal(const struct process *process, int signal);
/* Waits for at most `patience`. */
bool process_has_ended(const struct process *process, nanoseconds patience);
bool pid_has_ended(pid_t pid);

/* The monotonic clock and sleep, for a plain thread. */
nanoseconds thread_now(void);
void thread_sleep(nanoseconds span);
