#include "storage/smon.h"

#include "cgs/cgs.h"
#include "common/log.h"
#include "common/task.h"
#include "storage/space/allocator.h"
#include "storage/transaction/dead.h"
#include "storage/transaction/horizon.h"
#include "storage/transaction/keeper.h"
#include "storage/transaction/reports.h"

#define SMON_INTERVAL (200 * MILLISECOND)
#define SHRINK_INTERVAL (2 * SECOND)
#define TURNS_PER_REPEAT 10

struct smon {
	struct engine *engine;
	struct error *(*recovered)(void *context);
	void *context;
	struct task *monitor;
	struct task *reporter;
	nanoseconds next_shrink;
	scn_t shrink_scn;

	struct latch latch;
	struct wait_queue wake;
	bool must_review;
	bool is_recoverer; /* of any reconfiguration since SMON last looked */
};

static struct error *on_reconfigured(void *context, const struct cgs_reconfiguration *change)
{
	struct smon *smon = context;

	latch_acquire(&smon->latch);
	smon->must_review = true;
	smon->is_recoverer |= change->recoverer == smon->engine->self;
	wake_all(&smon->wake);
	latch_release(&smon->latch);
	return NULL;
}

void smon_request_review(struct smon *smon)
{
	latch_acquire(&smon->latch);
	smon->must_review = true;
	wake_all(&smon->wake);
	latch_release(&smon->latch);
}

struct smon *smon_create(struct engine *engine)
{
	struct smon *smon = NEW(struct smon);

	smon->engine = engine;
	latch_init(&smon->latch, LATCH_SMON);
	cgs_on_step(engine->cgs, CGS_STEP_DONE, on_reconfigured, smon);
	return smon;
}

void engine_on_recovered(struct engine *engine, struct error *(*hook)(void *context), void *context)
{
	engine->smon->recovered = hook;
	engine->smon->context = context;
}

/* Members that are just starting roll back their own dead transactions. */
static struct error *recover(struct smon *smon)
{
	struct engine *engine = smon->engine;
	struct cgs_membership membership;

	TRY(cgs_wait_stable(engine->cgs, 0, &membership));
	TRY(dead_transactions_sweep(engine, ~membership.members));
	cgs_note_rolled_back(engine->cgs);
	return smon->recovered ? smon->recovered(smon->context) : NULL;
}

static void report_failure(struct error *error, const char *work)
{
	if (task_pending_interrupt())
		error_free(error);
	else
		log_and_free(error, "SMON could not %s", work);
}

/* Shrinking lags by an interval, so that a ring is not cut back between two bursts of work. */
static struct error *tend_rollback_segments(struct smon *smon)
{
	struct rollback_segment *segment;
	scn_t scn = smon->shrink_scn;

	if (time_now() < smon->next_shrink)
		return NULL;
	smon->next_shrink = deadline_after(SHRINK_INTERVAL);
	smon->shrink_scn = horizon_get_trailing(smon->engine);
	report_failure(keeper_finish_dead(smon->engine), "repeat a failed rollback");
	for (unsigned i = 0; (segment = rollback_segment_at(smon->engine, i)); i++)
		TRY(ring_shrink(smon->engine, &segment->ring, scn));
	return NULL;
}

static struct wait next_tick(void)
{
	return (struct wait){.event = WAIT_SMON_TIMER,
			     .deadline = deadline_after(SMON_INTERVAL),
			     .interruptible = true};
}

static void run_monitor(void *argument)
{
	struct smon *smon = argument;
	bool is_review_owed = false; /* a finished transaction may still have its locks */

	while (!task_pending_interrupt()) {
		struct wait tick = next_tick();

		latch_acquire(&smon->latch);
		if (!smon->must_review)
			wait_for(&smon->wake, &smon->latch, &tick);
		bool must_review = smon->must_review;
		bool is_recoverer = smon->is_recoverer;

		smon->must_review = smon->is_recoverer = false;
		latch_release(&smon->latch);
		if (must_review || is_review_owed) {
			struct error *error = keeper_review(smon->engine);

			is_review_owed = error != NULL;
			report_failure(error, "review prepared transactions");
		}
		if (is_recoverer)
			report_failure(recover(smon), "finish recovery");
		report_failure(allocator_publish_notes(smon->engine, horizon_get(smon->engine)),
			       "record free space");
		report_failure(tend_rollback_segments(smon), "shrink a rollback segment");
	}
}

/* What has not changed is repeated more seldom, so that an idle cluster stays quiet. */
static void run_reporter(void *argument)
{
	struct oldest reported;

	for (unsigned turn = 0; !task_pending_interrupt(); turn++) {
		struct wait tick = next_tick();

		if (turn % TURNS_PER_REPEAT == 0)
			reported = (struct oldest){SCN_INFINITE, SCN_INFINITE};
		report_oldest_if_changed(argument, &reported);
		wait_sleep(&tick);
	}
}

void smon_start(struct smon *smon)
{
	smon->monitor = task_spawn(&(struct task_options){.name = "SMON",
							  .description = "system monitor",
							  .stack_size = 2 * MIB},
				   run_monitor, smon);
	smon->reporter = task_spawn(
		&(struct task_options){.name = "HRZN", .description = "snapshot horizon reporter"},
		run_reporter, smon->engine);
}

bool smon_stop(struct smon *smon)
{
	if (!smon->monitor)
		return false;
	task_interrupt(smon->monitor, INTERRUPT_TERMINATE);
	task_interrupt(smon->reporter, INTERRUPT_TERMINATE);
	task_join(smon->monitor);
	task_join(smon->reporter);
	smon->monitor = smon->reporter = NULL;
	return true;
}

void smon_destroy(struct smon *smon)
{
	ASSERT(!smon->monitor);
	free(smon);
}
