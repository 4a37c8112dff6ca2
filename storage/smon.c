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
#define ON_REQUEST NO_DEADLINE
#define TURNS_PER_REPEAT 10

enum chore {
	REVIEW,
	RECOVER,
	REPEAT_ROLLBACKS,
	PUBLISH_SPACE,
	SHRINK,
	CHORE_COUNT
};

struct smon {
	struct engine *engine;
	void (*recovered)(void *context);
	void *context;
	struct task *monitor;
	struct task *reporter;
	scn_t shrink_scn;

	struct latch latch;
	struct wait_queue wake;
	unsigned requested; /* a bit for each chore */
};

static void request(struct smon *smon, enum chore chore)
{
	latch_acquire(&smon->latch);
	smon->requested |= 1U << chore;
	wake_all(&smon->wake);
	latch_release(&smon->latch);
}

static struct error *on_reconfigured(void *context, const struct cgs_reconfiguration *change)
{
	struct smon *smon = context;

	request(smon, REVIEW);
	if (change->recoverer == smon->engine->self)
		request(smon, RECOVER);
	return NULL;
}

void smon_request_review(struct smon *smon)
{
	request(smon, REVIEW);
}

struct smon *smon_create(struct engine *engine)
{
	struct smon *smon = NEW(struct smon);

	smon->engine = engine;
	latch_init(&smon->latch, LATCH_SMON);
	cgs_on_step(engine->cgs, CGS_STEP_DONE, on_reconfigured, smon);
	return smon;
}

void engine_on_recovered(struct engine *engine, void (*hook)(void *context), void *context)
{
	engine->smon->recovered = hook;
	engine->smon->context = context;
}

static struct error *review(struct smon *smon)
{
	return keeper_review(smon->engine);
}

/* Members that are just starting roll back their own dead transactions. */
static struct error *recover(struct smon *smon)
{
	struct engine *engine = smon->engine;
	struct cgs_membership membership;

	TRY(cgs_wait_stable(engine->cgs, 0, &membership));
	struct error *error = dead_transactions_sweep(engine, ~membership.members);

	if (!error)
		cgs_note_rolled_back(engine->cgs);
	if (may_go_on(error) && smon->recovered)
		smon->recovered(smon->context);
	return error;
}

static struct error *repeat_rollbacks(struct smon *smon)
{
	return keeper_finish_dead(smon->engine);
}

static struct error *publish_space(struct smon *smon)
{
	return allocator_publish_notes(smon->engine, horizon_get(smon->engine));
}

/* Shrinking lags by an interval, so that a ring is not cut back between two bursts of work. */
static struct error *shrink(struct smon *smon)
{
	struct rollback_segment *segment;
	scn_t scn = smon->shrink_scn;

	smon->shrink_scn = horizon_get_trailing(smon->engine);
	for (unsigned i = 0; (segment = rollback_segment_at(smon->engine, i)); i++)
		TRY(ring_shrink(smon->engine, &segment->ring, scn));
	return NULL;
}

static const struct {
	struct error *(*run)(struct smon *smon);
	const char *work;
	nanoseconds interval;
} chores[CHORE_COUNT] = {
	[REVIEW] = {review, "review prepared transactions", ON_REQUEST},
	[RECOVER] = {recover, "finish recovery", ON_REQUEST},
	[REPEAT_ROLLBACKS] = {repeat_rollbacks, "repeat a failed rollback", SMON_INTERVAL},
	[PUBLISH_SPACE] = {publish_space, "record free space", SMON_INTERVAL},
	[SHRINK] = {shrink, "shrink a rollback segment", SHRINK_INTERVAL},
};

struct schedule {
	nanoseconds due;
	nanoseconds pause; /* after the last try, if that failed; or 0 */
};

/* A chore that fails is repeated, ever more seldom, until it succeeds. */
static void do_chore(struct smon *smon, enum chore chore, struct schedule *schedule)
{
	struct error *error = chores[chore].run(smon);

	schedule->pause = error ? next_pause(schedule->pause) : 0;
	schedule->due = deadline_after(error ? schedule->pause : chores[chore].interval);
	if (task_pending_interrupt())
		error_free(error);
	else
		log_and_free(error, "SMON could not %s", chores[chore].work);
}

static struct wait next_tick(void)
{
	return (struct wait){.event = WAIT_SMON_TIMER,
			     .deadline = deadline_after(SMON_INTERVAL),
			     .interruptible = true};
}

static unsigned await_requests(struct smon *smon)
{
	struct wait tick = next_tick();

	latch_acquire(&smon->latch);
	if (!smon->requested)
		wait_for(&smon->wake, &smon->latch, &tick);
	unsigned requested = smon->requested;

	smon->requested = 0;
	latch_release(&smon->latch);
	return requested;
}

static void run_monitor(void *argument)
{
	struct schedule schedules[CHORE_COUNT] = {0};
	struct smon *smon = argument;

	for (enum chore chore = 0; chore < CHORE_COUNT; chore++)
		schedules[chore].due = chores[chore].interval == ON_REQUEST ? NO_DEADLINE : 0;
	while (!task_pending_interrupt()) {
		unsigned requested = await_requests(smon);

		for (enum chore chore = 0; chore < CHORE_COUNT; chore++)
			if (requested & 1U << chore || time_now() >= schedules[chore].due)
				do_chore(smon, chore, &schedules[chore]);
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
