/*
 * Prepared transactions, for two-phase commit. One belongs to no session: its slot says that it is
 * prepared, and its last undo record has its name and its locks. Some instance always keeps those
 * locks; when that one goes, the recoverer retakes them before enqueues thaw. Any instance can
 * finish it.
 */
#pragma once

#include "storage/transaction/transaction.h"

#define PREPARED_GID_SIZE 200
#define PREPARED_OWNER_SIZE 64

struct prepared_transaction {
	struct xid xid;
	int64_t prepared_at; /* as time_wall() gives */
	char gid[PREPARED_GID_SIZE];
	char owner[PREPARED_OWNER_SIZE];
};

/*
 * On return the transaction is durably prepared, and has left the session with every lock of its
 * lock group. After an error (42710 for a name in use, 22023 for one too long) it is still open.
 */
MUST_USE struct error *transaction_prepare(struct transaction *transaction, const char *gid,
					   const char *owner);

/* Commits or rolls back a prepared transaction; 42704 if there is none of that name. */
MUST_USE struct error *prepared_finish(struct engine *engine, const char *gid, bool commit);

/* Those of the whole cluster. Waits. */
MUST_USE struct error *prepared_list(struct engine *engine, struct arena *arena,
				     struct prepared_transaction **list, size_t *count);
