/*
 * Cache recovery: this layer's steps of a reconfiguration.
 *
 *   CLAIM       While block locks are frozen, the recoverer reads the dead threads, and tells every
 *               member which blocks they changed. Each bars its own way to those, and says of which
 *               it has the current copy.
 *   APPLY_REDO  Block locks have thawed, and all other blocks are in use again. The recoverer
 *               brings the rest up to date on the disk.
 *   ADOPT       Each member lifts the claims, and a newcomer opens its thread.
 *
 * Claims outlast an abandoned reconfiguration, until the next one replaces them.
 */
#include "cachefusion/state.h"
#include "fusion.pb-c.h"
#include "storage/backup/archiver.h"
#include "storage/redo/replay.h"
#include "storage/redo/thread.h"

/* ---- Every member ---- */

static bool is_well_formed(const Fusion__RecoveryRequest *request)
{
	size_t count = request->n_addresses;

	if (request->n_objects != count || request->n_elements != count || request->n_scns != count)
		return false;
	for (size_t i = 1; i < count; i++) {
		if (request->addresses[i - 1] >= request->addresses[i])
			return false;
	}
	return true;
}

static void take_claims(struct cache *cache, const Fusion__RecoveryRequest *request,
			Fusion__RecoveryReply *reply)
{
	size_t count = request->n_addresses;
	struct claim *claims = xcalloc(count + 1, sizeof(*claims));

	for (size_t i = 0; i < count; i++) {
		claims[i].ref = (struct block_ref){request->addresses[i], request->objects[i],
						   request->elements[i]};
		claims[i].scn = request->scns[i];
	}
	cache_claim(cache, claims, count);
	reply->held = xcalloc(count + 1, sizeof(*reply->held));
	for (size_t i = 0; i < count; i++) {
		if (claims[i].held)
			reply->held[reply->n_held++] = (uint32_t)i;
	}
	free(claims);
}

static struct error *answer(struct cachefusion *fusion, const struct cgs_message *message,
			    const Fusion__RecoveryRequest *request, struct bytes *packed)
{
	Fusion__RecoveryReply reply = FUSION__RECOVERY_REPLY__INIT;

	if (!is_well_formed(request))
		return malformed_message("recovery request", message->from);
	/* A late request must not replace the claims of a newer incarnation. */
	TRY(cgs_check(fusion->cgs, message->incarnation));
	if (request->step == FUSION__RECOVERY_REQUEST__STEP__CLAIM)
		take_claims(fusion->blocks->cache, request, &reply);
	else
		fusion->cluster_archives = request->archiving;
	reply.thread_in_use = redo_is_ours(fusion->blocks->redo);
	message_pack(&reply.base, packed);
	free(reply.held);
	return NULL;
}

static struct error *on_request(void *context, const struct cgs_message *message,
				struct bytes *reply)
{
	Fusion__RecoveryRequest *request = fusion__recovery_request__unpack(
		NULL, message->payload.size, message->payload.data);

	if (!request)
		return malformed_message("recovery request", message->from);
	struct error *error = answer(context, message, request, reply);

	fusion__recovery_request__free_unpacked(request, NULL);
	return error;
}

static struct error *on_adopt(void *context, const struct cgs_reconfiguration *reconfiguration)
{
	struct cachefusion *fusion = context;
	struct blocks *blocks = fusion->blocks;

	cache_lift_claims(blocks->cache);
	if (redo_is_ours(blocks->redo))
		return NULL;
	/* An archive that lacks one thread is of no use. */
	if (fusion->cluster_archives != (blocks->archiver != NULL))
		return error_hint(
			error_new("22023", "instance %u %s, and this instance %s",
				  reconfiguration->recoverer,
				  blocks->archiver ? "does not archive" : "archives its redo",
				  blocks->archiver ? "would" : "would not"),
			"Stop all instances to change log_archive_dest.");
	TRY(archiver_open(blocks->archiver));
	return redo_open(blocks->redo);
}

static struct error *on_done(void *context, const struct cgs_reconfiguration *reconfiguration)
{
	struct cachefusion *fusion = context;

	archiver_note_threads(fusion->blocks->archiver, reconfiguration->members);
	return NULL;
}

/* ---- The recoverer ---- */

/* What the members say, together. */
struct poll {
	instance_set threads_in_use;
	struct claim *claims;
	size_t claim_count;
};

static struct error *tally(struct poll *poll, instance_id from, const struct bytes *packed)
{
	Fusion__RecoveryReply *reply =
		fusion__recovery_reply__unpack(NULL, packed->size, packed->data);
	bool valid = reply != NULL;

