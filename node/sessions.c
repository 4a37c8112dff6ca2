#include "node/sessions.h"

#include "cgs/cgs.h"
#include "common/log.h"
#include "common/runtime.h"
#include "common/sga.h"
#include "common/statistics.h"
#include "messages.pb-c.h"
#include "node/calls.h"

#define SIDS_PER_INSTANCE 10000

struct sessions {
	struct cgs *cgs;
	struct latch latch;
	struct list all;
	size_t count;
	uint32_t last_slot;
	uint32_t last_serial;
	struct session *slots[SIDS_PER_INSTANCE]; /* the first is not used */
};

static uint32_t next_free_slot(struct sessions *sessions)
{
	do
		sessions->last_slot = sessions->last_slot % (SIDS_PER_INSTANCE - 1) + 1;
	while (sessions->slots[sessions->last_slot]);
	return sessions->last_slot;
}

struct error *session_enter(struct sessions *sessions, struct session *session, const char *user,
			    const struct net_address *peer, struct sql_client *client)
{
	size_t limit = (size_t)current_parameters()->sessions;

	text_copy(session->user, sizeof(session->user), user);
	session->peer = *peer;
	session->client = client;
	session->task = task_current();
	session->logon_time = time_wall();
	random_bytes(&session->cancel_key, sizeof(session->cancel_key));

	latch_acquire(&sessions->latch);
	if (sessions->count < limit) {
		uint32_t slot = next_free_slot(sessions);

		sessions->last_serial = sessions->last_serial % INT32_MAX + 1;
		session->table = sessions;
		session->sid = current_instance() * SIDS_PER_INSTANCE + slot;
		session->serial = sessions->last_serial;
		sessions->slots[slot] = session;
		sessions->count++;
		list_push_back(&sessions->all, &session->link);
	}
	latch_release(&sessions->latch);

	if (!session->table)
		return error_hint(error_new("53300", "too many sessions: instance %u allows %zu",
					    current_instance(), limit),
				  "Connect to another instance, or raise the parameter sessions.");
	*task_slot(TASK_SLOT_CONNECTION) = session;
	stat_add(STAT_LOGONS, 1);
	stat_add(STAT_LOGONS_CURRENT, 1);
	return NULL;
}

void session_attach(struct session *session, struct sql_session *sql)
{
	latch_acquire(&session->table->latch);
	session->sql = sql;
	latch_release(&session->table->latch);
}

void session_leave(struct session *session)
{
	struct sessions *sessions = session->table;

	if (!sessions)
		return;
	latch_acquire(&sessions->latch);
	sessions->slots[session->sid % SIDS_PER_INSTANCE] = NULL;
	sessions->count--;
	list_remove(&session->link);
	latch_release(&sessions->latch);
	session->table = NULL;
	*task_slot(TASK_SLOT_CONNECTION) = NULL;
	stat_add(STAT_LOGONS_CURRENT, -1);
}

struct session *session_current(void)
{
	return *task_slot(TASK_SLOT_CONNECTION);
}

void sessions_visit(struct sessions *sessions,
		    void (*visit)(const struct session *session, void *context), void *context)
{
	latch_acquire(&sessions->latch);
	LIST_FOR_EACH(session, &sessions->all, struct session, link)
		visit(session, context);
	latch_release(&sessions->latch);
}

static bool signal_here(struct sessions *sessions, const Node__SignalRequest *request)
{
	latch_acquire(&sessions->latch);
	struct session *session = sessions->slots[request->sid % SIDS_PER_INSTANCE];
	bool found = session && session->sid == request->sid &&
		     (request->serial == 0 || request->serial == session->serial) &&
		     (!request->needs_key || request->key == session->cancel_key);

	if (found) {
		session->killed |= request->terminate;
		task_interrupt(session->task,
			       request->terminate ? INTERRUPT_TERMINATE : INTERRUPT_CANCEL);
	}
	latch_release(&sessions->latch);
	if (found && request->terminate)
		log_info("session %u is killed", request->sid);
	return found;
}

static struct error *on_signal(void *context, const struct cgs_message *message,
			       struct bytes *answer)
{
	Node__SignalReply reply = NODE__SIGNAL_REPLY__INIT;
	ProtobufCMessage *request;

	TRY(call_unpack(&node__signal_request__descriptor, message->payload, &request));
	reply.found = signal_here(context, (Node__SignalRequest *)request);
	protobuf_c_message_free_unpacked(request, NULL);
	message_pack(&reply.base, answer);
	return NULL;
}

static struct error *send_signal(struct sessions *sessions, const Node__SignalRequest *request,
				 bool *found)
{
	instance_id owner = request->sid / SIDS_PER_INSTANCE;
	ProtobufCMessage *reply;

	*found = owner == current_instance() && signal_here(sessions, request);
	if (owner == current_instance() || !instance_set_has(cgs_members(sessions->cgs), owner))
		return NULL;
	TRY(call_member(sessions->cgs, SETTLE_PATIENCE, owner, CGS_SERVICE_SESSIONS, &request->base,
			&node__signal_reply__descriptor, &reply));
	if (reply) {
		*found = ((Node__SignalReply *)reply)->found;
		protobuf_c_message_free_unpacked(reply, NULL);
	}
	return NULL;
}

struct error *sessions_signal(struct sessions *sessions, uint32_t sid, uint32_t serial,
			      bool terminate, bool *found)
{
	Node__SignalRequest request = NODE__SIGNAL_REQUEST__INIT;

	request.sid = sid;
	request.serial = serial;
	request.terminate = terminate;
	return send_signal(sessions, &request, found);
}

void sessions_cancel_with_key(struct sessions *sessions, uint32_t sid, uint32_t key)
{
	Node__SignalRequest request = NODE__SIGNAL_REQUEST__INIT;
	bool found;

	request.sid = sid;
	request.needs_key = true;
	request.key = key;
	log_and_free(send_signal(sessions, &request, &found), "a cancel request was lost");
}

struct error *sessions_create(struct cgs *cgs, struct sessions **created)
{
	void *memory;

	TRY(sga_allocate(SGA_FIXED, "sessions", sizeof(struct sessions), &memory));
	struct sessions *sessions = memory;

	sessions->cgs = cgs;
	latch_init(&sessions->latch, LATCH_SESSIONS);
	list_init(&sessions->all);
	cgs_on_call(cgs, CGS_SERVICE_SESSIONS, on_signal, sessions);
	*created = sessions;
	return NULL;
}
