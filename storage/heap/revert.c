#include "storage/heap/revert.h"

#include "common/statistics.h"
#include "storage/heap/page.h"

size_t undo_old_size(const struct undo_record *record)
{
	return (size_t)record->prefix + record->size + record->suffix;
}

bool undo_rebuild_row(const struct undo_copy *undo, struct slice after, uint8_t *before)
{
	const struct undo_record *record = &undo->record;

	if ((size_t)record->prefix + record->suffix > after.size)
		return false;
	if (record->prefix)
		memcpy(before, after.data, record->prefix);
	memcpy(before + record->prefix, undo->bytes, record->size);
	if (record->suffix)
		memcpy(before + record->prefix + record->size,
		       after.data + after.size - record->suffix, record->suffix);
	return true;
}

static bool revert_row(struct page_edit *edit, const struct undo_copy *undo)
{
	const struct undo_record *record = &undo->record;
	struct row_slot slot = page_slot(edit->page, record->slot);
	uint8_t before[BLOCK_SIZE];

	if (!page_slot_is_sound(edit->page, slot))
		return false;
	if (record->kind == UNDO_UPDATE) {
		size_t size = undo_old_size(record);

		if (size > slot.capacity ||
		    !undo_rebuild_row(undo, page_row(edit->page, slot), before))
			return false;
		size_t changed = size == slot.size ? record->size : size - record->prefix;

		if (changed)
			change_put(edit->change, edit->buffer, slot.offset + record->prefix,
				   before + record->prefix, changed);
		slot.size = size;
	}
	slot.flags = record->row_flags;
	slot.lock = record->row_lock;
	page_set_slot(edit, record->slot, slot);
	return true;
}

static bool revert(struct page_edit *edit, const struct undo_copy *undo)
{
	const struct undo_record *record = &undo->record;

	for (unsigned i = 0; i < record->slot_count; i++)
		if (page_slot(edit->page, record->slot + i).lock != record->itl + 1)
			return false;
	if (record->kind == UNDO_INSERT)
		for (unsigned i = 0; i < record->slot_count; i++)
			page_set_slot(edit, record->slot + i, (struct row_slot){0});
	else if (!revert_row(edit, undo))
		return false;
	page_set_itl(edit, record->itl, record->replaced);
	stat_add(STAT_ROLLBACK_UNDO_APPLIED, 1);
	return true;
}

struct error *heap_revert(struct engine *engine, const struct undo_copy *undo,
			  struct undo_address address)
{
	const struct undo_record *record = &undo->record;
	struct page_edit edit;
	bool sound = true;

	TRY(page_edit_open(engine, record->block, &edit));
	/* The entry names the block's newest change, so a rollback can safely be repeated. */
	if (record->itl < edit.page->itl_count &&
	    xid_equal(edit.page->itl[record->itl].xid, record->xid) &&
	    undo_address_equal(edit.page->itl[record->itl].undo, address))
		sound = revert(&edit, undo);
	change_close(edit.change, edit.buffer);
	return sound ? NULL : corrupt_block(record->block, "it disagrees with its undo");
}

bool heap_mark_committed(struct engine *engine, struct block_ref ref, unsigned itl, struct xid xid,
			 scn_t scn)
{
	struct buffer *buffer = buffer_get_if_held(engine->blocks, ref);

	if (!buffer)
		return false;
	const struct heap_page *page = buffer_data(buffer);

	if (xid_equal(page->itl[itl].xid, xid) && page->itl[itl].state == ITL_OPEN) {
		page_hint_ended(buffer, itl, scn, true);
		stat_add(STAT_COMMIT_CLEANOUTS, 1);
	}
	buffer_release(buffer);
	return true;
}
