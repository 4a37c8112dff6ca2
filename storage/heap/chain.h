/*
 * A row that is too long for a slot, or has outgrown its block, lies in a chain of pieces, and its
 * own slot holds a link to the first. Pieces are ordinary rows that scans skip. They never change:
 * an update writes a new chain and deletes the old, so any snapshot finds a whole one.
 */
#pragma once

#include "storage/heap/version.h"

MUST_USE struct error *chain_write(const struct heap *heap, struct transaction *transaction,
				   struct slice row, struct row_link *link);

/* Gives a version's row: its own bytes, or its pieces put together in `arena`. */
MUST_USE struct error *chain_read(const struct heap *heap, const struct snapshot *snapshot,
				  struct row_version version, struct arena *arena,
				  struct slice *row);

/* The transaction must have locked the row that links to the pieces. */
MUST_USE struct error *chain_delete(const struct heap *heap, struct transaction *transaction,
				    struct row_link link);
