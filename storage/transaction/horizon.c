#include "storage/transaction/horizon.h"

#include "cgs/cgs.h"
#include "engine_messages.pb-c.h"
#include "storage/transaction/state.h"

struct horizon {
	/* Only the message handler uses these. A report stays true in all the sender's later lives.
	 */
	scn_t reports[MAX_INSTANCES + 1];
	_Atomic scn_t scn;
};

static void on_report(void *context, const struct cgs_message *message)
{
	struct engine *engine = context;
	struct horizon *horizon = engine->horizon;
	HorizonReport *report =
		horizon_report__unpack(NULL, message->payload.size, message->payload.data);
	instance_set members = cgs_members(engine->cgs);
	scn_t least = SCN_INFINITE;

	if (!report)
		return; /* the next report replaces it */
	horizon->reports[message->from] = report->oldest_snapshot;
	horizon_report__free_unpacked(report, NULL);
	FOR_EACH_INSTANCE(member, members)
		least = MIN(least, horizon->reports[member]);
	if (members && least > horizon->scn)
		horizon->scn = least;
}

struct horizon *horizon_create(struct engine *engine)
{
	cgs_on_message(engine->cgs, CGS_CHANNEL_HORIZON, on_report, engine);
	return NEW(struct horizon);
}

void horizon_destroy(struct horizon *horizon)
{
	free(horizon);
}

void horizon_report(struct engine *engine)
{
	struct cgs_membership membership = cgs_membership(engine->cgs);
	HorizonReport report = HORIZON_REPORT__INIT;
	uint8_t packed[16];

	report.oldest_snapshot = transaction_list_oldest_snapshot(engine->transactions);
	cgs_multicast(engine->cgs, membership.members, membership.incarnation, CGS_CHANNEL_HORIZON,
		      slice_of(packed, horizon_report__pack(&report, packed)));
}

scn_t horizon_get(const struct engine *engine)
{
	return engine->horizon->scn;
}
