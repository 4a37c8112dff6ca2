#include "storage/transaction/reports.h"

#include "engine_messages.pb-c.h"
#include "storage/transaction/state.h"

#define REPORT_SIZE 32

static void on_report(void *context, const struct cgs_message *message)
{
	Report *report = report__unpack(NULL, message->payload.size, message->payload.data);

	if (!report)
		return;
	struct xid xid = xid_from_number(report->ended_xid);

	if (report->has_oldest_snapshot)
		horizon_note(context, message->from,
			     (struct oldest){report->oldest_snapshot, report->oldest_horizon});
	else if (xid_is_valid(xid) && undo_home(xid.segment) == message->from)
		outcome_remember(context, xid, (struct outcome){true, true, report->end_scn});
	report__free_unpacked(report, NULL);
}

/* So that a newcomer knows a horizon before it serves anyone. */
static struct error *on_thaw(void *context, const struct cgs_reconfiguration *change)
{
	report_oldest(context);
	return NULL;
}

void reports_init(struct engine *engine)
{
	cgs_on_step(engine->cgs, CGS_STEP_THAW_ENQUEUES, on_thaw, engine);
	cgs_on_message(engine->cgs, CGS_CHANNEL_REPORTS, on_report, engine);
}

static void send_oldest(struct engine *engine, struct oldest oldest)
{
	struct cgs_membership membership = cgs_membership(engine->cgs);
	Report report = REPORT__INIT;
	uint8_t packed[REPORT_SIZE];

	report.has_oldest_snapshot = report.has_oldest_horizon = true;
	report.oldest_snapshot = oldest.snapshot;
	report.oldest_horizon = oldest.horizon;
	cgs_multicast(engine->cgs, membership.members, membership.incarnation, CGS_CHANNEL_REPORTS,
		      slice_of(packed, report__pack(&report, packed)));
}

void report_oldest(struct engine *engine)
{
	send_oldest(engine, transaction_list_oldest(engine));
}

void report_oldest_if_changed(struct engine *engine, struct oldest *last)
{
	struct oldest oldest = transaction_list_oldest(engine);

	if (oldest.snapshot != last->snapshot || oldest.horizon != last->horizon)
		send_oldest(engine, oldest);
	*last = oldest;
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
