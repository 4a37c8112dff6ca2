#include "storage/heap/rewind.h"

#include "common/statistics.h"
#include "common/task.h"
#include "storage/heap/revert.h"
#include "storage/undo/outcome.h"

/*
 * Changes are undone by falling rank. Two transactions that changed one row ended in the order of
 * their changes, so the SCN of the end is the rank, and those still open come first.
 */
#define RANK_VISIBLE SCN_NONE
#define RANK_OPEN SCN_INFINITE

/* One entry of the transaction list, as far as it has been rolled back. */
struct rewind_chain {
	struct itl_entry entry;
	scn_t rank;
	struct undo_run run; /* from the record that `entry` names, as far as it has been fetched */
};

static bool is_own(const struct rewind *rewind, struct xid xid)
{
	return rewind->own.segment && xid_equal(xid, rewind->own);
}

static bool may_hide_changes(const struct rewind *rewind, const struct itl_entry *entry)
{
	if (entry->state == ITL_UNUSED)
		return false;
	if (entry->state != ITL_OPEN)
		return entry->scn > rewind->scn;
	if (!is_own(rewind, entry->xid) || entry->change > rewind->own_changes)
		return true;
	/* An earlier statement may have taken the entry from someone whom the snapshot misses. */
	return rewind->repeatable && rewind->cleaned_after;
}

static void capture_chains(struct rewind *rewind, const struct heap_page *page, unsigned first,
			   unsigned end)
{
	for (unsigned i = first; i < end; i++) {
		if (!may_hide_changes(rewind, &page->itl[i]))
			continue;
		if (!rewind->chains)
			rewind->chains =
				arena_alloc(rewind->arena, (end - i) * sizeof(*rewind->chains));
		rewind->chains[rewind->chain_count++] =
			(struct rewind_chain){.entry = page->itl[i], .run.arena = rewind->arena};
	}
}

static struct row_version version_of(const struct heap_page *page, struct row_slot slot)
{
	return (struct row_version){page_row(page, slot), row_is_live(slot.flags) ? slot.flags : 0};
}

static struct error *capture_one(struct rewind *rewind, const struct heap_page *page,
				 uint16_t number)
{
	struct row_slot slot = page_slot(page, number);
	struct row_version *row = arena_alloc(rewind->arena, sizeof(*row) + slot.size);

	if (!page_slot_is_sound(page, slot))
		return corrupt_block(rewind->ref, "a row lies out of bounds");
	*row = version_of(page, slot);
	row->data.data = memcpy(row + 1, row->data.data, slot.size);
	rewind->versions = (struct versions){.rows = row, .count = 1};
	rewind->first_slot = number;
	/* Unless a cleanout has hidden a later writer, only the row's own lock can matter. */
	if (rewind->cleaned_after)
		capture_chains(rewind, page, 0, page->itl_count);
	else if (slot.lock)
		capture_chains(rewind, page, slot.lock - 1U, slot.lock);
	return NULL;
}

static struct error *capture_all(struct rewind *rewind, const struct heap_page *page)
{
	if (!page->slot_count)
		return NULL;
	page = arena_memdup(rewind->arena, page, BLOCK_SIZE);
	struct row_version *rows = arena_alloc(rewind->arena, page->slot_count * sizeof(*rows));

	for (uint16_t i = 0; i < page->slot_count; i++) {
		if (!page_slot_is_sound(page, page_slots(page)[i]))
			return corrupt_block(rewind->ref, "a row lies out of bounds");
		rows[i] = version_of(page, page_slots(page)[i]);
	}
	rewind->versions = (struct versions){.rows = rows, .count = page->slot_count};
	capture_chains(rewind, page, 0, page->itl_count);
	return NULL;
}

struct error *rewind_capture(struct rewind *rewind, const struct heap_page *page, bool one_slot,
			     uint16_t slot)
{
	TRY(page_validate(page, rewind->ref));
	rewind->cleaned_after = page->cleaned_scn > rewind->scn;
	return one_slot ? capture_one(rewind, page, slot) : capture_all(rewind, page);
}

static bool must_give_up(struct rewind *rewind, struct xid xid)
{
	rewind->incomplete |= rewind->local_only && !undo_is_local(rewind->engine, xid);
	return rewind->incomplete;
}

static struct error *ask_about(struct rewind *rewind, struct rewind_chain *chain,
			       struct outcome *outcome)
{
	struct undo_question question = {chain->entry.xid, rewind->scn};

	if (!chain->run.rest.size) {
		question.address = chain->entry.undo;
		question.run = &chain->run;
	}
	return outcome_find_with_undo(rewind->engine, question, outcome);
}

