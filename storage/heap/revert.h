/* What the end of a transaction does to the table blocks that it changed. */
#pragma once

#include "storage/undo/format.h"

/* Undoes the change whose record lies at `address`, unless that has been done. */
MUST_USE struct error *heap_revert(struct engine *engine, const struct undo_copy *undo,
				   struct undo_address address);

/*
 * Commit cleanout: tells the block of a durable commit, with no redo. Returns false, and does
 * nothing, if pinning the block would cost a wait.
 */
bool heap_mark_committed(struct engine *engine, struct block_ref ref, unsigned itl, struct xid xid,
			 scn_t scn);

/* The size of the row before an UNDO_UPDATE or UNDO_DELETE. */
size_t undo_old_size(const struct undo_record *record);
/* Its bytes, made from those after the change. False if the record does not fit them. */
bool undo_rebuild_row(const struct undo_copy *undo, struct slice after, uint8_t *before);
