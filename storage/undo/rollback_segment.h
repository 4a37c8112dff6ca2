/*
 * This instance's rollback segments. Each keeps a summary of its transaction table in memory, which
 * hands out slots and answers most questions about outcomes with no pin.
 */
#pragma once

#include "storage/undo/outcome.h"
#include "storage/undo/ring.h"

enum slot_phase {
	SLOT_ENDED,
	SLOT_OPEN,   /* it has not yet drawn an SCN to end at */
	SLOT_ENDING, /* only the table itself can tell */
};

struct slot_summary {
	uint32_t sequence;
	enum slot_phase phase;
	bool asked;    /* another instance has been told that it is open */
	scn_t end_scn; /* of `sequence` once it has ended; until then, of the one before */
};

struct rollback_segment {
	uint16_t number;
	struct block_ref table;
	struct ring ring;
	_Atomic uint32_t open_count;
	_Atomic uint64_t bytes_written;

	struct latch latch; /* guards the rest */
	struct slot_summary slots[TRANSACTION_SLOTS];
	uint16_t free_slots[TRANSACTION_SLOTS]; /* a queue: the longest ended is used first */
	unsigned first_free, free_count;
};

struct rollback_segments *rollback_segments_create(void);
void rollback_segments_destroy(struct rollback_segments *segments);

/* Creates those that are missing and brings them online. Roll back dead transactions first. */
MUST_USE struct error *rollback_segments_open(struct engine *engine);

/* NULL past the last that is online. */
struct rollback_segment *rollback_segment_at(struct engine *engine, unsigned index);

/* Gives a slot of the least busy segment, or 53300. Never waits. */
MUST_USE struct error *slot_claim(struct engine *engine, struct rollback_segment **segment,
				  struct xid *xid);
/* Gives back a slot that was never opened in the table. */
void slot_unclaim(struct rollback_segment *segment, struct xid xid);
/* Call it before the transaction draws the SCN of its end. */
void slot_mark_ending(struct rollback_segment *segment, struct xid xid);
/* Returns whether another instance found the transaction open, and so will ask again. */
bool slot_release(struct rollback_segment *segment, struct xid xid, scn_t end_scn);
void slot_note_asked(struct engine *engine, struct xid xid);

/* As outcome_peek, from the summaries alone. */
bool slot_peek(struct engine *engine, struct xid xid, scn_t snapshot, struct outcome *outcome);
