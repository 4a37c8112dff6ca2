#include "storage/undo/outcome.h"

#include "cgs/cgs.h"
#include "common/hash.h"
#include "common/statistics.h"
#include "engine_messages.pb-c.h"
#include "storage/undo/rollback_segment.h"
#include "storage/undo/table.h"

#define CACHED_OUTCOMES 8192

struct cached_outcome {
	struct latch latch;
	struct xid xid;
	struct outcome outcome;
};

struct outcomes {
	_Atomic block_address headers[MAX_ROLLBACK_SEGMENTS]; /* as learned from the root block */
	struct cached_outcome cache[CACHED_OUTCOMES];	      /* ends only; they never change */
};

static struct cached_outcome *cache_entry(struct engine *engine, struct xid xid)
{
	return &engine->outcomes->cache[hash_integer(xid_number(xid)) % CACHED_OUTCOMES];
}

static void remember(struct engine *engine, struct xid xid, struct outcome outcome)
{
	struct cached_outcome *entry = cache_entry(engine, xid);

	latch_acquire(&entry->latch);
	entry->xid = xid;
	entry->outcome = outcome;
	latch_release(&entry->latch);
}

bool outcome_peek(struct engine *engine, struct xid xid, scn_t snapshot, struct outcome *outcome)
{
	if (!xid_is_valid(xid))
		return false;
	if (slot_peek(engine, xid, snapshot, outcome))
		return true;
	struct cached_outcome *entry = cache_entry(engine, xid);

	latch_acquire(&entry->latch);
	bool found = xid_equal(entry->xid, xid);

	*outcome = entry->outcome;
	latch_release(&entry->latch);
	return found && outcome_serves(*outcome, snapshot);
}

struct error *undo_table_ref(struct engine *engine, uint16_t segment, struct block_ref *ref)
{
	_Atomic block_address *header = &engine->outcomes->headers[segment - 1];

	if (!*header) {
		struct root_block root;

		TRY(root_read(engine, &root));
		if (!root.rollback_segments[segment - 1])
			return error_new("XX001", "rollback segment %u does not exist", segment);
		*header = root.rollback_segments[segment - 1];
	}
	*ref = undo_ref(segment, *header + 1);
	return NULL;
}

static struct error *check_xid(struct xid xid)
{
	if (xid_is_valid(xid))
		return NULL;
	return error_new("XX001", "transaction %u.%u.%u cannot exist", xid.segment, xid.slot,
			 xid.sequence);
}

bool undo_is_local(const struct engine *engine, struct xid xid)
{
	instance_id home = undo_home(xid.segment);

	return home == engine->self || !instance_set_has(cgs_members(engine->cgs), home);
}

static struct error *malformed(const char *what)
{
	return error_new("08P01", "malformed %s between instances", what);
}

static struct error *serve_outcome(struct engine *engine, struct xid xid, scn_t snapshot,
				   struct bytes *reply)
{
	OutcomeReply message = OUTCOME_REPLY__INIT;
	struct outcome outcome;

	stat_add(STAT_BSP_TX_REQUESTS, 1);
	if (!outcome_peek(engine, xid, snapshot, &outcome))
		TRY(table_read_outcome(engine, xid, snapshot, &outcome));
	message.ended = outcome.ended;
	message.exact = outcome.exact;
	message.scn = outcome.scn;
	outcome_reply__pack(&message,
			    bytes_extend(reply, outcome_reply__get_packed_size(&message)));
	return NULL;
}

static struct error *serve_record(struct engine *engine, struct xid xid,
				  struct undo_address address, struct bytes *reply)
{
	struct undo_copy copy;

	stat_add(STAT_BSP_UNDO_REQUESTS, 1);
	TRY(table_read_undo(engine, xid, address, &copy));
	bytes_append(reply, &copy, sizeof(copy.record) + copy.record.size);
	return NULL;
}

static struct error *serve(void *context, const struct cgs_message *message, struct bytes *reply)
{
	UndoRequest *request =
		undo_request__unpack(NULL, message->payload.size, message->payload.data);

	if (!request)
		return malformed("undo request");
	struct xid xid = {request->segment, request->slot, request->sequence};
	struct undo_address address = {request->block, request->block_sequence, request->offset};
	bool wants_outcome = request->has_snapshot;
	scn_t snapshot = request->snapshot;

	undo_request__free_unpacked(request, NULL);
	TRY(check_xid(xid));
	return wants_outcome ? serve_outcome(context, xid, snapshot, reply)
			     : serve_record(context, xid, address, reply);
}