	for (size_t i = 0; valid && i < reply->n_held; i++) {
		valid = reply->held[i] < poll->claim_count;
		if (valid)
			poll->claims[reply->held[i]].held = true;
	}
	if (valid && reply->thread_in_use)
		poll->threads_in_use |= instance_bit(from);
	if (reply)
		fusion__recovery_reply__free_unpacked(reply, NULL);
	return valid ? NULL : malformed_message("recovery reply", from);
}

static struct error *ask_members(struct cachefusion *fusion,
				 const struct cgs_reconfiguration *reconfiguration,
				 const Fusion__RecoveryRequest *request, struct poll *poll)
{
	struct bytes replies[MAX_INSTANCES + 1] = {0};
	struct bytes packed = {0};

	message_pack(&request->base, &packed);
	struct error *error =
		cgs_call_each(fusion->cgs, reconfiguration->members, reconfiguration->incarnation,
			      CGS_SERVICE_RECOVERY, bytes_slice(&packed), replies);

	FOR_EACH_INSTANCE(member, reconfiguration->members) {
		if (!error)
			error = tally(poll, member, &replies[member]);
		bytes_destroy(&replies[member]);
	}
	bytes_destroy(&packed);
	return error;
}

static struct error *announce_claims(struct cachefusion *fusion,
				     const struct cgs_reconfiguration *reconfiguration)
{
	Fusion__RecoveryRequest request = FUSION__RECOVERY_REQUEST__INIT;
	struct poll poll = {0};

	poll.claims = replay_claims(fusion->replay, &poll.claim_count);
	size_t count = poll.claim_count;
	uint32_t *words = xcalloc(3 * count + 1, sizeof(*words));

	request.step = FUSION__RECOVERY_REQUEST__STEP__CLAIM;
	request.n_addresses = request.n_objects = request.n_elements = request.n_scns = count;
	request.addresses = words;
	request.objects = words + count;
	request.elements = words + 2 * count;
	request.scns = xcalloc(count + 1, sizeof(*request.scns));
	for (size_t i = 0; i < count; i++) {
		request.addresses[i] = poll.claims[i].ref.address;
		request.objects[i] = poll.claims[i].ref.object;
		request.elements[i] = poll.claims[i].ref.element;
		request.scns[i] = poll.claims[i].scn;
	}
	struct error *error = ask_members(fusion, reconfiguration, &request, &poll);

	free(request.scns);
	free(words);
	return error;
}

static struct error *check_incarnation(void *context)
{
	struct cachefusion *fusion = context;

	return cgs_check(fusion->cgs, fusion->replay_incarnation);
}

static void drop_replay(struct cachefusion *fusion)
{
	replay_destroy(fusion->replay);
	fusion->replay = NULL;
}

/* A thread is dead if the image says that it is open, and no member says that it has opened it. */
static struct error *on_claim(void *context, const struct cgs_reconfiguration *reconfiguration)
{
	struct cachefusion *fusion = context;
	Fusion__RecoveryRequest survey = FUSION__RECOVERY_REQUEST__INIT;
	struct poll poll = {0};

	drop_replay(fusion);
	if (reconfiguration->recoverer != cgs_self(fusion->cgs))
		return NULL;
	survey.archiving = fusion->blocks->archiver != NULL;
	TRY(ask_members(fusion, reconfiguration, &survey, &poll));
	struct replay_options options = {poll.threads_in_use, check_incarnation, fusion};

	fusion->replay_incarnation = reconfiguration->incarnation;
	TRY(replay_begin(fusion->blocks->image, &options, &fusion->replay));
	return announce_claims(fusion, reconfiguration);
}

static struct error *on_apply(void *context, const struct cgs_reconfiguration *reconfiguration)
{
	struct cachefusion *fusion = context;

	if (!fusion->replay)
		return NULL;
	struct error *error = replay_apply(fusion->replay);

	drop_replay(fusion);
	if (!error)
		archiver_adopt(fusion->blocks->archiver);
	return error;
}

void recovery_init(struct cachefusion *fusion)
{
	cgs_on_call(fusion->cgs, CGS_SERVICE_RECOVERY, on_request, fusion);
	cgs_on_step(fusion->cgs, CGS_STEP_CLAIM, on_claim, fusion);
	cgs_on_step(fusion->cgs, CGS_STEP_APPLY_REDO, on_apply, fusion);
	cgs_on_step(fusion->cgs, CGS_STEP_ADOPT, on_adopt, fusion);
	cgs_on_step(fusion->cgs, CGS_STEP_DONE, on_done, fusion);
}
