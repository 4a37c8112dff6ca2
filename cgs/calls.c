/* Calls: a request and a reply, each of one or more frames, and the tasks that serve them. */
#include "cgs/state.h"
#include "common/protobuf.h"
#include "interconnect.pb-c.h"

#define CHUNK (128 * KIB)
#define SERVER_STACK MIB
#define MOST_IDLE_SERVERS 32
/* A server keeps a reply buffer up to this size for its next call. */
#define KEPT_REPLY (64 * KIB)
#define MOST_ERROR_TEXT (16 * KIB)

/* One task's wait for its answers. It and its calls are on that task's stack. */
struct caller {
	struct wait_queue answered;
	unsigned unanswered;
	struct error *error;
};

struct call {
	struct hash_link link;
	struct caller *caller;
	uint64_t number;
	instance_id to;
	incarnation_t incarnation;
	struct bytes *reply;
	size_t received;
};

struct request {
	struct list link;
	instance_id from;
	incarnation_t incarnation;
	uint64_t number;
	enum cgs_service service;
	struct bytes payload;
};

static struct error *too_long(const char *what, size_t size)
{
	return error_new("54000", "a %s of %zu bytes is too long for the interconnect", what, size);
}

/* May wait, but only between the chunks of a long payload. */
static void send_in_chunks(struct cgs *cgs, instance_id to, struct frame frame)
{
	struct slice rest = frame.payload;

	while (!cgs_is_over(cgs, frame.incarnation)) {
		frame.payload = slice_of(rest.data, MIN(rest.size, CHUNK));
		frame.flags = rest.size > CHUNK ? FRAME_MORE : 0;
		outbox_send(cgs, instance_bit(to), frame);
		if (rest.size <= CHUNK)
			return;
		rest = slice_of(rest.data + CHUNK, rest.size - CHUNK);
		outbox_wait_for_room(cgs, to, frame.incarnation);
	}
}

static struct error *run_handler(struct cgs *cgs, enum cgs_service service,
				 const struct cgs_message *request, struct bytes *reply)
{
	size_t before = reply->size;

	if (service >= CGS_SERVICE_COUNT || !cgs->services[service].handler)
		return error_new("0A000", "instance %u does not offer service %u", cgs->self,
				 service);
	stat_add(STAT_INTERCONNECT_CALLS_SERVED, 1);
	struct error *error =
		cgs->services[service].handler(cgs->services[service].context, request, reply);

	if (!error && reply->size - before > CGS_CALL_MAX)
		error = too_long("reply", reply->size - before);
	if (error)
		reply->size = before;
	return error;
}

/* ---- The caller's side ---- */

/* With the latch held. Takes the error. */
static void finish(struct calls *calls, struct call *call, struct error *error)
{
	struct caller *caller = call->caller;

	hash_table_remove(&calls->awaited, &call->link);
	if (error && call->reply)
		call->reply->size -= call->received;
	caller->error = error_first(caller->error, error);
	if (--caller->unanswered == 0)
		wake_one(&caller->answered);
}

/* The end of an incarnation fails the calls that are enrolled, so none may enrol after it. */
static struct error *enrol(struct cgs *cgs, struct call *calls, unsigned count)
{
	latch_acquire(&cgs->calls.latch);
	struct error *error = count ? cgs_check(cgs, calls[0].incarnation) : NULL;

	for (unsigned index = 0; index < count && !error; index++) {
		calls[index].number = ++cgs->calls.last_number;
		calls[index].caller->unanswered++;
		hash_table_insert(&cgs->calls.awaited, &calls[index].link,
				  hash_integer(calls[index].number));
	}
	latch_release(&cgs->calls.latch);
	return error;
}

static struct error *await(struct cgs *cgs, struct caller *caller, enum cgs_service service,
			   instance_id to)
{
	const struct wait wait = {.event = WAIT_CGS_CALL, .p1 = to, .p2 = service};

	latch_acquire(&cgs->calls.latch);
	while (caller->unanswered > 0)
		wait_for(&caller->answered, &cgs->calls.latch, &wait);
	latch_release(&cgs->calls.latch);
	return caller->error;
}

static struct error *check_call(const struct cgs *cgs, instance_set to, incarnation_t incarnation,
				struct slice request)
{
	if (request.size > CGS_CALL_MAX)
		return too_long("request", request.size);
	bool addressable = incarnation == cgs->incarnation && (to & ~cgs->members) == 0;

	TRY(cgs_check(cgs, incarnation));
	if (!addressable)
		return error_new(CGS_RECONFIGURED,
				 "not all of {%s} are members of incarnation %llu",
				 instance_set_format(to).text, (unsigned long long)incarnation);
	return NULL;
}