static struct error *rank_chain(struct rewind *rewind, struct rewind_chain *chain)
{
	const struct itl_entry *entry = &chain->entry;
	struct outcome outcome = {true, entry->exact, entry->scn};

	chain->rank = RANK_VISIBLE;
	if (!may_hide_changes(rewind, entry))
		return NULL;
	if (is_own(rewind, entry->xid)) {
		outcome.ended = false;
	} else if ((entry->state == ITL_OPEN || !entry->exact) &&
		   !outcome_peek(rewind->engine, entry->xid, rewind->scn, &outcome)) {
		if (must_give_up(rewind, entry->xid))
			return NULL;
		TRY(ask_about(rewind, chain, &outcome));
		if (!outcome.ended)
			rewind->found_open = entry->xid;
	}
	if (!outcome.ended)
		chain->rank = RANK_OPEN;
	else if (outcome.scn > rewind->scn)
		chain->rank = outcome.scn;
	return NULL;
}

static void keep_newer(struct rewind *rewind, const struct row_version *row, struct xid writer)
{
	struct versions *versions = &rewind->versions;
	struct newer_version *newer = arena_alloc(rewind->arena, sizeof(*newer));

	if (!versions->newer)
		versions->newer =
			ARENA_ARRAY(rewind->arena, struct newer_version *, versions->count);
	struct newer_version **first = &versions->newer[row - versions->rows];

	*newer = (struct newer_version){*first, *row, writer};
	*first = newer;
}

static struct error *undo_row(struct rewind *rewind, const struct undo_copy *undo,
			      struct row_version *row)
{
	const struct undo_record *record = &undo->record;

	if (rewind->want_newer)
		keep_newer(rewind, row, record->xid);
	if (record->kind == UNDO_INSERT) {
		*row = (struct row_version){0};
		return NULL;
	}
	uint8_t *before = arena_alloc(rewind->arena, undo_old_size(record) + 1);

	if (!undo_rebuild_row(undo, row->data, before))
		return corrupt_block(rewind->ref, "it disagrees with its undo");
	*row = (struct row_version){slice_of(before, undo_old_size(record)), record->row_flags};
	return NULL;
}

static struct error *undo_rows(struct rewind *rewind, const struct undo_copy *undo)
{
	const struct undo_record *record = &undo->record;
	unsigned first = MAX(record->slot, rewind->first_slot);
	unsigned end =
		MIN(record->slot + record->slot_count, rewind->first_slot + rewind->versions.count);

	if (record->kind == UNDO_LOCK ||
	    (is_own(rewind, record->xid) && record->change <= rewind->own_changes))
		return NULL;
	for (unsigned slot = first; slot < end; slot++)
		TRY(undo_row(rewind, undo, &rewind->versions.rows[slot - rewind->first_slot]));
	stat_add(STAT_CONSISTENT_READ_UNDO_APPLIED, 1);
	return NULL;
}

/* Undo that lies on another instance comes several records at a time. */
static struct error *fetch_undo(struct rewind *rewind, struct rewind_chain *chain,
				struct undo_copy *undo)
{
	struct outcome known;

	if (!chain->run.rest.size && !undo_is_local(rewind->engine, chain->entry.xid))
		TRY(ask_about(rewind, chain, &known));
	if (undo_run_next(&chain->run, undo))
		return NULL;
	return undo_fetch(rewind->engine, chain->entry.xid, chain->entry.undo, undo);
}

static struct error *step_back(struct rewind *rewind, struct rewind_chain *chain)
{
	struct xid xid = chain->entry.xid;
	struct undo_copy undo;

	if (must_give_up(rewind, xid))
		return NULL;
	TRY(fetch_undo(rewind, chain, &undo));
	if (undo.record.kind == UNDO_BEGIN || undo.record.block.address != rewind->ref.address)
		return corrupt_block(rewind->ref, "it points to another block's undo");
	TRY(undo_rows(rewind, &undo));
	chain->entry = undo.record.replaced;
	if (xid_equal(chain->entry.xid, xid) && !is_own(rewind, xid))
		return NULL;
	return rank_chain(rewind, chain);
}

struct error *rewind_run(struct rewind *rewind)
{
	for (unsigned i = 0; i < rewind->chain_count; i++)
		TRY(rank_chain(rewind, &rewind->chains[i]));
	while (rewind->chain_count && !rewind->incomplete) {
		struct rewind_chain *newest = rewind->chains;

		for (unsigned i = 1; i < rewind->chain_count; i++)
			if (rewind->chains[i].rank > newest->rank)
				newest = &rewind->chains[i];
		if (newest->rank == RANK_VISIBLE)
			break;
		TRY(step_back(rewind, newest));
		task_yield_if_long();
	}
	return NULL;
}
