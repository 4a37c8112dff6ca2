#include "storage/btree/evidence.h"

#include "storage/heap/chain.h"

struct error *row_has_key(const struct btree *tree, struct slice row, struct slice key,
			  struct arena *arena, bool *has_key)
{
	struct index_key actual;

	TRY(tree->key_of(tree->context, row, arena, &actual));
	*has_key = actual.bytes.data && slice_equal(actual.bytes, key);
	return NULL;
}

static struct error *weigh(const struct btree *tree, const struct snapshot *snapshot,
			   struct entry entry, struct arena *arena, struct evidence *evidence)
{
	struct version_request request = {.block.ref = heap_ref(&tree->heap, entry.row.block),
					  .one_slot = true,
					  .slot = entry.row.slot,
					  .want_newer = true};
	struct versions versions;
	struct slice row;

	TRY(versions_read(snapshot, &request, arena, &versions));
	if (version_is_row(versions.rows[0])) {
		TRY(chain_read(&tree->heap, snapshot, versions.rows[0], arena, &row));
		TRY(row_has_key(tree, row, entry.key, arena, &evidence->visible));
	}
	for (struct newer_version *newer = versions.newer; newer; newer = newer->next) {
		bool is_long = newer->version.flags & ROW_CHAINED;
		bool has_key = false;

		if (version_is_row(newer->version) && !is_long)
			TRY(row_has_key(tree, newer->version.data, entry.key, arena, &has_key));
		evidence->some_newer |= has_key || is_long;
		evidence->all_newer &= has_key;
		evidence->writer = newer->writer;
	}
	return NULL;
}

struct error *evidence_gather(const struct btree *tree, const struct snapshot *snapshot,
			      struct entry entry, struct arena *arena, struct evidence *evidence)
{
	struct arena_mark mark = arena_mark(arena);

	*evidence = (struct evidence){.all_newer = true};
	struct error *error = weigh(tree, snapshot, entry, arena, evidence);

	arena_release(arena, mark);
	return error;
}
