/*
 * Disk Paxos, with one disk. A disk has no compare-and-swap, so a proposer writes its own slot and
 * then reads all the others. Of two that overlap, at least one sees the other and gives way.
 */
#include "cgs/state.h"

static uint64_t highest_promise(const struct census *census, incarnation_t incarnation)
{
	uint64_t highest = 0;

	FOR_EACH_INSTANCE(instance, census->used) {
		const struct slot_record *record = &census->slots[instance].record;

		if (record->ballot_for == incarnation)
			highest = MAX(highest, record->promised);
	}
	return highest;
}

/* A slot that has gone on to a later ballot holds the decision that it went on from. */
static struct error *write_then_read(struct census *census, instance_id self,
				     struct slot_record *record, bool *outbid)
{
	TRY(slot_write_record(census->area, self, record));
	TRY(census_read(census, 0));
	*outbid = census->last.incarnation >= record->ballot_for ||
		  highest_promise(census, record->ballot_for) > record->promised;
	return NULL;
}

/* What an earlier ballot accepted may have been decided, so it goes before any new proposal. */
static const struct decision *value_to_propose(const struct census *census,
					       const struct decision *proposal)
{
	const struct decision *value = proposal;
	uint64_t newest = 0;

	FOR_EACH_INSTANCE(instance, census->used) {
		const struct slot_record *record = &census->slots[instance].record;

		if (record->ballot_for == proposal->incarnation && record->accepted_in > newest) {
			newest = record->accepted_in;
			value = &record->accepted;
		}
	}
	return value;
}

struct error *ballot_propose(struct census *census, instance_id self, struct slot_record *record,
			     const struct decision *proposal, bool *decided)
{
	uint64_t round = highest_promise(census, proposal->incarnation) / MAX_INSTANCES + 1;
	bool outbid;

	ASSERT(proposal->incarnation == census->last.incarnation + 1);
	*decided = false;
	if (record->ballot_for != proposal->incarnation) {
		record->ballot_for = proposal->incarnation;
		record->accepted_in = 0;
		record->decided = census->last;
	}
	record->promised = round * MAX_INSTANCES + (self - 1);
	TRY(write_then_read(census, self, record, &outbid));
	if (outbid)
		return NULL;

	record->accepted = *value_to_propose(census, proposal);
	record->accepted_in = record->promised;
	TRY(write_then_read(census, self, record, &outbid));
	if (outbid)
		return NULL;

	record->decided = record->accepted;
	TRY(slot_write_record(census->area, self, record));
	*decided = true;
	return NULL;
}
