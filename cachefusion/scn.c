/*
 * SCN propagation. Before a client hears of its commit, every other member's clock has passed the
 * commit's SCN, so that any statement that starts later sees it. One announcement serves all the
 * commits that were drawn before it.
 */
#include "cachefusion/state.h"
#include "common/statistics.h"
#include "fusion.pb-c.h"

/* The latch is held for these two. */
static void recount(struct scn_broadcast *broadcast)
{
	scn_t lowest = SCN_INFINITE;

	FOR_EACH_INSTANCE(peer, broadcast->peers)
		lowest = MIN(lowest, broadcast->heard[peer]);
	if (atomic_exchange(&broadcast->acknowledged, lowest) < lowest)
		wake_all(&broadcast->waiters);
}

static void announce(struct cachefusion *fusion)
{
	struct scn_broadcast *broadcast = &fusion->broadcast;
	Fusion__Clock clock = FUSION__CLOCK__INIT;

	clock.scn = scn_current();
	clock.wants_answer = true;
	if (clock.scn <= broadcast->sent || !broadcast->peers)
		return;
	broadcast->sent = clock.scn;
	stat_add(STAT_SCN_BROADCASTS, 1);
	message_multicast(fusion, broadcast->peers, broadcast->incarnation, CGS_CHANNEL_SCN,
			  &clock.base);
}

bool broadcast_is_acknowledged(void *context, scn_t scn)
{
	struct cachefusion *fusion = context;

	return scn <= atomic_load(&fusion->broadcast.acknowledged);
}

void broadcast_announce(void *context)
{
	struct cachefusion *fusion = context;

	if (broadcast_is_acknowledged(fusion, scn_current()))
		return;
	latch_acquire(&fusion->broadcast.latch);
	announce(fusion);
	latch_release(&fusion->broadcast.latch);
}

struct error *broadcast_await(void *context, scn_t scn)
{
	struct cachefusion *fusion = context;
	struct scn_broadcast *broadcast = &fusion->broadcast;

	if (broadcast_is_acknowledged(fusion, scn))
		return NULL;
	scn_observe(scn);
	latch_acquire(&broadcast->latch);
	if (scn > broadcast->sent)
		announce(fusion);
	while (!broadcast_is_acknowledged(fusion, scn) && !atomic_load(&fusion->stopping))
		wait_on(&broadcast->waiters, &broadcast->latch, WAIT_SCN_ACKNOWLEDGEMENT);
	latch_release(&broadcast->latch);
	return broadcast_is_acknowledged(fusion, scn) ? NULL : instance_stopping();
}

static void on_clock(void *context, const struct cgs_message *message)
{
	struct cachefusion *fusion = context;
	struct scn_broadcast *broadcast = &fusion->broadcast;
	Fusion__Clock *clock =
		fusion__clock__unpack(NULL, message->payload.size, message->payload.data);

	if (!clock) {
		cgs_request_reconfiguration(fusion->cgs, message->incarnation,
					    "a malformed SCN message");
		return;
	}
	if (clock->wants_answer) {
		Fusion__Clock answer = FUSION__CLOCK__INIT;

		/* cgs has moved the clock past the sender's. */
		answer.scn = scn_current();
		message_multicast(fusion, instance_bit(message->from), message->incarnation,
				  CGS_CHANNEL_SCN, &answer.base);
	}
	latch_acquire(&broadcast->latch);
	broadcast->heard[message->from] = MAX(broadcast->heard[message->from], clock->scn);
	recount(broadcast);
	latch_release(&broadcast->latch);
	fusion__clock__free_unpacked(clock, NULL);
}

/*
 * Those who are gone are fenced, and are no longer waited for. A newcomer serves nobody before the
 * next barrier, which carries this clock to it. The rest may have missed the last announcement.
 */
static struct error *on_prepare(void *context, const struct cgs_reconfiguration *reconfiguration)
{
	struct cachefusion *fusion = context;
	struct scn_broadcast *broadcast = &fusion->broadcast;
	instance_set peers = reconfiguration->members & ~instance_bit(cgs_self(fusion->cgs));

	latch_acquire(&broadcast->latch);
	FOR_EACH_INSTANCE(newcomer, peers & ~broadcast->peers)
		broadcast->heard[newcomer] = scn_current();
	broadcast->incarnation = reconfiguration->incarnation;
	broadcast->peers = peers;
	broadcast->sent = SCN_NONE;
	recount(broadcast);
	announce(fusion);
	latch_release(&broadcast->latch);
	return NULL;
}

void broadcast_init(struct cachefusion *fusion)
{
	latch_init(&fusion->broadcast.latch, LATCH_SCN_BROADCAST);
	cgs_on_message(fusion->cgs, CGS_CHANNEL_SCN, on_clock, fusion);
	cgs_on_step(fusion->cgs, CGS_STEP_PREPARE, on_prepare, fusion);
}

void broadcast_stop(struct cachefusion *fusion)
{
	latch_acquire(&fusion->broadcast.latch);
	wake_all(&fusion->broadcast.waiters);
	latch_release(&fusion->broadcast.latch);
}
