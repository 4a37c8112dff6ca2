/*
 * Consistent read: a block's rows as a snapshot sees them. The result is a list of rows, not a
 * block, so older versions never have to fit. The instance that holds the block builds it if it has
 * all the undo; otherwise the reader does, from a copy.
 */
#pragma once

#include "storage/heap/page.h"

struct row_version {
	struct slice data;
	uint8_t flags; /* 0 if the slot holds no row */
};

/* Whether it is a row of the table, and not nothing or a piece of one. */
static inline bool version_is_row(struct row_version version)
{
	return version.flags && !(version.flags & ROW_PIECE);
}

/* A version that the snapshot does not see. */
struct newer_version {
	struct newer_version *next;
	struct row_version version;
	struct xid writer;
};

struct version_request {
	struct block_request block;
	bool one_slot; /* otherwise all */
	uint16_t slot;
	enum read_intent intent;
	bool want_newer;
};

struct versions {
	struct row_version *rows; /* by slot; with `one_slot`, just that one */
	uint16_t count;
	/* Like `rows`, each list oldest first; NULL if all are empty. A lock makes no version. */
	struct newer_version **newer;
};

/* A slot beyond the block's last holds no row. */
static inline struct row_version versions_row(const struct versions *versions, uint16_t index)
{
	return index < versions->count ? versions->rows[index] : (struct row_version){0};
}

static inline const struct newer_version *versions_newer(const struct versions *versions,
							 uint16_t index)
{
	return versions->newer && index < versions->count ? versions->newer[index] : NULL;
}

/* All of the result lies in `arena`. */
MUST_USE struct error *versions_read(const struct snapshot *snapshot,
				     const struct version_request *request, struct arena *arena,
				     struct versions *versions);

/* The block server's side of versions_read. */
consistent_read_hook heap_serve_consistent_read;
