/* How LMON waits in any of its steps: it pauses, says what for, and reads the slots again. */
#include "cgs/state.h"

#define SHORTEST_PAUSE MILLISECOND
#define LONGEST_PAUSE (100 * MILLISECOND)
/* A wait that is shorter is part of any reconfiguration, and not worth a line or a disk write. */
#define NOTABLE_WAIT (200 * MILLISECOND)

void lmon_notify(struct cgs *cgs)
{
	latch_acquire(&cgs->latch);
	cgs->events++;
	wake_all(&cgs->changed);
	latch_release(&cgs->latch);
}

struct error *lmon_pause(struct cgs *cgs, nanoseconds since, enum wait_event event)
{
	nanoseconds now = time_now();
	nanoseconds span = MIN(SHORTEST_PAUSE + (now - since) / 4, LONGEST_PAUSE);
	const struct wait wait = {.event = event, .deadline = now + span};

	latch_acquire(&cgs->latch);
	while (!cgs->stopping && cgs->events == cgs->events_seen &&
	       wait_for(&cgs->changed, &cgs->latch, &wait) == WAKE_SIGNALLED)
		continue;
	cgs->events_seen = cgs->events;
	latch_release(&cgs->latch);
	return cgs->stopping ? cgs_stopped_error() : NULL;
}

void lmon_waits_for(struct cgs *cgs, const char *text)
{
	char kept[CGS_TEXT_SIZE];

	text_copy(kept, sizeof(kept), text ? text : "");
	if (strcmp(cgs->obstacle, kept) != 0) {
		text_copy(cgs->obstacle, sizeof(cgs->obstacle), kept);
		cgs->obstacle_since = time_now();
	}
	if (text && time_now() - cgs->obstacle_since < NOTABLE_WAIT)
		return;
	latch_acquire(&cgs->latch);
	bool differs = strcmp(cgs->waiting_for, kept) != 0;

	text_copy(cgs->waiting_for, sizeof(cgs->waiting_for), kept);
	latch_release(&cgs->latch);
	if (!differs)
		return;
	if (text)
		log_warning("waiting for %s", text);
	heartbeat_publish(cgs);
}

/*
 * Stillness is measured in this instance's own disk heartbeats. So a disk or a machine that stalls
 * for everyone makes nobody look dead.
 */
struct error *lmon_read_slots(struct cgs *cgs)
{
	bool has_beaten = cgs->beats != cgs->beats_counted;

	cgs->beats_counted = cgs->beats;
	TRY(has_beaten ? census_read(cgs->census, beat_interval(cgs))
		       : census_refresh(cgs->census, linked_instances(cgs)));
	if (cgs->census->slots[cgs->self].record.generation != cgs->record.generation)
		return error_new("55000", "another process has taken the slot of instance %u",
				 cgs->self);
	return NULL;
}
