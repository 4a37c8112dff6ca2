#include "storage/heap/itl.h"

#include "common/statistics.h"

#define UNASKED_ENTRIES 8U
#define AMPLE_GAP (BLOCK_SIZE / 8)

static void mark_ended(struct page_edit *edit, unsigned index, struct outcome outcome)
{
	page_hint_ended(edit->buffer, index, outcome.scn, outcome.exact);
	stat_add(STAT_DELAYED_CLEANOUTS, 1);
	stat_add(STAT_UPPER_BOUND_CLEANOUTS, !outcome.exact);
}

struct error *itl_settle(struct engine *engine, struct page_edit *edit, unsigned index)
{
	const struct itl_entry *entry = &edit->page->itl[index];
	struct outcome outcome;

	if (entry->state == ITL_OPEN) {
		TRY(outcome_find_once(engine, entry->xid, SCN_INFINITE, &outcome));
		if (outcome.ended)
			mark_ended(edit, index, outcome);
	}
	if (entry->state == ITL_ENDED)
		page_clean_out(edit, index);
	return NULL;
}

struct error *itl_make_room(struct transaction *transaction, struct page_edit *edit, size_t size,
			    bool *enough)
{
	const struct heap_page *page = edit->page;

	*enough = page_gap(page) >= size;
	if (*enough || page_eventual_free_space(page) < size)
		return NULL;
	for (unsigned i = 0; i < page->itl_count; i++)
		TRY(itl_settle(transaction->engine, edit, i));
	*enough = page_free_space(page) >= size;
	if (*enough)
		page_compact(edit);
	return NULL;
}

/* An entry that needs no question: best one that needs no cleanout, else the one ended longest. */
static int find_ended(const struct heap_page *page)
{
	int best = NO_ITL;

	for (int i = 0; i < page->itl_count; i++) {
		if (page->itl[i].state == ITL_UNUSED || page->itl[i].state == ITL_CLEAN)
			return i;
		if (page->itl[i].state == ITL_ENDED &&
		    (best == NO_ITL || page->itl[i].scn < page->itl[best].scn))
			best = i;
	}
	return best;
}

/* An entry that is marked as open, but whose end is known without asking. */
static int find_known_ended(struct engine *engine, const struct heap_page *page)
{
	struct outcome outcome;

	for (int i = 0; i < page->itl_count; i++)
		if (outcome_peek(engine, page->itl[i].xid, SCN_INFINITE, &outcome) && outcome.ended)
			return i;
	return NO_ITL;
}

/* A question to another instance keeps the block pinned for a round trip; an entry is cheaper. */
static bool should_grow_unasked(const struct heap *heap, const struct heap_page *page)
{
	return page->itl_count < MIN(heap_max_transactions(heap), UNASKED_ENTRIES) &&
	       page_gap(page) >= AMPLE_GAP;
}

static int find_own(const struct heap_page *page, struct xid xid)
{
	for (int i = 0; i < page->itl_count; i++)
		if (xid_equal(page->itl[i].xid, xid))
			return i;
	return NO_ITL;
}

struct error *itl_claim(const struct heap *heap, struct transaction *transaction,
			struct page_edit *edit, int *index)
{
	const struct heap_page *page = edit->page;
	bool enough = false;

	*index = find_own(page, transaction->xid);
	if (*index != NO_ITL)
		return NULL;
	*index = find_ended(page);
	if (*index == NO_ITL)
		*index = find_known_ended(transaction->engine, page);
	if (*index != NO_ITL)
		return itl_settle(transaction->engine, edit, *index);
	for (int i = 0; i < page->itl_count && !should_grow_unasked(heap, page); i++) {
		TRY(itl_settle(transaction->engine, edit, i));
		if (page->itl[i].state == ITL_CLEAN) {
			*index = i;
			return NULL;
		}
	}
	if (page->itl_count < heap_max_transactions(heap))
		TRY(itl_make_room(transaction, edit, sizeof(struct itl_entry), &enough));
	if (enough) {
		*index = page->itl_count;
		page_add_itl(edit);
	}
	return NULL;
}

struct error *itl_log_undo(struct transaction *transaction, struct page_edit *edit,
			   struct undo_record record, struct slice bytes, struct buffer **undo)
{
	struct itl_entry entry;

	record.replaced = edit->page->itl[record.itl];
	record.block = edit->ref;
	TRY(undo_append(transaction, edit->change, record, bytes, undo, &entry));
	page_set_itl(edit, record.itl, entry);
	return NULL;
}
