/* Events that take luck. Counting them shows that a set of seeds has really been there. */
#pragma once

#include <stdint.h>

enum rare_event {
	RARE_FAILURE_IN_RECOVERY,
	RARE_BLOCK_REPAIRED,
	RARE_CANCEL_CROSSES_GRANT,
	RARE_FALSE_PING,
	RARE_RING_GROWS,
	RARE_RING_SHRINKS,
	RARE_UPPER_BOUND,
	RARE_TABLE_ROLLED_BACK,
	RARE_UNDO_TOO_OLD,
	RARE_SLOT_TOO_OLD,
	RARE_TRANSACTION_LIST_WAIT,
	RARE_CONVERSION,
	RARE_REFUSAL,
	RARE_LOCK_TIMEOUT,
	RARE_STATEMENT_TIMEOUT,
	RARE_MIXED_DEADLOCK,
	RARE_SERIALIZATION_FAILURE,
	RARE_SESSION_KILLED,
	RARE_ORPHAN_FINISHED,
	RARE_EVENT_COUNT
};

const char *rare_name(enum rare_event event);
void rare_note(enum rare_event event);
/* At the end of a run. */
uint64_t rare_count(enum rare_event event);
