#include "storage/transaction/horizon.h"

#include "cgs/cgs.h"
#include "engine_messages.pb-c.h"
#include "storage/transaction/state.h"

struct horizon {
	/* Only the message handler uses these. A report stays true in all the sender's later lives.
	 */
	struct oldest reports[MAX_INSTANCES + 1];
	_Atomic scn_t scn;
	_Atomic scn_t trailing;
};

static void on_report(void *context, const struct cgs_message *message)
{
	struct engine *engine = context;
	struct horizon *horizon = engine->horizon;
	HorizonReport *report =
		horizon_report__unpack(NULL, message->payload.size, message->payload.data);
	instance_set members = cgs_members(engine->cgs);
	struct oldest least = {SCN_INFINITE, SCN_INFINITE};

	if (!report)
		return; /* the next report replaces it */
	horizon->reports[message->from] =
		(struct oldest){report->oldest_snapshot, report->oldest_horizon};
	horizon_report__free_unpacked(report, NULL);
	FOR_EACH_INSTANCE(member, members) {
		least.snapshot = MIN(least.snapshot, horizon->reports[member].snapshot);
		least.horizon = MIN(least.horizon, horizon->reports[member].horizon);
	}
	if (members) {
		horizon->scn = MAX(least.snapshot, horizon->scn);
		horizon->trailing = MAX(least.horizon, horizon->trailing);
	}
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
	struct oldest oldest = transaction_list_oldest(engine);
	uint8_t packed[32];

	report.oldest_snapshot = oldest.snapshot;
	report.oldest_horizon = oldest.horizon;
	cgs_multicast(engine->cgs, membership.members, membership.incarnation, CGS_CHANNEL_HORIZON,
		      slice_of(packed, horizon_report__pack(&report, packed)));
}

scn_t horizon_get(const struct engine *engine)
{
	return engine->horizon->scn;
}

scn_t horizon_get_trailing(const struct engine *engine)
{
	return engine->horizon->trailing;
}
