/*
 * Barriers, in two rounds from all to all. A link delivers in order, so after the first round this
 * instance has handled all that was sent to it. After the second, it knows the same of the others.
 */
#include "cgs/state.h"

void barrier_on_frame(struct cgs *cgs, instance_id from, const struct frame *frame)
{
	struct peer *peer = &cgs->peers[from];
	char *note = cgs->timeline.fenced_by;

	if (frame->payload.size > 0 && frame->incarnation > cgs->ended) {
		size_t size = MIN(frame->payload.size, sizeof(cgs->timeline.fenced_by) - 1);

		memcpy(note, frame->payload.data, size);
		note[size] = '\0';
	}
	latch_acquire(&cgs->latch);
	peer->barrier_incarnation = frame->incarnation;
	peer->barrier_number = frame->number;
	wake_all(&cgs->changed);
	latch_release(&cgs->latch);
}

static bool all_have_reached(const struct cgs *cgs, incarnation_t incarnation, uint64_t number)
{
	FOR_EACH_INSTANCE(member, cgs->decision.members) {
		const struct peer *peer = &cgs->peers[member];

		if (peer->barrier_incarnation != incarnation || peer->barrier_number < number)
			return false;
	}
	return true;
}

/* A spoiled incarnation has lost a message, so it passes no barrier and is about to end. */
static struct error *run_round(struct cgs *cgs, incarnation_t incarnation, struct slice note)
{
	TRY(cgs_check(cgs, incarnation));
	ASSERT(incarnation == cgs->decision.incarnation);
	uint64_t number = ++cgs->barriers;

	outbox_send(cgs, cgs->decision.members,
		    (struct frame){.kind = FRAME_BARRIER,
				   .incarnation = incarnation,
				   .number = number,
				   .payload = note});
	latch_acquire(&cgs->latch);
	while (!cgs_is_over(cgs, incarnation) &&
	       (cgs->spoiled == incarnation || !all_have_reached(cgs, incarnation, number)))
		wait_on(&cgs->changed, &cgs->latch, WAIT_CGS_BARRIER);
	latch_release(&cgs->latch);
	return cgs_check(cgs, incarnation);
}

struct error *barrier_with_note(struct cgs *cgs, incarnation_t incarnation, const char *note)
{
	TRY(run_round(cgs, incarnation, slice_of_text(note)));
	return run_round(cgs, incarnation, slice_of(NULL, 0));
}

struct error *cgs_barrier(struct cgs *cgs, incarnation_t incarnation)
{
	return barrier_with_note(cgs, incarnation, "");
}
