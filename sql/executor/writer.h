/*
 * Writes the rows of one table: constraints first, then the heap, then the indexes. The row being
 * written is in the target's slots. Any call that returns an error may wait.
 */
#pragma once

#include "sql/executor/internal.h"
#include "sql/executor/key_set.h"

struct writer {
	struct execution *execution;
	const struct write *write;
	const struct relation *table;
	struct value *row;
	struct value *old;	     /* the row before an update */
	struct arena arena;	     /* for one row: whoever brings the next resets it */
	struct call_context context; /* with that arena */

	struct arena batch_arena;
	struct row *batch; /* inserts that are yet to be stored */
	size_t batch_count;
	size_t batch_size;

	struct key_set unchanged; /* of row addresses */
};

struct writer *writer_create(struct execution *execution, const struct write *write);
void writer_destroy(struct writer *writer);

/* Computes an INSERT's row, and checks it. */
MUST_USE struct error *writer_compute_insert(struct writer *writer);
/* Adds that row to the batch. All are stored by the time writer_flush returns. */
MUST_USE struct error *writer_insert(struct writer *writer);
MUST_USE struct error *writer_flush(struct writer *writer);
/* Stores that row at once, unless ON CONFLICT says otherwise. In upsert.c. */
MUST_USE struct error *writer_upsert(struct writer *writer, bool *has_written);

/* From the slots to a stored row, and back. */
MUST_USE struct error *writer_encode(struct writer *writer, struct arena *arena, struct slice *row);
MUST_USE struct error *writer_load(struct writer *writer, struct slice row);
/* Updates the row that is in the slots. Only ROW_DONE means that anything was written. */
MUST_USE struct error *writer_update(struct writer *writer, struct expression *const *assignments,
				     const struct snapshot *snapshot, struct row seen,
				     struct row_result *result);

/*
 * A join or an upsert may come to a row twice. The heap notices that by the row's bytes, so they
 * note, after writer_update, each row that it left as it was.
 */
MUST_USE struct error *writer_note_if_unchanged(struct writer *writer, struct row_address address);
MUST_USE struct error *writer_has_noted(struct writer *writer, struct row_address address,
					bool *found);

/* Indexes the row in the slots. A duplicate key sets `*conflicts`; without that, it is 23505. */
MUST_USE struct error *writer_add_entry(struct writer *writer, const struct index *index,
					struct row_address address, bool *conflicts);

/* Tells the execution's observer of a row that has been written. */
MUST_USE struct error *writer_report(struct writer *writer, struct slice old, struct slice new);
