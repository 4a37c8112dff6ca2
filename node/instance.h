/*
 * One instance: all layers, put together on the current task's runtime. A process can hold any
 * number of them, each on a runtime and an env of its own.
 *
 *	instance_create; instance_start; ...; instance_stop or instance_abort; instance_destroy
 *
 * Every call is made from a task of that runtime, and may wait. The parameters `image` and
 * `lock_file` say where the database is.
 */
#pragma once

#include "node/protocol/connection.h"

struct instance_options {
	/* Admits clients. Without it, sessions are opened through sql/sql.h on `sql`. */
	bool listens;
	/* As in cgs_options: the instance was evicted or has failed, and must end at once. */
	void (*on_fatal)(void *context, const struct error *reason);
	void *context;
};

/* Read its fields freely. */
struct instance {
	struct image *image;
	struct cgs *cgs;
	struct dlm *dlm;
	struct blocks *blocks;
	struct cachefusion *fusion;
	struct engine *engine;
	struct sql *sql;

	struct service service;
	struct listener *listener; /* NULL unless it listens */
	struct listener *http;	   /* NULL without `http_port` */

	int64_t startup_time;
	_Atomic bool joined;
	bool stopped;
};

/* Makes an empty image. Without `overwrite`, one that holds anything is refused. */
MUST_USE struct error *instance_format_image(bool overwrite);

/* Opens the image, allocates the SGA and binds the ports. It writes nothing and joins nobody. */
MUST_USE struct error *instance_create(const struct instance_options *options,
				       struct instance **created);

/*
 * Joins the cluster or starts it, recovers what needs that, and opens. It waits for as long as the
 * cluster does; cgs_stop() from another task ends the wait. Stop the instance after an error too.
 */
MUST_USE struct error *instance_start(struct instance *instance);

/*
 * Ends the connections, writes the cache and leaves, so that nothing needs recovery. If that fails,
 * or waits too long for a fence, or the instance never joined, it aborts. Close the sessions that
 * you opened yourself first.
 */
MUST_USE struct error *instance_stop(struct instance *instance);
/* Stops and writes nothing more. The others see a death, and recover once it is destroyed. */
void instance_abort(struct instance *instance);

/* Aborts it first, unless it has stopped. */
void instance_destroy(struct instance *instance);
