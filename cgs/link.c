/*
 * Links: one TCP connection for each pair of processes, and the task that reads it. A link is never
 * repaired. Its loss ends the incarnation, which is why no message is lost within one.
 */
#include "cgs/state.h"

#define READ_SIZE (64 * KIB)
#define READER_STACK MIB /* handlers run on it */
#define REDIAL_PAUSE (50 * MILLISECOND)
#define MOST_CONNECTIONS ((size_t)4 * MAX_INSTANCES)

void link_drop(struct link *link, const char *reason)
{
	struct cgs *cgs = link->cgs;
	struct peer *peer = &cgs->peers[link->peer];

	if (peer->link != link)
		return;
	latch_acquire(&peer->latch);
	peer->link = NULL;
	link->dropped = true;
	wake_all(&link->writer);
	latch_release(&peer->latch);
	socket_shutdown(link->socket);
	if (cgs->decision.generations[link->peer] == link->generation &&
	    instance_set_has(cgs->decision.members, link->peer))
		incarnation_end(cgs, "instance %u lost instance %u: %s", cgs->self, link->peer,
				reason);
	incarnation_review(cgs);
}

void links_close_all(struct cgs *cgs)
{
	if (cgs->listener)
		socket_shutdown(cgs->listener);
	LIST_FOR_EACH(link, &cgs->links, struct link, in_links) {
		link_drop(link, "this instance stops");
		socket_shutdown(link->socket);
	}
}

struct error *link_handle_frames(struct link *link, struct bytes *buffer)
{
	size_t used = 0;

	while (buffer->size - used >= FRAME_HEADER_SIZE && !link->dropped) {
		struct frame frame = frame_decode(buffer->data + used);

		if (frame.payload.size > CGS_MESSAGE_MAX)
			return error_new("08P01", "a frame of %zu bytes is too long",
					 frame.payload.size);
		if (buffer->size - used - FRAME_HEADER_SIZE < frame.payload.size)
			break;
		stat_add(STAT_INTERCONNECT_FRAMES_RECEIVED, 1);
		TRY(frame_dispatch(link->cgs, link->peer, &frame));
		used += FRAME_HEADER_SIZE + frame.payload.size;
	}
	bytes_consume(buffer, used);
	return NULL;
}

static struct error *read_frames(struct link *link, struct bytes *buffer)
{
	const struct wait wait = {.event = WAIT_INTERCONNECT_IDLE, .p1 = link->peer};

	while (!link->dropped) {
		size_t size;

		TRY(socket_read(link->socket, bytes_reserve(buffer, READ_SIZE), READ_SIZE, &size,
				&wait));
		if (size == 0)
			return error_new("08006", "the connection was closed");
		if (LIKELY(!link->cgs->partitioned)) {
			link->silent_for = 0;
			buffer->size += size;
			TRY(link_handle_frames(link, buffer));
		}
		task_yield_if_long();
	}
	return NULL;
}

/*
 * Both ends may dial at once. The lower instance keeps the first connection that gets this far,
 * and the higher one follows its choice.
 */
static bool install(struct link *link)
{
	struct cgs *cgs = link->cgs;
	struct peer *peer = &cgs->peers[link->peer];
	bool arbiter = cgs->self < link->peer;

	if (cgs->halted || (peer->link && peer->link->generation > link->generation) ||
	    (peer->link && arbiter && peer->link->generation == link->generation))
		return false;
	if (peer->link)
		link_drop(peer->link, "it has connected anew");
	latch_acquire(&peer->latch);
	peer->link = link;
	latch_release(&peer->latch);
	peer->timed_out = false;
	if (arbiter)
		outbox_send(cgs, instance_bit(link->peer), (struct frame){.kind = FRAME_READY});
	outbox_send(cgs, instance_bit(link->peer),
		    (struct frame){.kind = FRAME_HEARTBEAT, .incarnation = cgs->ended});
	incarnation_review(cgs);
	return true;
}

