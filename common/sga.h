/*
 * The System Global Area: the instance's large structures, in System V shared memory. Each
 * allocation has a pool and a name, under which v$sga and v$sgastat count it, and lasts until the
 * runtime is destroyed. Segments are marked for removal at once, so a crash leaves no orphan.
 */
#pragma once

#include "common/error.h"

#define SGA_PAGE (4 * KIB)

enum sga_pool {
	SGA_FIXED,
	SGA_SHARED_POOL,
	SGA_LARGE_POOL,
	SGA_BUFFER_CACHE,
	SGA_LOG_BUFFER,
	SGA_POOL_COUNT
};

/*
 * Maps room for areas of these sizes: in one segment if the kernel allows, else in several side by
 * side, else each area apart. Fails with 53200, and names the kernel's setting that is too low.
 * What is allocated beyond this room, or with none reserved, gets further segments.
 */
MUST_USE struct error *sga_reserve(const size_t *areas, size_t count);

/*
 * Zeroed memory, aligned to a page if `size` is a page or more, else to a cache line. `name` is a
 * literal, or NULL for a heap, which reports its own contents. Fails with 53200. Never waits.
 */
MUST_USE struct error *sga_allocate(enum sga_pool pool, const char *name, size_t size,
				    void **memory);

struct env;
struct sga;

/* For the runtime, which owns the SGA. */
struct sga *sga_create(void);
void sga_destroy(struct sga *sga, struct env *env);
