#include "storage/undo/table.h"

#include "common/statistics.h"

struct error *table_read_slot(struct engine *engine, struct xid xid, struct transaction_slot *slot)
{
	struct block_ref ref;
	struct buffer *buffer;

	TRY(undo_table_ref(engine, xid.segment, &ref));
	TRY(buffer_get(engine->blocks, ref, PIN_READ, &buffer));
	const struct transaction_table *table = buffer_data(buffer);
	bool sound = table->header.kind == BLOCK_TRANSACTION_TABLE;

	*slot = table->slots[xid.slot];
	buffer_release(buffer);
	if (!sound || slot->sequence < xid.sequence)
		return corrupt_block(ref, "a transaction is missing from its table");
	return NULL;
}

struct error *table_end_transaction(struct engine *engine, struct block_ref table, struct xid xid,
				    scn_t *end_scn)
{
	struct change *change;
	struct buffer *buffer;

	TRY(change_open(engine, 1, table, PIN_WRITE, &change, &buffer));
	const struct transaction_table *block = buffer_data(buffer);
	const struct transaction_slot *slot = &block->slots[xid.slot];

	ASSERT(slot->state != TRANSACTION_ENDED && slot->sequence == xid.sequence);
	CHANGE_SET(change, buffer, slot->state, TRANSACTION_ENDED);
	/* The SCN is drawn under the pin: who saw the slot open has an older snapshot. */
	change_put_scn(change, buffer,
		       (size_t)((const char *)&slot->end_scn - (const char *)block));
	*end_scn = change_close(change, buffer);
	return NULL;
}

struct error *table_reopen_transaction(struct engine *engine, struct block_ref table,
				       struct xid xid, scn_t *scn)
{
	struct change *change;
	struct buffer *buffer;

	TRY(change_open(engine, 1, table, PIN_WRITE, &change, &buffer));
	const struct transaction_table *block = buffer_data(buffer);
	const struct transaction_slot *slot = &block->slots[xid.slot];

	ASSERT(slot->state == TRANSACTION_PREPARED && slot->sequence == xid.sequence);
	CHANGE_SET(change, buffer, slot->state, TRANSACTION_OPEN);
	*scn = change_close(change, buffer);
	return NULL;
}

struct error *table_copy(struct engine *engine, uint16_t segment, struct transaction_table *table)
{
	struct block_request request = {0};
	struct block_reading reading;

	TRY(undo_table_ref(engine, segment, &request.ref));
	TRY(block_read(engine->blocks, &request, &reading));
	memcpy(table, reading.block, sizeof(*table));
	block_reading_release(&reading);
	if (table->header.kind != BLOCK_TRANSACTION_TABLE)
		return corrupt_block(request.ref, "not a transaction table");
	return NULL;
}

static struct error *too_old(struct xid xid, const char *what, const char *settings)
{
	struct error *error = error_new("72000", "snapshot too old");

	error_detail(error, "%s was overwritten in rollback segment %u of instance %u.", what,
		     xid.segment, undo_home(xid.segment));
	return error_hint(error, "Raise %s, or shorten the query.", settings);
}

static bool copy_record(const struct undo_block *block, struct xid xid, struct undo_address address,
			struct undo_copy *copy)
{
	const uint8_t *start = (const uint8_t *)block + address.offset;
	size_t end = address.offset + sizeof(copy->record);

	if (block->header.kind != BLOCK_UNDO || block->sequence != address.sequence ||
	    block->used > BLOCK_SIZE || address.offset < sizeof(*block) || end > block->used)
		return false;
	memcpy(&copy->record, start, sizeof(copy->record));
	if (!xid_equal(copy->record.xid, xid) || end + copy->record.size > block->used)
		return false;
	memcpy(copy->bytes, start + sizeof(copy->record), copy->record.size);
	return true;
}

struct error *table_read_undo(struct engine *engine, struct xid xid, struct undo_address address,
			      struct undo_copy *copy)
{
	struct buffer *buffer;

	TRY(buffer_get(engine->blocks, undo_ref(xid.segment, address.block), PIN_READ, &buffer));
	bool found = copy_record(buffer_data(buffer), xid, address, copy);

	buffer_release(buffer);
	return found ? NULL : too_old(xid, "Undo", "rollback_max_size");
}

/* Rolls a reused slot back until it tells when `xid` ended, or that it was before the snapshot. */
static struct error *roll_slot_back(struct engine *engine, struct xid xid, scn_t snapshot,
				    struct transaction_slot slot, struct outcome *outcome)
{
	struct xid later = {xid.segment, xid.slot, slot.sequence};
	struct undo_copy copy;

	for (;; later.sequence--) {
		*outcome = (struct outcome){true, later.sequence - 1 == xid.sequence,
					    slot.previous_end_scn};
		if (outcome_serves(*outcome, snapshot))
			return NULL;
		struct error *error = table_read_undo(engine, later, slot.begin, &copy);

		if (error_is(error, "72000")) {
			error_free(error);
			return too_old(xid, "The transaction slot",
				       "rollback_segments or rollback_max_size");
		}
		TRY(error);
		stat_add(STAT_TRANSACTION_TABLE_UNDO_APPLIED, 1);
		slot.previous_end_scn = copy.record.slot_previous_end_scn;
		slot.begin = copy.record.slot_begin;
	}
}

struct error *table_read_outcome(struct engine *engine, struct xid xid, scn_t snapshot,
				 struct outcome *outcome)
{
	struct transaction_slot slot;

	TRY(table_read_slot(engine, xid, &slot));
	if (slot.sequence == xid.sequence)
		*outcome = (struct outcome){slot.state == TRANSACTION_ENDED, true, slot.end_scn};
	else
		TRY(roll_slot_back(engine, xid, snapshot, slot, outcome));
	if (!outcome->ended || blocks_is_committed(engine->blocks, outcome->scn))
		return NULL;
	/* Nobody may act on an end that a crash could take back. */
	return blocks_wait_committed(engine->blocks, outcome->scn);
}

struct error *table_newest_undo(struct engine *engine, struct xid xid,
				const struct transaction_slot *slot, struct undo_address *address)
{
	struct block_ref ref = undo_ref(xid.segment, slot->newest_block);
	struct buffer *buffer;

	TRY(buffer_get(engine->blocks, ref, PIN_READ, &buffer));
	const struct undo_block *block = buffer_data(buffer);
	bool sound = block->header.kind == BLOCK_UNDO && block->sequence == slot->newest_sequence;

	*address = block->newest;
	buffer_release(buffer);
	return sound ? NULL : corrupt_block(ref, "an open transaction's undo is gone");
}
