#include "sql/dictionary/sweeper.h"

#include "common/log.h"
#include "common/statistics.h"
#include "common/task.h"
#include "sql/dictionary/dictionary.h"
#include "storage/engine.h"

#define BUSY_PAUSE SECOND

struct sweeper {
	struct dictionary *dictionary;
	struct task *task;
	nanoseconds pause; /* before the next try; 0 if the last succeeded */
	struct latch latch;
	struct wait_queue changed;
	bool wanted;
	bool stopping;
};

static bool is_named(const struct dictionary *dictionary, const struct edition *edition,
		     struct segment segment)
{
	/* Until TRUNCATE, an object's id is its segment's number, which spares the search. */
	const struct entry *entry = edition_find_id(edition, segment.object);

	if (entry && entry->object->definition &&
	    definition_has_segment(entry->object->definition, segment))
		return true;
	for (unsigned table = 0; table < DICTIONARY_TABLE_COUNT; table++) {
		if (dictionary->tables[table].segment.object == segment.object)
			return true;
	}
	FOR_EACH_STORED_OBJECT(object, edition) {
		if (definition_has_segment(object->definition, segment))
			return true;
	}
	return false;
}

static struct error *drop_orphans(struct dictionary *dictionary, struct edition **edition,
				  struct arena *arena)
{
	struct segment *segments;
	size_t count;
	size_t orphans = 0;

	TRY(dictionary_refresh(dictionary, 0, edition));
	TRY(segment_list(dictionary->engine, arena, &segments, &count));
	for (size_t i = 0; i < count; i++) {
		task_yield_if_long();
		if (!is_named(dictionary, *edition, segments[i]))
			segments[orphans++] = segments[i];
	}
	if (!orphans)
		return NULL;
	/* All at once, for corrupt blocks in several of them may hold up one rollback. */
	TRY(segments_drop(dictionary->engine, (struct segment_set){segments, orphans}));
	stat_add(STAT_SEGMENTS_SWEPT, orphans);
	for (size_t i = 0; i < orphans; i++)
		log_info("dropped segment %u, left behind by DDL that did not finish",
			 segments[i].object);
	return NULL;
}

/* Never queues for its lock: later DDL would have to wait behind it for the earlier. */
static struct error *sweep(struct dictionary *dictionary)
{
	struct edition *edition = NULL;
	struct arena arena = {0};
	struct lock_group locks;

	lock_group_init(&locks, dictionary->dlm, LOCK_GROUP_INSTANCE, 0);
	TRY(enqueue_acquire(&locks, SEGMENTS_LOCK, LOCK_EX,
			    &(struct enqueue_wait){.no_wait = true}));
	struct error *error = drop_orphans(dictionary, &edition, &arena);
	enqueue_release_all(&locks);
	edition_release(edition);
	arena_destroy(&arena);
	return error;
}

/* Returns when asked to sweep, or when it is time to try again. False means stop. */
static bool await_request(struct sweeper *sweeper)
{
	nanoseconds deadline = sweeper->pause ? deadline_after(sweeper->pause) : 0;
	const struct wait wait = {.event = WAIT_SWEEPER_IDLE, .deadline = deadline};

	latch_acquire(&sweeper->latch);
	while (!sweeper->wanted && !sweeper->stopping) {
		if (wait_for(&sweeper->changed, &sweeper->latch, &wait) == WAKE_TIMED_OUT)
			break;
	}
	sweeper->wanted = false;
	bool stopping = sweeper->stopping;
	latch_release(&sweeper->latch);
	return !stopping;
}

static void try_sweep(struct sweeper *sweeper)
{
	struct error *error = sweep(sweeper->dictionary);
	bool is_busy = error_is(error, "55P03");

	sweeper->pause = !error ? 0 : is_busy ? BUSY_PAUSE : next_pause(sweeper->pause);
	if (is_busy || task_pending_interrupt() != INTERRUPT_NONE)
		error_free(error);
	else
		log_and_free(error, "could not drop orphan segments");
}

static void run_sweeper(void *argument)
{
	struct sweeper *sweeper = argument;

	while (await_request(sweeper))
		try_sweep(sweeper);
}

static void after_recovery(void *sweeper)
{
	sweeper_wake(sweeper);
}

struct sweeper *sweeper_create(struct dictionary *dictionary)
{
	struct sweeper *sweeper = NEW(struct sweeper);

	sweeper->dictionary = dictionary;
	engine_on_recovered(dictionary->engine, after_recovery, sweeper);
	return sweeper;
}

void sweeper_start(struct sweeper *sweeper)
{
	try_sweep(sweeper);
	sweeper->task = task_spawn(
		&(struct task_options){.name = "SWEEP", .description = "drops orphan segments"},
		run_sweeper, sweeper);
}

void sweeper_wake(struct sweeper *sweeper)
{
	latch_acquire(&sweeper->latch);
	sweeper->wanted = true;
	wake_all(&sweeper->changed);
	latch_release(&sweeper->latch);
}

void sweeper_stop(struct sweeper *sweeper)
{
	if (!sweeper->task)
		return;
	latch_acquire(&sweeper->latch);
	sweeper->stopping = true;
	wake_all(&sweeper->changed);
	latch_release(&sweeper->latch);
	task_interrupt(sweeper->task, INTERRUPT_TERMINATE);
	task_join(sweeper->task);
	sweeper->task = NULL;
}

void sweeper_destroy(struct sweeper *sweeper)
{
	free(sweeper);
}
