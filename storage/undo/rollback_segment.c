#include "storage/undo/rollback_segment.h"

#include "common/runtime.h"
#include "common/view.h"
#include "storage/space/segment_header.h"

struct rollback_segments {
	struct rollback_segment online[SEGMENTS_PER_INSTANCE];
	_Atomic unsigned count;
	_Atomic unsigned turn;
};

static const struct view_column rollstat_columns[] = {
	{"usn", VIEW_INTEGER},	   {"extents", VIEW_INTEGER}, {"rssize", VIEW_INTEGER},
	{"writes", VIEW_INTEGER},  {"xacts", VIEW_INTEGER},   {"wraps", VIEW_INTEGER},
	{"extends", VIEW_INTEGER}, {"shrinks", VIEW_INTEGER}, {"curext", VIEW_INTEGER},
	{"curblk", VIEW_INTEGER},  {"status", VIEW_TEXT},
};

static void scan_rollstat(void *context, struct view_sink *sink)
{
	struct rollback_segments *segments = context;

	for (unsigned i = 0; i < segments->count; i++) {
		struct rollback_segment *segment = &segments->online[i];
		struct ring_statistics ring = ring_statistics(&segment->ring);

		VIEW_EMIT(sink, view_integer(segment->number), view_integer(ring.extents),
			  view_integer((int64_t)ring.blocks * BLOCK_SIZE),
			  view_integer((int64_t)segment->bytes_written),
			  view_integer(segment->open_count), view_integer((int64_t)ring.wraps),
			  view_integer((int64_t)ring.extends), view_integer((int64_t)ring.shrinks),
			  view_integer(ring.head_extent), view_integer(ring.head_block),
			  view_text(segment->ring.is_cornered ? "FULL" : "ONLINE"));
	}
}

struct rollback_segments *rollback_segments_create(void)
{
	struct rollback_segments *segments = NEW(struct rollback_segments);

	view_register(&(struct view){"v$rollstat", VIEW_COLUMNS(rollstat_columns), scan_rollstat,
				     segments});
	return segments;
}

void rollback_segments_destroy(struct rollback_segments *segments)
{
	for (unsigned i = 0; i < segments->count; i++)
		ring_destroy(&segments->online[i].ring);
	free(segments);
}

static struct error *create_segment(struct engine *engine, uint16_t number, block_address *header)
{
	struct segment segment;
	struct change *change;
	struct buffer *buffer;

	TRY(segment_create_as(engine, number, &segment));
	TRY(change_open(engine, 1, undo_ref(number, segment.header + 1), PIN_NEW, &change,
			&buffer));
	change_format(change, buffer, BLOCK_TRANSACTION_TABLE);
	change_close(change, buffer);

	TRY(root_open(engine, 1, &change, &buffer));
	const struct root_block *root = buffer_data(buffer);

	CHANGE_SET(change, buffer, root->rollback_segments[number - 1], segment.header);
	change_close(change, buffer);
	*header = segment.header;
	return NULL;
}

static void queue_free_slot(struct rollback_segment *segment, uint16_t slot)
{
	segment->free_slots[(segment->first_free + segment->free_count++) % TRANSACTION_SLOTS] =
		slot;
}

/* A slot whose sequence would wrap is retired, so that no XID ever repeats. */
static bool is_worn_out(uint32_t sequence)
{
	return sequence == UINT32_MAX;
}

static struct error *bring_online(struct engine *engine, struct rollback_segment *segment,
				  uint16_t number, block_address header)
{
	struct buffer *buffer;

	segment->number = number;
	segment->table = undo_ref(number, header + 1);
	latch_init(&segment->latch, LATCH_TRANSACTION_SLOTS);
	TRY(buffer_get(engine->blocks, segment->table, PIN_WRITE, &buffer));
	const struct transaction_table *table = buffer_data(buffer);

	for (uint16_t i = 0; i < TRANSACTION_SLOTS; i++) {
		const struct transaction_slot *slot = &table->slots[i];
		bool ended = slot->state == TRANSACTION_ENDED;

		segment->slots[i] = (struct slot_summary){
			.sequence = slot->sequence,
			.phase = ended ? SLOT_ENDED : SLOT_ENDING,
			.end_scn = ended ? slot->end_scn : slot->previous_end_scn,
		};
		segment->open_count += !ended;
		if (ended && !is_worn_out(slot->sequence))
			queue_free_slot(segment, i);
	}
	buffer_release(buffer);
	return ring_open(engine, &segment->ring, (struct segment){number, header});
}

struct error *rollback_segments_open(struct engine *engine)
{
	struct rollback_segments *segments = engine->rollback_segments;
	struct root_block root;

