#include "tests/sim/rare.h"

#include "storage/space/segment_header.h"
#include "storage/undo/rollback_segment.h"
#include "storage/undo/table.h"
#include "tests/sim/cluster.h"

static uint64_t counts[RARE_EVENT_COUNT];

const char *rare_name(enum rare_event event)
{
	static const char *const names[RARE_EVENT_COUNT] = {
		[RARE_FAILURE_IN_RECOVERY] = "a failure during recovery",
		[RARE_BLOCK_REPAIRED] = "a torn block is repaired",
		[RARE_CANCEL_CROSSES_GRANT] = "a cancel crosses a grant",
		[RARE_FALSE_PING] = "a false ping on a hashed lock element",
		[RARE_RING_GROWS] = "a rollback segment grows",
		[RARE_RING_SHRINKS] = "a rollback segment shrinks",
		[RARE_UPPER_BOUND] = "a reused slot gives an upper bound for a commit SCN",
		[RARE_TABLE_ROLLED_BACK] = "a transaction table is rolled back",
		[RARE_UNDO_TOO_OLD] = "snapshot too old: undo was overwritten",
		[RARE_SLOT_TOO_OLD] = "snapshot too old: the transaction slot was overwritten",
		[RARE_TRANSACTION_LIST_WAIT] = "a wait for a full transaction list",
		[RARE_CONVERSION] = "a table or user lock is converted",
		[RARE_REFUSAL] = "a request without wait is refused",
		[RARE_LOCK_TIMEOUT] = "a lock time-out",
		[RARE_STATEMENT_TIMEOUT] = "a statement time-out",
		[RARE_MIXED_DEADLOCK] = "a deadlock through several kinds of lock",
		[RARE_SERIALIZATION_FAILURE] = "a serialization failure",
		[RARE_SESSION_KILLED] = "a session is killed from another instance",
		[RARE_ORPHAN_FINISHED] =
			"a dead instance's prepared transaction is finished by another",
	};

	return names[event];
}

void rare_note(enum rare_event event)
{
	counts[event]++;
}

uint64_t rare_count(enum rare_event event)
{
	switch (event) {
	case RARE_FAILURE_IN_RECOVERY:
		return cluster.statistics[STAT_RECONFIGURATIONS_ABANDONED];
	case RARE_BLOCK_REPAIRED:
		return cluster.statistics[STAT_RECOVERY_BLOCKS_REPAIRED];
	case RARE_FALSE_PING:
		return cluster.statistics[STAT_GC_FALSE_PINGS];
	case RARE_TABLE_ROLLED_BACK:
		return cluster.statistics[STAT_TRANSACTION_TABLE_UNDO_APPLIED];
	case RARE_TRANSACTION_LIST_WAIT:
		return cluster.statistics[STAT_ITL_WAITS];
	default:
		return counts[event];
	}
}

/* ---- Those of rollback segments, which have no statistic ---- */

WRAP(segment_extend);
WRAP(segment_free_extent);
WRAP(slot_claim);
WRAP(slot_peek);

struct error *__wrap_segment_extend(struct engine *engine, struct segment segment,
				    uint32_t least_units, uint32_t most_units, struct extent *added)
{
	TRY(__real_segment_extend(engine, segment, least_units, most_units, added));
	counts[RARE_RING_GROWS] += segment.object <= MAX_ROLLBACK_SEGMENTS;
	return NULL;
}

struct error *__wrap_segment_free_extent(struct engine *engine, struct segment segment,
					 struct extent extent)
{
	TRY(__real_segment_free_extent(engine, segment, extent));
	counts[RARE_RING_SHRINKS] += segment.object <= MAX_ROLLBACK_SEGMENTS;
	return NULL;
}

bool __wrap_slot_peek(struct engine *engine, struct xid xid, scn_t snapshot,
		      struct outcome *outcome)
{
	bool found = __real_slot_peek(engine, xid, snapshot, outcome);

	counts[RARE_UPPER_BOUND] += found && outcome->ended && !outcome->exact;
	return found;
}

/* Puts the slot that was freed last at the front, where it would be if all others were in use. */
static void hasten_reuse(struct rollback_segment *segment)
{
	latch_acquire(&segment->latch);
	if (segment->free_count > 1) {
		uint16_t last =
			segment->free_slots[(segment->first_free + segment->free_count - 1) %
					    TRANSACTION_SLOTS];

		segment->first_free =
			(segment->first_free + TRANSACTION_SLOTS - 1) % TRANSACTION_SLOTS;
		segment->free_slots[segment->first_free] = last;
	}
	latch_release(&segment->latch);
}

struct error *__wrap_slot_claim(struct engine *engine, struct rollback_segment **claimed,
				struct xid *xid)
{
	struct rollback_segment *segment;

	for (unsigned i = 0;
	     cluster.reuses_slots_soon && (segment = rollback_segment_at(engine, i)); i++)
		hasten_reuse(segment);
	return __real_slot_claim(engine, claimed, xid);
}
