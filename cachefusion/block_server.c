/*
 * The block server (BSP) lets other instances read a block that this one holds in X, with no ping.
 * It copies the block after the request has arrived, so what it ships is never older than that.
 */
#include "cachefusion/state.h"
#include "common/runtime.h"
#include "common/statistics.h"
#include "fusion.pb-c.h"
#include "storage/redo/thread.h"

/* ---- Serving ---- */

/* Undo stays with its owner, who will write to it again however often it is read. */
static bool deserves_sharing(const struct block_header *block, unsigned repeats)
{
	int64_t threshold = current_parameters()->_fairness_threshold;

	return threshold > 0 && repeats >= threshold && block->kind != BLOCK_UNDO &&
	       block->kind != BLOCK_TRANSACTION_TABLE;
}

static void share(struct cachefusion *fusion, struct block_ref ref)
{
	struct element *element = cache_find_element(fusion->blocks->cache, element_name_of(ref));

	if (!element)
		return;
	ping_for_fairness(lock_element_of(element));
	latch_release(element->latch);
}

static enum statistic statistic_for(const struct block_header *block)
{
	if (block->kind == BLOCK_UNDO)
		return STAT_BSP_UNDO_REQUESTS;
	return block->kind == BLOCK_TRANSACTION_TABLE ? STAT_BSP_TX_REQUESTS
						      : STAT_BSP_DATA_REQUESTS;
}

/* Sets the reply's content, which then points into `copy` or `answer`. */
static void fill_reply(struct blocks *blocks, struct block_ref ref, struct slice question,
		       struct block_header *copy, struct bytes *answer, Fusion__BlockReply *reply)
{
	stat_add(statistic_for(copy), 1);
	stat_add(STAT_GC_CR_SERVED, 1);
	if (question.size > 0 && blocks->consistent_read) {
		if (blocks->consistent_read(blocks->consistent_read_context, ref, copy, question,
					    answer)) {
			reply->content = FUSION__BLOCK_REPLY__CONTENT__ANSWER;
			reply->data = (ProtobufCBinaryData){answer->size, answer->data};
			return;
		}
		stat_add(STAT_BSP_LIGHT_WORKS, 1);
	}
	/* The copy may show a commit, which must not be seen elsewhere and then lost. */
	if (!redo_is_durable(blocks->redo, copy->scn)) {
		stat_add(STAT_BSP_FLUSHES, 1);
		redo_flush(blocks->redo, copy->scn);
	}
	reply->content = FUSION__BLOCK_REPLY__CONTENT__BLOCK;
	reply->data = (ProtobufCBinaryData){BLOCK_SIZE, (uint8_t *)copy};
}

static struct error *serve(struct cachefusion *fusion, struct block_ref ref, struct slice question,
			   struct bytes *packed)
{
	_Alignas(max_align_t) uint8_t memory[BLOCK_SIZE];
	struct block_header *copy = (void *)memory;
	Fusion__BlockReply reply = FUSION__BLOCK_REPLY__INIT;
	struct bytes answer = {0};
	struct served_copy served;

	stat_add(STAT_BSP_REQUESTS, 1);
	struct error *error = cache_copy_for_peer(fusion->blocks->cache, ref, copy, &served);

	/* The fault may be in our own path to the disk. Given nothing, the asker tries its own. */
	if (error_is(error, "58030")) {
		error_free(error);
		served.found = false;
	} else {
		TRY(error);
	}
	if (served.found) {
		reply.still_held = served.exclusive;
		if (served.exclusive && deserves_sharing(copy, served.repeats)) {
			share(fusion, ref);
			reply.still_held = false;
		}
		fill_reply(fusion->blocks, ref, question, copy, &answer, &reply);
	}
	message_pack(&reply.base, packed);
	bytes_destroy(&answer);
	return NULL;
}

static struct error *on_request(void *context, const struct cgs_message *message,
				struct bytes *reply)
{
	Fusion__BlockRequest *request =
		fusion__block_request__unpack(NULL, message->payload.size, message->payload.data);

	if (!request)
		return malformed_message("block request", message->from);
	struct block_ref ref = {request->address, request->object, request->element};
	struct slice question = slice_of(request->question.data, request->question.len);
	struct error *error = ref.address ? serve(context, ref, question, reply)
					  : malformed_message("block request", message->from);

	fusion__block_request__free_unpacked(request, NULL);
	return error;
}

void block_server_init(struct cachefusion *fusion)
{
	cgs_on_call(fusion->cgs, CGS_SERVICE_BLOCK_SERVER, on_request, fusion);
}

/* ---- Asking ---- */

static bool is_the_block(ProtobufCBinaryData data, struct block_ref ref)
{
	const struct block_header *header = (const void *)data.data;

	return data.len == BLOCK_SIZE && header->address == ref.address &&
	       header->object == ref.object;
}

/* Takes the reply's data away from it. */
static bool accept_reply(Fusion__BlockReply *reply, struct block_ref ref,
			 struct block_reading *reading)
{
	if (reply->content == FUSION__BLOCK_REPLY__CONTENT__NOTHING)
		return true;
	if (reply->content == FUSION__BLOCK_REPLY__CONTENT__ANSWER) {
		reading->memory = reply->data.len > 0 ? reply->data.data : xmalloc(1);
		reading->answer = slice_of(reading->memory, reply->data.len);
	} else if (reply->content == FUSION__BLOCK_REPLY__CONTENT__BLOCK &&
		   is_the_block(reply->data, ref)) {
		reading->block = reading->memory = reply->data.data;
	} else {
		return false;
	}
	if (reply->data.len > 0)
		reply->data = (ProtobufCBinaryData){0};
	stat_add(STAT_GC_CR_RECEIVED, 1);
	return true;
}

static struct error *ask(struct cachefusion *fusion, instance_id holder,
			 const struct block_request *request, struct bytes *answer)
{
	Fusion__BlockRequest message = FUSION__BLOCK_REQUEST__INIT;
	struct bytes packed = {0};

	message.address = request->ref.address;
	message.object = request->ref.object;
	message.element = request->ref.element;
	message.question =
		(ProtobufCBinaryData){request->question.size, (uint8_t *)request->question.data};
	message_pack(&message.base, &packed);
	struct error *error = cgs_call(fusion->cgs, holder, cgs_incarnation(fusion->cgs),
				       CGS_SERVICE_BLOCK_SERVER, bytes_slice(&packed), answer);

	bytes_destroy(&packed);
	return error;
}

static void forget_holder(struct lock_element *element, instance_id holder)
{
	latch_acquire(element->element.latch);
	if (element->holder == holder)
		element->holder = NO_INSTANCE;
	latch_release(element->element.latch);
}

struct error *block_server_fetch(struct element *base, instance_id holder,
				 const struct block_request *request, struct block_reading *reading)
{
	struct lock_element *element = lock_element_of(base);
	Fusion__BlockReply *reply = NULL;
	struct bytes answer = {0};
	struct error *error = ask(element->fusion, holder, request, &answer);

	if (!error) {
		reply = fusion__block_reply__unpack(NULL, answer.size, answer.data);
		if (!reply || !accept_reply(reply, request->ref, reading))
			error = malformed_message("block", holder);
	} else if (error_is(error, CGS_RECONFIGURED) || error_is(error, "57P01")) {
		/* The lock manager will know who has the block, once it has thawed. */
		error_free(error);
		error = NULL;
	}
	if (!reply || !reply->still_held)
		forget_holder(element, holder);
	if (reply)
		fusion__block_reply__free_unpacked(reply, NULL);
	bytes_destroy(&answer);
	return error;
}
