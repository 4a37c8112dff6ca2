/*
 * A cluster in one process: for each instance a runtime, with the real image, cgs, lock manager,
 * blocks and Cache Fusion. Call everything here from the main thread; member_run gets into a task.
 */
#pragma once

#include "cachefusion/cachefusion.h"
#include "cgs/cgs.h"
#include "common/statistics.h"
#include "dlm/dlm.h"
#include "storage/blocks.h"
#include "storage/image/image.h"
#include "tests/support/support.h"

#define FIXTURE_MEMBERS 4

struct member {
	struct fixture *fixture;
	instance_id id;
	struct runtime *runtime; /* NULL while it is down */
	struct image *image;
	struct cgs *cgs;
	struct dlm *dlm;
	struct blocks *blocks;
	struct cachefusion *fusion;
	void *above; /* for the layer above, such as its engine */
	struct task *starter;
	bool halted;
};

typedef void member_function(struct member *member);

/* How a layer above the blocks takes part in a member's life. Each runs in a task, or is NULL. */
struct upper_layer {
	member_function *create; /* before the join */
	member_function *open;	 /* after it */
	member_function *stop;	 /* ends its tasks: before a leave, or after a crash failed waits */
	member_function *destroy; /* before the layers below are destroyed */
};

struct fixture {
	/* A test may change these three before a start. The default sizes are small. */
	struct parameters parameters;
	struct upper_layer above;
	void *context; /* for that layer */

	char *folder;
	char *image_path;
	struct runtime *observer; /* belongs to no member */
	bool formatted;
	struct member members[FIXTURE_MEMBERS + 1]; /* by instance number */
};

struct fixture *fixture_create(void);
/* Crashes the members that still run. */
void fixture_destroy(struct fixture *fixture);
void fixture_set(struct fixture *fixture, const char *parameter, const char *value);

/* Formats the image at the first call. Starts these members at one moment, and waits for them. */
void fixture_start(struct fixture *fixture, instance_set members);
/* Waits until the members that run have finished a reconfiguration with just each other. */
void fixture_settle(struct fixture *fixture);
/* All halt before any lets go of its lock, so none recovers another. */
void fixture_crash_all(struct fixture *fixture);

/* Read or write a block on the disk, behind the members' backs and with no sealing. */
void fixture_read_block(struct fixture *fixture, block_address address, void *block);
void fixture_write_block(struct fixture *fixture, block_address address, const void *block);
/* Ruins the second half of a block, as a write that a power cut interrupted would. */
void fixture_tear_block(struct fixture *fixture, block_address address);
/* The number of faults that image_scan finds. */
uint64_t fixture_count_damage(struct fixture *fixture);

/* Runs `function` in a task of the member, and waits for it. */
void member_run(struct member *member, void (*function)(struct member *member, void *argument),
		void *argument);
int64_t member_statistic(struct member *member, enum statistic statistic);
/* Counts a view's rows in which a column, as text, is `value`. */
size_t member_count_rows(struct member *member, const char *view, const char *column,
			 const char *value);

/* Stops at once, flushing nothing, but keeps its slot lock: nobody can recover it yet. */
void member_halt(struct member *member);
/* Halts, if it has not, and lets go of the lock. */
void member_crash(struct member *member);
void member_leave(struct member *member);

/* MEMBERS(1, 3) */
#define MEMBERS(...) fixture_members((const instance_id[]){__VA_ARGS__, NO_INSTANCE})
instance_set fixture_members(const instance_id *instances);
