/* What becomes of a frame that arrives, and the one-way messages. */
#include "cgs/state.h"

#define MOST_HELD CGS_CALL_MAX

struct held_frame {
	struct list link;
	instance_id from;
	struct frame frame;
	uint8_t payload[];
};

static instance_set addressees(const struct cgs *cgs, instance_set to, incarnation_t incarnation)
{
	bool current = incarnation == cgs->incarnation && !cgs_is_over(cgs, incarnation);

	return current ? to & cgs->members : 0;
}

static struct frame message_frame(incarnation_t incarnation, enum cgs_channel channel,
				  struct slice payload)
{
	return (struct frame){.kind = FRAME_MESSAGE,
			      .topic = channel,
			      .incarnation = incarnation,
			      .payload = payload};
}

void cgs_multicast(struct cgs *cgs, instance_set to, incarnation_t incarnation,
		   enum cgs_channel channel, struct slice payload)
{
	outbox_send(cgs, addressees(cgs, to, incarnation),
		    message_frame(incarnation, channel, payload));
}

void cgs_multicast_along(struct cgs *cgs, instance_set to, incarnation_t incarnation,
			 enum cgs_channel channel, struct slice payload)
{
	outbox_queue(cgs, addressees(cgs, to, incarnation),
		     message_frame(incarnation, channel, payload));
}

void cgs_send(struct cgs *cgs, instance_id to, incarnation_t incarnation, enum cgs_channel channel,
	      struct slice payload)
{
	cgs_multicast(cgs, instance_bit(to), incarnation, channel, payload);
}

static struct error *deliver(struct cgs *cgs, instance_id from, const struct frame *frame)
{
	const struct cgs_message message = {from, frame->incarnation, frame->payload};

	if (!instance_set_has(cgs->members, from))
		return error_new("08P01", "it sent a frame of an incarnation that it is not in");
	if (frame->kind == FRAME_REQUEST)
		return calls_on_request(cgs, from, frame);
	if (frame->kind != FRAME_MESSAGE)
		return calls_on_reply(cgs, from, frame);
	if (frame->topic >= CGS_CHANNEL_COUNT || !cgs->channels[frame->topic].handler)
		return error_new("08P01", "it sent a message on the unknown channel %u",
				 frame->topic);
	cgs->channels[frame->topic].handler(cgs->channels[frame->topic].context, &message);
	return NULL;
}

static struct error *hold(struct cgs *cgs, instance_id from, const struct frame *frame)
{
	size_t size = sizeof(struct held_frame) + frame->payload.size;

	if (cgs->held_size + size > MOST_HELD)
		return error_new("08P01", "it sent too much ahead of this instance");
	struct held_frame *held = xmalloc(size);

	held->from = from;
	held->frame = *frame;
	held->frame.payload.data = held->payload;
	memcpy(held->payload, frame->payload.data, frame->payload.size);
	list_push_back(&cgs->held, &held->link);
	cgs->held_size += size;
	return NULL;
}

static void forget(struct cgs *cgs, struct held_frame *held)
{
	cgs->held_size -= sizeof(*held) + held->frame.payload.size;
	list_remove(&held->link);
	free(held);
}

/* Invariant 9 of docs/architecture.md: traffic of an incarnation that is over is dropped. */
static struct error *route_traffic(struct cgs *cgs, instance_id from, const struct frame *frame)
{
	if (cgs_is_over(cgs, frame->incarnation))
		return NULL;
	if (LIKELY(frame->incarnation == cgs->delivering))
		return deliver(cgs, from, frame);
	return hold(cgs, from, frame);
}

struct error *frame_dispatch(struct cgs *cgs, instance_id from, const struct frame *frame)
{
	scn_observe(frame->scn);
	switch (frame->kind) {
	case FRAME_MESSAGE:
	case FRAME_REQUEST:
	case FRAME_REPLY:
	case FRAME_FAILURE:
		return route_traffic(cgs, from, frame);
	case FRAME_HEARTBEAT:
		incarnation_on_heartbeat(cgs, from, frame);
		return NULL;
	case FRAME_NUDGE:
		lmon_notify(cgs);
		return NULL;
	case FRAME_JOIN:
		incarnation_on_join(cgs, from, frame);
		return NULL;
	case FRAME_BARRIER:
		barrier_on_frame(cgs, from, frame);
		return NULL;
	default:
		return error_new("08P01", "it sent a frame of the unknown kind %u", frame->kind);
	}
}

static void spoil(struct cgs *cgs, incarnation_t incarnation, struct error *error)
{
	if (error)
		cgs_request_reconfiguration(cgs, incarnation, error->message);
	error_free(error);
}

void messages_open(struct cgs *cgs)
{
	incarnation_t incarnation = cgs->incarnation;

	latch_acquire(&cgs->latch);
	if (!cgs_is_over(cgs, incarnation) && cgs->spoiled != incarnation)
		cgs->delivering = incarnation;
	latch_release(&cgs->latch);
	LIST_FOR_EACH_SAFE(held, &cgs->held, struct held_frame, link) {
		if (held->frame.incarnation > incarnation)
			continue;
		if (held->frame.incarnation == cgs->delivering)
			spoil(cgs, incarnation, deliver(cgs, held->from, &held->frame));
		forget(cgs, held);
	}
}

void messages_discard(struct cgs *cgs)
{
	LIST_FOR_EACH_SAFE(held, &cgs->held, struct held_frame, link)
		forget(cgs, held);
}

/* Frames to this instance take the same path as a peer's, less the socket. */
void loopback_run(void *argument)
{
	struct cgs *cgs = argument;
	struct latch *latch = &cgs->peers[cgs->self].latch;
	struct bytes batch = {0};

	while (!cgs->halted) {
		struct bytes spare = batch;

		spare.size = 0;
		latch_acquire(latch);
		if (cgs->loopback.size == 0)
			wait_on(&cgs->loopback_filled, latch, WAIT_INTERCONNECT_IDLE);
		batch = cgs->loopback;
		cgs->loopback = spare;
		latch_release(latch);
		for (size_t used = 0; used < batch.size;) {
			struct frame frame = frame_decode(batch.data + used);

			spoil(cgs, frame.incarnation, frame_dispatch(cgs, cgs->self, &frame));
			used += FRAME_HEADER_SIZE + frame.payload.size;
		}
		task_yield_if_long();
	}
	bytes_destroy(&batch);
}
