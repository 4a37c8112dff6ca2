/*
 * The simulated shared disk. All hosts see the same files, but each kernel has its own locks. The
 * extents of one call land at different moments, some of them in two halves.
 */
#pragma once

#include "tests/sim/medium.h"
#include "tests/sim/process.h"

struct disk {
	nanoseconds least_delay, most_delay;
	uint64_t slow_odds; /* of a transfer that takes up to `slow_delay` */
	nanoseconds slow_delay;
	bool is_full;
	/* Sees each write to a named file just before it lands whole. */
	void (*on_write)(struct process *writer, const char *path, const struct medium *medium,
			 const struct io_extent *extent);
	/* Sees each write as it is issued, and may end the writer. */
	void (*on_submit)(struct process *writer);
	struct list files, handles, transfers;
};

extern struct disk disk;

void disk_init(void);
/* After every host is off. */
void disk_lose_power(void);

/* For process.c. */
struct error *disk_open(struct env *env, const char *path, unsigned flags, struct file **opened);
struct error *disk_open_temporary(struct env *env, struct file **opened);
/* A killed process's writes still land, and it keeps its locks until they have. */
void disk_bury(struct process *process);
/* Tears the host's writes that are under way, and forgets its locks. */
void disk_cut_off(struct host *host);
