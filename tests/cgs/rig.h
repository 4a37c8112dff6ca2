/* Several instances of cgs in one process, each with its own runtime, on one temporary image. */
#pragma once

#include <stdatomic.h>

#include "cgs/voting.h"
#include "tests/support/support.h"

#define RIG_SIZE 6
#define VOTING_OFFSET 8192

struct node {
	struct rig *rig;
	instance_id id;
	struct runtime *runtime; /* NULL while it is down */
	struct file *image;
	struct cgs *cgs;
	struct task *starter;
	struct error *start_error;

	/* A test sets these before it starts the node. */
	struct parameters parameters;
	char *lock_path;		/* NULL for the image */
	void (*prepare)(struct node *); /* runs in a task, before cgs_start */
	void *state;

	/* The hook of this step waits until its incarnation ends, once. FREEZE for none. */
	_Atomic enum cgs_step stall_in;
	atomic_bool stalled;
	_Atomic incarnation_t completed;
	atomic_uint freezes;
	atomic_bool failed;
	char failure[CGS_TEXT_SIZE];
	char cell[CGS_TEXT_SIZE];

	struct latch latch;
	struct cgs_reconfiguration last; /* the newest that it completed */
};

struct rig {
	char *folder;
	char *image_path;
	struct runtime *observer;
	struct cgs_status status;
	struct node nodes[RIG_SIZE + 1];
};

/* All of these are for the main thread. A wait that lasts half a minute fails the test. */
struct rig *rig_create(void);
/* Crashes the nodes that still run. */
void rig_destroy(struct rig *rig);
void rig_set(struct rig *rig, const char *parameter, const char *value);

/* Begins cgs_start. node_started waits for its result, and takes a node down that failed. */
void node_launch(struct node *node);
MUST_USE struct error *node_started(struct node *node);
/* Starts a set at one moment, and waits until all have started. */
void rig_start(struct rig *rig, instance_set nodes);

/* Stops talking, but keeps the slot lock. */
void node_halt(struct node *node);
void node_crash(struct node *node);
void node_leave(struct node *node);

/* Waits until all of a set are stable with just those members, and returns how that came about. */
struct cgs_reconfiguration rig_settle(struct rig *rig, instance_set members);

/* Valid until the next call. */
const struct cgs_status *rig_status(struct rig *rig, const char *lock_path);
MUST_USE struct error *rig_confirm(struct rig *rig, const char *lock_path, instance_id instance);
void rig_partition(struct rig *rig, instance_id instance);
/* Waits until the node says that it waits for something with that text in it. */
void node_await_waiting(struct node *node, const char *text);
/* One column of a view's last row, as text; "null" for a null. Valid until the next call. */
const char *node_view(struct node *node, const char *view, const char *column);

/* SET(1, 3) */
#define SET(...) set_of((const instance_id[]){__VA_ARGS__, NO_INSTANCE})
instance_set set_of(const instance_id *instances);

void pause_or_fail(unsigned *pauses, const char *condition, const char *file, int line);
#define WAIT_UNTIL(condition)                                                                      \
	for (unsigned pauses = 0; !(condition);)                                                   \
	pause_or_fail(&pauses, #condition, __FILE__, __LINE__)
