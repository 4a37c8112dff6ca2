/* The calls by which other instances ask a rollback segment's home, both ends of them. */
#pragma once

#include "storage/undo/outcome.h"

void undo_server_init(struct engine *engine);

/* These two wait, and may fail with CGS_RECONFIGURED. */
MUST_USE struct error *undo_ask_outcome(struct engine *engine, const struct undo_question *question,
					struct outcome *outcome);
MUST_USE struct error *undo_ask_record(struct engine *engine, struct xid xid,
				       struct undo_address address, struct undo_copy *copy);
