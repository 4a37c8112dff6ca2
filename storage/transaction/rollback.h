/* Applies a transaction's undo to its blocks, newest first. Doing so twice is harmless. */
#pragma once

#include "storage/space/segment.h"
#include "storage/undo/format.h"

/* Undoes the changes after `point`, and leaves `newest` at the last that stays. */
MUST_USE struct error *rollback_to_savepoint(struct engine *engine, struct xid xid,
					     struct undo_address *newest, savepoint point);

struct rollback {
	struct xid xid;
	struct undo_address newest;
	bool interruptible;
	struct segment_set doomed; /* being dropped, so a corrupt block of theirs does not matter */
};

/*
 * Undoes all changes. At a corrupt block it leaves the rest of that table as it is, finishes the
 * other tables, and fails with XX001. The transaction must then stay open: the block may come back
 * from a backup, and would show its changes as committed.
 */
MUST_USE struct error *rollback_all(struct engine *engine, struct rollback rollback);
