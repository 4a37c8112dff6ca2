#include "storage/transaction/reports.h"

#include "engine_messages.pb-c.h"
#include "storage/transaction/horizon.h"
#include "storage/transaction/state.h"

#define REPORT_SIZE 32

struct reports {
	/* The incarnation in which a member said so. It may come back as another release. */
	_Atomic incarnation_t knows_branch_merges[MAX_INSTANCES + 1];
};

static void on_report(void *context, const struct cgs_message *message)
{
	struct engine *engine = context;
	Report *report = report__unpack(NULL, message->payload.size, message->payload.data);

	if (!report)
		return;
	struct xid xid = xid_from_number(report->ended_xid);

	if (report->has_oldest_snapshot) {
		engine->reports->knows_branch_merges[message->from] =
			report->knows_branch_merges ? message->incarnation : 0;
		horizon_note(engine, message->from,
			     (struct oldest){report->oldest_snapshot, report->oldest_horizon});
	} else if (xid_is_valid(xid) && undo_home(xid.segment) == message->from) {
		outcome_remember(engine, xid, (struct outcome){true, true, report->end_scn});
	}
	report__free_unpacked(report, NULL);
}

struct reports *reports_create(struct engine *engine)
{
	struct reports *reports = NEW(struct reports);

	cgs_on_message(engine->cgs, CGS_CHANNEL_REPORTS, on_report, engine);
	return reports;
}

void reports_destroy(struct reports *reports)
{
	free(reports);
}

bool reports_allow_branch_merges(const struct engine *engine)
{
	struct cgs_membership membership = cgs_membership(engine->cgs);

	FOR_EACH_INSTANCE(member, membership.members)
		if (engine->reports->knows_branch_merges[member] != membership.incarnation)
			return false;
	return true;
}

void report_oldest(struct engine *engine)
{
	struct cgs_membership membership = cgs_membership(engine->cgs);
	struct oldest oldest = transaction_list_oldest(engine);
	Report report = REPORT__INIT;
	uint8_t packed[REPORT_SIZE];

	report.has_oldest_snapshot = report.has_oldest_horizon = true;
	report.oldest_snapshot = oldest.snapshot;
	report.oldest_horizon = oldest.horizon;
	report.has_knows_branch_merges = report.knows_branch_merges = true;
	cgs_multicast(engine->cgs, membership.members, membership.incarnation, CGS_CHANNEL_REPORTS,
		      slice_of(packed, report__pack(&report, packed)));
}

void report_end(struct engine *engine, struct xid xid, scn_t end_scn)
{
	Report report = REPORT__INIT;
	uint8_t packed[REPORT_SIZE];

	report.has_ended_xid = report.has_end_scn = true;
	report.ended_xid = xid_number(xid);
	report.end_scn = end_scn;
	cgs_multicast_along(engine->cgs, ~instance_bit(engine->self), cgs_incarnation(engine->cgs),
			    CGS_CHANNEL_REPORTS, slice_of(packed, report__pack(&report, packed)));
}
