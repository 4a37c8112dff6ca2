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
			   struct slice key, const struct versions *versions, uint16_t index,
			   struct arena *arena, struct evidence *evidence)
{
	struct row_version visible = versions_row(versions, index);
	struct slice row;

	*evidence = (struct evidence){.all_newer = true};
	if (version_is_row(visible)) {
		TRY(chain_read(&tree->heap, snapshot, visible, arena, &row));
		TRY(row_has_key(tree, row, key, arena, &evidence->visible));
	}
	for (const struct newer_version *newer = versions_newer(versions, index); newer;
	     newer = newer->next) {
		bool is_long = newer->version.flags & ROW_CHAINED;
		bool has_key = false;

		if (version_is_row(newer->version) && !is_long)
			TRY(row_has_key(tree, newer->version.data, key, arena, &has_key));
		evidence->some_between = evidence->some_newer;
		evidence->some_newer |= has_key || is_long;
		evidence->all_newer &= has_key;
		evidence->writer = newer->writer;
	}
	return NULL;
}

struct error *evidence_gather(const struct btree *tree, const struct snapshot *snapshot,
			      const struct entry *entries, size_t count, struct arena *arena,
			      struct evidence *evidence)
{
	struct version_request request = {.block.ref = heap_ref(&tree->heap, entries[0].row.block),
					  .one_slot = count == 1,
					  .slot = entries[0].row.slot,
					  .want_newer = true};
	struct arena_mark start = arena_mark(arena);
	struct versions versions;
	struct error *error = versions_read(snapshot, &request, arena, &versions);
	struct arena_mark read = arena_mark(arena);

	for (size_t i = 0; !error && i < count; i++) {
		error = weigh(tree, snapshot, entries[i].key, &versions,
			      request.one_slot ? 0 : entries[i].row.slot, arena, &evidence[i]);
		arena_release(arena, read);
	}
	arena_release(arena, start);
	return error;
}
