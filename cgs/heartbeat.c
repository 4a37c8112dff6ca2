/*
 * The two heartbeats. The watchdog's goes over every link, and finds a peer that hangs or is cut
 * off. The disk's shows the voters who is still alive. Neither waits for the other.
 */
#include <stdio.h>

#include "cgs/state.h"

/* Silence is counted in our own beats, so a stall of this process or machine accuses nobody. */
static void watch_link(struct cgs *cgs, instance_id instance)
{
	struct link *link = cgs->peers[instance].link;
	char reason[64];

	link->silent_for += beat_interval(cgs);
	if (link->silent_for <= cgs->timeout)
		return;
	if (cgs->timeline.cause[0] == '\0' && instance_set_has(cgs->decision.members, instance))
		cgs->timeline.noticed = cgs->timeout;
	snprintf(reason, sizeof(reason), "no heartbeat for %lld ms",
		 (long long)(cgs->timeout / MILLISECOND));
	cgs->peers[instance].timed_out = true;
	link_drop(link, reason);
}

static void beat_on_links(struct cgs *cgs, bool send)
{
	instance_set others = linked_instances(cgs) & ~instance_bit(cgs->self);

	FOR_EACH_INSTANCE(instance, others)
		watch_link(cgs, instance);
	if (send)
		outbox_send(cgs, others,
			    (struct frame){.kind = FRAME_HEARTBEAT, .incarnation = cgs->ended});
	if (cgs->disk_busy)
		cgs->disk_busy_for += beat_interval(cgs);
	if (cgs->disk_busy_for > PATIENCE * cgs->timeout)
		cgs_fail(cgs, error_new("58030", "the disk has not answered a heartbeat for %lld s",
					(long long)(PATIENCE * cgs->timeout / SECOND)));
}

/* It also ends the incarnation for those on other workers, since LMON may be inside a hook. */
void watchdog_run(void *argument)
{
	struct cgs *cgs = argument;
	struct wait wait = {.event = WAIT_LMON_IDLE,
			    .deadline = deadline_after(beat_interval(cgs))};
	char reason[CGS_TEXT_SIZE];
	uint64_t beats = 0;

	while (!cgs->stopping) {
		latch_acquire(&cgs->latch);
		if (!cgs->stopping && cgs->spoiled <= cgs->ended)
			wait_for(&cgs->changed, &cgs->latch, &wait);
		bool spoiled = cgs->spoiled > cgs->ended;

		text_copy(reason, sizeof(reason), cgs->spoiled_by);
		latch_release(&cgs->latch);
		if (spoiled)
			incarnation_end(cgs, "%s", reason);
		if (time_now() >= wait.deadline && !cgs->stopping) {
			beat_on_links(cgs, ++beats % 2 == 0);
			wait.deadline = deadline_after(beat_interval(cgs));
		}
	}
	cgs_halt(cgs);
}

void heartbeat_publish(struct cgs *cgs)
{
	latch_acquire(&cgs->latch);
	cgs->heartbeat_wanted = true;
	wake_all(&cgs->changed);
	latch_release(&cgs->latch);
}

static enum cgs_state present_state(const struct cgs *cgs)
{
	if (cgs->completed == 0)
		return CGS_STATE_JOINING;
	if (!cgs->stable)
		return CGS_STATE_RECONFIGURING;
	return cgs->open ? CGS_STATE_OPEN : CGS_STATE_JOINED;
}

static struct slot_heartbeat compose(struct cgs *cgs, uint64_t count)
{
	struct slot_heartbeat heartbeat = {
		.generation = cgs->record.generation,
		.count = count,
		.voting_for = cgs->stopping ? 0 : cgs->voting_for,
	};

	if (heartbeat.voting_for != 0) {
		heartbeat.linked = linked_instances(cgs);
		heartbeat.reachable = reachable_instances(cgs);
	}
	latch_acquire(&cgs->latch);
	heartbeat.completed = cgs->completed;
	heartbeat.state = present_state(cgs);
	text_copy(heartbeat.waiting_for, sizeof(heartbeat.waiting_for), cgs->waiting_for);
	latch_release(&cgs->latch);
	return heartbeat;
}

static struct error *obey_orders(struct cgs *cgs)
{
	struct slot_orders orders;

	TRY(slot_read_orders(cgs->area, cgs->self, &orders));
	if (orders.confirmed_off == cgs->record.generation)
		return error_new("57P02", "an operator has declared instance %u off", cgs->self);
	if (orders.partitioned == cgs->record.generation && !cgs->partitioned) {
		log_warning("dropping all interconnect frames, as an operator ordered");
		cgs->partitioned = true;
	}
	return NULL;
}

static struct error *beat_on_disk(struct cgs *cgs, struct slot_heartbeat *written, bool due)
{
	struct slot_heartbeat heartbeat = compose(cgs, written->count);
	bool differs = memcmp(&heartbeat, written, sizeof(heartbeat)) != 0;

	if (!differs && !due)
		return NULL;
	heartbeat.count++;
	TRY(slot_write_heartbeat(cgs->area, cgs->self, &heartbeat));
	*written = heartbeat;
	if (differs) {
		outbox_send(cgs, linked_instances(cgs) & ~instance_bit(cgs->self),
			    (struct frame){.kind = FRAME_NUDGE});
		lmon_notify(cgs);
	}
	if (!due)
		return NULL;
	return ++cgs->beats % 2 == 0 ? obey_orders(cgs) : NULL;
}

/* A leaver beats until it can close its slot, or it would be taken for dead. Under the latch. */
static bool keeps_beating(const struct cgs *cgs)
{
	return !cgs->stopping || (cgs->leaving && !cgs->closing);
}

void disk_heartbeat_run(void *argument)
{
	struct cgs *cgs = argument;
	struct wait wait = {.event = WAIT_LMON_IDLE,
			    .deadline = deadline_after(beat_interval(cgs))};
	struct slot_heartbeat written = {0};

	latch_acquire(&cgs->latch);
	while (keeps_beating(cgs)) {
		cgs->heartbeat_wanted = false;
		latch_release(&cgs->latch);
		bool due = time_now() >= wait.deadline;
		nanoseconds interval = beat_interval(cgs) * (cgs->voting_for != 0 ? 1 : 2);

		wait.deadline = MIN(due ? NO_DEADLINE : wait.deadline, deadline_after(interval));
		cgs->disk_busy = true;
		struct error *error = beat_on_disk(cgs, &written, due);

		cgs->disk_busy = false;
		cgs->disk_busy_for = 0;
		bool failed = error != NULL;

		if (failed)
			cgs_fail(cgs, error);
		latch_acquire(&cgs->latch);
		if (failed)
			break;
		while (keeps_beating(cgs) && !cgs->heartbeat_wanted &&
		       wait_for(&cgs->changed, &cgs->latch, &wait) == WAKE_SIGNALLED)
			continue;
	}
	cgs->heartbeat_runs = false;
	latch_release(&cgs->latch);
}
