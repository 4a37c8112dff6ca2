/*
 * Cluster-wide checkpoints. Any member whose own thread needs one runs it, in three calls to all:
 *
 *   BEGIN     Each notes its position in its thread, and logs an image with every change for now.
 *             The replies carry the clocks, so the initiator's is then past every position.
 *   WRITE     That is the checkpoint's SCN. From now a change logs an image if its block is no
 *             newer. Each writes its older changes, and syncs.
 *   COMPLETE  Each records the SCN and its position, and may use the redo before it again.
 *
 * So the first change to a block after the SCN is an image, and lies after its thread's position.
 */
#include <inttypes.h>

#include "cachefusion/state.h"
#include "common/log.h"
#include "common/statistics.h"
#include "fusion.pb-c.h"
#include "storage/backup/archiver.h"
#include "storage/redo/thread.h"

#define TICK SECOND
#define RECOVERY_PAUSE (20 * MILLISECOND)
/* A member cannot see the others run short of redo, so these bound how long it holds them up. */
#define LONGEST_SPREAD (2 * SECOND)
#define LONGEST_PAUSE (20 * MILLISECOND)

/* ---- Every member ---- */

struct pace {
	struct cachefusion *fusion;
	nanoseconds start, length;
};

/* The writes are spread over a quarter of the time since the last checkpoint. */
static struct pace plan_writes(struct cachefusion *fusion)
{
	nanoseconds now = time_now();
	nanoseconds previous = atomic_exchange(&fusion->checkpoints.last_write, now);

	return (struct pace){fusion, now, MIN((MAX(now, previous) - previous) / 4, LONGEST_SPREAD)};
}

static void keep_pace(void *context, size_t done, size_t total)
{
	const struct pace *pace = context;
	struct cachefusion *fusion = pace->fusion;
	nanoseconds due = pace->start + pace->length * (nanoseconds)done / (nanoseconds)total;
	struct wait pause = {.event = WAIT_CHECKPOINT_PAUSE,
			     .deadline = MIN(due, deadline_after(LONGEST_PAUSE))};

	if (due > time_now() && !redo_is_short_of_room(fusion->blocks->redo) &&
	    !atomic_load(&fusion->stopping))
		wait_sleep(&pause);
}

static struct error *write_older_changes(struct cachefusion *fusion, scn_t scn, bool hurry)
{
	struct blocks *blocks = fusion->blocks;
	struct pace pace = plan_writes(fusion);

	redo_flush(blocks->redo, scn);
	cache_write_up_to(blocks->cache, scn, hurry ? NULL : keep_pace, &pace);
	/* This covers the writes for pings too. After a failure, nobody knows what was lost. */
	struct error *error = image_sync(blocks->image);

	if (error)
		fatal("could not sync the image: %s", error->message);
	if (hurry)
		archiver_flush(blocks->archiver);
	return NULL;
}

/* Under the mutex that the freeze takes: recovery reads control records that stand still. */
static struct error *change_state(struct cachefusion *fusion, const struct cgs_message *message,
				  const Fusion__CheckpointRequest *request)
{
	uint64_t *position = &fusion->checkpoints.positions[message->from];
	struct redo *redo = fusion->blocks->redo;

	TRY(cgs_check(fusion->cgs, message->incarnation));
	switch (request->step) {
	case FUSION__CHECKPOINT_REQUEST__STEP__BEGIN:
		*position = redo_checkpoint_begin(redo, message->from);
		return NULL;
	case FUSION__CHECKPOINT_REQUEST__STEP__WRITE:
		redo_checkpoint_fix(redo, message->from, request->scn);
		return NULL;
	case FUSION__CHECKPOINT_REQUEST__STEP__COMPLETE:
		stat_add(STAT_CHECKPOINTS, 1);
		return redo_checkpoint_complete(redo, request->scn, *position);
	default:
		return malformed_message("checkpoint request", message->from);
	}
}

static struct error *on_request(void *context, const struct cgs_message *message,
				struct bytes *reply)
{
	struct cachefusion *fusion = context;
	Fusion__CheckpointRequest *request = fusion__checkpoint_request__unpack(
		NULL, message->payload.size, message->payload.data);

	if (!request)
		return malformed_message("checkpoint request", message->from);
	mutex_lock(&fusion->checkpoints.steps, WAIT_CONTROL_WRITE);
	struct error *error = change_state(fusion, message, request);

	mutex_unlock(&fusion->checkpoints.steps);
	if (!error && request->step == FUSION__CHECKPOINT_REQUEST__STEP__WRITE)
		error = write_older_changes(fusion, request->scn, request->hurry);
	fusion__checkpoint_request__free_unpacked(request, NULL);
	return error;
}

