/*
 * DBWR's queues: one for each reason to write or discard buffers, and v$dbwr_queue.
 *
 * Pings go first. A ping never waits for its turn, and before each batch any other request waits
 * for all the pings that are queued at that moment. So pings cannot starve the rest. The task that
 * queued a request also carries it out, which spares a ping two task switches.
 */
#pragma once

#include "common/latch.h"
#include "common/list.h"
#include "common/wait.h"

enum write_reason {
	QUEUE_PING,
	QUEUE_AGED,
	QUEUE_CHECKPOINT,
	QUEUE_DROP,
	QUEUE_COUNT
};

struct write_queue {
	struct list requests; /* oldest first */
	uint64_t arrivals, departures;
	uint64_t blocks;    /* of the requests that have left */
	uint64_t deferrals; /* times that one of its requests let pings go first */
};

struct write_queues {
	struct latch latch;
	struct write_queue of[QUEUE_COUNT];
	struct wait_queue ping_left;
};

struct write_request {
	struct write_queues *queues;
	enum write_reason reason;
	struct list link;
	uint64_t number;
	uint64_t blocks; /* its task counts those that it has written or discarded */
};

void write_queues_init(struct write_queues *queues);
void write_queues_register_view(struct write_queues *queues);

/* These two never wait, and may be called under a partition's latch. */
void write_request_begin(struct write_request *request, struct write_queues *queues,
			 enum write_reason reason);
void write_request_end(struct write_request *request);

/* Call it with no latch and no buffer in a batch, since a ping may be waiting for that buffer. */
void write_request_await_turn(struct write_request *request);
