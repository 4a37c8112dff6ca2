/*
 * Memory from the SGA's shared pool and large pool.
 *
 * An allocation never fails and never waits, and may be made under any latch but the library
 * cache's. A full shared pool ages statements out, and then borrows from the large pool. A full
 * large pool overflows into the process's heap, which is an overdraft of the task that asked.
 * A session checks for that at safe points, and fails its statement. So a lock rebuild, a remote
 * request, a commit and a rollback always have their memory.
 *
 * Until memory_open(), and on a plain thread, all comes from the process's heap.
 */
#pragma once

#include "common/error.h"

/* What the memory is for, which decides its pool and its row in v$sgastat. */
enum memory_use {
	MEMORY_UNSET,
	/* The shared pool. */
	MEMORY_LOCK_RESOURCES,
	MEMORY_LOCKS,
	MEMORY_LOCK_ELEMENTS,
	MEMORY_DICTIONARY,
	MEMORY_LIBRARY_CACHE,
	/* The large pool. */
	MEMORY_SESSIONS,
	MEMORY_SORTS,
	MEMORY_HASHES,
	MEMORY_USE_COUNT
};

/* Aligned for any type. Release with memory_free(), from any thread; that accepts NULL. */
ALLOCATOR void *memory_allocate(enum memory_use use, size_t size);
ALLOCATOR void *memory_zeroed(enum memory_use use, size_t size);
void memory_free(void *contents);
#define MEMORY_NEW(use, type) ((type *)memory_zeroed(use, sizeof(type)))

/* Forgets the current task's overdraft. */
void memory_begin_statement(void);
/* 53200 if the statement has overdrawn by more than a small one needs to release what is held. */
MUST_USE struct error *memory_check(void);
/* 53200 if it has overdrawn at all: for one that has just made something that outlives it. */
MUST_USE struct error *memory_check_lasting(void);
/* What one sort or hash table should take at this moment: `wanted`, unless the pool runs short. */
size_t memory_work_share(size_t wanted);

/* The sizes that the parameters give the two pools. */
size_t memory_shared_pool_size(void);
size_t memory_large_pool_size(void);
/* Takes both from the SGA. They last as long as the runtime. */
MUST_USE struct error *memory_open(void);

/*
 * `age_out` frees something of the shared pool, or returns false. It is called under the latches of
 * whoever allocates. Set it, and take it away with NULL, while no other task allocates.
 */
void memory_set_aging(bool (*age_out)(void *context), void *context);