struct outcomes *outcomes_create(struct engine *engine)
{
	struct outcomes *outcomes = NEW(struct outcomes);

	for (size_t i = 0; i < CACHED_OUTCOMES; i++)
		latch_init(&outcomes->cache[i].latch, LATCH_OUTCOME_CACHE);
	cgs_on_call(engine->cgs, CGS_SERVICE_UNDO_SERVER, serve, engine);
	return outcomes;
}

void outcomes_destroy(struct outcomes *outcomes)
{
	free(outcomes);
}

static struct error *ask_home(struct engine *engine, struct xid xid, UndoRequest *request,
			      struct bytes *reply)
{
	uint8_t packed[64];

	request->segment = xid.segment;
	request->slot = xid.slot;
	request->sequence = xid.sequence;
	return cgs_call(engine->cgs, undo_home(xid.segment), cgs_incarnation(engine->cgs),
			CGS_SERVICE_UNDO_SERVER,
			slice_of(packed, undo_request__pack(request, packed)), reply);
}

static struct error *ask_outcome(struct engine *engine, struct xid xid, scn_t snapshot,
				 struct outcome *outcome)
{
	UndoRequest request = UNDO_REQUEST__INIT;
	uint8_t memory[32];
	struct bytes reply = bytes_over(memory, sizeof(memory));

	request.has_snapshot = true;
	request.snapshot = snapshot;
	struct error *error = ask_home(engine, xid, &request, &reply);
	OutcomeReply *answer = error ? NULL : outcome_reply__unpack(NULL, reply.size, reply.data);

	bytes_destroy(&reply);
	if (!answer)
		return error ? error : malformed("transaction outcome");
	*outcome = (struct outcome){answer->ended, answer->exact, answer->scn};
	outcome_reply__free_unpacked(answer, NULL);
	return NULL;
}

/* Whether the home could not read its disk, and this instance should try its own path to it. */
static bool home_could_not_read(struct error *error)
{
	if (!error_is(error, "58030"))
		return false;
	error_free(error);
	return true;
}

struct error *outcome_find_once(struct engine *engine, struct xid xid, scn_t snapshot,
				struct outcome *outcome)
{
	if (outcome_peek(engine, xid, snapshot, outcome))
		return NULL;
	TRY(check_xid(xid));
	bool local = undo_is_local(engine, xid);
	struct error *error = local ? NULL : ask_outcome(engine, xid, snapshot, outcome);

	if (local || home_could_not_read(error))
		error = table_read_outcome(engine, xid, snapshot, outcome);
	TRY(error);
	if (outcome->ended)
		remember(engine, xid, *outcome);
	return NULL;
}

struct error *outcome_find(struct engine *engine, struct xid xid, scn_t snapshot,
			   struct outcome *outcome)
{
	struct error *error;

	do
		error = outcome_find_once(engine, xid, snapshot, outcome);
	while (engine_outlast_reconfiguration(engine, &error));
	return error;
}

static struct error *ask_record(struct engine *engine, struct xid xid, struct undo_address address,
				struct undo_copy *copy)
{
	UndoRequest request = UNDO_REQUEST__INIT;
	struct bytes reply = bytes_over(copy, sizeof(*copy));

	request.has_block = request.has_block_sequence = request.has_offset = true;
	request.block = address.block;
	request.block_sequence = address.sequence;
	request.offset = address.offset;
	struct error *error = ask_home(engine, xid, &request, &reply);

	if (!error && (!reply.borrowed || reply.size < sizeof(copy->record) ||
		       reply.size != sizeof(copy->record) + copy->record.size))
		error = malformed("undo record");
	bytes_destroy(&reply);
	return error;
}

struct error *undo_fetch_once(struct engine *engine, struct xid xid, struct undo_address address,
			      struct undo_copy *copy)
{
	TRY(check_xid(xid));
	bool local = undo_is_local(engine, xid);
	struct error *error = local ? NULL : ask_record(engine, xid, address, copy);

	return local || home_could_not_read(error) ? table_read_undo(engine, xid, address, copy)
						   : error;
}

struct error *undo_fetch(struct engine *engine, struct xid xid, struct undo_address address,
			 struct undo_copy *copy)
{
	struct error *error;

	do
		error = undo_fetch_once(engine, xid, address, copy);
	while (engine_outlast_reconfiguration(engine, &error));
	return error;
}
