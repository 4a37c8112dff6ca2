#include "storage/undo/server.h"

#include "common/protobuf.h"
#include "common/statistics.h"
#include "engine_messages.pb-c.h"
#include "storage/undo/rollback_segment.h"
#include "storage/undo/table.h"

#define LONGEST_RUN (32 * KIB)

static struct error *malformed(const char *what)
{
	return error_new("08P01", "malformed %s between instances", what);
}

/* ---- Serving ---- */

static void append_record(struct bytes *bytes, const struct undo_copy *copy)
{
	bytes_append(bytes, copy, sizeof(copy->record) + copy->record.size);
}

/*
 * Whether the reader must undo what the record replaced, and would ask here for that. An upper
 * bound does not say so: that undo may be old, and its extent another object's by now.
 */
static bool run_goes_on(const struct engine *engine, const struct undo_record *record,
			scn_t snapshot)
{
	const struct itl_entry *replaced = &record->replaced;

	if (record->kind == UNDO_BEGIN || record->kind == UNDO_PREPARE ||
	    replaced->state == ITL_UNUSED)
		return false;
	return xid_equal(replaced->xid, record->xid) ||
	       (replaced->exact && replaced->scn > snapshot && xid_is_valid(replaced->xid) &&
		undo_home(replaced->xid.segment) == engine->self);
}

/* A record that cannot be read ends the run. The reader then asks for it, and hears why. */
static void gather_run(struct engine *engine, struct undo_question question, struct bytes *run)
{
	struct undo_copy copy;

	stat_add(STAT_BSP_UNDO_REQUESTS, 1);
	do {
		struct error *error =
			table_read_undo(engine, question.xid, question.address, &copy);

		if (error) {
			error_free(error);
			return;
		}
		append_record(run, &copy);
		question.xid = copy.record.replaced.xid;
		question.address = copy.record.replaced.undo;
	} while (run->size < LONGEST_RUN && run_goes_on(engine, &copy.record, question.snapshot));
}

static struct error *serve_outcome(struct engine *engine, struct undo_question question,
				   struct bytes *reply)
{
	OutcomeReply message = OUTCOME_REPLY__INIT;
	uint8_t memory[KIB];
	struct bytes run = bytes_over(memory, sizeof(memory));
	struct outcome outcome;

	stat_add(STAT_BSP_TX_REQUESTS, 1);
	if (!outcome_peek(engine, question.xid, question.snapshot, &outcome))
		TRY(table_read_outcome(engine, question.xid, question.snapshot, &outcome));
	if (!outcome.ended)
		slot_note_asked(engine, question.xid);
	if (question.address.block && (!outcome.ended || outcome.scn > question.snapshot))
		gather_run(engine, question, &run);
	message.ended = outcome.ended;
	message.exact = outcome.exact;
	message.scn = outcome.scn;
	message.has_records = run.size > 0;
	message.records = (ProtobufCBinaryData){run.size, run.data};
	message_pack(&message.base, reply);
	bytes_destroy(&run);
	return NULL;
}

static struct error *serve_record(struct engine *engine, struct undo_question question,
				  struct bytes *reply)
{
	struct undo_copy copy;

	stat_add(STAT_BSP_UNDO_REQUESTS, 1);
	TRY(table_read_undo(engine, question.xid, question.address, &copy));
	append_record(reply, &copy);
	return NULL;
}

static struct error *serve(void *context, const struct cgs_message *message, struct bytes *reply)
{
	UndoRequest *request =
		undo_request__unpack(NULL, message->payload.size, message->payload.data);

	if (!request)
		return malformed("undo request");
	struct undo_question question = {
		{request->segment, request->slot, request->sequence},
		request->snapshot,
		{request->block, request->block_sequence, request->offset}};
	bool wants_outcome = request->has_snapshot;

	undo_request__free_unpacked(request, NULL);
	TRY(xid_check(question.xid));
	return wants_outcome ? serve_outcome(context, question, reply)
			     : serve_record(context, question, reply);
}

void undo_server_init(struct engine *engine)
{
	cgs_on_call(engine->cgs, CGS_SERVICE_UNDO_SERVER, serve, engine);
}

/* ---- Asking ---- */

static struct error *ask(struct engine *engine, const struct undo_question *question,
			 bool wants_outcome, struct bytes *reply)
{
	UndoRequest request = UNDO_REQUEST__INIT;
	uint8_t packed[64];

	request.segment = question->xid.segment;
	request.slot = question->xid.slot;
	request.sequence = question->xid.sequence;
	request.has_snapshot = wants_outcome;
	request.snapshot = question->snapshot;
	request.has_block = request.has_block_sequence = request.has_offset =
		question->address.block != 0;
	request.block = question->address.block;
	request.block_sequence = question->address.sequence;
	request.offset = question->address.offset;
	return cgs_call(engine->cgs, undo_home(question->xid.segment), cgs_incarnation(engine->cgs),
			CGS_SERVICE_UNDO_SERVER,
			slice_of(packed, undo_request__pack(&request, packed)), reply);
}

struct error *undo_ask_outcome(struct engine *engine, const struct undo_question *question,
			       struct outcome *outcome)
{
	uint8_t memory[KIB];
	struct bytes reply = bytes_over(memory, sizeof(memory));
	struct error *error = ask(engine, question, true, &reply);
	OutcomeReply *answer = error ? NULL : outcome_reply__unpack(NULL, reply.size, reply.data);

	bytes_destroy(&reply);
	if (!answer)
		return error ? error : malformed("transaction outcome");
	*outcome = (struct outcome){answer->ended, answer->exact, answer->scn};
	if (question->run && answer->records.len > 0)
		question->run->rest =
			slice_of(arena_memdup(question->run->arena, answer->records.data,
					      answer->records.len),
				 answer->records.len);
	outcome_reply__free_unpacked(answer, NULL);
	return NULL;
}

struct error *undo_ask_record(struct engine *engine, struct xid xid, struct undo_address address,
			      struct undo_copy *copy)
{
	struct bytes reply = bytes_over(copy, sizeof(*copy));
	struct error *error =
		ask(engine, &(struct undo_question){.xid = xid, .address = address}, false, &reply);

	if (!error && (!reply.borrowed || reply.size == 0 ||
		       reply.size != undo_stored_size(bytes_slice(&reply))))
		error = malformed("undo record");
	bytes_destroy(&reply);
	return error;
}