static void serve(struct link *link)
{
	const struct task_options options = {
		.name = "interconnect writer",
		.placement = ON_SERVICE_WORKER,
		.urgent = true,
	};
	struct task *writer = task_spawn(&options, outbox_writer_run, link);
	struct bytes buffer = {0};
	struct error *error = read_frames(link, &buffer);

	if (error)
		link_drop(link, error->message);
	error_free(error);
	task_join(writer);
	bytes_destroy(&buffer);
}

/* A connection that merely breaks is no news. A peer that is refused again is logged once. */
static void report_refusal(struct link *link, struct error *error)
{
	struct cgs *cgs = link->cgs;

	if (!error_is(error, "08006")) {
		stat_add(STAT_INTERCONNECT_PEERS_REFUSED, 1);
		if (strncmp(cgs->last_refusal, error->message, sizeof(cgs->last_refusal) - 1) !=
		    0) {
			text_copy(cgs->last_refusal, sizeof(cgs->last_refusal), error->message);
			log_and_free(error, "refused the peer at %s", link->socket->peer.host);
			return;
		}
	}
	error_free(error);
}

static void link_free(struct link *link)
{
	list_remove(&link->in_links);
	socket_close(link->socket);
	bytes_destroy(&link->queued);
	bytes_destroy(&link->sending);
	free(link);
}

/* Returns whether the connection has become its peer's link. */
static bool establish(struct link *link)
{
	struct cgs *cgs = link->cgs;

	if (cgs->halted || cgs->partitioned)
		return false;
	struct error *error = handshake(link);

	if (error) {
		report_refusal(link, error);
		return false;
	}
	return install(link);
}

static void accepted_run(void *argument)
{
	struct link *link = argument;

	if (establish(link))
		serve(link);
	link_free(link);
}

static void dialled_run(void *argument)
{
	struct link *link = argument;
	struct cgs *cgs = link->cgs;
	struct peer *peer = &cgs->peers[link->peer];
	const struct whereabouts where = cgs->census->slots[link->peer].record.where;
	struct error *error = net_connect(where.interconnect_host, where.interconnect_port,
					  deadline_after(cgs->timeout / 3), &link->socket);
	bool established = false;

	if (!error) {
		list_push_back(&cgs->links, &link->in_links);
		established = establish(link);
	}
	error_free(error);
	peer->dialling = false;
	peer->next_dial = established ? 0 : deadline_after(REDIAL_PAUSE);
	if (established)
		serve(link);
	link_free(link);
}

static void spawn_reader(struct link *link, task_function *function)
{
	const struct task_options options = {
		.name = "interconnect reader",
		.stack_size = READER_STACK,
		.urgent = true,
	};

	cgs_spawn(link->cgs, options, function, link);
}

void link_dial(struct cgs *cgs, instance_id to)
{
	struct peer *peer = &cgs->peers[to];
	generation_t generation = cgs->census->slots[to].record.generation;

	if (peer->link && peer->link->generation < generation)
		link_drop(peer->link, "a new process has its slot");
	if (peer->link || peer->dialling || time_now() < peer->next_dial || cgs->partitioned ||
	    cgs->halted)
		return;
	struct link *link = NEW(struct link);

	*link = (struct link){.cgs = cgs, .peer = to, .dialled = true};
	peer->dialling = true;
	spawn_reader(link, dialled_run);
}

void links_listen(void *argument)
{
	struct cgs *cgs = argument;

	while (!cgs->halted) {
		struct socket *socket = NULL;
		struct error *error = socket_accept(cgs->listener, &socket);

		if (error && cgs->halted) {
			error_free(error);
		} else if (error) {
			log_and_free(error, "the interconnect cannot accept a connection");
			task_sleep(beat_interval(cgs));
		} else if (list_length(&cgs->links) >= MOST_CONNECTIONS) {
			socket_close(socket);
		} else {
			struct link *link = NEW(struct link);

			*link = (struct link){.cgs = cgs, .socket = socket};
			list_push_back(&cgs->links, &link->in_links);
			spawn_reader(link, accepted_run);
		}
	}
}