static struct error *on_freeze(void *context, const struct cgs_reconfiguration *reconfiguration)
{
	struct cachefusion *fusion = context;

	mutex_lock(&fusion->checkpoints.steps, WAIT_CONTROL_WRITE);
	redo_checkpoint_abandon(fusion->blocks->redo);
	mutex_unlock(&fusion->checkpoints.steps);
	return NULL;
}

/* Until now a checkpoint would have passed over changes that only dead threads held. */
static struct error *on_recovered(void *context, const struct cgs_reconfiguration *reconfiguration)
{
	struct cachefusion *fusion = context;

	atomic_store(&fusion->checkpoints.allowed, reconfiguration->incarnation);
	return NULL;
}

/* ---- The initiator ---- */

static struct error *call_all(struct cachefusion *fusion, struct cgs_membership cluster,
			      const Fusion__CheckpointRequest *request)
{
	struct bytes packed = {0};

	message_pack(&request->base, &packed);
	struct error *error = cgs_call_each(fusion->cgs, cluster.members, cluster.incarnation,
					    CGS_SERVICE_CHECKPOINT, bytes_slice(&packed), NULL);

	bytes_destroy(&packed);
	return error;
}

static struct error *run_steps(struct cachefusion *fusion, struct cgs_membership cluster,
			       bool hurry)
{
	Fusion__CheckpointRequest request = FUSION__CHECKPOINT_REQUEST__INIT;

	if (cluster.incarnation == 0 ||
	    cluster.incarnation != atomic_load(&fusion->checkpoints.allowed))
		return error_new(CGS_RECONFIGURED, "the cluster is reconfiguring");
	request.step = FUSION__CHECKPOINT_REQUEST__STEP__BEGIN;
	TRY(call_all(fusion, cluster, &request));
	request.step = FUSION__CHECKPOINT_REQUEST__STEP__WRITE;
	request.scn = scn_current();
	request.hurry = hurry || redo_is_short_of_room(fusion->blocks->redo);
	TRY(call_all(fusion, cluster, &request));
	request.step = FUSION__CHECKPOINT_REQUEST__STEP__COMPLETE;
	return call_all(fusion, cluster, &request);
}

static struct error *run(struct cachefusion *fusion, bool hurry)
{
	mutex_lock(&fusion->checkpoints.running, WAIT_CHECKPOINT);
	struct error *error = run_steps(fusion, cgs_membership(fusion->cgs), hurry);

	mutex_unlock(&fusion->checkpoints.running);
	return error;
}

/* A member is stopping or gone, so a reconfiguration is under way or about to be. */
static bool was_overtaken(const struct error *error)
{
	return error_is(error, CGS_RECONFIGURED) || error_is(error, "57P01");
}

struct error *checkpoint_now(void *context)
{
	struct cachefusion *fusion = context;
	struct cgs_membership cluster = {0};

	for (;;) {
		TRY(cgs_wait_stable(fusion->cgs, cluster.incarnation, &cluster));
		struct error *error = run(fusion, true);

		if (!was_overtaken(error))
			return error;
		error_free(error);
	}
}

static void ckpt_main(void *argument)
{
	struct cachefusion *fusion = argument;

	while (!atomic_load(&fusion->stopping)) {
		struct redo *redo = fusion->blocks->redo;
		struct wait pause = {.event = WAIT_DAEMON_IDLE};

		if (redo_await_checkpoint_due(redo, deadline_after(TICK))) {
			struct error *error = run(fusion, false);

			if (!error)
				continue;
			if (!was_overtaken(error))
				fatal("checkpoint failed: %s", error->message);
			error_free(error);
		} else {
			/* Gets the SCNs acknowledged that no commit here has announced. */
			broadcast_announce(fusion);
		}
		pause.deadline = deadline_after(RECOVERY_PAUSE);
		pause.interruptible = true;
		wait_sleep(&pause);
	}
}

void checkpoint_init(struct cachefusion *fusion)
{
	fusion->checkpoints.last_write = time_now();
	cgs_on_call(fusion->cgs, CGS_SERVICE_CHECKPOINT, on_request, fusion);
	cgs_on_step(fusion->cgs, CGS_STEP_FREEZE, on_freeze, fusion);
	cgs_on_step(fusion->cgs, CGS_STEP_ADOPT, on_recovered, fusion);
}

void checkpoint_start(struct cachefusion *fusion)
{
	struct task_options options = {.name = "CKPT", .description = "Checkpoint"};

	fusion->checkpoints.ckpt = task_spawn(&options, ckpt_main, fusion);
}

void checkpoint_stop(struct cachefusion *fusion)
{
	if (fusion->checkpoints.ckpt)
		task_interrupt(fusion->checkpoints.ckpt, INTERRUPT_TERMINATE);
}
