/*
 * Sending. A frame is appended to its link's queue, and the same worker writes the queue to the
 * socket at the end of its turn: one system call for a batch, and no hop to another thread. The
 * write is made with no latch held. Only when the socket is full does the link's own task take
 * over.
 */
#include "cgs/state.h"

/* A long call adds no chunk while this much is queued, so lock traffic is never far behind. */
#define ROOM (256 * KIB)

/*
 * With the peer's latch held, and `writing` set by the caller. Returns false if the socket is full.
 */
static bool write_queued(struct peer *peer, struct link *link)
{
	while (!link->dropped && (link->sent < link->sending.size || link->queued.size > 0)) {
		size_t written = 0;

		if (link->sent == link->sending.size) {
			struct bytes spare = link->sending;

			spare.size = 0;
			link->sending = link->queued;
			link->queued = spare;
			link->sent = 0;
			wake_all(&peer->drained);
		}
		size_t left = link->sending.size - link->sent;

		latch_release(&peer->latch);
		struct error *error = socket_try_write(
			link->socket, link->sending.data + link->sent, left, &written);

		stat_add(STAT_INTERCONNECT_WRITES, 1);
		stat_add(STAT_INTERCONNECT_BYTES_SENT, (int64_t)written);
		/* The reader then sees the end of the stream, and drops the link. */
		if (error) {
			error_free(error);
			socket_shutdown(link->socket);
			written = left;
		}
		latch_acquire(&peer->latch);
		link->sent += written;
		if (written < left)
			return false;
	}
	return true;
}

static void flush_peer(struct peer *peer)
{
	latch_acquire(&peer->latch);
	struct link *link = peer->link;

	/* If another is writing, it takes our frames along. */
	if (link && !link->writing) {
		link->writing = true;
		link->congested = !write_queued(peer, link);
		link->writing = link->congested;
		if (link->congested || link->dropped)
			wake_all(&link->writer);
	}
	latch_release(&peer->latch);
}

/* Ends when the link is dropped and no worker writes to it any more. */
void outbox_writer_run(void *argument)
{
	struct link *link = argument;
	struct peer *peer = &link->cgs->peers[link->peer];
	const struct wait wait = {.event = WAIT_INTERCONNECT_SEND, .p1 = link->peer};

	latch_acquire(&peer->latch);
	while (!link->dropped || link->writing) {
		if (!link->congested) {
			wait_on(&link->writer, &peer->latch, WAIT_INTERCONNECT_IDLE);
			continue;
		}
		if (!link->dropped) {
			latch_release(&peer->latch);
			/* Whatever went wrong, the next write meets it too. */
			error_free(socket_wait_writable(link->socket, &wait));
			latch_acquire(&peer->latch);
		}
		link->congested = !write_queued(peer, link);
		link->writing = link->congested;
	}
	latch_release(&peer->latch);
}

static void flush_turn(struct cgs *cgs, struct turn *turn)
{
	instance_set unflushed = turn->unflushed;

	turn->unflushed = 0;
	FOR_EACH_INSTANCE(instance, unflushed)
		flush_peer(&cgs->peers[instance]);
}

static void end_turn(struct deferred *deferred)
{
	struct turn *turn = CONTAINER_OF(deferred, struct turn, deferred);

	turn->queued = false;
	flush_turn(turn->cgs, turn);
	cgs_release(turn->cgs);
}

static void flush_later(struct cgs *cgs, instance_set peers)
{
	struct turn *turn = &cgs->turns[task_worker(task_current())];

	turn->unflushed |= peers;
	if (turn->queued)
		return;
	turn->queued = true;
	turn->cgs = cgs;
	turn->deferred.function = end_turn;
	cgs_retain(cgs);
	task_defer(&turn->deferred);
}

void cgs_flush(struct cgs *cgs)
{
	flush_turn(cgs, &cgs->turns[task_worker(task_current())]);
}

instance_set outbox_queue(struct cgs *cgs, instance_set to, struct frame frame)
{
	instance_set queued = 0;

	ASSERT(frame.payload.size <= CGS_MESSAGE_MAX);
	frame.scn = scn_current();
	if (UNLIKELY(cgs->partitioned))
		to &= instance_bit(cgs->self);
	FOR_EACH_INSTANCE(instance, to) {
		struct peer *peer = &cgs->peers[instance];

		latch_acquire(&peer->latch);
		if (instance == cgs->self) {
			frame_append(&cgs->loopback, &frame);
			wake_one(&cgs->loopback_filled);
		} else if (peer->link) {
			frame_append(&peer->link->queued, &frame);
			queued |= instance_bit(instance);
		}
		latch_release(&peer->latch);
	}
	stat_add(STAT_INTERCONNECT_FRAMES_SENT, instance_set_count(queued));
	return queued;
}

void outbox_send(struct cgs *cgs, instance_set to, struct frame frame)
{
	instance_set queued = outbox_queue(cgs, to, frame);

	if (queued)
		flush_later(cgs, queued);
}

void outbox_wait_for_room(struct cgs *cgs, instance_id to, incarnation_t incarnation)
{
	struct peer *peer = &cgs->peers[to];

	task_yield();
	latch_acquire(&peer->latch);
	while (!cgs_is_over(cgs, incarnation) && peer->link && peer->link->queued.size >= ROOM)
		wait_on(&peer->drained, &peer->latch, WAIT_INTERCONNECT_SEND);
	latch_release(&peer->latch);
}

void outbox_wake_senders(struct cgs *cgs)
{
	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++) {
		struct peer *peer = &cgs->peers[instance];

		latch_acquire(&peer->latch);
		wake_all(&peer->drained);
		if (instance == cgs->self)
			wake_all(&cgs->loopback_filled);
		latch_release(&peer->latch);
	}
}