static void send_request(struct cgs *cgs, const struct call *call, enum cgs_service service,
			 struct slice request)
{
	send_in_chunks(cgs, call->to,
		       (struct frame){.kind = FRAME_REQUEST,
				      .topic = service,
				      .incarnation = call->incarnation,
				      .number = call->number,
				      .payload = request});
}

static struct error *call_self(struct cgs *cgs, incarnation_t incarnation, enum cgs_service service,
			       struct slice request, struct bytes *reply)
{
	const struct cgs_message message = {cgs->self, incarnation, request};
	struct bytes unwanted = {0};
	struct error *error = run_handler(cgs, service, &message, reply ? reply : &unwanted);

	bytes_destroy(&unwanted);
	return error;
}

struct error *cgs_call(struct cgs *cgs, instance_id to, incarnation_t incarnation,
		       enum cgs_service service, struct slice request, struct bytes *reply)
{
	struct caller caller = {0};
	struct call call = {
		.caller = &caller, .to = to, .incarnation = incarnation, .reply = reply};

	TRY(check_call(cgs, instance_bit(to), incarnation, request));
	if (to == cgs->self)
		return call_self(cgs, incarnation, service, request, reply);
	TRY(enrol(cgs, &call, 1));
	send_request(cgs, &call, service, request);
	return await(cgs, &caller, service, to);
}

struct error *cgs_call_each(struct cgs *cgs, instance_set to, incarnation_t incarnation,
			    enum cgs_service service, struct slice request, struct bytes *replies)
{
	struct caller caller = {0};
	struct call calls[MAX_INSTANCES];
	struct error *error = NULL;
	unsigned count = 0;

	TRY(check_call(cgs, to, incarnation, request));
	FOR_EACH_INSTANCE(instance, to & ~instance_bit(cgs->self))
		calls[count++] = (struct call){.caller = &caller,
					       .to = instance,
					       .incarnation = incarnation,
					       .reply = replies ? &replies[instance] : NULL};
	TRY(enrol(cgs, calls, count));
	for (unsigned index = 0; index < count; index++)
		send_request(cgs, &calls[index], service, request);
	if (instance_set_has(to, cgs->self)) {
		cgs_flush(cgs);
		error = call_self(cgs, incarnation, service, request,
				  replies ? &replies[cgs->self] : NULL);
	}
	return error_first(error, await(cgs, &caller, service, NO_INSTANCE));
}

static struct error *decode_failure(struct slice payload)
{
	Interconnect__Failure *failure =
		interconnect__failure__unpack(NULL, payload.size, payload.data);
	struct error *error;

	if (!failure || strlen(failure->sqlstate) != 5) {
		error = error_new("08P01", "a call failed, and its error is malformed");
	} else {
		error = error_new(failure->sqlstate, "%s", failure->message);
		if (failure->detail[0])
			error_detail(error, "%s", failure->detail);
		if (failure->hint[0])
			error_hint(error, "%s", failure->hint);
	}
	interconnect__failure__free_unpacked(failure, NULL);
	return error;
}

static struct call *find_call(struct calls *calls, instance_id to, uint64_t number)
{
	HASH_FOR_EACH_MATCH(call, &calls->awaited, hash_integer(number), struct call, link) {
		if (call->number == number && call->to == to)
			return call;
	}
	return NULL;
}

struct error *calls_on_reply(struct cgs *cgs, instance_id from, const struct frame *frame)
{
	struct calls *calls = &cgs->calls;
	struct error *error = NULL;

	latch_acquire(&calls->latch);
	struct call *call = find_call(calls, from, frame->number);

	if (!call || call->received + frame->payload.size > CGS_CALL_MAX) {
		error = error_new("08P01", "it sent a reply that was not asked for");
	} else if (frame->kind == FRAME_FAILURE) {
		finish(calls, call, decode_failure(frame->payload));
	} else {
		if (call->reply)
			bytes_append(call->reply, frame->payload.data, frame->payload.size);
		call->received += frame->payload.size;
		if (!(frame->flags & FRAME_MORE))
			finish(calls, call, NULL);
	}
	latch_release(&calls->latch);
	return error;
}

/* ---- The server's side ---- */

static void request_free(struct request *request)
{
	list_remove(&request->link);
	bytes_destroy(&request->payload);
	free(request);
}