	TRY(root_read(engine, &root));
	for (unsigned i = 0; i < current_parameters()->rollback_segments; i++) {
		uint16_t number = (engine->self - 1) * SEGMENTS_PER_INSTANCE + i + 1;
		block_address header = root.rollback_segments[number - 1];

		if (!header)
			TRY(create_segment(engine, number, &header));
		TRY(bring_online(engine, &segments->online[i], number, header));
		segments->count++;
	}
	return NULL;
}

struct rollback_segment *rollback_segment_at(struct engine *engine, unsigned index)
{
	struct rollback_segments *segments = engine->rollback_segments;

	return index < segments->count ? &segments->online[index] : NULL;
}

static bool try_claim(struct rollback_segment *segment, struct xid *xid)
{
	latch_acquire(&segment->latch);
	bool claimed = segment->free_count > 0;

	if (claimed) {
		uint16_t slot = segment->free_slots[segment->first_free];

		segment->first_free = (segment->first_free + 1) % TRANSACTION_SLOTS;
		segment->free_count--;
		segment->open_count++;
		segment->slots[slot].phase = SLOT_OPEN;
		segment->slots[slot].asked = false;
		*xid = (struct xid){segment->number, slot, ++segment->slots[slot].sequence};
	}
	latch_release(&segment->latch);
	return claimed;
}

/* A segment that is about to be full is chosen last. */
static unsigned load_of(const struct rollback_segment *segment)
{
	return segment->open_count + (segment->ring.is_cornered ? TRANSACTION_SLOTS : 0);
}

struct error *slot_claim(struct engine *engine, struct rollback_segment **segment, struct xid *xid)
{
	struct rollback_segments *segments = engine->rollback_segments;
	unsigned count = segments->count;

	ASSERT(count > 0);
	unsigned best = segments->turn++ % count;

	for (unsigned i = 1, start = best; i < count && load_of(&segments->online[best]); i++)
		if (load_of(&segments->online[(start + i) % count]) <
		    load_of(&segments->online[best]))
			best = (start + i) % count;
	for (unsigned i = 0; i < count; i++) {
		*segment = &segments->online[(best + i) % count];
		if (try_claim(*segment, xid))
			return NULL;
	}
	return error_hint(error_new("53300", "too many open transactions on this instance"),
			  "Raise rollback_segments; each holds %d.", TRANSACTION_SLOTS);
}

static void free_slot(struct rollback_segment *segment, uint16_t slot)
{
	segment->slots[slot].phase = SLOT_ENDED;
	segment->open_count--;
	if (!is_worn_out(segment->slots[slot].sequence))
		queue_free_slot(segment, slot);
}

void slot_unclaim(struct rollback_segment *segment, struct xid xid)
{
	latch_acquire(&segment->latch);
	segment->slots[xid.slot].sequence--;
	free_slot(segment, xid.slot);
	latch_release(&segment->latch);
}

void slot_mark_ending(struct rollback_segment *segment, struct xid xid)
{
	latch_acquire(&segment->latch);
	segment->slots[xid.slot].phase = SLOT_ENDING;
	latch_release(&segment->latch);
}

bool slot_release(struct rollback_segment *segment, struct xid xid, scn_t end_scn)
{
	latch_acquire(&segment->latch);
	bool asked = segment->slots[xid.slot].asked;

	segment->slots[xid.slot].end_scn = end_scn;
	free_slot(segment, xid.slot);
	latch_release(&segment->latch);
	return asked;
}

/* NULL unless the transaction's segment is online here. */
static struct rollback_segment *segment_of(struct engine *engine, struct xid xid)
{
	if (undo_home(xid.segment) != engine->self)
		return NULL;
	return rollback_segment_at(engine, (xid.segment - 1U) % SEGMENTS_PER_INSTANCE);
}

void slot_note_asked(struct engine *engine, struct xid xid)
{
	struct rollback_segment *segment = segment_of(engine, xid);

	if (!segment)
		return;
	latch_acquire(&segment->latch);
	segment->slots[xid.slot].asked |= segment->slots[xid.slot].sequence == xid.sequence;
	latch_release(&segment->latch);
}

bool slot_peek(struct engine *engine, struct xid xid, scn_t snapshot, struct outcome *outcome)
{
	struct rollback_segment *segment = segment_of(engine, xid);

	if (!segment)
		return false;
	latch_acquire(&segment->latch);
	struct slot_summary slot = segment->slots[xid.slot];

	latch_release(&segment->latch);
	if (slot.sequence == xid.sequence && slot.phase == SLOT_OPEN) {
		*outcome = (struct outcome){.ended = false};
		return true;
	}
	uint32_t last_ended = slot.phase == SLOT_ENDED ? slot.sequence : slot.sequence - 1;

	*outcome = (struct outcome){true, xid.sequence == last_ended, slot.end_scn};
	return xid.sequence <= last_ended && outcome_serves(*outcome, snapshot) &&
	       blocks_is_committed(engine->blocks, slot.end_scn);
}
