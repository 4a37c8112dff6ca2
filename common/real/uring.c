/*
 * Disk transfers through io_uring. Each worker has a ring of its own, which its event loop watches,
 * so a transfer passes through no other thread. Only that worker touches the ring.
 */
#include <errno.h>
#include <event2/event.h>
#include <liburing.h>

#include "common/log.h"
#include "common/real/real.h"
#include "common/statistics.h"

/* No more are in flight, so neither queue can overflow. */
#define RING_ENTRIES 256

struct uring {
	struct io_uring queues;
	struct event *event;
	size_t in_flight;
};

static void on_completions(evutil_socket_t descriptor, short events, void *argument)
{
	struct uring *ring = argument;
	struct io_uring_cqe *completion;

	while (io_uring_peek_cqe(&ring->queues, &completion) == 0) {
		struct transfer *transfer = io_uring_cqe_get_data(completion);

		transfer->ring_result = completion->res;
		io_uring_cqe_seen(&ring->queues, completion);
		ring->in_flight--;
		job_finish(&transfer->job);
	}
}

static bool set_up_queues(struct io_uring *queues)
{
	/* The worker makes a system call in each turn, so a completion need not interrupt it. */
	int result = io_uring_queue_init(RING_ENTRIES, queues, IORING_SETUP_COOP_TASKRUN);

	if (result == -EINVAL)
		result = io_uring_queue_init(RING_ENTRIES, queues, 0);
	if (result != 0)
		return false;
	/* What would block goes to kernel threads. A commit must not queue for one of them. */
	if (io_uring_register_iowq_max_workers(queues, (unsigned[]){RING_ENTRIES, 0}) == 0)
		return true;
	io_uring_queue_exit(queues);
	return false;
}

struct uring *uring_create(struct event_base *base)
{
	struct uring *ring = NEW(struct uring);

	if (!set_up_queues(&ring->queues)) {
		free(ring);
		return NULL;
	}
	ring->event = event_new(base, ring->queues.ring_fd, EV_READ | EV_ET | EV_PERSIST,
				on_completions, ring);
	if (ring->event && event_add(ring->event, NULL) == 0)
		return ring;
	uring_destroy(ring);
	return NULL;
}

void uring_destroy(struct uring *ring)
{
	if (!ring)
		return;
	if (ring->event)
		event_free(ring->event);
	io_uring_queue_exit(&ring->queues);
	free(ring);
}

static void prepare(struct uring *ring, struct transfer *transfer)
{
	struct io_uring_sqe *entry = io_uring_get_sqe(&ring->queues);

	ASSERT(entry);
	if (transfer->direction == IO_READ)
		io_uring_prep_readv(entry, transfer->descriptor, transfer->vectors,
				    transfer->vector_count, transfer->offset);
	else
		io_uring_prep_writev2(entry, transfer->descriptor, transfer->vectors,
				      transfer->vector_count, transfer->offset,
				      transfer->durable ? RWF_DSYNC : 0);
	io_uring_sqe_set_data(entry, transfer);
}

/* An entry cannot be taken back, so this tries until the kernel has them all. */
static void submit(struct uring *ring)
{
	do {
		int result = io_uring_submit(&ring->queues);

		if (result < 0 && result != -EINTR && result != -EAGAIN && result != -ENOMEM)
			fatal("could not submit disk transfers: %s", strerrordesc_np(-result));
	} while (io_uring_sq_ready(&ring->queues) > 0);
}

size_t uring_run(struct uring *ring, struct transfer *transfers, size_t count,
		 const struct wait *wait)
{
	struct job_batch batch;

	count = MIN(count, RING_ENTRIES - ring->in_flight);
	job_batch_init(&batch, count);
	for (size_t i = 0; i < count; i++) {
		transfers[i].job.batch = &batch;
		prepare(ring, &transfers[i]);
	}
	ring->in_flight += count;
	stat_add(STAT_RING_TRANSFERS, (int64_t)count);
	submit(ring);
	job_batch_await(&batch, wait);
	return count;
}
