#include "storage/buffer/queues.h"

#include "common/view.h"

void write_queues_init(struct write_queues *queues)
{
	latch_init(&queues->latch, LATCH_WRITE_QUEUES);
	for (size_t reason = 0; reason < QUEUE_COUNT; reason++)
		list_init(&queues->of[reason].requests);
}

void write_request_begin(struct write_request *request, struct write_queues *queues,
			 enum write_reason reason)
{
	struct write_queue *queue = &queues->of[reason];

	*request = (struct write_request){.queues = queues, .reason = reason};
	latch_acquire(&queues->latch);
	request->number = ++queue->arrivals;
	list_push_back(&queue->requests, &request->link);
	latch_release(&queues->latch);
}

void write_request_end(struct write_request *request)
{
	struct write_queues *queues = request->queues;
	struct write_queue *queue = &queues->of[request->reason];

	latch_acquire(&queues->latch);
	list_remove(&request->link);
	queue->departures++;
	queue->blocks += request->blocks;
	if (request->reason == QUEUE_PING)
		wake_all(&queues->ping_left);
	latch_release(&queues->latch);
}

static bool holds_any_up_to(struct write_queue *queue, uint64_t number)
{
	const struct write_request *oldest =
		LIST_FRONT(&queue->requests, struct write_request, link);

	return oldest && oldest->number <= number;
}

void write_request_await_turn(struct write_request *request)
{
	struct write_queues *queues = request->queues;
	struct write_queue *pings = &queues->of[QUEUE_PING];

	ASSERT(request->reason != QUEUE_PING);
	latch_acquire(&queues->latch);
	uint64_t last_ahead = pings->arrivals;

	queues->of[request->reason].deferrals += holds_any_up_to(pings, last_ahead);
	while (holds_any_up_to(pings, last_ahead))
		wait_on(&queues->ping_left, &queues->latch, WAIT_PINGS_FIRST);
	latch_release(&queues->latch);
}

static const struct view_column columns[] = {
	{"name", VIEW_TEXT},	  {"length", VIEW_INTEGER},    {"requests", VIEW_INTEGER},
	{"blocks", VIEW_INTEGER}, {"deferrals", VIEW_INTEGER},
};

static void scan(void *context, struct view_sink *sink)
{
	static const char *const names[QUEUE_COUNT] = {"ping", "aged", "checkpoint", "drop"};
	struct write_queues *queues = context;

	latch_acquire(&queues->latch);
	for (size_t reason = 0; reason < QUEUE_COUNT; reason++) {
		const struct write_queue *queue = &queues->of[reason];

		VIEW_EMIT(sink, view_text(names[reason]),
			  view_integer((int64_t)(queue->arrivals - queue->departures)),
			  view_integer((int64_t)queue->arrivals),
			  view_integer((int64_t)queue->blocks),
			  view_integer((int64_t)queue->deferrals));
	}
	latch_release(&queues->latch);
}

void write_queues_register_view(struct write_queues *queues)
{
	view_register(&(struct view){"v$dbwr_queue", VIEW_COLUMNS(columns), scan, queues});
}