static void encode_failure(const struct error *error, struct bytes *reply)
{
	Interconnect__Failure failure = INTERCONNECT__FAILURE__INIT;

	failure.sqlstate = (char *)error->sqlstate;
	failure.message = xstrndup(error->message, MOST_ERROR_TEXT);
	failure.detail = xstrndup(error->detail ? error->detail : "", MOST_ERROR_TEXT);
	failure.hint = xstrndup(error->hint ? error->hint : "", MOST_ERROR_TEXT);
	message_pack(&failure.base, reply);
	free(failure.message);
	free(failure.detail);
	free(failure.hint);
}

static void answer(struct cgs *cgs, const struct request *request, struct bytes *reply)
{
	const struct cgs_message message = {request->from, request->incarnation,
					    bytes_slice(&request->payload)};

	reply->size = 0;
	struct error *error = run_handler(cgs, request->service, &message, reply);

	if (error)
		encode_failure(error, reply);
	/*
	 * An error that comes of our own stop is not the caller's, who sees the incarnation end.
	 * The layers above stop first, and say so with 57P01.
	 */
	if (!cgs->stopping && !error_is(error, "57P01"))
		send_in_chunks(cgs, request->from,
			       (struct frame){.kind = error ? FRAME_FAILURE : FRAME_REPLY,
					      .incarnation = request->incarnation,
					      .number = request->number,
					      .payload = bytes_slice(reply)});
	error_free(error);
	if (reply->capacity > KEPT_REPLY)
		bytes_destroy(reply);
}

/* NULL when this server is needed no more. */
static struct request *next_request(struct cgs *cgs)
{
	struct calls *calls = &cgs->calls;

	latch_acquire(&calls->latch);
	while (list_is_empty(&calls->unserved) && !cgs->halted &&
	       calls->idle_servers < MOST_IDLE_SERVERS) {
		calls->idle_servers++;
		wait_on(&calls->work, &calls->latch, WAIT_INTERCONNECT_IDLE);
		calls->idle_servers--;
	}
	latch_release(&calls->latch);
	return LIST_POP_FRONT(&calls->unserved, struct request, link);
}

static void server_run(void *argument)
{
	struct cgs *cgs = argument;
	struct bytes reply = {0};

	cgs->calls.starting_servers--;
	for (struct request *request; (request = next_request(cgs));) {
		answer(cgs, request, &reply);
		request_free(request);
		task_yield_if_long();
	}
	bytes_destroy(&reply);
}

static struct request *find_request(struct calls *calls, instance_id from,
				    const struct frame *frame)
{
	LIST_FOR_EACH(request, &calls->arriving, struct request, link) {
		if (request->from == from && request->number == frame->number)
			return request;
	}
	struct request *request = NEW(struct request);

	*request = (struct request){.from = from,
				    .incarnation = frame->incarnation,
				    .number = frame->number,
				    .service = frame->topic};
	list_push_back(&calls->arriving, &request->link);
	return request;
}

/* Each request wakes or starts a server of its own, so a handler that waits holds up no other. */
struct error *calls_on_request(struct cgs *cgs, instance_id from, const struct frame *frame)
{
	const struct task_options options = {.name = "call server", .stack_size = SERVER_STACK};
	struct calls *calls = &cgs->calls;
	struct request *request = find_request(calls, from, frame);

	if (request->payload.size + frame->payload.size > CGS_CALL_MAX)
		return error_new("08P01", "it sent a request that is too long");
	bytes_append(&request->payload, frame->payload.data, frame->payload.size);
	if (frame->flags & FRAME_MORE)
		return NULL;
	list_remove(&request->link);
	list_push_back(&calls->unserved, &request->link);
	latch_acquire(&calls->latch);
	/*
	 * One that is on its way may find that a busy one took its request, and then serves this.
	 * To start another regardless would pile up tasks whenever the worker falls behind.
	 */
	bool provided =
		wake_one(&calls->work) ||
		list_length(&calls->unserved) <= calls->idle_servers + calls->starting_servers;
	latch_release(&calls->latch);
	if (!provided) {
		calls->starting_servers++;
		cgs_spawn(cgs, options, server_run, cgs);
	}
	return NULL;
}

void calls_abandon(struct cgs *cgs)
{
	struct calls *calls = &cgs->calls;

	LIST_FOR_EACH_SAFE(request, &calls->arriving, struct request, link)
		request_free(request);
	LIST_FOR_EACH_SAFE(request, &calls->unserved, struct request, link)
		request_free(request);
	latch_acquire(&calls->latch);
	HASH_FOR_EACH(call, &calls->awaited, struct call, link)
		finish(calls, call, cgs_check(cgs, call->incarnation));
	if (cgs->halted)
		wake_all(&calls->work);
	latch_release(&calls->latch);
}
