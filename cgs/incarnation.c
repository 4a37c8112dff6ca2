/* The present incarnation: what ends it, and what the layers can ask about it. */
#include <stdio.h>

#include "cgs/state.h"

instance_id cgs_self(const struct cgs *cgs)
{
	return cgs->self;
}

incarnation_t cgs_incarnation(const struct cgs *cgs)
{
	return cgs->incarnation;
}

instance_set cgs_members(const struct cgs *cgs)
{
	return cgs->members;
}

bool cgs_is_over(const struct cgs *cgs, incarnation_t incarnation)
{
	return incarnation <= cgs->ended;
}

struct error *cgs_check(const struct cgs *cgs, incarnation_t incarnation)
{
	if (!cgs_is_over(cgs, incarnation))
		return NULL;
	if (cgs->stopping)
		return cgs_stopped_error();
	return error_new(CGS_RECONFIGURED, "incarnation %llu of the cluster has ended",
			 (unsigned long long)incarnation);
}

struct cgs_membership cgs_membership(struct cgs *cgs)
{
	latch_acquire(&cgs->latch);
	struct cgs_membership membership = {cgs->incarnation, cgs->members, cgs->stable};
	latch_release(&cgs->latch);
	return membership;
}

struct error *cgs_wait_stable(struct cgs *cgs, incarnation_t after,
			      struct cgs_membership *membership)
{
	latch_acquire(&cgs->latch);
	while (!cgs->stopping && !(cgs->stable && cgs->incarnation > after))
		wait_on(&cgs->changed, &cgs->latch, WAIT_CGS_RECONFIGURATION);
	bool stopping = cgs->stopping;

	if (membership)
		*membership = (struct cgs_membership){cgs->incarnation, cgs->members, cgs->stable};
	latch_release(&cgs->latch);
	return stopping ? cgs_stopped_error() : NULL;
}

/* The caller may hold latches that the end callbacks take, so the watchdog does the ending. */
void cgs_request_reconfiguration(struct cgs *cgs, incarnation_t incarnation, const char *reason)
{
	latch_acquire(&cgs->latch);
	if (incarnation == cgs->incarnation && incarnation > MAX(cgs->ended, cgs->spoiled)) {
		cgs->spoiled = incarnation;
		cgs->delivering = 0;
		cgs->stable = false;
		text_copy(cgs->spoiled_by, sizeof(cgs->spoiled_by), reason);
		wake_all(&cgs->changed);
	}
	latch_release(&cgs->latch);
}

void cgs_waiting_for(struct cgs *cgs, char *text, size_t size)
{
	latch_acquire(&cgs->latch);
	text_copy(text, size, cgs->waiting_for);
	latch_release(&cgs->latch);
}

instance_set linked_instances(const struct cgs *cgs)
{
	instance_set linked = instance_bit(cgs->self);

	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++) {
		if (cgs->peers[instance].link)
			linked |= instance_bit(instance);
	}
	return linked;
}

instance_set reachable_instances(const struct cgs *cgs)
{
	instance_set linked = linked_instances(cgs);

	return (cgs->monitor->operations->reachable(cgs->monitor, linked) & linked) |
	       instance_bit(cgs->self);
}

void incarnation_end(struct cgs *cgs, const char *format, ...)
{
	incarnation_t ending = cgs->decision.incarnation;
	char cause[CGS_TEXT_SIZE];
	va_list arguments;

	if (cgs_is_over(cgs, ending))
		return;
	va_start(arguments, format);
	vsnprintf(cause, sizeof(cause), format, arguments);
	va_end(arguments);
	log_info("incarnation %llu ends: %s", (unsigned long long)ending, cause);
	if (cgs->timeline.cause[0] == '\0')
		text_copy(cgs->timeline.cause, sizeof(cgs->timeline.cause), cause);

	latch_acquire(&cgs->latch);
	cgs->ended = ending;
	cgs->delivering = 0;
	cgs->stable = false;
	cgs->events++;
	wake_all(&cgs->changed);
	latch_release(&cgs->latch);

	outbox_send(cgs, linked_instances(cgs) & ~instance_bit(cgs->self),
		    (struct frame){.kind = FRAME_HEARTBEAT,
				   .incarnation = ending,
				   .number = (uint64_t)cgs->timeline.noticed,
				   .payload = slice_of_text(cause)});
	calls_abandon(cgs);
	outbox_wake_senders(cgs);
	if (ending != cgs->incarnation)
		return;
	for (size_t index = 0; index < MOST_HOOKS && cgs->on_end[index].callback; index++)
		cgs->on_end[index].callback(cgs->on_end[index].context, ending);
}

void incarnation_review(struct cgs *cgs)
{
	const struct decision *decision = &cgs->decision;

	if (cgs->halted || !cgs->monitor)
		return;
	instance_set reachable = reachable_instances(cgs);

	FOR_EACH_INSTANCE(member, decision->members & ~instance_bit(cgs->self)) {
		const struct peer *peer = &cgs->peers[member];

		if (!peer->link || peer->link->generation != decision->generations[member])
			incarnation_end(cgs, "there is no connection to instance %u", member);
		else if (!instance_set_has(reachable, member))
			incarnation_end(cgs, "the node monitor lost instance %u", member);
		else if (peer->ended >= decision->incarnation)
			incarnation_end(cgs, "instance %u ended it", member);
	}
	if (cgs->voting_for != 0)
		heartbeat_publish(cgs);
	lmon_notify(cgs);
}

/* The first heartbeat after an end says why, and after how long a silence. */
void incarnation_on_heartbeat(struct cgs *cgs, instance_id from, const struct frame *frame)
{
	struct peer *peer = &cgs->peers[from];
	incarnation_t present = cgs->decision.incarnation;

	if (frame->incarnation <= peer->ended)
		return;
	peer->ended = frame->incarnation;
	if (frame->incarnation == present && frame->payload.size > 0 &&
	    !cgs_is_over(cgs, present)) {
		if (cgs->timeline.cause[0] == '\0')
			cgs->timeline.noticed = (nanoseconds)MIN(frame->number, INT64_MAX);
		incarnation_end(cgs, "%.*s", (int)MIN(frame->payload.size, CGS_TEXT_SIZE),
				(const char *)frame->payload.data);
	}
	incarnation_review(cgs);
}

/* A join never abandons a reconfiguration. The joiner asks again. */
void incarnation_on_join(struct cgs *cgs, instance_id from, const struct frame *frame)
{
	struct cgs_membership membership = cgs_membership(cgs);

	if (membership.stable && frame->incarnation == membership.incarnation &&
	    instance_set_has(reachable_instances(cgs) & ~membership.members, from))
		incarnation_end(cgs, "instance %u asks to join", from);
}
