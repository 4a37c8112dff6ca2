/* The life cycle, and the table through which the cache reaches this layer. */
#include "cachefusion/state.h"
#include "common/runtime.h"
#include "storage/backup/archiver.h"
#include "storage/redo/replay.h"
#include "storage/redo/thread.h"

#define SMALL_MESSAGE 64

static const struct coherence_operations operations = {
	.create = element_create,
	.destroy = element_destroy,
	.enter = element_enter,
	.try_enter = element_try_enter,
	.leave = element_leave,
	.solicit = element_solicit,
	.settle = element_settle,
	.fetch = block_server_fetch,
	.announce_scn = broadcast_announce,
	.scn_is_acknowledged = broadcast_is_acknowledged,
	.await_acknowledgement = broadcast_await,
	.checkpoint = checkpoint_now,
};

struct cachefusion *cachefusion_create(struct cgs *cgs, struct dlm *dlm, struct blocks *blocks)
{
	struct cachefusion *fusion = NEW(struct cachefusion);

	fusion->cgs = cgs;
	fusion->dlm = dlm;
	fusion->blocks = blocks;
	blocks->coherence = (struct coherence){&operations, fusion};
	ping_init(fusion);
	block_server_init(fusion);
	broadcast_init(fusion);
	recovery_init(fusion);
	checkpoint_init(fusion);
	views_init(fusion);
	return fusion;
}

void cachefusion_start(struct cachefusion *fusion)
{
	ping_start(fusion);
	checkpoint_start(fusion);
}

struct error *cachefusion_close(struct cachefusion *fusion)
{
	struct blocks *blocks = fusion->blocks;

	redo_quiesce(blocks->redo);
	/* Zeros that LGWR is still writing could land in the thread of our successor. */
	redo_stop(blocks->redo);
	cache_write_up_to(blocks->cache, scn_current(), NULL, NULL);
	TRY(image_sync(blocks->image));
	TRY(redo_close(blocks->redo));
	archiver_close(blocks->archiver);
	return NULL;
}

void cachefusion_stop(struct cachefusion *fusion)
{
	struct blocks *blocks = fusion->blocks;

	atomic_store(&fusion->stopping, true);
	redo_refuse(blocks->redo);
	cache_refuse(blocks->cache);
	cache_visit_elements(blocks->cache, element_fail_waiters, NULL);
	broadcast_stop(fusion);
	ping_stop(fusion);
	checkpoint_stop(fusion);
}

void cachefusion_destroy(struct cachefusion *fusion)
{
	if (!fusion)
		return;
	/* CKPT may have been in a call, which only the end of cgs was sure to end. */
	task_join(fusion->checkpoints.ckpt);
	cache_visit_elements(fusion->blocks->cache, element_forget, NULL);
	replay_destroy(fusion->replay);
	free(fusion);
}

void message_multicast(struct cachefusion *fusion, instance_set to, incarnation_t incarnation,
		       enum cgs_channel channel, const ProtobufCMessage *message)
{
	uint8_t packed[SMALL_MESSAGE];

	if (!to)
		return;
	ASSERT(protobuf_c_message_get_packed_size(message) <= sizeof(packed));
	cgs_multicast(fusion->cgs, to, incarnation, channel,
		      slice_of(packed, protobuf_c_message_pack(message, packed)));
}

struct error *malformed_message(const char *what, instance_id from)
{
	return error_new("08P01", "instance %u sent a malformed %s", from, what);
}

struct error *instance_stopping(void)
{
	return error_new("57P01", "the instance is stopping");
}
